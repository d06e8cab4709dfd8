//! Registering for DMA, and the memory that a driver shares with its device.

use std::collections::HashMap;
use std::ptr::null_mut;
use std::sync::Arc;

use ndis_abi::*;

use super::Slot;
use super::scatter_gather::list_bytes;
use crate::kernel::lock;
use crate::kernel::objects::Object;
use crate::kernel::pages::{PAGE, Pages};
use crate::ndis::read_revisioned;
use crate::os::Protection;
use crate::violation::Checked;
use crate::{BusAddress, DmaAccess, DmaMemory, DmaRange};

const UNINITIALIZED: u8 = 0xCD;

pub(super) struct Channel {
    pub(super) adapter: NDIS_HANDLE,
    pub(super) memory: Arc<DmaMemory>,
    pub(super) process_list: usize,
    pub(super) longest_mapping: u32,
}

impl Object for Channel {
    const NAME: &'static str = "a registration for DMA";
}

struct SharedBlock {
    range: DmaRange,
    is_cached: bool,
}

impl Object for SharedBlock {
    const NAME: &'static str = "a block of memory shared with the device";
}

#[derive(Default)]
pub(super) struct Dma {
    is_registered: bool,
    /// Once the driver has registered.
    memory: Option<Arc<DmaMemory>>,
    /// By the driver's address.
    blocks: HashMap<usize, (*mut SharedBlock, Pages)>,
    /// Kept inaccessible, so that their addresses are not used again.
    freed: Vec<Pages>,
}

impl Slot {
    pub(super) fn ensure_device_is_done_with(&self, range: DmaRange, access: DmaAccess, what: &str) -> Checked {
        match self.reach(|device| device.owner_of(range, access))?.flatten() {
            Some(owner) => {
                Err(violation!("DMA", "{what} ({range}) is freed while the device owns it, through {owner}"))
            }
            None => Ok(()),
        }
    }
}

exports! {
    "NDIS.SYS" fn NdisMRegisterScatterGatherDma(kernel, handle: NDIS_HANDLE, description: *mut NDIS_SG_DMA_DESCRIPTION, channel: *mut NDIS_HANDLE) -> NDIS_STATUS, PASSIVE_LEVEL {
        let slot = kernel.adapter(handle)?.claim_hardware(NDIS_MINIPORT_ATTRIBUTES_BUS_MASTER)?;
        let wanted = read_revisioned(description, NDIS_SG_DMA_DESCRIPTION::ZEROED);
        let is_whole = wanted.Header.Type == NDIS_OBJECT_TYPE_SG_DMA_DESCRIPTION && wanted.Header.Size >= NDIS_SIZEOF_SG_DMA_DESCRIPTION_REVISION_1;
        let process_list = wanted.ProcessSGListHandler.filter(|_| is_whole);
        let process_list = process_list.ok_or_else(|| violation!("DMA", "the description has a wrong header or no handler"))? as usize;
        guard!(wanted.Flags & NDIS_SG_DMA_64_BIT_ADDRESS != 0, "HOST", "the host has no memory for a device with 32-bit addresses");
        ensure!(!lock(&slot.dma).is_registered, "DMA", "an adapter registers for DMA twice");
        channel.write(null_mut());
        let Some(memory) = slot.reach(|device| Ok(device.memory()))? else { return Ok(NDIS_STATUS_FAILURE) };
        let longest_mapping = wanted.MaximumPhysicalMapping;
        channel.write(kernel.create(handle, Channel { adapter: handle, memory: memory.clone(), process_list, longest_mapping }, 0).cast());
        if channel.read().is_null() {
            return Ok(NDIS_STATUS_RESOURCES);
        }
        (*description).ScatterGatherListSize = list_bytes((longest_mapping as usize).div_ceil(PAGE) + 1) as u32;
        let mut dma = lock(&slot.dma);
        (dma.is_registered, dma.memory) = (true, Some(memory));
        Ok(NDIS_STATUS_SUCCESS)
    }

    "NDIS.SYS" fn NdisMDeregisterScatterGatherDma(kernel, channel: NDIS_HANDLE), PASSIVE_LEVEL {
        let slot = kernel.adapter(kernel.object::<Channel>(channel)?.adapter)?.pci()?;
        let (blocks, lists) = (lock(&slot.dma).blocks.len(), lock(&slot.lists).len());
        // Halt only "should" undo things in reverse order.
        advise!(blocks == 0, "DMA", "DMA is deregistered before {blocks} blocks of shared memory are freed");
        ensure!(lists == 0, "DMA", "DMA is deregistered before {lists} scatter-gather lists are freed");
        lock(&slot.dma).is_registered = false;
        kernel.destroy::<Channel>(channel)
    }

    "NDIS.SYS" fn NdisMAllocateSharedMemory(kernel, handle: NDIS_HANDLE, length: u32, cached: u8, address: *mut PVOID, bus_address: *mut u64), PASSIVE_LEVEL {
        let slot = kernel.adapter(handle)?.claim_hardware(NDIS_MINIPORT_ATTRIBUTES_BUS_MASTER)?;
        let memory = Some(lock(&slot.dma)).filter(|dma| dma.is_registered).and_then(|dma| dma.memory.clone());
        let memory = memory.ok_or_else(|| violation!("DMA", "shared memory is allocated before DMA is registered"))?;
        ensure!(length != 0, "DMA", "shared memory of 0 bytes is allocated");
        address.write(null_mut());
        bus_address.write(0);
        let Some(range) = memory.allocate(length as usize) else { return Ok(()) };
        let block = kernel.create(handle, SharedBlock { range, is_cached: cached != 0 }, range.length);
        if block.is_null() {
            memory.free(range);
            return Ok(());
        }
        let view = memory.view_of(range).map_err(|error| violation!("HOST", "cannot map shared memory: {error}"))?;
        (view.start() as *mut u8).write_bytes(UNINITIALIZED, range.length);
        address.write(view.start() as PVOID);
        bus_address.write(range.start.0);
        lock(&slot.dma).blocks.insert(view.start(), (block, view));
        Ok(())
    }

    "NDIS.SYS" fn NdisMFreeSharedMemory(kernel, handle: NDIS_HANDLE, length: u32, cached: u8, address: PVOID, bus_address: u64), DISPATCH_LEVEL {
        let slot = kernel.adapter(handle)?.pci()?;
        let found = lock(&slot.dma).blocks.remove(&address.addr());
        let (block, view) = found.ok_or_else(|| violation!("DMA", "{address:?} is freed, but is not a block of shared memory"))?;
        let range = DmaRange { start: BusAddress(bus_address), length: length as usize };
        let is_same = ((*block).range, (*block).is_cached) == (range, cached != 0);
        guard!(is_same, "DMA", "shared memory is freed with other arguments than it was allocated with");
        slot.ensure_device_is_done_with(range, DmaAccess::ReadWrite, "shared memory")?;
        view.protect(0, view.len(), Protection::None);
        let mut dma = lock(&slot.dma);
        dma.memory.iter().for_each(|memory| memory.free(range));
        dma.freed.push(view);
        kernel.destroy::<SharedBlock>(block.cast())
    }
}
