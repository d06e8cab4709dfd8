//! Memory for one received frame, with the MDL and the NBL that describe it.

use core::ptr::NonNull;

use ndis_abi::*;
use steering::{Buffer, DescriptorBox, OutOfMemory, try_filled};

use crate::AdapterHandle;
use crate::dma::{BusAddress, DmaBlock};
use crate::imports::*;
use crate::irql::Dispatch;
use crate::locks::SpinLock;
use crate::nbl::Nbl;
use crate::pool::{self, Arc, Pool, PoolBox, PoolVec, try_box};

/// The platform that `steering` runs on.
pub struct Kernel;

impl steering::Platform for Kernel {
    type Allocator = Pool;
    type Pinned = Dispatch;
    type Lock<T: Send> = SpinLock<T>;
    type Buffer = ReceiveBuffer;
}

/// Invariant: it outlives the NBLs taken from it.
pub struct NblPool {
    pool: NDIS_HANDLE,
    adapter: AdapterHandle,
}

// SAFETY: NDIS synchronizes the use of a pool.
unsafe impl Send for NblPool {}
// SAFETY: as above.
unsafe impl Sync for NblPool {}

impl NblPool {
    pub fn new(adapter: AdapterHandle) -> Result<Self, OutOfMemory> {
        let mut parameters = NET_BUFFER_LIST_POOL_PARAMETERS {
            Header: NET_BUFFER_LIST_POOL_PARAMETERS::EMPTY.Header,
            ProtocolId: NDIS_PROTOCOL_ID_DEFAULT,
            fAllocateNetBuffer: 1,
            ContextSize: 0,
            PoolTag: pool::TAG,
            DataSize: 0,
        };
        // SAFETY: the handle is valid, and the parameters are a local.
        let pool = unsafe { NdisAllocateNetBufferListPool(adapter.raw(), &raw mut parameters) };
        if pool.is_null() { Err(OutOfMemory) } else { Ok(Self { pool, adapter }) }
    }

    pub fn allocate(&self, length: usize) -> Result<ReceiveBuffer, OutOfMemory> {
        let mut bytes = try_filled(length, || Ok(0))?;
        // SAFETY: the buffer keeps the vector, whose bytes do not move with it.
        unsafe { self.describe(NonNull::from(bytes.as_mut_slice()), Backing::Pool { _bytes: bytes }) }
    }

    /// # Safety
    /// `bytes` is the piece of shared memory that `segment` describes, is the buffer's alone, and outlives it.
    pub(crate) unsafe fn wrap_shared(
        &self,
        bytes: NonNull<[u8]>,
        segment: NET_BUFFER_SHARED_MEMORY,
    ) -> Result<ReceiveBuffer, OutOfMemory> {
        // SAFETY: passed on from the caller.
        unsafe { self.describe(bytes, Backing::Shared(try_box(segment)?)) }
    }

    /// # Safety
    /// `bytes` is the piece of `block` at `address`, and is the buffer's alone.
    pub(crate) unsafe fn wrap_dma(
        &self,
        bytes: NonNull<[u8]>,
        block: Arc<DmaBlock>,
        address: BusAddress,
    ) -> Result<ReceiveBuffer, OutOfMemory> {
        // SAFETY: passed on from the caller, and the buffer keeps the block.
        unsafe { self.describe(bytes, Backing::Dma { _block: block, address }) }
    }

    /// # Safety
    /// `bytes` is non-paged, is the buffer's alone, and lives as long as it.
    unsafe fn describe(&self, bytes: NonNull<[u8]>, mut backing: Backing) -> Result<ReceiveBuffer, OutOfMemory> {
        // SAFETY: the caller vouches for the memory. A new NBL of this pool has one NET_BUFFER.
        unsafe {
            let mdl = NonNull::new(NdisAllocateMdl(self.adapter.raw(), bytes.as_ptr().cast(), bytes.len() as u32));
            let mdl = mdl.ok_or(OutOfMemory)?;
            let Some(nbl) = NonNull::new(NdisAllocateNetBufferAndNetBufferList(self.pool, 0, 0, mdl.as_ptr(), 0, 0))
            else {
                NdisFreeMdl(mdl.as_ptr());
                return Err(OutOfMemory);
            };
            let net_buffer = (*nbl.as_ptr()).FirstNetBuffer;
            if let Backing::Shared(segment) = &mut backing {
                (*net_buffer).SharedMemoryInfo = &raw mut **segment;
            }
            Ok(ReceiveBuffer { bytes, nbl, net_buffer, mdl, backing })
        }
    }
}

