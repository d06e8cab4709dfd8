//! VPorts.

use super::prelude::*;

cases! { "vports" if SWITCH:
    traffic_needs_activation_and_a_filter "VP-2 VP-5 VP-6 D-13" if VMMQ,
    either_state_is_honoured "D-13" if OURS,
    bad_members_are_refused "VP-3 VP-4",
    a_bad_id_changes_nothing "VP-3 RF-3 RF-12 D-17" if VMMQ & RSS_V2,
    only_flagged_members_change "VP-7" if VMMQ & RSS_V1,
    a_refused_change_applies_no_part "VP-7 VP-3",
    the_default_vport_moves_and_grows "VP-8 D-28" if VMMQ,
    traffic_goes_to_the_lowest_processor_of_the_mask "VP-10 D-14",
    the_table_need_not_lie_in_the_mask "D-14" if OURS,
    the_queue_budget_is_kept "VP-11" if SCARCE_QUEUES & OURS,
    deletion_needs_no_preparation "VP-12 D-25" if VMMQ,
    deletion_waits_for_nbls "VP-13 VT-3" if VMMQ,
    deletion_cancels_queued_sends "VP-13" if OURS,
    a_reused_id_starts_fresh "VP-13" if VMMQ & RSS_V1,
}

type Parameters = NDIS_NIC_SWITCH_VPORT_PARAMETERS;

/// Windows clears a VPort's filters first (VP-12). Ours do without that (D-25).
fn delete(testbed: &Testbed, id: VPortId) -> Outcome {
    if !testbed.is_ours {
        testbed.ok(clear_filter(FilterId(id.0)))?;
    }
    testbed.ok(delete_vport(id)).map(drop)
}

fn traffic_needs_activation_and_a_filter(subject: &Subject) -> Outcome {
    let (testbed, steering) = (subject.switched(&[])?, Steering::new([4, 5], if subject.is_ours() { 6 } else { 5 }));
    let id = VPortId(93.min(testbed.limits().vports - 1));
    testbed.ok(create_vport(id, "late", &on([3]), 2))?;
    // Ours take RSS parameters even before the activation (D-13).
    if subject.is_ours() {
        testbed.ok(steering.request(id))?;
    }
    testbed.ok(set_filter(FilterId(1), id, mac_of(id), Vlan::Untagged))?;
    testbed.lands(&arp(mac_of(id)), HOST, 0)?;
    testbed.ok(set_vport_active(id, true))?;
    if !subject.is_ours() {
        testbed.spread(id, &steering)?;
    }
    testbed.steers(id, &steering)?;
    testbed.ok(clear_filter(FilterId(1)))?;
    testbed.lands(&arp(mac_of(id)), HOST, 0)?;
    testbed.finish()
}

fn either_state_is_honoured(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[])?;
    testbed.ok(create_vport(WEB, "", &on([3]), 1)
        .edit(|vport: &mut Parameters| vport.VPortState = NdisNicSwitchVPortStateActivated))?;
    testbed.ok(set_filter(FilterId(1), WEB, mac_of(WEB), Vlan::Untagged))?;
    testbed.pins(WEB, 3)?;
    testbed.pass_to_filters([arp(mac_of(WEB))])?;
    testbed.ok(set_vport_active(WEB, false))?;
    same("frames indicated by the end of the deactivation", testbed.nic.take_received().len(), 1)?;
    testbed.lands(&arp(mac_of(WEB)), HOST, 0)?;
    testbed.expect(set_vport_active(HOST, false), NDIS_STATUS_INVALID_PARAMETER)?;
    testbed.ok(set_vport_active(HOST, true))?;
    testbed.finish()
}

fn bad_members_are_refused(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[])?;
    let good = create_vport(WEB, "", &on([3]), 1);
    let changed = |change: fn(&mut Parameters)| good.clone().edit(change);
    let bad = [
        changed(|vport| vport.SwitchId = 1),
        changed(|vport| vport.AttachedFunctionId = 0),
        changed(|vport| vport.NumQueuePairs = 0),
        create_vport(WEB, "", &on([3]), testbed.limits().pairs_per_vport + 1),
        changed(|vport| vport.VPortState = NdisNicSwitchVPortStateUndefined),
        changed(|vport| vport.ProcessorAffinity.Mask = 0),
        changed(|vport| vport.ProcessorAffinity.Mask = 1 << 8),
        changed(|vport| vport.ProcessorAffinity.Group = 1),
        changed(|vport| vport.ProcessorAffinity.Group = 0xFFFF),
    ];
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, bad)?;
    for (request, length) in [(good.clone(), 572), (set_vport_active(HOST, true), 572), (delete_vport(WEB), 12)] {
        testbed.needs_length(request, length, NDIS_STATUS_INVALID_LENGTH)?;
    }
    let second_revision = |vport: &mut Parameters| {
        (vport.Header.Revision, vport.Header.Size) = (2, NDIS_SIZEOF_NIC_SWITCH_VPORT_PARAMETERS_REVISION_2);
        vport.Flags = NDIS_NIC_SWITCH_VPORT_PARAMS_LOOKAHEAD_SPLIT_ENABLED;
    };
    testbed.ok(good.clone().with_length(size_of::<Parameters>()).edit(second_revision))?;
    testbed.expect(good, NDIS_STATUS_INVALID_PARAMETER)?;
    testbed.finish()
}

