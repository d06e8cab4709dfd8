//! The private query OID.

use conform::frames::*;
use conform::{Steering, Testbed, on};
use end_to_end::{Counters, both_ways};
use miniport::counters::{OID_VMMQ_COUNTERS, VPortCounters, WMI_GUID};
use ndis_abi::*;
use ndis_host::requests::*;
use ndis_host::*;

const WEB: VPortId = VPortId(1);

/// The queue and the frame count of each of a VPort's processors.
fn queues_of(testbed: &Testbed, vport: VPortId) -> conform::Outcome<Vec<(u32, u32, u64)>> {
    let own = Counters::of(testbed)?.queues.into_iter().filter(|queue| queue.vport == vport.0);
    Ok(own.map(|queue| (queue.processor, queue.queue, queue.frames)).collect())
}

#[test]
fn frames_are_counted_by_vport_and_queue() {
    both_ways(|subject| {
        let (testbed, steering) = (subject.switched(&[])?, Steering::new([2, 3, 3, 3], 7));
        testbed.add_vport(WEB, [1], 2)?;
        testbed.spread(WEB, &steering)?;
        testbed.nic.set_returns(Returns::Held(None));
        testbed.steers(WEB, &steering)?;
        let counters = Counters::of(&testbed)?;
        let expected = VPortCounters {
            vport: 1,
            queue_pairs: 2,
            rss_enabled: 1,
            filters: 1,
            frames: 17,
            bytes: 17 * 60,
            dropped: 0,
        };
        assert_eq!(counters.vports[1], expected);
        assert_eq!(counters.queues.iter().map(|queue| queue.outstanding).sum::<u32>(), 17);
        // The default processor is outside the table, and so has the spare queue.
        assert_eq!(queues_of(&testbed, WEB)?, [(2, 0, 4), (3, 1, 12), (7, 64, 1)]);

        testbed.nic.return_held(Processor(0))?;
        testbed.ok(delete_vport(WEB))?;
        assert_eq!(queues_of(&testbed, WEB)?, []);
        testbed.add_vport(WEB, [5], 1)?;
        assert_eq!((Counters::of(&testbed)?.vports[1].frames, queues_of(&testbed, WEB)?), (0, vec![(5, 0, 0)]));
        testbed.finish()
    });
}

#[test]
fn a_table_update_leaves_unmoved_entries_on_their_queues() {
    both_ways(|subject| {
        let testbed = subject.switched(&[])?;
        testbed.add_vport(WEB, [2], 4)?;
        testbed.spread(WEB, &Steering::new([2, 3, 4, 5], 2))?;
        let before = queues_of(&testbed, WEB)?;
        testbed.spread(WEB, &Steering::new([7, 5, 4, 5], 7))?;
        let after = queues_of(&testbed, WEB)?;
        let kept = |queues: &[(u32, u32, u64)]| {
            queues.iter().copied().filter(|(processor, ..)| [4, 5].contains(processor)).collect::<Vec<_>>()
        };
        assert_eq!((kept(&after), after.len(), kept(&before).len()), (kept(&before), 3, 2));
        testbed.finish()
    });
}

#[test]
fn a_queue_keeps_its_count_on_another_processor() {
    both_ways(|subject| {
        let testbed = subject.switched(&[])?;
        testbed.add_vport(WEB, [2], 2)?;
        // Each table is probed four times for each entry, and once without a hash.
        for (table, expected) in [
            ([2, 3, 3, 3], [(2, 0, 5), (3, 1, 12)]),
            ([4, 3, 3, 3], [(4, 0, 10), (3, 1, 24)]),
            ([4, 2, 2, 2], [(4, 0, 15), (2, 1, 36)]),
        ] {
            let steering = Steering::new(table, table[0]);
            testbed.spread(WEB, &steering)?;
            testbed.steers(WEB, &steering)?;
            assert_eq!(queues_of(&testbed, WEB)?, expected);
        }
        testbed.finish()
    });
}

