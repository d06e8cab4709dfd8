//! The most that any device can have, and the sizes of batches and queues.

/// Under loom every atomic is modelled, so the arrays are as small as the tests allow.
const fn unless_modelled(real: usize, modelled: usize) -> usize {
    if cfg!(loom) { modelled } else { real }
}

pub const VPORTS: usize = unless_modelled(128, 2);
pub const QUEUE_PAIRS_PER_VPORT: usize = unless_modelled(64, 2);
/// A VPort's queue pairs, and a spare queue for a default processor that its table does not name.
pub const QUEUES_PER_VPORT: usize = QUEUE_PAIRS_PER_VPORT + 1;
/// Receive rings with buffers of their own.
pub const RINGS: usize = unless_modelled(16, 2);
pub const TABLE_ENTRIES: usize = unless_modelled(128, 2);
pub const FILTERS: usize = unless_modelled(1024, 1);
pub const MULTICAST_ADDRESSES: usize = unless_modelled(32, 1);

/// Shorter frames are padded with zeros.
pub const MIN_FRAME: usize = 60;
/// Room for two VLAN tags, beyond the longest untagged frame.
pub const TAG_ROOM: usize = 8;

/// Frames that a processor handles between two hand-overs.
pub const BATCH: usize = unless_modelled(64, 2);
/// Frames that a processor delivers in one run.
pub const FRAMES_PER_DPC: usize = 256;
/// Frames of one queue that may be waiting or out with the stack: a burst of 4,096 fits beside what is held.
pub const QUEUE_DEPTH: u64 = 5120;
/// A queue of which the stack holds this many frames is short of buffers.
pub const HELD_FRAMES: u64 = unless_modelled(256, 1) as u64;
/// Past this much buffer memory the two limits above shrink to the two below, which every queue keeps.
pub const BUFFER_BUDGET_BYTES: usize = 256 << 20;
pub const GUARANTEED_DEPTH: u64 = 64;
pub const GUARANTEED_HELD_FRAMES: u64 = 16;

/// The headers of a send that asks for an offload: two tags, IPv6 with 128 bytes of extensions and TCP's options fit.
pub const OFFLOAD_HEADERS: usize = 256;
/// The TCP payload of a large send. With its headers it stays below 64 KiB.
pub const LARGE_SEND_BYTES: usize = 64_000;
/// So that a tiny segment size cannot make one send hold a processor for long.
pub const LARGE_SEND_SEGMENTS: usize = 1024;