impl Drop for NblPool {
    fn drop(&mut self) {
        // SAFETY: by the invariant, every NBL is back.
        unsafe { NdisFreeNetBufferListPool(self.pool) };
    }
}

enum Backing {
    Pool { _bytes: PoolVec<u8> },
    Shared(PoolBox<NET_BUFFER_SHARED_MEMORY>),
    Dma { _block: Arc<DmaBlock>, address: BusAddress },
}

/// Invariant: it owns all that it points to, except while its NBL is with NDIS, when nobody holds it.
#[repr(C)]
pub struct ReceiveBuffer {
    bytes: NonNull<[u8]>,
    nbl: NonNull<NET_BUFFER_LIST>,
    net_buffer: *mut NET_BUFFER,
    mdl: NonNull<MDL>,
    backing: Backing,
}

// SAFETY: by the invariant, and none of it is tied to a processor.
unsafe impl Send for ReceiveBuffer {}

impl Buffer for ReceiveBuffer {
    fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: by the invariant. The memory was zeroed when it was allocated.
        unsafe { self.bytes.as_mut() }
    }
}

impl ReceiveBuffer {
    /// Where a device can write it, if it can.
    pub fn bus_address(&self) -> Option<BusAddress> {
        if let Backing::Dma { address, .. } = self.backing { Some(address) } else { None }
    }

    pub fn is_shared_memory(&self) -> bool {
        matches!(self.backing, Backing::Shared(_))
    }
}

impl Drop for ReceiveBuffer {
    fn drop(&mut self) {
        // SAFETY: by the invariant.
        unsafe {
            NdisFreeNetBufferList(self.nbl.as_ptr());
            NdisFreeMdl(self.mdl.as_ptr());
        }
    }
}

/// Fills in the NBL of a received frame (RX-2 to RX-4). The NBL keeps the descriptor until [`descriptor_of`].
pub fn nbl_of(descriptor: DescriptorBox<Kernel>, adapter: AdapterHandle) -> Nbl {
    let (received, buffer) = (descriptor.received, &descriptor.buffer);
    let (raw, net_buffer, mdl) = (buffer.nbl, buffer.net_buffer, buffer.mdl);
    // SAFETY: the buffer owned these, and the frame lies inside its MDL.
    let mut nbl = unsafe {
        (*net_buffer).CurrentMdl = mdl.as_ptr();
        (*net_buffer).CurrentMdlOffset = received.offset.into();
        (*net_buffer).DataOffset = received.offset.into();
        (*net_buffer).DataLength = received.length.into();
        (*raw.as_ptr()).SourceHandle = adapter.raw();
        (*raw.as_ptr()).MiniportReserved[0] = PoolBox::into_raw_with_allocator(descriptor).0.expose_provenance();
        Nbl::new(raw)
    };
    let hash_type = received.hash.hash_type.bits();
    nbl.set_info::<NetBufferListHashValue>(received.hash.value);
    nbl.set_info::<NetBufferListHashInfo>(if hash_type == 0 { 0 } else { hash_type | NdisHashFunctionToeplitz });
    nbl.set_vport_number(received.vport.number());
    nbl.set_tag(received.tag);
    nbl.set_checksums(received.checksums);
    nbl
}

/// # Safety
/// The NBL came from [`nbl_of`].
pub unsafe fn descriptor_of(nbl: Nbl) -> DescriptorBox<Kernel> {
    // SAFETY: nobody else writes `MiniportReserved`, where `nbl_of` left the box.
    unsafe {
        PoolBox::from_raw_in(core::ptr::with_exposed_provenance_mut((*nbl.raw()).MiniportReserved[0]), Pool::default())
    }
}
