//! Reading the frames of a sent NBL, each of which may span several MDLs (TX-2).
//!
//! The bytes may be a guest's and may change at any time, so they are copied by pointer and never borrowed.

use core::marker::PhantomData;
use core::ptr::null_mut;

use ndis_abi::*;
use steering::FrameHeader;

use crate::imports::MmMapLockedPagesSpecifyCache;
use crate::nbl::Nbl;

/// Two moves of this length, which may overlap, cover frames of up to twice as much.
const SHORT_COPY: usize = 48;

const MAPPED: u16 = MDL_MAPPED_TO_SYSTEM_VA | MDL_SOURCE_IS_NONPAGED_POOL;

/// `KernelMode` of wdm.h.
const KERNEL_MODE: u8 = 0;

/// Invariant: the MDLs from `mdl` on are mapped and hold `length` bytes, of which `first` holds the first ones.
pub struct SendFrame<'a> {
    first: *const u8,
    first_length: usize,
    mdl: *mut MDL,
    length: usize,
    pub(crate) net_buffer: *mut NET_BUFFER,
    _nbl: PhantomData<&'a Nbl>,
}

impl Nbl {
    pub fn frames(&self) -> Frames<'_> {
        // SAFETY: an `Nbl` is valid.
        Frames { next: unsafe { (*self.raw()).FirstNetBuffer }, _nbl: PhantomData }
    }

    /// Its frame, if it has only one, and that lies in one piece of mapped memory.
    #[inline(always)]
    pub fn only_frame(&self) -> Option<SendFrame<'_>> {
        // SAFETY: an `Nbl` is valid, and the checks establish the frame's invariant.
        unsafe {
            let net_buffer = (*self.raw()).FirstNetBuffer;
            let &NET_BUFFER { Next: next, CurrentMdl: mdl, CurrentMdlOffset: offset, DataLength: length, .. } =
                net_buffer.as_ref()?;
            let (offset, length, piece) = (offset as usize, length as usize, mdl.as_ref()?);
            let is_whole = length >= FrameHeader::BYTES && offset.wrapping_add(length) <= piece.ByteCount as usize;
            let first = piece.MappedSystemVa.cast::<u8>().wrapping_add(offset);
            (next.is_null() && is_whole && piece.MdlFlags & MAPPED != 0).then_some(SendFrame {
                first,
                first_length: length,
                mdl,
                length,
                net_buffer,
                _nbl: PhantomData,
            })
        }
    }

    pub fn frame_count(&self) -> usize {
        let mut frames = self.frames();
        core::iter::from_fn(|| frames.advance()).count()
    }
}

/// Invariant: `next` is null or a NET_BUFFER of the borrowed NBL.
pub struct Frames<'a> {
    next: *mut NET_BUFFER,
    _nbl: PhantomData<&'a Nbl>,
}

impl Frames<'_> {
    fn advance(&mut self) -> Option<*mut NET_BUFFER> {
        // SAFETY: by the invariant.
        let after = unsafe { self.next.as_ref() }?.Next;
        Some(core::mem::replace(&mut self.next, after))
    }
}

impl<'a> Iterator for Frames<'a> {
    type Item = NdisResult<SendFrame<'a>>;
    fn next(&mut self) -> Option<Self::Item> {
        // SAFETY: by the invariant.
        self.advance().map(|buffer| unsafe { SendFrame::of(buffer) })
    }
}

