//! Sends that are done, on their way to the processor that completes them, and the counters of sending.

use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};

use kernel::AdapterHandle;
use kernel::dpc::Dpcs;
use kernel::irql::Dispatch;
use kernel::locks::SpinLock;
use kernel::nbl::{Nbl, NblChain, NblList};
use kernel::pool::{Arc, Pool, PoolVec};
use ndis_abi::NDIS_STATUS;
use steering::{ByProcessor, Counter, Lock, OutOfMemory, Padded, Pinned, Processor, ProcessorLocal, TrafficCounters};

const COMPLETIONS_PER_DPC: usize = 256;

/// Other processors write `done` and `has_done`, and only this one the rest.
#[repr(C)]
pub(crate) struct ProcessorSends {
    done: Padded<SpinLock<NblChain>>,
    /// Written under that lock. It spares a DPC that only receives from taking it.
    has_done: AtomicBool,
    /// For sorting one batch's NBLs by the processor that completes them.
    pub(crate) by_processor: Padded<ProcessorLocal<ByProcessor<Nbl, Pool>>>,
    pub(crate) counters: SendCounters,
}

#[derive(Default)]
pub(crate) struct SendCounters {
    /// NBLs that this processor has taken on, and that it has completed. Over all processors, the two are equal when
    /// no completion is outstanding.
    pub(crate) taken: Counter,
    pub(crate) completed: Counter,
    pub(crate) traffic: TrafficCounters,
    pub(crate) errors: Counter,
    pub(crate) link_down: Counter,
    /// NBLs that were cancelled, or that came while the adapter was not running.
    pub(crate) turned_away: Counter,
}

pub struct Completions {
    by_processor: PoolVec<ProcessorSends>,
    dpcs: Arc<Dpcs>,
    handle: AdapterHandle,
}

impl Completions {
    pub(crate) fn new(handle: AdapterHandle, processors: u16, dpcs: Arc<Dpcs>) -> Result<Arc<Self>, OutOfMemory> {
        let by_processor = Processor::try_for_each(processors, |owner| {
            Ok(ProcessorSends {
                done: Padded::new(SpinLock::new(NblChain::default())),
                has_done: AtomicBool::new(false),
                by_processor: Padded::new(ProcessorLocal::new(owner, ByProcessor::new()?)),
                counters: SendCounters::default(),
            })
        })?;
        Arc::new(Self { by_processor, dpcs, handle })
    }

    pub(crate) fn own(&self, dispatch: &Dispatch) -> Option<&ProcessorSends> {
        self.by_processor.get(dispatch.processor().index())
    }

    /// Has `processor` complete NBLs that came from a send batch, and whose statuses are set.
    pub fn post(&self, dispatch: &Dispatch, processor: Processor, nbls: NblChain) {
        let processor = if processor.index() < self.by_processor.len() { processor } else { dispatch.processor() };
        if let Some(target) = self.by_processor.get(processor.index()) {
            target.done.with(dispatch, |waiting| {
                waiting.append(nbls);
                // A full barrier: no page says that queueing a DPC which is queued already is one.
                target.has_done.store(true, SeqCst);
            });
            self.dpcs.queue(processor);
        }
    }

    /// For a DPC that has taken a lock since it began, so that the flag is not read too early.
    pub(crate) fn complete_posted(&self, dispatch: &mut Dispatch) {
        let Some(own) = self.own(dispatch).filter(|own| own.has_done.load(Relaxed)) else { return };
        let (nbls, has_more) = own.done.with(dispatch, |waiting| {
            let nbls = waiting.take_front(COMPLETIONS_PER_DPC);
            own.has_done.store(!waiting.is_empty(), Relaxed);
            (nbls, !waiting.is_empty())
        });
        if has_more {
            self.dpcs.queue(dispatch.processor());
        }
        let count = nbls.len() as u64;
        self.handle.complete_sends(dispatch, nbls);
        own.counters.completed.add(count);
    }

    /// Completes sends that never reached the device.
    #[cold]
    pub(crate) fn turn_away(&self, dispatch: &mut Dispatch, nbls: NblList, status: NDIS_STATUS) {
        let mut chain = NblChain::default();
        for mut nbl in nbls {
            nbl.set_status(status);
            chain.append(nbl);
        }
        self.own(dispatch).inspect(|own| own.counters.turned_away.add(chain.len() as u64));
        self.handle.complete_sends(dispatch, chain);
    }

    pub(crate) fn counters(&self) -> impl Iterator<Item = &SendCounters> {
        self.by_processor.iter().map(|sends| &sends.counters)
    }

    pub(crate) fn total(&self, counter: fn(&SendCounters) -> &Counter) -> u64 {
        Counter::sum(self.counters().map(counter))
    }

    /// Meaningful once sends are refused and the backlog is empty.
    pub(crate) fn are_all_made(&self) -> bool {
        self.total(|sends| &sends.completed) == self.total(|sends| &sends.taken)
    }
}
