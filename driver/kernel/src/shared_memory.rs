//! The memory that a classic VM queue shares with its VM.

use core::ptr::{NonNull, null_mut};

use ndis_abi::*;
use steering::{Origin, OutOfMemory, VPortId, try_filled};

use crate::imports::{NdisAllocateSharedMemory, NdisFreeSharedMemory};
use crate::irql::Passive;
use crate::pool::PoolVec;
use crate::receive_buffer::{NblPool, ReceiveBuffer};
use crate::{AdapterHandle, succeeded};

const PAGE: usize = 4096;
/// From wdm.h.
const MM_ANY_NODE_OK: u32 = 0x8000_0000;

/// Invariant: dropped at PASSIVE_LEVEL, after the buffers that lie in it.
pub struct SharedMemory {
    adapter: AdapterHandle,
    allocation: NDIS_HANDLE,
    handle: NDIS_HANDLE,
    start: *mut u8,
    length: usize,
}

// SAFETY: the handles are valid on any processor.
unsafe impl Send for SharedMemory {}

impl SharedMemory {
    pub fn allocate(_: &Passive, adapter: AdapterHandle, queue: VPortId, length: usize) -> Result<Self, OutOfMemory> {
        // One element for each page, and one more that covers the list's header and an unaligned start.
        let pages = length.div_ceil(PAGE).wrapping_add(1);
        let mut list: PoolVec<_> = try_filled(pages.wrapping_add(1), || Ok(SCATTER_GATHER_ELEMENT::ZEROED))?;
        let mut parameters = NDIS_SHARED_MEMORY_PARAMETERS {
            QueueId: queue.number(),
            PreferredNode: MM_ANY_NODE_OK,
            Usage: NdisSharedMemoryUsageReceive,
            Length: length as u32,
            SGListBufferLength: size_of_val(list.as_slice()) as u32,
            SGListBuffer: list.as_mut_ptr().cast(),
            ..NDIS_SHARED_MEMORY_PARAMETERS::EMPTY
        };
        let mut allocation = null_mut();
        // SAFETY: the token proves the IRQL, the list has the stated room, and NDIS maps `length` bytes.
        unsafe {
            (*parameters.SGListBuffer).NumberOfElements = pages as u32;
            succeeded(NdisAllocateSharedMemory(adapter.raw(), &raw mut parameters, &raw mut allocation))
                .or(Err(OutOfMemory))?;
            parameters.VirtualAddress.cast::<u8>().write_bytes(0, length);
        }
        Ok(Self {
            adapter,
            allocation,
            handle: parameters.SharedMemoryHandle,
            start: parameters.VirtualAddress.cast(),
            length,
        })
    }

    /// A receive buffer in the `length` bytes from `offset`.
    ///
    /// # Safety
    /// No other buffer overlaps it, and it is dropped before this memory.
    pub unsafe fn buffer(
        &self,
        nbls: &NblPool,
        origin: Origin,
        offset: usize,
        length: usize,
    ) -> Result<ReceiveBuffer, OutOfMemory> {
        let segment = NET_BUFFER_SHARED_MEMORY {
            SharedMemoryHandle: self.handle,
            SharedMemoryOffset: offset as u32,
            SharedMemoryLength: length as u32,
            ..NET_BUFFER_SHARED_MEMORY::ZEROED
        };
        let start =
            NonNull::new(self.start.wrapping_add(offset)).filter(|_| offset.saturating_add(length) <= self.length);
        // SAFETY: the bytes lie within this memory, and the caller vouches for the rest.
        unsafe { nbls.wrap_shared(origin, NonNull::slice_from_raw_parts(start.ok_or(OutOfMemory)?, length), segment) }
    }
}

impl Drop for SharedMemory {
    fn drop(&mut self) {
        // SAFETY: by the invariant.
        unsafe { NdisFreeSharedMemory(self.adapter.raw(), self.allocation) };
    }
}
