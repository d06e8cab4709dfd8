//! Classic VM queues.

use super::prelude::*;

cases! { "vm_queues" if VM_QUEUES:
    queues_and_a_switch_exclude_each_other "SW-9 CAP-5 D-30" if SWITCH,
    a_queue_needs_completion_and_a_filter "SW-10 RF-7 RX-3",
    frames_lie_in_shared_memory_one_queue_to_a_chain "RX-6 RX-7 D-9",
    affinity_changes_at_run_time "CAP-10 D-30" if MOVABLE_QUEUES,
    bad_requests_are_refused "D-30 D-24",
    freeing_reports_the_stop_and_waits "SW-10 VT-1",
    every_queue_can_be_used_and_used_again "CAP-9 SW-10 VT-9",
    queues_outlast_a_pause_and_sleep "VT-10 LC-13 LC-18" if SLEEP,
    a_queue_without_memory_stays_idle "D-30 D-9" if OURS,
    a_queue_short_of_buffers_keeps_receiving "RX-8" if OURS,
}

type Parameters = NDIS_RECEIVE_QUEUE_PARAMETERS;

/// Windows clears a queue's filters first. Ours do without that.
fn free(testbed: &Testbed, id: VPortId) -> Outcome {
    if !testbed.is_ours {
        testbed.ok(clear_queue_filter(FilterId(id.0), id))?;
    }
    testbed.ok(free_queue(id)).map(drop)
}

fn completes(testbed: &Testbed, queues: &[VPortId], expected: &[NDIS_STATUS]) -> Outcome {
    let reply = testbed.ok(complete_allocation(queues))?;
    let elements = reply.data[20..].chunks(16).filter_map(|element| element.last_chunk());
    same(
        "completion statuses",
        elements.map(|status| NDIS_STATUS(u32::from_le_bytes(*status))).collect(),
        expected.to_vec(),
    )
}

fn queues_and_a_switch_exclude_each_other(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[])?;
    testbed.add_vport(WEB, [1], 1)?;
    testbed.refuses(NDIS_STATUS_FAILURE, [allocate_queue(DB, Processor(1)), set_queue_affinity(WEB, Processor(4))])?;
    if subject.is_ours() {
        testbed.ok(free_queue(WEB))?;
    }
    testbed.pins(WEB, 1)?;
    if !subject.is_ours() {
        testbed.ok(clear_filter(FilterId(WEB.0)))?;
        testbed.ok(delete_vport(WEB))?;
    }
    testbed.ok(delete_switch())?;

    testbed.add_queue(WEB, 2)?;
    testbed.add_queue(DB, 3)?;
    if subject.is_ours() {
        testbed.ok(delete_switch())?;
    }
    testbed.refuses(
        NDIS_STATUS_INVALID_PARAMETER,
        [delete_vport(WEB), set_filter(FilterId(9), WEB, BROADCAST, Vlan::Untagged)],
    )?;
    testbed.refuses(NDIS_STATUS_FAILURE, [move_filter(FilterId(WEB.0), HOST, HOST)])?;
    testbed.pins(WEB, 2)?;
    free(&testbed, WEB)?;
    testbed.refuses(NDIS_STATUS_FAILURE, [create_switch(1)])?;
    free(&testbed, DB)?;
    testbed.ok(create_switch(1))?;
    testbed.finish()
}

fn a_queue_needs_completion_and_a_filter(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.ok(allocate_queue(WEB, Processor(2)))?;
    testbed.ok(allocate_queue(DB, Processor(3)))?;
    testbed.ok(set_queue_filter(
        FilterId(1),
        WEB,
        mac_of(WEB),
        if subject.is_ours() { Vlan::Any } else { Vlan::Untagged },
    ))?;
    testbed.lands(&arp(mac_of(WEB)), HOST, 0)?;
    completes(
        &testbed,
        &[WEB, VPortId(40), DB],
        &[NDIS_STATUS_SUCCESS, NDIS_STATUS_INVALID_PARAMETER, NDIS_STATUS_SUCCESS],
    )?;
    testbed.pins(WEB, 2)?;
    if subject.is_ours() {
        testbed.lands(&tagged(&arp(mac_of(WEB)), 9), WEB, 2)?;
    }
    testbed.lands(&arp(mac_of(DB)), HOST, 0)?;
    testbed.ok(set_queue_filter(FilterId(2), DB, mac_of(DB), Vlan::Untagged))?;
    testbed.pins(DB, 3)?;
    let from_queue = testbed.transmits(
        SendNbl { vport: DB, ..arp(mac_of(if subject.is_ours() { WEB } else { HOST })).into() },
        NDIS_STATUS_SUCCESS,
    )?;
    same("frames on the cable", testbed.peer.take_received().len(), 1)?;
    if subject.is_ours() {
        same("where a queue's send completes", from_queue.processor, Processor(3))?;
    }
    testbed.finish()
}

