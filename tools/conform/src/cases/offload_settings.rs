//! The attributes, keywords and OIDs of checksum and large send offload.

use super::offload::{UNJUDGED, fails, fills, judges, offloading, segments, verdicts_on};
use super::prelude::*;
use crate::packets::Packet;

cases! { "offload_settings" if SEND_CHECKSUMS & RECEIVE_CHECKSUMS & LARGE_SENDS:
    attributes_offer_checksums_and_large_sends "OF-1 OF-8",
    each_keyword_sets_its_offload "OF-2 OF-14",
    each_parameter_sets_its_offload "OF-4 OF-5 OF-14",
    receiving_waits_for_the_encapsulation "OF-6 D-35",
    encapsulation_switches_each_ip_version "OF-3 OF-5 D-34" if OURS,
    large_sends_need_no_checksum_offload "OF-14 D-35",
    every_revision_of_the_parameters_is_taken "OF-4 D-34",
    bad_requests_change_nothing "OF-3 OF-4",
}

/// Valued as the keywords are, in the order of [`KEYWORDS`].
type Settings = [u32; 7];

const KEYWORDS: [&str; 7] = [
    "*IPChecksumOffloadIPv4",
    "*TCPChecksumOffloadIPv4",
    "*UDPChecksumOffloadIPv4",
    "*TCPChecksumOffloadIPv6",
    "*UDPChecksumOffloadIPv6",
    "*LsoV2IPv4",
    "*LsoV2IPv6",
];
const ALL_ON: Settings = [3, 3, 3, 3, 3, 1, 1];
const RECEIVE: u32 = 2;

type Fields = NDIS_TCP_IP_CHECKSUM_OFFLOAD;

/// Every way to turn one setting down: its index, and all the settings.
fn single_changes() -> impl Iterator<Item = (usize, Settings)> {
    (0..ALL_ON.len()).flat_map(|index| {
        (0..ALL_ON[index])
            .map(move |value| (index, std::array::from_fn(|at| if at == index { value } else { ALL_ON[at] })))
    })
}

/// `off` is how this kind of report says that a checksum is off.
fn reports(what: &str, report: Option<NDIS_OFFLOAD>, off: u32, expected: Settings) -> Outcome {
    let report = report.ok_or_else(|| Failure::new(what, "an NDIS_OFFLOAD", "none"))?;
    let Fields { IPv4Transmit, IPv4Receive, IPv6Transmit, IPv6Receive } = report.Checksum;
    let (ipv4, ipv6) = ([IPv4Transmit, IPv4Receive], [IPv6Transmit, IPv6Receive]);
    let checksums = [
        (ipv4, Fields::IpChecksum),
        (ipv4, Fields::TcpChecksum),
        (ipv4, Fields::UdpChecksum),
        (ipv6, Fields::TcpChecksum),
        (ipv6, Fields::UdpChecksum),
    ];
    for (((directions, field), setting), keyword) in checksums.into_iter().zip(expected).zip(KEYWORDS) {
        let expected = [1, RECEIVE].map(|bit| if setting & bit != 0 { NDIS_OFFLOAD_SET_ON } else { off });
        same(format!("{keyword} in {what}"), directions.map(|[_, bits]| field.get(bits)), expected)?;
    }
    let large_sends =
        [report.LsoV2.IPv4[0], report.LsoV2.IPv6[0]].map(|kinds| kinds & NDIS_ENCAPSULATION_IEEE_802_3 != 0);
    same(format!("large sends in {what}"), large_sends, [expected[5] == 1, expected[6] == 1])
}

fn indications(testbed: &Testbed) -> Vec<StatusIndication> {
    let statuses = testbed.nic.take_statuses().into_iter();
    statuses.filter(|status| status.code == NDIS_STATUS_TASK_OFFLOAD_CURRENT_CONFIG).collect()
}

fn leads_to(testbed: &Testbed, request: Request, expected: Settings) -> Outcome {
    let what = format!("the indication after {request}");
    testbed.nic.take_statuses();
    testbed.ok(request)?;
    testbed.settle()?;
    reports(&what, indications(testbed).last().and_then(StatusIndication::read), NDIS_OFFLOAD_SET_OFF, expected)?;
    acts_on(testbed, expected)
}

fn acts_on(testbed: &Testbed, settings: Settings) -> Outcome {
    let verdict = |setting: u32| (setting & RECEIVE != 0).then_some(true);
    for (packet, setting) in Packet::of_each_kind(50).iter().zip(&settings[1..]) {
        let expected = verdicts_on(packet, verdict(settings[0]), verdict(*setting));
        judges(testbed, &format!("a sound frame under {settings:?}"), &packet.finished(), expected)?;
    }
    for (packet, setting) in [Packet::tcp(false, 2000), Packet::tcp(true, 2000)].iter().zip(&settings[5..]) {
        match setting {
            0 if testbed.is_ours => {
                fails(testbed, "a large send that is turned off", packet.for_large_send(1000), NDIS_STATUS_FAILURE)?
            }
            0 => {
                testbed.transmit(&[packet.for_large_send(1000)])?;
                same("frames of a large send that is turned off", testbed.peer.take_received().len(), 0)?;
            }
            _ => segments(testbed, packet, 1000)?,
        }
    }
    Ok(())
}