fn a_bad_id_changes_nothing(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[V2])?;
    testbed.add_vport(DB, [1], 1)?;
    delete(&testbed, DB)?;
    let most = testbed.nic.attributes().nic_switch.current.map_or(0, |switch| switch.MaxNumVPorts);
    // 257 and 65,537 are VPort 1 to a driver that cuts an id short.
    for id in [most, most + 1, u32::MAX, DB.0, 257, 65_537].map(VPortId) {
        let requests = [
            set_vport_active(id, false),
            set_affinity(id, &on([7])),
            set_queue_pairs(id, testbed.pairs(4)),
            delete_vport(id),
            set_filter(FilterId(77), id, mac_of(WEB), Vlan::Untagged),
            move_filter(FilterId(WEB.0), WEB, id),
            move_filter(FilterId(WEB.0), id, HOST),
        ];
        testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, requests)?;
        testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, (id != DB).then(|| create_vport(id, "", &on([1]), 1)))?;
        let query = Request::query(OID_GEN_RECEIVE_SCALE_PARAMETERS_V2, 100).addressed_to(Some(id));
        testbed.refuses(
            NDIS_STATUS_INVALID_PORT,
            [disable_rss(Some(id)), testbed.nic.rss_v2_update(Some(id), &RssV2::default()), query],
        )?;
        let moved =
            testbed.nic.move_entries(Processor(2), &[Move { vport: id, slot: Slot::Entry(0), to: Processor(3) }])?;
        // The pages differ (D-21).
        let is_alike = !subject.is_ours() && moved == NDIS_STATUS_INVALID_PORT;
        same(
            format!("a move on VPort {id}"),
            if is_alike { NDIS_STATUS_INVALID_PARAMETER } else { moved },
            NDIS_STATUS_INVALID_PARAMETER,
        )?;
        testbed.steers(WEB, &steering)?;
    }
    testbed.finish()
}

fn only_flagged_members_change(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[])?;
    testbed.add_vport(WEB, [3], 1)?;
    let everything = create_vport(WEB, "renamed", &on([5]), 2);
    let flagging = |flags| {
        Request { kind: Kind::Set, oid: OID_NIC_SWITCH_VPORT_PARAMETERS, ..everything.clone() }
            .edit(|vport: &mut Parameters| vport.Flags = flags)
    };
    testbed.ok(flagging(0x1_0000 | 0x2_0000 | 0x4_0000))?;
    testbed.pins(WEB, 3)?;
    testbed.ok(flagging(0x10_0000))?;
    testbed.pins(WEB, 5)?;
    testbed.expect(Steering::new([1, 2], 1).request(WEB), NDIS_STATUS_NO_QUEUES)?;
    testbed.ok(flagging(0x80_0000))?;
    testbed.ok(Steering::new([1, 2], 1).request(WEB))?;
    if subject.is_ours() {
        testbed.ok(flagging(0x8_0000))?;
        testbed.lands(&arp(mac_of(WEB)), HOST, 0)?;
    }
    testbed.finish()
}

fn a_refused_change_applies_no_part(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[])?;
    testbed.add_vport(WEB, [3], 1)?;
    let with_affinity = |change: fn(&mut Parameters)| set_affinity(WEB, &on([5])).edit(change);
    let requests = [
        with_affinity(|vport| vport.Flags |= NDIS_NIC_SWITCH_VPORT_PARAMS_NUM_QUEUE_PAIRS_CHANGED),
        with_affinity(|vport| vport.Flags |= NDIS_NIC_SWITCH_VPORT_PARAMS_STATE_CHANGED),
        with_affinity(|vport| vport.SwitchId = 1),
        set_affinity(WEB, &[]),
        set_queue_pairs(WEB, testbed.limits().pairs_per_vport + 1),
    ];
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, requests)?;
    testbed.pins(WEB, 3)?;
    testbed.finish()
}

fn the_default_vport_moves_and_grows(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[])?;
    let steering = testbed.fitted([1, 2, 3, 7], if subject.is_ours() { 7 } else { 2 });
    testbed.ok(set_affinity(HOST, &on([6])))?;
    testbed.pins(HOST, 6)?;
    testbed.ok(set_queue_pairs(HOST, testbed.pairs(4)))?;
    testbed.spread(HOST, &steering)?;
    testbed.steers(HOST, &steering)?;
    testbed.finish()
}

