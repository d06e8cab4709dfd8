//! Linux: mappings and signals.

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd};
use std::sync::OnceLock;
use std::time::Duration;
use std::{io, mem, ptr};

use libc::*;

use super::{Protection, Registers, Trap, TrapHandler};
use crate::kernel::pages::{PAGE, Pages};

/// `int 0x29` is a fault like any other.
pub(crate) const CATCHES_FAST_FAIL: bool = true;

const FAULTS: [c_int; 5] = [SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP];
const INTERRUPT: c_int = SIGVTALRM;
const GENERAL: [c_int; 16] = [
    REG_RAX, REG_RCX, REG_RDX, REG_RBX, REG_RSP, REG_RBP, REG_RSI, REG_RDI, REG_R8, REG_R9, REG_R10, REG_R11, REG_R12,
    REG_R13, REG_R14, REG_R15,
];

static HANDLERS: OnceLock<(TrapHandler, [sigaction; FAULTS.len()])> = OnceLock::new();

fn succeeded(result: c_int) -> io::Result<c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

fn mapped(start: *mut c_void) -> io::Result<usize> {
    if start == MAP_FAILED { Err(io::Error::last_os_error()) } else { Ok(start.expose_provenance()) }
}

/// Inaccessible pages.
pub(crate) fn reserve(length: usize) -> io::Result<usize> {
    // SAFETY: a new anonymous mapping overlaps nothing.
    mapped(unsafe { mmap(ptr::null_mut(), length, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0) })
}

/// # Safety
/// The pages are reserved, and Rust holds no reference into them.
pub(crate) unsafe fn protect(start: usize, length: usize, protection: Protection) -> io::Result<()> {
    let bits = match protection {
        Protection::None => PROT_NONE,
        Protection::Read => PROT_READ,
        Protection::ReadWrite => PROT_READ | PROT_WRITE,
        Protection::ReadExecute => PROT_READ | PROT_EXEC,
    };
    // SAFETY: passed on from the caller.
    succeeded(unsafe { mprotect(start as _, length, bits) }).map(drop)
}

/// # Safety
/// They are all the pages of one [`reserve`], and are no longer used.
pub(crate) unsafe fn release(start: usize, length: usize) {
    // SAFETY: passed on from the caller.
    unsafe { munmap(start as _, length) };
}

/// An empty file that lives in memory.
pub(crate) fn memory_file() -> io::Result<File> {
    // SAFETY: the name is a C string, and the descriptor is new.
    unsafe { succeeded(memfd_create(c"dma".as_ptr(), MFD_CLOEXEC)).map(|descriptor| File::from_raw_fd(descriptor)) }
}

/// Puts a writable view of a [`memory_file`] in the place of these pages.
///
/// # Safety
/// As [`protect`].
pub(crate) unsafe fn map_file(start: usize, length: usize, file: &File, offset: u64) -> io::Result<()> {
    let (protection, flags) = (PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED);
    // SAFETY: passed on from the caller.
    mapped(unsafe { mmap(start as _, length, protection, flags, file.as_raw_fd(), offset as i64) }).map(drop)
}

/// Only the first call counts.
pub(crate) fn catch_traps(handler: TrapHandler) {
    // SAFETY: all zeros is a valid `sigaction`, and what the handler declines goes to the earlier one.
    HANDLERS.get_or_init(|| unsafe {
        let mut action: sigaction = mem::zeroed();
        action.sa_sigaction = on_signal as *const () as usize;
        action.sa_flags = SA_SIGINFO | SA_ONSTACK;
        // The handler may hold locks while it serves a register.
        sigaddset(&mut action.sa_mask, INTERRUPT);
        let install = |signal| {
            let mut earlier = mem::zeroed();
            sigaction(signal, &action, &mut earlier);
            earlier
        };
        install(INTERRUPT);
        (handler, FAULTS.map(install))
    });
}

unsafe extern "C" fn on_signal(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    let Some((handler, earlier)) = HANDLERS.get() else { return };
    // SAFETY: the kernel passes a valid `siginfo_t` and `ucontext_t`.
    let (address, saved) =
        unsafe { ((*info).si_addr().addr(), &mut (*context.cast::<ucontext_t>()).uc_mcontext.gregs) };
    let trap = match signal {
        SIGSEGV | SIGBUS => Trap::AccessViolation(address),
        SIGILL => Trap::IllegalInstruction,
        SIGFPE => Trap::Arithmetic,
        SIGTRAP => Trap::Breakpoint,
        _ => Trap::Interrupted,
    };
    let mut registers = Registers {
        general: GENERAL.map(|index| saved[index as usize] as u64),
        instruction: saved[REG_RIP as usize] as usize,
        flags: saved[REG_EFL as usize] as u64,
    };
    if handler(trap, &mut registers) {
        GENERAL.iter().zip(registers.general).for_each(|(index, value)| saved[*index as usize] = value as i64);
        (saved[REG_RIP as usize], saved[REG_EFL as usize]) = (registers.instruction as i64, registers.flags as i64);
    } else if let Some(index) = FAULTS.iter().position(|fault| *fault == signal) {
        // SAFETY: the instruction runs again, under the handler that was there before.
        unsafe { sigaction(signal, &earlier[index], ptr::null_mut()) };
    }
}

/// A thread that is ready to enter a driver. It must be dropped on that thread.
pub(crate) struct Thread {
    id: pthread_t,
    /// The standard library's has room for little more than the signal's frame, and a device's code needs far more.
    _signal_stack: Pages,
}

impl Thread {
    pub(crate) fn prepare_current() -> Self {
        const BYTES: usize = 512 << 10;
        let pages = Pages::reserve(PAGE + BYTES);
        pages.protect(PAGE, BYTES, Protection::ReadWrite);
        let stack = stack_t { ss_sp: (pages.start() + PAGE) as _, ss_flags: 0, ss_size: BYTES };
        // SAFETY: the pages stay until `drop` has withdrawn them.
        let (installed, id) = unsafe { (sigaltstack(&stack, ptr::null_mut()), pthread_self()) };
        succeeded(installed).expect("a signal stack of this size can be installed");
        Self { id, _signal_stack: pages }
    }

    pub(crate) fn processor_time(&self) -> Duration {
        let (mut clock, mut time) = (0, timespec { tv_sec: 0, tv_nsec: 0 });
        // SAFETY: the thread is alive, since it has not dropped this.
        unsafe {
            pthread_getcpuclockid(self.id, &mut clock);
            clock_gettime(clock, &mut time);
        }
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    }

    /// The condition may have ceased to hold when the trap comes.
    pub(crate) fn interrupt_if(&self, condition: impl Fn() -> bool) {
        if condition() {
            // SAFETY: as in `processor_time`.
            unsafe { pthread_kill(self.id, INTERRUPT) };
        }
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        // SAFETY: all zeros is a valid `stack_t`, and the thread is ending outside any handler.
        unsafe { sigaltstack(&stack_t { ss_flags: SS_DISABLE, ..mem::zeroed() }, ptr::null_mut()) };
    }
}

/// Where the system takes this thread's stack to be. Linux does not care.
#[derive(Clone, Copy)]
pub(crate) struct StackBounds;

impl StackBounds {
    pub(crate) fn current() -> Self {
        Self
    }

    pub(crate) fn of(_: Range<usize>) -> Self {
        Self
    }

    /// # Safety
    /// The thread is on that stack, or is about to switch to it.
    pub(crate) unsafe fn apply(self) {}
}
