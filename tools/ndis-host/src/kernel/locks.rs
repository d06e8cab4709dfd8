//! Spin locks and NDIS's reader-writer lock. They really exclude, and know which thread holds them.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicUsize};

use ndis_abi::*;

use super::objects::Object;
use super::{Kernel, context};
use crate::violation::Checked;

const READING: u8 = 1;
const WRITING: u8 = 2;
/// By the thread that is already writing.
const WRITING_AGAIN: u8 = 3;

#[derive(Default)]
#[repr(align(128))]
struct Readers(AtomicU32);

struct ReadWriteLock {
    writer: AtomicUsize,
    by_processor: Vec<Readers>,
}

impl Object for ReadWriteLock {
    const NAME: &'static str = "a reader-writer lock";
}

impl ReadWriteLock {
    #[inline(always)]
    fn own_readers(&self) -> &AtomicU32 {
        &self.by_processor[usize::from(context::current().processor.get().0)].0
    }
}

#[inline(always)]
pub(super) fn this_thread() -> usize {
    std::ptr::from_ref(context::current()).addr()
}

#[inline(always)]
fn count_locks(change: i32) {
    let held = &context::current().locks_held;
    held.set(held.get().wrapping_add_signed(change));
}

impl Kernel {
    #[inline(always)]
    pub(crate) fn acquire(&self, word: &AtomicUsize) -> Checked {
        ensure!(context::current().irql.get() >= DISPATCH_LEVEL, "IRQL", "a lock is taken below DISPATCH_LEVEL");
        let take = || word.compare_exchange(0, this_thread(), SeqCst, Relaxed);
        if let Err(holder) = take() {
            guard!(holder != this_thread(), "LOCK", "a lock is taken by the thread that holds it");
            guard!(self.is_threaded.load(Relaxed), "LOCK", "a lock is taken that is not initialized or never released");
            self.spin_until(|| word.load(Relaxed) == 0 && take().is_ok())?;
        }
        count_locks(1);
        Ok(())
    }

    /// Raises the IRQL unless the flag says that it is raised, and returns the level to go back to.
    #[inline(always)]
    fn enter_read_write_lock(&self, flags: u8) -> Checked<KIRQL> {
        let is_truthful = flags & NDIS_RWL_AT_DISPATCH_LEVEL == 0 || context::is_at_dispatch();
        ensure!(is_truthful, "IRQL", "NDIS_RWL_AT_DISPATCH_LEVEL is passed below that level");
        self.raise(DISPATCH_LEVEL)
    }
}

#[inline(always)]
pub(crate) fn release(word: &AtomicUsize) -> Checked {
    guard!(word.load(Relaxed) == this_thread(), "LOCK", "a lock is released that this thread does not hold");
    word.store(0, Release);
    count_locks(-1);
    Ok(())
}

