//! A ring of buffers that the chip fills, and that go up to NDIS as they are.

use core::num::NonZeroU32;

use kernel::dma::{Dma, DmaBlock};
use kernel::irql::{Dispatch, Passive};
use kernel::pool::Arc;
use kernel::receive_buffer::ReceiveBuffer;
use miniport::ReceivePath;
use steering::limits::BATCH;
use steering::{Chain, FrameHeader, Origin, OutOfMemory, RingId};

use crate::descriptors::DescriptorRing;
use crate::registers::*;

/// Contiguous memory is scarce, so buffers are cut from blocks of this size.
const BLOCK_BYTES: usize = 64 << 10;

pub(crate) struct ReceiveRing {
    id: RingId,
    descriptors: DescriptorRing,
    buffer_bytes: usize,
    /// The buffers of the descriptors from `next` on, one fewer than the ring has. The chip's own addresses are
    /// never read back.
    posted: Chain<ReceiveBuffer>,
    spares: Chain<ReceiveBuffer>,
    next: usize,
    /// The last descriptor did not end its frame.
    is_inside_frame: bool,
    /// The key when it was last found empty. Frames from before that may have been hashed with another.
    emptied_under: Option<NonZeroU32>,
    pub(crate) errors: u64,
}

impl ReceiveRing {
    /// With half as many spare buffers as it has descriptors.
    pub(crate) fn new(
        passive: &Passive,
        dma: &Arc<Dma>,
        receive: &ReceivePath,
        id: RingId,
        length: usize,
        buffer_bytes: usize,
    ) -> Result<Self, OutOfMemory> {
        let descriptors = DescriptorRing::new(passive, dma, length)?;
        let (mut posted, mut spares) = (Chain::default(), Chain::default());
        let mut missing = descriptors.length().saturating_add(descriptors.length() >> 1);
        while missing != 0 {
            let count = BLOCK_BYTES.checked_div(buffer_bytes).unwrap_or(1).min(missing);
            let block = DmaBlock::allocate(passive, dma, count.wrapping_mul(buffer_bytes))?;
            for buffer in block.into_buffers(&receive.nbl_pool, Origin::ring(id), buffer_bytes)?.take(count) {
                let is_posted = posted.len().wrapping_add(1) < descriptors.length();
                if is_posted { &mut posted } else { &mut spares }.append(buffer?);
            }
            missing = missing.wrapping_sub(count);
        }
        Ok(Self {
            id,
            descriptors,
            buffer_bytes,
            posted,
            spares,
            next: 0,
            is_inside_frame: false,
            emptied_under: None,
            errors: 0,
        })
    }

    /// For a chip fresh from its reset. Says whether it has enabled the ring.
    pub(crate) fn start(&mut self, dispatch: &Dispatch, registers: &Registers) -> bool {
        let own = RingRegisters::receive(self.id);
        (self.next, self.is_inside_frame) = (0, false);
        for buffer in core::mem::take(&mut self.posted) {
            self.post(buffer);
        }
        registers.write(own.buffers(), SRRCTL_ONE_BUFFER_DROPPING | (self.buffer_bytes >> 10) as u32);
        own.start(registers, self.descriptors.address(), self.descriptors.length());
        let is_enabled = dispatch.spin_until(|| registers.has(own.control(), RING_ENABLE));
        self.write_tail(registers);
        is_enabled
    }

    fn end(&self) -> usize {
        self.next.wrapping_add(self.posted.len())
    }

    fn post(&mut self, buffer: ReceiveBuffer) {
        self.descriptors.write(self.end(), [buffer.bus_address().unwrap_or_default().0, 0]);
        self.posted.append(buffer);
    }

    fn write_tail(&self, registers: &Registers) {
        registers.write(RingRegisters::receive(self.id).tail(), self.descriptors.index(self.end()) as u32);
    }

    /// Passes a batch of frames on, and says whether more may be waiting. Frames keep their order because the batch
    /// ends before the ring is let go.
    pub(crate) fn poll(
        &mut self,
        dispatch: &Dispatch,
        registers: &Registers,
        receive: &ReceivePath,
        shared_key: Option<NonZeroU32>,
    ) -> bool {
        if self.is_empty_under(shared_key) {
            return false;
        }
        let is_key_shared = shared_key.is_some() && shared_key == self.emptied_under;
        let Some(mut batch) = receive.batch(dispatch) else { return false };
        self.spares.prepend(receive.receiver.buffers.take_all(dispatch, Origin::ring(self.id)));
        // The chip is told of the refills only afterwards, so no more than were posted can be real.
        for _ in 0..BATCH.min(self.posted.len()) {
            let Some(arrival) = self.descriptors.received(self.next) else { break };
            let Some(mut buffer) = self.posted.pop() else { break };
            self.next = self.next.wrapping_add(1);
            let is_whole =
                !core::mem::replace(&mut self.is_inside_frame, !arrival.ends_frame()) && arrival.ends_frame();
            if is_whole && !arrival.is_damaged() && (FrameHeader::BYTES..=self.buffer_bytes).contains(&arrival.length())
            {
                let (tag, findings) = (arrival.stripped_tag(), arrival.findings(is_key_shared));
                buffer = batch.take_from_ring(buffer, &mut self.spares, arrival.length(), tag, findings);
            } else if arrival.ends_frame() {
                self.errors = self.errors.wrapping_add(1);
            }
            self.post(buffer);
        }
        self.write_tail(registers);
        !self.is_empty_under(shared_key)
    }

    fn is_empty_under(&mut self, shared_key: Option<NonZeroU32>) -> bool {
        let is_empty = self.descriptors.received(self.next).is_none();
        if is_empty {
            self.emptied_under = shared_key;
        }
        is_empty
    }
}
