//! The send path.

use super::prelude::*;

cases! { "send":
    every_nbl_completes_once_and_in_order_on_the_wire "TX-1 TX-2 TX-6 VT-4",
    frames_may_span_mdls "TX-2",
    short_frames_are_padded "TX-2",
    failures_have_their_statuses "TX-3",
    a_frame_that_cannot_be_mapped_is_completed "TX-1 TX-3",
    tags_are_inserted "TX-8 RF-8" if VLANS,
    completion_follows_the_vports_table "TX-5 D-29" if VMMQ,
    an_unusable_vport_id_means_the_default "TX-4 D-29" if VMMQ,
    unicast_is_forwarded_between_vports "D-23 TX-4" if OURS,
    nothing_is_looped_back "TX-8 D-23" if NO_LOOPBACK,
    queued_sends_can_be_cancelled "TX-7",
    the_table_may_change_under_a_sender "TX-5 RSS-22" if VMMQ & RSS_V1,
}

fn bytes_at_peer(testbed: &Testbed) -> Vec<Vec<u8>> {
    testbed.peer.take_received().into_iter().map(|frame| frame.bytes).collect()
}

fn hashed(vport: VPortId, hash_type: u32, value: u32) -> SendNbl {
    SendNbl { vport, hash: Some(FrameHash { hash_type, value }), ..arp(BROADCAST).into() }
}

fn completes_on(testbed: &Testbed, nbl: SendNbl, processor: u16) -> Outcome {
    let what = format!("where a send on VPort {} with {:?} completes", nbl.vport, nbl.hash);
    same(what, testbed.transmits(nbl, NDIS_STATUS_SUCCESS)?.processor, Processor(processor))
}

fn every_nbl_completes_once_and_in_order_on_the_wire(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    let frames: Vec<Vec<u8>> = (0..3000).map(|number| numbered(arp(BROADCAST), number)).collect();
    let nbls: Vec<SendNbl> =
        frames.chunks(3).map(|frames| SendNbl { frames: frames.into(), ..SendNbl::default() }).collect();
    // One connection, which moves to another processor while its earlier NBLs are still queued.
    testbed.nic.send_raised(Processor(5), &nbls[..900])?;
    testbed.nic.send(Processor(2), &nbls[900..])?;
    testbed.host.wait(Duration::from_secs(31))?;
    let mut completed: Vec<_> = testbed.nic.take_completed().iter().map(|one| (one.id.0, one.status)).collect();
    completed.sort_by_key(|(id, _)| *id);
    same("completions", completed, (0..1000).map(|id| (id, NDIS_STATUS_SUCCESS)).collect())?;
    testbed.got_burst(&testbed.peer.take_received(), 3000)?;
    testbed.finish()
}

fn frames_may_span_mdls(subject: &Subject) -> Outcome {
    subject.on_each_path(|testbed, path| {
        let probe = path.steering.as_ref().map(|steering| steering.probes()[1]);
        let first = probe.map_or(Flow::v4(1), |(flow, _)| flow).frame(path.mac(), TCP);
        let frames = vec![first.clone(), sized(path.mac(), 1514), arp(path.mac())];
        let expected: Vec<_> = [probe.map(|(_, hash)| hash), None, None].into_iter().zip(frames.clone()).collect();
        let cuts = [(1, false), (7, true), (13, false), (17, true), (18, false), (59, false), (2000, true), (0, true)];
        for (mdl_bytes, is_unmapped) in cuts.into_iter().filter(|(bytes, _)| subject.may_cut_at(*bytes)) {
            let nbl = |frames| SendNbl { frames, mdl_bytes, is_unmapped, ..SendNbl::default() };
            // Windows puts only frames of one kind and connection in an NBL.
            let nbls = match subject.is_ours() {
                true => vec![nbl([&[tagged(&first, 0x2000)], &frames[1..]].concat())],
                false => frames.iter().map(|frame| nbl(vec![frame.clone()])).collect(),
            };
            testbed.peer.send(Processor(0), &nbls)?;
            let mut received: Vec<_> = testbed
                .deliver_all([])?
                .into_iter()
                .map(|frame| (frame.hash.map(|hash| hash.value), frame.bytes))
                .collect();
            if !subject.is_ours() {
                received.sort_by_key(|(_, bytes)| frames.iter().position(|frame| frame == bytes));
            }
            same(format!("frames in MDLs of {mdl_bytes} bytes"), &received, &expected)?;
        }
        Ok(())
    })
}

fn short_frames_are_padded(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    for length in [14, 17, 42, 59] {
        // A long frame first, whose bytes must not show through.
        testbed.deliver(&sized(BROADCAST, 200))?;
        let short = sized(BROADCAST, length);
        same(
            format!("a frame of {length} bytes"),
            testbed.deliver(&short)?.bytes,
            [short, vec![0; 60 - length]].concat(),
        )?;
    }
    testbed.finish()
}

