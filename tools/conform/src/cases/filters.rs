//! Receive filters.

use super::prelude::*;

cases! { "filters" if FILTERS:
    any_of_a_vports_filters_matches "RF-1 RF-4",
    the_untagged_flag_matches_vlan_0_only "RF-5 D-23",
    a_vlan_test_must_match_too "RF-6 RF-8 D-22" if VLAN_FILTERS,
    an_address_alone_matches_any_vlan "RF-7 RF-8" if VM_QUEUES & NDIS_6_30,
    the_more_specific_filter_wins "RF-4 D-33" if OURS,
    only_the_outer_802_1q_tag_counts "D-33 D-23" if OURS,
    tests_are_found_by_offset_and_stride "RF-2" if VLAN_FILTERS,
    bad_filters_are_refused "RF-3 RF-13 D-27" if OURS,
    a_filter_needs_an_owner_and_a_supported_test "RF-3 RF-2",
    unmatched_frames_go_once_to_the_default_vport "RF-9 D-23",
    a_filter_outranks_the_packet_filter "RF-1 RF-9",
    clearing_cannot_fail "RF-10 D-25 VT-1",
    clearing_the_last_filter_ends_indications "RF-11" if SWITCH,
    a_vlan_survives_its_filter_changing "RF-8" if VLAN_FILTERS,
    setting_a_known_filter_replaces_it "RF-14" if VLAN_FILTERS,
    a_move_is_atomic "RF-12" if SWITCH,
    bad_moves_are_refused "RF-12" if SWITCH,
}

type Parameters = NDIS_RECEIVE_FILTER_PARAMETERS;
type Test = NDIS_RECEIVE_FILTER_FIELD_PARAMETERS;

const GUEST: Mac = Mac([0x02, 0xAB, 0xCD, 0xEF, 0x81, 0x23]);
const SECOND_TEST: usize = FIELD_TESTS_OFFSET + size_of::<Test>();

/// Sends to [`GUEST`] with each tag, and checks the VPort, and that the tag has moved from the frame to the NBL.
fn sorts(testbed: &Testbed, expected: &[(Option<u16>, VPortId)]) -> Outcome {
    expected.iter().try_for_each(|(control, vport)| {
        let received = testbed.deliver(&control.map_or(arp(GUEST), |control| tagged(&arp(GUEST), control)))?;
        let tag =
            control.map_or(Tag::default(), |control| Tag { vlan: control & 0xFFF, priority: (control >> 13) as u8 });
        // Only a filter that names or ignores the VLAN obliges another driver to move the tag (RF-8).
        if !testbed.is_ours && (*vport == HOST || tag.vlan == 0) {
            return same(format!("the VPort with tag {control:x?}"), received.vport, *vport);
        }
        same(
            format!("VPort, tag and bytes with tag {control:x?}"),
            (received.vport, received.tag, received.bytes),
            (*vport, tag, arp(GUEST)),
        )
    })
}

fn any_of_a_vports_filters_matches(subject: &Subject) -> Outcome {
    subject.with_each_owner(|testbed, owners| {
        // NDIS keeps ids within the number of filters.
        let id = if subject.is_ours() { u32::MAX } else { 3 };
        testbed.ok(owners.set_filter(id, WEB, GUEST, Vlan::Untagged))?;
        testbed.lands(&arp(GUEST), WEB, 1)?;
        testbed.lands(&Flow::v6(1).frame(mac_of(WEB), UDP), WEB, 1)?;
        testbed.lands(&arp(mac_of(DB)), DB, 2)?;
        for byte in 0..6 {
            let mut near_miss = GUEST;
            near_miss.0[byte] ^= 0x40;
            testbed.lands(&arp(near_miss), HOST, 0)?;
        }
        Ok(())
    })
}

