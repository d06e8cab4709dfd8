//! Events and mutexes, and waiting for them in virtual time.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicUsize};

use ndis_abi::*;

use super::locks::this_thread;
use super::time::MILLISECOND;
use super::{Kernel, context};
use crate::violation::Checked;

const EVENT: u32 = u32::from_le_bytes(*b"Evnt");
const MUTEX: u32 = u32::from_le_bytes(*b"Mutx");

/// What the host keeps in an event's or a mutex's opaque memory.
#[repr(C)]
struct Waitable {
    kind: u32,
    /// Whether an event is set, or how often a mutex's owner has taken it.
    count: AtomicU32,
    owner: AtomicUsize,
}

impl Waitable {
    fn new(kind: u32) -> Self {
        Self { kind, count: 0.into(), owner: 0.into() }
    }

    fn of_kind(&self, kinds: &[u32]) -> Checked<&Self> {
        guard!(kinds.contains(&self.kind), "HANDLE", "an event or a mutex is used that was not initialized as one");
        Ok(self)
    }

    fn try_to_take(&self) -> bool {
        if self.kind == EVENT {
            return self.count.load(SeqCst) != 0;
        }
        let earlier = self.owner.compare_exchange(0, this_thread(), SeqCst, SeqCst);
        let is_ours = earlier.is_ok() || earlier == Err(this_thread());
        self.count.fetch_add(is_ours.into(), Relaxed);
        is_ours
    }
}

impl Kernel {
    /// `false` if the microseconds have passed first.
    fn wait_for(&self, object: &Waitable, timeout: Option<u64>) -> Checked<bool> {
        let deadline = timeout.map(|timeout| self.clock.now().saturating_add(timeout));
        while !object.try_to_take() {
            if deadline.is_some_and(|deadline| self.clock.now() >= deadline) {
                return Ok(false);
            }
            self.block(MILLISECOND)?;
        }
        Ok(true)
    }
}

exports! {
    "NDIS.SYS" fn NdisInitializeEvent(_, event: *mut Waitable), HIGH_LEVEL {
        event.write(Waitable::new(EVENT));
        Ok(())
    }

    "NDIS.SYS" fn NdisSetEvent(kernel, event: *const Waitable), DISPATCH_LEVEL {
        (*event).of_kind(&[EVENT])?.count.store(1, SeqCst);
        kernel.threads.wake();
        Ok(())
    }

    "NDIS.SYS" fn NdisResetEvent(_, event: *const Waitable), DISPATCH_LEVEL {
        (*event).of_kind(&[EVENT]).map(|event| event.count.store(0, SeqCst))
    }

    "NDIS.SYS" fn NdisWaitEvent(kernel, event: *const Waitable, milliseconds: u32) -> u8, PASSIVE_LEVEL {
        let timeout = (milliseconds != 0).then(|| u64::from(milliseconds) * MILLISECOND);
        kernel.wait_for((*event).of_kind(&[EVENT])?, timeout).map(u8::from)
    }

    "ntoskrnl.exe" fn KeInitializeMutex(_, mutex: *mut Waitable, _level: u32), HIGH_LEVEL {
        mutex.write(Waitable::new(MUTEX));
        Ok(())
    }

    // Returns the state that the mutex had, in which 1 is free and each acquisition takes one off.
    "ntoskrnl.exe" fn KeReleaseMutex(kernel, mutex: *const Waitable, _will_wait: u8) -> i32, DISPATCH_LEVEL {
        let mutex = (*mutex).of_kind(&[MUTEX])?;
        guard!(mutex.owner.load(SeqCst) == this_thread(), "LOCK", "a mutex is released that this thread does not hold");
        let held = mutex.count.fetch_sub(1, Relaxed);
        if held == 1 {
            mutex.owner.store(0, SeqCst);
        }
        kernel.running().map(|()| 1 - held as i32)
    }

    // As for timers, an absolute time counts as already past.
    "ntoskrnl.exe" fn KeWaitForSingleObject(kernel, object: *const Waitable, _reason: u32, _mode: u8, _is_alertable: u8, timeout: *const i64) -> NDIS_STATUS, DISPATCH_LEVEL {
        let timeout = timeout.as_ref().map(|timeout| (*timeout).min(0).unsigned_abs().div_ceil(10));
        guard!(timeout == Some(0) || !context::is_at_dispatch(), "IRQL", "a wait at DISPATCH_LEVEL");
        let is_taken = kernel.wait_for((*object).of_kind(&[EVENT, MUTEX])?, timeout)?;
        Ok(if is_taken { NDIS_STATUS_SUCCESS } else { NDIS_STATUS(STATUS_TIMEOUT) })
    }
}
