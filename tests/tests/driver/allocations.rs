//! Every allocation fails in turn, in every request and in the data path. The suite does the same for DriverEntry
//! and Initialize.

use conform::frames::*;
use conform::{Steering, Subject, on};
use end_to_end::{Counters, both_ways, on_igb};
use miniport::counters::OID_VMMQ_COUNTERS;
use ndis_abi::*;
use ndis_host::requests::*;
use ndis_host::*;

const WEB: VPortId = VPortId(1);

/// A life that uses every OID which changes anything.
fn script(entries: u32, queues: u32) -> Vec<Request> {
    let steering = Steering::new([2, 3], 2);
    vec![
        packet_filter(NDIS_PACKET_TYPE_PROMISCUOUS),
        Request::set(OID_802_3_MULTICAST_LIST, &[1u8; 6]),
        Request::set(OID_GEN_VLAN_ID, &0u32),
        set_receive_hash(Some(&steering.parameters())),
        set_receive_hash(None),
        steering.request(None),
        allocate_queue(WEB, Processor(1)),
        set_queue_filter(FilterId(1), WEB, mac_of(WEB), Vlan::Any),
        complete_allocation(&[WEB]),
        set_queue_affinity(WEB, Processor(2)),
        clear_filter(FilterId(1)),
        free_queue(WEB),
        create_switch(2),
        rename_switch("renamed"),
        create_vport(WEB, "web", &on([1]), 2),
        set_vport_active(WEB, true),
        set_filter(FilterId(1), WEB, mac_of(WEB), Vlan::Any),
        steering.request(WEB),
        update_rss_v2(
            Some(WEB),
            &RssV2 { is_enabled: true, entries: Some(entries), queues: Some(queues), ..RssV2::default() },
            &RssV2 { types: steering.parameters().types, key: steering.parameters().key, ..RssV2::default() },
        ),
        move_entries(&[Move { vport: WEB, slot: Slot::Entry(0), to: Processor(5) }]),
        set_encapsulation(Some(true), Some(true)),
        set_offload_parameters(|all| all.LsoV2IPv6 = NDIS_OFFLOAD_PARAMETERS_LSOV2_DISABLED),
        set_power(NdisDeviceStateD3),
        set_power(NdisDeviceStateD0),
        move_filter(FilterId(1), WEB, VPortId(0)),
        delete_vport(WEB),
        delete_switch(),
    ]
}

#[test]
fn every_request_fails_cleanly_or_needs_no_memory() {
    both_ways(|subject| fail_each_allocation_of(subject, &script(128, 8)));
    on_igb(|subject| fail_each_allocation_of(subject, &script(2, 2)));
}

fn fail_each_allocation_of(subject: &Subject, script: &[Request]) -> conform::Outcome {
    // Without guard pages, since a queue's 2,000 allocations are each made up to 2,000 times.
    let testbed = subject.running_on(Machine { checks: false, ..Machine::with_processors(8) }, &[("RssV2", 1)])?;
    let queries = testbed.nic.attributes().oids.into_iter().map(|oid| Request::query(oid, 4096));
    let mut allocating = Vec::new();
    for request in script.iter().cloned().chain(queries) {
        let state = || {
            Counters::of(&testbed)
                .map(|counters| (counters.summary.mode, counters.vports, counters.queues, testbed.host.usage()))
        };
        let before = state()?;
        for failing in 0.. {
            let attempts = testbed.host.allocation_attempts();
            testbed.host.fail_allocation(Some(failing));
            let reply = match request.oid {
                OID_GEN_RSS_SET_INDIRECTION_TABLE_ENTRIES => {
                    testbed.nic.request_synchronously(Processor(2), &request)?
                }
                _ => testbed.nic.request(&request)?,
            };
            testbed.host.fail_allocation(None);
            if testbed.host.allocation_attempts() - attempts <= failing {
                assert!(
                    reply.is_success() || request.kind == Kind::Query && request.oid != OID_VMMQ_COUNTERS,
                    "{request}: {}",
                    reply.status
                );
                allocating.extend((failing > 0).then_some(request.oid));
                break;
            }
            // The one request that allocates reports in its last element.
            let status = reply.data.last_chunk().map(|status| NDIS_STATUS(u32::from_le_bytes(*status)));
            assert_eq!(
                (status, &state()?),
                (Some(NDIS_STATUS_RESOURCES), &before),
                "{request} with allocation {failing} failing"
            );
        }
    }
    assert_eq!(allocating, [OID_RECEIVE_FILTER_QUEUE_ALLOCATION_COMPLETE]);
    testbed.finish()
}

