//! A QEMU with no guest and one network device, from which a PCI device of the NDIS host can be made.
//!
//! Its registers are reached through the qtest protocol, its RAM is a file that both processes map, and its wire is a
//! socket.

#![cfg(unix)]

/// Returns a violation from the enclosing function unless the condition holds.
#[macro_export]
macro_rules! ensure {
    ($holds:expr, $rule:literal, $($detail:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            return Err($crate::violation!($rule, $($detail)+));
        }
    };
}

#[macro_export]
macro_rules! violation {
    ($rule:literal, $($detail:tt)+) => {
        ndis_host::Violation { rule: $rule, detail: format!($($detail)+) }
    };
}

mod cable;
mod emulator;
mod find;
mod pci;
mod process;
mod qtest;

pub use cable::{Cables, Plug};
pub use emulator::Emulator;
pub use find::{NoQemu, Qemu};
use ndis_host::{Bar, Register, Width};
pub use pci::{COMMAND, COMMAND_BUS_MASTER};

pub type Checked<T = ()> = Result<T, ndis_host::Violation>;

/// One of QEMU's network devices, and where it is put.
#[derive(Debug)]
pub struct Model {
    /// What people call it.
    pub title: &'static str,
    /// What `-device` calls it.
    pub name: &'static str,
    /// Each as `name=value`.
    pub properties: &'static [&'static str],
    pub registers: Bar,
    pub msix_table: Bar,
    pub table_entries: u16,
}

impl Model {
    pub const fn register(&self, offset: u32, width: Width) -> Register {
        Register { bar: self.registers.index, offset, width }
    }

    /// In the order of their indexes.
    pub fn bars(&self) -> Vec<Bar> {
        let mut bars = vec![self.registers, self.msix_table];
        bars.sort_by_key(|bar| bar.index);
        bars
    }
}
