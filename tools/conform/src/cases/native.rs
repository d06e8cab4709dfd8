//! RSS and receive hashing on an adapter that has no switch.

use super::prelude::*;
use super::rss::{Parameters, as_revision_2, refuses_unusable};

cases! { "native" if NATIVE_RSS:
    any_part_can_change "RSS-20 INF-8" if RSS_V1,
    the_default_processor_may_lie_outside_the_table "RSS-2 RX-1" if RSS_V1 & DEFAULT_PROCESSOR,
    a_new_table_keeps_the_hash "RSS-8 RSS-20 RSS-22",
    a_new_table_keeps_the_default_processor "RSS-8" if DEFAULT_PROCESSOR,
    every_power_of_two_is_a_table_size "RSS-4 HS-4",
    a_refused_update_changes_nothing "RSS-6 RSS-7 VT-7" if RSS_V1,
    the_flag_and_function_0_disable "RSS-9 VT-8" if RSS_V1,
    tables_span_groups "VT-6 RSS-3",
    more_processors_than_queues_are_folded "RSS-21" if RSS_V1,
    unhashed_frames_arrive_without_a_default_processor "D-16 RSS-2" if RSS_V1,
    the_keyword_turns_rss_off "VT-8 INF-8",
    native_state_steers_the_default_vport "D-17 D-4" if OURS,
    receive_hash_does_not_steer "V2-24 VT-8" if RECEIVE_HASH,
    receive_hash_is_checked "V2-24" if RECEIVE_HASH,
    receive_hash_and_rss_exclude_each_other "V2-25" if RECEIVE_HASH,
}

/// With every part changed.
fn request(testbed: &Testbed, steering: &Steering) -> Request {
    testbed.nic.rss_update(None, &testbed.parameters(steering))
}

/// Checks that frames are hashed with `key`. Only ours must stay on `processor` meanwhile.
fn only_hashes(testbed: &Testbed, key: Key, processor: u16) -> Outcome {
    let unsteered = Steering { key, ..Steering::new([processor], processor) };
    if testbed.is_ours { testbed.steers(HOST, &unsteered) } else { hashes(testbed, &unsteered).map(drop) }
}

/// Checks the hash of each probe, and returns where it arrived.
fn hashes(testbed: &Testbed, steering: &Steering) -> Outcome<Vec<Processor>> {
    let check = |(flow, value): (Flow, u32)| {
        let received = testbed.deliver(&flow.frame(mac_of(HOST), TCP))?;
        same(format!("the hash of {flow:?}"), received.hash, Some(FrameHash { hash_type: NDIS_HASH_TCP_IPV4, value }))?;
        Ok(received.processor)
    };
    steering.probes().into_iter().map(check).collect()
}

/// As [`Testbed::steers`], without the default processor.
fn spreads(testbed: &Testbed, steering: &Steering) -> Outcome {
    let expected = steering.probes().iter().map(|(_, hash)| steering.processor_of(*hash)).collect();
    same("the processor of each entry", hashes(testbed, steering)?, expected)
}

fn any_part_can_change(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[NATIVE])?;
    testbed.pins(HOST, 0)?;
    let (queues, default) = (testbed.native_queues(8), testbed.spare_or(1, 6));
    for steering in
        [Steering::new(0..queues, queues - 1), Steering { key: OTHER_KEY, ..Steering::new([5, 6], default) }]
    {
        testbed.ok(request(&testbed, &steering))?;
        testbed.steers(HOST, &steering)?;
    }
    if subject.offer()?.hashes(NDIS_HASH_TCP_IPV6) {
        testbed.ok(testbed.nic.rss_update(None, &Rss { types: Some(NDIS_HASH_TCP_IPV6), ..Rss::default() }))?;
        testbed.pins(HOST, if subject.is_ours() { default } else { 0 })?;
    }
    testbed.ok(disable_rss(None))?;
    testbed.pins(HOST, 0)?;
    testbed.finish()
}

/// Native RSS over processors 4 and 5, the second of which is the default.
fn spread(subject: &Subject) -> Outcome<(Testbed, Steering)> {
    let (testbed, steering) = (subject.running(&[NATIVE])?, Steering::new([4, 5], 5));
    testbed.spread(None, &steering)?;
    Ok((testbed, steering))
}

fn set_table(testbed: &Testbed, table: &[Processor]) -> Outcome {
    let status = testbed.nic.set_rss(None, &Rss { table: Some(table.into()), ..Rss::default() })?;
    same("a new table, with the rest flagged unchanged", status, NDIS_STATUS_SUCCESS)
}

fn the_default_processor_may_lie_outside_the_table(subject: &Subject) -> Outcome {
    let (testbed, steering) = (subject.running(&[NATIVE])?, Steering::new([5], 1));
    testbed.spread(None, &steering)?;
    testbed.steers(HOST, &steering)?;
    testbed.finish()
}

