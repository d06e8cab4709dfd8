//! Which bytes are hashed, and the hash of them.

use super::prelude::*;

cases! { "hashing" if HASHING:
    the_published_vectors_hold "HS-1 HS-2 HS-3 HS-14 VT-6",
    the_most_specific_enabled_type_applies "HS-5 HS-6 D-26",
    fragments_use_addresses_only "HS-7 D-26 VT-8",
    ipv4_options_are_skipped "HS-8 VT-8",
    extension_headers_are_skipped "HS-8 D-33",
    an_authentication_header_is_skipped "HS-8",
    a_tag_is_skipped "HS-3 TX-8" if VLANS,
    ex_types_use_mobile_addresses "HS-9 HS-10" if EX_HASHING,
    unparseable_frames_get_no_hash "HS-11",
    two_tags_are_skipped "D-33" if OURS,
    the_ip_length_field_is_not_trusted "D-33" if OURS,
    tunnels_spread_by_inner_headers "HS-12 HS-13 D-27" if OURS,
    tunnels_fall_back_to_outer_addresses "HS-13 D-27" if OURS,
    lookalikes_are_not_tunnels "D-27" if OURS,
    inner_hashing_is_for_vports_and_can_be_turned_off "D-27" if OURS,
}

const TO: Mac = BROADCAST;
const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const ESP: u8 = 50;
const AUTHENTICATION: u8 = 51;
const OPTIONS: u8 = 60;

/// The testbed, and the entity that hashes.
struct Hasher(Testbed, Option<VPortId>);

impl Hasher {
    /// With these types on: on the default VPort of ours, and natively in another driver that can.
    fn new(subject: &Subject, types: u32) -> Outcome<Self> {
        let hasher = match !subject.is_ours() && subject.offer()?.has_native_rss() {
            true => Self(subject.running(&[NATIVE])?, None),
            false => Self(subject.switched(&[])?, Some(HOST)),
        };
        hasher.enable(types).map(|()| hasher)
    }

    /// Hashed frames go to processor 1, and the others to the default processor.
    fn steering(&self) -> Steering {
        Steering::new([1], self.0.spare_or(2, 1))
    }

    fn enable(&self, types: u32) -> Outcome {
        let status = self.0.nic.set_rss(self.1, &Rss { types: Some(types), ..self.steering().parameters() })?;
        same(format!("enabling the hash types {types:#x}"), status, NDIS_STATUS_SUCCESS)
    }

    fn expect(&self, frame: &[u8], expected: Option<FrameHash>) -> Outcome {
        let received = self.0.deliver(frame)?;
        let processor = match expected {
            Some(_) => Processor(1),
            None if self.0.has_default_processor() => self.steering().default,
            None => received.processor,
        };
        // Another driver may report an _EX hash under the plain type (HS-10).
        let is_alike = |hash: &FrameHash| !self.0.is_ours && received.hash == Some(as_plain(*hash));
        let hash = expected.filter(is_alike).or(received.hash);
        same(format!("hash and processor of {frame:02x?}"), (hash, received.processor), (expected, processor))
    }

    fn hashes(&self, frame: &[u8], hash_type: u32, input: Vec<u8>) -> Outcome {
        self.expect(frame, Some(FrameHash { hash_type, value: toeplitz(&KEY, &input) }))
    }
}

fn as_plain(hash: FrameHash) -> FrameHash {
    let hash_type = match hash.hash_type {
        NDIS_HASH_IPV6_EX => NDIS_HASH_IPV6,
        NDIS_HASH_TCP_IPV6_EX => NDIS_HASH_TCP_IPV6,
        NDIS_HASH_UDP_IPV6_EX => NDIS_HASH_UDP_IPV6,
        plain => plain,
    };
    FrameHash { hash_type, ..hash }
}

fn with_byte(mut frame: Vec<u8>, index: usize, value: u8) -> Vec<u8> {
    frame[index] = value;
    frame
}

/// An IPv6 frame with these extension headers, each given without its first byte, before `protocol`.
fn extended(flow: &Flow, headers: &[(u8, Vec<u8>)], protocol: u8) -> Vec<u8> {
    let next = |index: usize| headers.get(index).map_or(protocol, |(kind, _)| *kind);
    let chain: Vec<u8> =
        headers.iter().enumerate().flat_map(|(index, (_, rest))| [&[next(index + 1)], &rest[..]].concat()).collect();
    flow.carrying(TO, next(0), &[chain, flow.segment()].concat())
}

