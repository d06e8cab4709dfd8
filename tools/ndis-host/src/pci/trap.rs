//! Performing the loads and stores that fault on a device's registers.
//!
//! This runs in the signal handler, and may lock and allocate there: the fault comes from an instruction of the driver
//! itself, which runs under none of the host's locks.

use std::ffi::c_int;
use std::{mem, ptr};

use iced_x86::{Code, Decoder, DecoderError, DecoderOptions, Instruction, OpKind};

use super::Slot;
use crate::Register;
use crate::kernel::pages::{PAGE, Pages};
use crate::kernel::{context, lock};
use crate::violation::Checked;

type SavedRegisters = [libc::greg_t; 23];

const SIGNAL_STACK_BYTES: usize = 512 << 10;
const LONGEST_INSTRUCTION: usize = 15;

/// In the order of their encodings.
const GENERAL_REGISTERS: [c_int; 16] = {
    use libc::*;
    [
        REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP, REG_RSI, REG_RDI, REG_R8, REG_R9, REG_R10, REG_R11,
        REG_R12, REG_R13, REG_R14, REG_R15,
    ]
};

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
    let found = lock(&kernel.adapters)
        .iter()
        .rev()
        .find_map(|adapter| adapter.slot.get()?.register_at(address).map(|register| (adapter.clone(), register)));
    let Some((adapter, register)) = found else { return false };
    let instruction = saved[libc::REG_RIP as usize] as usize;
    let outcome = kernel.running().and(register).and_then(|register| perform(adapter.pci()?, register, saved));
    outcome
        .map_err(|mut violation| {
            violation.detail += &context::whereabouts(kernel, Some(instruction));
            kernel.stop(violation)
        })
        .is_ok()
}

fn perform(slot: &Slot, register: Register, saved: &mut SavedRegisters) -> Checked {
    let address = saved[libc::REG_RIP as usize] as usize;
    guard!(slot.register_at(address).is_none(), "MMIO", "the driver jumps into its registers");
    // SAFETY: the processor has just fetched it.
    let instruction = unsafe { decode(address) };
    let operand =
        |index| GENERAL_REGISTERS[instruction.op_register(index) as usize - iced_x86::Register::EAX as usize] as usize;
    match instruction.code() {
        Code::Mov_r32_rm32 | Code::Mov_EAX_moffs32 => saved[operand(0)] = slot.read(register)?.into(),
        Code::Mov_rm32_r32 | Code::Mov_moffs32_EAX | Code::Mov_rm32_imm32 => {
            let is_register = instruction.op1_kind() == OpKind::Register;
            slot.write(register, if is_register { saved[operand(1)] as u32 } else { instruction.immediate32() })?;
        }
        other => {
            let offset = register.offset;
            return Err(violation!(
                "MMIO",
                "register {offset:#x} is touched by {other:?}, not by a 32-bit load or store"
            ));
        }
    }
    saved[libc::REG_RIP as usize] += instruction.len() as i64;
    Ok(())
}

/// Reads into the next page only if the instruction does, since that page may not exist.
///
/// # Safety
/// A whole instruction is readable at `address`.
unsafe fn decode(address: usize) -> Instruction {
    let attempt = |length| {
        let mut bytes = [0; LONGEST_INSTRUCTION];
        // SAFETY: every page read holds a part of the instruction.
        unsafe { (address as *const u8).copy_to_nonoverlapping(bytes.as_mut_ptr(), length) };
        let mut decoder = Decoder::new(64, &bytes[..length], DecoderOptions::NONE);
        (decoder.decode(), decoder.last_error())
    };
    match attempt(LONGEST_INSTRUCTION.min(PAGE - address % PAGE)) {
        (_, DecoderError::NoMoreBytes) => attempt(LONGEST_INSTRUCTION).0,
        (instruction, _) => instruction,
    }
}
