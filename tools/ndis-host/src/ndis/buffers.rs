//! The NBLs, MDLs and shared memory that a driver allocates.

use std::ptr::null_mut;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32};

use ndis_abi::*;

use crate::kernel::lock;
use crate::kernel::objects::Object;
use crate::kernel::pages::{PAGE, Pages};

struct NblPool {
    has_net_buffers: bool,
}

#[repr(C)]
pub(crate) struct DriverNbl {
    nbl: NET_BUFFER_LIST,
    net_buffer: NET_BUFFER,
    /// Between its indication and its return.
    pub(crate) is_with_ndis: AtomicBool,
    /// What it was indicated with.
    pub(crate) vport: AtomicU16,
    pub(crate) fingerprint: AtomicU32,
}

#[repr(transparent)]
struct DriverMdl(MDL);

pub(crate) struct SharedMemory {
    pages: Pages,
    pub(crate) length: usize,
    pub(crate) queue: u32,
}

impl SharedMemory {
    pub(crate) fn start(&self) -> usize {
        self.pages.start()
    }
}

impl Object for NblPool {
    const NAME: &'static str = "an NBL pool";
}

impl Object for DriverNbl {
    const NAME: &'static str = "an NBL";
    const IS_PUBLIC: bool = true;
}

impl Object for DriverMdl {
    const NAME: &'static str = "an MDL";
    const IS_PUBLIC: bool = true;
}

impl Object for SharedMemory {
    const NAME: &'static str = "a block of shared memory";
}

/// An MDL for memory that is mapped already, or that the driver must map first.
pub(crate) fn describe(address: usize, length: usize, is_mapped: bool) -> MDL {
    MDL {
        Size: size_of::<MDL>() as u16,
        MdlFlags: if is_mapped { MDL_SOURCE_IS_NONPAGED_POOL } else { MDL_PAGES_LOCKED },
        MappedSystemVa: if is_mapped { address as PVOID } else { null_mut() },
        StartVa: (address & !(PAGE - 1)) as PVOID,
        ByteOffset: (address % PAGE) as u32,
        ByteCount: length as u32,
        ..MDL::ZEROED
    }
}