exports! {
    "ntoskrnl.exe" fn KeInitializeSpinLock(_, word: *mut usize), HIGH_LEVEL {
        word.write(0);
        Ok(())
    }

    "ntoskrnl.exe" fn KeTryToAcquireSpinLockAtDpcLevel(_, word: *mut usize) -> u8, HIGH_LEVEL {
        ensure!(context::current().irql.get() >= DISPATCH_LEVEL, "IRQL", "a lock is taken below DISPATCH_LEVEL");
        let is_taken = AtomicUsize::from_ptr(word).compare_exchange(0, this_thread(), SeqCst, Relaxed).is_ok();
        count_locks(is_taken.into());
        Ok(is_taken.into())
    }

    "ntoskrnl.exe" fn KeAcquireSpinLockAtDpcLevel(kernel, word: *mut usize), HIGH_LEVEL {
        kernel.acquire(AtomicUsize::from_ptr(word))
    }

    "ntoskrnl.exe" fn KeReleaseSpinLockFromDpcLevel(_, word: *mut usize), HIGH_LEVEL {
        release(AtomicUsize::from_ptr(word))
    }

    "ntoskrnl.exe" fn KeAcquireSpinLockRaiseToDpc(kernel, word: *mut usize) -> KIRQL, DISPATCH_LEVEL {
        let irql = kernel.raise(DISPATCH_LEVEL)?;
        kernel.acquire(AtomicUsize::from_ptr(word)).map(|()| irql)
    }

    "ntoskrnl.exe" fn KeReleaseSpinLock(kernel, word: *mut usize, irql: KIRQL), DISPATCH_LEVEL {
        release(AtomicUsize::from_ptr(word))?;
        kernel.lower(irql)
    }

    "NDIS.SYS" fn NdisAllocateRWLock(kernel, owner: NDIS_HANDLE) -> PVOID, DISPATCH_LEVEL {
        let by_processor: Vec<Readers> = (0..kernel.machine.sockets()).map(|_| Readers::default()).collect();
        let bytes = size_of_val(by_processor.as_slice());
        Ok(kernel.create(owner, ReadWriteLock { writer: AtomicUsize::new(0), by_processor }, bytes).cast())
    }

    "NDIS.SYS" fn NdisFreeRWLock(kernel, handle: PVOID), DISPATCH_LEVEL {
        let lock: &ReadWriteLock = kernel.object(handle)?;
        let is_free = lock.writer.load(Acquire) == 0 && lock.by_processor.iter().all(|readers| readers.0.load(Acquire) == 0);
        guard!(is_free, "LOCK", "a lock is freed while it is held");
        kernel.destroy::<ReadWriteLock>(handle)
    }

    "NDIS.SYS" fn NdisAcquireRWLockRead(kernel, handle: PVOID, state: *mut LOCK_STATE_EX, flags: u8), DISPATCH_LEVEL {
        let lock: &ReadWriteLock = kernel.object(handle)?;
        state.write(LOCK_STATE_EX { OldIrql: kernel.enter_read_write_lock(flags)?, LockState: READING, Flags: flags });
        let readers = lock.own_readers();
        while readers.fetch_add(1, SeqCst) == 0 && ![0, this_thread()].contains(&lock.writer.load(SeqCst)) {
            readers.store(0, Release);
            kernel.spin_until(|| lock.writer.load(Relaxed) == 0)?;
        }
        count_locks(1);
        Ok(())
    }

    "NDIS.SYS" fn NdisAcquireRWLockWrite(kernel, handle: PVOID, state: *mut LOCK_STATE_EX, flags: u8), DISPATCH_LEVEL {
        let lock: &ReadWriteLock = kernel.object(handle)?;
        state.write(LOCK_STATE_EX { OldIrql: kernel.enter_read_write_lock(flags)?, LockState: WRITING, Flags: flags });
        if lock.writer.load(Relaxed) == this_thread() {
            (*state).LockState = WRITING_AGAIN;
            count_locks(1);
            return Ok(());
        }
        guard!(lock.own_readers().load(Relaxed) == 0, "LOCK", "a lock is taken for writing by one of its readers");
        kernel.acquire(&lock.writer)?;
        lock.by_processor.iter().try_for_each(|readers| kernel.spin_until(|| readers.0.load(SeqCst) == 0))
    }

    "NDIS.SYS" fn NdisReleaseRWLock(kernel, handle: PVOID, state: *mut LOCK_STATE_EX), DISPATCH_LEVEL {
        let lock: &ReadWriteLock = kernel.object(handle)?;
        let (readers, held) = (lock.own_readers(), std::mem::take(&mut (*state).LockState));
        if held == WRITING {
            release(&lock.writer)?;
        } else if held == WRITING_AGAIN {
            guard!(lock.writer.load(Relaxed) == this_thread(), "LOCK", "a lock is released that is not held");
            count_locks(-1);
        } else {
            guard!(held == READING && readers.load(Relaxed) > 0, "LOCK", "a lock is released that is not held");
            readers.store(readers.load(Relaxed) - 1, Release);
            count_locks(-1);
        }
        kernel.lower((*state).OldIrql)
    }
}
