//! An adapter's receive side as a whole: delivering frames, and taking them back.

use crate::atomic::AtomicU16;
use crate::atomic::Ordering::Relaxed;
use crate::buffers::BufferPools;
use crate::counters::ReceiveCounters;
use crate::delivery::Mailboxes;
use crate::limits::{GUARANTEED_HELD_FRAMES, HELD_FRAMES, TAG_ROOM, VPORTS};
use crate::queues::{Outflow, Queues};
use crate::{
    Buffer, Buffers, Chain, Classifier, Hashing, List, Offloads, OutOfMemory, Pinned, Platform, Route, Ticket, VPortId,
};

/// A chain for the system, given out by [`Receiver::deliver`].
pub struct Delivery<P: Platform> {
    pub frames: Buffers<P>,
    pub is_of_one_vport: bool,
    /// They lie in buffers that are reserved for that one VPort.
    pub is_reserved: bool,
    /// The stack holds so many buffers of their queues that it must not keep these.
    pub is_short_of_buffers: bool,
}

pub struct Receiver<P: Platform> {
    pub classifier: Classifier<P::Allocator>,
    pub queues: Queues<P::Allocator>,
    pub mailboxes: Mailboxes<P>,
    pub counters: ReceiveCounters<P::Allocator>,
    /// The longest frame, not counting tags.
    pub max_frame: u16,
    offloads: AtomicU16,
    pub buffers: BufferPools<P>,
}

impl<P: Platform> Receiver<P> {
    pub fn new(processors: u16, max_frame: u16) -> Result<Self, OutOfMemory> {
        Ok(Self {
            classifier: Classifier::new()?,
            queues: Queues::new(processors)?,
            mailboxes: Mailboxes::new(processors)?,
            counters: ReceiveCounters::new(processors)?,
            max_frame,
            offloads: AtomicU16::new(0),
            buffers: BufferPools::new(processors.into(), usize::from(max_frame).wrapping_add(TAG_ROOM))?,
        })
    }

    /// The offloads that are at work now, in both directions.
    pub fn offloads(&self) -> Offloads {
        Offloads::from_bits_retain(self.offloads.load(Relaxed))
    }

    pub fn set_offloads(&self, offloads: Offloads) {
        self.offloads.store(offloads.bits(), Relaxed);
    }

    pub fn buffer_bytes(&self) -> usize {
        usize::from(self.max_frame).wrapping_add(TAG_ROOM)
    }

    /// As [`Classifier::set_vport`], which does not tell the queues their numbers.
    pub fn set_vport(
        &self,
        vport: VPortId,
        is_active: bool,
        hashing: &Hashing,
        table: impl Iterator<Item = Route>,
        default: Route,
    ) {
        self.queues.number(vport, default);
        let table = table.inspect(|route| self.queues.number(vport, *route));
        self.classifier.set_vport(vport, is_active, hashing, table, default);
    }

    /// Gives out up to `limit` of this processor's collected frames. Those of one VPort stay in order.
    pub fn deliver(&self, pinned: &P::Pinned, limit: usize) -> Option<Delivery<P>> {
        let most_held = if self.buffers.is_over_budget() { GUARANTEED_HELD_FRAMES } else { HELD_FRAMES };
        let outflows = self.queues.outflows(pinned.processor())?;
        self.mailboxes.serve_next(pinned, |waiting| {
            let first = waiting.peek(|buffer| *buffer.ticket())?;
            let (is_reserved, is_short_of_buffers) =
                (first.origin.is_reserved(), outflows.get(first.vport.index())?.held() >= most_held);
            // Only this processor adds to what is held, so the first frame passes either test.
            let (frames, is_of_one_vport) = if is_reserved || is_short_of_buffers {
                give_out(waiting, outflows, limit, |ticket, _| ticket.vport == first.vport)
            } else {
                give_out(waiting, outflows, limit, |ticket, queue| {
                    !ticket.origin.is_reserved() && queue.held() < most_held
                })
            };
            Some(Delivery { frames, is_of_one_vport, is_reserved, is_short_of_buffers })
        })
    }

    /// Takes delivered frames back, in runs from one origin and in runs of one queue.
    ///
    /// A credit is always held back until the buffers are where they belong, and the last one is the last access to
    /// the receiver: a waiter who sees it idle may free either.
    pub fn take_back(&self, pinned: &P::Pinned, mut frames: List<P::Buffer>) {
        let Some(mut owed) = frames.peek(|buffer| *buffer.ticket()) else { return };
        let mut credit = 0u64;
        while let Some(origin) = frames.peek(|buffer| buffer.ticket().origin) {
            self.buffers.put_while(pinned, origin, &mut frames, |buffer| {
                let ticket = buffer.ticket();
                if { ticket.origin } != origin {
                    return false;
                }
                if (ticket.vport, ticket.processor) != (owed.vport, owed.processor) {
                    self.queues.give_back(pinned.processor(), owed, credit);
                    (owed, credit) = (*ticket, 0);
                }
                credit = credit.wrapping_add(1);
                true
            });
        }
        self.queues.give_back(pinned.processor(), owed, credit);
    }

    /// Zeroes the counters of a VPort that is idle for good, for the next user of its id.
    pub fn forget(&self, vport: VPortId) {
        self.queues.forget(vport);
        self.counters.forget(vport);
    }
}

/// Counts and takes up to `limit` frames, for as long as each `joins` the chain. Says whether they are one VPort's.
#[inline(always)]
fn give_out<B: Buffer>(
    waiting: &mut Chain<B>,
    outflows: &[Outflow; VPORTS],
    limit: usize,
    joins: impl Fn(&Ticket, &Outflow) -> bool,
) -> (Chain<B>, bool) {
    let (mut places, mut differences) = (0..limit, 0);
    let first = waiting.peek(|buffer| buffer.ticket().vport).unwrap_or_default();
    let frames = waiting.take_front_while(|buffer| {
        let ticket = buffer.ticket();
        let Some(outflow) = outflows.get(ticket.vport.index()) else { return false };
        let is_taken = joins(ticket, outflow) && places.next().is_some();
        if is_taken {
            outflow.count_delivered(ticket.length);
            differences |= ticket.vport.index() ^ first.index();
        }
        is_taken
    });
    (frames, differences == 0)
}
