//! Mapping NET_BUFFERs for DMA. The device cannot reach the host's heap, so every piece is copied to a page of its RAM.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;

use ndis_abi::*;
use zerocopy::IntoBytes;

use super::Slot;
use super::dma::Channel;
use super::dma_memory::by_page;
use crate::kernel::context::{self, Entry};
use crate::kernel::objects::Object;
use crate::kernel::pages::PAGE;
use crate::kernel::{Kernel, lock};
use crate::violation::Checked;
use crate::{DmaAccess, DmaMemory, DmaRange, Processor};

const PROCESS_LIST: &str = "ProcessSGList";

struct Piece {
    source: usize,
    bounce: DmaRange,
}

struct List {
    net_buffer: usize,
    access: DmaAccess,
    pieces: Vec<Piece>,
    /// Holds the list when the driver's buffer cannot.
    _storage: Vec<u64>,
}

impl Object for List {
    const NAME: &'static str = "a scatter-gather list";
}

/// A call of ProcessSGList that is owed.
struct Callback {
    handler: usize,
    processor: Processor,
    context: usize,
    address: usize,
    contents: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Lists {
    /// By the address that the driver is given.
    live: HashMap<usize, *mut List>,
    /// How many live lists each NET_BUFFER has.
    by_net_buffer: HashMap<usize, usize>,
    delayed: VecDeque<Callback>,
    pub(super) is_delaying: bool,
}

impl Lists {
    pub(super) fn len(&self) -> usize {
        self.live.len()
    }
}

pub(super) fn list_bytes(elements: usize) -> usize {
    size_of::<SCATTER_GATHER_LIST>() + elements * size_of::<SCATTER_GATHER_ELEMENT>()
}

fn list_of(pieces: &[Piece]) -> Vec<u8> {
    let mut bytes = (pieces.len() as u32).to_le_bytes().to_vec();
    bytes.resize(list_bytes(0), 0);
    for Piece { bounce, .. } in pieces {
        let element = SCATTER_GATHER_ELEMENT {
            Address: bounce.start.0,
            Length: bounce.length as u32,
            ..SCATTER_GATHER_ELEMENT::ZEROED
        };
        bytes.extend(element.as_bytes());
    }
    bytes
}

/// From the start of the current MDL to the end of the data, cut at the ends of MDLs and pages.
///
/// # Safety
/// The NET_BUFFER's MDLs are valid.
unsafe fn extents_of(buffer: &NET_BUFFER) -> Checked<Vec<Range<usize>>> {
    let (mut next, mut left) = (buffer.CurrentMdl, buffer.CurrentMdlOffset as usize + buffer.DataLength as usize);
    let mut extents = Vec::new();
    while left != 0 {
        // SAFETY: passed on from the caller.
        let mdl = unsafe { next.as_ref() }.ok_or_else(|| violation!("DMA", "a NET_BUFFER is longer than its MDLs"))?;
        let unmapped = mdl.StartVa.addr() + mdl.ByteOffset as usize;
        let start = if mdl.MappedSystemVa.is_null() { unmapped } else { mdl.MappedSystemVa.addr() };
        let length = left.min(mdl.ByteCount as usize);
        extents.extend(
            by_page(start..start + length).map(|(page, part)| page * PAGE + part.start..page * PAGE + part.end),
        );
        (next, left) = (mdl.Next, left - length);
    }
    Ok(extents)
}

/// `None` if the device's RAM is full.
///
/// # Safety
/// The extents are readable.
unsafe fn bounce(memory: &DmaMemory, extents: &[Range<usize>]) -> Option<Vec<Piece>> {
    let mut pieces = Vec::with_capacity(extents.len());
    for extent in extents {
        let Some(bounce) = memory.allocate_bounce(extent.start % PAGE, extent.len()) else {
            pieces.iter().for_each(|piece: &Piece| memory.free(piece.bounce));
            return None;
        };
        // SAFETY: passed on from the caller.
        memory.write(bounce.start, unsafe { std::slice::from_raw_parts(extent.start as *const u8, extent.len()) });
        pieces.push(Piece { source: extent.start, bounce });
    }
    Some(pieces)
}

impl Slot {
    /// # Safety
    /// `first` is null or starts a valid chain.
    #[inline(never)]
    pub(crate) unsafe fn ensure_unmapped(&self, first: *mut NET_BUFFER) -> Checked {
        let mut next = first;
        while !next.is_null() {
            let is_mapped = lock(&self.lists).by_net_buffer.contains_key(&next.addr());
            ensure!(!is_mapped, "DMA", "an NBL is completed before its scatter-gather list is freed");
            // SAFETY: passed on from the caller.
            next = unsafe { (*next).Next };
        }
        Ok(())
    }
}

impl Callback {
    /// Fills the list in, and returns the arguments of MINIPORT_PROCESS_SG_LIST.
    fn prepare(&self) -> [usize; 4] {
        // SAFETY: the buffer has room, and is the host's to write until the list is freed.
        unsafe { (self.address as *mut u8).copy_from_nonoverlapping(self.contents.as_ptr(), self.contents.len()) };
        [0, 0, self.address, self.context]
    }
}

impl Kernel {
    /// Says whether there were any.
    pub(super) fn deliver_delayed_lists(&self, slot: &Slot) -> Checked<bool> {
        let count = lock(&slot.lists).delayed.len();
        for callback in std::iter::from_fn(|| lock(&slot.lists).delayed.pop_front()).take(count) {
            self.on(callback.processor, true, || {
                self.run_deferred(PROCESS_LIST, callback.handler, callback.prepare())
            })?;
        }
        Ok(count != 0)
    }
}

exports! {
    "NDIS.SYS" fn NdisMAllocateNetBufferSGList(kernel, channel: NDIS_HANDLE, net_buffer: *mut NET_BUFFER, context: PVOID, flags: u32, buffer: PVOID, buffer_bytes: u32) -> NDIS_STATUS, DISPATCH_LEVEL {
        ensure!(context::is_at_dispatch(), "IRQL", "a scatter-gather list is allocated below DISPATCH_LEVEL");
        let channel: &Channel = kernel.object(channel)?;
        let slot = kernel.adapter(channel.adapter)?.pci()?;
        if (*net_buffer).DataLength > channel.longest_mapping {
            return Ok(NDIS_STATUS_RESOURCES);
        }
        let extents = extents_of(&*net_buffer)?;
        let needed = list_bytes(extents.len());
        let fits = !buffer.is_null() && buffer_bytes as usize >= needed;
        let mut storage = vec![0u64; if fits { 0 } else { needed / 8 }];
        let address = if fits { buffer.expose_provenance() } else { storage.as_mut_ptr().expose_provenance() };
        guard!(!lock(&slot.lists).live.contains_key(&address), "DMA", "a list's buffer is used again before the list is freed");
        // Until the callback it holds no list. A buffer that is shorter than it was said to be faults here.
        (address as *mut u8).write_bytes(u8::MAX, needed);

        let access = if flags & NDIS_SG_LIST_WRITE_TO_DEVICE != 0 { DmaAccess::Read } else { DmaAccess::ReadWrite };
        let list = kernel.create(channel.adapter, List { net_buffer: net_buffer.addr(), access, pieces: Vec::new(), _storage: storage }, 0);
        if list.is_null() {
            return Ok(NDIS_STATUS_RESOURCES);
        }
        let Some(pieces) = bounce(&channel.memory, &extents) else {
            return kernel.destroy::<List>(list.cast()).map(|()| NDIS_STATUS_RESOURCES);
        };
        let processor = context::current().processor.get();
        let callback = Callback { handler: channel.process_list, processor, context: context.addr(), address, contents: list_of(&pieces) };
        (*list).pieces = pieces;

        let mut lists = lock(&slot.lists);
        lists.live.insert(address, list);
        *lists.by_net_buffer.entry(net_buffer.addr()).or_default() += 1;
        if lists.is_delaying {
            lists.delayed.push_back(callback);
        } else {
            drop(lists);
            kernel.call(Entry::named(PROCESS_LIST), callback.handler, callback.prepare())?;
        }
        Ok(NDIS_STATUS_SUCCESS)
    }

    "NDIS.SYS" fn NdisMFreeNetBufferSGList(kernel, channel: NDIS_HANDLE, address: PVOID, net_buffer: *mut NET_BUFFER), DISPATCH_LEVEL {
        ensure!(context::is_at_dispatch(), "IRQL", "a scatter-gather list is freed below DISPATCH_LEVEL");
        let channel: &Channel = kernel.object(channel)?;
        let slot = kernel.adapter(channel.adapter)?.pci()?;
        let mut lists = lock(&slot.lists);
        let is_owed = lists.delayed.iter().any(|callback| callback.address == address.addr());
        let list = lists.live.remove(&address.addr()).filter(|_| !is_owed);
        let list = list.ok_or_else(|| violation!("DMA", "{address:?} is freed, but is not a list that the driver has been given"))?;
        guard!((*list).net_buffer == net_buffer.addr(), "DMA", "a scatter-gather list is freed with another NET_BUFFER");
        if let Some(count @ 2..) = lists.by_net_buffer.remove(&net_buffer.addr()) {
            lists.by_net_buffer.insert(net_buffer.addr(), count - 1);
        }
        drop(lists);
        for Piece { source, bounce } in &(*list).pieces {
            slot.ensure_device_is_done_with(*bounce, (*list).access, "a scatter-gather list's element")?;
            if (*list).access == DmaAccess::ReadWrite {
                channel.memory.read(bounce.start, std::slice::from_raw_parts_mut(*source as *mut u8, bounce.length));
            }
            channel.memory.free(*bounce);
        }
        kernel.destroy::<List>(list.cast())
    }
}
