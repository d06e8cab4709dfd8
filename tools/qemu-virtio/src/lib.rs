//! QEMU's virtio-net, as a PCI device of the NDIS host.
//!
//! Everything that the driver sees is QEMU's doing. The virtqueues are only read here: to know when QEMU is quiet, how
//! many frames it can take, and which memory it may touch.

#![cfg(unix)]

#[macro_use]
extern crate qemu;

mod bus;
mod device;
mod model;
mod virtqueue;

pub use bus::VirtioBus;
pub use model::VIRTIO_NET;
