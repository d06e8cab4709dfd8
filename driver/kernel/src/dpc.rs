//! A deferred procedure call for each processor (RX-10).
//!
//! When Windows wants a processor back, its DPC stops working and queues a work item. That thread moves onto the
//! processor, which it can only once the processor is below DISPATCH_LEVEL, and queues the DPC again. The work itself
//! never leaves the DPC, so it keeps its order and a flush still waits for it.

use core::cell::UnsafeCell;
use core::ptr::{from_ref, null_mut};
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU8, AtomicU32};

use ndis_abi::*;
use steering::{OutOfMemory, Padded, Pinned, Processor};

use crate::AdapterHandle;
use crate::imports::*;
use crate::irql::{Dispatch, Passive};
use crate::pool::{Arc, PoolVec};
use crate::processors::number_of;
use crate::work_item::IoWorkItem;

/// A bounded amount of work, given the context of [`Dpcs::start`].
pub type DpcWork = unsafe fn(PVOID, &mut Dispatch);

/// Why a device wants a DPC. It gives the bits their meaning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reasons(pub u32);

const WORKING: u8 = 0;
/// It does nothing until its worker has had the processor.
const YIELDED: u8 = 1;
/// Its next run works whatever Windows advises, so that every yield is followed by progress.
const RESUMED: u8 = 2;

/// Bits: somebody has begun to set its target, and has done so.
const AIMING: u8 = 1;
const AIMED: u8 = 2;

struct Dpc {
    object: UnsafeCell<KDPC>,
    processor: Processor,
    aim: AtomicU8,
    /// The worker ends [`YIELDED`], and the DPC makes every other change.
    state: AtomicU8,
    reasons: AtomicU32,
    worker: IoWorkItem,
    /// Workers that are queued or running. The DPC may interrupt one and queue the next.
    workers: AtomicU32,
}

impl Dpc {
    fn queue(&self) {
        if self.aim.load(Acquire) & AIMED != 0 || self.take_aim() {
            // SAFETY: initialized in `Dpcs::new`.
            unsafe { KeInsertQueueDpc(self.object.get(), null_mut(), null_mut()) };
        }
    }

    /// At its first use, because a processor that is added later cannot be named before. Says whether the caller is to
    /// queue it. A caller that finds another aiming cannot wait, for it may have interrupted that one, which
    /// queues it next anyway.
    #[cold]
    fn take_aim(&self) -> bool {
        let Some(mut number) = number_of(self.processor) else { return false };
        let before = self.aim.fetch_or(AIMING, AcqRel);
        if before != 0 {
            return before & AIMED != 0;
        }
        // SAFETY: callable at any IRQL, and nobody queues the object until it is aimed.
        unsafe { KeSetTargetProcessorDpcEx(self.object.get(), &raw mut number) };
        self.aim.fetch_or(AIMED, AcqRel);
        true
    }

    /// For the DPC itself. If it may not, it is sure to run again.
    fn may_work(&self, dispatch: &Dispatch) -> bool {
        match self.state.load(Acquire) {
            WORKING if dispatch.should_yield() => {
                self.state.store(YIELDED, Relaxed);
                self.workers.fetch_add(1, Relaxed);
                // SAFETY: the last worker had begun when it ended the last yield, and `Dpcs::stop` waits for this one.
                unsafe { self.worker.queue(dispatch, resume, from_ref(self).cast_mut().cast()) };
                false
            }
            WORKING => true,
            RESUMED => {
                self.state.store(WORKING, Relaxed);
                true
            }
            _ => false,
        }
    }
}

/// Invariant: dropped at PASSIVE_LEVEL.
pub struct Dpcs {
    by_processor: PoolVec<Padded<Dpc>>,
    work: DpcWork,
    /// Null before the start and after the stop, when no DPC may work or queue its worker.
    context: AtomicPtr<core::ffi::c_void>,
}

// SAFETY: the kernel synchronizes the use of a KDPC.
unsafe impl Send for Dpcs {}
// SAFETY: as above.
unsafe impl Sync for Dpcs {}

