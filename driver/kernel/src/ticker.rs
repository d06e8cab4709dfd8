//! A DPC that is queued again and again.

use core::ptr::from_ref;

use ndis_abi::PVOID;
use steering::{OutOfMemory, Processor};

use crate::AdapterHandle;
use crate::dpc::{self, Dpcs, Reasons};
use crate::irql::Passive;
use crate::pool::Arc;
use crate::timer::Timer;

struct TickTarget {
    dpcs: Arc<Dpcs>,
    processor: Processor,
    reasons: Reasons,
}

/// Invariant: dropped at PASSIVE_LEVEL.
pub struct Ticker {
    timer: Timer,
    target: Arc<TickTarget>,
}

// SAFETY: the kernel synchronizes the use of a timer.
unsafe impl Send for Ticker {}
// SAFETY: as above.
unsafe impl Sync for Ticker {}

impl Ticker {
    pub fn new(
        adapter: AdapterHandle,
        dpcs: &Arc<Dpcs>,
        processor: Processor,
        reasons: Reasons,
    ) -> Result<Self, OutOfMemory> {
        Ok(Self {
            timer: Timer::new(adapter, tick)?,
            target: Arc::new(TickTarget { dpcs: dpcs.clone(), processor, reasons })?,
        })
    }

    pub fn start(&self, _: &Passive, milliseconds: u32) {
        // SAFETY: `drop` cancels and flushes before the target goes.
        unsafe { self.timer.repeat(milliseconds, from_ref::<TickTarget>(&self.target).cast_mut().cast()) };
    }

    /// A tick that had begun has queued its DPC by the time this returns.
    pub fn stop(&self, passive: &mut Passive) {
        self.timer.cancel(passive);
        dpc::flush(passive);
    }
}

impl Drop for Ticker {
    fn drop(&mut self) {
        // SAFETY: by the invariant.
        self.stop(&mut unsafe { Passive::assume() });
    }
}

unsafe extern "win64" fn tick(_: PVOID, target: PVOID, _: PVOID, _: PVOID) {
    // SAFETY: as in `start`.
    let target = unsafe { &*target.cast::<TickTarget>() };
    target.dpcs.queue_for(target.processor, target.reasons);
}
