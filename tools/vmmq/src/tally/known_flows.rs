//! The later frames of flows whose first has been counted. One lookup stands for those in all of the tally's tables,
//! to which their sum is added afterwards.

use std::hash::{Hash, Hasher};

use foldhash::fast::RandomState;
use indexmap::IndexMap;
use ndis_host::Received;
use rss::Addresses;

use super::Conversation;
use super::routes::Route;
use crate::ethernet::ADDRESS_BYTES;

const CAPACITY: usize = 1 << 13;

/// All that the tables ask about a TCP or UDP frame, in whole words, which are quick to hash and to compare.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct FlowKey {
    macs_and_ports: u128,
    addresses: [u128; 2],
    indication: u128,
}

impl FlowKey {
    /// `outer` is found in the frame's outer headers. `None` if it has no ports.
    #[inline]
    pub(super) fn of(received: &Received, outer: rss::Flow<'_>, is_marked_received: bool) -> Option<Self> {
        let join = |high: u64, low: u64| u128::from(high) << 64 | u128::from(low);
        let pair = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
        let macs = u128::from_le_bytes(*received.bytes.first_chunk()?) & ((1 << (8 * ADDRESS_BYTES)) - 1);
        let addresses = match outer.addresses {
            Addresses::V4 { source, destination } => {
                [u32::from_le_bytes(*source).into(), u32::from_le_bytes(*destination).into()]
            }
            Addresses::V6 { source, destination } => [u128::from_le_bytes(*source), u128::from_le_bytes(*destination)],
        };
        let hash = received.hash.map_or(0, |hash| pair(hash.hash_type, hash.value));
        // A VPort's id has 16 bits in an NBL, and no hash type has the lowest bit.
        let place = received.vport.0 << 16 | u32::from(received.processor.0);
        let kind = outer.hash_type.bits() | u32::from(is_marked_received);
        Some(Self {
            macs_and_ports: macs | u128::from(u32::from_le_bytes(*outer.ports?)) << (8 * ADDRESS_BYTES),
            addresses,
            indication: join(hash, pair(place, kind)),
        })
    }
}

impl Hash for FlowKey {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        // The array's own way is that for bytes.
        (self.macs_and_ports, self.addresses[0], self.addresses[1], self.indication).hash(state);
    }
}

/// Where a flow's first frame was counted.
#[derive(Clone, Copy)]
pub(super) struct Counted {
    pub(super) route: Route,
    pub(super) conversation: Option<Conversation>,
}

#[derive(Default)]
struct Later {
    frames: u64,
    bytes: u64,
}

#[derive(Default)]
pub(super) struct KnownFlows {
    later: IndexMap<FlowKey, Later, RandomState>,
    /// In the same order. Apart, they are out of the cache's way.
    firsts: Vec<Counted>,
}

impl KnownFlows {
    /// Says whether the flow is known. If not, the frame has not been counted.
    #[inline]
    pub(super) fn count(&mut self, key: &FlowKey, bytes: u64) -> bool {
        let Some(later) = self.later.get_mut(key) else { return false };
        later.frames += 1;
        later.bytes += bytes;
        true
    }

    pub(super) fn is_full(&self) -> bool {
        self.firsts.len() >= CAPACITY
    }

    pub(super) fn learn(&mut self, key: FlowKey, first: Counted) {
        self.later.insert(key, Later::default());
        self.firsts.push(first);
    }

    /// Forgets every flow, and gives `add` the frames and the bytes that followed its first.
    pub(super) fn drain(&mut self, mut add: impl FnMut(Counted, u64, u64)) {
        if self.firsts.is_empty() {
            return;
        }
        for (first, (_, later)) in self.firsts.drain(..).zip(self.later.drain(..)) {
            if later.frames != 0 {
                add(first, later.frames, later.bytes);
            }
        }
    }
}
