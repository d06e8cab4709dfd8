//! The NIC switch.

use super::prelude::*;

cases! { "switch" if SWITCH:
    creation_brings_the_default_vport "SW-1 VP-1 D-20",
    bad_members_are_refused "SW-2 SW-4",
    the_default_queue_count_comes_with_revision_2 "SW-3" if VMMQ & RSS_V1,
    only_the_name_changes "SW-5",
    deletion_reopens_the_adapter "SW-6 D-17" if VMMQ,
    deletion_has_no_ordinary_failure "SW-6 VT-1 D-25" if OURS,
    deletion_takes_forgotten_vports_along "SW-6 VP-13" if OURS,
    requests_are_unsupported_while_vmq_is_off "SW-2 VP-3 RF-12",
}

type Parameters = NDIS_NIC_SWITCH_PARAMETERS;

fn creation_brings_the_default_vport(subject: &Subject) -> Outcome {
    let testbed = subject.running_on(sparse_machine(), &[])?;
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, [set_affinity(HOST, &on([4]))])?;
    testbed.ok(create_switch(1))?;
    testbed.pins(HOST, 2)?;
    testbed.refuses(NDIS_STATUS_FAILURE, [create_switch(1)])?;
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, [create_vport(HOST, "", &on([4]), 1), delete_vport(HOST)])?;
    testbed.pins(HOST, 2)?;
    testbed.finish()
}

fn bad_members_are_refused(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    let most = testbed.limits().pairs_of_the_default_vport;
    let changed = |change: fn(&mut Parameters)| create_switch(1).edit(change);
    let bad = [
        changed(|switch| switch.SwitchId = 1),
        changed(|switch| switch.SwitchType = NdisNicSwitchTypeUnspecified),
        changed(|switch| switch.NumVFs = u32::MAX),
        changed(|switch| switch.Header.Type = 0x89),
        changed(|switch| switch.Header.Revision = 0),
        changed(|switch| switch.Header.Size = 551),
        create_switch(0),
        create_switch(most + 1),
    ];
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, bad)?;
    if subject.is_ours() {
        testbed.expect(changed(|switch| switch.NumVFs = 1), NDIS_STATUS_INVALID_PARAMETER)?;
    }
    testbed.needs_length(create_switch(1), 552, NDIS_STATUS_INVALID_LENGTH)?;
    testbed.expect(create_switch(1).with_length(0), NDIS_STATUS_INVALID_LENGTH)?;
    testbed.ok(create_switch(most))?;
    testbed.finish()
}

fn the_default_queue_count_comes_with_revision_2(subject: &Subject) -> Outcome {
    let (testbed, steering) = (subject.running(&[])?, Steering::new([1, 2], 1));
    testbed.ok(with_header(create_switch(2), |header| (header.Revision, header.Size) = (1, 548)))?;
    testbed.expect(steering.request(HOST), NDIS_STATUS_NO_QUEUES)?;
    testbed.ok(Steering::new([1], 1).request(HOST))?;
    testbed.ok(delete_switch())?;
    testbed.ok(create_switch(2))?;
    testbed.ok(steering.request(HOST))?;
    testbed.steers(HOST, &steering)?;
    testbed.finish()
}

fn only_the_name_changes(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.expect(rename_switch("early"), NDIS_STATUS_FAILURE)?;
    testbed.ok(create_switch(1))?;
    testbed.ok(rename_switch("renamed").edit(|switch: &mut Parameters| switch.NumQueuePairsForDefaultVPort = 8))?;
    if subject.is_ours() {
        testbed.expect(Steering::new([1, 2], 1).request(HOST), NDIS_STATUS_NO_QUEUES)?;
    }
    let changed = |change: fn(&mut Parameters)| rename_switch("renamed").edit(change);
    testbed.refuses(
        NDIS_STATUS_INVALID_PARAMETER,
        [changed(|switch| switch.Flags |= 0x2_0000), changed(|switch| switch.SwitchId = 1)],
    )?;
    testbed.needs_length(rename_switch("renamed"), 552, NDIS_STATUS_INVALID_LENGTH)?;
    testbed.finish()
}

fn deletion_reopens_the_adapter(subject: &Subject) -> Outcome {
    let (testbed, steering) = (subject.switched(&[])?, Steering::new([5], if subject.is_ours() { 6 } else { 5 }));
    testbed.spread(HOST, &steering)?;
    testbed.steers(HOST, &steering)?;
    testbed.ok(delete_switch())?;
    testbed.pins(HOST, 0)?;
    testbed.refuses(NDIS_STATUS_INVALID_PORT, [steering.request(HOST)])?;
    testbed.expect(create_vport(WEB, "", &on([1]), 1), NDIS_STATUS_FAILURE)?;
    testbed.ok(create_switch(1))?;
    testbed.pins(HOST, 0)?;
    testbed.finish()
}

fn deletion_has_no_ordinary_failure(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.ok(delete_switch())?;
    testbed.ok(create_switch(1))?;
    let other = delete_switch().edit(|switch: &mut NDIS_NIC_SWITCH_DELETE_SWITCH_PARAMETERS| switch.SwitchId = 3);
    let malformed = [other, delete_switch().with_length(11), Request { kind: Kind::Method, ..delete_switch() }];
    testbed.refuses(NDIS_STATUS_NOT_ACCEPTED, malformed)?;
    testbed.expect(Request::set(OID_NIC_SWITCH_FREE_VF, &[0u8; 10]), NDIS_STATUS_NOT_ACCEPTED)?;
    testbed.add_vport(WEB, [1], 1)?;
    testbed.finish()
}

fn deletion_takes_forgotten_vports_along(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[])?;
    testbed.add_vport(DB, [6], 1)?;
    outwaits_held_nbls(&testbed, arp(mac_of(DB)), || testbed.ok(delete_switch()).map(drop))?;
    testbed.lands(&arp(mac_of(WEB)), HOST, 0)?;
    testbed.ok(create_switch(1))?;
    testbed.add_vport(WEB, [7], 1)?;
    testbed.pins(WEB, 7)?;
    testbed.finish()
}

fn requests_are_unsupported_while_vmq_is_off(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[("*VMQ", 0)])?;
    let requests = [
        create_switch(1),
        rename_switch(""),
        create_vport(WEB, "", &on([1]), 1),
        set_vport_active(WEB, true),
        delete_vport(WEB),
        set_filter(FilterId(1), HOST, mac_of(WEB), Vlan::Any),
        move_filter(FilterId(1), HOST, WEB),
        allocate_queue(WEB, Processor(1)),
        complete_allocation(&[WEB]),
        set_queue_affinity(HOST, Processor(1)),
        disable_rss(Some(HOST)),
    ];
    testbed.refuses(NDIS_STATUS_NOT_SUPPORTED, requests)?;
    testbed.finish()
}
