//! Receive indications.

use std::collections::BTreeMap;

use super::prelude::*;

cases! { "receive":
    frames_arrive_whole_with_their_vport "RX-2 RX-3 RX-5 RX-7 D-9",
    a_recycled_nbl_keeps_nothing "RX-4" if VLANS,
    a_chain_holds_one_vport_on_one_processor "RX-6 D-28" if OURS,
    vports_that_share_a_chain_lose_single_queue "RX-6 D-28" if OURS,
    a_long_burst_takes_many_dpcs_and_stays_in_order "RX-9 RX-10 RX-11 VT-8",
    sustained_load_lets_the_processor_rest "RX-10",
    nbls_may_come_back_any_way "RX-8",
    a_short_queue_does_not_hide_another "RX-8" if OURS,
    a_flooded_vport_does_not_starve_another "RX-9" if BACKLOG & OURS,
    jumbo_frames_follow_the_keyword "RX-2 TX-3" if JUMBO_KEYWORD,
}

fn frames_arrive_whole_with_their_vport(subject: &Subject) -> Outcome {
    subject.on_each_path(|testbed, path| {
        for length in [60, 61, 64, 65, 127, 1000, 1514] {
            let received = testbed.deliver(&sized(path.mac(), length))?;
            same(
                format!("a frame of {length} bytes"),
                (received.vport, received.bytes),
                (path.vport, sized(path.mac(), length)),
            )?;
            if subject.is_ours() {
                same("its flags", received.flags, NDIS_RECEIVE_FLAGS_DISPATCH_LEVEL | NDIS_RECEIVE_FLAGS_SINGLE_QUEUE)?;
            }
        }
        Ok(())
    })
}

fn a_recycled_nbl_keeps_nothing(subject: &Subject) -> Outcome {
    subject.on_each_path(|testbed, path| {
        if path.vport == WEB && (subject.is_ours() || subject.offer()?.has_vlan_filters()) {
            testbed.ok(set_filter(FilterId(9), WEB, path.mac(), Vlan::Id(5)))?;
        }
        testbed.deliver_all((0..64).map(|number| tagged(&Flow::v6(number).frame(path.mac(), TCP), 0xE005)))?;
        let plain: Vec<_> = testbed
            .deliver_all(vec![arp(BROADCAST); 64])?
            .into_iter()
            .map(|frame| (frame.vport, frame.hash, frame.tag, frame.bytes))
            .collect();
        same("VPort, hash, tag and bytes", plain, vec![(HOST, None, Tag::default(), arp(BROADCAST)); 64])
    })
}

/// Sends each probe to each of `vports` in turn. Every processor must indicate its share of them in one call.
fn one_chain_for_each_processor(subject: &Subject, vports: &[VPortId], single_queue: u32) -> Outcome {
    let (testbed, steering) = subject.spreading(&[])?;
    testbed.add_vport(DB, [1], testbed.pairs(4))?;
    testbed.spread(DB, &steering)?;
    let probes = steering.probes();
    let frames = probes.iter().flat_map(|(flow, _)| vports.iter().map(|vport| flow.frame(mac_of(*vport), TCP)));
    let mut chains = BTreeMap::<u64, Vec<_>>::new();
    for frame in testbed.deliver_all(frames)? {
        let flag = frame.flags & NDIS_RECEIVE_FLAGS_SINGLE_QUEUE;
        chains.entry(frame.indication).or_default().push((frame.processor, frame.vport, flag));
    }
    let mut chains: Vec<_> = chains.into_values().collect();
    chains.iter_mut().for_each(|chain| chain.sort());
    chains.sort();
    let share = probes.len() / steering.table.len();
    let chain_on = |processor| vports.iter().flat_map(|vport| vec![(processor, *vport, single_queue); share]).collect();
    same("the chains of one batch", chains, steering.table.iter().copied().map(chain_on).collect())?;
    testbed.finish()
}

fn a_chain_holds_one_vport_on_one_processor(subject: &Subject) -> Outcome {
    one_chain_for_each_processor(subject, &[WEB], NDIS_RECEIVE_FLAGS_SINGLE_QUEUE)
}

fn vports_that_share_a_chain_lose_single_queue(subject: &Subject) -> Outcome {
    one_chain_for_each_processor(subject, &[WEB, DB], 0)
}

fn a_long_burst_takes_many_dpcs_and_stays_in_order(subject: &Subject) -> Outcome {
    subject.on_each_path(|testbed, path| {
        let flow = path.steering.as_ref().map_or(Flow::v4(0), |steering| steering.probes()[0].0);
        let burst: Vec<Vec<u8>> = (0..4096).map(|number| numbered(flow.frame(path.mac(), TCP), number)).collect();
        // As one chain, and then as many sends with no DPC between them.
        for sends in [burst.chunks(4096), burst.chunks(32)] {
            sends.into_iter().try_for_each(|frames| testbed.queue_up(frames.to_vec()))?;
            let received = testbed.deliver_all([])?;
            testbed.got_burst(&received, 4096)?;
            if let Some(steering) = &path.steering {
                let astray = received.iter().position(|frame| frame.processor != steering.table[0]);
                same("the first frame on another processor", astray, None)?;
            }
        }
        // The host warns another driver of this budget.
        if subject.is_ours() {
            holds("the most NBLs in one DPC", testbed.host.most_work_in_a_dpc(), "at most 1,024", |most| {
                *most <= 1024
            })?;
        }
        Ok(())
    })
}

