//! How full each queue is. A queue owns no buffers, only the right to have so many in use.
//!
//! A VPort has at most one queue on a processor, so the counts are kept there, by VPort. They then need no locked
//! instruction: senders write under the lock of the processor's mailbox, and the processor writes its own.

use allocator_api2::alloc::Allocator;
use allocator_api2::boxed::Box;
use allocator_api2::vec::Vec;

use crate::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::atomic::{AtomicU32, AtomicU64};
use crate::limits::{QUEUES_PER_VPORT, VPORTS};
use crate::platform::try_array;
use crate::{Counter, OutOfMemory, Processor, QueueId, Route, Ticket, Traffic, VPortId, try_filled};

/// The senders' side of a queue.
#[derive(Default)]
struct Inflow {
    accepted: Counter,
    /// An earlier reading of [`Outflow::returned`]. While it shows room, senders stay off that cache line.
    returned_seen: AtomicU64,
}

/// The number under which a queue's frames are reported.
#[derive(Default)]
struct Number {
    latest: AtomicU32,
    /// How many of the accepted frames are in [`Queues::frames_by_number`].
    booked: AtomicU64,
}

/// The processor's side of a queue.
#[derive(Default)]
pub(crate) struct Outflow {
    delivered: Counter,
    bytes: Counter,
    returned_here: Counter,
    returned_elsewhere: AtomicU64,
}

impl Outflow {
    fn returned(&self) -> u64 {
        self.returned_here.get().wrapping_add(self.returned_elsewhere.load(Acquire))
    }

    /// Frames that are delivered and not yet back.
    pub(crate) fn held(&self) -> u64 {
        self.delivered.get().wrapping_sub(self.returned())
    }

    /// For the processor itself.
    pub(crate) fn count_delivered(&self, length: u16) {
        self.bytes.add(length.into());
        self.delivered.add(1);
    }
}

struct ProcessorQueues<A: Allocator> {
    inflows: Box<[Inflow; VPORTS], A>,
    outflows: Box<[Outflow; VPORTS], A>,
    numbers: Box<[Number; VPORTS], A>,
}

