//! Sending, and checking completions (TX-1, TX-3, TX-6, VT-4).

use std::collections::{HashMap, VecDeque};
use std::sync::Mutex;
use std::sync::atomic::Ordering::{Relaxed, Release};

use ndis_abi::*;

use super::burst::Burst;
use super::receive::{chain, link};
use super::registration::handler;
use super::send_nbl::BuiltNbl;
use super::{AdapterState, State};
use crate::kernel::context::{self, Entry};
use crate::kernel::time::SECOND;
use crate::kernel::{Kernel, dpc, lock};
use crate::violation::Checked;
use crate::{Batch, Processor, SendNbl};

const QUARANTINED: usize = 64;

const ALLOWED_FAILURES: [NDIS_STATUS; 8] = [
    NDIS_STATUS_INVALID_LENGTH,
    NDIS_STATUS_RESOURCES,
    NDIS_STATUS_PAUSED,
    NDIS_STATUS_SEND_ABORTED,
    NDIS_STATUS_RESET_IN_PROGRESS,
    NDIS_STATUS_FAILURE,
    NDIS_STATUS_LOW_POWER_STATE,
    NDIS_STATUS_NOT_ACCEPTED,
];

/// An adapter's sent NBLs, counted from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SendId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Completed {
    pub id: SendId,
    pub status: NDIS_STATUS,
    /// Where the call ran.
    pub processor: Processor,
    pub flags: u32,
    /// The NBL's large send information, as the driver left it.
    pub large_send_info: u32,
}

struct InFlight {
    id: SendId,
    sent_at: u64,
    /// Sends that come during a pause do not hold it up (LC-13).
    was_running: bool,
}

#[derive(Default)]
struct Inner {
    next_id: u64,
    /// By the address of a leaked [`BuiltNbl`].
    in_flight: HashMap<usize, InFlight>,
    completed: Vec<Completed>,
    last_completion: u64,
    #[allow(clippy::vec_box, reason = "the driver knows them by address")]
    poisoned: VecDeque<Box<BuiltNbl>>,
    burst: Burst,
    burst_sent_at: u64,
}

#[derive(Default)]
pub(crate) struct Sends(Mutex<Inner>);

impl Sends {
    pub(crate) fn outstanding(&self) -> usize {
        let inner = lock(&self.0);
        inner.in_flight.values().filter(|send| send.was_running).count() + inner.burst.in_flight()
    }

    pub(crate) fn take_completed(&self) -> Vec<Completed> {
        std::mem::take(&mut lock(&self.0).completed)
    }

    pub(crate) fn check_ages(&self, now: u64) -> Checked {
        let inner = lock(&self.0);
        let burst = (inner.burst.in_flight() != 0).then_some(inner.burst_sent_at);
        let Some(oldest) = inner.in_flight.values().map(|send| send.sent_at).chain(burst).min() else { return Ok(()) };
        ensure!(now.saturating_sub(oldest) <= 30 * SECOND, "VT-4", "a send has not completed in 30 s");
        let quiet = now.saturating_sub(oldest.max(inner.last_completion));
        ensure!(quiet <= 22 * SECOND, "VT-4", "sends are pending, and none has completed in 22 s");
        Ok(())
    }

    /// At Halt.
    pub(crate) fn check_untouched(&self) -> Checked {
        let mut inner = lock(&self.0);
        let left = inner.in_flight.len() + inner.burst.in_flight();
        ensure!(left == 0, "TX-1", "{left} sends were never completed");
        inner.burst.ensure_untouched()?;
        inner.poisoned.drain(..).try_for_each(|nbl| ensure_untouched(&nbl))
    }
}

fn ensure_untouched(nbl: &BuiltNbl) -> Checked {
    ensure!(nbl.is_still_poisoned(), "TX-1", "an NBL was written after its completion");
    Ok(())
}

