//! Sequences of well-formed requests with bytes overwritten and lengths changed. A refusal must touch neither the
//! device nor the state, and whatever is programmed must be within the limits.

#![no_main]

use allocator_api2::alloc::Global;
use libfuzzer_sys::arbitrary::{self, Arbitrary};
use ndis_abi::*;
use ndis_host::requests::*;
use ndis_host::{FilterId, Mac, Processor, VPortId};
use nic_switch::*;

const PROCESSORS: u16 = 70;

/// The most that the core allows.
const LIMITS: Limits = Limits {
    vports: 128,
    queue_pairs: 2048,
    queue_pairs_per_vport: 64,
    table_entries_per_vport: 128,
    has_restricted_table_size: false,
    has_hash_per_vport: true,
    native_queues: 64,
    native_table_entries: 128,
    hash_types: rss::HashTypes::all(),
    filters: 1024,
    multicast_addresses: 32,
};

#[derive(Arbitrary, Debug)]
struct Step {
    template: u8,
    vport: u8,
    processors: Vec<u8>,
    overwrites: Vec<(u16, u8)>,
    length: Option<u16>,
}

impl Step {
    fn request(&self) -> ndis_host::Request {
        let (id, filter) = (VPortId(u32::from(self.vport % 4)), FilterId(u32::from(self.vport >> 4)));
        let table: Vec<Processor> = self.processors.iter().map(|index| Processor(u16::from(*index) % 72)).collect();
        let (first, count) = (table.first().copied().unwrap_or_default(), table.len() as u32);
        let entity = (self.vport & 8 == 0).then_some(id);
        let (types, key) = (Some(NDIS_HASH_TCP_IPV4), Some(vec![7; 40]));
        let rss = Rss { types, key: key.clone(), table: Some(table.clone()), default: Some(first) };
        let moves = table.iter().map(|to| Move { vport: id, slot: Slot::Entry(to.0 % 4), to: *to });
        let mut request = match self.template % 20 {
            0 => create_switch(count),
            1 => rename_switch("renamed"),
            2 => delete_switch(),
            3 => create_vport(id, "", &table, count),
            4 => set_vport_active(id, count != 0),
            5 => set_affinity(id, &table),
            6 => set_queue_pairs(id, count),
            7 => delete_vport(id),
            8 => set_filter(filter, id, Mac([self.vport; 6]), Vlan::Id(first.0)),
            9 => move_filter(filter, id, VPortId(count)),
            10 => clear_filter(filter),
            11 => allocate_queue(id, first),
            12 => complete_allocation(&[id, VPortId(count)]),
            13 => set_queue_affinity(id, first),
            14 => free_queue(id),
            15 => update_rss(entity, &rss, &Rss::default()),
            16 => {
                let rss = RssV2 { is_enabled: true, types, key, queues: Some(count), entries: Some(4) };
                update_rss_v2(entity, &rss, &RssV2::default())
            }
            17 => move_entries(&moves.collect::<Vec<_>>()),
            18 => set_receive_hash(Some(&rss)),
            _ => ndis_host::Request::set(OID_802_3_MULTICAST_LIST, &self.processors[..]),
        };
        for (offset, value) in &self.overwrites {
            let length = request.data.len().max(1);
            if let Some(byte) = request.data.get_mut(usize::from(*offset) % length) {
                *byte = *value;
            }
        }
        let length = self.length.map_or(request.data.len(), |length| usize::from(length) % 1200);
        request.with_length(length)
    }
}

#[derive(Default)]
struct Checker {
    calls: usize,
}

impl Hardware for Checker {
    fn program_vport(&mut self, _: steering::VPortId, settings: &VPortSettings) {
        self.calls += 1;
        let mut processors = settings.table.entries().to_vec();
        assert!(processors.len().is_power_of_two() && processors.len() <= 128);
        assert!(processors.iter().chain([&settings.default]).all(|processor| processor.0 < PROCESSORS));
        processors.sort();
        processors.dedup();
        assert!(processors.len() <= 64);
    }

    fn retire_vport(&mut self, vport: steering::VPortId) {
        self.calls += 1;
        assert_ne!(vport, steering::VPortId::DEFAULT);
    }

    fn program_filters(&mut self, _: &steering::PacketFilter, mut filters: impl Iterator<Item = steering::FilterRule>) {
        self.calls += 1;
        assert!(filters.all(|filter| filter.vlan.unwrap_or(0) < 4096));
    }

    fn set_receiving(&mut self, _: bool) {
        unreachable!("no request starts or stops traffic");
    }
}

fn new_switch(features: u16) -> Switch<Global> {
    let mut topology = Topology::new(PROCESSORS).unwrap();
    for index in 0..PROCESSORS {
        topology.add(Processor(index).number(), steering::Processor(index));
    }
    (0..8).for_each(|index| topology.add_to_rss_set(Processor(index).number()));
    let features = Features::from_bits_truncate((!features).into());
    Switch::new(Config { limits: &LIMITS, features, rss_queues: 4, address: Default::default(), vlan: 0 }, topology)
        .unwrap()
}

libfuzzer_sys::fuzz_target!(|input: (u16, Vec<Step>)| {
    let mut switch = new_switch(input.0);
    let state = |switch: &Switch<Global>| {
        (steering::VPortId::all().map(|id| switch.summary(id)).collect::<Vec<_>>(), switch.filter_summary())
    };
    for step in input.1.iter().take(24) {
        let (mut request, mut hardware, before) = (step.request(), Checker::default(), state(&switch));
        let (oid, length, buffer) = (request.oid, request.data.len(), &mut request.data);
        let outcome = if oid == OID_GEN_RSS_SET_INDIRECTION_TABLE_ENTRIES {
            let processor = steering::Processor((step.template / 20).into());
            switch.move_entries(buffer, Actor { processor, is_adapter_ready: true }, &mut hardware)
        } else {
            let kind = if request.kind == ndis_host::Kind::Set { Kind::Set } else { Kind::Method };
            let addressee = request.vport.map(|vport| Addressee { switch: 0, vport: vport.0 });
            switch.handle(Request { oid, kind, addressee, buffer }, &mut hardware)
        };
        match outcome {
            Ok(done) => assert!(done.bytes_written <= length),
            Err(_) => assert!(hardware.calls == 0 && state(&switch) == before),
        }
    }
});
