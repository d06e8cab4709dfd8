//! OID_GEN_RECEIVE_SCALE_PARAMETERS on VPorts.

use super::prelude::*;

cases! { "rss" if VMMQ & RSS_V1:
    the_request_names_the_vport "RSS-1 D-17" if OURS,
    each_vport_has_its_own_parameters "RSS-13 RSS-12 RX-1",
    every_power_of_two_is_a_table_size "RSS-4 HS-4 D-18",
    earlier_revisions_work "RSS-2 RSS-3 D-16" if OURS,
    parts_are_found_by_offset "RSS-5 RSS-10 VT-7" if OURS,
    bad_lengths_change_nothing "RSS-6 RSS-7 RSS-4 VT-7" if OURS,
    bad_values_change_nothing "RSS-6 RSS-7 D-14 VT-7" if OURS,
    a_refused_update_changes_nothing "RSS-6 RSS-7 VT-7",
    unchanged_parts_are_kept_unread "RSS-8" if OURS,
    unchanged_parts_are_kept "RSS-8",
    unchanged_parts_that_were_never_set_come_from_the_buffer "D-16" if OURS,
    reserved_bytes_are_ignored "RSS-11",
    disabling_ignores_the_rest "RSS-9 RSS-15 VT-8",
    function_0_disables "RSS-9 D-16 VT-8",
    disabling_goes_to_the_latest_affinity "RSS-15 D-10" if OURS,
    the_table_must_fit_the_queues "RSS-16 D-11 D-15",
    the_queue_count_must_fit_the_table "D-11" if OURS,
    shrinking_takes_three_steps "RSS-17",
    growing_keeps_steering "RSS-18",
    restricted_tables_follow_the_queue_count "RSS-19 D-18" if OURS,
    tables_span_groups "VT-6 RSS-3",
    queued_frames_survive_a_change "RSS-22",
    processor_0_need_not_be_for_rss "INF-13 D-20",
}

pub(super) type Parameters = NDIS_RECEIVE_SCALE_PARAMETERS;

pub(super) fn table_only(testbed: &Testbed, vport: VPortId, table: impl IntoIterator<Item = u16>) -> Request {
    testbed.nic.rss_update(Some(vport), &Rss { table: Some(on(table)), ..Rss::default() })
}

pub(super) fn as_revision_2(request: Request) -> Request {
    with_header(request, |header| (header.Revision, header.Size) = (2, 40))
}

fn the_request_names_the_vport(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[])?;
    let other = Steering::new([6, 7], 6);
    testbed.ok(other.request(None))?;
    testbed.ok(Request { revision: 1, ..other.request(WEB) })?;
    testbed.refuses(NDIS_STATUS_INVALID_PORT, [other.request(DB), Request { switch: 1, ..other.request(WEB) }])?;
    testbed.steers(WEB, &steering)?;
    testbed.steers(HOST, &other)?;
    testbed.ok(delete_switch())?;
    testbed.steers(HOST, &other)?;
    testbed.finish()
}

fn each_vport_has_its_own_parameters(subject: &Subject) -> Outcome {
    // Where VPorts share one hash, another key is a broken promise, and is honoured all the same.
    let (testbed, web) = subject.spreading(&[(STRICT.0, subject.offer()?.limits.has_hash_per_vport.into())])?;
    let has_own_hash = subject.is_ours() || testbed.limits().has_hash_per_vport;
    let types = if has_own_hash { NDIS_HASH_TCP_IPV4 } else { PLAIN_TYPES };
    let db = Steering {
        key: if has_own_hash { OTHER_KEY } else { KEY },
        ..testbed.fitted([5, 6, 6, 5, 6, 5, 5, 6], testbed.spare_or(7, 6))
    };
    testbed.add_vport(DB, [5], 2)?;
    testbed.ok(testbed.nic.rss_update(Some(DB), &Rss { types: Some(types), ..db.parameters() }))?;
    testbed.steers(WEB, &web)?;
    testbed.steers(DB, &db)?;
    testbed.pins(HOST, 0)?;
    let hashes = [WEB, DB]
        .map(|vport| testbed.deliver(&Flow::v4(1).frame(mac_of(vport), UDP)).map(|frame| frame.hash.is_some()));
    same("whether UDP is hashed on each", hashes, [Ok(true), Ok(!has_own_hash)])?;
    testbed.finish()
}

