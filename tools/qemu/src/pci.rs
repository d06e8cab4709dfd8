//! The device's configuration space and MSI-X table, set up as firmware and a bus driver would leave them.

use ndis_host::{BusAddress, TableEntry, Width};

use crate::emulator::{HIGH_RAM, SLOT};
use crate::{Checked, Emulator};

pub(crate) const CONFIGURATION_ADDRESS: u64 = 0xCF8;
const CONFIGURATION_DATA: u64 = 0xCFC;
pub const COMMAND: u8 = 0x04;
const COMMAND_MEMORY: u8 = 1 << 1;
pub const COMMAND_BUS_MASTER: u8 = 1 << 2;
const FIRST_BAR: u8 = 0x10;
const FIRST_CAPABILITY: u8 = 0x34;
const CAPABILITY_MSIX: u8 = 0x11;
/// From the start of that capability.
const MSIX_CONTROL_HIGH: u8 = 3;
const MSIX_ENABLE: u8 = 1 << 7;

impl Emulator {
    pub(crate) fn set_up_pci(&mut self) -> Checked {
        for bar in self.model.bars() {
            let length = if bar.start.0 > u32::MAX.into() { 8 } else { 4 };
            (FIRST_BAR + 4 * bar.index..)
                .zip(&bar.start.0.to_le_bytes()[..length])
                .try_for_each(|(offset, byte)| self.write_configuration(offset, *byte))?;
        }
        self.write_configuration(COMMAND, COMMAND_MEMORY | COMMAND_BUS_MASTER)?;
        self.control_messages(MSIX_ENABLE)?;
        for entry in (0..self.model.table_entries).map(TableEntry) {
            let word = message_word(entry).0;
            for (index, value) in [word & 0xFFFF_FFFF, word >> 32, 1, 0].into_iter().enumerate() {
                let address = self.model.msix_table.start.plus(16 * usize::from(entry.0) + 4 * index);
                self.write_at(address, Width::Bits32, value)?;
            }
        }
        Ok(())
    }

    /// Selects a word of configuration space, and returns the port of this byte in it.
    fn select(&mut self, offset: u8) -> Checked<u64> {
        let address = 1 << 31 | SLOT << 11 | u32::from(offset & !3);
        self.post(format_args!("outl {CONFIGURATION_ADDRESS:#x} {address:#x}"))?;
        Ok(CONFIGURATION_DATA + u64::from(offset & 3))
    }

    pub fn read_configuration(&mut self, offset: u8) -> Checked<u8> {
        let port = self.select(offset)?;
        Ok(self.query("inb", &[port])?[0] as u8)
    }

    pub fn write_configuration(&mut self, offset: u8, value: u8) -> Checked {
        let port = self.select(offset)?;
        self.post(format_args!("outb {port:#x} {value:#x}"))
    }

    fn control_messages(&mut self, control: u8) -> Checked {
        let mut capability = self.read_configuration(FIRST_CAPABILITY)?;
        while self.read_configuration(capability)? != CAPABILITY_MSIX {
            capability = self.read_configuration(capability + 1)?;
            ensure!(capability != 0, "DEVICE", "QEMU's {} has no MSI-X", self.model.name);
        }
        self.write_configuration(capability + MSIX_CONTROL_HIGH, control)
    }

    pub fn disable_messages(&mut self) -> Checked {
        self.control_messages(0)
    }

    pub fn take_raised(&mut self) -> Checked<Vec<TableEntry>> {
        self.flush()?;
        let entries = (0..self.model.table_entries).map(TableEntry);
        Ok(entries.filter(|entry| self.memory.take_word(message_word(*entry)) != 0).collect())
    }
}

/// The word of RAM that an entry's message is written to.
fn message_word(entry: TableEntry) -> BusAddress {
    HIGH_RAM.plus(4 * usize::from(entry.0))
}
