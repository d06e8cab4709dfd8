//! Checksums and large sends on the wire.

use super::prelude::*;
use crate::packets::Packet;

cases! { "offload":
    checksums_are_filled "OF-7" if SEND_CHECKSUMS,
    only_the_checksums_asked_for_are_filled "OF-7" if SEND_CHECKSUMS,
    checksums_cover_options_and_tags "OF-8" if SEND_CHECKSUMS & VLANS,
    padding_is_outside_the_checksum "OF-7 D-35" if OURS,
    a_udp_checksum_of_zero_is_sent_as_ones "OF-7" if SEND_CHECKSUMS & RECEIVE_CHECKSUMS,
    a_tunnels_inner_transport_is_summed "OF-7 D-35" if OURS,
    offloaded_frames_may_span_mdls "TX-2 OF-7 OF-10" if SEND_CHECKSUMS & LARGE_SENDS,
    large_sends_are_segmented "OF-10 OF-13" if LARGE_SENDS,
    segments_repeat_options_and_tags "OF-8 OF-11" if LARGE_SENDS & VLANS,
    fin_and_psh_go_to_the_last_segment "OF-11" if LARGE_SENDS,
    cwr_goes_to_the_first_segment "OF-11" if LARGE_SENDS,
    ip_ids_stay_in_the_lower_half "OF-12" if LARGE_SENDS,
    segments_keep_their_place_and_are_counted "OF-10 TX-2 LC-20" if SEND_CHECKSUMS & LARGE_SENDS,
    jumbo_segments_follow_the_keyword "OF-10" if SEND_CHECKSUMS & RECEIVE_CHECKSUMS & LARGE_SENDS & JUMBO_KEYWORD,
    malformed_requests_fail "D-35 TX-3" if OURS,
    oversized_requests_fail "D-35 TX-3" if OURS,
    received_checksums_are_judged "OF-9" if RECEIVE_CHECKSUMS,
    received_options_and_tags_are_passed "OF-8 OF-9" if RECEIVE_CHECKSUMS,
    what_cannot_be_judged_is_left_to_the_stack "D-36" if OURS,
}

pub(super) const UNJUDGED: ChecksumVerdicts = ChecksumVerdicts { ip_header: None, tcp: None, udp: None };

const IP_CHECKSUM: usize = 24;

/// Running, with the offloads of the adapter under test turned on.
pub(super) fn offloading(subject: &Subject, keywords: &[(&str, u32)]) -> Outcome<Testbed> {
    let testbed = subject.running(&[&[NATIVE], keywords].concat())?;
    testbed.ok(set_encapsulation(Some(true), Some(true)))?;
    Ok(testbed)
}

/// Names the first difference, since the frames are long.
fn same_frames(what: &str, actual: &[Received], expected: &[Vec<u8>]) -> Outcome {
    let lengths = actual.iter().map(|frame| frame.bytes.len()).collect::<Vec<_>>();
    same(format!("the lengths at the peer of {what}"), lengths, expected.iter().map(Vec::len).collect())?;
    for (index, (actual, expected)) in actual.iter().zip(expected).enumerate() {
        if let Some(at) = actual.bytes.iter().zip(expected).position(|(is, should)| is != should) {
            let part = at..expected.len().min(at + 8);
            same(format!("frame {index} of {what}, from byte {at}"), &actual.bytes[part.clone()], &expected[part])?;
        }
    }
    Ok(())
}

fn sends_bytes(testbed: &Testbed, nbl: SendNbl, expected: &[Vec<u8>]) -> Outcome<Vec<Received>> {
    let what = format!("{} bytes with {:?} and {:?}", nbl.frames[0].len(), nbl.checksums, nbl.large_send);
    testbed.transmits(nbl, NDIS_STATUS_SUCCESS)?;
    let received = testbed.peer.take_received();
    same_frames(&what, &received, expected).map(|()| received)
}

pub(super) fn sends(testbed: &Testbed, nbl: SendNbl, expected: &[Packet]) -> Outcome<Vec<Received>> {
    sends_bytes(testbed, nbl, &expected.iter().map(Packet::as_received).collect::<Vec<_>>())
}

pub(super) fn fills(testbed: &Testbed, packet: Packet) -> Outcome {
    sends(testbed, packet.for_checksums(), &[packet]).map(drop)
}