fn every_power_of_two_is_a_table_size(subject: &Subject) -> Outcome {
    let limits = subject.offer()?.limits;
    let (testbed, _) = subject.spreading(&[(STRICT.0, (!limits.has_restricted_table_size).into())])?;
    // Under the restricted size, Windows sends only the one that the queue count gives (RSS-19).
    let is_free = subject.is_ours() || !limits.has_restricted_table_size;
    let is_sent =
        |entries: &u64| if is_free { *entries <= testbed.wide_or(128, 2) } else { *entries == testbed.wide_or(4, 2) };
    for entries in [128, 1, 64, 2, 32, 4, 16, 8].into_iter().filter(is_sent) {
        let steering =
            Steering::new((0..entries).map(|entry| 4 + scramble(entry + entries) as u16 % 4), testbed.spare_or(1, 4));
        testbed.ok(steering.request(WEB))?;
        testbed.steers(WEB, &steering)?;
    }
    testbed.finish()
}

fn earlier_revisions_work(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[])?;
    // With no default processor given, it is the primary, wherever that goes.
    testbed.ok(as_revision_2(Steering::new([6, 7], 5).request(WEB)))?;
    testbed.steers(WEB, &Steering::new([6, 7], 1))?;
    testbed.ok(set_affinity(WEB, &on([2])))?;
    testbed.steers(WEB, &Steering::new([6, 7], 2))?;

    let mut first = Steering::new([0, 0], 5).request(WEB);
    first.data[44..52].copy_from_slice(&[3, 4, 5, 6, 6, 5, 4, 3]);
    let steering = testbed.fitted([3, 4, 5, 6, 6, 5, 4, 3], 2);
    let first = first.edit(|rss: &mut Parameters| rss.IndirectionTableSize = steering.table.len() as u16);
    testbed.ok(with_header(first, |header| (header.Revision, header.Size) = (1, 28)))?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn parts_are_found_by_offset(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[])?;
    let steering = Steering { key: OTHER_KEY, ..Steering::new([7, 6], 5) };
    let mut request = steering.request(WEB);
    let table = request.data[44..52].to_vec();
    request.data.truncate(44);
    // Masks that contradict the table, then the key and the table at odd offsets, the table ending the buffer.
    request.data.extend([&[0xFF; 24][..], &[0xEE; 3], &OTHER_KEY, &[0xEE; 2], &table].concat());
    let request = request.edit(|rss: &mut Parameters| {
        (rss.ProcessorMasksOffset, rss.ProcessorMasksEntrySize) = (44, 24);
        (rss.HashSecretKeyOffset, rss.IndirectionTableOffset) = (71, 113);
    });
    testbed.ok(request.clone())?;
    testbed.ok(request.edit(|rss: &mut Parameters| {
        (rss.NumberOfProcessorMasks, rss.ProcessorMasksEntrySize, rss.ProcessorMasksOffset) = (0, 0, 9999)
    }))?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

/// Parameters that differ in every part from those of [`Subject::spreading`], with one member changed.
fn other_parameters(change: fn(&mut Parameters)) -> Request {
    Steering { key: OTHER_KEY, ..Steering::new([7, 6], 5) }.request(WEB).edit(change)
}