fn padding_header(kind: u8) -> (u8, Vec<u8>) {
    (kind, vec![0, 1, 4, 0, 0, 0, 0])
}

/// Of 28 bytes. Unlike the others, it counts its length in words of four.
fn authentication_header() -> (u8, Vec<u8>) {
    (AUTHENTICATION, [vec![5], vec![0xAA; 26]].concat())
}

fn the_published_vectors_hold(subject: &Subject) -> Outcome {
    let hasher = Hasher::new(subject, PLAIN_TYPES)?;
    for (source, destination, of_addresses, with_ports) in VECTORS {
        let parse = |text: &str| text.parse().map_err(|error| Failure::new(text, "an address", error));
        let flow = Flow { source: parse(source)?, destination: parse(destination)? };
        same("the suite's own hash", toeplitz(&KEY, &flow.addresses_and_ports()), with_ports)?;
        let types = if flow.source.is_ipv4() { [0x100, 0x200, 0x4000] } else { [0x400, 0x1000, 0x8000] };
        for ((protocol, value), hash_type) in
            [(ICMP, of_addresses), (TCP, with_ports), (UDP, with_ports)].into_iter().zip(types)
        {
            hasher.expect(&flow.frame(TO, protocol), Some(FrameHash { hash_type, value }))?;
        }
    }
    hasher.0.finish()
}

fn the_most_specific_enabled_type_applies(subject: &Subject) -> Outcome {
    let hasher = Hasher::new(subject, PLAIN_TYPES)?;
    let families = [
        (Flow::v4(1), [NDIS_HASH_IPV4, NDIS_HASH_TCP_IPV4, NDIS_HASH_UDP_IPV4], Flow::v6(1)),
        (Flow::v6(2), [NDIS_HASH_IPV6, NDIS_HASH_TCP_IPV6, NDIS_HASH_UDP_IPV6], Flow::v4(2)),
        (Flow::v6(3), [NDIS_HASH_IPV6_EX, NDIS_HASH_TCP_IPV6_EX, NDIS_HASH_UDP_IPV6_EX], Flow::v4(3)),
    ];
    let has_ex = subject.is_ours() || subject.offer()?.hashes(EX_TYPES);
    for (flow, types @ [by_address, tcp, udp], other_family) in families.into_iter().take(if has_ex { 3 } else { 2 }) {
        // TCP with UDP and without the address type is no documented set (D-26).
        for choice in (1..8).filter(|choice| subject.is_ours() || *choice != 6) {
            let enabled = (0..3).filter(|bit| choice >> bit & 1 == 1).map(|bit| types[bit]).sum();
            hasher.enable(enabled)?;
            hasher.expect(&other_family.frame(TO, TCP), None)?;
            for (protocol, by_port) in [(TCP, tcp), (UDP, udp), (ICMP, 0)] {
                match (enabled & by_port, enabled & by_address) {
                    (0, 0) => hasher.expect(&flow.frame(TO, protocol), None),
                    (0, _) => hasher.hashes(&flow.frame(TO, protocol), by_address, flow.addresses()),
                    _ => hasher.hashes(&flow.frame(TO, protocol), by_port, flow.addresses_and_ports()),
                }?;
            }
        }
    }
    hasher.enable(PLAIN_TYPES)?;
    let flow = Flow::v4(4);
    for neither_tcp_nor_udp in [0, 7, 16, 132, 255] {
        hasher.hashes(&flow.frame(TO, neither_tcp_nor_udp), NDIS_HASH_IPV4, flow.addresses())?;
    }
    hasher.0.finish()
}

fn fragments_use_addresses_only(subject: &Subject) -> Outcome {
    let (hasher, v4, v6) = (Hasher::new(subject, PLAIN_TYPES)?, Flow::v4(1), Flow::v6(1));
    // First, middle, and two last fragments.
    let fragments = [(0x20, 0), (0x20, 0xB9), (0x00, 0x01), (0x10, 0)]
        .map(|(high, low)| with_byte(with_byte(v4.frame(TO, TCP), 20, high), 21, low));
    let first_v6 = extended(&v6, &[(FRAGMENT, vec![0, 0, 1, 0, 0, 0, 9])], UDP);
    fragments.iter().try_for_each(|frame| hasher.hashes(frame, NDIS_HASH_IPV4, v4.addresses()))?;
    hasher.hashes(&first_v6, NDIS_HASH_IPV6, v6.addresses())?;
    if subject.is_ours() {
        hasher.enable(NDIS_HASH_TCP_IPV4 | NDIS_HASH_UDP_IPV6)?;
        fragments.iter().chain([&first_v6]).try_for_each(|frame| hasher.expect(frame, None))?;
    }
    hasher.0.finish()
}

