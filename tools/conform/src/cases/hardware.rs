//! What only a driver of a PCI device has: interrupts, DMA, and a device that can vanish or forget.

use std::collections::BTreeSet;

use super::prelude::*;

cases! { "hardware" if HARDWARE:
    each_rss_processor_has_a_message "PCI-1" if SWITCH & QUEUE_MESSAGES,
    a_queue_interrupts_its_processor "PCI-1" if NATIVE_RSS & QUEUE_MESSAGES,
    processors_may_outnumber_vectors "PCI-1" if NATIVE_RSS,
    fewer_messages_are_enough "PCI-2",
    a_line_interrupt_is_refused_cleanly "PCI-2 LC-11",
    moderation_follows_its_keyword_and_oid "PCI-3" if MODERATION_KEYWORD,
    a_silent_unplug_is_noticed "PCI-4" if OURS,
    surprise_removal_ends_the_traffic "PCI-4 LC-17",
    waking_restores_vports_and_filters "PCI-5 LC-18" if SLEEP & VMMQ & VLAN_FILTERS,
    waking_restores_the_packet_filter "PCI-5 LC-18" if SLEEP,
    waking_restores_native_rss "PCI-5 LC-18" if SLEEP & NATIVE_RSS,
    late_lists_keep_the_order "PCI-6 TX-2" if SCATTER_GATHER,
    a_failed_list_loses_nothing "PCI-6" if SCATTER_GATHER,
    frames_may_lie_in_hundreds_of_mdls "PCI-6 TX-2",
}

const GROUP: Mac = Mac([0x01, 0x00, 0x5E, 0, 0, 0x12]);

/// Checks that the frame is indicated on `processor` and interrupts no other. Returns the message.
fn interrupts(testbed: &Testbed, frame: &[u8], vport: VPortId, processor: Processor) -> Outcome<u16> {
    testbed.host.settle()?;
    testbed.nic.take_interrupts();
    testbed.lands(frame, vport, processor.0)?;
    let taken = testbed.nic.take_interrupts();
    holds(format!("the interrupts of a frame for {processor:?}"), &taken, "some, all on that processor", |taken| {
        !taken.is_empty() && taken.iter().all(|interrupt| interrupt.processor == processor)
    })?;
    Ok(taken[0].message)
}

fn each_queue_interrupts(testbed: &Testbed, steering: &Steering) -> Outcome {
    steering.probes().into_iter().try_for_each(|(flow, hash)| {
        let processor = steering.processor_of(hash);
        interrupts(testbed, &flow.frame(mac_of(HOST), TCP), HOST, processor).map(drop)
    })
}

fn each_rss_processor_has_a_message(subject: &Subject) -> Outcome {
    for (machine, processors) in [(sparse_machine(), on([2, 4, 6])), (Machine::with_processors(24), on(0..24))] {
        let (testbed, mut messages) = (subject.switched_on(machine, &[])?, BTreeSet::new());
        testbed.add_vport(WEB, [2], 1)?;
        for processor in &processors {
            testbed.ok(set_affinity(WEB, &[*processor]))?;
            messages.insert(interrupts(&testbed, &arp(mac_of(WEB)), WEB, *processor)?);
        }
        same("different messages", messages.len(), processors.len())?;
        testbed.finish()?;
    }
    Ok(())
}

fn a_queue_interrupts_its_processor(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[NATIVE])?;
    for steering in [Steering::new([1, 2, 3, 4], 1), Steering::new([7, 3, 2, 6, 5, 0, 1, 4], 7), Steering::new([5], 5)]
    {
        let steering =
            Steering { table: steering.table.into_iter().take(testbed.native_queues(8).into()).collect(), ..steering };
        testbed.spread(None, &steering)?;
        each_queue_interrupts(&testbed, &steering)?;
    }
    testbed.finish()
}

fn processors_may_outnumber_vectors(subject: &Subject) -> Outcome {
    let testbed = subject.running_on(Machine::with_processors(32), &[NATIVE])?;
    let queues = testbed.native_queues(16);
    for steering in [Steering::new(0..queues, 0), Steering::new((10..10 + queues).rev(), testbed.spare_or(12, 11))] {
        testbed.spread(None, &steering)?;
        testbed.steers(HOST, &steering)?;
    }
    testbed.finish()
}

fn granting(messages: u16) -> Machine {
    Machine { most_messages: Some(messages), ..Machine::with_processors(8) }
}

