//! An adapter's right to DMA, and memory that it shares with its device.

use core::ptr::{NonNull, null_mut};

use ndis_abi::*;
use steering::{Origin, OutOfMemory};

use crate::imports::*;
use crate::irql::Passive;
use crate::pool::Arc;
use crate::receive_buffer::{NblPool, ReceiveBuffer};
use crate::{AdapterHandle, out_of_memory, scatter_gather, succeeded};

/// An address as the device uses it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BusAddress(pub u64);

impl BusAddress {
    pub fn plus(self, offset: usize) -> Self {
        Self(self.0.wrapping_add(offset as u64))
    }
}

/// Invariant: its last owner drops it at PASSIVE_LEVEL.
pub struct Dma {
    adapter: AdapterHandle,
    pub(crate) handle: NDIS_HANDLE,
    /// What NDIS recommends for a scatter-gather list.
    pub(crate) list_bytes: usize,
}

// SAFETY: the handles are valid on any processor.
unsafe impl Send for Dma {}
// SAFETY: as above.
unsafe impl Sync for Dma {}

impl Dma {
    /// For a device with 64-bit addresses, and sends of up to `longest` bytes.
    pub fn register(_: &Passive, adapter: AdapterHandle, longest: usize) -> NdisResult<Arc<Self>> {
        let mut description = NDIS_SG_DMA_DESCRIPTION {
            Flags: NDIS_SG_DMA_64_BIT_ADDRESS,
            MaximumPhysicalMapping: longest as u32,
            ProcessSGListHandler: Some(scatter_gather::take_list),
            ..NDIS_SG_DMA_DESCRIPTION::EMPTY
        };
        let mut handle = null_mut();
        // SAFETY: the token proves the IRQL, and both pointers are to locals.
        succeeded(unsafe { NdisMRegisterScatterGatherDma(adapter.raw(), &raw mut description, &raw mut handle) })?;
        Arc::new(Self { adapter, handle, list_bytes: description.ScatterGatherListSize as usize })
            .map_err(out_of_memory)
    }
}

impl Drop for Dma {
    fn drop(&mut self) {
        // SAFETY: by the invariant, and all that was allocated under it has owned it.
        unsafe { NdisMDeregisterScatterGatherDma(self.handle) };
    }
}

/// Contiguous memory that starts on a page. Whoever tells the device of it must stop the device before dropping it.
pub struct DmaBlock {
    start: NonNull<u8>,
    address: BusAddress,
    length: usize,
    dma: Arc<Dma>,
}

// SAFETY: it is plain memory, and only a mutable borrow reaches it.
unsafe impl Send for DmaBlock {}
// SAFETY: as above.
unsafe impl Sync for DmaBlock {}

impl DmaBlock {
    pub fn allocate(_: &Passive, dma: &Arc<Dma>, length: usize) -> Result<Self, OutOfMemory> {
        // NDIS promises no alignment for less than a page.
        let length = length.checked_next_multiple_of(4096).ok_or(OutOfMemory)?;
        let (mut start, mut address) = (null_mut(), 0);
        // SAFETY: the token proves the IRQL. A result that is not null has `length` bytes.
        unsafe {
            NdisMAllocateSharedMemory(dma.adapter.raw(), length as u32, 1, &raw mut start, &raw mut address);
            let start = NonNull::new(start.cast::<u8>()).ok_or(OutOfMemory)?;
            start.write_bytes(0, length);
            Ok(Self { start, address: BusAddress(address), length, dma: dma.clone() })
        }
    }

    pub fn address(&self) -> BusAddress {
        self.address
    }

    fn piece(&self, offset: usize, length: usize) -> Option<NonNull<[u8]>> {
        // SAFETY: the offset lies within the block.
        (offset.checked_add(length)? <= self.length)
            .then(|| NonNull::slice_from_raw_parts(unsafe { self.start.add(offset) }, length))
    }

    /// For bytes that the device only reads.
    pub fn bytes(&mut self, offset: usize, length: usize) -> Option<&mut [u8]> {
        // SAFETY: the borrow is unique.
        self.piece(offset, length).map(|mut piece| unsafe { piece.as_mut() })
    }

    /// Word number `index`, which the device may be writing.
    pub fn load(&mut self, index: usize) -> u64 {
        // SAFETY: the word is inside the block, and aligned.
        self.piece(index << 3, 8).map_or(0, |word| unsafe { word.cast::<u64>().read_volatile() })
    }

    pub fn store(&mut self, index: usize, value: u64) {
        // SAFETY: as in `load`.
        self.piece(index << 3, 8).inspect(|word| unsafe { word.cast::<u64>().write_volatile(value) });
    }

    /// Cuts it into receive buffers of `length` bytes. It is freed with the last of them.
    pub fn into_buffers(
        self,
        nbls: &NblPool,
        origin: Origin,
        length: usize,
    ) -> Result<impl Iterator<Item = Result<ReceiveBuffer, OutOfMemory>>, OutOfMemory> {
        let (count, block) = (self.length.checked_div(length).unwrap_or(0), Arc::new(self)?);
        Ok((0..count).map(move |index| {
            let offset = index.wrapping_mul(length);
            let bytes = block.piece(offset, length).ok_or(OutOfMemory)?;
            // SAFETY: the pieces do not overlap, and nothing else can borrow the block mutably any more.
            unsafe { nbls.wrap_dma(origin, bytes, block.clone(), block.address.plus(offset)) }
        }))
    }
}

impl Drop for DmaBlock {
    fn drop(&mut self) {
        // SAFETY: these are the values of the allocation.
        unsafe {
            NdisMFreeSharedMemory(
                self.dma.adapter.raw(),
                self.length as u32,
                1,
                self.start.as_ptr().cast(),
                self.address.0,
            );
        }
    }
}
