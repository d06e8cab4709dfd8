//! Work at PASSIVE_LEVEL that a DPC can ask for, and that takes turns with other such work.

use core::ptr::from_ref;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use core::sync::atomic::{AtomicPtr, AtomicU8};

use ndis_abi::*;
use steering::OutOfMemory;

use crate::AdapterHandle;
use crate::imports::*;
use crate::irql::{Dispatch, Passive};
use crate::pool::Arc;

/// Given the context of [`WorkItem::open`].
pub type PassiveWork = unsafe fn(PVOID, &mut Passive);

const IDLE: u8 = 0;
const BUSY: u8 = 1;
const CLOSED: u8 = 2;

/// NDIS's own object. Invariant: it is not queued when it is dropped.
pub(crate) struct IoWorkItem(NDIS_HANDLE);

// SAFETY: whoever queues it vouches that nobody else does.
unsafe impl Send for IoWorkItem {}
// SAFETY: as above.
unsafe impl Sync for IoWorkItem {}

impl IoWorkItem {
    pub(crate) fn new(adapter: AdapterHandle) -> Result<Self, OutOfMemory> {
        // SAFETY: the handle is valid.
        let handle = unsafe { NdisAllocateIoWorkItem(adapter.raw()) };
        if handle.is_null() { Err(OutOfMemory) } else { Ok(Self(handle)) }
    }

    /// # Safety
    /// It is not queued, which holds again once `routine` has begun. `context` lives for as long as that uses it.
    pub(crate) unsafe fn queue(&self, _: &Dispatch, routine: NDIS_IO_WORKITEM_FUNCTION, context: PVOID) {
        // SAFETY: passed on from the caller.
        unsafe { NdisQueueIoWorkItem(self.0, routine, context) };
    }
}

impl Drop for IoWorkItem {
    fn drop(&mut self) {
        // SAFETY: by the invariant.
        unsafe { NdisFreeIoWorkItem(self.0) };
    }
}

/// Invariant: it is closed when it is dropped, as it is at first.
pub struct WorkItem {
    item: IoWorkItem,
    state: AtomicU8,
    work: PassiveWork,
    context: AtomicPtr<core::ffi::c_void>,
}

impl WorkItem {
    pub fn new(adapter: AdapterHandle, work: PassiveWork) -> Result<Arc<Self>, OutOfMemory> {
        Arc::new(Self { item: IoWorkItem::new(adapter)?, state: CLOSED.into(), work, context: AtomicPtr::default() })
    }

    /// # Safety
    /// The work may be called with `context` until [`Self::close`] returns, which must be called.
    pub unsafe fn open(&self, context: PVOID) {
        self.context.store(context, Release);
        self.state.store(IDLE, Release);
    }

    fn take_turn(&self, state: u8) -> Result<u8, u8> {
        self.state.compare_exchange(IDLE, state, AcqRel, Acquire)
    }

    /// Does nothing unless it is idle, so whoever needs the work must ask again.
    pub fn queue(&self, dispatch: &Dispatch) {
        if self.take_turn(BUSY).is_ok() {
            // SAFETY: it is not queued, and `close` waits for it.
            unsafe { self.item.queue(dispatch, run, from_ref(self).cast_mut().cast()) };
        }
    }

    /// Runs `action` while the work cannot, unless it is closed.
    pub fn in_turn(&self, passive: &mut Passive, action: impl FnOnce(&mut Passive)) {
        passive.wait_until(|| self.take_turn(BUSY) != Err(BUSY));
        if self.state.load(Acquire) == BUSY {
            action(passive);
            self.state.store(IDLE, Release);
        }
    }

    /// Afterwards the work is not running, and never runs again.
    pub fn close(&self, passive: &mut Passive) {
        passive.wait_until(|| self.take_turn(CLOSED) != Err(BUSY));
    }
}

unsafe extern "win64" fn run(item: PVOID, _: NDIS_HANDLE) {
    // SAFETY: PASSIVE_LEVEL on a thread of the system. The item and its context live until the last line has run.
    unsafe {
        let item = item.cast::<WorkItem>();
        ((*item).work)((*item).context.load(Acquire), &mut Passive::assume());
        (*item).state.store(IDLE, Release);
    }
}
