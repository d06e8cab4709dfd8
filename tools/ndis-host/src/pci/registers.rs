//! Mapping a device's registers. The driver gets inaccessible pages, and each access to them is trapped.

use std::ptr::null_mut;
use std::sync::atomic::Ordering::Relaxed;

use ndis_abi::*;

use super::Slot;
use crate::kernel::lock;
use crate::kernel::objects::Object;
use crate::kernel::pages::{PAGE, Pages};
use crate::violation::Checked;
use crate::{Bar, Register, Width};

struct Mapping(#[allow(dead_code, reason = "gives it an address")] u8);

impl Object for Mapping {
    const NAME: &'static str = "a mapping of registers";
}

/// It stays after it is unmapped, so that a late access is recognized.
pub(super) struct Window {
    pages: Pages,
    bar: u8,
    /// Of its first byte, in the BAR.
    offset: u32,
    length: u32,
    mapping: Option<*mut Mapping>,
}

impl Window {
    fn start(&self) -> usize {
        self.pages.start() + self.offset as usize % PAGE
    }

    fn covers(&self, address: usize) -> bool {
        address.wrapping_sub(self.pages.start()) < self.pages.len()
    }

    fn register_at(&self, address: usize, width: Width) -> Checked<Register> {
        ensure!(self.mapping.is_some(), "MMIO", "a register is touched after it was unmapped");
        let fits = |offset: &usize| offset + width.bytes() as usize <= self.length as usize;
        let offset = address.checked_sub(self.start()).filter(fits);
        let offset =
            offset.ok_or_else(|| violation!("MMIO", "an access lies outside the {} mapped bytes", self.length))?;
        Ok(Register { bar: self.bar, offset: self.offset + offset as u32, width })
    }
}

impl Slot {
    /// `None` if the address has nothing to do with this device.
    pub(super) fn register_at(&self, address: usize, width: Width) -> Option<Checked<Register>> {
        lock(&self.windows).iter().find(|it| it.covers(address)).map(|window| window.register_at(address, width))
    }

    fn ensure_accessible(&self, Register { offset, width, .. }: Register) -> Checked {
        ensure!(offset.is_multiple_of(width.bytes()), "MMIO", "a misaligned access at offset {offset:#x}");
        ensure!(!self.is_asleep.load(Relaxed), "MMIO", "register {offset:#x} is touched while the adapter is asleep");
        Ok(())
    }

    pub(super) fn read(&self, register: Register) -> Checked<u64> {
        self.ensure_accessible(register)?;
        Ok(self.reach(|device| device.read(register))?.unwrap_or(register.width.mask()))
    }

    pub(super) fn write(&self, register: Register, value: u64) -> Checked {
        self.ensure_accessible(register)?;
        self.reach(|device| device.write(register, value)).map(drop)
    }
}

exports! {
    "NDIS.SYS" fn NdisMMapIoSpace(kernel, mapped: *mut PVOID, handle: NDIS_HANDLE, start: u64, length: u32) -> NDIS_STATUS, PASSIVE_LEVEL {
        let slot = kernel.adapter(handle)?.claim_hardware(NDIS_MINIPORT_ATTRIBUTES_HARDWARE_DEVICE)?;
        let inside = |bar: &Bar| {
            let offset = u32::try_from(start.checked_sub(bar.start.0)?).ok()?;
            (length != 0 && offset.checked_add(length)? <= bar.length).then_some((bar.index, offset))
        };
        let place = slot.bars.iter().find_map(inside);
        let (bar, offset) = place.ok_or_else(|| violation!("MMIO", "{length} bytes at {start:#x} are not inside an assigned BAR"))?;
        mapped.write(null_mut());
        let mapping = kernel.create(handle, Mapping(0), 0);
        if mapping.is_null() {
            return Ok(NDIS_STATUS_RESOURCES);
        }
        let window = Window { pages: Pages::reserve(length as usize + 2 * PAGE), bar, offset, length, mapping: Some(mapping) };
        mapped.write(window.start() as PVOID);
        lock(&slot.windows).push(window);
        Ok(NDIS_STATUS_SUCCESS)
    }

    "NDIS.SYS" fn NdisMUnmapIoSpace(kernel, handle: NDIS_HANDLE, mapped: PVOID, length: u32), PASSIVE_LEVEL {
        let mut windows = lock(&kernel.adapter(handle)?.pci()?.windows);
        let window = windows.iter_mut().find(|window| (window.start(), window.length) == (mapped.addr(), length));
        let mapping = window.and_then(|window| window.mapping.take());
        let mapping = mapping.ok_or_else(|| violation!("MMIO", "{length} bytes at {mapped:?} are unmapped, but are not a mapping"))?;
        kernel.destroy::<Mapping>(mapping.cast())
    }
}
