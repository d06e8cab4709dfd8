//! Frames that wait for their processor. When there are more than it takes at once, it sorts them by VPort and serves
//! the VPorts in turn, so that a flooded one cannot starve another.

use allocator_api2::vec::Vec;

use crate::handover::Handover;
use crate::limits::{FRAMES_PER_DPC, VPORTS};
use crate::{
    Buffer, Buffers, Chain, Lock, OutOfMemory, Padded, Pinned, Platform, Processor, ProcessorLocal, Ticket, VPortId,
    try_filled,
};

/// Arrivals sorted by one call of [`Mailboxes::collect`]. It bounds that call's time.
const SORTED_AT_ONCE: usize = 1024;

struct RoundRobin<P: Platform> {
    unsorted: Buffers<P>,
    by_vport: Vec<Buffers<P>, P::Allocator>,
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

    #[inline(never)]
    fn sort(&mut self) {
        for buffer in self.unsorted.take_front(SORTED_AT_ONCE) {
            let vport = buffer.ticket().vport;
            let Some(frames) = self.by_vport.get_mut(vport.index()) else { continue };
            frames.append(buffer);
            if frames.len() == 1 {
                self.await_turn(vport);
            }
        }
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

/// Other processors write the arrivals, and only the owner the rest.
#[repr(C)]
struct Mailbox<P: Platform> {
    arrivals: Padded<P::Lock<Handover<P::Buffer>>>,
    sorted: Padded<ProcessorLocal<RoundRobin<P>>>,
}

/// One for each processor.
pub struct Mailboxes<P: Platform>(Vec<Mailbox<P>, P::Allocator>);

impl<P: Platform> Mailboxes<P> {
    pub(crate) fn new(processors: u16) -> Result<Self, OutOfMemory> {
        let mailbox = |owner| {
            let sorted = Padded::new(ProcessorLocal::new(owner, RoundRobin::new()?));
            Ok(Mailbox { arrivals: Padded::new(Lock::new(Handover::new())), sorted })
        };
        Processor::try_for_each(processors, mailbox).map(Self)
    }

    /// Returns the frames that `admit` refuses. It is called under the mailbox's lock.
    pub(crate) fn post(
        &self,
        pinned: &P::Pinned,
        processor: Processor,
        mut frames: Buffers<P>,
        admit: impl Fn(&Ticket) -> bool,
    ) -> Buffers<P> {
        let Some(mailbox) = self.0.get(processor.index()) else { return frames };
        let mut refused = Chain::default();
        mailbox.arrivals.with(pinned, |Handover { buffers, hints }| {
            while !frames.is_empty() {
                buffers.append(frames.take_front_while(|buffer| {
                    hints.note(buffer);
                    admit(buffer.ticket())
                }));
                refused.extend(frames.pop());
            }
        });
        refused
    }

    /// Takes this processor's arrivals, and sorts a bounded number of them if some must wait.
    pub fn collect(&self, pinned: &P::Pinned) {
        let Some(mailbox) = self.0.get(pinned.processor().index()) else { return };
        mailbox.sorted.with(pinned, |sorted| {
            sorted.unsorted.append(mailbox.arrivals.with(pinned, Handover::take));
            if sorted.unsorted.len() > FRAMES_PER_DPC || sorted.has_turns() {
                sorted.sort();
            }
        });
    }

    /// Lets `serve` take from the frames whose turn it is. If the first is in a reserved buffer, they are one VPort's.
    pub(crate) fn serve_next<R>(
        &self,
        pinned: &P::Pinned,
        serve: impl FnOnce(&mut Buffers<P>) -> Option<R>,
    ) -> Option<R> {
        let mut sorted = self.0.get(pinned.processor().index())?.sorted.borrow(pinned)?;
        if !sorted.has_turns() && sorted.unsorted.peek(|first| first.ticket().origin.is_reserved())? {
            sorted.sort();
        }
        let turn = sorted.next_turn();
        let frames = match turn {
            Some(vport) => sorted.by_vport.get_mut(vport.index())?,
            None => &mut sorted.unsorted,
        };
        let served = serve(frames);
        if let Some(vport) = turn.filter(|_| !frames.is_empty()) {
            sorted.await_turn(vport);
        }
        served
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