fn ensure_allowed(status: NDIS_STATUS) -> Checked {
    let is_allowed = status == NDIS_STATUS_SUCCESS || ALLOWED_FAILURES.contains(&status);
    ensure!(is_allowed, "TX-3", "a send is completed with status {status}");
    Ok(())
}

impl Kernel {
    /// Returns the id of the first NBL.
    pub(crate) fn send(
        &self,
        adapter: &AdapterState,
        processor: Processor,
        is_raised: bool,
        sends: &[SendNbl],
    ) -> Checked<SendId> {
        adapter.ensure_alive()?;
        let nbls: Vec<*mut NET_BUFFER_LIST> =
            sends.iter().map(|send| Box::into_raw(BuiltNbl::new(send)).cast()).collect();
        // Whether a send beat a pause on another thread cannot be known from outside.
        let was_running = adapter.state() == State::Running && !self.is_threaded.load(Relaxed);
        let mut inner = lock(&adapter.sends.0);
        let first = inner.next_id;
        inner.next_id += nbls.len() as u64;
        for (nbl, id) in nbls.iter().zip(first..) {
            inner
                .in_flight
                .insert(nbl.expose_provenance(), InFlight { id: SendId(id), sent_at: self.clock.now(), was_running });
        }
        drop(inner);
        // SAFETY: they were just built.
        unsafe { self.call_send(adapter, processor, is_raised, link(nbls.into_iter())) }.map(|()| SendId(first))
    }

