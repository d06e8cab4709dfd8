//! The frames of one transmit ring, from being taken until their NBL completes. They keep their order throughout.
//!
//! The chip reads a frame where it lies. Only a short one is copied, and one that cannot be mapped in few enough
//! pieces. Headers that the chip changes are sent from the copy that was checked, since a guest may alter its own.

use core::ops::Range;

use kernel::dma::{Dma, DmaBlock};
use kernel::dpc::Dpcs;
use kernel::irql::{Dispatch, Passive};
use kernel::nbl::{Nbl, NblChain};
use kernel::pool::{Arc, PoolVec};
use kernel::scatter_gather::{Mapping, Mappings};
use miniport::{CheckedFrame, Completions};
use ndis_abi::*;
use steering::limits::{LARGE_SEND_BYTES, MIN_FRAME, OFFLOAD_HEADERS};
use steering::{OffloadPlan, OutOfMemory, Processor, RingId, try_filled};

use crate::descriptors::Instructions;
use crate::offload::{self, Part};
use crate::registers::Registers;
use crate::transmit_ring::{FrameEnd, Refusal, TransmitRing};
use crate::vectors;

pub(crate) const LONGEST_SEND: usize = LARGE_SEND_BYTES + OFFLOAD_HEADERS;
/// Each frame has this much room of its own, for its headers or for all of it.
const SHORT_FRAME: usize = OFFLOAD_HEADERS;

#[derive(Default)]
struct Frame {
    /// How much of its start is in its own room.
    copied: usize,
    /// The sender's bytes that follow.
    rest: Range<usize>,
    instructions: Instructions,
    /// Checksums that the chip cannot fill.
    software_plan: Option<OffloadPlan>,
    /// `None` until it is in the ring, and for good if it is dropped.
    end: Option<FrameEnd>,
    has_long_room: bool,
    /// The last frame of an NBL holds it, with its status so far and the processor that completes it.
    nbl: Option<(Nbl, NdisResult, Processor)>,
}

/// Frames are numbered for ever. Those from `oldest` are in the ring or dropped, and those from `waiting` are not yet.
pub(crate) struct SendQueue {
    pub(crate) ring: TransmitRing,
    /// Invariant: its length is a power of two.
    frames: PoolVec<Frame>,
    mappings: Mappings,
    short_rooms: DmaBlock,
    /// For one whole frame at a time.
    long_room: DmaBlock,
    is_long_room_taken: bool,
    oldest: usize,
    waiting: usize,
    end: usize,
    /// A frame of the oldest NBL has been dropped.
    has_dropped: bool,
    pub(crate) errors: u64,
    /// For telling a ring that has stopped.
    pub(crate) idle_ticks: u32,
}

impl SendQueue {
    pub(crate) fn new(
        passive: &Passive,
        dma: &Arc<Dma>,
        dpcs: &Arc<Dpcs>,
        id: RingId,
        frames: usize,
    ) -> Result<Self, OutOfMemory> {
        let count = frames.checked_next_power_of_two().ok_or(OutOfMemory)?;
        Ok(Self {
            ring: TransmitRing::new(passive, dma, id)?,
            frames: try_filled(count, || Ok(Frame::default()))?,
            mappings: Mappings::new(dma, count, dpcs, vectors::serving(id))?,
            short_rooms: DmaBlock::allocate(passive, dma, count.wrapping_mul(SHORT_FRAME))?,
            long_room: DmaBlock::allocate(passive, dma, LONGEST_SEND)?,
            is_long_room_taken: false,
            oldest: 0,
            waiting: 0,
            end: 0,
            has_dropped: false,
            errors: 0,
            idle_ticks: 0,
        })
    }

    pub(crate) fn capacity(&self) -> usize {
        self.frames.len()
    }

    /// An NBL of one frame may be a large send, and so may need two places.
    pub(crate) fn has_room_for(&self, frames: usize) -> bool {
        self.end.wrapping_sub(self.oldest).saturating_add(frames.max(2)) <= self.capacity()
    }

    pub(crate) fn is_chip_sending(&self) -> bool {
        self.oldest != self.waiting
    }

    fn slot(&self, number: usize) -> usize {
        number & self.frames.len().wrapping_sub(1)
    }

