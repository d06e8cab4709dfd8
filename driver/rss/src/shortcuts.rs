//! What the walk gives for the commonest frames, read from fixed offsets. `None` says only that the walk is needed.
//!
//! A *plain* frame is untagged TCP or UDP, whole, with no IP options or extension headers, and not to VXLAN's port.

use crate::walk::{TCP, Tunnels, UDP, VXLAN_PORT, VXLAN_VALID_ID, at};
use crate::{Addresses, Flow, HashTypes};

/// An Ethernet and an IPv4 header, and the ports.
type Ipv4Start = [u8; 38];

/// With its fragment bits, so that it is [`TCP`] or [`UDP`] only in a whole packet.
#[inline(always)]
fn ipv4_protocol(start: &Ipv4Start) -> Option<u32> {
    let word = |offset| at(start, offset).map(|bytes| u32::from_be_bytes(*bytes));
    // The second mask leaves out the time to live.
    (word(12)? >> 8 == 0x08_0045).then_some(word(20)? & 0x3FFF_00FF)
}

#[inline(always)]
pub(crate) fn plain_ipv4(frame: &[u8], enabled: HashTypes) -> Option<Flow<'_>> {
    let start: &Ipv4Start = frame.first_chunk()?;
    let hash_type = match ipv4_protocol(start)? {
        protocol if protocol == TCP.into() => HashTypes::TCP_IPV4,
        protocol if protocol == UDP.into() && *at(start, 36)? != VXLAN_PORT => HashTypes::UDP_IPV4,
        _ => return None,
    };
    let addresses = Addresses::V4 { source: at(start, 26)?, destination: at(start, 30)? };
    enabled.contains(hash_type).then_some(Flow { hash_type, addresses, ports: at(start, 34) })
}

#[inline(always)]
fn plain_ipv6(frame: &[u8], enabled: HashTypes) -> Option<Flow<'_>> {
    let start: &[u8; 58] = frame.first_chunk()?;
    if u32::from_be_bytes(*at(start, 12)?) >> 12 != 0x8_6DD6 {
        return None;
    }
    let (plain, ex) = match start[20] {
        TCP => (HashTypes::TCP_IPV6, HashTypes::TCP_IPV6_EX),
        UDP if *at(start, 56)? != VXLAN_PORT => (HashTypes::UDP_IPV6, HashTypes::UDP_IPV6_EX),
        _ => return None,
    };
    let hash_type = if enabled.contains(ex) { ex } else { plain };
    let addresses = Addresses::V6 { source: at(start, 22)?, destination: at(start, 38)? };
    enabled.contains(hash_type).then_some(Flow { hash_type, addresses, ports: at(start, 54) })
}

/// The frame inside, if this is untagged VXLAN over IPv4 and inner headers are hashed. Otherwise the frame itself.
#[inline(always)]
fn without_vxlan(frame: &[u8], tunnels: Tunnels) -> &[u8] {
    let inner = frame.split_first_chunk::<50>().filter(|(outer, _)| {
        tunnels == Tunnels::Inner
            && outer.first_chunk().and_then(ipv4_protocol) == Some(UDP.into())
            && at(*outer, 36) == Some(&VXLAN_PORT)
            && outer[42] & VXLAN_VALID_ID != 0
    });
    inner.map_or(frame, |(_, inner)| inner)
}

/// For a plain frame, by itself or in VXLAN.
#[inline(always)]
pub(crate) fn classify(frame: &[u8], enabled: HashTypes, tunnels: Tunnels) -> Option<Flow<'_>> {
    let frame = without_vxlan(frame, tunnels);
    plain_ipv4(frame, enabled).or_else(|| plain_ipv6(frame, enabled))
}

#[cfg(test)]
#[allow(clippy::indexing_slicing, clippy::unwrap_used, reason = "it does not run in the kernel")]
mod tests {
    extern crate std;

    use std::vec::Vec;

    use etherparse::PacketBuilder;

    use super::*;
    use crate::walk::classify_stripped;
    use crate::{Hasher, Key, VERIFICATION_KEY};

    fn frame(is_ipv6: bool, is_tcp: bool, port: u16, payload: &[u8]) -> Vec<u8> {
        let (link, mut frame) = (PacketBuilder::ethernet2([2; 6], [4; 6]), Vec::new());
        let [source, destination] = [0x10, 0x80].map(|first| core::array::from_fn(|index| first | index as u8));
        let ip = if is_ipv6 { link.ipv6(source, destination, 64) } else { link.ipv4([1, 2, 3, 4], [5, 6, 7, 8], 64) };
        match is_tcp {
            true => ip.tcp(50_000, port, 1, 2).write(&mut frame, payload).unwrap(),
            false => ip.udp(50_000, port).write(&mut frame, payload).unwrap(),
        }
        frame
    }

    /// Each plain kind, and each in VXLAN. Changing one byte gives any of them VXLAN's port.
    fn common_frames() -> impl Iterator<Item = Vec<u8>> {
        [(false, false), (false, true), (true, false), (true, true)].into_iter().flat_map(|(is_ipv6, is_tcp)| {
            let plain = frame(is_ipv6, is_tcp, 4790, &[8; 16]);
            [frame(false, false, 4789, &[&[8, 0, 0, 0, 0, 0, 42, 0], &plain[..]].concat()), plain]
        })
    }

    fn assert_agreement(frame: &[u8], enabled: HashTypes, (hasher, key): (Hasher, &Key)) {
        for (tunnels, was_tagged) in [(Tunnels::Outer, false), (Tunnels::Inner, false), (Tunnels::Inner, true)] {
            let walked = classify_stripped(frame, was_tagged.into(), enabled, tunnels);
            let short = classify(frame, enabled, tunnels);
            assert!(short.is_none() || short == walked, "{short:?} for {frame:x?}, {enabled:?}, {tunnels:?}");
            let hash = hasher.hash_frame(key, frame, was_tagged, enabled, tunnels);
            let expected = walked.map(|flow| (flow.hash_type, hasher.hash(key, &flow))).unwrap_or_default();
            assert_eq!((hash.hash_type, hash.value), expected, "{frame:x?}, {enabled:?}, {tunnels:?}");
        }
    }

    #[test]
    fn common_frames_need_no_walk() {
        common_frames().for_each(|frame| assert!(classify(&frame, HashTypes::all(), Tunnels::Inner).is_some()));
    }

    #[test]
    fn the_walk_agrees_for_any_types_any_length_and_any_changed_byte() {
        let hashing = (Hasher::detect(), &Key::new(&VERIFICATION_KEY));
        for frame in common_frames() {
            (0..512).for_each(|types| assert_agreement(&frame, HashTypes::from_bits_retain(types << 8), hashing));
            for offset in 0..frame.len() {
                assert_agreement(&frame[..offset], HashTypes::all(), hashing);
                let mut changed = frame.clone();
                for byte in 0..=u8::MAX {
                    changed[offset] = byte;
                    assert_agreement(&changed, HashTypes::all(), hashing);
                }
            }
        }
    }
}