fn frames_lie_in_shared_memory_one_queue_to_a_chain(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.add_queue(WEB, 2)?;
    testbed.add_queue(DB, 2)?;
    // Half of them tagged, where the VLAN can be filtered on.
    let vlan = (subject.is_ours() || subject.offer()?.has_vlan_filters()).then_some(3);
    for (id, vlan) in [WEB, DB].into_iter().filter_map(|id| Some((id, vlan?))) {
        testbed.ok(set_queue_filter(FilterId(id.0 + 2), id, mac_of(id), Vlan::Id(vlan)))?;
    }
    let frames = (0..40).map(|number| {
        let frame = sized(mac_of(VPortId(number % 2 + 1)), 1514);
        vlan.filter(|_| number < 20).map_or(frame.clone(), |vlan| tagged(&frame, vlan))
    });
    let flags = NDIS_RECEIVE_FLAGS_SINGLE_QUEUE | NDIS_RECEIVE_FLAGS_SHARED_MEMORY_INFO_VALID;
    let received: Vec<_> = testbed
        .deliver_all(frames)?
        .into_iter()
        .map(|frame| (frame.flags & flags, frame.bytes == sized(mac_of(frame.vport), 1514)))
        .collect();
    same("flags, and whether the bytes are right", received, vec![(flags, true); 40])?;
    testbed.finish()
}

fn affinity_changes_at_run_time(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.add_queue(WEB, 2)?;
    testbed.ok(set_queue_affinity(WEB, Processor(6))
        .edit(|queue: &mut Parameters| queue.Flags = NDIS_RECEIVE_QUEUE_PARAMETERS_NAME_CHANGED))?;
    testbed.pins(WEB, 2)?;
    testbed.ok(set_queue_affinity(WEB, Processor(5)))?;
    testbed.pins(WEB, 5)?;
    // No page lets the default queue move (D-28).
    if !subject.is_ours() {
        return testbed.finish();
    }
    testbed.ok(set_queue_affinity(HOST, Processor(4)))?;
    testbed.pins(WEB, 5)?;
    testbed.ok(set_queue_filter(FilterId(9), HOST, mac_of(HOST), Vlan::Any))?;
    testbed.ok(packet_filter(NDIS_PACKET_TYPE_DIRECTED))?;
    testbed.pins(HOST, 4)?;
    testbed.finish()
}

fn bad_requests_are_refused(subject: &Subject) -> Outcome {
    type Array = NDIS_RECEIVE_QUEUE_ALLOCATION_COMPLETE_ARRAY;
    let testbed = subject.running(&[])?;
    testbed.add_queue(WEB, 2)?;
    let beyond = VPortId(subject.offer()?.filters.NumQueues.saturating_add(1));
    let bad = [
        allocate_queue(WEB, Processor(3)),
        allocate_queue(HOST, Processor(3)),
        allocate_queue(beyond, Processor(3)),
        allocate_queue(DB, Processor(8)),
        set_queue_affinity(WEB, Processor(8)),
        set_queue_filter(FilterId(9), DB, mac_of(DB), Vlan::Untagged),
    ];
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, bad)?;
    // NDIS checks the form of a request and the queue that it names before a driver sees it.
    if subject.is_ours() {
        let malformed = [
            allocate_queue(DB, Processor(3)).edit(|queue: &mut Parameters| queue.QueueType = 0),
            set_queue_affinity(DB, Processor(3)),
            complete_allocation(&[WEB]).edit(|array: &mut Array| array.ElementSize = 15),
        ];
        testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, malformed)?;
        testbed.needs_length(allocate_queue(DB, Processor(3)), 1092, NDIS_STATUS_INVALID_LENGTH)?;
        testbed.needs_length(complete_allocation(&[WEB, DB]), 52, NDIS_STATUS_INVALID_LENGTH)?;
        testbed.expect(free_queue(WEB).with_length(11), NDIS_STATUS_NOT_ACCEPTED)?;
        testbed.ok(free_queue(HOST))?;
    }
    testbed.pins(WEB, 2)?;
    testbed.ok(allocate_queue(VPortId(beyond.0 - 1), Processor(3)))?;
    testbed.finish()
}

