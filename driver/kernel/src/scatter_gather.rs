//! Mapping sent frames for a device. NDIS may give a frame's list after the request for it has returned (PCI-6).

use core::cell::UnsafeCell;
use core::ops::Range;
use core::ptr::{dangling_mut, from_ref, null_mut};
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU16, AtomicUsize};

use ndis_abi::*;
use steering::{OutOfMemory, Pinned, Processor, try_filled};

use crate::dma::{BusAddress, Dma};
use crate::dpc::{Dpcs, Reasons};
use crate::imports::{NdisMAllocateNetBufferSGList, NdisMFreeNetBufferSGList};
use crate::irql::{Dispatch, Passive};
use crate::pool::{Arc, PoolVec};
use crate::send_frame::SendFrame;

/// In place of a list, once the request has returned without one.
const AWAITED: *mut SCATTER_GATHER_LIST = dangling_mut();

/// What a late list needs to get its frame going.
struct Waker {
    dpcs: Arc<Dpcs>,
    reasons: Reasons,
    processor: AtomicU16,
    callbacks_due: AtomicUsize,
}

struct MappingSlot {
    /// Null while the slot is free.
    frame: AtomicPtr<NET_BUFFER>,
    list: AtomicPtr<SCATTER_GATHER_LIST>,
    waker: Arc<Waker>,
}

pub enum Mapping<'a> {
    Awaited,
    /// The device cannot reach the frame, which must be copied.
    Refused,
    Ready(Pieces<'a>),
}

/// Where a frame lies for the device.
#[derive(Clone)]
pub struct Pieces<'a> {
    elements: core::slice::Iter<'a, SCATTER_GATHER_ELEMENT>,
    skipped: usize,
    left: usize,
}

impl Pieces<'_> {
    /// Only these bytes of the frame.
    pub fn within(self, bytes: &Range<usize>) -> Self {
        let left = self.left.min(bytes.end).saturating_sub(bytes.start);
        Self { skipped: self.skipped.saturating_add(bytes.start), left, ..self }
    }
}

impl Iterator for Pieces<'_> {
    type Item = (BusAddress, usize);

    fn next(&mut self) -> Option<Self::Item> {
        while self.left != 0 {
            let element = self.elements.next()?;
            let skipped = self.skipped.min(element.Length as usize);
            let length = (element.Length as usize).wrapping_sub(skipped).min(self.left);
            (self.skipped, self.left) = (self.skipped.wrapping_sub(skipped), self.left.wrapping_sub(length));
            if length != 0 {
                return Some((BusAddress(element.Address).plus(skipped), length));
            }
        }
        None
    }
}

/// Numbered slots, each for one frame at a time. Invariant: dropped at PASSIVE_LEVEL, with every slot free.
pub struct Mappings {
    slots: PoolVec<MappingSlot>,
    /// For NDIS to build each slot's list in.
    lists: PoolVec<UnsafeCell<u64>>,
    words_per_list: usize,
    waker: Arc<Waker>,
    dma: Arc<Dma>,
}

// SAFETY: nothing in it is tied to a processor.
unsafe impl Send for Mappings {}

impl Mappings {
    /// A late list queues a DPC with `reasons`.
    pub fn new(dma: &Arc<Dma>, count: usize, dpcs: &Arc<Dpcs>, reasons: Reasons) -> Result<Self, OutOfMemory> {
        let (processor, callbacks_due) = Default::default();
        let waker = Arc::new(Waker { dpcs: dpcs.clone(), reasons, processor, callbacks_due })?;
        let free = || Ok(MappingSlot { frame: AtomicPtr::default(), list: AtomicPtr::default(), waker: waker.clone() });
        let words_per_list = dma.list_bytes.div_ceil(16) << 1;
        let lists = try_filled(words_per_list.saturating_mul(count), || Ok(UnsafeCell::new(0)))?;
        Ok(Self { slots: try_filled(count, free)?, lists, words_per_list, waker, dma: dma.clone() })
    }