/// Another driver may refuse to start on so little, or else must carry frames.
fn works_or_refuses(subject: &Subject, messages: u16) -> Outcome {
    let host = subject.boot(granting(messages))?;
    let has_started = host.add_adapter(&subject.keywords(&[]))?.is_ok();
    host.unload()?;
    if has_started {
        let testbed = subject.running_on(granting(messages), &[])?;
        testbed.pins(HOST, 0)?;
        arrive_whole(&testbed, &format!("with {messages} messages"), &mixed_frames(3), 0)?;
        testbed.finish()?;
    }
    Ok(())
}

fn fewer_messages_are_enough(subject: &Subject) -> Outcome {
    for messages in [1, 2, 3] {
        if !subject.is_ours() {
            works_or_refuses(subject, messages)?;
            continue;
        }
        let testbed = subject.switched_on(granting(messages), &[])?;
        let vports = [(WEB, Steering::new([2, 3], 4)), (DB, Steering::new([7, 5], 6))];
        for (vport, steering) in &vports {
            testbed.add_vport(*vport, [1], 2)?;
            testbed.spread(*vport, steering)?;
        }
        for (vport, steering) in &vports {
            testbed.steers(*vport, steering)?;
            let sent = testbed.transmits(SendNbl { vport: *vport, ..arp(BROADCAST).into() }, NDIS_STATUS_SUCCESS)?;
            same(format!("where a send completes with {messages} messages"), sent.processor, steering.default)?;
        }
        testbed.finish()?;
    }
    Ok(())
}

fn a_line_interrupt_is_refused_cleanly(subject: &Subject) -> Outcome {
    if !subject.is_ours() {
        return works_or_refuses(subject, 0);
    }
    let host = subject.boot(granting(0))?;
    let empty = host.usage();
    let is_refused = host.add_adapter(&subject.keywords(&[]))?.is_err();
    same("whether Initialize fails, and what is left", (is_refused, host.usage()), (true, empty))?;
    Ok(host.unload()?)
}

fn moderation_follows_its_keyword_and_oid(subject: &Subject) -> Outcome {
    type Parameters = NDIS_INTERRUPT_MODERATION_PARAMETERS;
    let (off, on) = (NdisInterruptModerationDisabled, NdisInterruptModerationEnabled);
    for (keyword, first, other) in [(0, off, on), (1, on, off)] {
        let testbed = subject.running(&[("*InterruptModeration", keyword)])?;
        let query = || testbed.query::<Parameters>(OID_GEN_INTERRUPT_MODERATION);
        let initial = query()?;
        let set =
            |value| Request::set(OID_GEN_INTERRUPT_MODERATION, &Parameters { InterruptModeration: value, ..initial });
        same(format!("moderation with the keyword at {keyword}"), initial.InterruptModeration, first)?;
        for value in [other, first] {
            testbed.ok(set(value))?;
            same("moderation after a set", query()?.InterruptModeration, value)?;
            testbed.pins(HOST, 0)?;
        }
        testbed.ok(set(NdisInterruptModerationNotSupported))?;
        same("moderation after any other value", query()?.InterruptModeration, off)?;
        testbed.needs_length(set(other), size_of::<Parameters>(), NDIS_STATUS_INVALID_LENGTH)?;
        testbed.finish()?;
    }
    Ok(())
}

/// Frames of which some are short enough for a driver to copy, and the rest are worth mapping.
fn mixed_frames(count: u64) -> Vec<Vec<u8>> {
    (0..count).map(|number| numbered(sized(BROADCAST, [1514, 60, 700][number as usize % 3]), number)).collect()
}