pub(super) fn segments(testbed: &Testbed, packet: &Packet, mss: usize) -> Outcome {
    sends(testbed, packet.for_large_send(mss), &packet.segments(mss)).map(drop)
}

pub(super) fn fails(testbed: &Testbed, what: &str, nbl: SendNbl, status: NDIS_STATUS) -> Outcome {
    let statuses: Vec<_> = testbed.transmit(&[nbl])?.iter().map(|completed| completed.status).collect();
    same(
        format!("the status, and the frames sent, of {what}"),
        (statuses, testbed.peer.take_received().len()),
        (vec![status], 0),
    )
}

pub(super) fn verdicts_on(packet: &Packet, ip_header: Option<bool>, transport: Option<bool>) -> ChecksumVerdicts {
    ChecksumVerdicts {
        ip_header: ip_header.filter(|_| !packet.is_ipv6),
        tcp: transport.filter(|_| !packet.is_udp),
        udp: transport.filter(|_| packet.is_udp),
    }
}

pub(super) fn judges(testbed: &Testbed, what: &str, frame: &[u8], expected: ChecksumVerdicts) -> Outcome {
    let start = &frame[12..frame.len().min(44)];
    let mut verdicts = testbed.deliver(frame)?.checksums;
    // Another driver may leave a bad checksum for the stack to find (OF-9).
    if !testbed.is_ours {
        let or_failed =
            |verdict: Option<bool>, expected: Option<bool>| verdict.or(expected.filter(|is_sound| !is_sound));
        verdicts = ChecksumVerdicts {
            ip_header: or_failed(verdicts.ip_header, expected.ip_header),
            tcp: or_failed(verdicts.tcp, expected.tcp),
            udp: or_failed(verdicts.udp, expected.udp),
        };
    }
    same(format!("the verdicts on {what} ({start:02x?})"), verdicts, expected)
}

fn changed(mut frame: Vec<u8>, offset: usize, bytes: &[u8]) -> Vec<u8> {
    frame[offset..][..bytes.len()].copy_from_slice(bytes);
    frame
}

fn damaged(mut frame: Vec<u8>, offset: usize) -> Vec<u8> {
    frame[offset] ^= 0x10;
    frame
}

/// Puts a frame's IP packet inside an IPv4 header, with or without that header's checksum.
fn tunnelled(frame: &[u8], has_checksum: bool) -> Vec<u8> {
    let protocol = etherparse::IpNumber(if frame[14] >> 4 == 6 { 41 } else { 4 });
    let header = etherparse::Ipv4Header::new(frame.len() as u16 - 14, 64, protocol, [10, 0, 0, 1], [10, 0, 0, 2]);
    let mut header = header.expect("the packet is short");
    header.header_checksum = if has_checksum { header.calc_header_checksum() } else { 0 };
    ethernet(mac_of(WEB), 0x0800, &[&header.to_bytes(), &frame[14..]].concat())
}

fn checksums_are_filled(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    for payload in [0, 1, 2, 3, 18, 333, 1440] {
        Packet::of_each_kind(payload).into_iter().try_for_each(|packet| fills(&testbed, packet))?;
    }
    // Every word carries.
    fills(&testbed, Packet { payload: vec![0xFF; 1460], ..Packet::tcp(false, 0) })?;
    let packets = [10, 700, 31].map(|payload| Packet::tcp(false, payload));
    let frames = packets.iter().flat_map(|packet| packet.for_checksums().frames).collect();
    sends(&testbed, SendNbl { frames, ..packets[0].for_checksums() }, &packets)?;
    testbed.finish()
}

fn only_the_checksums_asked_for_are_filled(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    for packet in [Packet::tcp(false, 100), Packet::udp(false, 100)] {
        let (nbl, field) = (packet.for_checksums(), packet.checksum_offset());
        let (all, seeded) = (nbl.checksums, nbl.frames[0].clone());
        for (checksums, expected) in [
            (ChecksumRequest { ip_header: false, ..all }, changed(packet.finished(), IP_CHECKSUM, &[0, 0])),
            (
                ChecksumRequest { tcp: false, udp: false, ..all },
                changed(packet.finished(), field, &seeded[field..][..2]),
            ),
            (ChecksumRequest { is_ipv4: false, ..all }, seeded.clone()),
            (ChecksumRequest::default(), seeded.clone()),
        ] {
            sends_bytes(&testbed, SendNbl { checksums, ..nbl.clone() }, &[expected])?;
        }
    }
    testbed.finish()
}

