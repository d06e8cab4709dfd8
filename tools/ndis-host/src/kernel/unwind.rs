//! Leaving the driver without returning from it: after a broken rule, or a fault in its code.
//!
//! The frames that are skipped are the driver's and some of the host's, which may leak what they own. The machine
//! has stopped by then, so nothing depends on it.

use std::arch::naked_asm;
use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::sync::OnceLock;
use std::{mem, ptr};

use super::{context, watchdog};

const SIGNALS: [(c_int, &str); 5] = [
    (libc::SIGSEGV, "an access violation"),
    (libc::SIGBUS, "an access violation"),
    (libc::SIGILL, "an illegal instruction"),
    (libc::SIGFPE, "an arithmetic fault"),
    (libc::SIGTRAP, "a breakpoint"),
];

static EARLIER_HANDLERS: OnceLock<[libc::sigaction; SIGNALS.len()]> = OnceLock::new();

#[derive(Clone, Copy)]
pub(crate) struct Fault {
    pub(crate) cause: Cause,
    pub(crate) instruction: usize,
}

#[derive(Clone, Copy)]
pub(crate) enum Cause {
    Exception {
        name: &'static str,
        address: usize,
    },
    /// With its code.
    FastFail(u32),
    Loop,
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
    let mut slots = (Some(action), None::<R>);
    // SAFETY: `run` matches the slots, and the landing is cleared before this frame ends.
    unsafe { call_with_landing((&raw mut slots).cast(), run::<R, F>, LANDING.with(Cell::as_ptr)) };
    LANDING.set(0);
    slots.1.ok_or_else(|| FAULT.take())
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
    // SAFETY: all zeros is a valid `sigaction`, and the handler does its work only for faults inside `protected`.
    EARLIER_HANDLERS.get_or_init(|| unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = on_signal as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        // The handler may hold locks while it serves a register.
        libc::sigaddset(&mut action.sa_mask, watchdog::SIGNAL);
        libc::sigaction(watchdog::SIGNAL, &action, ptr::null_mut());
        SIGNALS.map(|(signal, _)| {
            let mut earlier = mem::zeroed();
            libc::sigaction(signal, &action, &mut earlier);
            earlier
        })
    });
}

unsafe extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, saved: *mut c_void) {
    let exception = SIGNALS.iter().position(|(known, _)| *known == signal);
    // SAFETY: the kernel passes a valid `siginfo_t` and `ucontext_t`.
    unsafe {
        if LANDING.get() == 0 {
            // Not the driver's fault: the instruction runs again, under the earlier handler.
            if let Some((earlier, index)) = EARLIER_HANDLERS.get().zip(exception) {
                libc::sigaction(signal, &earlier[index], ptr::null_mut());
            }
            return;
        }
        let registers = &mut (*saved.cast::<libc::ucontext_t>()).uc_mcontext.gregs;
        let (instruction, address) = (registers[libc::REG_RIP as usize] as usize, (*info).si_addr().addr());
        // A protection fault has fetched its instruction, so that can be read.
        let is_protection_fault = signal == libc::SIGSEGV && (*info).si_code == libc::SI_KERNEL;
        let byte = |offset| *((instruction + offset) as *const u8);
        let cause = match exception {
            None if context::current().side.is_stuck() => Cause::Loop,
            None => return,
            // int 0x29
            Some(_) if is_protection_fault && byte(0) == 0xCD && byte(1) == 0x29 => {
                Cause::FastFail(registers[libc::REG_RCX as usize] as u32)
            }
            Some(_) if signal == libc::SIGSEGV && crate::pci::trap::resume_after(address, registers) => return,
            Some(index) => Cause::Exception { name: SIGNALS[index].1, address },
        };
        FAULT.set(Some(Fault { cause, instruction }));
        registers[libc::REG_RDI as usize] = LANDING.get() as i64;
        registers[libc::REG_RIP as usize] = land as *const () as i64;
    }
}
