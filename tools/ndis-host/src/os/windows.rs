//! Windows: virtual memory and a vectored exception handler.

use std::arch::{asm, naked_asm};
use std::fs::File;
use std::ops::Range;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::sync::OnceLock;
use std::time::Duration;
use std::{io, mem, ptr};

use windows_sys::Win32::Foundation::*;
use windows_sys::Win32::System::Diagnostics::Debug::*;
use windows_sys::Win32::System::Memory::*;
use windows_sys::Win32::System::Threading::*;

use super::{Protection, Registers, Trap, TrapHandler};

/// `int 0x29` ends the process without calling any handler.
pub(crate) const CATCHES_FAST_FAIL: bool = false;

static HANDLER: OnceLock<TrapHandler> = OnceLock::new();

fn succeeded(has_succeeded: bool) -> io::Result<()> {
    if has_succeeded { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Inaccessible pages.
pub(crate) fn reserve(length: usize) -> io::Result<usize> {
    // SAFETY: a new reservation overlaps nothing.
    let start = unsafe { VirtualAlloc(ptr::null(), length, MEM_RESERVE, PAGE_NOACCESS) };
    succeeded(!start.is_null()).map(|()| start.expose_provenance())
}

/// # Safety
/// The pages are reserved, and Rust holds no reference into them.
pub(crate) unsafe fn protect(start: usize, length: usize, protection: Protection) -> io::Result<()> {
    let bits = match protection {
        // To these functions, no length means all of the reservation.
        _ if length == 0 => return Ok(()),
        // SAFETY: passed on from the caller.
        Protection::None => return succeeded(unsafe { VirtualFree(start as _, length, MEM_DECOMMIT) } != 0),
        Protection::Read => PAGE_READONLY,
        Protection::ReadWrite => PAGE_READWRITE,
        Protection::ReadExecute => PAGE_EXECUTE_READ,
    };
    // SAFETY: passed on from the caller. Pages that are committed already keep their contents.
    succeeded(unsafe {
        !VirtualAlloc(start as _, length, MEM_COMMIT, PAGE_READWRITE).is_null()
            && VirtualProtect(start as _, length, bits, &mut 0) != 0
    })
}

/// # Safety
/// They are all the pages of one [`reserve`], and are no longer used.
pub(crate) unsafe fn release(start: usize, _length: usize) {
    // SAFETY: passed on from the caller.
    unsafe { VirtualFree(start as _, 0, MEM_RELEASE) };
}

pub(crate) fn memory_file() -> io::Result<File> {
    Err(io::Error::other("the host has PCI devices on Linux only"))
}

/// # Safety
/// As [`protect`].
pub(crate) unsafe fn map_file(_start: usize, _length: usize, _file: &File, _offset: u64) -> io::Result<()> {
    memory_file().map(drop)
}

/// Only the first call counts.
pub(crate) fn catch_traps(handler: TrapHandler) {
    if HANDLER.set(handler).is_ok() {
        // SAFETY: what the handler declines goes on to the others.
        unsafe { AddVectoredExceptionHandler(1, Some(on_exception)) };
    }
}

/// An interrupted thread is sent here, with the address that it had reached in RAX.
#[unsafe(naked)]
unsafe extern "win64" fn interrupted() {
    naked_asm!("ud2")
}

unsafe extern "system" fn on_exception(exception: *mut EXCEPTION_POINTERS) -> i32 {
    // SAFETY: Windows passes a valid record and context.
    let (record, saved) = unsafe { (&*(*exception).ExceptionRecord, &mut *(*exception).ContextRecord) };
    let (trap, instruction) = match record.ExceptionCode {
        _ if saved.Rip == interrupted as *const () as u64 => (Trap::Interrupted, saved.Rax),
        EXCEPTION_ACCESS_VIOLATION => (Trap::AccessViolation(record.ExceptionInformation[1]), saved.Rip),
        EXCEPTION_ILLEGAL_INSTRUCTION | EXCEPTION_PRIV_INSTRUCTION => (Trap::IllegalInstruction, saved.Rip),
        EXCEPTION_INT_DIVIDE_BY_ZERO | EXCEPTION_INT_OVERFLOW => (Trap::Arithmetic, saved.Rip),
        EXCEPTION_BREAKPOINT => (Trap::Breakpoint, saved.Rip),
        _ => return EXCEPTION_CONTINUE_SEARCH,
    };
    let CONTEXT { Rax, Rcx, Rdx, Rbx, Rsp, Rbp, Rsi, Rdi, R8, R9, R10, R11, R12, R13, R14, R15, .. } = saved;
    let general = [Rax, Rcx, Rdx, Rbx, Rsp, Rbp, Rsi, Rdi, R8, R9, R10, R11, R12, R13, R14, R15];
    let mut registers = Registers {
        general: general.each_ref().map(|register| **register),
        instruction: instruction as usize,
        flags: saved.EFlags.into(),
    };
    if !HANDLER.get().is_some_and(|handler| handler(trap, &mut registers)) {
        return EXCEPTION_CONTINUE_SEARCH;
    }
    general.into_iter().zip(registers.general).for_each(|(register, value)| *register = value);
    (saved.Rip, saved.EFlags) = (registers.instruction as u64, registers.flags as u32);
    EXCEPTION_CONTINUE_EXECUTION
}

/// A thread that is ready to enter a driver.
pub(crate) struct Thread(OwnedHandle);

impl Thread {
    pub(crate) fn prepare_current() -> Self {
        let rights = THREAD_QUERY_INFORMATION | THREAD_SUSPEND_RESUME | THREAD_GET_CONTEXT | THREAD_SET_CONTEXT;
        // SAFETY: the handle is new, and is kept only if it is valid.
        unsafe {
            let handle = OpenThread(rights, 0, GetCurrentThreadId());
            succeeded(!handle.is_null()).expect("a thread can open itself");
            Self(OwnedHandle::from_raw_handle(handle))
        }
    }

    pub(crate) fn processor_time(&self) -> Duration {
        let [mut created, mut ended, mut kernel, mut user] = [FILETIME::default(); 4];
        // SAFETY: the handle is open.
        unsafe { GetThreadTimes(self.0.as_raw_handle(), &mut created, &mut ended, &mut kernel, &mut user) };
        Duration::from_nanos((u64::from(user.dwHighDateTime) << 32 | u64::from(user.dwLowDateTime)) * 100)
    }

    /// The thread is suspended while the condition is tested. The trap does not preserve RAX.
    pub(crate) fn interrupt_if(&self, condition: impl Fn() -> bool) {
        #[repr(align(16))]
        struct Aligned(CONTEXT);

        let thread = self.0.as_raw_handle();
        // SAFETY: the handle is open, and all zeros is a valid context. Reading it waits until the thread has stopped.
        unsafe {
            let Aligned(saved) = &mut Aligned(mem::zeroed());
            saved.ContextFlags = CONTEXT_CONTROL_AMD64 | CONTEXT_INTEGER_AMD64;
            if SuspendThread(thread) == u32::MAX {
                return;
            }
            if GetThreadContext(thread, saved) != 0 && condition() {
                (saved.Rax, saved.Rip) = (saved.Rip, interrupted as *const () as u64);
                SetThreadContext(thread, saved);
            }
            ResumeThread(thread);
        }
    }
}

/// Where the system takes this thread's stack to be. Stack probes and the dispatch of exceptions rely on it.
#[derive(Clone, Copy)]
pub(crate) struct StackBounds {
    top: usize,
    lowest_committed: usize,
    bottom: usize,
}

impl StackBounds {
    /// StackBase, StackLimit and DeallocationStack of the thread's environment block, which a switch of fibers changes.
    pub(crate) fn current() -> Self {
        let (top, lowest_committed, bottom);
        // SAFETY: GS addresses that block.
        unsafe {
            asm!("mov {}, gs:[8]", "mov {}, gs:[16]", "mov {}, gs:[0x1478]", out(reg) top, out(reg) lowest_committed, out(reg) bottom, options(nostack, readonly));
        }
        Self { top, lowest_committed, bottom }
    }

    /// Of a stack that is committed throughout.
    pub(crate) fn of(stack: Range<usize>) -> Self {
        Self { top: stack.end, lowest_committed: stack.start, bottom: stack.start }
    }

    /// # Safety
    /// The thread is on that stack, or is about to switch to it.
    pub(crate) unsafe fn apply(self) {
        // SAFETY: passed on from the caller.
        unsafe {
            asm!("mov gs:[8], {}", "mov gs:[16], {}", "mov gs:[0x1478], {}", in(reg) self.top, in(reg) self.lowest_committed, in(reg) self.bottom, options(nostack));
        }
    }
}