fn freeing_reports_the_stop_and_waits(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    let before = testbed.host.usage();
    testbed.add_queue(DB, 2)?;
    testbed.nic.take_statuses();
    outwaits_held_nbls(&testbed, arp(mac_of(DB)), || free(&testbed, DB))?;
    let stopped = |status: &StatusIndication| {
        (status.code, status.read().map(|state: NDIS_RECEIVE_QUEUE_STATE| (state.QueueId, state.QueueState)))
    };
    let expected = (NDIS_STATUS_RECEIVE_QUEUE_STATE, Some((DB.0, NdisReceiveQueueOperationalStateDmaStopped)));
    same("status indications", testbed.nic.take_statuses().iter().map(stopped).collect(), vec![expected])?;
    if subject.is_ours() {
        same("memory after freeing", testbed.host.usage(), before)?;
    }
    testbed.lands(&arp(mac_of(DB)), HOST, 0)?;
    testbed.finish()
}

fn every_queue_can_be_used_and_used_again(subject: &Subject) -> Outcome {
    let (testbed, filters) = (subject.running(&[])?, subject.offer()?.filters);
    let queues = (1..=filters.NumQueues.min(filters.MaxMacHeaderFilters)).map(VPortId);
    for round in 0..2 {
        let processor = |id: VPortId| ((id.0 + round) % 8) as u16;
        queues.clone().try_for_each(|id| testbed.add_queue(id, processor(id)))?;
        queues.clone().try_for_each(|id| testbed.lands(&arp(mac_of(id)), id, processor(id)))?;
        for id in queues.clone() {
            testbed.ok(clear_queue_filter(FilterId(id.0), id))?;
            testbed.ok(free_queue(id))?;
        }
    }
    testbed.finish()
}

fn queues_outlast_a_pause_and_sleep(subject: &Subject) -> Outcome {
    let testbed = subject.with_two(Owners::Queues)?;
    let receive = || testbed.pins(WEB, 1).and_then(|()| testbed.pins(DB, 2));
    testbed.nic.pause()?;
    testbed.drops(&arp(mac_of(WEB)))?;
    testbed.nic.restart()?;
    receive()?;
    testbed.sleep_and_wake()?;
    receive()?;
    testbed.finish()
}

fn a_queue_without_memory_stays_idle(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.deliver(&arp(BROADCAST))?;
    testbed.ok(allocate_queue(WEB, Processor(2)))?;
    testbed.ok(set_queue_filter(FilterId(1), WEB, mac_of(WEB), Vlan::Any))?;
    let before = testbed.host.usage();
    for failing in 0..12 {
        testbed.host.fail_allocation(Some(failing));
        completes(&testbed, &[WEB], &[NDIS_STATUS_RESOURCES])?;
        same("memory after the failure", testbed.host.usage(), before)?;
        testbed.lands(&arp(mac_of(WEB)), HOST, 0)?;
    }
    completes(&testbed, &[WEB], &[NDIS_STATUS_SUCCESS])?;
    let supplied = testbed.host.usage();
    completes(&testbed, &[WEB], &[NDIS_STATUS_SUCCESS])?;
    same("memory after completing twice", testbed.host.usage(), supplied)?;
    testbed.pins(WEB, 2)?;
    testbed.finish()
}

fn a_queue_short_of_buffers_keeps_receiving(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.add_queue(WEB, 2)?;
    testbed.nic.set_returns(Returns::Held(None));
    for _ in 0..30 {
        same("frames indicated", testbed.deliver_all(vec![arp(mac_of(WEB)); 64])?.len(), 64)?;
    }
    testbed.finish()
}
