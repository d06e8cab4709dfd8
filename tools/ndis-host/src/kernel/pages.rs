//! Memory straight from the system, whose protection can be changed.

use std::fs::File;
use std::io;

use crate::os::{self, Protection};

pub(crate) const PAGE: usize = 4096;

pub(crate) struct Pages {
    start: usize,
    length: usize,
}

impl Pages {
    /// Inaccessible until [`Self::protect`] says otherwise.
    pub(crate) fn reserve(length: usize) -> Self {
        let length = length.next_multiple_of(PAGE);
        Self { start: os::reserve(length).unwrap_or_else(|error| panic!("cannot map {length} bytes: {error}")), length }
    }

    /// Zeroed room for at least `length` bytes, which ends at an inaccessible page.
    pub(crate) fn guarded(length: usize) -> Self {
        let pages = Self::reserve(length + PAGE);
        pages.protect(0, pages.length - PAGE, Protection::ReadWrite);
        pages
    }

    /// As [`Self::guarded`], but the bytes are those of a file from [`os::memory_file`].
    pub(crate) fn viewing(file: &File, offset: u64, length: usize) -> io::Result<Self> {
        let pages = Self::reserve(length + PAGE);
        // SAFETY: it replaces only pages that were just reserved.
        unsafe { os::map_file(pages.start, length, file, offset) }.map(|()| pages)
    }

    pub(crate) fn holding(bytes: &[u8]) -> Self {
        let pages = Self::guarded(bytes.len());
        // SAFETY: the mapping is new and has room.
        unsafe { (pages.start as *mut u8).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        pages
    }

    pub(crate) fn executing(code: &[u8]) -> Self {
        let pages = Self::holding(code);
        pages.protect(0, pages.len(), Protection::ReadExecute);
        pages
    }

    pub(crate) fn start(&self) -> usize {
        self.start
    }

    pub(crate) fn len(&self) -> usize {
        self.length
    }

    /// Where the last page starts.
    pub(crate) fn guard(&self) -> usize {
        self.start + self.length - PAGE
    }

    pub(crate) fn protect(&self, offset: usize, length: usize, protection: Protection) {
        assert!(offset + length <= self.length);
        // SAFETY: the range lies in this mapping, to which Rust holds no reference.
        unsafe { os::protect(self.start + offset, length, protection) }
            .unwrap_or_else(|error| panic!("cannot protect memory: {error}"));
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // SAFETY: mapped by `reserve`.
        unsafe { os::release(self.start, self.length) };
    }
}