fn the_untagged_flag_matches_vlan_0_only(subject: &Subject) -> Outcome {
    subject.with_each_owner(|testbed, owners| {
        testbed.ok(owners.set_filter(9, WEB, GUEST, Vlan::Untagged))?;
        sorts(testbed, &[(None, WEB), (Some(0), WEB), (Some(0xA000), WEB), (Some(1), HOST), (Some(0x6800), HOST)])
    })
}

fn a_vlan_test_must_match_too(subject: &Subject) -> Outcome {
    subject.with_each_owner(|testbed, owners| {
        testbed.ok(owners.set_filter(9, WEB, GUEST, Vlan::Id(0x102)))?;
        testbed.ok(owners.set_filter(10, DB, GUEST, Vlan::Id(4094)))?;
        sorts(
            testbed,
            &[
                (Some(0x102), WEB),
                (Some(0xE102), WEB),
                (Some(4094), DB),
                (Some(0x201), HOST),
                (Some(0), HOST),
                (None, HOST),
            ],
        )?;
        testbed.lands(&tagged(&arp(BROADCAST), 0x102), HOST, 0)
    })
}

fn an_address_alone_matches_any_vlan(subject: &Subject) -> Outcome {
    subject.with_each_owner(|testbed, owners| {
        // On a VPort, a driver may refuse it.
        if owners == Owners::VPorts && !subject.is_ours() {
            return Ok(());
        }
        testbed.ok(owners.set_filter(9, WEB, GUEST, Vlan::Any))?;
        sorts(testbed, &[(None, WEB), (Some(0), WEB), (Some(0x2007), WEB), (Some(4094), WEB)])
    })
}

fn the_more_specific_filter_wins(subject: &Subject) -> Outcome {
    let testbed = subject.with_two(Owners::VPorts)?;
    let vlan_only = set_filter(FilterId(8), DB, GUEST, Vlan::Id(6)).edit(|filter: &mut Parameters| {
        (filter.FieldParametersArrayOffset, filter.FieldParametersArrayNumElements) = (SECOND_TEST as u32, 1);
    });
    testbed.ok(vlan_only)?;
    testbed.ok(set_filter(FilterId(9), WEB, GUEST, Vlan::Any))?;
    testbed.ok(set_filter(FilterId(10), DB, GUEST, Vlan::Id(5)))?;
    sorts(&testbed, &[(Some(5), DB), (Some(6), WEB), (None, WEB)])?;
    testbed.lands(&tagged(&arp(mac_of(VPortId(50))), 6), DB, 2)?;
    testbed.finish()
}

fn only_the_outer_802_1q_tag_counts(subject: &Subject) -> Outcome {
    let testbed = subject.with_two(Owners::VPorts)?;
    testbed.ok(set_filter(FilterId(9), WEB, GUEST, Vlan::Id(5)))?;
    let inner = tagged(&arp(GUEST), 9);
    let received = testbed.deliver(&tagged(&inner, 5))?;
    same("a frame with two tags", (received.vport, received.tag.vlan, received.bytes), (WEB, 5, inner))?;
    testbed.lands(&tagged(&tagged(&arp(GUEST), 5), 9), HOST, 0)?;
    let service = with_tag(&arp(GUEST), 0x88A8, 5);
    let received = testbed.deliver(&service)?;
    same("a frame with a service tag", (received.vport, received.tag.vlan, received.bytes), (HOST, 0, service))?;
    testbed.finish()
}

fn tests_are_found_by_offset_and_stride(subject: &Subject) -> Outcome {
    subject.with_each_owner(|testbed, owners| {
        let mut request = owners.set_filter(9, WEB, GUEST, Vlan::Id(5));
        let tests = request.data.split_off(FIELD_TESTS_OFFSET);
        // The VLAN test first, each followed by rubbish, and for ours at an odd offset.
        let gap = if subject.is_ours() { 13 } else { 16 };
        request.data.extend(vec![0xFF; gap]);
        tests.chunks(size_of::<Test>()).rev().for_each(|test| request.data.extend([test, &[0xFF; 8]].concat()));
        testbed.ok(request.edit(|filter: &mut Parameters| {
            filter.FieldParametersArrayOffset += gap as u32;
            filter.FieldParametersArrayElementSize += 8;
        }))?;
        sorts(testbed, &[(Some(5), WEB), (Some(6), HOST)])
    })
}

