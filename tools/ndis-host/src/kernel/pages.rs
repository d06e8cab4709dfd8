//! Memory straight from the system, whose protection can be changed.

use std::ffi::c_int;
use std::io;

pub(crate) const PAGE: usize = 4096;

pub(crate) struct Pages {
    start: usize,
    length: usize,
}

impl Pages {
    /// Inaccessible until [`Self::protect`] says otherwise.
    pub(crate) fn reserve(length: usize) -> Self {
        let (length, flags) =
            (length.next_multiple_of(PAGE), libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE);
        // SAFETY: a new anonymous mapping overlaps nothing.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), length, libc::PROT_NONE, flags, -1, 0) };
        assert!(start != libc::MAP_FAILED, "cannot map {length} bytes: {}", io::Error::last_os_error());
        Self { start: start.expose_provenance(), length }
    }

    /// Zeroed room for at least `length` bytes, which ends at an inaccessible page.
    pub(crate) fn guarded(length: usize) -> Self {
        let pages = Self::reserve(length + PAGE);
        pages.protect(0, pages.length - PAGE, libc::PROT_READ | libc::PROT_WRITE);
        pages
    }

    pub(crate) fn holding(bytes: &[u8]) -> Self {
        let pages = Self::guarded(bytes.len());
        // SAFETY: the mapping is new and has room.
        unsafe { (pages.start as *mut u8).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        pages
    }

    pub(crate) fn executing(code: &[u8]) -> Self {
        let pages = Self::holding(code);
        pages.protect(0, pages.len(), libc::PROT_READ | libc::PROT_EXEC);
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

    pub(crate) fn protect(&self, offset: usize, length: usize, protection: c_int) {
        assert!(offset + length <= self.length);
        // SAFETY: the range lies in this mapping, to which Rust holds no reference.
        let result = unsafe { libc::mprotect((self.start + offset) as *mut _, length, protection) };
        assert!(result == 0, "cannot protect memory: {}", io::Error::last_os_error());
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // SAFETY: mapped by `reserve`.
        unsafe { libc::munmap(self.start as *mut _, self.length) };
    }
}
