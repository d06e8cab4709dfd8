//! The classifier's decision for one frame: filter, parse, hash and table.

use std::hint::black_box;

use allocator_api2::alloc::Global;
use anyhow::{Result, anyhow, ensure};
use conform::frames::{Flow, mac_of};
use conform::reference::toeplitz;
use ndis_host::VPortId;
use rss::{HashTypes, Tunnels};
use steering::{
    Classifier, FilterRule, FrameHeader, Hashing, MacAddress, PacketFilter, PacketTypes, Processor, QueueId, Route,
};

use crate::timing::Measure;
use crate::workload::{self, FLOWS, KEYS};

const QUEUES: u32 = 4;

/// 64 VPorts, each with a filter, a key of its own and 128 entries. Queue `n` names processor `n`.
fn program(classifier: &Classifier<Global>) {
    let vports = || steering::VPortId::all().skip(1).take(KEYS);
    for (index, vport) in vports().enumerate() {
        let hashing = Hashing { types: HashTypes::all(), tunnels: Tunnels::Inner, key: workload::key(index) };
        let routes: Vec<Route> =
            QueueId::all().zip(0..QUEUES as u16).map(|(queue, on)| Route::new(queue, Processor(on))).collect();
        classifier.set_vport(vport, true, &hashing, routes.iter().copied().cycle().take(128), routes[0]);
    }
    let mut packet_filter = PacketFilter::default();
    packet_filter.types = PacketTypes::PROMISCUOUS;
    let rules = vports().map(|vport| {
        let address = Some(MacAddress(mac_of(VPortId(vport.number())).0));
        FilterRule { vport, address, vlan: Some(0), uses_reserved_buffers: false }
    });
    classifier.set_filters(&packet_filter, rules);
}

#[inline(always)]
fn steer(classifier: &Classifier<Global>, frame: &[u8]) -> Option<(u32, Processor)> {
    let header = FrameHeader::read(frame.first_chunk()?, frame.len(), None);
    let (hash, route) = classifier.steer(classifier.filter(&header)?.vport(), frame, header.is_tagged);
    Some((hash.value, route.processor()))
}

pub fn measure() -> Result<Measure<'static>> {
    let classifier = Classifier::<Global>::new().map_err(|_| anyhow!("out of memory"))?;
    program(&classifier);
    let mut frames = Vec::new();
    for (number, flow) in workload::flows(Flow::v4).enumerate() {
        let vport = workload::vport_of(number, KEYS);
        let (frame, hash) = (
            workload::frame(&flow, vport, 64),
            toeplitz(&workload::key(vport.0 as usize - 1), &flow.addresses_and_ports()),
        );
        ensure!(
            steer(&classifier, &frame) == Some((hash, Processor((hash % QUEUES) as u16))),
            "{flow:?} is steered wrongly"
        );
        frames.extend(frame);
    }
    Ok(Measure::of_passes("steer", FLOWS, move || {
        frames.chunks(black_box(64)).for_each(|frame| _ = black_box(steer(&classifier, frame)));
        Ok(())
    }))
}
