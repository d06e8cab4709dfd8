//! The second half of the way in: hash, table, and the hand-over to the table's processor.

use crate::limits::{GUARANTEED_DEPTH, MIN_FRAME, QUEUE_DEPTH};
use crate::{
    AddressKind, BatchTraffic, Buffer, Buffers, ByProcessor, Checksums, DropReason, Findings, Offloads, Pinned,
    Platform, Processor, ReceiveHooks, Received, Receiver, VPortId, VlanTag,
};

/// A frame that is in its buffer, and not yet steered.
pub(crate) struct Copied<P: Platform> {
    pub(crate) buffer: P::Buffer,
    pub(crate) vport: VPortId,
    pub(crate) tag: VlanTag,
    pub(crate) was_tagged: bool,
    pub(crate) offset: u8,
    pub(crate) length: u16,
}

/// Where a batch's frames end: in a mailbox, or in the counts of drops.
pub(crate) struct Intake<'a, P: Platform, H> {
    pub(crate) receiver: &'a Receiver<P>,
    pub(crate) hooks: &'a H,
    pub(crate) pinned: &'a P::Pinned,
    pub(crate) traffic: BatchTraffic,
}

impl<P: Platform, H: ReceiveHooks<P>> Intake<'_, P, H> {
    #[inline(always)]
    pub(crate) fn steer(
        &mut self,
        copied: Copied<P>,
        findings: Findings,
        offloads: Offloads,
        steered: &mut ByProcessor<P::Buffer, P::Allocator>,
    ) {
        let Copied { mut buffer, vport, tag, was_tagged, offset, length } = copied;
        // First, so that little has to be kept in registers across the hash.
        self.hooks.describe(&mut buffer, Received { vport, tag, offset: offset.into(), length });
        let ticket = buffer.ticket_mut();
        (ticket.vport, ticket.length) = (vport, length);
        // The copy is what gets parsed: the sender's bytes may be a guest's, and may change under us.
        let place = offset.into()..usize::from(offset).wrapping_add(length.into());
        let Some(frame) = buffer.bytes().get(place).filter(|frame| frame.len() >= MIN_FRAME) else {
            return self.reject(buffer, vport, DropReason::TooLong);
        };
        self.traffic.count(AddressKind::of_frame(frame), length.into());
        let (classifier, of_device) = (&self.receiver.classifier, Some(findings.hash));
        let of_device = of_device.filter(|hash| !hash.hash_type.is_empty());
        let (hash, route) = match of_device.and_then(|hash| classifier.steer_by(hash, vport, frame)) {
            Some(steered) => steered,
            None => classifier.steer(vport, frame, was_tagged),
        };
        let checksums = Checksums::helped(frame, offloads, findings.is_checksum_right);
        buffer.set_hash_and_checksums(hash, checksums);
        buffer.ticket_mut().processor = route.processor();
        steered.append(route.processor(), buffer.into(), |to, frames| self.post(to, frames));
    }

    #[inline(never)]
    pub(crate) fn post(&mut self, processor: Processor, frames: Buffers<P>) {
        let Receiver { queues, mailboxes, buffers, .. } = self.receiver;
        let (count, depth) = (frames.len(), if buffers.is_over_budget() { GUARANTEED_DEPTH } else { QUEUE_DEPTH });
        let refused = match queues.admission(processor, depth) {
            Some(admit) => mailboxes.post(self.pinned, processor, frames, admit),
            None => frames,
        };
        if refused.len() < count {
            self.hooks.wake(processor);
        }
        for mut buffer in refused {
            let (ticket, offset) = (*buffer.ticket(), buffer.offset());
            let kind = AddressKind::of_frame(buffer.bytes().get(offset..).unwrap_or_default());
            self.traffic.uncount(kind, ticket.length.into());
            self.reject(buffer, ticket.vport, DropReason::QueueFull);
        }
    }

    #[cold]
    pub(crate) fn reject(&self, buffer: P::Buffer, vport: VPortId, reason: DropReason) {
        self.receiver.buffers.put(self.pinned, buffer.ticket().origin, buffer.into());
        self.count_drop(reason, Some(vport));
    }

    #[cold]
    pub(crate) fn count_drop(&self, reason: DropReason, vport: Option<VPortId>) {
        self.receiver.counters.count_drop(self.pinned.processor(), reason, vport);
    }
}