fn bad_lengths_change_nothing(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[])?;
    let bad = [
        other_parameters(|rss| rss.IndirectionTableSize = 0),
        other_parameters(|rss| rss.IndirectionTableSize = 2),
        other_parameters(|rss| rss.IndirectionTableSize = 9),
        other_parameters(|rss| rss.IndirectionTableSize = 512),
        other_parameters(|rss| rss.IndirectionTableOffset = u32::MAX - 3),
        other_parameters(|rss| rss.HashSecretKeySize = 39),
        other_parameters(|rss| rss.HashSecretKeySize = 41),
        other_parameters(|rss| rss.HashSecretKeyOffset = u32::MAX - 20),
        other_parameters(|rss| rss.NumberOfProcessorMasks = 1 << 28),
        other_parameters(|rss| rss.ProcessorMasksEntrySize = 15),
        table_only(&testbed, WEB, [2, 3, 4]),
        table_only(&testbed, WEB, vec![2; 2 * testbed.limits().entries_per_vport as usize]),
        disable_rss(Some(WEB)).with_length(0),
    ];
    testbed.refuses(NDIS_STATUS_INVALID_LENGTH, bad)?;
    // The ends of the structure, the key and the masks; then of a table alone.
    for needed in [44, 92, 112] {
        testbed.needs_length(other_parameters(|_| ()), needed, NDIS_STATUS_INVALID_LENGTH)?;
    }
    testbed.needs_length(table_only(&testbed, WEB, [6, 7]), 52, NDIS_STATUS_INVALID_LENGTH)?;
    testbed.needs_length(as_revision_2(other_parameters(|_| ())), 40, NDIS_STATUS_INVALID_LENGTH)?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn bad_values_change_nothing(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[])?;
    let bad = [
        other_parameters(|rss| rss.Header.Type = NDIS_OBJECT_TYPE_DEFAULT),
        other_parameters(|rss| rss.HashInformation ^= 3),
        other_parameters(|rss| rss.HashInformation = NdisHashFunctionToeplitz),
        other_parameters(|rss| rss.HashInformation |= 0x2_0000),
        other_parameters(|rss| rss.HashInformation |= 0x8000_0000),
        other_parameters(|rss| rss.DefaultProcessorNumber.Number = 8),
        other_parameters(|rss| rss.DefaultProcessorNumber.Number = 64),
        other_parameters(|rss| rss.DefaultProcessorNumber.Group = 16),
        other_parameters(|rss| rss.HashSecretKeyOffset = 43),
        table_only(&testbed, WEB, [2, 8]),
        table_only(&testbed, WEB, [2, 64 + 2]),
    ];
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, bad)?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

/// Requests that the pages and the HLK test make every driver refuse.
fn unusable(good: &Request) -> [Request; 5] {
    let changed = |change: fn(&mut Parameters)| good.clone().edit(change);
    [
        changed(|rss| rss.HashInformation ^= 3),
        changed(|rss| rss.HashInformation |= 0x2_0000),
        changed(|rss| rss.IndirectionTableSize = 12),
        changed(|rss| rss.HashSecretKeySize = 41),
        good.clone().with_length(60),
    ]
}

/// Checks that each of [`unusable`] fails.
pub(super) fn refuses_unusable(testbed: &Testbed, good: &Request) -> Outcome {
    let [function, types, lengths @ ..] = unusable(good);
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, [function, types])?;
    testbed.refuses(NDIS_STATUS_INVALID_LENGTH, lengths)
}

