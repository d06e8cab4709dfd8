//! Everything that is advertised, reached.

use super::prelude::*;

cases! { "limits" if SWITCH:
    every_vport_and_queue_pair_can_be_used "CAP-7 CAP-8 VP-11" if VMMQ,
    every_filter_can_be_set "CAP-7 RF-3" if VLAN_FILTERS,
    sixteen_groups_of_processors_work "VT-6 RX-10" if VMMQ,
}

fn advertised(testbed: &Testbed) -> Outcome<NDIS_NIC_SWITCH_CAPABILITIES> {
    testbed.nic.attributes().nic_switch.current.ok_or_else(|| Failure::new("Initialize", "switch capabilities", "none"))
}

fn every_vport_and_queue_pair_can_be_used(subject: &Subject) -> Outcome {
    let testbed = subject.running_on(Machine::with_processors(32), &[STRICT])?;
    let switch = advertised(&testbed)?;
    let pairs = switch.MaxNumQueuePairs.checked_div(switch.MaxNumVPorts).unwrap_or(0);
    holds("queue pairs for each VPort", pairs, "1 or more", |pairs| *pairs > 0)?;
    let most = switch.MaxNumQueuePairsPerNonDefaultVPort;
    let (pairs, spare) = if subject.is_ours() { (pairs, pairs) } else { (1 << pairs.min(most).min(32).ilog2(), 0) };
    let steering =
        |id: VPortId| Steering::new((0..pairs).map(|entry| ((id.0 + entry) % 32) as u16), ((id.0 + spare) % 32) as u16);
    testbed.ok(create_switch(pairs))?;
    let with_rss = switch.MaxNumRssCapableNonDefaultPFVPorts.saturating_add(1);
    let vports =
        (0..if subject.is_ours() { switch.MaxNumVPorts } else { switch.MaxNumVPorts.min(with_rss) }).map(VPortId);
    vports.clone().skip(1).try_for_each(|id| testbed.add_vport(id, [0], pairs))?;
    vports.clone().try_for_each(|id| testbed.spread(id, &steering(id)))?;
    vports.clone().try_for_each(|id| testbed.steers(id, &steering(id)))?;
    if subject.is_ours() {
        let is_at_most = pairs == most;
        let refusal = if is_at_most { NDIS_STATUS_INVALID_PARAMETER } else { NDIS_STATUS_RESOURCES };
        testbed.expect(set_queue_pairs(WEB, pairs + 1), refusal)?;
    }
    testbed.finish()
}

fn every_filter_can_be_set(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[])?;
    testbed.add_vport(WEB, [1], 1)?;
    testbed.add_vport(DB, [2], 1)?;
    let most = advertised(&testbed)?.MaxNumMacAddresses;
    // Few addresses on many VLANs, and the reverse.
    let filter = |id: u32| {
        (
            VPortId(id % 2 + 1),
            mac_of(VPortId(if id < most / 2 { 900 } else { 900 + id })),
            (id % 4094 + u32::from(id >= 4094)) as u16,
        )
    };
    let set = |id: u32| set_filter(FilterId(id), filter(id).0, filter(id).1, Vlan::Id(filter(id).2));
    (3..=most).try_for_each(|id| testbed.ok(set(id)).map(drop))?;
    // NDIS keeps ids within the number of filters.
    let extra = if subject.is_ours() { most + 1 } else { 77.min(most / 2) };
    if subject.is_ours() {
        testbed.expect(set(extra), NDIS_STATUS_FAILURE)?;
    }
    (3..=most)
        .map(filter)
        .try_for_each(|(vport, mac, vlan)| testbed.lands(&tagged(&arp(mac), vlan), vport, vport.0 as u16))?;
    testbed.ok(clear_filter(FilterId(77.min(most / 2))))?;
    testbed.ok(set(extra))?;
    testbed.finish()
}

fn sixteen_groups_of_processors_work(subject: &Subject) -> Outcome {
    let testbed = subject.switched_on(Machine::with_processors(1024), &[STRICT])?;
    let switch = advertised(&testbed)?;
    let (pairs, entries) =
        (switch.MaxNumQueuePairsPerNonDefaultVPort, switch.NumberOfIndirectionTableEntriesPerNonDefaultPFVPort);
    holds("queue pairs and entries of a VPort", (pairs, entries), "1 to 64, and some", |_| {
        (1..=64).contains(&pairs) && entries > 0
    })?;
    testbed.add_vport(WEB, [1023], pairs)?;
    testbed.pins(WEB, 1023)?;
    // Every queue is in use, and the default processor needs the spare one. Then every queue changes processor.
    for first in [15, 8] {
        let steering = Steering::new(
            (0..entries).map(|entry| (first + entry % pairs * (1024 / pairs)) as u16),
            if subject.is_ours() { 512 } else { first as u16 },
        );
        testbed.spread(WEB, &steering)?;
        testbed.steers(WEB, &steering)?;
    }
    testbed.finish()
}