fn bad_filters_are_refused(subject: &Subject) -> Outcome {
    let testbed = subject.with_two(Owners::VPorts)?;
    let good = set_filter(FilterId(9), WEB, GUEST, Vlan::Id(5));
    let changed = |change: fn(&mut Parameters)| good.clone().edit(change);
    let test_changed = |offset, change: fn(&mut Test)| good.clone().edit_at(offset, change);
    let mut three_tests = changed(|filter| filter.FieldParametersArrayNumElements = 3);
    three_tests.data.extend_from_within(SECOND_TEST..);
    let bad = [
        changed(|filter| filter.FilterId = 0),
        changed(|filter| filter.FilterId = DB.0),
        changed(|filter| filter.FilterType = 0),
        changed(|filter| filter.QueueId = 1),
        changed(|filter| (filter.QueueId, filter.VPortId) = (1, 0)),
        changed(|filter| filter.Flags = NDIS_RECEIVE_FILTER_PACKET_ENCAPSULATION),
        changed(|filter| filter.FieldParametersArrayNumElements = 0),
        changed(|filter| filter.FieldParametersArrayElementSize = 55),
        changed(|filter| filter.FieldParametersArrayElementSize = 0),
        changed(|filter| filter.FieldParametersArrayOffset = 40),
        three_tests,
        test_changed(FIELD_TESTS_OFFSET, |test| test.FrameHeader = NdisFrameHeaderIPv4),
        test_changed(FIELD_TESTS_OFFSET, |test| test.ReceiveFilterTest = NdisReceiveFilterTestNotEqual),
        test_changed(FIELD_TESTS_OFFSET, |test| test.HeaderField = NdisMacHeaderFieldSourceAddress),
        test_changed(FIELD_TESTS_OFFSET, |test| {
            test.Flags = NDIS_RECEIVE_FILTER_FIELD_MAC_HEADER_VLAN_UNTAGGED_OR_ZERO
        }),
        test_changed(FIELD_TESTS_OFFSET, |test| {
            (test.HeaderField, test.FieldValue) = (NdisMacHeaderFieldVlanId, [1; 16])
        }),
        test_changed(SECOND_TEST, |test| test.HeaderField = NdisMacHeaderFieldDestinationAddress),
        test_changed(SECOND_TEST, |test| test.HeaderField = NdisMacHeaderFieldPriority),
        set_filter(FilterId(9), WEB, GUEST, Vlan::Id(4096)),
    ];
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, bad)?;
    testbed.needs_length(good.clone(), good.data.len(), NDIS_STATUS_INVALID_LENGTH)?;
    testbed.needs_length(good.clone(), 44, NDIS_STATUS_INVALID_LENGTH)?;
    let wild = [
        changed(|filter| filter.FieldParametersArrayOffset = u32::MAX),
        changed(|filter| filter.FieldParametersArrayElementSize = 1 << 31),
    ];
    testbed.refuses(NDIS_STATUS_INVALID_LENGTH, wild)?;
    sorts(&testbed, &[(Some(5), HOST)])?;
    testbed.lands(&arp(mac_of(WEB)), WEB, 1)?;
    testbed.finish()
}

