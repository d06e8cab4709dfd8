//! The sends of one call, as a device takes them: routed, checked, counted and completed.

use core::cell::RefMut;

use kernel::Kernel;
use kernel::irql::Dispatch;
use kernel::nbl::{Nbl, NblChain, NblList};
use kernel::pool::Pool;
use kernel::send_frame::SendFrame;
use ndis_abi::*;
use steering::limits::MIN_FRAME;
use steering::{
    AddressKind, BatchTraffic, ByProcessor, FrameHeader, OffloadPlan, Processor, Receiver, VPortId, VlanTag,
};

use crate::completions::{Completions, SendCounters};
use crate::send_offload::{CheckedFrame, CheckedHeaders};

/// Counted to the end of an NBL, whose frames stay together. A large send counts by its segments.
pub(crate) const FRAMES_PER_CALL: usize = 256;

/// A frame has nowhere to go.
pub struct LinkDown;

/// It gives NBLs until the call's share is used up.
pub struct SendBatch<'a> {
    nbls: &'a mut NblList,
    dispatch: &'a Dispatch,
    receiver: &'a Receiver<Kernel>,
    completions: &'a Completions,
    counters: &'a SendCounters,
    by_processor: RefMut<'a, ByProcessor<Nbl, Pool>>,
    vlan: u16,
    /// Neighbouring NBLs mostly name the same VPort, hash and tag, so the table is read once for each run of them.
    run_of: Option<(usize, usize, usize, usize)>,
    tag: Option<VlanTag>,
    vport: VPortId,
    processor: Processor,
    /// The run's completed NBLs.
    run: NblChain,
    taken: usize,
    frames: usize,
    sent: BatchTraffic,
    is_device_full: bool,
    checked: CheckedHeaders,
}

impl<'a> SendBatch<'a> {
    pub(crate) fn new(
        dispatch: &'a Dispatch,
        nbls: &'a mut NblList,
        receiver: &'a Receiver<Kernel>,
        completions: &'a Completions,
    ) -> Option<Self> {
        let own = completions.own(dispatch)?;
        Some(Self {
            nbls,
            dispatch,
            receiver,
            completions,
            counters: &own.counters,
            by_processor: own.by_processor.borrow(dispatch)?,
            vlan: receiver.classifier.adapter_vlan(),
            run_of: None,
            tag: None,
            vport: VPortId::DEFAULT,
            processor: Processor(0),
            run: NblChain::default(),
            taken: 0,
            frames: 0,
            sent: BatchTraffic::default(),
            is_device_full: false,
            checked: CheckedHeaders::EMPTY,
        })
    }

    pub fn next_nbl(&mut self) -> Option<Nbl> {
        let nbl = if self.frames < FRAMES_PER_CALL && !self.is_device_full { self.nbls.next()? } else { return None };
        self.taken = self.taken.wrapping_add(1);
        if self.run_of != Some(nbl.routing_info()) {
            self.begin_run(&nbl);
        }
        Some(nbl)
    }

    fn begin_run(&mut self, nbl: &Nbl) {
        self.end_run();
        self.run_of = Some(nbl.routing_info());
        (self.vport, self.processor) = self.receiver.classifier.transmit_route(nbl.vport_number(), nbl.hash());
        let asked = nbl.tag();
        let tag = if asked.id() == 0 { VlanTag::new(asked.priority(), self.vlan) } else { asked };
        self.tag = Some(tag).filter(|tag| *tag != VlanTag(0));
    }

