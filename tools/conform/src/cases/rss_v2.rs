//! OID_GEN_RECEIVE_SCALE_PARAMETERS_V2.

use super::prelude::*;

cases! { "rss_v2" if VMMQ & RSS_V2:
    it_needs_its_keyword "V2-1 D-19" if OURS,
    translated_requests_steer_as_rss_v1_does "V2-1 D-19 RSS-7",
    a_new_vport_points_at_its_affinity "V2-3 V2-5",
    idle_parameters_are_tracked "V2-2 V2-4",
    enabling_is_a_level "V2-6 V2-5",
    the_queue_count_is_the_vports "V2-7 V2-9 D-15",
    resizing_moves_no_flow "V2-8",
    restricted_tables_grow_by_themselves "RSS-19 V2-7" if OURS,
    switching_checks_the_rss_set "V2-10 D-21" if OURS,
    malformed_requests_are_refused "V2-10 V2-5",
    the_adapter_itself_has_its_own_queues "V2-8 V2-9 V2-14 D-20" if OURS,
}

type Parameters = NDIS_RECEIVE_SCALE_PARAMETERS_V2;

pub(super) fn enabled() -> RssV2 {
    RssV2 { is_enabled: true, ..RssV2::default() }
}

pub(super) fn configured() -> RssV2 {
    RssV2 { types: Some(PLAIN_TYPES), key: Some(KEY.into()), ..enabled() }
}

/// Checks the status of one group of moves, issued on `actor`.
pub(super) fn moves(
    testbed: &Testbed,
    actor: u16,
    vport: VPortId,
    targets: &[(Slot, u16)],
    status: NDIS_STATUS,
) -> Outcome {
    let group: Vec<Move> = targets.iter().map(|(slot, to)| Move { vport, slot: *slot, to: Processor(*to) }).collect();
    same(format!("on processor {actor}, {group:?}"), testbed.nic.move_entries(Processor(actor), &group)?, status)
}

/// Checks whether RSS is on, the queue count and the entry count.
fn reports(testbed: &Testbed, entity: Option<VPortId>, expected: (bool, u32, u32)) -> Outcome<Reply> {
    let reply = testbed.ok(Request::query(OID_GEN_RECEIVE_SCALE_PARAMETERS_V2, 128).addressed_to(entity))?;
    let state =
        reply.read().map(|rss: Parameters| (rss.Flags == 1, rss.NumberOfQueues, rss.NumberOfIndirectionTableEntries));
    same("whether RSS is on, queues and entries", state, Some(expected)).map(|()| reply)
}

fn it_needs_its_keyword(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[])?;
    let query = Request::query(OID_GEN_RECEIVE_SCALE_PARAMETERS_V2, 128);
    testbed.refuses(NDIS_STATUS_NOT_SUPPORTED, [testbed.nic.rss_v2_update(Some(WEB), &RssV2::default()), query])?;
    moves(&testbed, 2, WEB, &[(Slot::Entry(0), 3)], NDIS_STATUS_NOT_SUPPORTED)?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn translated_requests_steer_as_rss_v1_does(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[V2])?;
    let wide = [Steering::new([6, 7, 0, 1, 1, 0, 7, 6], 0), Steering::new([2, 3], 4), Steering::new([5, 4, 3, 2], 5)];
    let narrow = [Steering::new([6, 7], 7), Steering::new([2], 4), Steering::new([5, 4], 5)];
    let too_many = testbed.wide_or(Steering::new((0..16).map(|entry| entry % 5), 0), Steering::new([1, 2], 0));
    for steering in testbed.wide_or(wide, narrow) {
        testbed.spread(WEB, &steering)?;
        testbed.steers(WEB, &steering)?;
        same("too many processors", testbed.nic.set_rss(Some(WEB), &too_many.parameters())?, NDIS_STATUS_NO_QUEUES)?;
        testbed.steers(WEB, &steering)?;
        reports(&testbed, Some(WEB), (true, testbed.pairs(4), steering.table.len() as u32))?;
    }
    testbed.finish()
}

fn a_new_vport_points_at_its_affinity(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[V2])?;
    testbed.add_vport(WEB, [5, 6], testbed.pairs(3))?;
    reports(&testbed, Some(WEB), (false, testbed.pairs(3), 1))?;
    testbed.pins(WEB, 5)?;
    testbed.ok(set_affinity(WEB, &on([7])))?;
    testbed.ok(testbed.nic.rss_v2_update(Some(WEB), &configured()))?;
    testbed.steers(WEB, &Steering::new([5], 5))?;
    testbed.finish()
}