fn a_refused_update_changes_nothing(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[])?;
    refuses_unusable(&testbed, &Steering::new([7, 6], 6).request(WEB))?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn unchanged_parts_are_kept(subject: &Subject) -> Outcome {
    let (testbed, mut steering) = subject.spreading(&[])?;
    steering.table.reverse();
    testbed.ok(table_only(&testbed, WEB, steering.table.iter().map(|processor| processor.0)))?;
    testbed.steers(WEB, &steering)?;
    steering.default = Processor(2);
    testbed.ok(testbed.nic.rss_update(Some(WEB), &Rss { default: Some(steering.default), ..Rss::default() }))?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn unchanged_parts_are_kept_unread(subject: &Subject) -> Outcome {
    let (testbed, mut steering) = subject.spreading(&[])?;
    testbed.ok(other_parameters(|rss| {
        (rss.Flags, rss.HashInformation, rss.DefaultProcessorNumber.Group) =
            (0x1 | 0x2 | 0x4 | 0x8 | 0x20, 0xFFFF_FFFF, 99);
        (rss.IndirectionTableSize, rss.HashSecretKeyOffset, rss.NumberOfProcessorMasks) = (3, u32::MAX, 1000);
    }))?;
    testbed.steers(WEB, &steering)?;

    testbed.ok(other_parameters(|rss| rss.Flags = 0x2 | 0x4 | 0x8))?;
    steering.default = Processor(5);
    testbed.steers(WEB, &steering)?;
    testbed.ok(table_only(&testbed, WEB, [0, 1]))?;
    steering.table = on([0, 1]);
    testbed.steers(WEB, &steering)?;
    testbed.ok(testbed.nic.rss_update(Some(WEB), &Rss { key: Some(OTHER_KEY.into()), ..Rss::default() }))?;
    testbed.steers(WEB, &Steering { key: OTHER_KEY, ..steering })?;
    testbed.finish()
}

fn unchanged_parts_that_were_never_set_come_from_the_buffer(subject: &Subject) -> Outcome {
    let (testbed, steering) = (subject.switched(&[STRICT])?, Steering::new([4, 5], 6));
    testbed.add_vport(WEB, [1], 2)?;
    let all = steering.parameters();
    let lacking = [Rss { types: None, ..all.clone() }, Rss { key: None, ..all.clone() }, Rss { table: None, ..all }];
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, lacking.map(|rss| update_rss(Some(WEB), &rss, &Rss::default())))?;
    testbed.pins(WEB, 1)?;
    testbed.ok(steering.request(WEB).edit(|rss: &mut Parameters| rss.Flags = 0x2 | 0x4 | 0x8 | 0x20))?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn reserved_bytes_are_ignored(subject: &Subject) -> Outcome {
    let ((testbed, _), steering) =
        (subject.spreading(&[STRICT])?, Steering::new([6, 7], if subject.is_ours() { 5 } else { 7 }));
    let request = steering.request(WEB).edit(|rss: &mut Parameters| rss.DefaultProcessorNumber.Reserved = 0xCC);
    testbed.ok(request.edit_at(44, |entry: &mut PROCESSOR_NUMBER| entry.Reserved = 1))?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn disabling_ignores_the_rest(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[STRICT])?;
    testbed.ok(other_parameters(|rss| {
        (rss.Flags, rss.BaseCpuNumber, rss.HashInformation, rss.IndirectionTableSize) = (0x10, 9, 0xFFFF_FFFF, 3);
    }))?;
    testbed.pins(WEB, 1)?;
    // Ours keep the parameters meanwhile (D-16).
    testbed.ok(if subject.is_ours() {
        testbed.nic.rss_update(Some(WEB), &Rss::default())
    } else {
        steering.request(WEB)
    })?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn function_0_disables(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[STRICT])?;
    for flags in [0].into_iter().chain(subject.is_ours().then_some(NDIS_RSS_PARAM_FLAG_HASH_INFO_UNCHANGED)) {
        let types = if subject.is_ours() { PLAIN_TYPES } else { 0 };
        testbed
            .ok(steering.request(WEB).edit(|rss: &mut Parameters| (rss.Flags, rss.HashInformation) = (flags, types)))?;
        testbed.pins(WEB, 1)?;
        testbed.ok(steering.request(WEB))?;
        testbed.steers(WEB, &steering)?;
    }
    testbed.finish()
}

fn disabling_goes_to_the_latest_affinity(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[])?;
    testbed.ok(set_affinity(WEB, &on([7, 6])))?;
    testbed.steers(WEB, &steering)?;
    testbed.ok(disable_rss(Some(WEB)))?;
    testbed.pins(WEB, 6)?;
    testbed.finish()
}

fn the_table_must_fit_the_queues(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[])?;
    let (pairs, first, second) = testbed.wide_or((3, vec![2, 3, 4, 2], vec![5, 6, 0, 5]), (1, vec![2, 2], vec![5, 5]));
    let steering = Steering::new(first, testbed.spare_or(7, 2));
    testbed.add_vport(WEB, [1], pairs)?;
    testbed.ok(steering.request(WEB))?;
    testbed.expect(table_only(&testbed, WEB, (2..).take(pairs as usize + 1)), NDIS_STATUS_NO_QUEUES)?;
    testbed.steers(WEB, &steering)?;
    if !subject.is_ours() {
        return testbed.finish();
    }
    testbed.ok(table_only(&testbed, WEB, second.clone()))?;
    testbed.steers(WEB, &Steering::new(second, 7))?;
    testbed.finish()
}

fn the_queue_count_must_fit_the_table(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[])?;
    let too_few = steering.table.len() as u32 - 1;
    testbed.expect(set_queue_pairs(WEB, too_few), NDIS_STATUS_NO_QUEUES)?;
    testbed.ok(steering.request(WEB))?;
    testbed.ok(disable_rss(Some(WEB)))?;
    testbed.ok(set_queue_pairs(WEB, too_few))?;
    testbed.expect(testbed.nic.rss_update(Some(WEB), &Rss::default()), NDIS_STATUS_NO_QUEUES)?;
    testbed.pins(WEB, 1)?;
    testbed.finish()
}

/// Issues each request, and checks the table that steers after it. The default processor stays 3.
fn steps(testbed: &Testbed, steps: &[(Request, &[u16])]) -> Outcome {
    steps.iter().try_for_each(|(request, table)| {
        testbed.ok(request.clone())?;
        testbed.steers(WEB, &Steering::new(table.iter().copied(), 3))
    })
}