impl<A: Allocator> ProcessorQueues<A> {
    fn of(&self, vport: VPortId) -> Option<(&Inflow, &Outflow, &Number)> {
        Some((self.inflows.get(vport.index())?, self.outflows.get(vport.index())?, self.numbers.get(vport.index())?))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QueueTotals {
    pub accepted: u64,
    /// Waiting to be delivered, or delivered and not yet back.
    pub outstanding: u64,
}

pub struct Queues<A: Allocator> {
    by_processor: Vec<ProcessorQueues<A>, A>,
    /// By VPort and queue number. A number keeps its count when it moves to another processor.
    frames_by_number: Vec<AtomicU64, A>,
}

impl<A: Allocator + Default> Queues<A> {
    pub(crate) fn new(processors: u16) -> Result<Self, OutOfMemory> {
        let of_processor = || {
            Ok(ProcessorQueues {
                inflows: try_array(|| Ok(Inflow::default()))?,
                outflows: try_array(|| Ok(Outflow::default()))?,
                numbers: try_array(|| Ok(Number::default()))?,
            })
        };
        Ok(Self {
            by_processor: try_filled(processors.into(), of_processor)?,
            frames_by_number: try_filled(VPORTS * QUEUES_PER_VPORT, || Ok(AtomicU64::new(0)))?,
        })
    }

    fn of(&self, vport: VPortId) -> impl Iterator<Item = (&Inflow, &Outflow, &Number)> {
        self.by_processor.iter().filter_map(move |queues| queues.of(vport))
    }

    /// For the holder of the processor's mailbox. The function takes a frame in if its queue has room.
    pub(crate) fn admission(&self, processor: Processor, depth: u64) -> Option<impl Fn(&Ticket) -> bool> {
        let queues = self.by_processor.get(processor.index())?;
        let (inflows, outflows) = (&*queues.inflows, &*queues.outflows);
        Some(move |&Ticket { vport, .. }: &Ticket| {
            let Some(inflow) = inflows.get(vport.index()) else { return false };
            let has_room = || inflow.accepted.get().wrapping_sub(inflow.returned_seen.load(Relaxed)) < depth;
            if !has_room() {
                core::hint::cold_path();
                inflow.returned_seen.store(outflows.get(vport.index()).map_or(0, Outflow::returned), Relaxed);
                if !has_room() {
                    return false;
                }
            }
            inflow.accepted.add(1);
            true
        })
    }

    /// By VPort.
    pub(crate) fn outflows(&self, processor: Processor) -> Option<&[Outflow; VPORTS]> {
        self.by_processor.get(processor.index()).map(|queues| &*queues.outflows)
    }

    /// `frames` of the ticket's queue have come back, on the processor `here`.
    pub(crate) fn give_back(&self, here: Processor, ticket: Ticket, frames: u64) {
        match self.outflows(ticket.processor).and_then(|outflows| outflows.get(ticket.vport.index())) {
            Some(outflow) if { ticket.processor } == here => outflow.returned_here.add(frames),
            Some(outflow) => _ = outflow.returned_elsewhere.fetch_add(frames, Release),
            None => {}
        }
    }

    /// For a route that is about to be used. Callers take turns.
    pub(crate) fn number(&self, vport: VPortId, route: Route) {
        if let Some((inflow, _, number)) = self.by_processor.get(route.processor().index()).and_then(|it| it.of(vport))
            && number.latest.load(Relaxed) != route.queue().number()
        {
            self.book(vport, inflow, number);
            number.latest.store(route.queue().number(), Relaxed);
        }
    }

    /// Brings the count of the queue's number up to date. Each frame is booked once, whoever else is at it.
    fn book(&self, vport: VPortId, inflow: &Inflow, number: &Number) {
        let (queue, accepted) = (number.latest.load(Relaxed), inflow.accepted.get());
        let new = accepted.saturating_sub(number.booked.fetch_max(accepted, Relaxed));
        self.numbers_of(vport).get(queue as usize).map(|frames| frames.fetch_add(new, Relaxed));
    }

    fn numbers_of(&self, vport: VPortId) -> &[AtomicU64] {
        self.frames_by_number.chunks(QUEUES_PER_VPORT).nth(vport.index()).unwrap_or_default()
    }

    pub fn totals(&self, vport: VPortId, queue: QueueId) -> QueueTotals {
        let mut outstanding = 0u64;
        for (inflow, outflow, number) in self.of(vport).filter(|(.., it)| it.latest.load(Relaxed) == queue.number()) {
            // In this order, a race can only overstate what is outstanding.
            let returned = outflow.returned();
            outstanding = outstanding.wrapping_add(inflow.accepted.get().saturating_sub(returned));
            self.book(vport, inflow, number);
        }
        let accepted = self.numbers_of(vport).get(queue.index()).map_or(0, |frames| frames.load(Relaxed));
        QueueTotals { accepted, outstanding }
    }

    pub fn delivered(&self, vport: VPortId) -> Traffic {
        let each = self.of(vport).map(|(_, it, _)| Traffic { frames: it.delivered.get(), bytes: it.bytes.get() });
        each.fold(Traffic::default(), Traffic::plus)
    }

    /// Whether no frame of `vport` is left waiting. The DPC that gave the last one out may still be running.
    ///
    /// It stays true only if the classifier sends nothing more there, and every batch that began earlier has ended.
    pub fn is_delivered(&self, vport: VPortId) -> bool {
        self.of(vport).all(|(inflow, outflow, _)| outflow.delivered.get() == inflow.accepted.get())
    }

    /// As [`Self::is_delivered`], and all those frames have come back too.
    pub fn is_idle(&self, vport: VPortId) -> bool {
        self.of(vport).all(|(inflow, outflow, _)| outflow.returned() == inflow.accepted.get())
    }

    pub(crate) fn forget(&self, vport: VPortId) {
        for (inflow, outflow, number) in self.of(vport) {
            [&inflow.accepted, &outflow.delivered, &outflow.bytes, &outflow.returned_here]
                .into_iter()
                .for_each(Counter::reset);
            [&inflow.returned_seen, &number.booked, &outflow.returned_elsewhere]
                .iter()
                .for_each(|it| it.store(0, Release));
        }
        self.numbers_of(vport).iter().for_each(|frames| frames.store(0, Relaxed));
    }
}