/// Takes the device away with NBLs out, frames on their way in, and sends in the ring, unmapped and queued.
fn vanishes_under_traffic(subject: &Subject, vanish: fn(&Testbed) -> Outcome) -> Outcome<Vec<StatusIndication>> {
    let (testbed, steering) = match subject.is_ours() {
        true => subject.spreading(&[])?,
        false => (subject.running(&[])?, Steering::new([0], 0)),
    };
    let inbound = || steering.probes().into_iter().map(|(flow, _)| flow.frame(mac_of(WEB), TCP));
    let outbound: Vec<SendNbl> = mixed_frames(600).into_iter().map(SendNbl::from).collect();
    testbed.nic.set_returns(Returns::Held(None));
    same("frames held", testbed.deliver_all(inbound())?.len(), inbound().count())?;
    testbed.nic.take_statuses();
    testbed.queue_up(inbound())?;
    testbed.nic.send(Processor(1), &outbound[..50])?;
    testbed.nic.delay_mappings(true);
    testbed.nic.send(Processor(1), &outbound[50..])?;
    vanish(&testbed)?;
    testbed.nic.send(Processor(2), &outbound[..10])?;
    testbed.queue_up(inbound())?;
    testbed.host.wait(Duration::from_secs(5))?;

    let mut completed: Vec<_> = testbed.nic.take_completed().iter().map(|one| (one.id.0, one.status)).collect();
    completed.sort_by_key(|(id, _)| *id);
    same("sends completed", completed.len(), 610)?;
    holds("the sends that came too late", &completed[600..], "failures", |late| {
        late.iter().all(|(_, status)| *status != NDIS_STATUS_SUCCESS)
    })?;
    testbed.nic.take_received();
    testbed.drops(&arp(mac_of(WEB)))?;
    let statuses = testbed.nic.take_statuses();
    testbed.finish().map(|()| statuses)
}

fn reports_the_link_down(statuses: &[StatusIndication]) -> Outcome {
    let states =
        statuses.iter().filter(|status| status.code == NDIS_STATUS_LINK_STATE).filter_map(StatusIndication::read);
    let states = states.map(|state: NDIS_LINK_STATE| state.MediaConnectState).collect();
    same("link states", states, vec![MediaConnectStateDisconnected])
}

fn a_silent_unplug_is_noticed(subject: &Subject) -> Outcome {
    reports_the_link_down(&vanishes_under_traffic(subject, |testbed| {
        testbed.nic.unplug();
        Ok(())
    })?)
}

fn surprise_removal_ends_the_traffic(subject: &Subject) -> Outcome {
    // Told at once, a driver owes no link report: NDIS knows that the adapter is gone.
    vanishes_under_traffic(subject, |testbed| Ok(testbed.nic.surprise_remove()?))?;
    if !subject.is_ours() {
        return Ok(());
    }
    reports_the_link_down(&vanishes_under_traffic(subject, |testbed| {
        testbed.nic.unplug();
        testbed.host.wait(Duration::from_secs(1))?;
        Ok(testbed.nic.surprise_remove()?)
    })?)
}

fn waking_restores_vports_and_filters(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[])?;
    let (guest, own) = (mac_of(VPortId(50)), testbed.nic.attributes().address());
    testbed.add_vport(DB, [6], 1)?;
    testbed.ok(set_filter(FilterId(9), DB, guest, Vlan::Id(5)))?;
    testbed.ok(Request::set(OID_802_3_MULTICAST_LIST, &GROUP.0))?;
    // Not promiscuous, which would hide a filter that the device has forgotten.
    testbed.ok(packet_filter(NDIS_PACKET_TYPE_DIRECTED | NDIS_PACKET_TYPE_MULTICAST))?;
    for _ in 0..2 {
        testbed.sleep_and_wake()?;
        testbed.steers(WEB, &steering)?;
        testbed.pins(DB, 6)?;
        interrupts(&testbed, &tagged(&arp(guest), 5), DB, Processor(6))?;
        [own, GROUP].into_iter().try_for_each(|to| testbed.lands(&arp(to), HOST, 0))?;
        [guest, BROADCAST].into_iter().try_for_each(|to| testbed.drops(&arp(to)))?;
        arrive_whole(&testbed, "after waking", &mixed_frames(3), 0)?;
    }
    testbed.finish()
}

fn waking_restores_the_packet_filter(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.ok(Request::set(OID_802_3_MULTICAST_LIST, &GROUP.0))?;
    testbed.ok(packet_filter(NDIS_PACKET_TYPE_DIRECTED | NDIS_PACKET_TYPE_MULTICAST))?;
    testbed.sleep_and_wake()?;
    [testbed.nic.attributes().address(), GROUP].into_iter().try_for_each(|to| testbed.lands(&arp(to), HOST, 0))?;
    [mac_of(WEB), BROADCAST].into_iter().try_for_each(|to| testbed.drops(&arp(to)))?;
    arrive_whole(&testbed, "after waking", &mixed_frames(3), 0)?;
    testbed.finish()
}