fn traffic_goes_to_the_lowest_processor_of_the_mask(subject: &Subject) -> Outcome {
    let testbed = subject.switched_on(Machine::with_processors(130), &[])?;
    testbed.add_vport(WEB, [127, 70, 99], 1)?;
    testbed.add_vport(DB, [63], 1)?;
    testbed.pins(WEB, 70)?;
    testbed.pins(DB, 63)?;
    testbed.finish()
}

fn the_table_need_not_lie_in_the_mask(subject: &Subject) -> Outcome {
    let (testbed, steering) = (subject.switched(&[STRICT])?, Steering::new([4, 5], 6));
    testbed.add_vport(WEB, [1], testbed.pairs(3))?;
    testbed.add_vport(DB, 0..8, 2)?;
    for vport in [WEB, DB] {
        testbed.ok(steering.request(vport))?;
        testbed.steers(vport, &steering)?;
    }
    testbed.finish()
}

fn the_queue_budget_is_kept(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[V2])?;
    let budget = testbed.nic.attributes().nic_switch.current.map_or(0, |switch| switch.MaxNumQueuePairs);
    testbed.ok(create_switch(64))?;
    let last = VPortId((budget - 64) / 16);
    (1..=last.0).try_for_each(|id| testbed.add_vport(VPortId(id), [1], 16))?;
    let extra = |pairs| create_vport(VPortId(last.0 + 1), "", &on([1]), pairs);
    let more_queues = testbed.nic.rss_v2_update(Some(WEB), &RssV2 { queues: Some(17), ..RssV2::default() });
    testbed.refuses(NDIS_STATUS_RESOURCES, [extra(16), extra(1), set_queue_pairs(WEB, 17), more_queues])?;
    testbed.ok(set_queue_pairs(WEB, 16))?;
    testbed.ok(set_queue_pairs(WEB, 15))?;
    testbed.expect(set_queue_pairs(DB, 18), NDIS_STATUS_RESOURCES)?;
    testbed.ok(set_queue_pairs(DB, 17))?;
    testbed.ok(delete_vport(last))?;
    testbed.ok(extra(16))?;
    testbed.finish()
}

fn deletion_needs_no_preparation(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[])?;
    testbed.add_vport(DB, [6], 1)?;
    delete(&testbed, WEB)?;
    testbed.lands(&Flow::v4(1).frame(mac_of(WEB), TCP), HOST, 0)?;
    testbed.pins(DB, 6)?;
    testbed.ok(set_filter(FilterId(WEB.0), DB, mac_of(WEB), Vlan::Untagged))?;
    testbed.finish()
}

fn deletion_waits_for_nbls(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[])?;
    outwaits_held_nbls(&testbed, Flow::v4(1).frame(mac_of(WEB), TCP), || delete(&testbed, WEB))?;

    // Another VPort's NBLs do not hold it up, and its own queued frames are gone by the end.
    testbed.add_vport(DB, [6], 1)?;
    testbed.nic.set_returns(Returns::Held(Some(HOST)));
    testbed.pass_to_filters([arp(BROADCAST), arp(mac_of(DB))])?;
    delete(&testbed, DB)?;
    testbed.host.settle()?;
    same("NBLs still out", testbed.nic.nbls_out(), 1)?;
    testbed.finish()
}

fn deletion_cancels_queued_sends(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[])?;
    let from = |vport| SendNbl { vport, ..arp(BROADCAST).into() };
    testbed.nic.send(Processor(1), &[vec![from(HOST); 4000], vec![from(WEB); 10]].concat())?;
    testbed.ok(delete_vport(WEB))?;
    testbed.host.settle()?;
    let aborted: Vec<_> = testbed
        .nic
        .take_completed()
        .iter()
        .filter(|one| one.status != NDIS_STATUS_SUCCESS)
        .map(|one| (one.id.0, one.status))
        .collect();
    same("failed sends", aborted, (4000..4010).map(|id| (id, NDIS_STATUS_SEND_ABORTED)).collect())?;
    testbed.finish()
}

fn a_reused_id_starts_fresh(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[STRICT])?;
    delete(&testbed, WEB)?;
    testbed.add_vport(WEB, [7], 2)?;
    testbed.pins(WEB, 7)?;
    if subject.is_ours() {
        testbed.expect(testbed.nic.rss_update(Some(WEB), &Rss::default()), NDIS_STATUS_INVALID_PARAMETER)?;
    }
    let steering = Steering { key: OTHER_KEY, ..Steering::new([6, 1], if subject.is_ours() { 0 } else { 1 }) };
    testbed.ok(steering.request(WEB))?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}
