//! The way in: each frame is filtered and put in a buffer, for the [`Intake`] to steer.
//!
//! A batch is first copied and then steered. Two short loops let the processor work on several frames at once, and
//! spare it reading bytes that it is still storing.

use core::cell::RefMut;

use allocator_api2::vec::Vec;

use crate::filter_table::FilterMatch;
use crate::intake::{Copied, Intake};
use crate::limits::{BATCH, MIN_FRAME};
use crate::{
    BatchTraffic, Buffer, Buffers, ByProcessor, Chain, DropReason, Findings, FrameHeader, Origin, OutOfMemory, Padded,
    Pinned, Platform, Processor, ProcessorLocal, ReceiveHooks, Receiver, VPortId, VlanTag,
};

/// What a processor keeps between and during its batches.
struct BatchState<P: Platform> {
    free: Buffers<P>,
    /// With room for a batch.
    copied: Vec<Copied<P>, P::Allocator>,
    steered: ByProcessor<P::Buffer, P::Allocator>,
}

/// One for each processor.
pub struct BatchStates<P: Platform>(Vec<Padded<ProcessorLocal<BatchState<P>>>, P::Allocator>);

impl<P: Platform> BatchStates<P> {
    pub fn new(processors: u16) -> Result<Self, OutOfMemory> {
        let state = |owner| {
            let mut copied = Vec::new_in(P::Allocator::default());
            copied.try_reserve_exact(BATCH).map_err(|_| OutOfMemory)?;
            let state = BatchState { free: Chain::default(), copied, steered: ByProcessor::new()? };
            Ok(Padded::new(ProcessorLocal::new(owner, state)))
        };
        Processor::try_for_each(processors, state).map(Self)
    }

    /// `None` if this processor has begun one already.
    ///
    /// The caller must hold the lock whose next exclusive holder relies on the queues' being delivered or idle.
    pub fn begin<'a, H: ReceiveHooks<P>>(
        &'a self,
        pinned: &'a P::Pinned,
        receiver: &'a Receiver<P>,
        hooks: &'a H,
    ) -> Option<ReceiveBatch<'a, P, H>> {
        Some(ReceiveBatch {
            state: self.0.get(pinned.processor().index())?.borrow(pinned)?,
            intake: Intake { receiver, hooks, pinned, traffic: BatchTraffic::default() },
            too_long: if receiver.classifier.is_receiving() {
                usize::from(receiver.max_frame).wrapping_add(1)
            } else {
                0
            },
        })
    }
}

/// Takes frames in. They are handed over every [`BATCH`] frames and when it is dropped.
pub struct ReceiveBatch<'a, P: Platform, H: ReceiveHooks<P>> {
    state: RefMut<'a, BatchState<P>>,
    intake: Intake<'a, P, H>,
    /// The first length that is refused, not counting tags. It is 0 while the adapter does not receive.
    too_long: usize,
}

