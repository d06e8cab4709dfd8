//! Signs that a capture does not show what the adapter received, though nothing in it is marked.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ndis_host::{Mac, Processor};

use super::Heaviest;
use crate::ethernet;
use crate::flow::Flow;
use crate::recent::Recent;

/// Copies come close together, and there are only as many as a network stack has components.
const COPIES_WITHIN: usize = 1024;
const MOST_COPIES: u64 = 32;

/// Who sent a frame, and to whom. Frames without an Ethernet header have addresses of zero.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Conversation {
    pub macs: [Mac; 2],
    pub addresses: [IpAddr; 2],
}

impl Conversation {
    /// `None` unless it is IP between two addresses.
    pub(super) fn of(frame: &[u8], flow: Flow) -> Option<Self> {
        let (addresses, from, to) = (flow.addresses()?, ethernet::source(frame)?, ethernet::destination(frame)?);
        let macs = if from == Mac::default() { [from; 2] } else { [from, to] };
        (addresses[0] != addresses[1]).then_some(Self { macs, addresses })
    }

    fn reversed(self) -> Self {
        Self { macs: [self.macs[1], self.macs[0]], addresses: [self.addresses[1], self.addresses[0]] }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Coalesced {
    pub frames: u64,
    pub segments: u64,
    pub longest: u64,
}

pub struct Distortions {
    pub(super) unmarked: Heaviest<Conversation>,
    repeats: Recent<u64, u64>,
    pub copies: u64,
    pub coalesced: BTreeMap<Processor, Coalesced>,
}

impl Default for Distortions {
    fn default() -> Self {
        Self {
            unmarked: Heaviest::default(),
            repeats: Recent::new(COPIES_WITHIN),
            copies: 0,
            coalesced: BTreeMap::new(),
        }
    }
}

impl Distortions {
    /// Only for IP packets, since ARP and the like repeat themselves by design.
    pub(super) fn count_repeat(&mut self, frame: &[u8]) {
        let seen = self.repeats.entry(ethernet::packet_fingerprint(frame), 0);
        match *seen {
            1..=MOST_COPIES => self.copies += 1,
            // So many that the sender must have repeated it.
            many if many == MOST_COPIES + 1 => self.copies -= MOST_COPIES,
            _ => {}
        }
        *seen += 1;
    }

    pub(super) fn count_coalesced(&mut self, processor: Processor, length: u64, segments: u64) {
        let on_processor = self.coalesced.entry(processor).or_default();
        on_processor.frames += 1;
        on_processor.segments += segments;
        on_processor.longest = on_processor.longest.max(length);
    }

    /// The frames of conversations that are seen from both ends, and the heaviest of those.
    pub fn two_way(&self) -> Option<(u64, Conversation)> {
        let two_way =
            self.unmarked.top(usize::MAX, |conversation| self.unmarked.get(&conversation.reversed()).is_some());
        Some((two_way.iter().map(|(_, weight)| weight.frames).sum(), two_way.first()?.0))
    }
}

pub(super) fn fits_the_wire(length: u64, longest: u64) -> bool {
    length <= longest + 2 * ethernet::TAG_BYTES as u64
}

/// How many frames of at most `longest` bytes carried what this one does. Only TCP and UDP are ever coalesced.
pub(super) fn segments(frame: &[u8], flow: Flow, length: u64, longest: u64) -> u64 {
    let Flow::WithPorts { is_tcp, addresses, .. } = flow else { return 1 };
    if fits_the_wire(length, longest) {
        return 1;
    }
    let packet = ethernet::payload(frame);
    let ip = if addresses[0].is_ipv4() { packet.first().map_or(20, |first| usize::from(first & 0xF) * 4) } else { 40 };
    let transport = if is_tcp { packet.get(ip + 12).map_or(20, |offset| usize::from(offset >> 4) * 4) } else { 8 };
    let headers = (ethernet::ADDRESS_BYTES + 2 + ip + transport) as u64;
    (length - headers).div_ceil(longest.saturating_sub(headers).max(1))
}