/// The packet with IP options, with TCP options, with a tag, and with all of them.
fn variants(testbed: &Testbed, packet: Packet) -> [Packet; 4] {
    // Windows hands a tag down beside the frame.
    let with_tag = Packet { tag: testbed.is_ours.then_some(0x6005), ..packet.clone() };
    [
        packet.clone().with_ip_options(),
        packet.with_tcp_options(),
        with_tag.clone(),
        with_tag.with_ip_options().with_tcp_options(),
    ]
}

fn sends_on_a_vlan(testbed: &Testbed, nbl: SendNbl, expected: &[Packet]) -> Outcome {
    let tag = Tag { vlan: 42, priority: 5 };
    let tags = sends(testbed, SendNbl { tag, ..nbl }, expected)?.iter().map(|frame| frame.tag).collect();
    same("the tags at the peer", tags, vec![tag; expected.len()])
}

fn checksums_cover_options_and_tags(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    for packet in Packet::of_each_kind(201) {
        variants(&testbed, packet.clone()).into_iter().try_for_each(|packet| fills(&testbed, packet))?;
        sends_on_a_vlan(&testbed, packet.for_checksums(), &[packet])?;
    }
    testbed.finish()
}

fn padding_is_outside_the_checksum(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    let padded = |frame: &[u8]| [frame, &[0xEE; 21]].concat();
    for packet in Packet::of_each_kind(3) {
        let nbl = packet.for_checksums();
        sends_bytes(&testbed, SendNbl { frames: vec![padded(&nbl.frames[0])], ..nbl }, &[padded(&packet.finished())])?;
    }
    testbed.finish()
}

fn a_udp_checksum_of_zero_is_sent_as_ones(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    for is_ipv6 in [false, true] {
        // A payload that holds the checksum of a payload of zeros cancels the sum.
        let mut packet = Packet { payload: vec![0; 32], ..Packet::udp(is_ipv6, 0) };
        let field = packet.checksum_offset()..packet.checksum_offset() + 2;
        let checksum = packet.finished()[field.clone()].to_vec();
        packet.payload[..2].copy_from_slice(&checksum);
        same("the checksum that etherparse gives", &packet.finished()[field], &[0xFF; 2])?;
        judges(&testbed, "a checksum of ones", &packet.finished(), verdicts_on(&packet, Some(true), Some(true)))?;
        fills(&testbed, packet)?;
    }
    testbed.finish()
}

fn a_tunnels_inner_transport_is_summed(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    let packet = Packet::tcp(true, 90);
    let SendNbl { checksums, frames, .. } = packet.for_checksums();
    let tcp_offset = checksums.tcp_offset + 20;
    let checksums = ChecksumRequest { is_ipv4: true, is_ipv6: false, ip_header: true, tcp_offset, ..checksums };
    let nbl = SendNbl { checksums, ..tunnelled(&frames[0], false).into() };
    sends_bytes(&testbed, nbl, &[tunnelled(&packet.finished(), true)])?;
    testbed.finish()
}

fn offloaded_frames_may_span_mdls(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    let cuts = [(1, false), (7, true), (54, false), (333, true), (4096, false)];
    for (mdl_bytes, is_unmapped) in cuts.into_iter().filter(|(bytes, _)| subject.may_cut_at(*bytes)) {
        for packet in Packet::of_each_kind(501) {
            sends(&testbed, SendNbl { mdl_bytes, is_unmapped, ..packet.for_checksums() }, &[packet])?;
        }
        for packet in [Packet::tcp(false, 5000), Packet::tcp(true, 5000)] {
            sends(&testbed, SendNbl { mdl_bytes, is_unmapped, ..packet.for_large_send(1001) }, &packet.segments(1001))?;
        }
    }
    testbed.finish()
}

/// The smaller of the two `MaxOffLoadSize`s.
fn most_payload(testbed: &Testbed) -> usize {
    testbed
        .nic
        .attributes()
        .offload
        .current
        .map_or(0, |offload| offload.LsoV2.IPv4[1].min(offload.LsoV2.IPv6[1]) as usize)
}

/// The larger of the two `MinSegmentCount`s.
fn least_segments(testbed: &Testbed) -> usize {
    testbed
        .nic
        .attributes()
        .offload
        .current
        .map_or(0, |offload| offload.LsoV2.IPv4[2].max(offload.LsoV2.IPv6[2]) as usize)
}

