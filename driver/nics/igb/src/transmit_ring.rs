//! A ring of descriptors that the chip sends from.

use kernel::dma::{BusAddress, Dma};
use kernel::irql::{Dispatch, Passive};
use kernel::pool::Arc;
use steering::{OutOfMemory, RingId};

use crate::descriptors::transmit::LAST;
use crate::descriptors::{DescriptorRing, Instructions};
use crate::registers::*;

const DESCRIPTORS: usize = 1024;
/// QEMU drops a frame that has more.
const MOST_PIECES: usize = 64;
const LONGEST_PIECE: usize = 32 << 10;

/// The position after a frame's last descriptor.
#[derive(Clone, Copy)]
pub(crate) struct FrameEnd(usize);

pub(crate) enum Refusal {
    Full,
    TooScattered,
}

pub(crate) struct TransmitRing {
    id: RingId,
    descriptors: DescriptorRing,
    oldest: usize,
    end: usize,
    /// What the chip has been told.
    tail: usize,
    context: Option<[u64; 2]>,
}

impl TransmitRing {
    pub(crate) fn new(passive: &Passive, dma: &Arc<Dma>, id: RingId) -> Result<Self, OutOfMemory> {
        let descriptors = DescriptorRing::new(passive, dma, DESCRIPTORS)?;
        Ok(Self { id, descriptors, oldest: 0, end: 0, tail: 0, context: None })
    }

    /// Forgets all that is in it. Says whether the chip has enabled it.
    pub(crate) fn start(&mut self, dispatch: &Dispatch, registers: &Registers) -> bool {
        let own = RingRegisters::transmit(self.id);
        (self.oldest, self.end, self.tail, self.context) = (0, 0, 0, None);
        own.start(registers, self.descriptors.address(), self.descriptors.length());
        dispatch.spin_until(|| registers.has(own.control(), RING_ENABLE))
    }

    /// The pieces must stay as they are until [`Self::is_sent`], or until the chip has lost bus mastering.
    pub(crate) fn add(
        &mut self,
        instructions: Instructions,
        pieces: impl Iterator<Item = (BusAddress, usize)> + Clone,
    ) -> Result<FrameEnd, Refusal> {
        let count = pieces.clone().map(|(_, length)| length.div_ceil(LONGEST_PIECE)).fold(0, usize::wrapping_add);
        if !(1..=MOST_PIECES).contains(&count) {
            return Err(Refusal::TooScattered);
        }
        // One for a context, and one that tells a full ring from an empty one.
        if self.end.wrapping_sub(self.oldest).wrapping_add(count) > DESCRIPTORS - 2 {
            return Err(Refusal::Full);
        }
        if let Some(context) = instructions.context.filter(|context| self.context != Some(*context)) {
            self.context = Some(context);
            self.push(context);
        }
        let last = self.end.wrapping_add(count).wrapping_sub(1);
        for (mut address, mut left) in pieces {
            while left != 0 {
                let length = left.min(LONGEST_PIECE);
                self.push([address.0, instructions.data | length as u64 | if self.end == last { LAST } else { 0 }]);
                (address, left) = (address.plus(length), left.wrapping_sub(length));
            }
        }
        Ok(FrameEnd(self.end))
    }

    fn push(&mut self, descriptor: [u64; 2]) {
        self.descriptors.write(self.end, descriptor);
        self.end = self.end.wrapping_add(1);
    }

    pub(crate) fn tell_chip(&mut self, registers: &Registers) {
        if core::mem::replace(&mut self.tail, self.end) != self.end {
            registers.write(RingRegisters::transmit(self.id).tail(), self.descriptors.index(self.end) as u32);
        }
    }

    /// For the oldest frame, whose descriptors are free again if it is.
    pub(crate) fn is_sent(&mut self, FrameEnd(end): FrameEnd) -> bool {
        let is_sent = self.descriptors.is_sent(end.wrapping_sub(1));
        if is_sent {
            self.oldest = end;
        }
        is_sent
    }
}
