//! Frames that wait for their processor, which sorts them by VPort and serves the VPorts in turn, so that a flooded
//! one cannot starve another.

use allocator_api2::vec::Vec;

use crate::limits::{BATCH, VPORTS};
use crate::{
    Chain, DescriptorBox, Lock, OutOfMemory, Padded, Pinned, Platform, Processor, ProcessorLocal, Received, VPortId,
    try_filled,
};

/// Arrivals sorted by one call of [`Mailboxes::collect`]. It bounds that call's time.
const SORTED_AT_ONCE: usize = 1024;

struct RoundRobin<P: Platform> {
    unsorted: Chain<P>,
    by_vport: Vec<Chain<P>, P::Allocator>,
    /// A ring of the VPorts that have frames here, in the order of their turns.
    turns: [VPortId; VPORTS],
    first_turn: usize,
    end_of_turns: usize,
}

impl<P: Platform> RoundRobin<P> {
    fn new() -> Result<Self, OutOfMemory> {
        Ok(Self {
            unsorted: Chain::default(),
            by_vport: try_filled(VPORTS, || Ok(Chain::default()))?,
            turns: [VPortId::DEFAULT; VPORTS],
            first_turn: 0,
            end_of_turns: 0,
        })
    }

    fn await_turn(&mut self, vport: VPortId) {
        if let Some(turn) = self.turns.get_mut(self.end_of_turns % VPORTS) {
            *turn = vport;
            self.end_of_turns = self.end_of_turns.wrapping_add(1);
        }
    }

    fn has_turns(&self) -> bool {
        self.first_turn != self.end_of_turns
    }

    fn next_turn(&mut self) -> Option<VPortId> {
        let vport = *self.turns.get(self.first_turn % VPORTS).filter(|_| self.has_turns())?;
        self.first_turn = self.first_turn.wrapping_add(1);
        Some(vport)
    }
}

/// Some frames of one VPort, given out by [`crate::Receiver::deliver`].
#[derive(Debug)]
#[must_use = "a VPort is not seen as delivered until `Receiver::confirm` is called"]
pub struct Delivery {
    pub vport: VPortId,
    pub frames: usize,
    /// The stack holds so many of the queue's buffers that it must not keep these.
    pub is_short_of_buffers: bool,
    pub(crate) bytes: u64,
}

/// Other processors write the arrivals, and only the owner the rest.
#[repr(C)]
struct Mailbox<P: Platform> {
    arrivals: Padded<P::Lock<Chain<P>>>,
    sorted: Padded<ProcessorLocal<RoundRobin<P>>>,
}

/// One for each processor.
pub struct Mailboxes<P: Platform>(Vec<Mailbox<P>, P::Allocator>);

impl<P: Platform> Mailboxes<P> {
    pub(crate) fn new(processors: u16) -> Result<Self, OutOfMemory> {
        let mailbox = |owner| {
            let sorted = Padded::new(ProcessorLocal::new(owner, RoundRobin::new()?));
            Ok(Mailbox { arrivals: Padded::new(Lock::new(Chain::default())), sorted })
        };
        Processor::try_for_each(processors, mailbox).map(Self)
    }

    pub(crate) fn post(&self, pinned: &P::Pinned, processor: Processor, frames: Chain<P>) {
        if let Some(mailbox) = self.0.get(processor.index()) {
            mailbox.arrivals.with(pinned, |waiting| waiting.append(frames));
        }
    }

    /// Takes this processor's arrivals, and sorts a bounded number of them for delivery.
    pub fn collect(&self, pinned: &P::Pinned) {
        let Some(mailbox) = self.0.get(pinned.processor().index()) else { return };
        mailbox.sorted.with(pinned, |sorted| {
            sorted.unsorted.append(mailbox.arrivals.with(pinned, core::mem::take));
            // A batch arrives grouped by queue, and one alone is too short to starve anyone.
            if sorted.unsorted.len() <= BATCH && !sorted.has_turns() {
                return;
            }
            for _ in 0..SORTED_AT_ONCE {
                let Some(descriptor) = sorted.unsorted.pop() else { break };
                let vport = descriptor.received.vport;
                let Some(frames) = sorted.by_vport.get_mut(vport.index()) else { continue };
                frames.append(descriptor);
                if frames.len() == 1 {
                    sorted.await_turn(vport);
                }
            }
        });
    }

    /// `is_short` judges by the first frame.
    pub(crate) fn deliver(
        &self,
        pinned: &P::Pinned,
        limit: usize,
        is_short: impl Fn(&Received) -> bool,
        mut each: impl FnMut(DescriptorBox<P>),
    ) -> Option<Delivery> {
        let mut sorted = self.0.get(pinned.processor().index())?.sorted.borrow(pinned)?;
        let turn = sorted.next_turn();
        let frames = match turn {
            Some(vport) => sorted.by_vport.get_mut(vport.index())?,
            None => &mut sorted.unsorted,
        };
        let first = &frames.first()?.received;
        let mut delivery = Delivery { vport: first.vport, frames: 0, is_short_of_buffers: is_short(first), bytes: 0 };
        while delivery.frames < limit
            && frames.first().is_some_and(|next| next.received.vport == delivery.vport)
            && let Some(descriptor) = frames.pop()
        {
            frames.prefetch_first();
            delivery.frames = delivery.frames.wrapping_add(1);
            delivery.bytes = delivery.bytes.wrapping_add(descriptor.received.length.into());
            each(descriptor);
        }
        if turn.is_some() && !frames.is_empty() {
            sorted.await_turn(delivery.vport);
        }
        Some(delivery)
    }

    /// Whether collected frames are still waiting on this processor. No wake-up will come for them.
    pub fn has_undelivered(&self, pinned: &P::Pinned) -> bool {
        let is_waiting = |sorted: &mut RoundRobin<P>| sorted.has_turns() || !sorted.unsorted.is_empty();
        self.0
            .get(pinned.processor().index())
            .and_then(|mailbox| mailbox.sorted.with(pinned, is_waiting))
            .unwrap_or(false)
    }
}