    pub(crate) fn send_burst<'a>(
        &self,
        adapter: &AdapterState,
        processor: Processor,
        frames: impl Iterator<Item = &'a [u8]>,
    ) -> Checked {
        // Only NBLs of their own have the records for a pause, a device's mappings or a driver that keeps sends.
        let is_plain = self.checks()
            && adapter.state() == State::Running
            && adapter.slot.get().is_none()
            && !self.is_threaded.load(Relaxed);
        let mut inner = lock(&adapter.sends.0);
        if !is_plain || inner.burst.in_flight() != 0 {
            drop(inner);
            let sends: Vec<SendNbl> = frames.map(|frame| frame.to_vec().into()).collect();
            return self.send(adapter, processor, false, &sends).map(drop);
        }
        inner.burst_sent_at = self.clock.now();
        let first = inner.burst.load(frames)?;
        drop(inner);
        // SAFETY: the burst is not loaded again while any of it is in flight.
        unsafe { self.call_send(adapter, processor, false, first) }
    }

    #[inline]
    pub(crate) fn send_batch(&self, adapter: &AdapterState, processor: Processor, batch: &mut Batch) -> Checked {
        guard!(!self.checks(), "HOST", "a batch needs the checks off");
        // SAFETY: a batch leaks the NBLs that are in flight when it is dropped.
        unsafe { self.call_send(adapter, processor, true, batch.load()?) }
    }

    /// # Safety
    /// `first` is null or starts a chain of NBLs that stay until they are completed.
    #[inline(always)]
    unsafe fn call_send(
        &self,
        adapter: &AdapterState,
        processor: Processor,
        is_raised: bool,
        first: *mut NET_BUFFER_LIST,
    ) -> Checked {
        if first.is_null() {
            return Ok(());
        }
        self.on(processor, is_raised, || {
            let has_dispatch_flag = context::is_at_dispatch();
            let flags = if has_dispatch_flag { NDIS_SEND_FLAGS_DISPATCH_LEVEL } else { 0 };
            let entry = Entry { has_dispatch_flag, ..Entry::named("SendNetBufferLists") };
            let arguments =
                [adapter.context(), first.expose_provenance(), NDIS_DEFAULT_PORT_NUMBER as usize, flags as usize];
            // SAFETY: the arguments of MINIPORT_SEND_NET_BUFFER_LISTS.
            unsafe { self.call(entry, handler!(self, SendNetBufferListsHandler), arguments) }.map(drop)
        })
    }

    pub(crate) fn cancel_sends(&self, adapter: &AdapterState, id: usize) -> Checked {
        adapter.ensure_alive()?;
        // SAFETY: the arguments of MINIPORT_CANCEL_SEND.
        unsafe { self.call(Entry::named("CancelSend"), handler!(self, CancelSendHandler), [adapter.context(), id]) }
            .map(drop)
    }

    /// Takes back NBLs that [`Self::send`] or [`Self::send_burst`] made, and returns how many.
    #[inline(never)]
    extern "win64" fn complete_recorded(
        &self,
        adapter: &AdapterState,
        mut next: *mut NET_BUFFER_LIST,
        flags: u32,
    ) -> Checked<usize> {
        let (mut inner, mut count, mut queue) = (lock(&adapter.sends.0), 0, None);
        while !next.is_null() {
            if let Some((status, following)) = inner.burst.complete(next)? {
                ensure_allowed(status)?;
                (next, count) = (following, count + 1);
                continue;
            }
            let send = inner.in_flight.remove(&next.addr());
            let send =
                send.ok_or_else(|| violation!("TX-1", "an NBL is completed twice, or was never sent on this adapter"))?;
            // SAFETY: it was in flight, so `send` leaked it.
            let mut built = unsafe { Box::from_raw(next.cast::<BuiltNbl>()) };
            let (status, own_queue) = (built.nbl.Status, built.nbl.NetBufferListInfo[NetBufferListFilteringInfo]);
            ensure!(built.is_unaltered(), "TX-1", "an NBL is completed with its NET_BUFFERs altered");
            if let Some(slot) = adapter.slot.get() {
                // SAFETY: the chain is as the host built it.
                unsafe { slot.ensure_unmapped(built.nbl.FirstNetBuffer) }?;
            }
            ensure_allowed(status)?;
            let is_true =
                flags & NDIS_SEND_COMPLETE_FLAGS_SINGLE_QUEUE == 0 || *queue.get_or_insert(own_queue) == own_queue;
            ensure!(is_true, "TX-6", "SINGLE_QUEUE is set on a mixed chain");
            let large_send_info = built.nbl.NetBufferListInfo[TcpLargeSendNetBufferListInfo] as u32;
            built.large_send.map_or(Ok(()), |asked| asked.check_completion(status, large_send_info))?;
            (next, count) = (built.nbl.Next, count + 1);
            inner.completed.push(Completed {
                id: send.id,
                status,
                processor: context::current().processor.get(),
                flags,
                large_send_info,
            });
            built.poison();
            inner.poisoned.push_back(built);
        }
        inner.last_completion = self.clock.now();
        let surplus = inner.poisoned.len().saturating_sub(QUARANTINED.max(count));
        inner.poisoned.drain(..surplus).try_for_each(|nbl| ensure_untouched(&nbl)).map(|()| count)
    }
}

exports! {
    "NDIS.SYS" fn NdisMSendNetBufferListsComplete(kernel, handle: NDIS_HANDLE, first: *mut NET_BUFFER_LIST, flags: u32), DISPATCH_LEVEL {
        let adapter = kernel.adapter(handle)?;
        context::ensure_no_lock_is_held()?;
        let is_truthful = flags & NDIS_SEND_COMPLETE_FLAGS_DISPATCH_LEVEL == 0 || context::is_at_dispatch();
        ensure!(is_truthful, "TX-6", "the dispatch flag is set below that level");
        guard!(!first.is_null(), "TX-1", "an empty chain is completed");
        let in_flight = |nbl: *mut NET_BUFFER_LIST| &(*nbl.cast::<BuiltNbl>()).is_in_flight;
        if kernel.checks() || !in_flight(first).load(Relaxed) {
            return dpc::charge_dpc(kernel.complete_recorded(adapter, first, flags)?);
        }
        // The walk reads each link before it yields the NBL, which the sender may then take back.
        chain(first).for_each(|nbl| in_flight(nbl).store(false, Release));
        Ok(())
    }
}
