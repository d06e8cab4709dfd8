//! A broken rule.

/// What stopped the machine.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("rule {rule} broken: {detail}")]
pub struct Violation {
    /// An id from `docs/rules.md`, or the name of one of the host's own checks in `docs/testing.md`.
    pub rule: &'static str,
    pub detail: String,
}

/// Every rule that the host can find a driver to have broken.
#[rustfmt::skip]
pub const HOST_RULES: &[&str] = &[
    "BUGCHECK", "DEVICE", "DMA", "DPC", "ETW", "FAULT", "HANDLE", "IMPORT", "INTERRUPT", "IRQL", "LEAK", "LINK", "LOCK", "LOOP", "MDL",
    "MMIO", "PCI", "POOL", "STACK", "WAIT", "LC-1", "LC-2", "LC-3", "LC-5", "LC-6", "LC-8", "LC-10", "LC-12", "LC-13",
    "LC-15", "LC-18", "LC-24", "OF-1", "OF-5", "OF-6", "OF-9", "OF-13", "RX-2", "RX-3", "RX-4", "RX-5", "RX-6", "RX-7",
    "RX-8", "SW-10", "TX-1", "TX-3", "TX-6", "V2-11", "V2-13", "V2-17", "V2-21", "VP-13", "VT-1", "VT-2", "VT-3",
    "VT-4", "VT-5",
];

/// Fails to compile for a rule that [`HOST_RULES`] lacks. HOST stands for a mistake of the host's own user.
pub(crate) const fn listed(rule: &'static str) -> &'static str {
    let mut index = 0;
    while !rule.eq_ignore_ascii_case("HOST") && !rule.eq_ignore_ascii_case(HOST_RULES[index]) {
        index += 1;
    }
    rule
}

pub(crate) type Checked<T = ()> = Result<T, Violation>;

/// In the convention of the exports, which would otherwise save ten vector registers for the sake of calling it.
#[cold]
#[inline(never)]
pub(crate) extern "win64" fn broken(rule: &'static str, detail: std::fmt::Arguments<'_>) -> Violation {
    Violation { rule, detail: detail.to_string() }
}
