//! Leaving the driver without returning from it: after a broken rule, or a fault in its code.
//!
//! The frames that are skipped are the driver's and some of the host's, which may leak what they own. The machine
//! has stopped by then, so nothing depends on it.

use std::arch::naked_asm;
use std::cell::Cell;
use std::ffi::c_void;

use super::context;
use crate::os::{self, Registers, StackBounds, Trap};

#[derive(Clone, Copy)]
pub(crate) struct Fault {
    pub(crate) trap: Trap,
    pub(crate) instruction: usize,
    /// Holds the code of a `__fastfail`.
    pub(crate) ecx: u32,
}

thread_local! {
    /// The stack pointer of the outermost `protected` on this thread, or 0.
    static LANDING: Cell<usize> = const { Cell::new(0) };
    static FAULT: Cell<Option<Fault>> = const { Cell::new(None) };
}

/// Runs `action`. It fails if the driver was left early, with the fault if there was one.
#[inline(always)]
pub(crate) fn protected<R, F: FnOnce() -> R>(action: F) -> Result<R, Option<Fault>> {
    unsafe extern "sysv64" fn run<R, F: FnOnce() -> R>(slots: *mut c_void) {
        // SAFETY: `protected` passes its own pair.
        let (action, result) = unsafe { &mut *slots.cast::<(Option<F>, Option<R>)>() };
        *result = action.take().map(|action| action());
    }

    if LANDING.get() != 0 {
        return Ok(action());
    }
    let (mut slots, stack) = ((Some(action), None::<R>), StackBounds::current());
    // SAFETY: `run` matches the slots, and the landing is cleared before this frame ends.
    unsafe { call_with_landing((&raw mut slots).cast(), run::<R, F>, LANDING.with(Cell::as_ptr)) };
    LANDING.set(0);
    slots.1.ok_or_else(|| {
        // SAFETY: the thread has landed on the stack that it started from.
        unsafe { stack.apply() };
        FAULT.take()
    })
}

pub(crate) fn leave_driver() -> ! {
    // SAFETY: imports run only inside `protected`, whose frame is still there.
    unsafe { land(LANDING.get()) }
}

/// Saves the callee-saved registers where [`land`] can find them, and calls `run(argument)`.
#[unsafe(naked)]
unsafe extern "sysv64" fn call_with_landing(
    argument: *mut c_void,
    run: unsafe extern "sysv64" fn(*mut c_void),
    landing: *mut usize,
) {
    naked_asm!(
        "push rbp", "push rbx", "push r12", "push r13", "push r14", "push r15", "push rax",
        "mov [rdx], rsp",
        "call rsi",
        "mov rdi, rsp",
        "jmp {land}",
        land = sym land,
    )
}

/// Returns from the [`call_with_landing`] that stored `landing`.
#[unsafe(naked)]
unsafe extern "sysv64" fn land(landing: usize) -> ! {
    naked_asm!("mov rsp, rdi", "pop rax", "pop r15", "pop r14", "pop r13", "pop r12", "pop rbx", "pop rbp", "ret")
}

pub(crate) fn catch_faults() {
    os::catch_traps(on_trap);
}

fn on_trap(trap: Trap, registers: &mut Registers) -> bool {
    match trap {
        _ if LANDING.get() == 0 => return false,
        Trap::Interrupted if !context::current().side.get().is_stuck() => return false,
        Trap::AccessViolation(address) if crate::pci::trap::resume_after(address, registers) => return true,
        _ => {}
    }
    FAULT.set(Some(Fault { trap, instruction: registers.instruction, ecx: registers.general[Registers::RCX] as u32 }));
    registers.general[Registers::RDI] = LANDING.get() as u64;
    registers.instruction = land as *const () as usize;
    true
}