fn a_new_table_keeps_the_hash(subject: &Subject) -> Outcome {
    let (testbed, before) = spread(subject)?;
    let frames = || before.probes().into_iter().map(|(flow, _)| flow.frame(mac_of(HOST), TCP));
    let after = Steering::new([5, 2, 2, 5], 5);
    testbed.queue_up(frames())?;
    set_table(&testbed, &after.table)?;
    same("frames indicated around the change", testbed.deliver_all(frames())?.len(), 2 * frames().count())?;
    spreads(&testbed, &after)?;
    testbed.finish()
}

fn a_new_table_keeps_the_default_processor(subject: &Subject) -> Outcome {
    let ((testbed, _), after) = (spread(subject)?, Steering::new([5, 2], 5));
    set_table(&testbed, &after.table)?;
    testbed.steers(HOST, &after)?;
    testbed.finish()
}

fn every_power_of_two_is_a_table_size(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[NATIVE])?;
    let most = subject.offer()?.native_rss.NumberOfIndirectionTableEntries.max(2);
    for entries in [128, 1, 64, 2, 32, 4, 16, 8].into_iter().filter(|entries| *entries <= most.into()) {
        // Entry 0 has the default processor.
        let steering =
            Steering::new((0..entries).map(|entry| 4 + (scramble(entry + entries) % 2).min(entry) as u16), 4);
        testbed.spread(None, &steering)?;
        testbed.steers(HOST, &steering)?;
    }
    testbed.finish()
}

fn a_refused_update_changes_nothing(subject: &Subject) -> Outcome {
    let (testbed, steering) = spread(subject)?;
    refuses_unusable(&testbed, &request(&testbed, &Steering { key: OTHER_KEY, ..Steering::new([7, 6], 6) }))?;
    testbed.steers(HOST, &steering)?;
    testbed.finish()
}

fn the_flag_and_function_0_disable(subject: &Subject) -> Outcome {
    let (testbed, steering) = spread(subject)?;
    let ways: [fn(&mut Parameters); 2] =
        [|rss| rss.Flags = NDIS_RSS_PARAM_FLAG_DISABLE_RSS, |rss| rss.HashInformation = 0];
    for disable in ways {
        testbed.ok(request(&testbed, &steering).edit(disable))?;
        testbed.pins(HOST, 0)?;
        testbed.spread(None, &steering)?;
        testbed.steers(HOST, &steering)?;
    }
    testbed.finish()
}

fn tables_span_groups(subject: &Subject) -> Outcome {
    let (testbed, steering) =
        (subject.running_on(Machine::with_processors(66), &[NATIVE])?, Steering::new([1, 65], 65));
    testbed.spread(None, &steering)?;
    testbed.steers(HOST, &steering)?;
    testbed.finish()
}

fn more_processors_than_queues_are_folded(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[NATIVE, ("*NumRssQueues", 2)])?;
    let steering = Steering::new([4, 5, 6, 7], 4);
    // Another driver may lack the keyword, and share the other entries out as it likes.
    let queues = usize::from(if subject.is_ours() { 2 } else { testbed.native_queues(4) });
    testbed.ok(request(&testbed, &steering))?;
    let received = testbed.deliver_all(steering.probes().iter().map(|(flow, _)| flow.frame(BROADCAST, TCP)))?;
    same("frames indicated", received.len(), 16)?;
    let mut load = std::collections::BTreeMap::<Processor, usize>::new();
    received.iter().for_each(|frame| *load.entry(frame.processor).or_default() += 1);
    holds("frames by processor", &load, &format!("{queues} of the table's processors"), |load| {
        load.len() == queues && load.keys().all(|processor| steering.table.contains(processor))
    })?;
    if subject.is_ours() {
        same("the processors' shares", load.into_values().collect(), vec![8, 8])?;
    }
    testbed.pass_to_filters(steering.probes().iter().map(|(flow, _)| flow.frame(BROADCAST, TCP)))?;
    testbed.nic.pause()?;
    same("frames indicated by the end of the pause", testbed.nic.take_received().len(), 16)?;
    testbed.finish()
}

fn unhashed_frames_arrive_without_a_default_processor(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[NATIVE])?;
    testbed.ok(as_revision_2(request(&testbed, &Steering::new([4, 5], 7))))?;
    spreads(&testbed, &Steering::new([4, 5], 0))?;
    testbed.lands(&arp(mac_of(HOST)), HOST, 0)?;
    same("the hash of ARP", testbed.deliver(&arp(mac_of(HOST)))?.hash, None)?;
    testbed.finish()
}

