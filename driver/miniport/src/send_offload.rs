//! A send that asks for an offload: checking it, and finishing its frames in software.

use kernel::Kernel;
use kernel::nbl::Nbl;
use kernel::send_frame::SendFrame;
use ndis_abi::*;
use steering::limits::OFFLOAD_HEADERS;
use steering::{BadOffload, FrameHeader, OffloadPlan, Offloads, ReceiveBatch};

use crate::receive::ReceivePath;

/// A plan, and the copy of the headers that it was checked against. The sender's own may change.
pub(crate) struct PlannedSend {
    pub(crate) plan: OffloadPlan,
    headers: [u8; OFFLOAD_HEADERS],
}

impl PlannedSend {
    /// Checksums are filled whatever is `enabled`, since a sender may not have heard of a change yet (D-35).
    pub(crate) fn of(nbl: &Nbl, frame: &SendFrame<'_>, length: usize, enabled: Offloads) -> NdisResult<Option<Self>> {
        let Some(request) = nbl.offload_request()? else { return Ok(None) };
        let large_send = if request.is_ipv6 { Offloads::LARGE_SEND_IPV6 } else { Offloads::LARGE_SEND_IPV4 };
        if request.mss.is_some() && (!enabled.contains(large_send) || nbl.frame_count() > 1) {
            return Err(NDIS_STATUS_FAILURE);
        }
        let mut headers = [0; OFFLOAD_HEADERS];
        frame.copy_to(&mut headers);
        match OffloadPlan::new(&request, &headers, length) {
            Ok(plan) => Ok(Some(Self { plan, headers })),
            Err(BadOffload::Malformed) => Err(NDIS_STATUS_FAILURE),
            Err(BadOffload::TooLong) => Err(NDIS_STATUS_INVALID_LENGTH),
        }
    }

    #[inline(never)]
    fn write_segment(&self, index: usize, frame: &SendFrame<'_>, to: &mut [u8]) {
        self.plan.write_segment(index, &self.headers, to, |offset, payload| frame.copy_part_to(offset, payload));
    }
}

/// A sent frame that may go. A large send comes whole, and its header has the whole length.
pub struct CheckedFrame<'a> {
    pub header: &'a FrameHeader,
    pub source: &'a SendFrame<'a>,
    pub(crate) planned: Option<&'a PlannedSend>,
}

impl CheckedFrame<'_> {
    /// For a device that does the offloads itself: the plan, and the headers that it must send with it.
    pub fn offload(&self) -> Option<(&OffloadPlan, &[u8])> {
        self.planned
            .map(|planned| (&planned.plan, planned.headers.get(..planned.plan.header_length).unwrap_or_default()))
    }

    /// Has it received, with checksums and segmentation done in software.
    pub fn copy_into(&self, receiver: &mut ReceiveBatch<'_, Kernel, ReceivePath>) {
        let Some(planned) = self.planned else { return receiver.copy_in(self.header, |to| self.source.copy_to(to)) };
        for segment in 0..planned.plan.segments() {
            let header = self.header.with_length(planned.plan.segment_length(segment));
            receiver.copy_in(&header, |to| planned.write_segment(segment, self.source, to));
        }
    }
}