fn large_sends_are_segmented(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    for (is_ipv6, full) in [(false, 1460), (true, 1440)] {
        for (payload, mss) in
            [(2 * full, full), (2 * full + 1, full), (3000, 537), (100, full), (most_payload(&testbed), full)]
        {
            // Windows sends no fewer segments than the driver asks for.
            if subject.is_ours() || payload.div_ceil(mss) >= least_segments(&testbed) {
                segments(&testbed, &Packet::tcp(is_ipv6, payload), mss)?;
            }
        }
        let info =
            testbed.transmits(Packet::tcp(is_ipv6, 3000).for_large_send(full), NDIS_STATUS_SUCCESS)?.large_send_info;
        same("the type and the reserved bits at completion", info << 1 >> 1, 1 << 30)?;
        testbed.peer.take_received();
    }
    testbed.finish()
}

fn segments_repeat_options_and_tags(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    for packet in [Packet::tcp(false, 4000), Packet::tcp(true, 4000)] {
        variants(&testbed, packet.clone()).iter().try_for_each(|packet| segments(&testbed, packet, 1300))?;
        sends_on_a_vlan(&testbed, packet.for_large_send(1440), &packet.segments(1440))?;
        if subject.is_ours() {
            // A tag does not count towards the longest frame.
            segments(&testbed, &Packet { tag: Some(7), ..packet }, 1440)?;
        }
    }
    testbed.finish()
}

fn fin_and_psh_go_to_the_last_segment(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    for mut packet in [Packet::tcp(false, 4000), Packet::tcp(true, 3000)] {
        (packet.tcp.fin, packet.tcp.psh, packet.tcp.ece) = (true, true, true);
        segments(&testbed, &packet, 1000)?;
    }
    testbed.finish()
}

fn cwr_goes_to_the_first_segment(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    for mut packet in [Packet::tcp(false, 4000), Packet::tcp(true, 4000)] {
        packet.tcp.cwr = true;
        testbed.transmits(packet.for_large_send(1000), NDIS_STATUS_SUCCESS)?;
        let (received, mut expected) = (testbed.peer.take_received(), packet.segments(1000));
        // The last one may have it too.
        expected[3].tcp.cwr =
            received.last().and_then(|last| last.bytes.get(packet.transport_offset() + 13)) >= Some(&0x80);
        same_frames("a large send with CWR", &received, &expected.iter().map(Packet::as_received).collect::<Vec<_>>())?;
    }
    testbed.finish()
}

fn ip_ids_stay_in_the_lower_half(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    let starting_at = |ip_id| Packet { ip_id, ..Packet::tcp(false, 4000) };
    segments(&testbed, &starting_at(0x7FFC), 1000)?;
    let received = sends(&testbed, starting_at(0x7FFE).for_large_send(1000), &starting_at(0x7FFE).segments(1000))?;
    let ids: Vec<_> = received.iter().map(|frame| u16::from_be_bytes([frame.bytes[18], frame.bytes[19]])).collect();
    same("the ids", ids, vec![0x7FFE, 0x7FFF, 0, 1])?;
    if !subject.is_ours() {
        return testbed.finish();
    }
    // The flags still go to the two ends, however little lies on either side of the wrap.
    for (ip_id, payload, mss) in [(0x7FFF, 1001, 1000), (0x7FFF, 3, 1), (0x7FE0, 64_000, 1400)] {
        let mut packet = Packet { ip_id, ..Packet::tcp(false, payload) };
        (packet.tcp.fin, packet.tcp.psh, packet.tcp.cwr) = (true, true, true);
        for mdl_bytes in [0, 100] {
            sends(&testbed, SendNbl { mdl_bytes, ..packet.for_large_send(mss) }, &packet.segments(mss))?;
        }
    }
    testbed.finish()
}

