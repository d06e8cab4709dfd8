//! The pool, as Driver Verifier's special pool: barely aligned, guarded at its end, and poisoned when freed.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::ptr::null_mut;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use ndis_abi::*;

use super::pages::Pages;
use super::{Kernel, context, lock};
use crate::os::Protection;
use crate::violation::Checked;

const SLACK: u8 = 0xBB;
const POISON: u8 = 0xDD;
const UNINITIALIZED: u8 = 0xCD;
const QUARANTINED: usize = 512;
/// A real pool would refuse too, and a wild size must not take the host down.
const LARGEST: usize = 1 << 30;

/// A guarded block takes two of the 65,530 mappings that Linux gives a process. Past this many, blocks go without a
/// guard page, and only their slack and their poison are checked.
const MOST_GUARDED: usize = 20_000;
static GUARDED: AtomicUsize = AtomicUsize::new(0);

enum Backing {
    Guarded(Pages),
    Plain { _bytes: Vec<u8> },
}

pub(super) struct Block {
    backing: Backing,
    bytes: Range<usize>,
    /// The slack runs from the block's end to here.
    limit: usize,
    tag: u32,
    owner: usize,
    /// What the host has made in it.
    object: Option<&'static str>,
}

impl Block {
    pub(super) fn for_object(name: &'static str, size: usize, is_guarded: bool) -> Self {
        let mut block = Self::new(size, 0, is_guarded);
        block.object = Some(name);
        block
    }

    pub(super) fn start(&self) -> usize {
        self.bytes.start
    }

    fn new(size: usize, tag: u32, is_guarded: bool) -> Self {
        let room = size + 48;
        let (backing, limit) = if is_guarded && GUARDED.load(Relaxed) < MOST_GUARDED {
            GUARDED.fetch_add(1, Relaxed);
            let pages = Pages::guarded(room);
            let limit = pages.guard();
            (Backing::Guarded(pages), limit)
        } else {
            let mut bytes = vec![0u8; room];
            let limit = bytes.as_mut_ptr_range().end.expose_provenance();
            (Backing::Plain { _bytes: bytes }, limit)
        };
        // The last address that fits and is a multiple of 16 but not of 32.
        let reserved = usize::from(matches!(backing, Backing::Plain { .. })) * 8;
        let start = ((limit - size - reserved - 16) & !31) + 16;
        let block = Self {
            backing,
            bytes: start..start + size,
            limit,
            tag,
            owner: context::current().entry.get().initializing,
            object: None,
        };
        block.fill(block.bytes.end..limit, SLACK);
        block
    }

    fn fill(&self, range: Range<usize>, value: u8) {
        // SAFETY: every range passed lies in the backing.
        unsafe { (range.start as *mut u8).write_bytes(value, range.len()) };
    }

    fn holds_only(&self, range: Range<usize>, value: u8) -> bool {
        // SAFETY: as in `fill`.
        unsafe { std::slice::from_raw_parts(range.start as *const u8, range.len()) }.iter().all(|byte| *byte == value)
    }

    fn name(&self) -> String {
        let (size, tag) = (self.bytes.len(), self.tag.to_le_bytes());
        self.object
            .map_or_else(|| format!("a pool block of {size} bytes tagged \"{}\"", tag.escape_ascii()), Into::into)
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        if matches!(self.backing, Backing::Guarded(_)) {
            GUARDED.fetch_sub(1, Relaxed);
        }
    }
}

#[derive(Default)]
pub(crate) struct Pool {
    live: HashMap<usize, Block>,
    freed: VecDeque<Block>,
}

impl Pool {
    /// Blocks and bytes.
    pub(crate) fn usage(&self) -> (usize, usize) {
        (self.live.len(), self.live.values().map(|block| block.bytes.len()).sum())
    }

    /// The blocks that an adapter's Initialize allocated, or all of them.
    pub(crate) fn remaining(&self, owner: Option<usize>) -> impl Iterator<Item = String> {
        self.live.values().filter(move |block| owner.is_none_or(|owner| owner == block.owner)).map(Block::name)
    }

    /// What a faulting address belongs to.
    pub(crate) fn describe(&self, address: usize) -> Option<String> {
        let covers = |block: &&Block| matches!(&block.backing, Backing::Guarded(pages) if (pages.start()..pages.start() + pages.len()).contains(&address));
        let overrun = self.live.values().find(covers).map(|block| format!(", past the end of {}", block.name()));
        overrun.or_else(|| {
            self.freed.iter().find(covers).map(|block| format!(", in {} that has been freed", block.name()))
        })
    }
}

impl Kernel {
    pub(super) fn allocate(&self, size: usize, tag: u32, is_zeroed: bool) -> Checked<PVOID> {
        advise!(tag != 0, "POOL", "an allocation with no tag");
        if !self.grant_allocation() || size > LARGEST {
            return Ok(null_mut());
        }
        let block = Block::new(size, tag, self.costly_checks());
        let start = block.bytes.start;
        if !is_zeroed {
            block.fill(block.bytes.clone(), UNINITIALIZED);
        }
        lock(&self.pool).live.insert(start, block);
        Ok(start as PVOID)
    }

