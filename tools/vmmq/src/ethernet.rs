//! The little that this program reads of a frame's Ethernet header.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use ndis_host::Mac;

pub const ADDRESS_BYTES: usize = 12;
pub const TAG_BYTES: usize = 4;
pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86DD;

pub fn destination(frame: &[u8]) -> Option<Mac> {
    frame.first_chunk().copied().map(Mac)
}

pub fn source(frame: &[u8]) -> Option<Mac> {
    destination(frame.get(6..)?)
}

/// How many bytes the frame's VLAN tags take, up to two of them.
pub fn tag_bytes(frame: &[u8]) -> usize {
    let types = frame.get(ADDRESS_BYTES..).unwrap_or_default().chunks(TAG_BYTES).take(2);
    types.take_while(|tag| matches!(tag, [0x81, 0x00, ..] | [0x88, 0xA8, ..])).count() * TAG_BYTES
}

/// The one behind the tags.
pub fn ether_type(frame: &[u8]) -> Option<u16> {
    frame.get(ADDRESS_BYTES + tag_bytes(frame)..)?.first_chunk().copied().map(u16::from_be_bytes)
}

/// What follows the EtherType.
pub fn payload(frame: &[u8]) -> &[u8] {
    frame.get(ADDRESS_BYTES + tag_bytes(frame) + 2..).unwrap_or_default()
}

/// Adds an outer 802.1Q tag, if the frame has addresses to put it behind.
pub fn insert_tag(frame: &mut Vec<u8>, tag_control: u16) {
    let [high, low] = tag_control.to_be_bytes();
    if frame.len() >= ADDRESS_BYTES {
        frame.splice(ADDRESS_BYTES..ADDRESS_BYTES, [0x81, 0x00, high, low]);
    }
}

/// The first 64 bytes in little-endian words, with zeros for those that are missing.
#[inline]
pub fn first_words(bytes: &[u8]) -> [u128; 4] {
    let Some(last) = bytes.last_chunk::<16>() else {
        return [bytes.iter().rfold(0, |word, byte| word << 8 | u128::from(*byte)), 0, 0, 0];
    };
    let (whole, rest) = bytes.as_chunks();
    std::array::from_fn(|index| match whole.get(index) {
        Some(word) => u128::from_le_bytes(*word),
        None if index == whole.len() => u128::from_le_bytes(*last).unbounded_shr(8 * (16 - rest.len() as u32)),
        None => 0,
    })
}

/// The same for the copies of a packet that a capture takes at several layers, which may tag, cut or route it.
pub fn packet_fingerprint(frame: &[u8]) -> u64 {
    const TIME_TO_LIVE_AND_CHECKSUM: u128 = 0xFFFF_00FF << 64;
    const HOP_LIMIT: u128 = 0xFF << 56;
    let changed_by_routers = match ether_type(frame) {
        Some(IPV4) => TIME_TO_LIVE_AND_CHECKSUM,
        Some(IPV6) => HOP_LIMIT,
        _ => 0,
    };
    let [a, b, c, d] = first_words(payload(frame));
    FixedState::default().hash_one((a & !changed_by_routers, b, c, d))
}

/// Whether it can be an adapter's own address.
pub fn is_unicast(address: Mac) -> bool {
    address.0[0] & 1 == 0 && address != Mac::default()
}
