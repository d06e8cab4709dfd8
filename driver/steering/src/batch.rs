//! The way in: filter, copy, hash, table, queue, and the hand-over to the queue's processor.
//!
//! A batch is first copied and then steered. Two short loops let the processor work on several frames at once, and
//! spare it reading bytes that it is still storing.

use core::cell::RefMut;

use allocator_api2::vec::Vec;

use crate::chain::Origin;
use crate::filter_table::FilterMatch;
use crate::limits::{BATCH, GUARANTEED_DEPTH, MIN_FRAME, QUEUE_DEPTH};
use crate::queues::{QUEUES, queue_index};
use crate::{
    AddressKind, BatchTraffic, Buffer, ByKey, Chain, Checksums, Descriptor, DescriptorBox, DropReason, Findings,
    FrameHeader, OutOfMemory, Padded, Pinned, Platform, Processor, ProcessorLocal, ReceiveHooks, Receiver, VPortId,
    VlanTag,
};

/// What a processor keeps between and during its batches.
struct BatchState<P: Platform> {
    free: Chain<P>,
    by_queue: ByKey<QueueBatch<P>, P::Allocator>,
    chains_by_processor: ByKey<Chain<P>, P::Allocator>,
}

/// One queue's frames of a batch. The queue's shared counters are read once, for the first of them.
struct QueueBatch<P: Platform> {
    frames: Chain<P>,
    processor: Processor,
    next_sequence: u64,
    /// Of the first frame that the queue has no room for.
    end_sequence: u64,
}

impl<P: Platform> Default for QueueBatch<P> {
    fn default() -> Self {
        Self { frames: Chain::default(), processor: Processor(0), next_sequence: 0, end_sequence: 0 }
    }
}

/// One for each processor.
pub struct BatchStates<P: Platform>(Vec<Padded<ProcessorLocal<BatchState<P>>>, P::Allocator>);

impl<P: Platform> BatchStates<P> {
    pub fn new(processors: u16) -> Result<Self, OutOfMemory> {
        let state = |owner| {
            let (by_queue, chains_by_processor) = (ByKey::new(QUEUES)?, ByKey::new(processors.into())?);
            Ok(Padded::new(ProcessorLocal::new(
                owner,
                BatchState { free: Chain::default(), by_queue, chains_by_processor },
            )))
        };
        Processor::try_for_each(processors, state).map(Self)
    }

    /// `None` if this processor has begun one already.
    ///
    /// The caller must hold the lock whose next exclusive holder relies on [`Receiver::is_delivered`] or
    /// [`Receiver::is_idle`].
    pub fn begin<'a, H: ReceiveHooks<P>>(
        &'a self,
        pinned: &'a P::Pinned,
        receiver: &'a Receiver<P>,
        hooks: &'a H,
    ) -> Option<ReceiveBatch<'a, P, H>> {
        Some(ReceiveBatch {
            receiver,
            hooks,
            pinned,
            state: self.0.get(pinned.processor().index())?.borrow(pinned)?,
            is_receiving: receiver.classifier.is_receiving(),
            depth_limit: if receiver.buffers.is_over_budget() { GUARANTEED_DEPTH } else { QUEUE_DEPTH },
            copied: Chain::default(),
        })
    }
}

/// Takes frames in. They are handed over every [`BATCH`] frames and when it is dropped.
pub struct ReceiveBatch<'a, P: Platform, H: ReceiveHooks<P>> {
    receiver: &'a Receiver<P>,
    hooks: &'a H,
    pinned: &'a P::Pinned,
    state: RefMut<'a, BatchState<P>>,
    is_receiving: bool,
    depth_limit: u64,
    /// In their buffers, and not yet steered.
    copied: Chain<P>,
}

