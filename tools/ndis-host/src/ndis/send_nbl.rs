//! Building the NBLs that the host sends.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Acquire;

use ndis_abi::*;

use super::buffers::describe;
use crate::violation::Checked;
use crate::{ChecksumRequest, FrameHash, LargeSend, Tag, VPortId};

/// One NBL to send.
#[derive(Clone, Debug, Default)]
pub struct SendNbl {
    pub frames: Vec<Vec<u8>>,
    pub vport: VPortId,
    pub hash: Option<FrameHash>,
    /// To be inserted, unless it is all zero.
    pub tag: Tag,
    pub checksums: ChecksumRequest,
    pub large_send: Option<LargeSend>,
    pub cancel_id: usize,
    /// Cuts each frame into MDLs of this many bytes, behind an unused MDL and an offset. 0 leaves it in one.
    pub mdl_bytes: usize,
    /// The driver must map the MDLs itself.
    pub is_unmapped: bool,
}

impl From<Vec<u8>> for SendNbl {
    fn from(frame: Vec<u8>) -> Self {
        Self { frames: vec![frame], ..Self::default() }
    }
}

/// An NBL with all that it points to. It starts with the NBL, so the one address serves for both.
#[repr(C)]
pub(crate) struct BuiltNbl {
    pub(crate) nbl: NET_BUFFER_LIST,
    /// Tells a completion that the NBL is of a [`Batch`], and the batch that it is complete.
    pub(crate) is_in_flight: AtomicBool,
    pub(crate) large_send: Option<LargeSend>,
    net_buffers: Vec<NET_BUFFER>,
    mdls: Vec<MDL>,
    bytes: Vec<u8>,
    /// Each NET_BUFFER's place and extent, as sent.
    shape: Vec<(usize, usize, u32, u32)>,
}

/// Lies around each piece of a frame, so that a driver which reads too much sends something visibly wrong.
const FILLER: [u8; 3] = [0xF1; 3];

impl BuiltNbl {
    pub(crate) fn new(send: &SendNbl) -> Box<Self> {
        let is_scattered = send.mdl_bytes != 0;
        let (mut bytes, mut extents, mut first_mdls) = (Vec::new(), Vec::new(), Vec::new());
        for frame in &send.frames {
            first_mdls.push(extents.len());
            if !is_scattered {
                extents.push(bytes.len()..bytes.len() + frame.len());
                bytes.extend(frame);
                continue;
            }
            extents.push(bytes.len()..bytes.len() + FILLER.len());
            for (index, piece) in frame.chunks(send.mdl_bytes).chain([&FILLER[..]]).enumerate() {
                bytes.extend(FILLER);
                let lead = if index == 0 { FILLER.len() } else { 0 };
                extents.push(bytes.len() - lead..bytes.len() + piece.len());
                bytes.extend(piece);
            }
        }
        first_mdls.push(extents.len());

        let base = bytes.as_ptr().expose_provenance();
        let mut mdls: Vec<MDL> =
            extents.iter().map(|extent| describe(base + extent.start, extent.len(), !send.is_unmapped)).collect();
        let mut net_buffers = vec![NET_BUFFER::ZEROED; send.frames.len()];
        let (mdl_at, buffer_at) = (mdls.as_mut_ptr(), net_buffers.as_mut_ptr());
        let skipped = if is_scattered { FILLER.len() as u32 } else { 0 };
        for (index, frame) in send.frames.iter().enumerate() {
            let own = first_mdls[index]..first_mdls[index + 1];
            (own.start + 1..own.end).for_each(|next| mdls[next - 1].Next = mdl_at.wrapping_add(next));
            net_buffers[index] = NET_BUFFER {
                Next: if index + 1 < send.frames.len() {
                    buffer_at.wrapping_add(index + 1)
                } else {
                    std::ptr::null_mut()
                },
                MdlChain: mdl_at.wrapping_add(own.start),
                CurrentMdl: mdl_at.wrapping_add(own.start + usize::from(is_scattered)),
                CurrentMdlOffset: skipped,
                DataOffset: 2 * skipped,
                DataLength: frame.len() as u32,
                ..NET_BUFFER::ZEROED
            };
        }

        let mut nbl = NET_BUFFER_LIST { Status: NDIS_STATUS_PENDING, ..NET_BUFFER_LIST::ZEROED };
        nbl.FirstNetBuffer = if net_buffers.is_empty() { std::ptr::null_mut() } else { buffer_at };
        let info = &mut nbl.NetBufferListInfo;
        info[NetBufferListFilteringInfo] = usize::from(send.vport.0 as u16) << 16;
        info[Ieee8021QNetBufferListInfo] = usize::from(send.tag.vlan) << 4 | usize::from(send.tag.priority);
        info[TcpIpChecksumNetBufferListInfo] = send.checksums.info() as usize;
        info[TcpLargeSendNetBufferListInfo] = send.large_send.map_or(0, LargeSend::info) as usize;
        info[NetBufferListCancelId] = send.cancel_id;
        info[NetBufferListHashValue] = send.hash.map_or(0, |hash| hash.value as usize);
        info[NetBufferListHashInfo] = send.hash.map_or(0, |hash| hash.hash_type as usize);
        let mut built = Box::new(Self {
            nbl,
            is_in_flight: AtomicBool::new(false),
            large_send: send.large_send,
            net_buffers,
            mdls,
            bytes,
            shape: Vec::new(),
        });
        built.shape = built.current_shape();
        built
    }