fn a_filter_needs_an_owner_and_a_supported_test(subject: &Subject) -> Outcome {
    let offered = subject.offer()?.filters;
    subject.with_each_owner(|testbed, owners| {
        let good = owners.set_filter(3, WEB, GUEST, Vlan::Untagged);
        let unequal = |test: &mut Test| test.ReceiveFilterTest = NdisReceiveFilterTestNotEqual;
        let has_only_equality = offered.SupportedFilterTests == NDIS_RECEIVE_FILTER_TEST_HEADER_FIELD_EQUAL_SUPPORTED;
        let unsupported = has_only_equality.then(|| good.clone().edit_at(FIELD_TESTS_OFFSET, unequal));
        let orphan = owners.set_filter(3, VPortId(3), GUEST, Vlan::Untagged);
        testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, unsupported.into_iter().chain([orphan]))?;
        sorts(testbed, &[(None, HOST)])?;
        testbed.ok(good)?;
        sorts(testbed, &[(None, WEB)])
    })
}

fn unmatched_frames_go_once_to_the_default_vport(subject: &Subject) -> Outcome {
    subject.with_each_owner(|testbed, _| {
        for destination in [GUEST, BROADCAST, Mac([0x01, 0x00, 0x5E, 0, 0, 1])] {
            testbed.lands(&arp(destination), HOST, 0)?;
        }
        Ok(())
    })
}

fn a_filter_outranks_the_packet_filter(subject: &Subject) -> Outcome {
    subject.with_each_owner(|testbed, owners| {
        testbed.ok(packet_filter(NDIS_PACKET_TYPE_DIRECTED))?;
        testbed.lands(&arp(mac_of(WEB)), WEB, 1)?;
        testbed.drops(&arp(GUEST))?;
        if !subject.is_ours() || owners == Owners::Queues {
            return Ok(());
        }
        // Revision 1 has no VPort id, so the bytes in its place do not count.
        testbed.ok(with_header(set_filter(FilterId(9), DB, GUEST, Vlan::Any), |header| {
            (header.Revision, header.Size) = (1, 36)
        }))?;
        testbed.lands(&arp(GUEST), HOST, 0)?;
        testbed.ok(packet_filter(0))?;
        testbed.drops(&arp(mac_of(WEB)))
    })
}

fn clearing_cannot_fail(subject: &Subject) -> Outcome {
    subject.with_each_owner(|testbed, owners| {
        if subject.is_ours() {
            testbed.ok(clear_filter(FilterId(500)))?;
            let malformed = [
                clear_filter(FilterId(WEB.0)).with_length(15),
                with_header(clear_filter(FilterId(WEB.0)), |header| header.Type = 0),
            ];
            testbed.refuses(NDIS_STATUS_NOT_ACCEPTED, malformed)?;
        }
        testbed.ok(owners.clear_filter(DB.0, DB))?;
        testbed.lands(&arp(mac_of(WEB)), WEB, 1)?;
        testbed.lands(&arp(mac_of(DB)), HOST, 0)
    })
}

fn clearing_the_last_filter_ends_indications(subject: &Subject) -> Outcome {
    let testbed = subject.with_two(Owners::VPorts)?;
    testbed.nic.set_returns(Returns::Held(None));
    for (vport, request) in [(WEB, clear_filter(FilterId(WEB.0))), (DB, move_filter(FilterId(DB.0), DB, HOST))] {
        testbed.queue_up(vec![arp(mac_of(vport)); 200])?;
        testbed.ok(request)?;
        testbed.nic.take_received();
        // A device's frames were still on the wire, and meet the filters as they are now.
        let late = if subject.is_hardware() { vec![HOST; 200] } else { vec![] };
        let vports: Vec<_> = testbed.deliver_all([])?.iter().map(|frame| frame.vport).collect();
        same("whether the VPort indicates afterwards", vports.contains(&vport), false)?;
        if subject.is_ours() {
            same("the VPorts of frames indicated afterwards", vports, late)?;
        }
    }
    if !subject.is_ours() {
        return testbed.finish();
    }

    // Traffic to the default VPort never ends, so its last filter must not wait for that.
    let start = testbed.host.now();
    testbed.queue_up([arp(BROADCAST)])?;
    testbed.ok(clear_filter(FilterId(DB.0)))?;
    same("the time taken", testbed.host.now(), start)?;
    testbed.finish()
}