impl SendFrame<'_> {
    /// # Safety
    /// `net_buffer` is a sent NBL's, which outlives the result.
    pub(crate) unsafe fn of(net_buffer: *mut NET_BUFFER) -> NdisResult<Self> {
        // SAFETY: passed on from the caller.
        unsafe {
            let NET_BUFFER { CurrentMdl: mdl, CurrentMdlOffset: offset, DataLength: length, .. } = *net_buffer;
            let (offset, length) = (offset as usize, length as usize);
            let (start, size) = mapping(mdl)?;
            let first_length = size.checked_sub(offset).ok_or(NDIS_STATUS_FAILURE)?;
            let (mut mapped, mut last) = (first_length, mdl);
            while mapped < length {
                last = (*last).Next;
                mapped = mapped.saturating_add(mapping(last)?.1);
            }
            Ok(Self { first: start.wrapping_add(offset), first_length, mdl, length, net_buffer, _nbl: PhantomData })
        }
    }

    /// A runt reads as it will be on the wire, padded with zeros.
    #[inline(always)]
    pub fn header(&self, inserted: Option<steering::VlanTag>) -> FrameHeader {
        let start = if self.length.min(self.first_length) >= FrameHeader::BYTES {
            // SAFETY: the first piece holds that many bytes.
            unsafe { self.first.cast::<[u8; FrameHeader::BYTES]>().read() }
        } else {
            self.scattered_start()
        };
        FrameHeader::read(&start, self.length, inserted)
    }

    #[cold]
    fn scattered_start(&self) -> [u8; FrameHeader::BYTES] {
        let mut start = [0; FrameHeader::BYTES];
        self.copy_part_to(0, &mut start);
        start
    }

    /// Copies as much of the frame as fits.
    #[inline(always)]
    pub fn copy_to(&self, to: &mut [u8]) {
        let length = to.len().min(self.length);
        if length > self.first_length {
            return self.copy_part_to(0, to);
        }
        let to = to.as_mut_ptr();
        // SAFETY: both sides hold `length` bytes, and `to` is the driver's own memory.
        unsafe {
            // For a frame as short as an acknowledgement, a call would cost more than the copy.
            if let Some(rest @ ..=SHORT_COPY) = length.checked_sub(SHORT_COPY) {
                to.copy_from_nonoverlapping(self.first, SHORT_COPY);
                to.add(rest).copy_from_nonoverlapping(self.first.add(rest), SHORT_COPY);
            } else {
                to.copy_from_nonoverlapping(self.first, length);
            }
        }
    }

    /// Copies as much as fits of what follows the first `skip` bytes.
    #[inline(never)]
    pub fn copy_part_to(&self, mut skip: usize, to: &mut [u8]) {
        let (mut left, mut to) = (to.len().min(self.length.saturating_sub(skip)), to.as_mut_ptr());
        let (mut mdl, mut from, mut size) = (self.mdl, self.first, self.first_length);
        // SAFETY: by the invariant the chain holds `left` bytes behind the skipped ones, and `to` has room for them.
        unsafe {
            loop {
                let skipped = skip.min(size);
                skip = skip.wrapping_sub(skipped);
                let count = size.wrapping_sub(skipped).min(left);
                to.copy_from_nonoverlapping(from.add(skipped), count);
                (to, left) = (to.add(count), left.wrapping_sub(count));
                if left == 0 {
                    return;
                }
                mdl = (*mdl).Next;
                let Ok(next) = mapping(mdl) else { return to.write_bytes(0, left) };
                (from, size) = next;
            }
        }
    }
}

/// MmGetSystemAddressForMdlSafe, which is inline in the WDK. A chain that ends early is an error.
///
/// # Safety
/// `mdl` is null or describes locked pages.
unsafe fn mapping(mdl: *mut MDL) -> NdisResult<(*const u8, usize)> {
    if mdl.is_null() {
        return Err(NDIS_STATUS_FAILURE);
    }
    // SAFETY: passed on from the caller. A kernel-mode mapping may be made at DISPATCH_LEVEL.
    unsafe {
        let size = (*mdl).ByteCount as usize;
        let start = if (*mdl).MdlFlags & MAPPED != 0 {
            (*mdl).MappedSystemVa
        } else if size == 0 {
            core::ptr::dangling_mut()
        } else {
            MmMapLockedPagesSpecifyCache(
                mdl,
                KERNEL_MODE,
                MmCached,
                null_mut(),
                0,
                NormalPagePriority | MdlMappingNoExecute,
            )
        };
        if start.is_null() { Err(NDIS_STATUS_RESOURCES) } else { Ok((start.cast(), size)) }
    }
}
