//! NET_BUFFER_LISTs that the driver owns.

use core::ptr::NonNull;

use ndis_abi::*;
use steering::{Chain, Linked, List, VlanTag};

/// Invariant: a valid NBL, with its NET_BUFFERs and MDLs, that the driver owns and that is in no list.
pub struct Nbl(NonNull<NET_BUFFER_LIST>);

// SAFETY: an owned NBL may be handled on any processor.
unsafe impl Send for Nbl {}

impl Nbl {
    pub(crate) fn raw(&self) -> *mut NET_BUFFER_LIST {
        self.0.as_ptr()
    }

    pub(crate) fn info<const KIND: usize>(&self) -> usize {
        // SAFETY: by the invariant. An index out of range would not compile.
        #[allow(clippy::indexing_slicing)]
        unsafe {
            (*self.raw()).NetBufferListInfo[KIND]
        }
    }

    pub(crate) fn set_info<const KIND: usize>(&mut self, value: u32) {
        // SAFETY: as in `info`.
        #[allow(clippy::indexing_slicing)]
        unsafe {
            (*self.raw()).NetBufferListInfo[KIND] = value as usize;
        }
    }

    /// Readies a send for its completion.
    pub fn set_status(&mut self, status: NDIS_STATUS) {
        self.end_large_send();
        // SAFETY: by the invariant.
        unsafe { (*self.raw()).Status = status };
    }

    /// As [`Self::set_status`], for a send that asked for no offload and is still in its list.
    pub fn set_success(&self) {
        // SAFETY: by the invariant, and no reference to the NBL's memory exists.
        unsafe { (*self.raw()).Status = NDIS_STATUS_SUCCESS };
    }

    /// The VPort or VM queue that a send names.
    pub fn vport_number(&self) -> u32 {
        self.info::<NetBufferListFilteringInfo>() as u32 >> 16
    }

    /// The filter id below it is always 0 (RX-3).
    pub(crate) fn set_vport_number(&mut self, number: u32) {
        self.set_info::<NetBufferListFilteringInfo>(number << 16);
    }

    /// A send has a hash if its value or its type is set (D-29).
    pub fn hash(&self) -> Option<u32> {
        let value = self.info::<NetBufferListHashValue>() as u32;
        (value != 0 || self.info::<NetBufferListHashInfo>() as u32 & NDIS_HASH_TYPE_MASK != 0).then_some(value)
    }

    /// All that [`Self::vport_number`], [`Self::hash`] and [`Self::tag`] read, to tell cheaply that none has changed.
    pub fn routing_info(&self) -> (usize, usize, usize, usize) {
        (
            self.info::<NetBufferListFilteringInfo>(),
            self.info::<NetBufferListHashValue>(),
            self.info::<NetBufferListHashInfo>(),
            self.info::<Ieee8021QNetBufferListInfo>(),
        )
    }

    /// `TagHeader` has the priority in bits 0 to 2 and the VLAN id in bits 4 to 15. All zero is no tag.
    pub fn tag(&self) -> VlanTag {
        let bits = self.info::<Ieee8021QNetBufferListInfo>() as u16;
        VlanTag::new((bits & 7) as u8, bits >> 4)
    }

    pub(crate) fn set_tag(&mut self, tag: VlanTag) {
        self.set_info::<Ieee8021QNetBufferListInfo>(u32::from(tag.id()) << 4 | u32::from(tag.priority()));
    }

    pub fn cancel_id(&self) -> usize {
        self.info::<NetBufferListCancelId>()
    }
}

// SAFETY: an NBL does not move, and its owner may link it.
unsafe impl Linked for Nbl {
    type Node = NET_BUFFER_LIST;
    fn into_node(self) -> NonNull<NET_BUFFER_LIST> {
        self.0
    }

    unsafe fn from_node(nbl: NonNull<NET_BUFFER_LIST>) -> Self {
        Self(nbl)
    }

    unsafe fn link(nbl: *mut NET_BUFFER_LIST) -> *mut *mut NET_BUFFER_LIST {
        // SAFETY: passed on from the caller.
        unsafe { &raw mut (*nbl).Next }
    }
}

pub type NblList = List<Nbl>;
pub type NblChain = Chain<Nbl>;
