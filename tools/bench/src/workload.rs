//! The flows and keys that every measure uses.

use conform::frames::{Flow, TCP, mac_of, scramble};
use conform::packets::Packet;
use conform::reference::Key;
use ndis_host::VPortId;

pub const FLOWS: usize = 4096;
pub const KEYS: usize = 64;
pub const BATCH: usize = 64;
/// Ethernet, IPv4 and TCP.
pub const HEADERS: usize = 54;

pub fn key(number: usize) -> Key {
    std::array::from_fn(|index| scramble((1 << 32) + (number * 40 + index) as u64) as u8)
}

pub fn flows(make: fn(u64) -> Flow) -> impl Iterator<Item = Flow> {
    (0..FLOWS as u64).map(make)
}

/// TCP, with no checksums.
pub fn frame(flow: &Flow, vport: VPortId, length: usize) -> Vec<u8> {
    let mut segment = flow.segment();
    segment.resize(length - if flow.source.is_ipv4() { 34 } else { 54 }, 0x5A);
    flow.carrying(mac_of(vport), TCP, &segment)
}

/// TCP over IPv4 to VPort 1, for measures that need checksums. The flows differ in their ports only.
pub fn packets(payload: usize) -> impl Iterator<Item = Packet> {
    let template = Packet::tcp(false, payload);
    flows(Flow::v4).map(move |flow| {
        let mut packet = template.clone();
        (packet.tcp.source_port, packet.tcp.destination_port) = (flow.source.port(), flow.destination.port());
        packet
    })
}

/// Whether they are the same, in any order: each processor indicates its own share of a batch.
pub fn are_same<T: Ord>(one: impl IntoIterator<Item = T>, other: impl IntoIterator<Item = T>) -> bool {
    let [mut one, mut other] = [Vec::from_iter(one), Vec::from_iter(other)];
    one.sort();
    other.sort();
    one == other
}

/// One of VPorts 1 to `count`, at random.
pub fn vport_of(frame_number: usize, count: usize) -> VPortId {
    VPortId(1 + (scramble((1 << 40) + frame_number as u64) % count as u64) as u32)
}