    /// Takes one NBL's frames, which `walk` gives it and which must fit. The NBL is returned if none was taken.
    pub(crate) fn take(
        &mut self,
        dispatch: &Dispatch,
        nbl: Nbl,
        completer: Processor,
        walk: impl FnOnce(&Nbl, &mut dyn FnMut(&CheckedFrame<'_>)) -> NdisResult,
    ) -> Option<(Nbl, NdisResult)> {
        let before = self.end;
        let result = walk(&nbl, &mut |frame| self.add(dispatch, frame));
        let last = self.slot(self.end.wrapping_sub(1));
        let Some(last) = self.frames.get_mut(last).filter(|_| self.end != before) else { return Some((nbl, result)) };
        last.nbl = Some((nbl, result, completer));
        None
    }

    fn add(&mut self, dispatch: &Dispatch, frame: &CheckedFrame<'_>) {
        match frame.offload() {
            None => _ = self.add_plain(dispatch, frame),
            Some((plan, headers)) => self.add_offloaded(dispatch, frame, plan, headers),
        }
    }

    fn next_short_room(&mut self) -> Option<&mut [u8]> {
        self.short_rooms.bytes(self.slot(self.end).wrapping_mul(SHORT_FRAME), SHORT_FRAME)
    }

    fn add_plain(&mut self, dispatch: &Dispatch, frame: &CheckedFrame<'_>) -> Option<()> {
        let length = frame.header.length;
        let (copied, rest) = if length <= SHORT_FRAME { (length.max(MIN_FRAME), 0..0) } else { (0, 0..length) };
        if copied != 0 {
            let room = self.next_short_room()?;
            room.get_mut(..MIN_FRAME)?.fill(0);
            frame.source.copy_to(room);
        }
        let instructions = offload::instructions(length.max(MIN_FRAME), frame.header.inserted_tag(), None);
        self.push(dispatch, frame, Frame { copied, rest, instructions, ..Frame::default() })
    }

    #[inline(never)]
    fn add_offloaded(&mut self, dispatch: &Dispatch, frame: &CheckedFrame<'_>, plan: &OffloadPlan, headers: &[u8]) {
        for part in offload::parts(plan, headers) {
            if let Some(queued) = self.prepare_part(frame, plan, headers, &part) {
                self.push(dispatch, frame, queued);
            }
        }
    }

    fn prepare_part(
        &mut self,
        frame: &CheckedFrame<'_>,
        plan: &OffloadPlan,
        headers: &[u8],
        part: &Part,
    ) -> Option<Frame> {
        let unpadded = headers.len().wrapping_add(part.bytes.len());
        let (room, is_short) = (self.next_short_room()?, unpadded <= SHORT_FRAME);
        if is_short {
            room.get_mut(..MIN_FRAME)?.fill(0);
            frame.source.copy_part_to(part.bytes.start, room.get_mut(headers.len()..)?.get_mut(..part.bytes.len())?);
        }
        room.iter_mut().zip(headers).for_each(|(to, from)| *to = *from);
        let chip_plan = offload::is_for_the_chip(plan, headers).then_some(plan);
        let mut software_plan = chip_plan.is_none().then_some(*plan);
        chip_plan.and_then(|plan| offload::prepare_headers(plan, part, room));
        software_plan.take_if(|_| is_short).inspect(|plan| plan.fill_checksums(room));

        // Padding would be taken for a large send's payload. The chip pads its segments itself.
        let length = if chip_plan.is_some() { unpadded } else { unpadded.max(MIN_FRAME) };
        Some(Frame {
            copied: if is_short { length } else { headers.len() },
            rest: if is_short { 0..0 } else { part.bytes.clone() },
            instructions: offload::instructions(length, frame.header.inserted_tag(), chip_plan),
            software_plan,
            ..Frame::default()
        })
    }

    #[allow(unsafe_code, reason = "a frame is used after the call that gave it")]
    #[inline(always)]
    fn push(&mut self, dispatch: &Dispatch, frame: &CheckedFrame<'_>, queued: Frame) -> Option<()> {
        let (slot, is_mapped) = (self.slot(self.end), !queued.rest.is_empty() && queued.software_plan.is_none());
        *self.frames.get_mut(slot)? = queued;
        // SAFETY: `take` leaves the NBL with this frame or a later one, and `retire` ends the mappings in order.
        unsafe { self.mappings.begin(dispatch, slot, frame.source, is_mapped) };
        self.end = self.end.wrapping_add(1);
        Some(())
    }

    /// Gives the chip the waiting frames, as far as they are mapped and there is room.
    pub(crate) fn send(&mut self, registers: &Registers) {
        while self.waiting != self.end && self.put_in_ring(self.slot(self.waiting)).is_some() {
            self.waiting = self.waiting.wrapping_add(1);
        }
        self.ring.tell_chip(registers);
    }

    /// `None` if it has to wait.
    fn put_in_ring(&mut self, slot: usize) -> Option<()> {
        let frame = self.frames.get_mut(slot)?;
        let start = [(self.short_rooms.address().plus(slot.wrapping_mul(SHORT_FRAME)), frame.copied)].into_iter();
        let added = match self.mappings.get(slot) {
            _ if frame.rest.is_empty() => self.ring.add(frame.instructions, start),
            Mapping::Ready(pieces) => self.ring.add(frame.instructions, start.chain(pieces.within(&frame.rest))),
            Mapping::Refused => Err(Refusal::TooScattered),
            Mapping::Awaited => return None,
        };
        match added {
            Ok(end) => frame.end = Some(end),
            Err(Refusal::TooScattered) if !self.is_long_room_taken => self.copy_whole(slot)?,
            Err(_) => return None,
        }
        Some(())
    }

    #[cold]
    fn copy_whole(&mut self, slot: usize) -> Option<()> {
        let frame = self.frames.get_mut(slot)?;
        let (address, length) = (self.long_room.address(), frame.copied.wrapping_add(frame.rest.len()));
        let headers = self.short_rooms.bytes(slot.wrapping_mul(SHORT_FRAME), frame.copied)?;
        // Without an end, it counts as dropped.
        let (Some(source), Some(room)) = (self.mappings.frame(slot), self.long_room.bytes(0, length)) else {
            return Some(());
        };
        source.copy_part_to(frame.rest.start, room.get_mut(frame.copied..)?);
        room.iter_mut().zip(headers).for_each(|(to, from)| *to = *from);
        frame.software_plan.inspect(|plan| plan.fill_checksums(room));
        frame.end = Some(self.ring.add(frame.instructions, [(address, length)].into_iter()).ok()?);
        (frame.has_long_room, self.is_long_room_taken) = (true, true);
        Some(())
    }

    /// Gives up every frame. The chip must have lost bus mastering.
    pub(crate) fn drop_all(&mut self) {
        self.frames.iter_mut().for_each(|frame| frame.end = None);
        self.waiting = self.end;
    }

    /// Frees the frames that are sent or dropped, and has their NBLs completed.
    pub(crate) fn retire(&mut self, dispatch: &Dispatch, completions: &Completions) {
        let mut run: Option<(Processor, NblChain)> = None;
        while self.is_chip_sending() {
            let slot = self.slot(self.oldest);
            let Some(frame) = self.frames.get_mut(slot) else { break };
            if frame.end.is_some_and(|end| !self.ring.is_sent(end)) || !self.mappings.end(dispatch, slot) {
                break;
            }
            (self.oldest, self.idle_ticks) = (self.oldest.wrapping_add(1), 0);
            self.is_long_room_taken &= !frame.has_long_room;
            self.has_dropped |= frame.end.is_none();
            self.errors = self.errors.wrapping_add(frame.end.is_none().into());
            let Some((mut nbl, result, processor)) = frame.nbl.take() else { continue };
            let status = if core::mem::take(&mut self.has_dropped) { NDIS_STATUS_FAILURE } else { NDIS_STATUS_SUCCESS };
            nbl.set_status(result.err().unwrap_or(status));
            if let Some((earlier, nbls)) = run.take_if(|(earlier, _)| *earlier != processor) {
                completions.post(dispatch, earlier, nbls);
            }
            run.get_or_insert_with(|| (processor, NblChain::default())).1.append(nbl);
        }
        if let Some((processor, nbls)) = run {
            completions.post(dispatch, processor, nbls);
        }
    }
}
