//! What the host needs of a PCI device.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use crate::{DmaMemory, Keywords, Violation};

/// Makes the device of each adapter that is added.
pub trait Bus: Send + Sync + fmt::Debug {
    /// The device comes with its BARs assigned, and with bus mastering and MSI-X on.
    fn plug(&self, keywords: &Keywords) -> Result<Box<dyn PciDevice>, String>;
}

/// An error from any method stops the machine: the driver has misused the device, or its emulator has failed.
pub trait PciDevice: Any + Send {
    fn bars(&self) -> Vec<Bar>;

    fn accesses(&self) -> Accesses;

    /// The size of the MSI-X table.
    fn table_entries(&self) -> u16;

    fn memory(&self) -> Arc<DmaMemory>;

    /// `offset` is below 256.
    fn read_configuration(&mut self, offset: u8) -> Result<u8, Violation>;

    fn write_configuration(&mut self, offset: u8, value: u8) -> Result<(), Violation>;

    fn read(&mut self, register: Register) -> Result<u64, Violation>;

    /// `value` fits the register.
    fn write(&mut self, register: Register, value: u64) -> Result<(), Violation>;

    /// Turns MSI-X off. The host then watches the interrupt bit of the status word in configuration space.
    fn use_line_interrupt(&mut self) -> Result<(), Violation>;

    /// Does a bounded piece of work. The host calls it again, after the interrupts and DPCs, until it has none.
    fn pump(&mut self) -> Result<Activity, Violation>;

    /// Names the part of the device that may still use some of this memory in this way, if there is one.
    fn owner_of(&mut self, range: DmaRange, access: DmaAccess) -> Result<Option<String>, Violation>;

    /// Forgets what the driver has programmed.
    fn lose_power(&mut self) -> Result<(), Violation>;

    /// No other method is called afterwards.
    fn unplug(&mut self);
}

/// An address as the device sees it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BusAddress(pub u64);

impl BusAddress {
    #[must_use]
    pub const fn plus(self, bytes: usize) -> Self {
        Self(self.0.wrapping_add(bytes as u64))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DmaRange {
    pub start: BusAddress,
    pub length: usize,
}

impl DmaRange {
    pub fn overlaps(self, other: Self) -> bool {
        self.start < other.start.plus(other.length) && other.start < self.start.plus(self.length)
    }
}

impl fmt::Display for DmaRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes at {:#x}", self.length, self.start.0)
    }
}

/// What memory was mapped for the device to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DmaAccess {
    Read,
    ReadWrite,
}

/// A range of memory-mapped registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bar {
    pub index: u8,
    pub start: BusAddress,
    pub length: u32,
}

/// Of a load or store. Its value is its number of bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    Bits8 = 1,
    Bits16 = 2,
    Bits32 = 4,
    Bits64 = 8,
}

impl Width {
    pub const fn bytes(self) -> u32 {
        self as u32
    }

    pub const fn bits(self) -> u32 {
        8 * self.bytes()
    }

    /// All its bits set.
    pub const fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits())
    }
}

/// How a driver may touch a device's registers. Any other way is a violation.
#[derive(Clone, Copy, Debug)]
pub struct Accesses {
    pub widths: &'static [Width],
    /// Whether a register may also be the operand of an instruction that extends, compares or computes. Compilers
    /// fold volatile accesses into those.
    pub may_be_folded: bool,
}

impl Accesses {
    pub const MOVES_OF_32_BITS: Self = Self { widths: &[Width::Bits32], may_be_folded: false };
}

/// Bytes inside a [`Bar`], aligned to their width.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Register {
    pub bar: u8,
    pub offset: u32,
    pub width: Width,
}

/// An index into the MSI-X table, which is what a device calls a vector.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TableEntry(pub u16);

#[derive(Clone, Debug, Default)]
pub struct Activity {
    pub raised: Vec<TableEntry>,
    /// It did something else, which may give it or another device more to do.
    pub has_worked: bool,
}
