//! OID_GEN_RSS_SET_INDIRECTION_TABLE_ENTRIES.

use super::prelude::*;
use super::rss_v2::{configured, moves};

cases! { "rss_moves" if VMMQ & RSS_V2:
    a_move_takes_effect_at_once "V2-11 V2-17 V2-18 V2-23",
    special_indexes_name_primary_and_default "V2-18 D-21" if OURS,
    only_the_actor_may_move_an_entry "V2-20 D-21",
    bad_entries_have_their_own_statuses "V2-19 V2-16 D-21" if OURS,
    a_group_applies_whole_or_not_at_all "V2-21",
    groups_are_independent "V2-21 V2-16",
    the_queue_limit_is_judged_after_the_group "V2-22 D-15",
    entries_are_walked_by_offset_and_stride "V2-14",
    a_batch_can_move_everything "V2-15",
    only_its_form_fails_the_request "V2-16",
    it_works_inside_an_indication "V2-13",
    it_ignores_pause_and_sleep "V2-12 V2-19",
}

type Header = NDIS_RSS_SET_INDIRECTION_ENTRIES;
type Entry = NDIS_RSS_SET_INDIRECTION_ENTRY;

const FIRST_ENTRY: usize = size_of::<Header>();
const OK: NDIS_STATUS = NDIS_STATUS_SUCCESS;

fn entry(vport: VPortId, index: u16, to: u16) -> Move {
    Move { vport, slot: Slot::Entry(index), to: Processor(to) }
}

/// Checks that the request as a whole succeeds, with these statuses in its entries.
fn answers(testbed: &Testbed, actor: u16, request: &Request, statuses: &[NDIS_STATUS]) -> Outcome {
    let reply = testbed.nic.request_synchronously(Processor(actor), request)?;
    let length = request.data.len() as u32;
    same(
        format!("status, BytesRead and BytesWritten of {request}"),
        (reply.status, reply.bytes_read, reply.bytes_written),
        (OK, length, length),
    )?;
    same(
        format!("SupportedRevision and entry statuses of {request}"),
        (reply.supported_revision, &reply.entry_statuses()[..]),
        (1, statuses),
    )
}

fn a_move_takes_effect_at_once(subject: &Subject) -> Outcome {
    let (testbed, mut steering) = subject.spreading(&[V2])?;
    let (index, default) = testbed.wide_or((2, 5), (0, 0));
    moves(&testbed, steering.table[index].0, WEB, &[(Slot::Entry(index as u16), 7)], OK)?;
    moves(&testbed, 7, WEB, &[(Slot::Entry(index as u16), 0)], OK)?;
    moves(&testbed, 3, WEB, &[(Slot::Default, default)], OK)?;
    (steering.table[index], steering.default) = (Processor(0), Processor(default));
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn special_indexes_name_primary_and_default(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[V2])?;
    let (first, second) = testbed.wide_or((4, 5), (2, 3));
    moves(&testbed, 3, WEB, &[(Slot::Entry(0xFFFF), first)], OK)?;
    moves(&testbed, 1, WEB, &[(Slot::Entry(0xFFFE), 6)], OK)?;
    // With a flag, the index is unused.
    let flagged = move_entries(&[Move { vport: WEB, slot: Slot::Default, to: Processor(second) }]);
    answers(
        &testbed,
        first,
        &flagged.edit_at(FIRST_ENTRY, |entry: &mut Entry| entry.IndirectionTableIndex = 0xFFFE),
        &[OK],
    )?;
    testbed.steers(WEB, &testbed.fitted([2, 3, 4, 5], second))?;
    testbed.nic.disable_rss(Some(WEB))?;
    testbed.pins(WEB, 6)?;
    testbed.finish()
}

fn only_the_actor_may_move_an_entry(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[V2])?;
    for slot in [Slot::Entry(1), Slot::Default, Slot::Primary] {
        moves(&testbed, 2, WEB, &[(slot, 2)], NDIS_STATUS_NOT_ACCEPTED)?;
    }
    moves(&testbed, 2, WEB, &[(Slot::Entry(0), 2)], OK)?;
    if !subject.is_ours() {
        return testbed.finish();
    }
    // The rule looks at the state before the group.
    moves(&testbed, 2, WEB, &[(Slot::Entry(0), 3), (Slot::Entry(0), 4)], OK)?;
    testbed.steers(WEB, &testbed.fitted([4, 3, 4, 5], 3))?;
    testbed.finish()
}