exports! {
    "NDIS.SYS" fn NdisAllocateNetBufferListPool(kernel, owner: NDIS_HANDLE, parameters: *const NET_BUFFER_LIST_POOL_PARAMETERS) -> NDIS_HANDLE, DISPATCH_LEVEL {
        ensure!((*parameters).Header.Type == NDIS_OBJECT_TYPE_DEFAULT, "HANDLE", "NBL pool parameters have the wrong type");
        guard!((*parameters).DataSize == 0, "IMPORT", "the host has no NBL pool that comes with data buffers");
        Ok(kernel.create(owner, NblPool { has_net_buffers: (*parameters).fAllocateNetBuffer != 0 }, 0).cast())
    }

    "NDIS.SYS" fn NdisFreeNetBufferListPool(kernel, pool: NDIS_HANDLE), DISPATCH_LEVEL {
        let left = lock(&kernel.objects).count_owned_by(pool);
        ensure!(left == 0, "LEAK", "an NBL pool is freed while {left} of its NBLs are not");
        kernel.destroy::<NblPool>(pool)
    }

    "NDIS.SYS" fn NdisAllocateNetBufferAndNetBufferList(
        kernel,
        pool: NDIS_HANDLE,
        context_size: u16,
        _context_backfill: u16,
        mdl: *mut MDL,
        offset: u32,
        length: usize,
    ) -> *mut NET_BUFFER_LIST, DISPATCH_LEVEL {
        ensure!(kernel.object::<NblPool>(pool)?.has_net_buffers, "HANDLE", "the pool was made without fAllocateNetBuffer");
        guard!(context_size == 0, "IMPORT", "the host gives an NBL no context area");
        let (mut current, mut current_offset) = (mdl, offset);
        while let Some(skipped) = current.as_ref().filter(|it| current_offset >= it.ByteCount && !it.Next.is_null()) {
            (current, current_offset) = (skipped.Next, current_offset - skipped.ByteCount);
        }
        let net_buffer = NET_BUFFER {
            MdlChain: mdl,
            CurrentMdl: current,
            CurrentMdlOffset: current_offset,
            DataOffset: offset,
            DataLength: length as u32,
            NdisPoolHandle: pool,
            ..NET_BUFFER::ZEROED
        };
        let nbl = NET_BUFFER_LIST { NdisPoolHandle: pool, ..NET_BUFFER_LIST::ZEROED };
        let (is_with_ndis, vport, fingerprint) = Default::default();
        let both = kernel.create(pool, DriverNbl { nbl, net_buffer, is_with_ndis, vport, fingerprint }, 0);
        if !both.is_null() {
            (*both).nbl.FirstNetBuffer = &raw mut (*both).net_buffer;
        }
        Ok(both.cast())
    }

    "NDIS.SYS" fn NdisFreeNetBufferList(kernel, nbl: PVOID), DISPATCH_LEVEL {
        guard!(!kernel.object::<DriverNbl>(nbl)?.is_with_ndis.load(Relaxed), "RX-8", "an NBL is freed that NDIS has not returned");
        kernel.destroy::<DriverNbl>(nbl)
    }

    "NDIS.SYS" fn NdisAllocateMdl(kernel, owner: NDIS_HANDLE, address: PVOID, length: u32) -> *mut MDL, DISPATCH_LEVEL {
        // A real MDL is followed by a frame number for each page.
        let frame_numbers = (length as usize).div_ceil(PAGE) * 8 + 8;
        Ok(kernel.create(owner, DriverMdl(describe(address.expose_provenance(), length as usize, true)), frame_numbers).cast())
    }

    "NDIS.SYS" fn NdisFreeMdl(kernel, mdl: PVOID), DISPATCH_LEVEL {
        kernel.destroy::<DriverMdl>(mdl)
    }

    "ntoskrnl.exe" fn MmMapLockedPagesSpecifyCache(
        kernel,
        mdl: *mut MDL,
        mode: u8,
        _caching: u32,
        _address: PVOID,
        bug_check_on_failure: u32,
        priority: u32,
    ) -> PVOID, DISPATCH_LEVEL {
        let is_mapped = (*mdl).MdlFlags & (MDL_MAPPED_TO_SYSTEM_VA | MDL_SOURCE_IS_NONPAGED_POOL) != 0;
        ensure!(!is_mapped, "MDL", "an MDL is mapped that already has a system address");
        let is_safe = mode == 0 && bug_check_on_failure == 0 && priority & MdlMappingNoExecute != 0;
        advise!(is_safe, "MDL", "a mapping is for user mode, is executable, or would bug check on failure");
        if kernel.grant_allocation() {
            (*mdl).MappedSystemVa = (*mdl).StartVa.wrapping_byte_add((*mdl).ByteOffset as usize);
            (*mdl).MdlFlags |= MDL_MAPPED_TO_SYSTEM_VA;
        }
        Ok((*mdl).MappedSystemVa)
    }

    "NDIS.SYS" fn NdisAllocateSharedMemory(kernel, handle: NDIS_HANDLE, parameters: *mut NDIS_SHARED_MEMORY_PARAMETERS, allocation: *mut PVOID) -> NDIS_STATUS, PASSIVE_LEVEL {
        kernel.adapter(handle)?;
        let length = (*parameters).Length as usize;
        let list = size_of::<SCATTER_GATHER_LIST>() + length.div_ceil(PAGE) * size_of::<SCATTER_GATHER_ELEMENT>();
        if ((*parameters).SGListBufferLength as usize) < list {
            return Ok(NDIS_STATUS_BUFFER_TOO_SHORT);
        }
        (*parameters).SGListBuffer.cast::<u8>().write_bytes(0, list);
        let memory = kernel.create(handle, SharedMemory { pages: Pages::guarded(length), length, queue: (*parameters).QueueId }, length);
        if memory.is_null() {
            return Ok(NDIS_STATUS_RESOURCES);
        }
        ((*parameters).VirtualAddress, (*parameters).SharedMemoryHandle) = ((*memory).start() as PVOID, memory.cast());
        allocation.write(memory.cast());
        Ok(NDIS_STATUS_SUCCESS)
    }

    "NDIS.SYS" fn NdisFreeSharedMemory(kernel, handle: NDIS_HANDLE, allocation: PVOID), PASSIVE_LEVEL {
        let queue = crate::VPortId(kernel.object::<SharedMemory>(allocation)?.queue);
        let out = kernel.adapter(handle)?.receives.outstanding(Some(queue));
        ensure!(out == 0, "SW-10", "queue {queue}'s shared memory is freed while NDIS has {out} of its NBLs");
        kernel.destroy::<SharedMemory>(allocation)
    }
}
