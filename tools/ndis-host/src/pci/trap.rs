//! Performing the loads and stores that fault on a device's registers.
//!
//! This runs in the signal handler, and may lock and allocate there: the fault comes from an instruction of the driver
//! itself, which runs under none of the host's locks.

use std::{mem, ptr};

use super::Slot;
use super::instruction::{self, Access, SavedRegisters};
use crate::kernel::pages::{PAGE, Pages};
use crate::kernel::{context, lock};
use crate::violation::Checked;
use crate::{Accesses, Register, Width};

const SIGNAL_STACK_BYTES: usize = 512 << 10;

/// The standard library's has room for little more than the signal's frame, and a device's code needs far more.
struct SignalStack {
    _pages: Pages,
}

impl SignalStack {
    fn install() -> Self {
        let pages = Pages::reserve(PAGE + SIGNAL_STACK_BYTES);
        pages.protect(PAGE, SIGNAL_STACK_BYTES, libc::PROT_READ | libc::PROT_WRITE);
        let stack = libc::stack_t { ss_sp: (pages.start() + PAGE) as _, ss_flags: 0, ss_size: SIGNAL_STACK_BYTES };
        // SAFETY: the pages stay until `drop` has withdrawn them.
        let result = unsafe { libc::sigaltstack(&stack, ptr::null_mut()) };
        assert!(result == 0, "cannot install a signal stack: {}", std::io::Error::last_os_error());
        Self { _pages: pages }
    }
}

impl Drop for SignalStack {
    fn drop(&mut self) {
        // SAFETY: all zeros is a valid `stack_t`, and the thread is ending outside any handler.
        unsafe { libc::sigaltstack(&libc::stack_t { ss_flags: libc::SS_DISABLE, ..mem::zeroed() }, ptr::null_mut()) };
    }
}

/// Before a thread enters a driver that may touch registers.
#[inline(never)]
pub(crate) extern "win64" fn prepare_thread() {
    thread_local!(static STACK: SignalStack = SignalStack::install());
    STACK.with(|_| ());
}

/// Says whether the fault was an access to a register, and has been performed. A wrong one stops the machine.
pub(crate) fn resume_after(address: usize, saved: &mut SavedRegisters) -> bool {
    let Some(kernel) = context::kernel_of_running_driver().filter(|kernel| kernel.has_bus()) else { return false };
    let found = lock(&kernel.adapters).iter().rev().find_map(|adapter| {
        adapter.slot.get()?.register_at(address, Width::Bits8).map(|first| (adapter.clone(), first))
    });
    let Some((adapter, first_byte)) = found else { return false };
    let instruction = saved[libc::REG_RIP as usize] as usize;
    let outcome = kernel.running().and(first_byte).and_then(|first| perform(adapter.pci()?, address, first, saved));
    outcome
        .map_err(|mut violation| {
            violation.detail += &context::whereabouts(kernel, Some(instruction));
            kernel.stop(violation)
        })
        .is_ok()
}

fn perform(slot: &Slot, address: usize, first_byte: Register, saved: &mut SavedRegisters) -> Checked {
    let place = saved[libc::REG_RIP as usize] as usize;
    ensure!(slot.register_at(place, Width::Bits8).is_none(), "MMIO", "the driver jumps into its registers");
    // SAFETY: the processor has just fetched it.
    let instruction = unsafe { instruction::decode(place) };
    let Accesses { widths, may_be_folded } = slot.accesses;
    let access = Access::of(instruction).filter(|it| widths.contains(&it.width) && (may_be_folded || it.is_move()));
    let found = access.and_then(|access| Some((access, slot.register_at(address, access.width)?)));
    let Some((access, register)) = found else {
        let (offset, code) = (first_byte.offset, instruction.code());
        let widths = widths.iter().map(|width| format!("{}-bit", width.bits())).collect::<Vec<_>>().join(" or ");
        return Err(violation!("MMIO", "register {offset:#x} is touched by {code:?}, not by a {widths} load or store"));
    };
    let register = register?;
    access.perform(saved, || slot.read(register), |value| slot.write(register, value))
}
