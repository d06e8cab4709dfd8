//! The device as QEMU knows it.

use ndis_host::{Bar, BusAddress};
use qemu::{Checked, Emulator, Model};

use crate::registers::{STATUS, STATUS_LU};

pub const IGB: Model = Model {
    title: "Intel 82576",
    name: "igb",
    properties: &[],
    registers: Bar { index: 0, start: BusAddress(0xE000_0000), length: 128 << 10 },
    msix_table: Bar { index: 3, start: BusAddress(0xE010_0000), length: 16 << 10 },
    table_entries: 10,
};

/// Returns when the link has followed.
pub(crate) fn set_cable(emulator: &mut Emulator, is_in: bool) -> Checked {
    emulator.set_cable(is_in)?;
    if is_in { wait_for_link(emulator) } else { Ok(()) }
}

pub(crate) fn wait_for_link(emulator: &mut Emulator) -> Checked {
    emulator.wait_until(|emulator| Ok(emulator.read32(STATUS)? & STATUS_LU != 0))
}
