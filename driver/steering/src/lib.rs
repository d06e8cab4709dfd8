//! What any NIC may leave to software: filter, hash, table, hand-over to a processor, fair delivery, counters,
//! checksums and segmentation.
//!
//! A frame enters through a [`ReceiveBatch`], where the [`Classifier`] picks its VPort, queue and processor. It waits
//! in that processor's mailbox for [`Receiver::deliver`], and its buffer comes back through [`Receiver::take_back`].
//!
//! The crate knows neither NDIS nor a device. What it needs from the system is in [`Platform`].

#![no_std]

mod batch;
mod buffers;
mod by_processor;
mod chain;
mod classifier;
mod counters;
mod delivery;
mod filter_table;
mod findings;
mod frame;
mod handover;
mod ids;
mod intake;
mod latch;
pub mod limits;
mod offload;
mod per_processor;
mod platform;
mod queues;
mod receiver;
mod rss_context;
mod ticket;

pub use batch::{BatchStates, ReceiveBatch};
pub use by_processor::ByProcessor;
pub use chain::{Chain, Linked, List};
pub use classifier::Classifier;
pub use counters::{BatchTraffic, Counter, DropReason, ReceiveCounters, Traffic, TrafficCounters};
pub use filter_table::{FilterRule, PacketFilter, PacketTypes};
pub use findings::Findings;
pub use frame::{AddressKind, FrameHeader, Received, VlanTag};
pub use ids::{MacAddress, Processor, QueueId, RingId, VPortId};
pub use offload::{BadOffload, Checksums, InternetSum, OffloadPlan, OffloadRequest, Offloads, Transport};
pub use per_processor::{Padded, Pinned, ProcessorLocal};
pub use platform::{Buffer, Buffers, Lock, OutOfMemory, Platform, ReceiveHooks, try_filled};
pub use receiver::{Delivery, Receiver};
pub use rss::Hash;
pub use rss_context::{Hashing, Route};
pub use ticket::{Origin, Ticket};

#[cfg(not(loom))]
use core::sync::atomic;
#[cfg(loom)]
use loom::sync::atomic;