fn bad_entries_have_their_own_statuses(subject: &Subject) -> Outcome {
    let (testbed, steering) = (subject.switched_on(sparse_machine(), &[V2])?, Steering::new([2, 4], 2));
    testbed.add_vport(WEB, [2], testbed.pairs(3))?;
    testbed.spread(WEB, &steering)?;
    testbed.ok(create_vport(DB, "", &on([2]), 1))?;
    let changed = |change: fn(&mut Entry)| move_entries(&[entry(WEB, 0, 6)]).edit_at(FIRST_ENTRY, change);
    for (request, status) in [
        (changed(|entry| entry.SwitchId = 1), NDIS_STATUS_INVALID_PARAMETER),
        (changed(|entry| entry.VPortId = 3), NDIS_STATUS_INVALID_PARAMETER),
        (changed(|entry| entry.Flags = 3), NDIS_STATUS_INVALID_PARAMETER),
        (changed(|entry| entry.Flags = 4), NDIS_STATUS_INVALID_PARAMETER),
        (changed(|entry| entry.IndirectionTableIndex = 2), NDIS_STATUS_INVALID_PARAMETER),
        (changed(|entry| entry.VPortId = DB.0), NDIS_STATUS_INVALID_PORT_STATE),
        (changed(|entry| entry.TargetProcessorNumber.Number = 5), NDIS_STATUS_INVALID_DATA),
        (changed(|entry| entry.TargetProcessorNumber.Group = 3), NDIS_STATUS_INVALID_DATA),
        (changed(|entry| (entry.Flags, entry.TargetProcessorNumber.Number) = (2, 5)), NDIS_STATUS_INVALID_DATA),
        (
            changed(|entry| (entry.VPortId, entry.Flags, entry.TargetProcessorNumber.Number) = (0, 1, 5)),
            NDIS_STATUS_INVALID_DATA,
        ),
    ] {
        answers(&testbed, 2, &request, &[status])?;
    }
    testbed.steers(WEB, &steering)?;
    testbed.pins(HOST, 2)?;
    testbed.finish()
}

fn a_group_applies_whole_or_not_at_all(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[V2])?;
    let group = move_entries(&[entry(WEB, 0, 3), entry(WEB, 1, 2), entry(WEB, 99, 2)]);
    // Which of the errors the group gets is a choice (D-21).
    if subject.is_ours() {
        answers(&testbed, 2, &group, &[NDIS_STATUS_NOT_ACCEPTED; 3])?;
    } else {
        let statuses = testbed.nic.request_synchronously(Processor(2), &group)?.entry_statuses();
        holds("the entries' statuses", statuses, "three failures", |all| all.len() == 3 && !all.contains(&OK))?;
    }
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn groups_are_independent(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[V2])?;
    testbed.add_vport(DB, [2], 2)?;
    testbed.ok(testbed.nic.rss_v2_update(Some(DB), &configured()))?;
    let batch = move_entries(&[entry(WEB, 0, 3), entry(WEB, 9, 3), entry(DB, 0, 6), entry(WEB, 0, 7)]);
    answers(&testbed, 2, &batch, &[NDIS_STATUS_INVALID_PARAMETER, NDIS_STATUS_INVALID_PARAMETER, OK, OK])?;
    testbed.steers(WEB, &testbed.fitted([7, 3, 4, 5], 3))?;
    testbed.steers(DB, &Steering::new([6], 2))?;
    testbed.finish()
}

fn the_queue_limit_is_judged_after_the_group(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[V2])?;
    // Entry 0 shares its processor with a twin: another entry, or on a narrow VPort the default processor.
    let (twin, default_before, default_after) = testbed.wide_or((Slot::Entry(2), 4, 4), (Slot::Default, 2, 6));
    let steering = testbed.fitted([2, 4, 2, 4], default_before);
    testbed.add_vport(WEB, [2], 2)?;
    testbed.spread(WEB, &steering)?;
    moves(&testbed, 2, WEB, &[(Slot::Entry(0), 6)], NDIS_STATUS_NO_QUEUES)?;
    // All of a processor's entries leave, but the default processor stays there.
    let entries = testbed.wide_or(&[(Slot::Entry(1), 6), (Slot::Entry(3), 6)][..], &[(Slot::Entry(0), 7)]);
    moves(&testbed, default_before, WEB, entries, NDIS_STATUS_NO_QUEUES)?;
    testbed.steers(WEB, &steering)?;
    moves(&testbed, 2, WEB, &[(Slot::Entry(0), 6), (twin, 6)], OK)?;
    testbed.steers(WEB, &testbed.fitted([6, 4, 6, 4], default_after))?;
    testbed.finish()
}

