//! All that the host needs from the operating system: pages, faults, and stopping a thread.

#[cfg(not(all(any(target_os = "linux", windows), target_arch = "x86_64")))]
compile_error!("the NDIS host runs x64 Windows code inside an x86-64 Linux or Windows process");

#[cfg_attr(windows, path = "windows.rs")]
#[cfg_attr(not(windows), path = "linux.rs")]
mod native;

pub(crate) use native::*;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protection {
    /// The pages may lose their contents.
    None,
    Read,
    ReadWrite,
    ReadExecute,
}

/// Why a thread has been stopped in its tracks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Trap {
    /// With the address.
    AccessViolation(usize),
    IllegalInstruction,
    Arithmetic,
    Breakpoint,
    /// By [`Thread::interrupt_if`].
    Interrupted,
}

pub(crate) struct Registers {
    /// In the order of their encodings.
    pub(crate) general: [u64; 16],
    pub(crate) instruction: usize,
    pub(crate) flags: u64,
}

impl Registers {
    pub(crate) const RCX: usize = 1;
    pub(crate) const RDI: usize = 7;
}

/// Runs on the trapped thread, which goes on with the registers as they are left. `false` says that the trap is none
/// of the host's business.
pub(crate) type TrapHandler = fn(Trap, &mut Registers) -> bool;