/// Sets one parameter to what a keyword's value means.
fn set_parameter(index: usize, value: u32) -> Request {
    let checksums = [
        NDIS_OFFLOAD_PARAMETERS_TX_RX_DISABLED,
        NDIS_OFFLOAD_PARAMETERS_TX_ENABLED_RX_DISABLED,
        NDIS_OFFLOAD_PARAMETERS_RX_ENABLED_TX_DISABLED,
        NDIS_OFFLOAD_PARAMETERS_TX_RX_ENABLED,
    ];
    let large_sends = [NDIS_OFFLOAD_PARAMETERS_LSOV2_DISABLED, NDIS_OFFLOAD_PARAMETERS_LSOV2_ENABLED];
    set_offload_parameters(|all| {
        let members = [
            &mut all.IPv4Checksum,
            &mut all.TCPIPv4Checksum,
            &mut all.UDPIPv4Checksum,
            &mut all.TCPIPv6Checksum,
            &mut all.UDPIPv6Checksum,
            &mut all.LsoV2IPv4,
            &mut all.LsoV2IPv6,
        ];
        *members[index] = if index < 5 { checksums[value as usize] } else { large_sends[value as usize] };
    })
}

fn attributes_offer_checksums_and_large_sends(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[NATIVE])?;
    let offload = testbed.nic.attributes().offload;
    reports("the hardware's offloads", offload.hardware, NDIS_OFFLOAD_NOT_SUPPORTED, ALL_ON)?;
    if !subject.is_ours() {
        return testbed.finish();
    }
    same("the default offloads", offload.current, offload.hardware)?;
    let NDIS_OFFLOAD { Header, Checksum, LsoV2, .. } = offload.hardware.unwrap_or(NDIS_OFFLOAD::ZEROED);
    same("revision and size", (Header.Revision, Header.Size), (6, NDIS_SIZEOF_NDIS_OFFLOAD_REVISION_6))?;
    let tagged_ethernet = NDIS_ENCAPSULATION_IEEE_802_3 | NDIS_ENCAPSULATION_IEEE_802_3_P_AND_Q_IN_OOB;
    for [kinds, bits] in [Checksum.IPv4Transmit, Checksum.IPv4Receive, Checksum.IPv6Transmit, Checksum.IPv6Receive] {
        // IPv6's extension headers have the place of IPv4's options.
        let options = [Fields::IpOptionsSupported, Fields::TcpOptionsSupported].map(|field| field.get(bits));
        same(
            "encapsulations and options",
            (kinds & tagged_ethernet, options),
            (tagged_ethernet, [NDIS_OFFLOAD_SUPPORTED; 2]),
        )?;
    }
    for limits in [&LsoV2.IPv4[1..], &LsoV2.IPv6[1..3]] {
        holds("a large send's limits", limits, "32 KiB or more, in 2 segments or more", |it| {
            it[0] >= 32 << 10 && it[1] == 2
        })?;
    }
    let options = [
        NDIS_TCP_LARGE_SEND_OFFLOAD_V2::IpExtensionHeadersSupported,
        NDIS_TCP_LARGE_SEND_OFFLOAD_V2::TcpOptionsSupported,
    ];
    same("the options of large sends", options.map(|field| field.get(LsoV2.IPv6[3])), [NDIS_OFFLOAD_SUPPORTED; 2])?;
    testbed.finish()
}

fn each_keyword_sets_its_offload(subject: &Subject) -> Outcome {
    // No two keywords have the same values throughout, and each has all of its own.
    for settings in [[0, 1, 2, 3, 0, 0, 1], [1, 2, 3, 0, 2, 1, 0], [2, 3, 0, 1, 1, 0, 0], [3, 0, 1, 2, 3, 1, 1]] {
        let testbed = offloading(subject, &KEYWORDS.into_iter().zip(settings).collect::<Vec<_>>())?;
        let offload = testbed.nic.attributes().offload;
        reports("the hardware's offloads", offload.hardware, NDIS_OFFLOAD_NOT_SUPPORTED, ALL_ON)?;
        reports("the default offloads", offload.current, NDIS_OFFLOAD_NOT_SUPPORTED, settings)?;
        acts_on(&testbed, settings)?;
        testbed.finish()?;
    }
    Ok(())
}

fn each_parameter_sets_its_offload(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    for (index, settings) in single_changes() {
        leads_to(&testbed, set_parameter(index, settings[index]), settings)?;
        leads_to(&testbed, set_offload_parameters(|_| ()), settings)?;
        leads_to(&testbed, set_parameter(index, ALL_ON[index]), ALL_ON)?;
    }
    testbed.finish()
}