fn segments_keep_their_place_and_are_counted(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    let (mut nbls, mut expected) = (Vec::new(), Vec::new());
    // More segments than one call sends, so that some of the NBLs wait.
    for round in 0..12 {
        let (large, small) = (Packet::tcp(round % 2 == 0, 15_000 + round), Packet::udp(round % 3 == 0, round));
        nbls.extend([large.for_large_send(536), small.for_checksums(), arp(mac_of(WEB)).into()]);
        expected.extend(large.segments(536).iter().chain([&small]).map(Packet::as_received).chain([arp(mac_of(WEB))]));
    }
    let statuses: Vec<_> = testbed.transmit(&nbls)?.iter().map(|completed| completed.status).collect();
    same("the statuses", statuses, vec![NDIS_STATUS_SUCCESS; nbls.len()])?;
    same_frames("mixed sends", &testbed.peer.take_received(), &expected)?;
    let counted: NDIS_STATISTICS_INFO = testbed.query(OID_GEN_STATISTICS)?;
    let bytes = expected.iter().map(|frame| frame.len() as u64).sum();
    same("frames and octets out", (counted.ifHCOutUcastPkts, counted.ifHCOutOctets), (expected.len() as u64, bytes))?;
    testbed.finish()
}

fn jumbo_segments_follow_the_keyword(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[("*JumboPacket", 9014)])?;
    segments(&testbed, &Packet::tcp(false, 30_000), 8960)?;
    let packet = Packet::udp(true, 8952);
    judges(&testbed, "a jumbo frame", &packet.finished(), verdicts_on(&packet, None, Some(true)))?;
    fills(&testbed, packet)?;
    testbed.finish()
}

fn malformed_requests_fail(subject: &Subject) -> Outcome {
    let (testbed, packet) = (offloading(subject, &[])?, Packet::tcp(false, 100));
    let (small, large) = (packet.for_checksums(), Packet::tcp(false, 3000).for_large_send(1000));
    let (asked, frame) = (small.checksums, small.frames[0].clone());
    let asking = |checksums| SendNbl { checksums, ..small.clone() };
    let carrying = |frame| SendNbl { frames: vec![frame], ..small.clone() };
    let large_with = |change: fn(&mut LargeSend)| {
        let mut nbl = large.clone();
        nbl.large_send.iter_mut().for_each(change);
        nbl
    };
    let long_headers = [&[TCP, 29, 1, 236][..], &[0; 236]].concat();
    let malformed = [
        ("the wrong IP version", asking(ChecksumRequest { is_ipv4: false, is_ipv6: true, ..asked })),
        ("both IP versions", asking(ChecksumRequest { is_ipv6: true, ..asked })),
        ("the wrong transport", asking(ChecksumRequest { tcp: false, udp: true, ..asked })),
        ("both transports", asking(ChecksumRequest { udp: true, ..asked })),
        ("a wrong TCP offset", asking(ChecksumRequest { tcp_offset: 1000, ..asked })),
        ("ARP", carrying(arp(BROADCAST))),
        ("a cut IP header", carrying(frame[..30].into())),
        ("a cut TCP header", carrying(changed(frame[..50].into(), 16, &[0, 36]))),
        ("a cut payload", carrying(frame[..100].into())),
        ("an IP header of 16 bytes", carrying(changed(frame.clone(), 14, &[0x44]))),
        ("an IP length of 0", carrying(changed(frame.clone(), 16, &[0, 0]))),
        ("a fragment", carrying(changed(frame.clone(), 20, &[0x20]))),
        ("a TCP header of 16 bytes", carrying(changed(frame.clone(), 46, &[0x40]))),
        ("headers of 314 bytes", Packet { ip_options: long_headers, ..Packet::tcp(true, 10) }.for_checksums()),
        ("LSOv1", large_with(|asked| asked.is_v2 = false)),
        ("a segment size of 0", large_with(|asked| asked.mss = 0)),
        ("a large send of the wrong IP version", large_with(|asked| asked.is_ipv6 = true)),
        ("a large send with a wrong TCP offset", large_with(|asked| asked.tcp_offset = 38)),
        ("a large send of UDP", Packet::udp(false, 3000).for_large_send(1000)),
        ("a large send without payload", Packet::tcp(false, 0).for_large_send(1000)),
        ("a large send of two frames", SendNbl { frames: vec![large.frames[0].clone(); 2], ..large.clone() }),
    ];
    let count = malformed.len() as u64;
    malformed.into_iter().try_for_each(|(what, nbl)| fails(&testbed, what, nbl, NDIS_STATUS_FAILURE))?;
    same("errors out", testbed.query::<NDIS_STATISTICS_INFO>(OID_GEN_STATISTICS)?.ifOutErrors, count)?;
    fills(&testbed, packet)?;
    testbed.finish()
}

