//! A periodic timer.

use core::ptr::null_mut;

use ndis_abi::*;
use steering::OutOfMemory;

use crate::imports::*;
use crate::irql::Passive;
use crate::{AdapterHandle, pool, succeeded};

const RELATIVE_MILLISECOND: i64 = -10_000;

/// Invariant: it is not set when it is dropped.
pub(crate) struct Timer(NDIS_HANDLE);

impl Timer {
    pub(crate) fn new(adapter: AdapterHandle, routine: NDIS_TIMER_FUNCTION) -> Result<Self, OutOfMemory> {
        let mut characteristics = NDIS_TIMER_CHARACTERISTICS {
            Header: NDIS_TIMER_CHARACTERISTICS::EMPTY.Header,
            AllocationTag: pool::TAG,
            TimerFunction: Some(routine),
            FunctionContext: null_mut(),
        };
        let mut timer = null_mut();
        // SAFETY: the handle is valid, and the rest are locals.
        let status = unsafe { NdisAllocateTimerObject(adapter.raw(), &raw mut characteristics, &raw mut timer) };
        succeeded(status).map(|()| Self(timer)).or(Err(OutOfMemory))
    }

    /// # Safety
    /// `context` lives until the timer has been cancelled and DPCs have been flushed.
    pub(crate) unsafe fn repeat(&self, milliseconds: u32, context: PVOID) {
        // SAFETY: passed on from the caller.
        unsafe {
            NdisSetTimerObject(self.0, RELATIVE_MILLISECOND.wrapping_mul(milliseconds.into()), milliseconds, context)
        };
    }

    pub(crate) fn cancel(&self, _: &Passive) {
        // SAFETY: the token proves the IRQL.
        unsafe { NdisCancelTimerObject(self.0) };
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        // SAFETY: by the invariant.
        unsafe { NdisFreeTimerObject(self.0) };
    }
}
