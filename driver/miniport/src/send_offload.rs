//! A send that asks for an offload: checking it, and finishing its frames in software.

use kernel::Kernel;
use kernel::nbl::Nbl;
use kernel::send_frame::SendFrame;
use ndis_abi::*;
use steering::limits::OFFLOAD_HEADERS;
use steering::{BadOffload, FrameHeader, OffloadPlan, Offloads, ReceiveBatch};

use crate::receive::ReceivePath;

/// The copy of a frame's start that its plan was checked against. The sender's own bytes may change.
pub(crate) struct CheckedHeaders([u8; OFFLOAD_HEADERS]);

impl CheckedHeaders {
    pub(crate) const EMPTY: Self = Self([0; OFFLOAD_HEADERS]);

    /// Checksums are filled whatever is `enabled`, since a sender may not have heard of a change yet (D-35).
    pub(crate) fn plan(
        &mut self,
        nbl: &Nbl,
        frame: &SendFrame<'_>,
        length: usize,
        enabled: Offloads,
    ) -> NdisResult<Option<OffloadPlan>> {
        let Some(request) = nbl.offload_request()? else { return Ok(None) };
        let large_send = if request.is_ipv6 { Offloads::LARGE_SEND_IPV6 } else { Offloads::LARGE_SEND_IPV4 };
        if request.mss.is_some() && (!enabled.contains(large_send) || nbl.frame_count() > 1) {
            return Err(NDIS_STATUS_FAILURE);
        }
        // What lies beyond is left from an earlier frame.
        let headers = self.0.get_mut(..length.min(OFFLOAD_HEADERS)).unwrap_or_default();
        frame.copy_to(headers);
        match OffloadPlan::new(&request, headers, length) {
            Ok(plan) => Ok(Some(plan)),
            Err(BadOffload::Malformed) => Err(NDIS_STATUS_FAILURE),
            Err(BadOffload::TooLong) => Err(NDIS_STATUS_INVALID_LENGTH),
        }
    }

    #[inline(never)]
    fn write_segment(&self, plan: &OffloadPlan, index: usize, frame: &SendFrame<'_>, to: &mut [u8]) {
        plan.write_segment(index, &self.0, to, |offset, payload| frame.copy_part_to(offset, payload));
    }
}

/// A sent frame that may go. A large send comes whole, and its header has the whole length.
pub struct CheckedFrame<'a> {
    pub header: &'a FrameHeader,
    pub source: &'a SendFrame<'a>,
    pub(crate) plan: Option<&'a OffloadPlan>,
    pub(crate) checked: &'a CheckedHeaders,
}

impl CheckedFrame<'_> {
    /// For a device that does the offloads itself: the plan, and the headers that it must send with it.
    pub fn offload(&self) -> Option<(&OffloadPlan, &[u8])> {
        self.plan.map(|plan| (plan, self.checked.0.get(..plan.header_length).unwrap_or_default()))
    }

    /// Has it received, with checksums and segmentation done in software.
    pub fn copy_into(&self, receiver: &mut ReceiveBatch<'_, Kernel, ReceivePath>) {
        let Some(plan) = self.plan else { return receiver.copy_in(self.header, |to| self.source.copy_to(to)) };
        for segment in 0..plan.segments() {
            let header = self.header.with_length(plan.segment_length(segment));
            receiver.copy_in(&header, |to| self.checked.write_segment(plan, segment, self.source, to));
        }
    }
}