fn idle_parameters_are_tracked(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[V2])?;
    moves(&testbed, 1, WEB, &[(Slot::Primary, 7)], NDIS_STATUS_SUCCESS)?;
    testbed.steers(WEB, &steering)?;
    testbed.ok(testbed.nic.rss_v2_update(Some(WEB), &RssV2::default()))?;
    testbed.pins(WEB, 7)?;
    moves(&testbed, 3, WEB, &[(Slot::Entry(1), 6), (Slot::Default, 2)], NDIS_STATUS_SUCCESS)?;
    testbed.pins(WEB, 7)?;
    testbed.ok(testbed.nic.rss_v2_update(Some(WEB), &enabled()))?;
    testbed.steers(WEB, &testbed.fitted([2, 6, 4, 5], 2))?;

    if subject.is_ours() {
        moves(&testbed, 0, HOST, &[(Slot::Primary, 4)], NDIS_STATUS_SUCCESS)?;
        testbed.pins(HOST, 4)?;
    }
    testbed.finish()
}

fn enabling_is_a_level(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[V2])?;
    let (queues, entries) = (testbed.pairs(4), testbed.wide_or(16, 2));
    let off_and_changed = RssV2 {
        is_enabled: false,
        types: Some(0xFF_0000),
        key: Some(vec![1; 7]),
        queues: Some(1),
        entries: Some(entries),
    };
    testbed.ok(testbed.nic.rss_v2_update(Some(WEB), &off_and_changed))?;
    testbed.pins(WEB, 1)?;
    reports(&testbed, Some(WEB), (false, 1, entries))?;
    testbed.ok(testbed.nic.rss_v2_update(Some(WEB), &RssV2 { queues: Some(queues), ..enabled() }))?;
    testbed.steers(WEB, &steering)?;

    testbed.ok(testbed
        .nic
        .rss_v2_update(Some(WEB), &configured())
        .edit(|rss: &mut Parameters| rss.HashInformation = PLAIN_TYPES))?;
    testbed.pins(WEB, 1)?;

    // The members that are not flagged do not count.
    let rekeyed = testbed
        .nic
        .rss_v2_update(Some(WEB), &RssV2 { types: Some(NDIS_HASH_IPV6), key: Some(OTHER_KEY.into()), ..enabled() });
    testbed.ok(rekeyed.clone().edit(|rss: &mut Parameters| rss.Flags = 0x1))?;
    testbed.steers(WEB, &steering)?;
    testbed.ok(rekeyed.edit(|rss: &mut Parameters| rss.Flags = 0x1 | 0x4))?;
    testbed.steers(WEB, &Steering { key: OTHER_KEY, ..steering })?;
    let reply = reports(&testbed, Some(WEB), (true, queues, entries))?;
    let hash = reply
        .read()
        .map(|rss: Parameters| (rss.Header.Type, rss.HashInformation, rss.HashSecretKeyOffset, rss.HashSecretKeySize));
    same(
        "the queried type and hash",
        (hash, reply.written().get(28..)),
        (Some((0xC8, PLAIN_TYPES | 1, 28, 40)), Some(&OTHER_KEY[..])),
    )?;
    testbed.finish()
}

fn the_queue_count_is_the_vports(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[V2])?;
    let queues = |count| testbed.nic.rss_v2_update(Some(WEB), &RssV2 { queues: Some(count), ..enabled() });
    testbed.expect(queues(testbed.pairs(4) - 1), NDIS_STATUS_NO_QUEUES)?;
    // A narrow VPort gives up a processor, to have a queue left for the default one.
    let (used, first) = testbed.wide_or((4, 2), (1, 3));
    moves(&testbed, 2, WEB, &[(Slot::Entry(0), first)], NDIS_STATUS_SUCCESS)?;
    testbed.ok(queues(used))?;
    testbed.ok(set_queue_pairs(WEB, testbed.pairs(6)))?;
    reports(&testbed, Some(WEB), (true, testbed.pairs(6), testbed.pairs(4)))?;
    moves(&testbed, 3, WEB, &[(Slot::Default, 7)], NDIS_STATUS_SUCCESS)?;
    testbed.refuses(NDIS_STATUS_NO_QUEUES, [queues(used), set_queue_pairs(WEB, used)])?;
    testbed.ok(queues(used + 1))?;
    testbed.ok(testbed.nic.rss_v2_update(Some(WEB), &RssV2 { queues: Some(used), ..RssV2::default() }))?;
    testbed.expect(testbed.nic.rss_v2_update(Some(WEB), &enabled()), NDIS_STATUS_NO_QUEUES)?;
    testbed.pins(WEB, 1)?;
    testbed.finish()
}