fn receiving_waits_for_the_encapsulation(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[NATIVE])?;
    testbed.ok(set_parameter(1, 3))?;
    for packet in Packet::of_each_kind(50) {
        judges(&testbed, "a frame before any encapsulation", &packet.finished(), UNJUDGED)?;
        if subject.is_ours() {
            fills(&testbed, packet)?;
        }
    }
    if subject.is_ours() {
        testbed.ok(set_encapsulation(None, Some(true)))?;
        acts_on(&testbed, [1, 1, 1, 3, 3, 1, 1])?;
    }
    testbed.finish()
}

fn encapsulation_switches_each_ip_version(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[("*UDPChecksumOffloadIPv4", 1)])?;
    leads_to(&testbed, set_encapsulation(Some(false), None), [0, 0, 0, 3, 3, 0, 1])?;
    leads_to(&testbed, set_encapsulation(None, Some(false)), [0; 7])?;
    leads_to(&testbed, set_parameter(3, RECEIVE), [0; 7])?;
    leads_to(&testbed, set_encapsulation(Some(true), None), [3, 3, 1, 0, 0, 1, 0])?;
    leads_to(&testbed, set_encapsulation(Some(true), Some(true)), [3, 3, 1, 2, 3, 1, 1])?;
    testbed.finish()
}

fn large_sends_need_no_checksum_offload(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &KEYWORDS[..5].iter().map(|name| (*name, 0)).collect::<Vec<_>>())?;
    acts_on(&testbed, [0, 0, 0, 0, 0, 1, 1])?;
    if subject.is_ours() {
        // A sender that has not heard of the setting yet still gets its checksums.
        Packet::of_each_kind(50).into_iter().try_for_each(|packet| fills(&testbed, packet))?;
    }
    testbed.finish()
}

fn every_revision_of_the_parameters_is_taken(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    for (revision, size) in [
        (1, NDIS_SIZEOF_OFFLOAD_PARAMETERS_REVISION_1),
        (2, NDIS_SIZEOF_OFFLOAD_PARAMETERS_REVISION_2),
        (3, NDIS_SIZEOF_OFFLOAD_PARAMETERS_REVISION_3),
        (4, NDIS_SIZEOF_OFFLOAD_PARAMETERS_REVISION_4),
        (5, NDIS_SIZEOF_OFFLOAD_PARAMETERS_REVISION_5),
    ] {
        let request = set_offload_parameters(|all| (all.Header.Revision, all.Header.Size) = (revision, size));
        let supported = testbed.ok(request)?.supported_revision;
        // Another driver may know only an earlier one.
        let least = if subject.is_ours() { revision } else { 1 };
        holds("the supported revision", supported, &format!("{least} to {revision}"), |it| {
            (least..=revision).contains(it)
        })?;
    }
    if subject.is_ours() {
        leads_to(&testbed, set_offload_parameters(|all| all.LsoV1 = NDIS_OFFLOAD_PARAMETERS_LSOV1_ENABLED), ALL_ON)?;
    }
    testbed.finish()
}

fn bad_requests_change_nothing(subject: &Subject) -> Outcome {
    let testbed = offloading(subject, &[])?;
    testbed.nic.take_statuses();
    // Each would turn something off before it gets to its fault.
    let (encapsulation, parameters) = (set_encapsulation(Some(false), Some(true)), set_parameter(0, 0));
    let for_ipv6 = |setting| encapsulation.clone().edit(|all: &mut NDIS_OFFLOAD_ENCAPSULATION| all.IPv6 = setting);
    testbed.refuses(
        NDIS_STATUS_INVALID_PARAMETER,
        [
            for_ipv6([NDIS_OFFLOAD_SET_ON, NDIS_ENCAPSULATION_IEEE_LLC_SNAP_ROUTED, 22]),
            for_ipv6([3, NDIS_ENCAPSULATION_IEEE_802_3, 14]),
            with_header(encapsulation.clone(), |header| header.Type = NDIS_OBJECT_TYPE_DEFAULT),
        ],
    )?;
    testbed.refuses(
        NDIS_STATUS_INVALID_DATA,
        [
            parameters.clone().edit(|all: &mut NDIS_OFFLOAD_PARAMETERS| all.UDPIPv6Checksum = 5),
            parameters.clone().edit(|all: &mut NDIS_OFFLOAD_PARAMETERS| all.LsoV2IPv6 = 3),
            with_header(parameters.clone(), |header| header.Revision = 0),
        ],
    )?;
    for request in [encapsulation, parameters] {
        testbed.needs_length(request.clone(), request.data.len(), NDIS_STATUS_INVALID_LENGTH)?;
        testbed.expect(Request { kind: Kind::Query, ..request }, NDIS_STATUS_NOT_SUPPORTED)?;
    }
    same("indications", indications(&testbed), Vec::new())?;
    leads_to(&testbed, set_offload_parameters(|_| ()), ALL_ON)?;
    testbed.finish()
}
