//! The RAM that a device can reach, and which bytes of it are mapped for DMA.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU16, AtomicU32, Ordering};

use crate::kernel::lock;
use crate::kernel::pages::{PAGE, Pages};
use crate::{BusAddress, DmaRange};

const PAGES: usize = DmaMemory::LENGTH / PAGE;
/// Shared memory lies below this page, and copies of sent bytes from it on.
const FIRST_BOUNCE_PAGE: usize = PAGES / 4;
/// Freed bounce pages rest until there are this many, so that a stale address is seen to be unmapped.
const QUARANTINED: usize = 512;

/// The end of a file in memory, which an emulator in another process can map too.
///
/// An unmapped page follows every allocation. The first page is never allocated, and is the device's to use.
pub struct DmaMemory {
    file: File,
    file_offset: u64,
    start: BusAddress,
    view: Pages,
    allocator: Mutex<Allocator>,
}

struct Allocator {
    /// For each page, the start and the end of its mapped bytes.
    mapped: Vec<[u16; 2]>,
    next_shared: usize,
    next_bounce: usize,
    freed_bounces: VecDeque<usize>,
}

/// The pages that these offsets touch, each with its part of them.
pub(super) fn by_page(bytes: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
    let pages = if bytes.is_empty() { 0..0 } else { bytes.start / PAGE..bytes.end.div_ceil(PAGE) };
    pages.map(move |page| (page, bytes.start.saturating_sub(page * PAGE)..(bytes.end - page * PAGE).min(PAGE)))
}

impl DmaMemory {
    pub const LENGTH: usize = 1 << 30;

    /// The device sees the file's bytes from `file_offset` on at `start`. Both are multiples of the page size.
    pub fn new(file_offset: u64, start: BusAddress) -> io::Result<Self> {
        let file = crate::os::memory_file()?;
        file.set_len(file_offset + Self::LENGTH as u64)?;
        let allocator = Allocator {
            mapped: vec![[0; 2]; PAGES],
            next_shared: 2,
            next_bounce: FIRST_BOUNCE_PAGE,
            freed_bounces: VecDeque::new(),
        };
        let view = Pages::viewing(&file, file_offset, Self::LENGTH)?;
        Ok(Self { file, file_offset, start, view, allocator: Mutex::new(allocator) })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    fn offsets(&self, range: DmaRange) -> Option<Range<usize>> {
        let start = range.start.0.checked_sub(self.start.0)? as usize;
        Some(start..start.checked_add(range.length).filter(|end| *end <= Self::LENGTH)?)
    }

    fn pointer(&self, start: BusAddress, length: usize) -> *mut u8 {
        let offsets = self.offsets(DmaRange { start, length }).expect("the range lies in the device's RAM");
        (self.view.start() + offsets.start) as *mut u8
    }

    /// Whether all of it is in one block of shared memory or one element of a scatter-gather list.
    pub fn is_mapped(&self, range: DmaRange) -> bool {
        let allocator = lock(&self.allocator);
        self.offsets(range).is_some_and(|offsets| {
            by_page(offsets).all(|(page, part)| {
                let [start, end] = allocator.mapped[page].map(usize::from);
                start <= part.start && part.end <= end
            })
        })
    }

    /// Tells the driver's own buffers from the elements of scatter-gather lists.
    pub fn is_shared_memory(&self, address: BusAddress) -> bool {
        (self.start..self.start.plus(FIRST_BOUNCE_PAGE * PAGE)).contains(&address)
    }

    /// # Panics
    /// Outside the RAM, as do the other accessors.
    pub fn read(&self, start: BusAddress, to: &mut [u8]) {
        // SAFETY: the range is in the view, to which Rust holds no reference.
        unsafe { self.pointer(start, to.len()).copy_to_nonoverlapping(to.as_mut_ptr(), to.len()) };
    }

    pub fn write(&self, start: BusAddress, from: &[u8]) {
        // SAFETY: as in `read`.
        unsafe { self.pointer(start, from.len()).copy_from_nonoverlapping(from.as_ptr(), from.len()) };
    }

    /// Reads an aligned index that the other side may be writing, in one step and before whatever is read next.
    pub fn read_u16(&self, address: BusAddress) -> u16 {
        assert!(address.0.is_multiple_of(2));
        // SAFETY: it is aligned and in the view.
        unsafe { AtomicU16::from_ptr(self.pointer(address, 2).cast()) }.load(Ordering::Acquire)
    }

    /// Reads an aligned word and clears it, in one step.
    pub fn take_word(&self, address: BusAddress) -> u32 {
        assert!(address.0.is_multiple_of(4));
        // SAFETY: the word is aligned and in the view.
        unsafe { AtomicU32::from_ptr(self.pointer(address, 4).cast()) }.swap(0, Ordering::AcqRel)
    }

    /// Maps a block for good or until [`Self::free`], as the host does for a driver's shared memory.
    pub fn allocate(&self, length: usize) -> Option<DmaRange> {
        let mut allocator = lock(&self.allocator);
        let first = allocator.next_shared;
        allocator.next_shared = Some(first + length.div_ceil(PAGE) + 1).filter(|next| *next <= FIRST_BOUNCE_PAGE)?;
        Some(self.mark_mapped(&mut allocator, first * PAGE, length))
    }

    /// Room for a piece that starts `offset` bytes into a page and ends in it.
    pub(super) fn allocate_bounce(&self, offset: usize, length: usize) -> Option<DmaRange> {
        let mut allocator = lock(&self.allocator);
        let page = if allocator.freed_bounces.len() > QUARANTINED || allocator.next_bounce >= PAGES {
            allocator.freed_bounces.pop_front()?
        } else {
            allocator.next_bounce += 2;
            allocator.next_bounce - 2
        };
        Some(self.mark_mapped(&mut allocator, page * PAGE + offset, length))
    }

    fn mark_mapped(&self, allocator: &mut Allocator, offset: usize, length: usize) -> DmaRange {
        for (page, part) in by_page(offset..offset + length) {
            allocator.mapped[page] = [part.start as u16, part.end as u16];
        }
        DmaRange { start: self.start.plus(offset), length }
    }

    pub fn free(&self, range: DmaRange) {
        let mut allocator = lock(&self.allocator);
        for (page, _) in self.offsets(range).into_iter().flat_map(by_page) {
            allocator.mapped[page] = [0; 2];
            if page >= FIRST_BOUNCE_PAGE {
                allocator.freed_bounces.push_back(page);
            }
        }
    }

    /// A block's own view for the driver, so that an overrun or a use after its end of life faults.
    pub(super) fn view_of(&self, block: DmaRange) -> io::Result<Pages> {
        Pages::viewing(&self.file, self.file_offset + (block.start.0 - self.start.0), block.length)
    }
}