impl<P: Platform, H: ReceiveHooks<P>> ReceiveBatch<'_, P, H> {
    /// Queues the frame or counts why not. `copy` fills a slice of the frame's length.
    #[inline(always)]
    pub fn copy_in(&mut self, header: &FrameHeader, copy: impl FnOnce(&mut [u8])) {
        if let Some(target) = self.admit(header)
            && let Some(copied) = self.copy_to(target, header, copy)
            && self.state.copied.push_within_capacity(copied).is_ok()
            && self.state.copied.len() == BATCH
        {
            self.hand_over();
        }
    }

    /// As [`Self::copy_in`], for a frame that a device has written to one of a ring's buffers.
    ///
    /// The buffer itself goes on, and one of the `spares` is returned to take its place in the ring. Only with no
    /// spare, or for a VPort with buffers of its own, is the frame copied and the same buffer returned.
    pub fn take_from_ring(
        &mut self,
        mut filled: P::Buffer,
        spares: &mut Buffers<P>,
        length: usize,
        stripped_tag: Option<VlanTag>,
        findings: Findings,
    ) -> P::Buffer {
        let bytes = filled.bytes();
        let Some((frame, start)) = bytes.get(..length).and_then(|frame| Some((frame, frame.first_chunk()?))) else {
            self.intake.count_drop(DropReason::TooLong, None);
            return filled;
        };
        let header = FrameHeader::read(start, length, stripped_tag);
        let Some(target) = self.admit(&header) else { return filled };
        let (copied, for_ring) = match (!target.uses_reserved_buffers()).then(|| spares.pop()).flatten() {
            Some(spare) => (self.store(filled, target.vport(), &header, |_| ()), spare),
            None => {
                let copy = |to: &mut [u8]| to.iter_mut().zip(frame).for_each(|(to, from)| *to = *from);
                (self.copy_to(target, &header, copy), filled)
            }
        };
        if let Some(copied) = copied {
            let offloads = self.intake.receiver.offloads();
            self.intake.steer(copied, findings, offloads, &mut self.state.steered);
        }
        for_ring
    }

    #[inline(always)]
    fn admit(&self, header: &FrameHeader) -> Option<FilterMatch> {
        let reason = if header.untagged_length >= self.too_long {
            if self.too_long == 0 { DropReason::NotRunning } else { DropReason::TooLong }
        } else if let Some(target) = self.intake.receiver.classifier.filter(header) {
            return Some(target);
        } else {
            DropReason::Filtered
        };
        self.intake.count_drop(reason, None);
        None
    }

    #[inline(always)]
    fn copy_to(
        &mut self,
        target: FilterMatch,
        header: &FrameHeader,
        copy: impl FnOnce(&mut [u8]),
    ) -> Option<Copied<P>> {
        let Some(buffer) = self.take_buffer(target) else {
            self.intake.count_drop(DropReason::NoBuffer, Some(target.vport()));
            return None;
        };
        self.store(buffer, target.vport(), header, copy)
    }

    #[inline(always)]
    fn store(
        &self,
        mut buffer: P::Buffer,
        vport: VPortId,
        header: &FrameHeader,
        copy: impl FnOnce(&mut [u8]),
    ) -> Option<Copied<P>> {
        let (bytes, &FrameHeader { length, tag, tag_is_in_bytes, .. }) = (buffer.bytes(), header);
        let place = match bytes.get_mut(..length).map(copy) {
            Some(()) if tag_is_in_bytes || length < MIN_FRAME => strip_and_pad(bytes, length, tag_is_in_bytes),
            Some(()) => Some((0, length as u16)),
            None => None,
        };
        let Some((offset, length)) = place else {
            self.intake.reject(buffer, vport, DropReason::TooLong);
            return None;
        };
        Some(Copied { buffer, vport, tag, was_tagged: header.is_tagged, offset, length })
    }

    #[inline(always)]
    fn take_buffer(&mut self, target: FilterMatch) -> Option<P::Buffer> {
        if target.uses_reserved_buffers() || self.state.free.is_empty() {
            return self.take_shared_buffer(target);
        }
        self.state.free.pop()
    }

    /// From a list that other processors add to.
    #[inline(never)]
    fn take_shared_buffer(&mut self, target: FilterMatch) -> Option<P::Buffer> {
        let Intake { receiver, hooks, pinned, .. } = self.intake;
        if target.uses_reserved_buffers() {
            return receiver.buffers.take_one(pinned, Origin::reserved_for(target.vport()));
        }
        self.state.free = receiver.buffers.refill(pinned, hooks)?;
        self.state.free.pop()
    }

    #[inline(never)]
    fn hand_over(&mut self) {
        let (BatchState { copied, steered, .. }, intake) = (&mut *self.state, &mut self.intake);
        let offloads = intake.receiver.offloads();
        for frame in copied.drain(..) {
            intake.steer(frame, Findings::default(), offloads, steered);
        }
        steered.drain(|to, frames| intake.post(to, frames));
        intake.receiver.counters.count_received(intake.pinned.processor(), core::mem::take(&mut intake.traffic));
    }
}

impl<P: Platform, H: ReceiveHooks<P>> Drop for ReceiveBatch<'_, P, H> {
    fn drop(&mut self) {
        self.hand_over();
    }
}

/// For a frame at the start of `buffer`. Returns where it starts afterwards, and its length.
#[inline(never)]
fn strip_and_pad(buffer: &mut [u8], length: usize, is_tagged: bool) -> Option<(u8, u16)> {
    const ADDRESSES: usize = 12;
    let offset = if is_tagged { VlanTag::BYTES } else { 0 };
    let padded = buffer.get_mut(..length.max(offset.wrapping_add(MIN_FRAME)))?;
    padded.get_mut(length..)?.iter_mut().for_each(|byte| *byte = 0);
    let addresses = *padded.first_chunk::<ADDRESSES>()?;
    *padded.get_mut(offset..)?.first_chunk_mut()? = addresses;
    Some((offset as u8, padded.len().wrapping_sub(offset) as u16))
}
