//! Memory for one received frame, with the MDL and the NBL that describe it.

use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
use core::mem::{ManuallyDrop, offset_of};
use core::ptr::{NonNull, without_provenance};

use ndis_abi::*;
use steering::{Buffer, Checksums, Hash, Linked, Origin, OutOfMemory, Received, Ticket, try_filled};

use crate::AdapterHandle;
use crate::dma::{BusAddress, DmaBlock};
use crate::imports::*;
use crate::irql::Dispatch;
use crate::locks::SpinLock;
use crate::nbl::Nbl;
use crate::pool::{self, Arc, Pool, PoolBox, try_box};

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

    pub fn allocate(&self, origin: Origin, length: usize) -> Result<ReceiveBuffer, OutOfMemory> {
        let length = length.checked_next_multiple_of(UNIT).ok_or(OutOfMemory)?;
        let bytes = NonNull::from(PoolBox::leak(try_filled(length, || Ok(0))?.into_boxed_slice()));
        // SAFETY: the bytes are new, and the buffer keeps their owner.
        unsafe {
            self.wrap(origin, bytes, Backing::Pool { _bytes: PoolBox::from_raw_in(bytes.as_ptr(), Pool::default()) })
        }
    }

    /// # Safety
    /// `bytes` is the piece of shared memory that `segment` describes, is the buffer's alone, and outlives it.
    pub(crate) unsafe fn wrap_shared(
        &self,
        origin: Origin,
        bytes: NonNull<[u8]>,
        segment: NET_BUFFER_SHARED_MEMORY,
    ) -> Result<ReceiveBuffer, OutOfMemory> {
        // SAFETY: passed on from the caller.
        unsafe { self.wrap(origin, bytes, Backing::Shared(try_box(segment)?)) }
    }

    /// # Safety
    /// `bytes` is the piece of `block` at `address`, and is the buffer's alone.
    pub(crate) unsafe fn wrap_dma(
        &self,
        origin: Origin,
        bytes: NonNull<[u8]>,
        block: Arc<DmaBlock>,
        address: BusAddress,
    ) -> Result<ReceiveBuffer, OutOfMemory> {
        // SAFETY: passed on from the caller, and the buffer keeps the block.
        unsafe { self.wrap(origin, bytes, Backing::Dma { _block: block, address }) }
    }

    /// # Safety
    /// `bytes` is non-paged, is the buffer's alone, and lives as long as it.
    unsafe fn wrap(
        &self,
        origin: Origin,
        bytes: NonNull<[u8]>,
        mut backing: Backing,
    ) -> Result<ReceiveBuffer, OutOfMemory> {
        let units = u8::try_from(bytes.len() / UNIT).or(Err(OutOfMemory))?;
        // SAFETY: the caller vouches for the memory. A new NBL of this pool has one NET_BUFFER.
        unsafe {
            let mdl = NonNull::new(NdisAllocateMdl(self.adapter.raw(), bytes.as_ptr().cast(), bytes.len() as u32));
            let mdl = mdl.ok_or(OutOfMemory)?;
            let Some(nbl) = NonNull::new(NdisAllocateNetBufferAndNetBufferList(self.pool, 0, 0, mdl.as_ptr(), 0, 0))
            else {
                NdisFreeMdl(mdl.as_ptr());
                return Err(OutOfMemory);
            };
            let buffer = ReceiveBuffer(Nbl::from_node(nbl));
            if let Backing::Shared(segment) = &mut backing {
                (*buffer.net_buffer()).SharedMemoryInfo = &raw mut **segment;
            }
            buffer.in_nbl().write(InNbl { bytes: bytes.cast(), units, ticket: origin.into() });
            buffer.in_net_buffer().write(InNetBuffer { mdl, backing });
            Ok(buffer)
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
    Pool { _bytes: PoolBox<[u8]> },
    Shared(PoolBox<NET_BUFFER_SHARED_MEMORY>),
    Dma { _block: Arc<DmaBlock>, address: BusAddress },
}

/// A buffer's length is kept in these, so that it fits [`InNbl`].
const UNIT: usize = 64;

/// In the NBL's `MiniportReserved`: all that each frame needs, so that it follows no further pointer.
#[repr(C)]
struct InNbl {
    bytes: NonNull<u8>,
    units: u8,
    ticket: Ticket,
}

/// In the NET_BUFFER's `MiniportReserved`.
struct InNetBuffer {
    mdl: NonNull<MDL>,
    backing: Backing,
}

const _: () = assert!(
    size_of::<InNbl>() <= size_of_val(&NET_BUFFER_LIST::ZEROED.MiniportReserved)
        && size_of::<InNetBuffer>() <= size_of_val(&NET_BUFFER::ZEROED.MiniportReserved)
);

/// Invariant: an NBL that [`NblPool`] has made, with an [`InNbl`] and an [`InNetBuffer`] that nobody else writes. While
/// NDIS has it, nobody holds this.
pub struct ReceiveBuffer(Nbl);

impl ReceiveBuffer {
    fn net_buffer(&self) -> *mut NET_BUFFER {
        // SAFETY: an `Nbl` is valid.
        unsafe { (*self.0.raw()).FirstNetBuffer }
    }

    fn in_nbl(&self) -> *mut InNbl {
        // SAFETY: as above.
        unsafe { (&raw mut (*self.0.raw()).MiniportReserved).cast() }
    }

    fn in_net_buffer(&self) -> *mut InNetBuffer {
        // SAFETY: as above, and this one has a NET_BUFFER.
        unsafe { (&raw mut (*self.net_buffer()).MiniportReserved).cast() }
    }

    /// Where a device can write it, if it can.
    pub fn bus_address(&self) -> Option<BusAddress> {
        // SAFETY: by the invariant.
        let backing = unsafe { &(*self.in_net_buffer()).backing };
        if let Backing::Dma { address, .. } = *backing { Some(address) } else { None }
    }

    /// Fills in the NBL for the frame that is in its bytes (RX-2, RX-3).
    #[inline]
    pub fn describe(&mut self, received: Received, adapter: AdapterHandle) {
        let (net_buffer, nbl) = (self.net_buffer(), &mut self.0);
        // SAFETY: by the invariant.
        unsafe {
            (*net_buffer).CurrentMdl = (*net_buffer).MdlChain;
            (*net_buffer).CurrentMdlOffset = received.offset.into();
            (*net_buffer).DataOffset = received.offset.into();
            (*net_buffer).DataLength = received.length.into();
            (*nbl.raw()).SourceHandle = adapter.raw();
        }
        nbl.set_vport_number(received.vport.number());
        nbl.set_tag(received.tag);
    }
}

impl Buffer for ReceiveBuffer {
    fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: by the invariant. The memory was zeroed when it was allocated.
        unsafe {
            let InNbl { bytes, units, .. } = *self.in_nbl();
            core::slice::from_raw_parts_mut(bytes.as_ptr(), usize::from(units).wrapping_mul(UNIT))
        }
    }

    /// RX-4.
    fn set_hash_and_checksums(&mut self, hash: Hash, checksums: Checksums) {
        let hash_type = hash.hash_type.bits();
        self.0.set_info::<NetBufferListHashValue>(hash.value);
        self.0.set_info::<NetBufferListHashInfo>(if hash_type == 0 { 0 } else { hash_type | NdisHashFunctionToeplitz });
        self.0.set_checksums(checksums);
    }

    fn address(&self) -> usize {
        self.0.raw().addr()
    }

    fn prefetch(address: usize) {
        for member in [offset_of!(NET_BUFFER_LIST, Next), offset_of!(NET_BUFFER_LIST, MiniportReserved)] {
            // SAFETY: every x86-64 processor has the instruction, and it faults at no address.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(without_provenance(address.wrapping_add(member))) };
        }
    }

    fn offset(&self) -> usize {
        // SAFETY: by the invariant.
        unsafe { (*self.net_buffer()).DataOffset as usize }
    }

    fn ticket(&self) -> &Ticket {
        // SAFETY: by the invariant.
        unsafe { &(*self.in_nbl()).ticket }
    }

    fn ticket_mut(&mut self) -> &mut Ticket {
        // SAFETY: by the invariant.
        unsafe { &mut (*self.in_nbl()).ticket }
    }
}

// SAFETY: as for the NBL that it is.
unsafe impl Linked for ReceiveBuffer {
    type Node = NET_BUFFER_LIST;
    fn into_node(self) -> NonNull<NET_BUFFER_LIST> {
        // SAFETY: an `Nbl` is not null.
        unsafe { NonNull::new_unchecked(ManuallyDrop::new(self).0.raw()) }
    }

    unsafe fn from_node(nbl: NonNull<NET_BUFFER_LIST>) -> Self {
        // SAFETY: passed on from the caller.
        Self(unsafe { Nbl::from_node(nbl) })
    }

    unsafe fn link(nbl: *mut NET_BUFFER_LIST) -> *mut *mut NET_BUFFER_LIST {
        // SAFETY: passed on from the caller.
        unsafe { Nbl::link(nbl) }
    }
}

impl Drop for ReceiveBuffer {
    #[inline(never)]
    fn drop(&mut self) {
        // SAFETY: by the invariant. The memory goes after the NBL and the MDL that describe it.
        unsafe {
            let InNetBuffer { mdl, backing: _backing } = self.in_net_buffer().read();
            NdisFreeNetBufferList(self.0.raw());
            NdisFreeMdl(mdl.as_ptr());
        }
    }
}