fn a_vlan_survives_its_filter_changing(subject: &Subject) -> Outcome {
    subject.with_each_owner(|testbed, owners| {
        testbed.ok(owners.clear_filter(WEB.0, WEB))?;
        let set = owners.set_filter(9, WEB, GUEST, Vlan::Id(42));
        for (round, request) in (0..).zip([set.clone(), owners.clear_filter(9, WEB), set]) {
            testbed.ok(request)?;
            testbed.pass_to_filters((0..10).map(|number| tagged(&numbered(arp(GUEST), round * 10 + number), 42)))?;
        }
        let mut seen: Vec<_> = testbed
            .deliver_all([])?
            .iter()
            .map(|frame| (number_of(&frame.bytes), frame.vport, frame.tag.vlan))
            .collect();
        seen.sort();
        same(
            "each frame's VPort and VLAN",
            seen,
            (0..30).map(|number| (number, if number / 10 == 1 { HOST } else { WEB }, 42)).collect(),
        )
    })
}

fn setting_a_known_filter_replaces_it(subject: &Subject) -> Outcome {
    subject.with_each_owner(|testbed, owners| {
        testbed.ok(owners.set_filter(9, WEB, GUEST, Vlan::Id(5)))?;
        testbed.ok(owners.set_filter(9, WEB, GUEST, Vlan::Id(6)))?;
        sorts(testbed, &[(Some(5), HOST), (Some(6), WEB)])?;
        testbed.ok(owners.clear_filter(9, WEB))?;
        sorts(testbed, &[(Some(5), HOST), (Some(6), HOST)])
    })
}

fn a_move_is_atomic(subject: &Subject) -> Outcome {
    let testbed = subject.with_two(Owners::VPorts)?;
    testbed.ok(set_filter(FilterId(9), WEB, GUEST, Vlan::Untagged))?;
    let nic = &testbed.nic;
    let sender = |processor| {
        let peer = testbed.peer.clone();
        let mut left = if processor == Processor(3) { 300 } else { 0 };
        move || {
            if left > 0 {
                left -= 1;
                peer.send(processor, &vec![arp(GUEST).into(); 8])?;
            }
            Ok(left > 0)
        }
    };
    let mut places = Vec::new();
    testbed.host.threaded(sender, || -> Outcome {
        let mut completed = 0;
        while completed < 2400 {
            testbed.ok(move_filter(FilterId(9), WEB, DB))?;
            testbed.ok(move_filter(FilterId(9), DB, WEB))?;
            completed += testbed.peer.take_completed().len();
        }
        Ok(())
    })??;
    places.extend(nic.take_received().iter().map(|frame| frame.vport));
    same(
        "frames in all, and on the default VPort",
        (places.len(), places.iter().filter(|vport| **vport == HOST).count()),
        (2400, 0),
    )?;
    testbed.ok(move_filter(FilterId(9), WEB, DB))?;
    testbed.lands(&arp(GUEST), DB, 2)?;
    testbed.finish()
}

fn bad_moves_are_refused(subject: &Subject) -> Outcome {
    let testbed = subject.with_two(Owners::VPorts)?;
    let good = move_filter(FilterId(WEB.0), WEB, DB);
    let changed = |change: fn(&mut NDIS_RECEIVE_FILTER_MOVE_FILTER_PARAMETERS)| good.clone().edit(change);
    let bad = [
        changed(|filter| filter.FilterId = 500),
        changed(|filter| filter.FilterId = DB.0),
        changed(|filter| filter.SourceVPortId = 0),
        changed(|filter| filter.SourceQueueId = 1),
        changed(|filter| filter.DestQueueId = 1),
    ];
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, bad)?;
    testbed.needs_length(good, 24, NDIS_STATUS_INVALID_LENGTH)?;
    testbed.lands(&arp(mac_of(WEB)), WEB, 1)?;
    testbed.finish()
}