fn ipv4_options_are_skipped(subject: &Subject) -> Outcome {
    let (hasher, flow) = (Hasher::new(subject, PLAIN_TYPES)?, Flow::v4(1));
    for words in [1, 3, 10] {
        let frame = flow.carrying(TO, TCP, &[vec![1; 4 * words], flow.segment()].concat());
        hasher.hashes(&with_byte(frame, 14, 0x45 + words as u8), NDIS_HASH_TCP_IPV4, flow.addresses_and_ports())?;
    }
    if subject.is_ours() {
        // The options run past the frame's end, or leave less than the ports.
        hasher.hashes(&with_byte(flow.frame(TO, TCP), 14, 0x4F), NDIS_HASH_IPV4, flow.addresses())?;
        hasher.hashes(&with_byte(flow.frame(TO, TCP), 14, 0x4B), NDIS_HASH_IPV4, flow.addresses())?;
    }
    hasher.0.finish()
}

fn extension_headers_are_skipped(subject: &Subject) -> Outcome {
    let (hasher, flow) = (Hasher::new(subject, PLAIN_TYPES)?, Flow::v6(1));
    let long_routing = (ROUTING, [vec![4, 0, 0], vec![0xBB; 36]].concat());
    let common = [padding_header(HOP_BY_HOP), long_routing.clone(), padding_header(OPTIONS)];
    hasher.hashes(&extended(&flow, &common, TCP), NDIS_HASH_TCP_IPV6, flow.addresses_and_ports())?;
    if !subject.is_ours() {
        return hasher.0.finish();
    }
    let mixed = vec![padding_header(HOP_BY_HOP), long_routing, authentication_header(), padding_header(OPTIONS)];
    for headers in [mixed, vec![padding_header(OPTIONS); 8]] {
        hasher.hashes(&extended(&flow, &headers, TCP), NDIS_HASH_TCP_IPV6, flow.addresses_and_ports())?;
    }
    for headers in
        [vec![padding_header(OPTIONS); 9], vec![padding_header(ESP)], vec![(OPTIONS, vec![200, 0, 0, 0, 0, 0, 0])]]
    {
        hasher.hashes(&extended(&flow, &headers, TCP), NDIS_HASH_IPV6, flow.addresses())?;
    }
    hasher.0.finish()
}

fn an_authentication_header_is_skipped(subject: &Subject) -> Outcome {
    let (hasher, flow) = (Hasher::new(subject, PLAIN_TYPES)?, Flow::v6(1));
    let frame = extended(&flow, &[(AUTHENTICATION, [vec![4], vec![0xAA; 22]].concat())], TCP);
    // A device that cannot skip it must not hash ports at all.
    match hasher.0.deliver(&frame)?.hash.map(|hash| hash.hash_type) {
        None if !subject.is_ours() => {}
        Some(NDIS_HASH_IPV6) if !subject.is_ours() => hasher.hashes(&frame, NDIS_HASH_IPV6, flow.addresses())?,
        _ => hasher.hashes(&frame, NDIS_HASH_TCP_IPV6, flow.addresses_and_ports())?,
    }
    hasher.0.finish()
}

fn a_tag_is_skipped(subject: &Subject) -> Outcome {
    let hasher = Hasher::new(subject, PLAIN_TYPES)?;
    for (flow, hash_type) in [(Flow::v4(1), NDIS_HASH_TCP_IPV4), (Flow::v6(1), NDIS_HASH_TCP_IPV6)] {
        hasher.hashes(&tagged(&flow.frame(TO, TCP), 0x6005), hash_type, flow.addresses_and_ports())?;
    }
    hasher.0.finish()
}