    /// A block that the driver may free or hand back. It does not count among the allocations that can fail.
    pub(crate) fn lend_pool_block(&self, contents: &[u8], owner: usize) -> usize {
        let mut block = Block::new(contents.len(), u32::from_le_bytes(*b"Host"), self.checks());
        block.owner = owner;
        let start = block.bytes.start;
        // SAFETY: the block is new and has room.
        unsafe { (start as *mut u8).copy_from_nonoverlapping(contents.as_ptr(), contents.len()) };
        lock(&self.pool).live.insert(start, block);
        start
    }

    /// Frees a block that the driver has handed over, and returns what was in it. `None` if there is no such block.
    pub(crate) fn take_pool_block(&self, start: usize) -> Checked<Option<Vec<u8>>> {
        let Some(length) = lock(&self.pool).live.get(&start).map(|block| block.bytes.len()) else { return Ok(None) };
        // SAFETY: the block is live.
        let contents = unsafe { std::slice::from_raw_parts(start as *const u8, length) }.to_vec();
        self.free(start as PVOID, None).map(|()| Some(contents))
    }

    pub(super) fn free(&self, memory: PVOID, tag: Option<u32>) -> Checked {
        let block = lock(&self.pool).live.remove(&memory.addr());
        let block = block.ok_or_else(|| violation!("POOL", "{memory:?} is freed, but is not an allocated block"))?;
        if !self.checks() {
            return Ok(());
        }
        ensure!(tag.is_none_or(|tag| tag == block.tag), "POOL", "{} is freed under another tag", block.name());
        guard!(!self.has_dpc_in(&block.bytes), "LC-15", "{} is freed while a queued DPC uses it", block.name());
        ensure!(!self.has_timer_in(&block.bytes), "LC-15", "{} is freed while a set timer uses it", block.name());
        self.quarantine(block)
    }

    pub(super) fn quarantine(&self, block: Block) -> Checked {
        ensure!(
            block.holds_only(block.bytes.end..block.limit, SLACK),
            "POOL",
            "a write past the end of {}",
            block.name()
        );
        match &block.backing {
            Backing::Guarded(pages) => pages.protect(0, pages.len(), Protection::None),
            Backing::Plain { .. } => block.fill(block.bytes.clone(), POISON),
        }
        let mut pool = lock(&self.pool);
        pool.freed.push_back(block);
        if pool.freed.len() > QUARANTINED
            && let Some(old @ Block { backing: Backing::Plain { .. }, .. }) = &pool.freed.pop_front()
        {
            ensure!(old.holds_only(old.bytes.clone(), POISON), "POOL", "a write to {} after it was freed", old.name());
        }
        Ok(())
    }
}

exports! {
    "ntoskrnl.exe" fn ExAllocatePool2(kernel, flags: u64, size: usize, tag: u32) -> PVOID, DISPATCH_LEVEL {
        ensure!(flags & POOL_FLAG_NON_PAGED_EXECUTE == 0, "POOL", "executable memory is allocated");
        ensure!(flags & POOL_FLAG_NON_PAGED != 0 || !context::is_at_dispatch(), "IRQL", "paged pool at DISPATCH_LEVEL");
        // Driver Verifier's bug check 0xC4 with code 0.
        ensure!(size != 0, "POOL", "an allocation of 0 bytes");
        kernel.allocate(size, tag, flags & POOL_FLAG_UNINITIALIZED == 0)
    }

    "ntoskrnl.exe" fn ExFreePoolWithTag(kernel, memory: PVOID, tag: u32), DISPATCH_LEVEL {
        kernel.free(memory, Some(tag).filter(|tag| *tag != 0))
    }

    "ntoskrnl.exe" fn ExFreePool(kernel, memory: PVOID), DISPATCH_LEVEL {
        kernel.free(memory, None)
    }

    "NDIS.SYS" fn NdisAllocateMemoryWithTagPriority(kernel, owner: NDIS_HANDLE, size: u32, tag: u32, _priority: u32) -> PVOID, DISPATCH_LEVEL {
        advise!(size != 0, "POOL", "an allocation of 0 bytes");
        let memory = kernel.allocate(size as usize, tag, false)?;
        // What is allocated in the driver's name may outlive the adapter that is initializing.
        if kernel.is_driver_handle(owner) {
            lock(&kernel.pool).live.entry(memory.addr()).and_modify(|block| block.owner = 0);
        }
        Ok(memory)
    }

    "NDIS.SYS" fn NdisFreeMemoryWithTagPriority(kernel, _owner: NDIS_HANDLE, memory: PVOID, tag: u32), DISPATCH_LEVEL {
        kernel.free(memory, Some(tag))
    }

    // The size of a cache line.
    "NDIS.SYS" fn NdisGetSharedDataAlignment(_) -> u32, DISPATCH_LEVEL {
        Ok(64)
    }

    "NDIS.SYS" fn NdisFreeMemory(kernel, memory: PVOID, _length: u32, _flags: u32), DISPATCH_LEVEL {
        kernel.free(memory, None)
    }
}
