//! QEMU's emulation of the Intel 82576 (`igb`), as a PCI device of the NDIS host.
//!
//! What QEMU forgives and the chip would not is checked on the way.

#![cfg(unix)]

#[macro_use]
extern crate qemu;

mod bus;
#[cfg(feature = "composed")]
mod composed;
mod device;
mod mend;
mod model;
mod offload;
mod receive;
mod registers;
mod ring;
mod transmit;

pub use bus::IgbBus;
pub use device::Igb;
pub use model::IGB;
use qemu::Checked;
pub use receive::Wild;
pub use transmit::{SentBuffer, SentFrame};