fn ex_types_use_mobile_addresses(subject: &Subject) -> Outcome {
    let (hasher, flow) = (Hasher::new(subject, IPV6_TYPES | EX_TYPES)?, Flow::v6(1));
    let (addresses, home, routed) = (flow.addresses(), [0x11; 16], [0x22; 16]);
    let (source, destination) = addresses.split_at(16);
    // One byte of padding, then an unknown option whose data looks like the home address option.
    let home_option = |kind| (kind, [&[3, 0, 0x3E, 3, 201, 16, 0, 201, 16][..], &home, &[1, 4, 0, 0, 0, 0]].concat());
    let routing = |kind| (ROUTING, [&[2, kind, 1, 0, 0, 0, 0][..], &routed].concat());
    // The last has neither header where it counts, which only a lenient parser gets past.
    let chains = [
        (vec![home_option(OPTIONS)], &home[..], destination),
        (vec![routing(2), padding_header(OPTIONS)], source, &routed[..]),
        (vec![routing(2), home_option(OPTIONS), padding_header(OPTIONS)], &home[..], &routed[..]),
        (vec![home_option(HOP_BY_HOP), routing(0)], source, destination),
    ];
    for (headers, source, destination) in chains.into_iter().take(if subject.is_ours() { 4 } else { 3 }) {
        let input = [source, destination, &flow.ports()].concat();
        hasher.enable(IPV6_TYPES | EX_TYPES)?;
        hasher.hashes(&extended(&flow, &headers, TCP), NDIS_HASH_TCP_IPV6_EX, input.clone())?;
        hasher.hashes(&extended(&flow, &headers, UDP), NDIS_HASH_UDP_IPV6_EX, input.clone())?;
        hasher.hashes(&extended(&flow, &headers, 58), NDIS_HASH_IPV6_EX, input[..32].into())?;
        hasher.enable(IPV6_TYPES)?;
        hasher.hashes(&extended(&flow, &headers, TCP), NDIS_HASH_TCP_IPV6, flow.addresses_and_ports())?;
    }
    hasher.0.finish()
}

fn unparseable_frames_get_no_hash(subject: &Subject) -> Outcome {
    let ex_types = if subject.is_ours() || subject.offer()?.hashes(EX_TYPES) { EX_TYPES } else { 0 };
    let (hasher, v4, v6) =
        (Hasher::new(subject, PLAIN_TYPES | ex_types)?, Flow::v4(1).frame(TO, TCP), Flow::v6(1).frame(TO, TCP));
    let cut_behind_tags = with_tag(&with_tag(&v6, 0x88A8, 1), 0x88A8, 1)[..61].to_vec();
    let frames = [
        arp(TO),
        with_byte(v4.clone(), 13, 0x01),
        with_byte(v4.clone(), 14, 0x44),
        with_byte(v4.clone(), 14, 0x55),
        with_byte(v4, 14, 0x65),
        with_byte(v6, 14, 0x40),
        cut_behind_tags,
    ];
    frames.iter().try_for_each(|frame| hasher.expect(frame, None))?;
    hasher.0.finish()
}

fn two_tags_are_skipped(subject: &Subject) -> Outcome {
    let (hasher, flow) = (Hasher::new(subject, PLAIN_TYPES)?, Flow::v4(1));
    let behind =
        |tags: &[u16]| tags.iter().rfold(flow.frame(TO, UDP), |frame, tag_type| with_tag(&frame, *tag_type, 5));
    for tags in [&[0x8100][..], &[0x88A8], &[0x8100, 0x8100], &[0x88A8, 0x8100]] {
        hasher.hashes(&behind(tags), NDIS_HASH_UDP_IPV4, flow.addresses_and_ports())?;
    }
    for tags in [&[0x8100, 0x8100, 0x8100][..], &[0x88A8, 0x8100, 0x8100], &[0x9100]] {
        hasher.expect(&behind(tags), None)?;
    }
    hasher.0.finish()
}

fn the_ip_length_field_is_not_trusted(subject: &Subject) -> Outcome {
    let (hasher, v4, v6) = (Hasher::new(subject, PLAIN_TYPES)?, Flow::v4(1), Flow::v6(1));
    for length in [0, 0xFF] {
        hasher.hashes(&with_byte(v4.frame(TO, TCP), 17, length), NDIS_HASH_TCP_IPV4, v4.addresses_and_ports())?;
        hasher.hashes(&with_byte(v6.frame(TO, TCP), 19, length), NDIS_HASH_TCP_IPV6, v6.addresses_and_ports())?;
    }
    hasher.0.finish()
}

