//! Performing the loads and stores that fault on a device's registers.
//!
//! This runs in the handler of traps, and may lock and allocate there: the fault comes from an instruction of the driver
//! itself, which runs under none of the host's locks.

use super::Slot;
use super::instruction::{self, Access};
use crate::kernel::{context, lock};
use crate::os::Registers;
use crate::violation::Checked;
use crate::{Accesses, Register, Width};

/// Says whether the fault was an access to a register, and has been performed. A wrong one stops the machine.
pub(crate) fn resume_after(address: usize, saved: &mut Registers) -> bool {
    let Some(kernel) = context::kernel_of_running_driver().filter(|kernel| kernel.has_bus()) else { return false };
    let found = lock(&kernel.adapters).iter().rev().find_map(|adapter| {
        adapter.slot.get()?.register_at(address, Width::Bits8).map(|first| (adapter.clone(), first))
    });
    let Some((adapter, first_byte)) = found else { return false };
    let instruction = saved.instruction;
    let outcome = kernel.running().and(first_byte).and_then(|first| perform(adapter.pci()?, address, first, saved));
    outcome
        .map_err(|mut violation| {
            violation.detail += &context::whereabouts(kernel, Some(instruction));
            kernel.stop(violation)
        })
        .is_ok()
}

fn perform(slot: &Slot, address: usize, first_byte: Register, saved: &mut Registers) -> Checked {
    let place = saved.instruction;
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
