//! An image in memory: relocated, bound to the host's exports, and protected section by section.

use std::sync::Arc;

use super::Image;
use crate::kernel::pages::{PAGE, Pages};
use crate::kernel::shared_data::SharedData;
use crate::os::{self, Protection};

/// An entry point built with the WDK fails unless the loader has changed the cookie, whose top 16 bits stay clear.
const STACK_COOKIE: u64 = 0x7E57_C00C_1E5A;

const UD2: [u8; 2] = [0x0F, 0x0B];

pub(crate) struct MappedImage {
    image: Arc<Image>,
    pages: Pages,
    pub(crate) shared_data: SharedData,
}

impl MappedImage {
    pub(crate) fn new(image: Arc<Image>, is_stack_measured: bool) -> Self {
        let pages = Pages::holding(&image.bytes);
        let shared_data = SharedData::default();
        let word = |offset: usize| (pages.start() + offset) as *mut u64;
        let shift = (pages.start() as u64).wrapping_sub(image.preferred_base);
        // SAFETY: `Image::parse` has checked that each word lies inside the image, which is still writable.
        unsafe {
            for &offset in &image.relocations {
                word(offset).write_unaligned(word(offset).read_unaligned().wrapping_add(shift));
            }
            for import in &image.imports {
                word(import.slot).write_unaligned(import.binding.address(is_stack_measured) as u64);
            }
            for &offset in &image.shared_data_addresses {
                word(offset).write_unaligned(shared_data.start() as u64 + word(offset).read_unaligned() % PAGE as u64);
            }
            if !os::CATCHES_FAST_FAIL {
                image.fast_fails().for_each(|offset| word(offset).cast::<[u8; 2]>().write(UD2));
            }
            image.stack_cookie.iter().for_each(|offset| word(*offset).write_unaligned(STACK_COOKIE));
        }
        pages.protect(0, pages.len() - PAGE, Protection::Read);
        for section in &image.sections {
            let protection = match (section.is_executable, section.is_writable) {
                (true, _) => Protection::ReadExecute,
                (false, true) => Protection::ReadWrite,
                (false, false) => Protection::Read,
            };
            pages.protect(section.range.start, section.range.len().next_multiple_of(PAGE), protection);
        }
        Self { image, pages, shared_data }
    }

    pub(crate) fn entry(&self) -> usize {
        self.pages.start() + self.image.entry
    }

    pub(crate) fn is_fast_fail(&self, address: usize) -> bool {
        let code = address.checked_sub(self.pages.start()).and_then(|offset| self.image.bytes.get(offset..));
        code.is_some_and(|code| code.starts_with(&super::FAST_FAIL))
    }

    /// Names an address inside the image by its offset, and by its function if the PDB is at hand.
    pub(crate) fn locate(&self, address: usize) -> Option<String> {
        let offset = address.checked_sub(self.pages.start()).filter(|offset| *offset < self.image.bytes.len())?;
        let place = format!("{}+{offset:#x}", self.image.path.file_name().unwrap_or_default().to_string_lossy());
        let function = self.image.functions().into_iter().find(|(range, _)| range.contains(&offset));
        Some(function.map_or(place.clone(), |(range, name)| format!("{name}+{:#x} [{place}]", offset - range.start)))
    }
}