    fn current_shape(&self) -> Vec<(usize, usize, u32, u32)> {
        let first = (self.nbl.FirstNetBuffer.addr(), 0, 0, 0);
        let each = self
            .net_buffers
            .iter()
            .map(|buffer| (buffer.Next.addr(), buffer.MdlChain.addr(), buffer.DataOffset, buffer.DataLength));
        [first].into_iter().chain(each).collect()
    }

    pub(crate) fn is_unaltered(&self) -> bool {
        self.shape == self.current_shape()
    }

    /// After its completion. A driver that still follows it faults or reads rubbish, and one that writes is found out.
    pub(crate) fn poison(&mut self) {
        self.nbl = NET_BUFFER_LIST {
            Next: std::ptr::dangling_mut(),
            FirstNetBuffer: std::ptr::dangling_mut(),
            ..NET_BUFFER_LIST::ZEROED
        };
        self.nbl.Status = NDIS_STATUS_PENDING;
        self.mdls.fill(MDL::ZEROED);
        self.bytes.fill(FILLER[0]);
    }

    pub(crate) fn is_still_poisoned(&self) -> bool {
        let nbl = &self.nbl;
        (nbl.Next, nbl.Status, nbl.MiniportReserved) == (std::ptr::dangling_mut(), NDIS_STATUS_PENDING, [0; 2])
            && nbl.NetBufferListInfo.iter().all(|info| *info == 0)
    }
}

/// NBLs that are sent again and again, unrecorded, as a stack recycles its own. Each time they carry the next frames
/// of a longer list. For measuring, with the checks off.
pub struct Batch {
    nbls: Vec<*mut BuiltNbl>,
    /// Of one length, back to back.
    frames: Vec<u8>,
    next: usize,
    /// Checksum and large send information. It is set for each send, because a completion may change it.
    offloads: Option<[u32; 2]>,
}

// SAFETY: it owns its NBLs, which are tied to no thread.
unsafe impl Send for Batch {}

impl Batch {
    /// # Panics
    /// If there is no frame, or their lengths differ.
    pub fn new(size: usize, frames: &[Vec<u8>], hash: Option<FrameHash>) -> Self {
        assert!(frames.iter().all(|frame| frame.len() == frames[0].len()), "a batch's frames have one length");
        let template = SendNbl { hash, ..frames[0].clone().into() };
        Self {
            nbls: (0..size).map(|_| Box::into_raw(BuiltNbl::new(&template))).collect(),
            frames: frames.concat(),
            next: 0,
            offloads: None,
        }
    }

    /// Every NBL then asks for the offloads that `template` does.
    pub fn offloaded_as(mut self, template: &SendNbl) -> Self {
        self.offloads = Some([template.checksums.info(), template.large_send.map_or(0, LargeSend::info)]);
        self
    }

    /// Gives the NBLs their next frames, and links them.
    pub(crate) fn load(&mut self) -> Checked<*mut NET_BUFFER_LIST> {
        let (mut first, frames, mut next) = (std::ptr::null_mut(), self.frames.as_mut_ptr(), self.next);
        let (mut link, length) = (&raw mut first, self.frames.len());
        for &built in &self.nbls {
            // SAFETY: the batch owns the memory, and an NBL that is not in flight is the host's.
            unsafe {
                guard!(
                    !(*built).is_in_flight.load(Acquire),
                    "HOST",
                    "a batch is sent before its last send is complete"
                );
                let BuiltNbl { nbl, is_in_flight, mdls, .. } = &mut *built;
                mdls[0].MappedSystemVa = frames.add(next).cast();
                next += mdls[0].ByteCount as usize;
                if next == length {
                    next = 0;
                }
                if let Some([checksums, large_send]) = self.offloads {
                    nbl.NetBufferListInfo[TcpIpChecksumNetBufferListInfo] = checksums as usize;
                    nbl.NetBufferListInfo[TcpLargeSendNetBufferListInfo] = large_send as usize;
                }
                (*link, nbl.Next, *is_in_flight.get_mut()) = (built.cast(), std::ptr::null_mut(), true);
                link = &raw mut (*built).nbl.Next;
            }
        }
        self.next = next;
        Ok(first)
    }

    pub fn is_complete(&self) -> bool {
        // SAFETY: the batch owns the memory, and the flag is atomic.
        self.nbls.iter().all(|nbl| !unsafe { &(**nbl).is_in_flight }.load(Acquire))
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        // NBLs that the driver still has are leaked instead.
        if self.is_complete() {
            // SAFETY: leaked by `new`.
            self.nbls.iter().for_each(|nbl| drop(unsafe { Box::from_raw(*nbl) }));
        } else {
            std::mem::forget(std::mem::take(&mut self.frames));
        }
    }
}