fn oversized_requests_fail(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    for (what, nbl) in [
        ("a long frame", Packet::tcp(false, 1461).for_checksums()),
        ("a long segment", Packet::tcp(false, 4000).for_large_send(1461)),
        ("a segment size of 17 bits", Packet::tcp(false, 4000).for_large_send(0x1_0400)),
        ("too much payload", Packet::tcp(true, most_payload(&testbed) + 1).for_large_send(1440)),
        ("1,025 segments", Packet::tcp(false, 1025).for_large_send(1)),
    ] {
        fails(&testbed, what, nbl, NDIS_STATUS_INVALID_LENGTH)?;
    }
    segments(&testbed, &Packet::tcp(false, 4000), 1460)?;
    testbed.finish()
}

fn judges_right_and_wrong(testbed: &Testbed, packet: &Packet) -> Outcome {
    let (frame, verdicts) = (packet.finished(), |ip, transport| verdicts_on(packet, Some(ip), Some(transport)));
    judges(testbed, "a sound frame", &frame, verdicts(true, true))?;
    judges(testbed, "a damaged checksum", &damaged(frame.clone(), packet.checksum_offset()), verdicts(true, false))?;
    judges(testbed, "a damaged last byte", &damaged(frame.clone(), frame.len() - 1), verdicts(true, false))?;
    if !packet.is_ipv6 {
        let received = testbed.deliver(&damaged(frame, IP_CHECKSUM + packet.tag.map_or(0, |_| 4)))?;
        let verdict = received.checksums.ip_header.or((!testbed.is_ours).then_some(false));
        same("the verdict on a damaged IP header", verdict, Some(false))?;
    }
    Ok(())
}

fn received_checksums_are_judged(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    for packet in [1, 2, 333, 1440].into_iter().flat_map(Packet::of_each_kind) {
        judges_right_and_wrong(&testbed, &packet)?;
        // It may come in the buffer that has just had a verdict.
        judges(&testbed, "ARP", &arp(BROADCAST), UNJUDGED)?;
    }
    for packet in Packet::of_each_kind(1) {
        let frame = [packet.finished(), vec![0xEE; 17]].concat();
        judges(&testbed, "a padded frame", &frame, verdicts_on(&packet, Some(true), Some(true)))?;
    }
    testbed.finish()
}

fn received_options_and_tags_are_passed(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    Packet::of_each_kind(75)
        .into_iter()
        .flat_map(|packet| variants(&testbed, packet))
        .try_for_each(|packet| judges_right_and_wrong(&testbed, &packet))?;
    testbed.finish()
}

fn what_cannot_be_judged_is_left_to_the_stack(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    let [tcp4, udp4, tcp6, udp6] = Packet::of_each_kind(64);
    let extended = |first_extension, start: &[u8], length: usize| {
        let ip_options = [start, &vec![1; length - start.len()]].concat();
        Packet { first_extension, ip_options, ..tcp6.clone() }.finished()
    };
    for (what, frame) in [
        ("UDP over IPv4 without a checksum", changed(udp4.finished(), udp4.checksum_offset(), &[0, 0])),
        ("UDP over IPv6 without a checksum", changed(udp6.finished(), udp6.checksum_offset(), &[0, 0])),
        ("UDP with a length of its own", changed(udp4.finished(), 38, &[0, 20])),
        ("an IPv4 fragment", changed(tcp4.finished(), 20, &[0x20])),
        ("an IPv6 fragment", extended(44, &[TCP, 0, 0, 1], 8)),
        ("a cut packet", tcp4.finished()[..100].into()),
        ("a source route", Packet { ip_options: vec![1, 131, 7, 4, 10, 0, 0, 9], ..tcp4.clone() }.finished()),
        ("a routing header", extended(43, &[TCP, 2, 2, 1, 0, 0, 0, 0], 24)),
        ("a home address", extended(60, &[TCP, 2, 1, 2, 0, 0, 201, 16], 24)),
    ] {
        let ChecksumVerdicts { tcp, udp, .. } = testbed.deliver(&frame)?.checksums;
        same(format!("the TCP and UDP verdicts on {what}"), (tcp, udp), (None, None))?;
    }
    judges(
        &testbed,
        "a damaged header in a tunnel",
        &tunnelled(&damaged(tcp4.finished(), IP_CHECKSUM), true),
        UNJUDGED,
    )?;
    testbed.finish()
}