#[test]
fn frames_that_find_their_queue_full_are_not_counted_as_received() {
    both_ways(|subject| {
        let (testbed, frame) = (subject.running(&[])?, sized(BROADCAST, 100));
        (0..5123).try_for_each(|_| testbed.queue_up([tagged(&frame, 0)]))?;
        assert_eq!(testbed.deliver_all([])?.len(), 5120);
        let all: NDIS_STATISTICS_INFO = testbed.query(OID_GEN_STATISTICS)?;
        let frames = (all.ifHCInBroadcastPkts, all.ifHCInMulticastPkts, all.ifHCInUcastPkts, all.ifInDiscards);
        assert_eq!((frames, all.ifHCInOctets), ((5120, 0, 0, 3), 5120 * 100));
        testbed.finish()
    });
}

#[test]
fn the_budget_is_visible() {
    both_ways(|subject| {
        let testbed = subject.running(&[])?;
        let state = || {
            Counters::of(&testbed)
                .map(|all| (all.summary.mode, all.summary.queue_pairs_used, all.summary.queue_pairs_total))
        };
        assert_eq!(state()?, (0, 0, 2048));
        testbed.ok(allocate_queue(WEB, Processor(1)))?;
        assert_eq!(state()?, (2, 1, 2048));
        testbed.ok(free_queue(WEB))?;
        testbed.ok(create_switch(4))?;
        testbed.ok(create_vport(WEB, "", &on([1]), 16))?;
        assert_eq!(state()?, (1, 20, 2048));
        testbed.finish()
    });
}

#[test]
fn refusals_and_broken_promises_are_counted() {
    both_ways(|subject| {
        let testbed = subject.switched(&[])?;
        let broken = Steering::new([1], 1)
            .request(VPortId(0))
            .edit(|rss: &mut NDIS_RECEIVE_SCALE_PARAMETERS| rss.BaseCpuNumber = 1);
        testbed.ok(broken)?;
        testbed.ok(Steering { key: conform::reference::OTHER_KEY, ..Steering::new([1], 1) }.request(VPortId(0)))?;
        testbed.expect(delete_vport(WEB), NDIS_STATUS_INVALID_PARAMETER)?;
        let summary = Counters::of(&testbed)?.summary;
        assert_eq!((summary.broken_promises, summary.refused_requests), (2, 1));
        testbed.finish()
    });
}

#[test]
fn each_drop_has_its_reason() {
    both_ways(|subject| {
        let mut testbed = subject.running(&[])?;
        testbed.peer.halt()?;
        testbed.transmit(&vec![arp(BROADCAST).into(); 6])?;
        testbed.peer = Testbed::initialize(&testbed.host, &subject.keywords(&[("*JumboPacket", 9014)]))?;
        Testbed::open(&testbed.peer)?;

        testbed.host.fail_allocation(Some(0));
        testbed.drops(&arp(BROADCAST))?;
        testbed.deliver_all(vec![sized(BROADCAST, 1515); 2])?;
        (0..5123).try_for_each(|_| testbed.queue_up([arp(BROADCAST)]))?;
        testbed.ok(packet_filter(NDIS_PACKET_TYPE_DIRECTED))?;
        testbed.deliver_all(vec![arp(BROADCAST); 4])?;
        testbed.nic.pause()?;
        testbed.deliver_all(vec![arp(BROADCAST); 5])?;

        let Counters { summary: all, vports, .. } = Counters::of(&testbed)?;
        let drops = [
            all.drop_no_buffer,
            all.drop_too_long,
            all.drop_queue_full,
            all.drop_filtered,
            all.drop_not_running,
            all.drop_link_down,
        ];
        assert_eq!((drops, vports[0].dropped), ([1, 2, 3, 4, 5, 6], 4));
        testbed.finish()
    });
}

#[test]
fn wmi_is_told_of_the_oid() {
    both_ways(|subject| {
        let testbed = subject.running(&[])?;
        let mapping: NDIS_GUID = testbed.query(OID_GEN_SUPPORTED_GUIDS)?;
        assert_eq!(
            (mapping.Guid, mapping.Oid, mapping.Flags & fNDIS_GUID_TO_OID),
            (WMI_GUID, OID_VMMQ_COUNTERS, fNDIS_GUID_TO_OID)
        );
        assert!(testbed.nic.attributes().oids.contains(&OID_VMMQ_COUNTERS));
        testbed.finish()
    });
}