fn failures_have_their_statuses(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    if !subject.is_ours() {
        // Another driver may have room for a tag or two. Whatever it does with the frame, it may not send a part.
        let frame = sized(BROADCAST, testbed.nic.attributes().max_frame() + 100);
        testbed.transmit(&[frame.clone().into()])?;
        let cut =
            bytes_at_peer(&testbed).into_iter().filter(|bytes| *bytes != frame).map(|bytes| bytes.len()).collect();
        same(format!("the lengths of the parts sent of a frame of {} bytes", frame.len()), cut, Vec::new())?;
        return testbed.finish();
    }
    let nbls = [sized(BROADCAST, 1515), tagged(&sized(BROADCAST, 1514), 5), tagged(&sized(BROADCAST, 1515), 5)]
        .map(SendNbl::from);
    let mut completed = testbed.transmit(&nbls)?;
    completed.sort_by_key(|one| one.id.0);
    let statuses: Vec<_> = completed.iter().map(|one| one.status).collect();
    same("statuses", statuses, vec![NDIS_STATUS_INVALID_LENGTH, NDIS_STATUS_SUCCESS, NDIS_STATUS_INVALID_LENGTH])?;
    testbed.host.fail_allocation(Some(0));
    testbed.transmits(SendNbl { is_unmapped: true, ..arp(BROADCAST).into() }, NDIS_STATUS_RESOURCES)?;
    same("frames at the peer", bytes_at_peer(&testbed).len(), 1)?;
    testbed.finish()
}

fn a_frame_that_cannot_be_mapped_is_completed(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.host.fail_allocation(Some(0));
    let completed = testbed.transmit(&[SendNbl { is_unmapped: true, ..arp(BROADCAST).into() }])?;
    testbed.host.fail_allocation(None);
    same("completions", completed.len(), 1)?;
    let sent = usize::from(completed[0].status == NDIS_STATUS_SUCCESS);
    same(format!("frames at the peer after {}", completed[0].status), bytes_at_peer(&testbed).len(), sent)?;
    testbed.transmits(arp(BROADCAST).into(), NDIS_STATUS_SUCCESS)?;
    testbed.finish()
}

fn tags_are_inserted(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    for tag in [Tag { vlan: 0xABC, priority: 5 }, Tag { vlan: 0, priority: 3 }] {
        testbed.transmits(SendNbl { tag, ..arp(BROADCAST).into() }, NDIS_STATUS_SUCCESS)?;
        let received: Vec<_> = testbed.peer.take_received().into_iter().map(|frame| (frame.tag, frame.bytes)).collect();
        same(format!("a frame sent with {tag:?}"), received, vec![(tag, arp(BROADCAST))])?;
    }
    if !subject.is_ours() {
        return testbed.finish();
    }
    testbed.ok(create_switch(1))?;
    testbed.add_vport(WEB, [1], 1)?;
    testbed.ok(set_filter(FilterId(9), WEB, mac_of(DB), Vlan::Id(0xABC)))?;
    for (tag, frame, vport) in [
        (Tag { vlan: 0xABC, priority: 5 }, arp(mac_of(DB)), WEB),
        (Tag { vlan: 0, priority: 3 }, arp(mac_of(WEB)), WEB),
        (Tag { vlan: 7, priority: 0 }, tagged(&arp(mac_of(DB)), 0xABC), HOST),
    ] {
        testbed.peer.send(Processor(0), &[SendNbl { tag, ..frame.clone().into() }])?;
        let received: Vec<_> =
            testbed.deliver_all([])?.into_iter().map(|frame| (frame.vport, frame.tag, frame.bytes)).collect();
        same(format!("a frame sent with {tag:?}"), received, vec![(vport, tag, frame)])?;
    }
    testbed.finish()
}

fn completion_follows_the_vports_table(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[])?;
    // For another driver, the default processor may need a queue (D-15).
    let default = if subject.is_ours() { 7 } else { 3 };
    testbed.add_vport(WEB, [1], testbed.pairs(4))?;
    testbed.spread(WEB, &testbed.fitted([2, 3, 4, 5], default))?;
    completes_on(&testbed, hashed(WEB, NDIS_HASH_TCP_IPV4, 0xFFFF_FFFE), testbed.wide_or(4, 2))?;
    if subject.is_ours() {
        completes_on(&testbed, hashed(WEB, 0, 1), 3)?;
    }
    completes_on(&testbed, hashed(WEB, NDIS_HASH_IPV4, 0), 2)?;
    completes_on(&testbed, hashed(WEB, 0, 0), default)?;
    testbed.ok(disable_rss(Some(WEB)))?;
    completes_on(&testbed, hashed(WEB, NDIS_HASH_TCP_IPV4, 3), 1)?;
    testbed.finish()
}

fn an_unusable_vport_id_means_the_default(subject: &Subject) -> Outcome {
    let (testbed, _) = subject.spreading(&[])?;
    testbed.ok(set_affinity(HOST, &on([6])))?;
    testbed.ok(create_vport(DB, "inactive", &on([7]), 1))?;
    testbed.ok(clear_filter(FilterId(WEB.0)))?;
    let completes = |vport, processor| match subject.is_ours() {
        true => completes_on(&testbed, hashed(vport, 0, 1), processor),
        false => testbed.transmits(hashed(vport, 0, 1), NDIS_STATUS_SUCCESS).map(drop),
    };
    completes(WEB, 3)?;
    testbed.ok(delete_vport(WEB))?;
    [WEB, DB, VPortId(127), VPortId(128), VPortId(0xFFFF)].into_iter().try_for_each(|vport| completes(vport, 6))?;
    same("frames at the peer", bytes_at_peer(&testbed).len(), 6)?;
    testbed.finish()
}