fn the_keyword_turns_rss_off(subject: &Subject) -> Outcome {
    let (testbed, steering) = (subject.running(&[NATIVE, V2, ("*RSS", 0)])?, Steering::new([4, 5], 4));
    same("RSS capabilities", testbed.nic.attributes().rss, None)?;
    testbed.refuses(NDIS_STATUS_NOT_SUPPORTED, [steering.request(None)])?;
    let requests = [
        disable_rss(None),
        testbed.nic.rss_v2_update(None, &RssV2::default()),
        set_receive_hash(Some(&steering.parameters())),
    ];
    testbed.refuses(NDIS_STATUS_NOT_SUPPORTED, requests.into_iter().filter(|_| subject.is_ours()))?;
    testbed.pins(HOST, 0)?;
    testbed.finish()
}

fn native_state_steers_the_default_vport(subject: &Subject) -> Outcome {
    let (testbed, steering) = (subject.running(&[("*RSS", 0)])?, Steering::new([4, 5], 6));
    testbed.ok(steering.request(None))?;
    testbed.steers(HOST, &steering)?;
    testbed.ok(create_switch(2))?;
    testbed.steers(HOST, &steering)?;
    let own = Steering::new([2, 3], 2);
    testbed.ok(own.request(HOST))?;
    testbed.steers(HOST, &own)?;
    testbed.ok(disable_rss(Some(HOST)))?;
    testbed.steers(HOST, &steering)?;
    testbed.ok(disable_rss(None))?;
    testbed.pins(HOST, 0)?;
    testbed.ok(set_receive_hash(Some(&steering.parameters())))?;
    testbed.steers(HOST, &Steering::new([0], 0))?;
    testbed.finish()
}

fn receive_hash_does_not_steer(subject: &Subject) -> Outcome {
    let testbed = subject.running_on(sparse_machine(), &[NATIVE])?;
    let first = testbed.parameters(&Steering::new([2], 2));
    testbed.ok(set_receive_hash(Some(&first)))?;
    only_hashes(&testbed, KEY, 2)?;
    let rekeyed = Rss { key: Some(OTHER_KEY.into()), ..Rss::default() };
    testbed.ok(update_receive_hash(&rekeyed, &first))?;
    only_hashes(&testbed, OTHER_KEY, 2)?;
    testbed.ok(set_receive_hash(None))?;
    testbed.pins(HOST, 2)?;
    // Ours keep the key meanwhile (D-16).
    let key = rekeyed.key.clone().filter(|_| !subject.is_ours());
    testbed.ok(update_receive_hash(&Rss { types: Some(NDIS_HASH_TCP_IPV4), key, ..Rss::default() }, &rekeyed))?;
    only_hashes(&testbed, OTHER_KEY, 2)?;
    testbed.finish()
}

fn receive_hash_is_checked(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[NATIVE])?;
    let good = set_receive_hash(Some(&testbed.parameters(&Steering::new([0], 0))));
    let changed = |change: fn(&mut NDIS_RECEIVE_HASH_PARAMETERS)| good.clone().edit(change);
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, [changed(|hash| hash.HashInformation ^= 3)])?;
    testbed.refuses(NDIS_STATUS_INVALID_LENGTH, [good.clone().with_length(59)])?;
    if subject.is_ours() {
        testbed.expect(set_receive_hash(Some(&Rss::default())), NDIS_STATUS_INVALID_PARAMETER)?;
        testbed.expect(changed(|hash| hash.HashSecretKeySize = 16), NDIS_STATUS_INVALID_LENGTH)?;
        testbed.needs_length(good, 60, NDIS_STATUS_INVALID_LENGTH)?;
    }
    testbed.pins(HOST, 0)?;
    testbed.finish()
}

fn receive_hash_and_rss_exclude_each_other(subject: &Subject) -> Outcome {
    for keywords in [&[NATIVE][..], &[NATIVE, V2]] {
        let testbed = subject.running(keywords)?;
        let steering = Steering::new([4, 5], testbed.spare_or(6, 5));
        let hash_only = testbed.parameters(&Steering { key: OTHER_KEY, ..Steering::new([0], 0) });
        let is_refusal = |status: &NDIS_STATUS| {
            *status == NDIS_STATUS_NOT_SUPPORTED || !subject.is_ours() && *status == NDIS_STATUS_INVALID_OID
        };
        testbed.spread(None, &steering)?;
        holds(
            "enabling the hash",
            testbed.nic.request(&set_receive_hash(Some(&hash_only)))?.status,
            "NOT_SUPPORTED",
            is_refusal,
        )?;
        testbed.ok(set_receive_hash(None))?;
        testbed.steers(HOST, &steering)?;

        testbed.nic.disable_rss(None)?;
        testbed.ok(set_receive_hash(Some(&hash_only)))?;
        holds("enabling RSS", testbed.nic.set_rss(None, &testbed.parameters(&steering))?, "NOT_SUPPORTED", is_refusal)?;
        same("disabling RSS", testbed.nic.disable_rss(None)?, NDIS_STATUS_SUCCESS)?;
        // No page says that this leaves the hash on.
        if subject.is_ours() {
            only_hashes(&testbed, OTHER_KEY, 0)?;
        }
        testbed.finish()?;
    }
    Ok(())
}