const VXLAN: [u8; 16] = [0xC0, 0x01, 0x12, 0xB5, 0, 0, 0, 0, 0x08, 0, 0, 0, 0, 0, 42, 0];
const NVGRE: [u8; 8] = [0x20, 0, 0x65, 0x58, 0, 0, 42, 7];

fn tunnels(outer: &Flow, inner: &[u8]) -> [Vec<u8>; 2] {
    [outer.carrying(TO, UDP, &[&VXLAN, inner].concat()), outer.carrying(TO, GRE, &[&NVGRE, inner].concat())]
}

fn tunnels_spread_by_inner_headers(subject: &Subject) -> Outcome {
    let hasher = Hasher::new(subject, PLAIN_TYPES)?;
    // Filters see the outer address, so this VPort gets nothing.
    hasher.0.add_vport(WEB, [7], 1)?;
    for outer in [Flow::v4(1), Flow::v6(1)] {
        for (inner, protocol, hash_type) in
            [(Flow::v4(2), TCP, NDIS_HASH_TCP_IPV4), (Flow::v6(2), UDP, NDIS_HASH_UDP_IPV6)]
        {
            let frame = inner.frame(mac_of(WEB), protocol);
            for tunnelled in [tunnels(&outer, &frame), tunnels(&outer, &tagged(&frame, 9))].concat() {
                hasher.hashes(&tunnelled, hash_type, inner.addresses_and_ports())?;
            }
        }
    }
    hasher.0.finish()
}

fn tunnels_fall_back_to_outer_addresses(subject: &Subject) -> Outcome {
    let (hasher, outer, inner) = (Hasher::new(subject, IPV4_TYPES)?, Flow::v4(1), Flow::v4(2));
    let payloads = [
        arp(TO),
        inner.frame(TO, ICMP),
        with_byte(inner.frame(TO, TCP), 20, 0x20),
        Flow::v6(2).frame(TO, TCP),
        vec![0; 12],
    ];
    let frames: Vec<Vec<u8>> = payloads.iter().flat_map(|payload| tunnels(&outer, payload)).collect();
    frames.iter().try_for_each(|frame| hasher.hashes(frame, NDIS_HASH_IPV4, outer.addresses()))?;
    hasher.enable(NDIS_HASH_TCP_IPV4 | NDIS_HASH_UDP_IPV4)?;
    frames.iter().try_for_each(|frame| hasher.expect(frame, None))?;
    hasher.0.finish()
}

fn lookalikes_are_not_tunnels(subject: &Subject) -> Outcome {
    let (hasher, outer) = (Hasher::new(subject, IPV4_TYPES)?, Flow::v4(1));
    let [vxlan, nvgre] = tunnels(&outer, &Flow::v4(2).frame(TO, TCP));
    // No I flag; another port; the same bytes over TCP.
    for (index, value, hash_type) in
        [(42, 0xF7, NDIS_HASH_UDP_IPV4), (37, 0xB6, NDIS_HASH_UDP_IPV4), (23, TCP, NDIS_HASH_TCP_IPV4)]
    {
        let frame = with_byte(vxlan.clone(), index, value);
        hasher.hashes(&frame, hash_type, frame[26..38].into())?;
    }
    // No key; a checksum; a sequence number; another payload type.
    for (index, value) in [(34, 0x00), (34, 0xA0), (34, 0x30), (36, 0x08)] {
        hasher.hashes(&with_byte(nvgre.clone(), index, value), NDIS_HASH_IPV4, outer.addresses())?;
    }
    hasher.0.finish()
}

fn inner_hashing_is_for_vports_and_can_be_turned_off(subject: &Subject) -> Outcome {
    for (keyword, entity) in [(("HashInnerHeaders", 0), Some(HOST)), (NATIVE, None)] {
        let (hasher, outer) = (Hasher(subject.running(&[keyword])?, entity), Flow::v4(1));
        if entity.is_some() {
            hasher.0.ok(create_switch(1))?;
        }
        hasher.0.ok(Steering::new([1], 2).request(entity))?;
        let [vxlan, nvgre] = tunnels(&outer, &Flow::v4(2).frame(TO, TCP));
        hasher.hashes(&vxlan, NDIS_HASH_UDP_IPV4, vxlan[26..38].into())?;
        hasher.hashes(&nvgre, NDIS_HASH_IPV4, outer.addresses())?;
        hasher.0.finish()?;
    }
    Ok(())
}