impl<P: Platform, H: ReceiveHooks<P>> ReceiveBatch<'_, P, H> {
    /// Queues the frame or counts why not. `copy` fills a slice of the frame's length.
    pub fn copy_in(&mut self, header: &FrameHeader, copy: impl FnOnce(&mut [u8])) {
        if let Some(target) = self.admit(header) {
            self.copy_to(target, header, Findings::default(), copy);
        }
    }

    /// As [`Self::copy_in`], for a frame that a device has written to one of a ring's buffers.
    ///
    /// The buffer itself goes on, and one of the `spares` is returned to take its place in the ring. Only with no
    /// spare, or for a VPort with buffers of its own, is the frame copied and the same buffer returned.
    pub fn take_from_ring(
        &mut self,
        mut filled: DescriptorBox<P>,
        spares: &mut Chain<P>,
        length: usize,
        stripped_tag: Option<VlanTag>,
        findings: Findings,
    ) -> DescriptorBox<P> {
        let bytes = filled.buffer.bytes();
        let Some((frame, start)) = bytes.get(..length).and_then(|frame| Some((frame, frame.first_chunk()?))) else {
            self.count_drop(DropReason::TooLong, None);
            return filled;
        };
        let header = FrameHeader::read(start, length, stripped_tag);
        let Some(target) = self.admit(&header) else { return filled };
        let Some(spare) = (!target.uses_reserved_buffers).then(|| spares.pop()).flatten() else {
            self.copy_to(target, &header, findings, |to| to.iter_mut().zip(frame).for_each(|(to, from)| *to = *from));
            return filled;
        };
        self.take_in(filled, target.vport, &header, findings, |_| ());
        spare
    }

    #[inline(always)]
    fn admit(&self, header: &FrameHeader) -> Option<FilterMatch> {
        let reason = if !self.is_receiving {
            DropReason::NotRunning
        } else if header.untagged_length > usize::from(self.receiver.max_frame) {
            DropReason::TooLong
        } else if let Some(target) = self.receiver.classifier.filter(header) {
            return Some(target);
        } else {
            DropReason::Filtered
        };
        self.count_drop(reason, None);
        None
    }

    fn copy_to(&mut self, target: FilterMatch, header: &FrameHeader, findings: Findings, copy: impl FnOnce(&mut [u8])) {
        match self.take_buffer(target) {
            Some(descriptor) => self.take_in(descriptor, target.vport, header, findings, copy),
            None => self.count_drop(DropReason::NoBuffer, Some(target.vport)),
        }
    }

    fn take_in(
        &mut self,
        mut descriptor: DescriptorBox<P>,
        vport: VPortId,
        header: &FrameHeader,
        findings: Findings,
        copy: impl FnOnce(&mut [u8]),
    ) {
        let Some((offset, length)) = store(descriptor.buffer.bytes(), header, copy) else {
            return self.reject(descriptor, vport, DropReason::TooLong);
        };
        // Member by member: built whole and then moved, it would stall on its own small stores.
        let received = &mut descriptor.received;
        (received.vport, received.tag, received.offset, received.length) = (vport, header.tag, offset, length);
        (received.hash, received.is_checksum_right) = (findings.hash, findings.is_checksum_right);
        self.copied.append(descriptor);
        if self.copied.len() == BATCH {
            self.steer_batch();
        }
    }

    #[inline(never)]
    fn steer_batch(&mut self) {
        let (mut copied, mut traffic) = (core::mem::take(&mut self.copied), BatchTraffic::default());
        let offloads = self.receiver.offloads();
        while let Some(mut descriptor) = copied.pop() {
            let Descriptor { received, buffer, .. } = &mut *descriptor;
            // The copy is what gets parsed: the sender's bytes may be a guest's, and may change under us.
            let (vport, length) = (received.vport, usize::from(received.length));
            let frame =
                buffer.bytes().get(received.offset.into()..).and_then(|bytes| bytes.get(..length)).unwrap_or_default();
            let (classifier, of_device) = (&self.receiver.classifier, Some(received.hash));
            let of_device = of_device.filter(|hash| !hash.hash_type.is_empty());
            let (hash, route) = match of_device.and_then(|hash| classifier.steer_by(hash, vport, frame)) {
                Some(steered) => steered,
                None => classifier.steer(vport, frame, received.tag.is_some()),
            };
            (received.hash, received.queue) = (hash, route.queue());
            received.checksums = Checksums::helped(frame, offloads, received.is_checksum_right);
            let kind = AddressKind::of_frame(frame);
            match self.batch_for(queue_index(vport, route.queue()), route.processor()) {
                Some(batch) if batch.next_sequence != batch.end_sequence => {
                    received.sequence = batch.next_sequence;
                    batch.next_sequence = batch.next_sequence.wrapping_add(1);
                    batch.frames.append(descriptor);
                    traffic.count(kind, length);
                }
                Some(_) => self.reject(descriptor, vport, DropReason::QueueFull),
                None => {
                    self.hand_over();
                    copied.prepend(descriptor);
                }
            }
        }
        self.receiver.counters.count_received(self.pinned.processor(), traffic);
        self.hand_over();
    }

    /// `None` if a change has given the queue another processor since the last hand-over.
    fn batch_for(&mut self, queue: usize, processor: Processor) -> Option<&mut QueueBatch<P>> {
        let batch = self.state.by_queue.group(queue)?;
        if batch.frames.is_empty() {
            let totals = self.receiver.queues.get(queue).map(|queue| queue.totals()).unwrap_or_default();
            (batch.processor, batch.next_sequence) = (processor, totals.accepted);
            batch.end_sequence = totals.accepted.wrapping_add(self.depth_limit.saturating_sub(totals.outstanding));
        }
        (batch.processor == processor).then_some(batch)
    }

    fn take_buffer(&mut self, target: FilterMatch) -> Option<DescriptorBox<P>> {
        if target.uses_reserved_buffers || self.state.free.is_empty() {
            return self.take_shared_buffer(target);
        }
        let descriptor = self.state.free.pop();
        self.state.free.prefetch_first();
        descriptor
    }

    /// From a list that other processors add to.
    #[inline(never)]
    fn take_shared_buffer(&mut self, target: FilterMatch) -> Option<DescriptorBox<P>> {
        if target.uses_reserved_buffers {
            return self.receiver.buffers.take_reserved(self.pinned, target.vport);
        }
        self.state.free = self.receiver.buffers.refill(self.pinned, self.hooks)?;
        self.state.free.pop()
    }

    #[cold]
    fn reject(&mut self, descriptor: DescriptorBox<P>, vport: VPortId, reason: DropReason) {
        match descriptor.origin {
            Origin::Pool(_) => self.state.free.prepend(descriptor),
            origin => self.receiver.buffers.put_back(self.pinned, origin, descriptor.into()),
        }
        self.count_drop(reason, Some(vport));
    }

    #[cold]
    fn count_drop(&self, reason: DropReason, vport: Option<VPortId>) {
        self.receiver.counters.count_drop(self.pinned.processor(), reason, vport);
    }

    fn hand_over(&mut self) {
        let BatchState { by_queue, chains_by_processor, .. } = &mut *self.state;
        // Queues are charged first, so that no frame can come back before it is counted.
        by_queue.drain(|index, batch| {
            if let (Some(queue), Some(chain)) =
                (self.receiver.queues.get(index), chains_by_processor.group(batch.processor.index()))
            {
                queue.accept(batch.frames.len() as u64);
                chain.append(core::mem::take(&mut batch.frames));
            }
        });
        chains_by_processor.drain(|index, chain| {
            let processor = Processor(index as u16);
            if !chain.is_empty() {
                self.receiver.mailboxes.post(self.pinned, processor, core::mem::take(chain));
                self.hooks.wake(processor);
            }
        });
    }
}

impl<P: Platform, H: ReceiveHooks<P>> Drop for ReceiveBatch<'_, P, H> {
    fn drop(&mut self) {
        if !self.copied.is_empty() {
            self.steer_batch();
        }
    }
}

/// Copies a frame in, strips its outer tag and pads it. Returns where it starts, and its length.
fn store(buffer: &mut [u8], header: &FrameHeader, copy: impl FnOnce(&mut [u8])) -> Option<(u16, u16)> {
    const ADDRESSES: usize = 12;
    let offset = if header.tag_is_in_bytes { VlanTag::BYTES } else { 0 };
    let padded = buffer.get_mut(..header.length.max(offset.wrapping_add(MIN_FRAME)))?;
    let (bytes, padding) = padded.split_at_mut_checked(header.length)?;
    copy(bytes);
    if !padding.is_empty() {
        padding.fill(0);
    }
    if header.tag_is_in_bytes {
        let addresses = *padded.first_chunk::<ADDRESSES>()?;
        *padded.get_mut(offset..)?.first_chunk_mut()? = addresses;
    }
    Some((offset as u16, padded.len().wrapping_sub(offset) as u16))
}