#[test]
fn a_frame_without_a_buffer_is_counted_and_the_rest_arrive() {
    both_ways(|subject| {
        let mut losses = Vec::new();
        for failing in 0..11 {
            let testbed = subject.running(&[])?;
            testbed.host.fail_allocation(Some(failing));
            let received = testbed.deliver_all((0..3).map(|number| numbered(arp(BROADCAST), number)))?.len() as u64;
            losses.push((3 - received, Counters::of(&testbed)?.summary.drop_no_buffer));
            testbed.finish()?;
        }
        // A buffer is three allocations: its bytes, an MDL and an NBL.
        assert_eq!(losses, [vec![(1, 1); 9], vec![(0, 0); 2]].concat());
        Ok(())
    });
}

#[test]
fn buffers_follow_use_and_stay_within_the_limits() {
    both_ways(|subject| {
        let host = subject.boot(Machine::with_processors(8))?;
        conform::Testbed::open(&conform::Testbed::initialize(&host, &subject.keywords(&[]))?)?;
        assert!(host.usage().bytes <= 16 << 20, "an idle adapter takes {:?}", host.usage());
        host.unload()?;

        let testbed = subject.switched(&[])?;
        let idle = testbed.host.usage().bytes;
        testbed.add_vport(WEB, [1], 64)?;
        assert!(testbed.host.usage().bytes - idle <= 256 << 10);
        (0..40).try_for_each(|_| testbed.queue_up(vec![arp(mac_of(WEB)); 100]))?;
        let busy = testbed.host.usage().bytes - idle;
        testbed.host.settle()?;
        assert!(
            busy > 4000 * 1514 && testbed.host.usage().bytes - idle < busy / 3,
            "{busy} bytes, then {:?}",
            testbed.host.usage()
        );
        testbed.finish()
    });
}

#[test]
fn a_vport_that_spends_the_buffer_budget_leaves_the_others_their_share() {
    both_ways(|subject| {
        let machine = Machine { checks: false, empty_sockets: 3, ..Machine::with_processors(8) };
        let (testbed, steering) = (subject.switched_on(machine, &[("*JumboPacket", 9014)])?, Steering::new(0..8, 0));
        testbed.add_vport(WEB, [1], 8)?;
        testbed.spread(WEB, &steering)?;
        let flood: Vec<_> = steering.probes().iter().map(|(flow, _)| flow.frame(mac_of(WEB), TCP)).collect();
        (0..2500).try_for_each(|_| testbed.queue_up(flood.clone()))?;
        assert!(testbed.host.usage().bytes < 300 << 20, "{:?}", testbed.host.usage());
        let received = testbed.deliver_all(vec![arp(BROADCAST); 64])?;
        assert_eq!(received.iter().filter(|frame| frame.vport == VPortId(0)).count(), 64);
        assert_eq!(received.len() as u64 + Counters::of(&testbed)?.summary.drop_queue_full, 2500 * 16 + 64);
        testbed.finish()
    });
}

#[test]
fn a_pool_gives_back_what_one_burst_took_and_keeps_it_when_bursts_recur() {
    both_ways(|subject| {
        let (testbed, mut new_buffers) = (subject.running(&[])?, Vec::new());
        for _ in 0..3 {
            let before = testbed.host.allocation_attempts();
            (0..6).try_for_each(|_| testbed.queue_up(vec![arp(BROADCAST); 250]))?;
            assert_eq!(testbed.deliver_all([])?.len(), 1500);
            new_buffers.push((testbed.host.allocation_attempts() - before) / 3);
        }
        assert_eq!(new_buffers, [1500, 1500 - 1024, 0]);
        testbed.finish()
    });
}