    /// The short way, for a device that copies: it sends and completes NBLs for as long as each has one frame, in one
    /// piece, and nothing more to be done. The first other NBL is left for [`Self::next_nbl`].
    #[inline(always)]
    pub fn send_plain(&mut self, mut send: impl FnMut(&FrameHeader, &SendFrame<'_>)) {
        let (mut nbls, longest) = (core::mem::take(self.nbls), usize::from(self.receiver.max_frame));
        while let Some(run_of) = nbls.peek(Nbl::routing_info) {
            if self.run_of != Some(run_of) {
                nbls.peek(|nbl| self.begin_run(nbl));
            }
            let (tag, mut share) = (self.tag, self.frames..FRAMES_PER_CALL);
            let sent = nbls.take_front_while(
                #[inline(always)]
                |nbl| {
                    if share.next().is_none() || !nbl.is_plain() || nbl.routing_info() != run_of {
                        return false;
                    }
                    let Some(frame) = nbl.only_frame() else { return false };
                    let header = frame.header(tag);
                    if header.untagged_length > longest {
                        return false;
                    }
                    self.sent.count(header.kind(), header.length.max(MIN_FRAME));
                    nbl.set_success();
                    send(&header, &frame);
                    true
                },
            );
            if sent.is_empty() {
                break;
            }
            (self.taken, self.frames) = (self.taken.wrapping_add(sent.len()), self.frames.wrapping_add(sent.len()));
            self.run.append(sent);
        }
        *self.nbls = nbls;
    }

    /// The VPort that the latest NBL is sent from, and the processor that is to complete it.
    pub fn route(&self) -> (VPortId, Processor) {
        (self.vport, self.processor)
    }

    /// For the latest NBL, if the device has no room for it. It and the rest wait until a DPC has served the device.
    pub fn put_back(&mut self, nbl: Nbl) {
        self.nbls.push_front(nbl);
        (self.taken, self.is_device_full) = (self.taken.wrapping_sub(1), true);
    }

    pub(crate) fn is_device_full(&self) -> bool {
        self.is_device_full
    }

    /// For the latest NBL. Stops at the first frame that cannot be sent.
    pub fn for_each_frame(
        &mut self,
        nbl: &Nbl,
        mut send: impl FnMut(&CheckedFrame<'_>) -> Result<(), LinkDown>,
    ) -> NdisResult {
        for frame in nbl.frames() {
            self.frames = self.frames.wrapping_add(1);
            let frame = frame.inspect_err(|_| self.counters.errors.add(1))?;
            let header = frame.header(self.tag);
            let mut plan = None;
            let mut longest = header;
            if !nbl.is_plain() {
                longest = header.with_length(self.plan(nbl, &frame, header.length, &mut plan)?);
            }
            if longest.untagged_length > usize::from(self.receiver.max_frame) {
                self.counters.errors.add(1);
                return Err(NDIS_STATUS_INVALID_LENGTH);
            }
            let sent =
                send(&CheckedFrame { header: &header, source: &frame, plan: plan.as_ref(), checked: &self.checked });
            sent.inspect_err(|_| self.counters.link_down.add(1)).or(Err(NDIS_STATUS_FAILURE))?;
            match &plan {
                None => self.sent.count(header.kind(), header.length.max(MIN_FRAME)),
                Some(plan) => self.count_segments(header.kind(), plan),
            }
        }
        Ok(())
    }

    /// Returns the length of the longest frame on the wire.
    ///
    /// It fills `plan` in place and takes no header, so that a plain send moves neither through memory.
    #[inline(never)]
    fn plan(
        &mut self,
        nbl: &Nbl,
        frame: &SendFrame<'_>,
        length: usize,
        plan: &mut Option<OffloadPlan>,
    ) -> NdisResult<usize> {
        *plan = self
            .checked
            .plan(nbl, frame, length, self.receiver.offloads())
            .inspect_err(|_| self.counters.errors.add(1))?;
        Ok(plan.as_ref().map_or(length, |plan| plan.segment_length(0)))
    }

    #[inline(never)]
    fn count_segments(&mut self, kind: AddressKind, plan: &OffloadPlan) {
        self.frames = self.frames.wrapping_add(plan.segments().wrapping_sub(1));
        (0..plan.segments()).for_each(|index| self.sent.count(kind, plan.segment_length(index).max(MIN_FRAME)));
    }

    /// For the latest NBL, if the device is already done with it.
    pub fn complete(&mut self, mut nbl: Nbl, result: NdisResult) {
        nbl.set_status(result.err().unwrap_or(NDIS_STATUS_SUCCESS));
        self.run.append(nbl);
    }

    fn end_run(&mut self) {
        if !self.run.is_empty() {
            let post = |processor, nbls| self.completions.post(self.dispatch, processor, nbls);
            self.by_processor.append(self.processor, core::mem::take(&mut self.run), post);
        }
    }
}

impl Drop for SendBatch<'_> {
    fn drop(&mut self) {
        self.end_run();
        self.by_processor.drain(|processor, nbls| self.completions.post(self.dispatch, processor, nbls));
        self.counters.taken.add(self.taken as u64);
        self.counters.traffic.add(core::mem::take(&mut self.sent));
    }
}