fn unicast_is_forwarded_between_vports(subject: &Subject) -> Outcome {
    let (testbed, steering) = subject.spreading(&[])?;
    testbed.add_vport(DB, [6], 1)?;
    testbed.ok(set_filter(FilterId(9), HOST, mac_of(HOST), Vlan::Any))?;
    let (flow, _) = steering.probes()[2];
    let from_db = |to| SendNbl { vport: DB, ..flow.frame(to, TCP).into() };
    testbed.transmit(&[mac_of(WEB), mac_of(HOST), mac_of(VPortId(50))].map(from_db))?;
    let inside: Vec<_> = testbed.nic.take_received().iter().map(|frame| (frame.vport, frame.processor)).collect();
    same("frames inside the switch", inside, vec![(HOST, Processor(0)), (WEB, steering.processor_of(2))])?;
    same("frames on the cable", bytes_at_peer(&testbed), vec![flow.frame(mac_of(VPortId(50)), TCP)])?;

    testbed.peer.halt()?;
    testbed.transmits(from_db(mac_of(WEB)), NDIS_STATUS_SUCCESS)?;
    same("frames forwarded while the link is down", testbed.nic.take_received().len(), 1)?;
    testbed.finish()
}

fn nothing_is_looped_back(subject: &Subject) -> Outcome {
    subject.on_each_path(|testbed, path| {
        let group = Mac([0x01, 0x00, 0x5E, 0, 0, 1]);
        if path.vport == WEB && subject.is_ours() {
            testbed.ok(set_filter(FilterId(9), HOST, group, Vlan::Any))?;
        }
        let destinations = [path.mac(), BROADCAST, group, testbed.nic.attributes().address()];
        testbed.transmit(&destinations.map(|to| SendNbl { vport: path.vport, ..arp(to).into() }))?;
        same("frames looped back", testbed.nic.take_received(), vec![])?;
        same("frames on the cable", bytes_at_peer(testbed), destinations.map(arp).into())
    })
}

fn queued_sends_can_be_cancelled(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    let nbls: Vec<SendNbl> = (0..3000)
        .map(|number| SendNbl { cancel_id: 7 + number as usize % 2, ..numbered(arp(BROADCAST), number).into() })
        .collect();
    testbed.nic.send(Processor(1), &nbls)?;
    testbed.nic.cancel_sends(7)?;
    testbed.settle()?;
    let completed = testbed.nic.take_completed();
    let with = |status| completed.iter().filter(|one| one.status == status).map(|one| one.id.0).collect::<Vec<_>>();
    let (aborted, sent) = (with(NDIS_STATUS_SEND_ABORTED), with(NDIS_STATUS_SUCCESS));
    // Another driver may have given them all to its device.
    holds("aborted sends", &aborted, "some, all with the id", |ids| {
        !(ids.is_empty() && subject.is_ours()) && ids.iter().all(|id| id % 2 == 0)
    })?;
    same("sends accounted for", aborted.len() + sent.len(), 3000)?;
    let arrived: Vec<u64> = bytes_at_peer(&testbed).iter().map(|bytes| number_of(bytes)).collect();
    same("an aborted frame at the peer", arrived.iter().find(|number| aborted.contains(number)), None)?;
    if subject.is_ours() {
        same("frames at the peer", arrived, sent)?;
    }
    testbed.finish()
}

fn the_table_may_change_under_a_sender(subject: &Subject) -> Outcome {
    let (testbed, small) = subject.spreading(&[])?;
    // Every entry but the last is wrong, as is the small table's last entry at the large one's size.
    let last = testbed.limits().entries_per_vport - 1;
    let large = Steering::new((0..=last).map(|entry| if entry == last { 7 } else { 6 }), 6);
    let sender = |processor| {
        let (nic, mut left) = (testbed.nic.clone(), if processor == Processor(1) { 3000 } else { 0 });
        move || {
            if left > 0 {
                left -= 1;
                nic.send(processor, &[hashed(WEB, NDIS_HASH_TCP_IPV4, u32::MAX)])?;
            }
            Ok(left > 0)
        }
    };
    let mut places = Vec::new();
    testbed.host.threaded(sender, || -> Outcome {
        while places.len() < 3000 {
            testbed.ok(large.request(WEB))?;
            testbed.ok(small.request(WEB))?;
            places.extend(testbed.nic.take_completed().iter().map(|one| one.processor.0));
        }
        Ok(())
    })??;
    same(
        "a completion on a processor that neither table gives",
        places.iter().find(|place| ![testbed.wide_or(5, 3), 7].contains(place)),
        None,
    )?;
    testbed.finish()
}
