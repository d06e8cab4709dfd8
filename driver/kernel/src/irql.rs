//! Tokens that prove the IRQL.
//!
//! Locks borrow a [`Dispatch`] shared and calls up into NDIS borrow it mutably, so the compiler refuses a lock that
//! is held across an indication or a completion.

use core::marker::PhantomData;
use core::ptr::null_mut;

use ndis_abi::{DISPATCH_LEVEL, GROUP_AFFINITY, PROCESSOR_NUMBER};
use steering::{Pinned, Processor};

use crate::imports::*;

/// Invariant: the thread that holds it is at DISPATCH_LEVEL on `processor`.
pub struct Dispatch {
    processor: Processor,
    _stays_on_its_thread: PhantomData<*mut ()>,
}

// SAFETY: a processor at DISPATCH_LEVEL runs no other thread and no DPC, and an interrupt gets no token.
unsafe impl Pinned for Dispatch {
    fn processor(&self) -> Processor {
        self.processor
    }
}

impl Dispatch {
    /// Spins for up to a millisecond, for a device that should take far less. Says whether it is done.
    pub fn spin_until(&self, is_done: impl Fn() -> bool) -> bool {
        for _ in 0..20 {
            if is_done() {
                return true;
            }
            // SAFETY: callable at any IRQL.
            unsafe { KeStallExecutionProcessor(50) };
        }
        is_done()
    }

    /// Whether Windows wants this processor back below DISPATCH_LEVEL.
    pub(crate) fn should_yield(&self) -> bool {
        // SAFETY: the token proves the IRQL.
        unsafe { KeShouldYieldProcessor() != 0 }
    }

    /// Runs `action` at DISPATCH_LEVEL. NDIS's flag is trusted in place of reading the IRQL (VT-5).
    ///
    /// # Safety
    /// The IRQL is at most DISPATCH_LEVEL, and exactly that if `is_there_already`.
    pub unsafe fn enter<R>(is_there_already: bool, action: impl FnOnce(&mut Self) -> R) -> R {
        // SAFETY: the caller vouches for the IRQL, which is put back before returning.
        unsafe {
            let earlier = (!is_there_already).then(|| KfRaiseIrql(DISPATCH_LEVEL));
            let processor = Processor(KeGetCurrentProcessorNumberEx(null_mut()) as u16);
            let result = action(&mut Self { processor, _stays_on_its_thread: PhantomData });
            if let Some(earlier) = earlier {
                KeLowerIrql(earlier);
            }
            result
        }
    }
}

/// Invariant: the thread that holds it is at PASSIVE_LEVEL whenever the token is not borrowed.
pub struct Passive(PhantomData<*mut ()>);

impl Passive {
    /// # Safety
    /// The IRQL is PASSIVE_LEVEL, and this is the thread's only token.
    pub unsafe fn assume() -> Self {
        Self(PhantomData)
    }

    pub fn raised<R>(&mut self, action: impl FnOnce(&mut Dispatch) -> R) -> R {
        // SAFETY: by the invariant, the IRQL is below DISPATCH_LEVEL.
        unsafe { Dispatch::enter(false, action) }
    }

    /// Runs `action` once this thread has been given that processor.
    pub(crate) fn on_processor(&mut self, number: PROCESSOR_NUMBER, action: impl FnOnce()) {
        let mut previous = GROUP_AFFINITY::ZEROED;
        let mut only = GROUP_AFFINITY { Mask: 1, Group: number.Group, ..previous };
        only.Mask = only.Mask.wrapping_shl(number.Number.into());
        // SAFETY: the token proves the IRQL, and the thread gets its affinity back.
        unsafe {
            KeSetSystemGroupAffinityThread(&raw mut only, &raw mut previous);
            action();
            KeRevertToUserGroupAffinityThread(&raw mut previous);
        }
    }

    /// Polling keeps every wake-up, and its races with Halt, out of the data path.
    pub fn wait_until(&mut self, is_done: impl Fn() -> bool) {
        while !is_done() {
            self.sleep(1);
        }
    }

    /// Looks ten times within `milliseconds`, and says whether it is done. A sleep may last a whole clock tick.
    pub fn wait_at_most(&mut self, milliseconds: u32, mut is_done: impl FnMut() -> bool) -> bool {
        for _ in 0..10 {
            if is_done() {
                return true;
            }
            self.sleep(milliseconds.div_ceil(10));
        }
        is_done()
    }

    pub fn sleep(&mut self, milliseconds: u32) {
        // SAFETY: by the invariant, the thread may sleep.
        unsafe { NdisMSleep(milliseconds.saturating_mul(1000)) };
    }
}