fn sustained_load_lets_the_processor_rest(subject: &Subject) -> Outcome {
    let testbed = subject.running_on(Machine { dpc_watchdog: 8, ..Machine::with_processors(2) }, &[])?;
    let burst = || {
        (0..16)
            .try_for_each(|send| testbed.queue_up((0..250).map(|number| numbered(arp(BROADCAST), send * 250 + number))))
    };
    // So that only the receiver's DPCs run on processor 0.
    testbed.peer.request(&Steering::new([1], 1).request(None))?;
    burst()?;
    testbed.host.wait(Duration::from_millis(50))?;
    testbed.got_burst(&testbed.nic.take_received(), 4000)?;
    // Halting in the middle of a rest must leave no timer behind.
    burst()?;
    testbed.host.settle()?;
    testbed.finish()
}

fn nbls_may_come_back_any_way(subject: &Subject) -> Outcome {
    subject.on_each_path(|testbed, _| {
        for returns in [Returns::Inline, Returns::Chaotic(1), Returns::Held(None)] {
            testbed.nic.set_returns(returns);
            for round in 0..10 {
                let frames: Vec<_> = (0..40)
                    .map(|number| {
                        Flow::v4(round * 40 + number).frame([mac_of(HOST), mac_of(WEB)][number as usize % 2], TCP)
                    })
                    .collect();
                let mut received: Vec<_> =
                    testbed.deliver_all(frames.clone())?.into_iter().map(|frame| frame.bytes).collect();
                received.sort_by_key(|bytes| frames.iter().position(|frame| frame == bytes));
                same(format!("frames with {returns:?}"), received, frames)?;
                testbed.host.wait(Duration::from_millis(1))?;
                // Another driver may drop frames while all of its buffers are out.
                if !subject.is_ours() {
                    testbed.nic.return_held(Processor(6))?;
                }
            }
            testbed.nic.return_held(Processor(6))?;
        }
        Ok(())
    })
}

fn a_short_queue_does_not_hide_another(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[])?;
    testbed.add_vport(DB, [2], 1)?;
    let probes = steering.probes();
    let [short, other_queue] = [0, 1].map(|entry| probes[entry].0.frame(mac_of(WEB), TCP));
    let is_short =
        |frame: &[u8]| testbed.deliver(frame).map(|received| received.flags & NDIS_RECEIVE_FLAGS_RESOURCES != 0);
    testbed.nic.set_returns(Returns::Held(None));
    for _ in 0..100 {
        same("frames indicated", testbed.deliver_all(vec![short.clone(); 64])?.len(), 64)?;
    }
    let flags = [is_short(&short)?, is_short(&other_queue)?, is_short(&arp(mac_of(DB)))?];
    same("RESOURCES on the short queue, its neighbour and another VPort", flags, [true, false, false])?;
    testbed.nic.return_held(Processor(0))?;
    same("RESOURCES once the NBLs are back", is_short(&short)?, false)?;
    testbed.finish()
}

fn a_flooded_vport_does_not_starve_another(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[])?;
    testbed.add_vport(WEB, [2], 1)?;
    testbed.add_vport(DB, [2], 1)?;
    (0..60).try_for_each(|_| testbed.queue_up(vec![arp(mac_of(WEB)); 128]))?;
    let received = testbed.deliver_all([arp(mac_of(DB))])?;
    let place = received.iter().position(|frame| frame.vport == DB);
    holds("how many of the flood's frames came first", place, "under half", |place| {
        place.is_some_and(|place| place < received.len() / 2)
    })?;
    let statistics: NDIS_STATISTICS_INFO = testbed.query(OID_GEN_STATISTICS)?;
    same("frames indicated or discarded", received.len() as u64 + statistics.ifInDiscards, 60 * 128 + 1)?;
    testbed.finish()
}

fn jumbo_frames_follow_the_keyword(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[("*JumboPacket", 9014)])?;
    same("the MTU", testbed.nic.attributes().general.MtuSize, 9000)?;
    let longest = sized(BROADCAST, 9014);
    same("the longest frame arrives whole", testbed.deliver(&longest)?.bytes == longest, true)?;
    if !subject.is_ours() {
        return testbed.finish();
    }
    same(
        "its length with two tags, of which one is stripped",
        testbed.deliver(&tagged(&tagged(&longest, 1), 2))?.bytes.len(),
        9018,
    )?;
    testbed.transmits(sized(BROADCAST, 9015).into(), NDIS_STATUS_INVALID_LENGTH)?;

    testbed.peer.halt()?;
    let small = Testbed::initialize(&testbed.host, &subject.keywords(&[]))?;
    Testbed::open(&small)?;
    testbed.transmit(&[1515, 1514].map(|length| sized(BROADCAST, length).into()))?;
    same(
        "lengths at a peer without jumbo frames",
        small.take_received().iter().map(|frame| frame.bytes.len()).collect(),
        vec![1514],
    )?;
    testbed.finish()
}
