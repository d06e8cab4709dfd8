//! The control path under a second description: a device much smaller than the simulated NIC, with one key for all.

use allocator_api2::alloc::Global;
use ndis_abi::*;
use ndis_host::requests::{self, Rss, RssV2, Vlan};
use ndis_host::{FilterId, Mac, Processor, VPortId};
use nic_switch::{
    Addressee, Config, Features, Hardware, Kind, Limits, Promises, Switch, Topology, VPortSettings, capabilities,
};
use rss::HashTypes;

const SMALL: Limits = Limits {
    vports: 3,
    queue_pairs: 7,
    queue_pairs_per_vport: 4,
    table_entries_per_vport: 4,
    has_restricted_table_size: true,
    has_hash_per_vport: false,
    native_queues: 2,
    native_table_entries: 16,
    hash_types: HashTypes::IPV4.union(HashTypes::TCP_IPV4),
    filters: 2,
    multicast_addresses: 1,
};

/// Keeps the latest table of each VPort.
#[derive(Default)]
struct Tables([Vec<u16>; 3]);

impl Hardware for Tables {
    fn program_vport(&mut self, vport: steering::VPortId, settings: &VPortSettings) {
        self.0[vport.index()] = settings.table.entries().iter().map(|processor| processor.0).collect();
    }

    fn retire_vport(&mut self, vport: steering::VPortId) {
        self.0[vport.index()].clear();
    }

    fn program_filters(&mut self, filter: &steering::PacketFilter, rules: impl Iterator<Item = steering::FilterRule>) {
        assert!(rules.count() <= 2 && filter.multicast().len() <= 1);
    }

    fn set_receiving(&mut self, _: bool) {
        panic!("no request starts or stops traffic");
    }
}

struct Device {
    switch: Switch<Global>,
    tables: Tables,
}

fn config(more: Features) -> Config {
    let features = Features::RSS | Features::VMQ | Features::VMMQ | Features::UDP_HASH | more;
    Config { limits: &SMALL, features, rss_queues: 2, address: Default::default(), vlan: 0 }
}

impl Device {
    fn new(more: Features) -> Self {
        let mut topology = Topology::new(8).unwrap();
        for index in 0..8 {
            topology.add(Processor(index).number(), steering::Processor(index));
            topology.add_to_rss_set(Processor(index).number());
        }
        Self { switch: Switch::new(config(more), topology).unwrap(), tables: Tables::default() }
    }

    /// A refusal is its status and its reason.
    fn ask(&mut self, mut request: ndis_host::Request) -> Result<(), String> {
        let kind = if request.kind == ndis_host::Kind::Set { Kind::Set } else { Kind::Method };
        let addressee = request.vport.map(|vport| Addressee { switch: 0, vport: vport.0 });
        let request = nic_switch::Request { oid: request.oid, kind, addressee, buffer: &mut request.data };
        self.switch.handle(request, &mut self.tables).map(drop).map_err(|refusal| {
            format!("{}: {}", refusal.status, str::from_utf8(refusal.describe(&mut [0; 128])).unwrap())
        })
    }

    fn create(&mut self, id: u32, queue_pairs: u32) -> Result<(), String> {
        self.ask(requests::create_vport(VPortId(id), "", &[Processor(1)], queue_pairs))
    }

    fn spread(&mut self, id: Option<u32>, key: u8, types: u32, table: &[u16]) -> Result<(), String> {
        let table = Some(table.iter().copied().map(Processor).collect());
        let rss = Rss { types: Some(types), key: Some(vec![key; 40]), table, default: Some(Processor(1)) };
        self.ask(requests::update_rss(id.map(VPortId), &rss, &rss))
    }
}

fn refused(reason: &str) -> Result<(), String> {
    Err(reason.into())
}

#[test]
fn it_advertises_its_own_limits() {
    assert!(SMALL.are_possible() && !Limits { vports: 129, ..SMALL }.are_possible());
    let config = config(Features::VLAN_FILTERING);
    let switch = capabilities::nic_switch(&config);
    // A table for each VPort, of restricted size, and none of the three flags for a hash of its own.
    assert_eq!(switch.NicSwitchCapabilities, 0x11D5);
    assert_eq!([switch.MaxNumVPorts, switch.MaxNumRssCapableNonDefaultPFVPorts, switch.MaxNumQueuePairs], [3, 2, 7]);
    assert_eq!([switch.MaxNumQueuePairsPerNonDefaultVPort, switch.MaxNumQueuePairsForDefaultVPort], [4, 4]);
    assert_eq!([switch.NumberOfIndirectionTableEntriesPerNonDefaultPFVPort, switch.MaxNumMacAddresses], [4, 2]);
    let filter = capabilities::receive_filter(&config);
    assert_eq!([filter.NumQueues, filter.MaxMacHeaderFilters], [2, 2]);
    let rss = capabilities::receive_scale(&config, 8).unwrap();
    assert_eq!((rss.NumberOfReceiveQueues, rss.NumberOfIndirectionTableEntries), (2, 16));
    let tcp_only = NdisHashFunctionToeplitz | NDIS_RSS_CAPS_CLASSIFICATION_AT_DPC | NDIS_RSS_CAPS_HASH_TYPE_TCP_IPV4;
    assert_eq!(rss.CapabilitiesFlags, tcp_only | NDIS_RSS_CAPS_MESSAGE_SIGNALED_INTERRUPTS | NDIS_RSS_CAPS_USING_MSI_X);
}