fn waking_restores_native_rss(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[NATIVE])?;
    let steering = Steering { key: OTHER_KEY, ..Steering::new(4..4 + testbed.native_queues(4), 4) };
    testbed.spread(None, &steering)?;
    testbed.sleep_and_wake()?;
    testbed.steers(HOST, &steering)?;
    if subject.is_ours() || subject.offer()?.native_rss.NumberOfInterruptMessages > 1 {
        each_queue_interrupts(&testbed, &steering)?;
    }
    testbed.finish()
}

fn nbls_of(frames: &[Vec<u8>], mdl_bytes: usize) -> Vec<SendNbl> {
    frames.chunks(2).map(|frames| SendNbl { frames: frames.into(), mdl_bytes, ..SendNbl::default() }).collect()
}

fn have_arrived(testbed: &Testbed, when: &str, frames: &[Vec<u8>]) -> Outcome {
    testbed.settle()?;
    let statuses: Vec<_> = testbed.nic.take_completed().iter().map(|one| one.status).collect();
    same(format!("statuses {when}"), statuses, vec![NDIS_STATUS_SUCCESS; frames.len().div_ceil(2)])?;
    let received = testbed.peer.take_received();
    let first_wrong = received.iter().zip(frames).position(|(received, sent)| received.bytes != *sent);
    same(format!("frames, and the first wrong one, {when}"), (received.len(), first_wrong), (frames.len(), None))
}

fn arrive_whole(testbed: &Testbed, when: &str, frames: &[Vec<u8>], mdl_bytes: usize) -> Outcome {
    testbed.nic.send(Processor(1), &nbls_of(frames, mdl_bytes))?;
    have_arrived(testbed, when, frames)
}

fn late_lists_keep_the_order(subject: &Subject) -> Outcome {
    let (testbed, frames) = (subject.running(&[])?, mixed_frames(120));
    // Lists that come at once must not overtake those that are still awaited.
    for (part, is_late) in frames.chunks(30).zip([true, false, true, false]) {
        testbed.nic.delay_mappings(is_late);
        testbed.nic.send(Processor(1), &nbls_of(part, if subject.is_ours() { 500 } else { 0 }))?;
    }
    have_arrived(&testbed, "with late lists", &frames)?;
    testbed.nic.delay_mappings(true);
    testbed.nic.send(Processor(1), &nbls_of(&frames, 0))?;
    testbed.nic.pause()?;
    same("sends completed by the end of a pause", testbed.nic.take_completed().len(), 60)?;
    testbed.finish()
}

fn a_failed_list_loses_nothing(subject: &Subject) -> Outcome {
    let (testbed, frames) = (subject.running(&[])?, mixed_frames(12));
    let mdl_bytes = if subject.is_ours() { 400 } else { 0 };
    for is_late in [false, true] {
        testbed.nic.delay_mappings(is_late);
        let before = testbed.host.allocation_attempts();
        arrive_whole(&testbed, "with no failure", &frames, mdl_bytes)?;
        let attempts = testbed.host.allocation_attempts() - before;
        holds("allocations while sending", attempts, "some", |attempts| *attempts > 0)?;
        for failing in 0..attempts {
            testbed.host.fail_allocation(Some(failing));
            let when = format!("with allocation {failing} failing");
            if subject.is_ours() {
                arrive_whole(&testbed, &when, &frames, mdl_bytes)?;
            } else {
                // Another driver may fail the send, but must complete it.
                same(
                    format!("completions {when}"),
                    testbed.transmit(&nbls_of(&frames, mdl_bytes))?.len(),
                    frames.len() / 2,
                )?;
                testbed.host.fail_allocation(None);
                testbed.peer.take_received();
            }
        }
    }
    testbed.finish()
}

fn frames_may_lie_in_hundreds_of_mdls(subject: &Subject) -> Outcome {
    let (testbed, frames) = (subject.running(&[])?, mixed_frames(12));
    for is_late in [false, true] {
        testbed.nic.delay_mappings(is_late);
        // The last ones straddle the number of pieces that a device commonly takes.
        for mdl_bytes in [2, 5, 14, 23, 24, 25, 48].into_iter().filter(|bytes| subject.may_cut_at(*bytes)) {
            arrive_whole(&testbed, &format!("in MDLs of {mdl_bytes} bytes"), &frames, mdl_bytes)?;
        }
    }
    testbed.finish()
}
