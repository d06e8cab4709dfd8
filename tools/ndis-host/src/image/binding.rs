//! What an imported name is bound to: one of the host's exports, or a stub that stops the machine.

use std::sync::LazyLock;

use crate::exports;
use crate::kernel::pages::Pages;
use crate::kernel::stack;

const STUB_BYTES: usize = 32;

/// Module and name. Anything else would keep a driver from loading on Windows too, as far as the host knows.
static KNOWN: LazyLock<Vec<(&str, &str)>> = LazyLock::new(|| {
    let words = include_str!("windows_exports.txt").lines().skip(1).flat_map(str::split_whitespace);
    let (mut module, mut known) = ("", Vec::new());
    for word in words {
        match word.strip_suffix(':') {
            Some(next) => module = next,
            None => known.push((module, word)),
        }
    }
    known
});

#[derive(Clone, Copy, Debug)]
pub(crate) struct Binding {
    pub(crate) module: &'static str,
    pub(crate) name: &'static str,
    target: Target,
}

#[derive(Clone, Copy, Debug)]
enum Target {
    Export(usize),
    /// An index into [`KNOWN`].
    Stub(usize),
}

impl Binding {
    pub(crate) fn find(module: &str, name: &str) -> Option<Self> {
        let is_it =
            |own_module: &str, own| own == name && !module.is_empty() && own_module.eq_ignore_ascii_case(module);
        if let Some(export) = exports::all().iter().find(|export| is_it(export.module, export.name)) {
            return Some(Self { module: export.module, name: export.name, target: Target::Export(export.address) });
        }
        let index = KNOWN.iter().position(|(module, name)| is_it(module, name))?;
        Some(Self { module: KNOWN[index].0, name: KNOWN[index].1, target: Target::Stub(index) })
    }

    pub(crate) fn is_implemented(self) -> bool {
        matches!(self.target, Target::Export(_))
    }

    pub(crate) fn address(self, is_stack_measured: bool) -> usize {
        static STUBS: [LazyLock<Pages>; 2] = [LazyLock::new(|| stubs(false)), LazyLock::new(|| stubs(true))];
        match self.target {
            Target::Export(address) if is_stack_measured => stack::thunk_for(address),
            Target::Export(address) => address,
            Target::Stub(index) => STUBS[usize::from(is_stack_measured)].start() + index * STUB_BYTES,
        }
    }
}

fn stubs(is_stack_measured: bool) -> Pages {
    let report = Binding { module: "", name: "", target: Target::Export(HostStub as *const () as usize) };
    let report = report.address(is_stack_measured).to_le_bytes();
    let mut code = Vec::new();
    for index in 0..KNOWN.len() as u32 {
        // mov ecx, index; mov rax, report; jmp rax
        code.extend([&[0xB9][..], &index.to_le_bytes(), &[0x48, 0xB8], &report, &[0xFF, 0xE0]].concat());
        code.resize(code.len().next_multiple_of(STUB_BYTES), 0xCC);
    }
    Pages::executing(&code)
}

exports! {
    "" fn HostStub(_, index: u32), HIGH_LEVEL {
        let name = &KNOWN[index as usize].1;
        crate::kernel::context::current().import.set(Some(name));
        Err::<(), _>(violation!("IMPORT", "the driver calls {name}, which the host does not implement"))
    }

    "ntoskrnl.exe" fn MmGetSystemRoutineAddress(kernel, name: *const ndis_abi::UNICODE_STRING) -> usize, PASSIVE_LEVEL {
        let name = crate::kernel::strings::text_of(name);
        let found = ["ntoskrnl.exe", "HAL.dll"].into_iter().find_map(|module| Binding::find(module, &name));
        Ok(found.map_or(0, |binding| binding.address(kernel.is_stack_measured())))
    }
}