#[test]
fn each_limit_can_be_reached_and_not_passed() {
    let mut device = Device::new(Features::empty());
    assert_eq!(device.spread(None, 1, NDIS_HASH_IPV4, &[1; 16]), Ok(()));
    let too_long = "INVALID_LENGTH: the table's entry count is not a power of two up to";
    assert_eq!(device.spread(None, 1, NDIS_HASH_IPV4, &[1; 32]), refused(&format!("{too_long} 16")));
    assert_eq!(
        device.spread(None, 1, NDIS_HASH_IPV6, &[1]),
        refused("INVALID_PARAMETER: a hash type is not supported")
    );
    let queue = requests::allocate_queue(VPortId(3), Processor(1));
    assert_eq!(device.ask(queue), refused("INVALID_PARAMETER: the queue id is not from 1 to 2"));

    assert_eq!(
        device.ask(requests::create_switch(5)),
        refused("INVALID_PARAMETER: the queue count is not from 1 to 4")
    );
    assert_eq!([device.ask(requests::create_switch(1)), device.create(2, 4)], [Ok(()), Ok(())]);
    assert_eq!(device.create(3, 1), refused("INVALID_PARAMETER: the VPort id is above 2"));
    assert_eq!(
        [device.create(1, 3), device.create(1, 2)],
        [refused("RESOURCES: the adapter's 7 queue pairs are spent"), Ok(())]
    );
    assert_eq!(device.spread(Some(2), 1, NDIS_HASH_IPV4, &[1; 8]), refused(&format!("{too_long} 4")));

    let mut filter =
        |id: u8| device.ask(requests::set_filter(FilterId(id.into()), VPortId(1), Mac([id; 6]), Vlan::Any));
    assert_eq!([2, 4, 6].map(&mut filter), [Ok(()), Ok(()), refused("FAILURE: all 2 filters are in use")]);
    let mut list = |bytes: &[u8]| device.ask(ndis_host::Request::set(OID_802_3_MULTICAST_LIST, bytes));
    assert_eq!(
        [list(&[1; 6]), list(&[1; 12])],
        [Ok(()), refused("MULTICAST_FULL: the multicast list has more than 1 addresses")]
    );
}

#[test]
fn rss_v2_meets_the_same_limits() {
    let mut device = Device::new(Features::RSS_V2);
    device.ask(requests::create_switch(4)).unwrap();
    let entries = |count| {
        requests::update_rss_v2(
            Some(VPortId(0)),
            &RssV2 { entries: Some(count), ..RssV2::default() },
            &RssV2::default(),
        )
    };
    assert_eq!(device.ask(entries(4)), Ok(()));
    assert_eq!(device.ask(entries(8)), refused("INVALID_PARAMETER: the entry count is not a power of two up to 4"));
}

#[test]
fn its_tables_follow_the_queue_count_without_a_keyword() {
    let mut device = Device::new(Features::empty());
    device.ask(requests::create_switch(2)).and_then(|()| device.spread(Some(0), 1, NDIS_HASH_IPV4, &[1, 2])).unwrap();
    device.ask(requests::set_queue_pairs(VPortId(0), 3)).unwrap();
    assert_eq!(device.tables.0[0], [1, 2, 1, 2]);
}

#[test]
fn a_second_key_is_a_broken_promise_and_refused_only_in_strict_mode() {
    let one_key = refused("INVALID_PARAMETER: the adapter has one key and one set of hash types for all VPorts");
    for (mode, answer) in [(Features::empty(), Ok(())), (Features::STRICT_HOST_CHECKS, one_key)] {
        let mut device = Device::new(mode);
        device
            .ask(requests::create_switch(1))
            .and_then(|()| device.create(1, 1))
            .and_then(|()| device.create(2, 1))
            .unwrap();
        assert_eq!([0, 1].map(|id| device.spread(Some(id), 7, NDIS_HASH_IPV4, &[1])), [Ok(()), Ok(())]);
        assert_eq!(device.switch.take_broken_promises(), Promises::empty());
        assert_eq!(device.spread(Some(2), 8, NDIS_HASH_IPV4, &[1]), answer);
        assert_eq!(device.switch.take_broken_promises(), Promises::SHARED_HASH);
    }
}

#[test]
fn a_limit_is_written_with_its_thousands() {
    let describe = |limit| {
        let refusal = nic_switch::Refusal { limit, ..nic_switch::Refusal::invalid("all # are gone") };
        String::from_utf8(refusal.describe(&mut [0; 64]).into()).unwrap()
    };
    assert_eq!(
        [0, 2048, u32::MAX].map(describe),
        ["all 0 are gone", "all 2,048 are gone", "all 4,294,967,295 are gone"]
    );
}
