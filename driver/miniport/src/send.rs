//! The way of sends to the device.
//!
//! A call sends a bounded number of frames, and no more than the device has room for. The rest wait in the backlog,
//! where they can be cancelled, and later sends join them there so that none overtakes.

use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use kernel::dpc::Dpcs;
use kernel::irql::Dispatch;
use kernel::locks::SpinLock;
use kernel::nbl::{Nbl, NblChain, NblList};
use kernel::pool::Arc;
use ndis_abi::*;
use steering::{Lock, Padded, Pinned, Processor};

use crate::completions::Completions;
use crate::nic::Nic;
use crate::receive::ReceivePath;
use crate::run_state::RunState;
use crate::send_batch::{FRAMES_PER_CALL, SendBatch};

const NOBODY: u32 = u32::MAX;

pub(crate) struct SendPath {
    pub(crate) completions: Arc<Completions>,
    /// Its tables also route sends.
    receive: Arc<ReceivePath>,
    dpcs: Arc<Dpcs>,
    /// The processor whose DPC is working the backlog off. Written only under the backlog's lock.
    server: AtomicU32,
    backlog: Padded<SpinLock<NblChain>>,
}

impl SendPath {
    pub(crate) fn new(completions: Arc<Completions>, receive: Arc<ReceivePath>, dpcs: Arc<Dpcs>) -> Self {
        Self {
            completions,
            receive,
            dpcs,
            server: AtomicU32::new(NOBODY),
            backlog: Padded::new(SpinLock::new(NblChain::default())),
        }
    }

    pub(crate) fn send(&self, dispatch: &mut Dispatch, run_state: &RunState, nic: &impl Nic, mut nbls: NblList) {
        // DPCs are queued inside the gate too, so that none can be queued behind Halt's flush.
        let refusal = run_state.as_sender(dispatch, || {
            let refusal =
                run_state.send_refusal().or(self.completions.own(dispatch).is_none().then_some(NDIS_STATUS_FAILURE));
            if refusal.is_none() && self.server.load(Acquire) == NOBODY {
                self.transmit(dispatch, nic, &mut nbls);
            }
            if refusal.is_none() && !nbls.is_empty() {
                self.defer(dispatch, nbls.by_ref().collect());
            }
            refusal
        });
        if let Some(status) = refusal {
            self.completions.turn_away(dispatch, nbls, status);
        }
    }

    /// Says whether the device is full.
    fn transmit(&self, dispatch: &Dispatch, nic: &impl Nic, nbls: &mut NblList) -> bool {
        let mut batch = SendBatch::new(dispatch, nbls, &self.receive.receiver, &self.completions);
        batch.as_mut().is_some_and(|batch| {
            nic.transmit(dispatch, batch);
            batch.is_device_full()
        })
    }

    /// For when the device may have made room.
    pub(crate) fn resume_backlog(&self) {
        if let Ok(server) = u16::try_from(self.server.load(Acquire)) {
            self.dpcs.queue(Processor(server));
        }
    }

    #[cold]
    fn defer(&self, dispatch: &Dispatch, nbls: NblChain) {
        self.backlog.with(dispatch, |waiting| {
            waiting.append(nbls);
            if self.server.load(Relaxed) == NOBODY {
                self.server.store(dispatch.processor().0.into(), Release);
                self.dpcs.queue(dispatch.processor());
            }
        });
    }

    /// For a DPC.
    pub(crate) fn serve_backlog(&self, dispatch: &Dispatch, run_state: &RunState, nic: &impl Nic) {
        if self.server.load(Acquire) != dispatch.processor().0.into() {
            return;
        }
        run_state.as_sender(dispatch, || {
            // Under the lock throughout, so that a cancellation sees every NBL that has not left.
            self.backlog.with(dispatch, |waiting| {
                if run_state.send_refusal().is_some() {
                    // Whoever stopped the adapter fails what is left.
                    return self.server.store(NOBODY, Release);
                }
                let mut next = waiting.take_front(FRAMES_PER_CALL).into_iter();
                let is_device_full = self.transmit(dispatch, nic, &mut next);
                let later = core::mem::replace(waiting, next.collect());
                waiting.append(later);
                if waiting.is_empty() {
                    self.server.store(NOBODY, Release)
                } else if !is_device_full {
                    self.dpcs.queue(dispatch.processor())
                }
            });
        });
    }

    pub(crate) fn abort_backlog(&self, dispatch: &mut Dispatch, status: NDIS_STATUS, is_chosen: impl Fn(&Nbl) -> bool) {
        let Some(own) = self.completions.own(dispatch) else { return };
        let aborted = self.backlog.with(dispatch, |waiting| {
            let aborted: NblChain;
            (aborted, *waiting) = core::mem::take(waiting).into_iter().partition(is_chosen);
            // Counted before the lock is released, so that a pause on another processor waits for them.
            own.counters.taken.add(aborted.len() as u64);
            aborted
        });
        let count = aborted.len() as u64;
        self.completions.turn_away(dispatch, aborted.into_iter(), status);
        own.counters.completed.add(count);
    }
}
