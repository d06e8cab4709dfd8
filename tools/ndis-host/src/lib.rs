//! A user-mode stand-in for NDIS and the Windows kernel. It loads a miniport, gives it virtual processors, and
//! checks it as Driver Verifier would. It speaks only NDIS and knows nothing of any particular driver.
//!
//! The first broken rule stops the machine, as a bug check does: the driver is never entered again, and every call
//! returns that [`Violation`]. A [`Leniency`] turns some into warnings.

#![allow(unsafe_code, reason = "it runs foreign machine code and trades raw pointers with it")]
#![allow(improper_ctypes_definitions, reason = "some private functions use the exports' convention, for speed")]

#[macro_use]
mod exports;

mod adapter;
mod host;
mod ids;
mod image;
mod inf;
mod kernel;
mod keywords;
mod leniency;
mod ndis;
mod os;
mod pci;
pub mod requests;
mod rss_translation;
pub mod text_file;
mod violation;

pub use adapter::Adapter;
pub use host::{BootError, Driver, Host, Machine, Usage};
pub use ids::{FilterId, Mac, Processor, VPortId};
pub use image::{Image, ImageError, Import, Section};
pub use inf::InfError;
pub use kernel::etw::{TraceEvent, TraceValue};
pub use keywords::{InfKeyword, Keywords, inf_keywords};
pub use leniency::Leniency;
pub use ndis::attributes::{Attributes, Pair};
pub use ndis::offload::{ChecksumRequest, ChecksumVerdicts, LargeSend};
pub use ndis::oid::{Kind, Reply, Request};
pub use ndis::receive::{FrameHash, Received, Returns, Tag};
pub use ndis::send::{Completed, SendId};
pub use ndis::send_nbl::{Batch, SendNbl};
pub use ndis::status::StatusIndication;
pub use pci::device::{
    Accesses, Activity, Bar, Bus, BusAddress, DmaAccess, DmaRange, PciDevice, Register, TableEntry, Width,
};
pub use pci::dma_memory::DmaMemory;
pub use pci::interrupts::Interrupt;
pub use violation::{HOST_RULES, Violation};