impl Dpcs {
    /// `processors` counts those that may be added later. Nothing is allocated afterwards, so a yield cannot fail.
    pub fn new(adapter: AdapterHandle, processors: u16, work: DpcWork) -> Result<Arc<Self>, OutOfMemory> {
        let by_processor = Processor::try_for_each(processors, |processor| {
            Ok(Padded::new(Dpc {
                object: UnsafeCell::new(KDPC::ZEROED),
                processor,
                aim: 0.into(),
                state: WORKING.into(),
                reasons: 0.into(),
                worker: IoWorkItem::new(adapter)?,
                workers: 0.into(),
            }))
        })?;
        let dpcs = Arc::new(Self { by_processor, work, context: AtomicPtr::default() })?;
        for dpc in &dpcs.by_processor {
            // SAFETY: nothing else uses the object yet. It does not move, and `drop` flushes before it is freed.
            unsafe {
                KeInitializeDpc(dpc.object.get(), run, from_ref::<Self>(&dpcs).cast_mut().cast());
                // At the default importance, an idle target would not be interrupted for it.
                KeSetImportanceDpc(dpc.object.get(), MediumHighImportance);
            }
        }
        Ok(dpcs)
    }

    /// # Safety
    /// The work may be called with `context` until [`Self::stop`] returns.
    pub unsafe fn start(&self, context: PVOID) {
        self.context.store(context, Release);
    }

    /// Afterwards the work never begins again. It may still be running.
    pub fn silence(&self) {
        self.context.store(null_mut(), Release);
    }

    /// Afterwards the work is not running, and never runs again.
    pub fn stop(&self, passive: &mut Passive) {
        self.silence();
        flush(passive);
        passive.wait_until(|| self.by_processor.iter().all(|dpc| dpc.workers.load(Acquire) == 0));
    }

    /// At any IRQL. Reasons add up until they are taken.
    pub fn queue_for(&self, processor: Processor, reasons: Reasons) {
        self.by_processor.get(processor.index()).inspect(|dpc| _ = dpc.reasons.fetch_or(reasons.0, Release));
        self.queue(processor);
    }

    pub fn take_reasons(&self, dispatch: &Dispatch) -> Option<Reasons> {
        let reasons = &self.by_processor.get(dispatch.processor().index())?.reasons;
        (reasons.load(Relaxed) != 0).then(|| Reasons(reasons.swap(0, Acquire)))
    }

    /// Does nothing if it is queued already.
    pub fn queue(&self, processor: Processor) {
        self.by_processor.get(processor.index()).inspect(|dpc| dpc.queue());
    }
}

impl Drop for Dpcs {
    fn drop(&mut self) {
        // SAFETY: by the invariant.
        let passive = &mut unsafe { Passive::assume() };
        self.stop(passive);
        // For the DPCs that the last workers queued.
        flush(passive);
    }
}

unsafe extern "win64" fn run(_: *mut KDPC, dpcs: PVOID, _: PVOID, _: PVOID) {
    // SAFETY: DISPATCH_LEVEL. `drop` flushes, and `start` vouches for the work's context.
    unsafe {
        Dispatch::enter(true, |dispatch| {
            let own = &*dpcs.cast::<Dpcs>();
            let context = own.context.load(Acquire);
            let dpc = own.by_processor.get(dispatch.processor().index());
            if !context.is_null() && dpc.is_some_and(|dpc| dpc.may_work(dispatch)) {
                (own.work)(context, dispatch);
            }
        });
    }
}

unsafe extern "win64" fn resume(dpc: PVOID, _: NDIS_HANDLE) {
    // SAFETY: PASSIVE_LEVEL on a thread of the system. The DPC lives until the last line has run.
    unsafe {
        let dpc = dpc.cast::<Dpc>();
        let end_yield = || {
            (*dpc).state.store(RESUMED, Release);
            (*dpc).queue();
        };
        match number_of((*dpc).processor) {
            Some(number) => Passive::assume().on_processor(number, end_yield),
            None => end_yield(),
        }
        (*dpc).workers.fetch_sub(1, Release);
    }
}

/// Waits for every DPC that is queued or running.
pub fn flush(_: &mut Passive) {
    // SAFETY: the token proves the IRQL.
    unsafe { KeFlushQueuedDpcs() };
}