    /// Remembers the frame in a free slot, and asks for its list if `is_mapped`.
    ///
    /// # Safety
    /// The frame's NBL is not completed until [`Self::end`] has freed the slot.
    pub unsafe fn begin(&mut self, dispatch: &Dispatch, index: usize, frame: &SendFrame<'_>, is_mapped: bool) {
        let Some(slot) = self.slots.get(index) else { return };
        slot.frame.store(frame.net_buffer, Relaxed);
        slot.list.store(null_mut(), Relaxed);
        if !is_mapped {
            return;
        }
        self.waker.processor.store(dispatch.processor().0, Relaxed);
        self.waker.callbacks_due.fetch_add(1, Relaxed);
        let room = UnsafeCell::raw_get(self.lists.as_ptr().wrapping_add(index.wrapping_mul(self.words_per_list)));
        // SAFETY: the token proves the IRQL. The slot and its room outlive the callback, for which `drop` waits.
        let status = unsafe {
            NdisMAllocateNetBufferSGList(
                self.dma.handle,
                frame.net_buffer,
                from_ref(slot).cast_mut().cast(),
                NDIS_SG_LIST_WRITE_TO_DEVICE,
                if self.words_per_list == 0 { null_mut() } else { room.cast() },
                (self.words_per_list << 3) as u32,
            )
        };
        if status != NDIS_STATUS_SUCCESS {
            self.waker.callbacks_due.fetch_sub(1, Relaxed);
        } else if slot.list.load(Relaxed).is_null() {
            _ = slot.list.compare_exchange(null_mut(), AWAITED, AcqRel, Acquire);
        }
    }

    pub fn get(&self, index: usize) -> Mapping<'_> {
        let Some(slot) = self.slots.get(index) else { return Mapping::Refused };
        match slot.list.load(Acquire) {
            AWAITED => Mapping::Awaited,
            list if list.is_null() => Mapping::Refused,
            // SAFETY: both are valid until `end`. The elements follow the header, and start with the current MDL.
            list => unsafe {
                let elements = core::slice::from_raw_parts(list.add(1).cast(), (*list).NumberOfElements as usize);
                let frame = slot.frame.load(Relaxed);
                let (skipped, left) = ((*frame).CurrentMdlOffset as usize, (*frame).DataLength as usize);
                Mapping::Ready(Pieces { elements: elements.iter(), skipped, left })
            },
        }
    }

    pub fn frame(&self, index: usize) -> Option<SendFrame<'_>> {
        let frame = self.slots.get(index)?.frame.load(Relaxed);
        // SAFETY: it is valid until `end`.
        (!frame.is_null()).then(|| unsafe { SendFrame::of(frame) })?.ok()
    }

    /// Frees the slot, unless its list is still awaited. The device must be done with the frame.
    pub fn end(&mut self, _: &Dispatch, index: usize) -> bool {
        let Some(slot) = self.slots.get(index) else { return true };
        let list = slot.list.load(Acquire);
        if list == AWAITED {
            return false;
        }
        let frame = slot.frame.load(Relaxed);
        slot.frame.store(null_mut(), Relaxed);
        if !list.is_null() {
            slot.list.store(null_mut(), Relaxed);
            // SAFETY: the token proves the IRQL, and the list is this frame's.
            unsafe { NdisMFreeNetBufferSGList(self.dma.handle, list, frame) };
        }
        true
    }
}

impl Drop for Mappings {
    fn drop(&mut self) {
        // SAFETY: by the invariant.
        unsafe { Passive::assume() }.wait_until(|| self.waker.callbacks_due.load(Acquire) == 0);
    }
}

/// It takes no lock, since it mostly runs inside the request.
pub(crate) unsafe extern "win64" fn take_list(_: PVOID, _: PVOID, list: *mut SCATTER_GATHER_LIST, slot: PVOID) {
    // SAFETY: the context is a slot, which lives until the last line has run.
    let slot = unsafe { &*slot.cast::<MappingSlot>() };
    let waker = &*slot.waker;
    if slot.list.swap(list, AcqRel) == AWAITED {
        waker.dpcs.queue_for(Processor(waker.processor.load(Relaxed)), waker.reasons);
    }
    waker.callbacks_due.fetch_sub(1, Release);
}