fn resizing_moves_no_flow(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.growable(&[V2])?;
    let entries = |count| testbed.nic.rss_v2_update(Some(WEB), &RssV2 { entries: Some(count), ..enabled() });
    let (least, most) = (steering.table.len() as u32, testbed.limits().entries_per_vport);
    let (last, home) = (Slot::Entry(most as u16 - 1), steering.table[least as usize - 1].0);
    testbed.ok(entries(most))?;
    testbed.ok(set_queue_pairs(WEB, testbed.pairs(4)))?;
    testbed.steers(WEB, &steering)?;
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, [0, 3, 2 * most].map(entries))?;
    testbed.refuses(NDIS_STATUS_INVALID_DATA, (least > 1).then(|| entries(least / 2)))?;
    moves(&testbed, home, WEB, &[(last, 2)], NDIS_STATUS_SUCCESS)?;
    testbed.expect(entries(most / 2), NDIS_STATUS_INVALID_DATA)?;
    moves(&testbed, 2, WEB, &[(last, home)], NDIS_STATUS_SUCCESS)?;
    testbed.ok(entries(least))?;
    reports(&testbed, Some(WEB), (true, testbed.pairs(4), least))?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn restricted_tables_grow_by_themselves(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.growable(&[V2, RESTRICTED])?;
    let (actor, grown) = testbed.wide_or((5, vec![2, 3, 4, 5, 2, 3, 4, 0]), (3, vec![3, 0]));
    testbed.ok(set_queue_pairs(WEB, testbed.pairs(5)))?;
    reports(&testbed, Some(WEB), (true, testbed.pairs(5), grown.len() as u32))?;
    moves(&testbed, actor, WEB, &[(Slot::Entry(grown.len() as u16 - 1), 0)], NDIS_STATUS_SUCCESS)?;
    testbed.steers(WEB, &Steering::new(grown, 3))?;
    testbed.finish()
}

fn switching_checks_the_rss_set(subject: &Subject) -> Outcome {
    let testbed = subject.switched_on(sparse_machine(), &[V2])?;
    testbed.add_vport(WEB, [2], testbed.pairs(4))?;
    for slot in [Slot::Entry(0), Slot::Default] {
        moves(&testbed, 2, WEB, &[(slot, 3)], NDIS_STATUS_SUCCESS)?;
        testbed.expect(testbed.nic.rss_v2_update(Some(WEB), &configured()), NDIS_STATUS_INVALID_DATA)?;
        moves(&testbed, 3, WEB, &[(slot, 4)], NDIS_STATUS_SUCCESS)?;
    }
    testbed.ok(testbed.nic.rss_v2_update(Some(WEB), &configured()))?;
    moves(&testbed, 2, WEB, &[(Slot::Primary, 5)], NDIS_STATUS_SUCCESS)?;
    testbed.expect(testbed.nic.rss_v2_update(Some(WEB), &RssV2::default()), NDIS_STATUS_INVALID_DATA)?;
    testbed.steers(WEB, &Steering::new([4], 4))?;

    // Only a switch is judged, so a VPort that was created outside the set can still be sized.
    testbed.add_vport(DB, [1], 1)?;
    testbed
        .ok(testbed.nic.rss_v2_update(Some(DB), &RssV2 { entries: Some(testbed.wide_or(8, 2)), ..RssV2::default() }))?;
    moves(&testbed, 1, DB, &[(Slot::Primary, 1)], NDIS_STATUS_SUCCESS)?;
    testbed.finish()
}

fn malformed_requests_are_refused(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[V2])?;
    let good = testbed.nic.rss_v2_update(Some(WEB), &RssV2 { key: Some(OTHER_KEY.into()), ..configured() });
    let changed = |change: fn(&mut Parameters)| good.clone().edit(change);
    let bad = [
        changed(|rss| rss.Header.Type = 0x89),
        changed(|rss| rss.Flags |= 0x100),
        changed(|rss| rss.HashInformation ^= 3),
        changed(|rss| (rss.Flags, rss.NumberOfQueues) = (rss.Flags | 0x8, 0)),
        good.clone()
            .edit(|rss: &mut Parameters| (rss.Flags, rss.NumberOfQueues) = (0x8, testbed.limits().pairs_per_vport + 1)),
    ];
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, bad)?;
    testbed.expect(changed(|rss| rss.HashSecretKeySize = 0x1_0028), NDIS_STATUS_INVALID_LENGTH)?;
    testbed.needs_length(good.clone(), 28, NDIS_STATUS_INVALID_LENGTH)?;
    testbed.needs_length(good, 68, NDIS_STATUS_INVALID_LENGTH)?;
    testbed.needs_length(Request::query(OID_GEN_RECEIVE_SCALE_PARAMETERS_V2, 0), 68, NDIS_STATUS_BUFFER_TOO_SHORT)?;
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, [testbed.nic.rss_v2_update(Some(HOST), &enabled())])?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn the_adapter_itself_has_its_own_queues(subject: &Subject) -> Outcome {
    let testbed = subject.running_on(sparse_machine(), &[NATIVE, V2, ("*NumRssQueues", 3)])?;
    reports(&testbed, None, (false, 3, 1))?;
    let queues =
        |count| testbed.nic.rss_v2_update(None, &RssV2 { queues: Some(count), entries: Some(128), ..configured() });
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, [0, 4].map(queues))?;
    testbed.ok(queues(2))?;
    moves(&testbed, 2, HOST, &[(Slot::Entry(1), 4)], NDIS_STATUS_SUCCESS)?;
    moves(&testbed, 2, HOST, &[(Slot::Entry(2), 6)], NDIS_STATUS_NO_QUEUES)?;
    moves(&testbed, 2, WEB, &[(Slot::Entry(2), 4)], NDIS_STATUS_INVALID_PARAMETER)?;
    testbed.steers(HOST, &Steering::new((0..128).map(|entry| if entry == 1 { 4 } else { 2 }), 2))?;
    testbed.finish()
}