/// A step that sets a table, which then steers.
fn table<'a>(testbed: &Testbed, entries: &'a [u16]) -> (Request, &'a [u16]) {
    (table_only(testbed, WEB, entries.iter().copied()), entries)
}

fn shrinking_takes_three_steps(subject: &Subject) -> Outcome {
    let (testbed, before) = subject.spreading(&[STRICT])?;
    let (fewer, short) = testbed.wide_or((&[2, 5, 5, 2][..], &[5, 2][..]), (&[5, 5], &[5]));
    steps(
        &testbed,
        &[table(&testbed, fewer), (set_queue_pairs(WEB, short.len() as u32), fewer), table(&testbed, short)],
    )?;
    // Under the restricted size, a table with too many processors is too long as well.
    let refusal =
        if testbed.limits().has_restricted_table_size { NDIS_STATUS_INVALID_LENGTH } else { NDIS_STATUS_NO_QUEUES };
    testbed.expect(table_only(&testbed, WEB, [2, 3, 4, 4].into_iter().take(before.table.len())), refusal)?;
    testbed.finish()
}

fn growing_keeps_steering(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.growable(&[STRICT])?;
    let (before, more) = testbed.wide_or((&[2, 3, 4, 5][..], &[0, 1, 2, 3, 4, 5, 6, 0][..]), (&[3], &[0, 1]));
    steps(&testbed, &[(set_queue_pairs(WEB, testbed.pairs(7)), before), table(&testbed, more)])?;
    testbed.finish()
}

fn restricted_tables_follow_the_queue_count(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[STRICT, RESTRICTED])?;
    let [fewer, short, more, uneven]: [&[u16]; 4] = testbed.wide_or(
        [&[6, 7, 6, 7], &[6, 7], &[1, 2, 3, 4, 5, 1, 2, 3], &[1, 1, 1, 2, 2, 1, 2, 2]],
        [&[6, 6], &[6], &[1, 2], &[2, 2]],
    );
    let shrink = || set_queue_pairs(WEB, short.len() as u32);
    steps(&testbed, &[table(&testbed, fewer), (shrink(), fewer), table(&testbed, short)])?;
    steps(&testbed, &[(set_queue_pairs(WEB, testbed.pairs(5)), short), table(&testbed, more)])?;
    // A larger table is kept until it is replaced, even one that repeats nothing.
    steps(&testbed, &[table(&testbed, uneven), (shrink(), uneven)])?;
    testbed.finish()
}

fn tables_span_groups(subject: &Subject) -> Outcome {
    let testbed = subject.switched_on(Machine::with_processors(140), &[STRICT])?;
    let steering = testbed.fitted([1, 65, 129, 63], testbed.spare_or(128, 65));
    testbed.add_vport(WEB, [64], testbed.pairs(4))?;
    testbed.ok(steering.request(WEB))?;
    // Number 65 of group 0 is not number 1 of group 1.
    let overflowing = steering.request(WEB).edit(|rss: &mut Parameters| {
        rss.DefaultProcessorNumber = PROCESSOR_NUMBER { Group: 0, Number: 64, Reserved: 0 }
    });
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, [overflowing])?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn queued_frames_survive_a_change(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[])?;
    let frames = || steering.probes().into_iter().map(|(flow, _)| flow.frame(mac_of(WEB), TCP));
    testbed.queue_up(frames())?;
    testbed.ok(table_only(&testbed, WEB, [6, 7]))?;
    same("frames indicated", testbed.deliver_all(frames())?.len(), 2 * frames().count())?;
    testbed.steers(WEB, &Steering::new([6, 7], 3))?;
    testbed.finish()
}

fn processor_0_need_not_be_for_rss(subject: &Subject) -> Outcome {
    for keywords in [&[STRICT][..], &[STRICT, V2]] {
        let (testbed, steering) = (subject.running_on(sparse_machine(), keywords)?, Steering::new([4, 6], 6));
        testbed.pins(HOST, 2)?;
        testbed.ok(create_switch(2))?;
        testbed.spread(HOST, &steering)?;
        testbed.steers(HOST, &steering)?;
        same("disabling", testbed.nic.disable_rss(Some(HOST))?, NDIS_STATUS_SUCCESS)?;
        testbed.pins(HOST, 2)?;
        testbed.finish()?;
    }
    Ok(())
}