fn entries_are_walked_by_offset_and_stride(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[V2])?;
    let mut request = move_entries(&[entry(WEB, 1, 2), Move { vport: WEB, slot: Slot::Default, to: Processor(7) }]);
    let entries = request.data.split_off(FIRST_ENTRY);
    request.data.extend([0xFF; 5]);
    entries.chunks(size_of::<Entry>()).for_each(|entry| request.data.extend([entry, &[0xFF; 7]].concat()));
    request.data.extend([0xFF; 40]);
    answers(
        &testbed,
        3,
        &request.edit(|header: &mut Header| (header.RssEntryTableOffset, header.RssEntrySize) = (25, 31)),
        &[OK, OK],
    )?;
    testbed.steers(WEB, &testbed.fitted([2, 2, 4, 5], 7))?;
    testbed.finish()
}

fn a_batch_can_move_everything(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[V2])?;
    let steering =
        testbed.wide_or(Steering::new((0..128).map(|entry| scramble(entry) as u16 % 8), 6), Steering::new([7, 6], 6));
    testbed.add_vport(WEB, [1], testbed.pairs(8))?;
    testbed.ok(testbed
        .nic
        .rss_v2_update(Some(WEB), &RssV2 { entries: Some(steering.table.len() as u32), ..configured() }))?;
    let table = (0..).zip(&steering.table).map(|(index, to)| (Slot::Entry(index), to.0));
    moves(&testbed, 1, WEB, &table.chain([(Slot::Primary, 2), (Slot::Default, 6)]).collect::<Vec<_>>(), OK)?;
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn only_its_form_fails_the_request(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[V2])?;
    let good = move_entries(&[entry(WEB, 0, 3)]);
    let changed = |change: fn(&mut Header)| good.clone().edit(change);
    for (request, status, needed) in [
        (good.clone().with_length(19), NDIS_STATUS_INVALID_LENGTH, 20),
        (good.clone().with_length(43), NDIS_STATUS_INVALID_LENGTH, 44),
        (changed(|header| header.NumberOfRssEntries = u32::MAX), NDIS_STATUS_INVALID_LENGTH, u32::MAX),
        (changed(|header| header.Header.Type = 0xC8), NDIS_STATUS_INVALID_PARAMETER, 0),
        (changed(|header| header.RssEntrySize = 23), NDIS_STATUS_INVALID_PARAMETER, 0),
        (changed(|header| header.RssEntryTableOffset = 16), NDIS_STATUS_INVALID_PARAMETER, 0),
        (changed(|header| (header.NumberOfRssEntries, header.RssEntryTableOffset) = (0, 0)), OK, 0),
        (disable_rss(Some(WEB)), NDIS_STATUS_NOT_SUPPORTED, 0),
    ] {
        let reply = testbed.nic.request_synchronously(Processor(2), &request)?;
        same(format!("status and BytesNeeded of {request}"), (reply.status, reply.bytes_needed), (status, needed))?;
    }
    testbed.steers(WEB, &steering)?;
    testbed.finish()
}

fn it_works_inside_an_indication(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[V2])?;
    let (nic, (report, reports)) = (testbed.nic.clone(), std::sync::mpsc::channel());
    testbed.nic.set_returns(Returns::Inline);
    testbed.nic.on_indication(move |frames| {
        if frames[0].processor == Processor(2) {
            _ = report.send(nic.move_entries(Processor(2), &[entry(WEB, 0, 7)])?);
        }
        Ok(())
    });
    testbed.lands(&steering.probes()[0].0.frame(mac_of(WEB), TCP), WEB, 2)?;
    same("the move", reports.try_recv(), Ok(OK))?;
    testbed.steers(WEB, &testbed.fitted([7, 3, 4, 5], 3))?;
    testbed.finish()
}

fn it_ignores_pause_and_sleep(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[V2])?;
    let (nic, (report, reports)) = (testbed.nic.clone(), std::sync::mpsc::channel());
    testbed.host.after(Duration::from_millis(100), move || {
        nic.move_entries(Processor(2), &[entry(WEB, 0, 6)]).map(|status| _ = report.send(status))
    });
    outwaits_held_nbls(&testbed, arp(mac_of(WEB)), || Ok(testbed.nic.pause()?))?;
    same("a move during a pause", reports.try_recv(), Ok(OK))?;
    testbed.ok(set_power(NdisDeviceStateD3))?;
    let (actor, index, table) = testbed.wide_or((4, 2, vec![6, 3, 7, 5]), (6, 0, vec![7, 3]));
    moves(&testbed, actor, WEB, &[(Slot::Entry(index), 7)], OK)?;
    testbed.ok(set_power(NdisDeviceStateD0))?;
    testbed.nic.restart()?;
    testbed.steers(WEB, &Steering::new(table, 3))?;
    testbed.nic.surprise_remove()?;
    moves(&testbed, 6, WEB, &[(Slot::Entry(0), 3)], NDIS_STATUS_ADAPTER_NOT_READY)?;
    testbed.finish()
}
