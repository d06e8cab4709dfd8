//! A hash table from MAC address and VLAN to VPort, and the packet filter behind it.

use allocator_api2::alloc::Allocator;
use allocator_api2::boxed::Box;
use allocator_api2::vec::Vec;

use crate::atomic::Ordering::Relaxed;
use crate::atomic::{AtomicBool, AtomicU32, AtomicU64};
use crate::limits::{FILTERS, MULTICAST_ADDRESSES};
use crate::platform::try_array;
use crate::{AddressKind, FrameHeader, MacAddress, OutOfMemory, VPortId, try_filled};

bitflags::bitflags! {
    /// With the values of `NDIS_PACKET_TYPE_*`.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct PacketTypes: u32 {
        const DIRECTED = 1;
        const MULTICAST = 2;
        const ALL_MULTICAST = 4;
        const BROADCAST = 8;
        const PROMISCUOUS = 0x20;
    }
}

/// Which frames that match no [`FilterRule`] reach the default VPort. With no types, nothing at all is received.
#[derive(Clone, Copy, Debug, Default)]
pub struct PacketFilter {
    pub types: PacketTypes,
    pub address: MacAddress,
    /// The adapter's own, or 0.
    pub vlan: u16,
    /// Whether a sent unicast frame that matches another VPort's rule goes there instead of to the wire.
    pub forwards_between_vports: bool,
    multicast: [[u8; 6]; MULTICAST_ADDRESSES],
    multicast_count: usize,
}

impl PacketFilter {
    pub fn multicast(&self) -> &[[u8; 6]] {
        self.multicast.get(..self.multicast_count).unwrap_or_default()
    }

    pub fn set_multicast(&mut self, addresses: impl Iterator<Item = [u8; 6]>) {
        self.multicast_count = self.multicast.iter_mut().zip(addresses).map(|(to, from)| *to = from).count();
    }
}

/// A receive filter. `None` tests nothing, and VLAN 0 also matches untagged frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FilterRule {
    pub vport: VPortId,
    pub address: Option<MacAddress>,
    pub vlan: Option<u16>,
    /// Its frames must lie in the buffers that are reserved for the VPort.
    pub uses_reserved_buffers: bool,
}

/// At most half full, so every probe ends at an empty slot.
const SLOTS: usize = FILTERS * 2;
const EMPTY: u64 = 0;

/// The top bits of a key. Each is also a bit of `FilterTable::kinds`, so that absent kinds cost no lookup.
const ADDRESS_AND_VLAN: u64 = 1 << 61;
const ADDRESS_ONLY: u64 = 1 << 62;
const VLAN_ONLY: u64 = 1 << 63;

/// Above the VPort in a [`FilterMatch`].
const RESERVED_BUFFERS: u32 = 1 << 8;

/// The default is the default VPort.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FilterMatch(u32);

impl FilterMatch {
    pub fn vport(self) -> VPortId {
        VPortId::wrapping(self.0)
    }

    pub(crate) fn uses_reserved_buffers(self) -> bool {
        self.0 & RESERVED_BUFFERS != 0
    }
}

#[derive(Default)]
struct Slot {
    key: AtomicU64,
    target: AtomicU32,
}

impl Slot {
    fn target(&self) -> FilterMatch {
        FilterMatch(self.target.load(Relaxed))
    }
}

pub(crate) struct FilterTable<A: Allocator> {
    kinds: AtomicU64,
    types: AtomicU32,
    forwards: AtomicBool,
    adapter_vlan: AtomicU32,
    adapter_address: AtomicU64,
    multicast_count: AtomicU32,
    multicast: Vec<AtomicU64, A>,
    slots: Box<[Slot; SLOTS], A>,
}

impl<A: Allocator + Default> FilterTable<A> {
    pub(crate) fn new() -> Result<Self, OutOfMemory> {
        Ok(Self {
            kinds: AtomicU64::new(0),
            types: AtomicU32::new(0),
            forwards: AtomicBool::new(false),
            adapter_vlan: AtomicU32::new(0),
            adapter_address: AtomicU64::new(0),
            multicast_count: AtomicU32::new(0),
            multicast: try_filled(MULTICAST_ADDRESSES, || Ok(AtomicU64::new(0)))?,
            slots: try_array(|| Ok(Slot::default()))?,
        })
    }

    pub(crate) fn set(&self, packet_filter: &PacketFilter, rules: impl Iterator<Item = FilterRule>) {
        self.types.store(packet_filter.types.bits(), Relaxed);
        self.forwards.store(packet_filter.forwards_between_vports, Relaxed);
        self.adapter_vlan.store(packet_filter.vlan.into(), Relaxed);
        self.adapter_address.store(packet_filter.address.bits(), Relaxed);
        self.multicast_count.store(packet_filter.multicast().len() as u32, Relaxed);
        self.multicast
            .iter()
            .zip(packet_filter.multicast())
            .for_each(|(to, from)| to.store(MacAddress(*from).bits(), Relaxed));

        self.slots.iter().for_each(|slot| slot.key.store(EMPTY, Relaxed));
        self.kinds.store(rules.take(FILTERS).fold(0, |kinds, rule| kinds | self.insert(rule)), Relaxed);
    }

    /// Returns the rule's kind. Of two equal rules, the one with the lower VPort wins.
    fn insert(&self, rule: FilterRule) -> u64 {
        let kind = match (rule.address, rule.vlan) {
            (Some(_), Some(_)) => ADDRESS_AND_VLAN,
            (Some(_), None) => ADDRESS_ONLY,
            (None, _) => VLAN_ONLY,
        };
        let key = key(kind, rule.address.unwrap_or_default().bits(), rule.vlan.unwrap_or(0));
        if let Some((slot, _)) =
            self.probe(key).filter(|(slot, is_taken)| !is_taken || rule.vport < slot.target().vport())
        {
            slot.key.store(key, Relaxed);
            slot.target
                .store(rule.vport.number() | if rule.uses_reserved_buffers { RESERVED_BUFFERS } else { 0 }, Relaxed);
        }
        kind
    }

    /// The slot that holds `key` or would, and whether it does.
    fn probe(&self, key: u64) -> Option<(&Slot, bool)> {
        for step in 0..SLOTS {
            let slot = self.slots.get(first_slot(key).wrapping_add(step) % SLOTS)?;
            match slot.key.load(Relaxed) {
                found if found == key => return Some((slot, true)),
                EMPTY => return Some((slot, false)),
                _ => {}
            }
        }
        None
    }

    /// The most specific filter that matches.
    fn matching(&self, address: u64, vlan: u16) -> Option<FilterMatch> {
        let kinds = self.kinds.load(Relaxed);
        let find = |kind| (kinds & kind != 0).then(|| self.find(key(kind, address, vlan))).flatten();
        find(ADDRESS_AND_VLAN).or_else(|| find(ADDRESS_ONLY)).or_else(|| find(VLAN_ONLY))
    }

    fn find(&self, key: u64) -> Option<FilterMatch> {
        self.probe(key).filter(|(_, is_taken)| *is_taken).map(|(slot, _)| slot.target())
    }

    fn types(&self) -> PacketTypes {
        PacketTypes::from_bits_retain(self.types.load(Relaxed))
    }

    pub(crate) fn adapter_vlan(&self) -> u16 {
        self.adapter_vlan.load(Relaxed) as u16
    }

    pub(crate) fn forwards(&self) -> bool {
        self.forwards.load(Relaxed)
    }

    /// Where a frame from the wire goes. Hyper-V's filters name an address and a VLAN, and most lie in their first slot.
    #[inline(always)]
    pub(crate) fn receiver(&self, header: &FrameHeader) -> Option<FilterMatch> {
        if self.types().is_empty() {
            return None;
        }
        let key = key(ADDRESS_AND_VLAN, header.destination, header.vlan());
        match self.slots.get(first_slot(key)) {
            Some(slot) if slot.key.load(Relaxed) == key => Some(slot.target()),
            _ => self.search(header.destination, header.vlan()),
        }
    }

    #[inline(never)]
    fn search(&self, address: u64, vlan: u16) -> Option<FilterMatch> {
        self.matching(address, vlan).or_else(|| self.passes_packet_filter(address, vlan).then(FilterMatch::default))
    }

    /// Whether a frame sent from `source` stays inside the switch.
    pub(crate) fn is_for_another_vport(&self, source: VPortId, header: &FrameHeader) -> bool {
        header.kind() == AddressKind::Unicast
            && self.matching(header.destination, header.vlan()).is_some_and(|target| target.vport() != source)
    }

    fn passes_packet_filter(&self, address: u64, vlan: u16) -> bool {
        let (types, own_vlan) = (self.types(), self.adapter_vlan());
        let is_listed = || {
            let mut listed = self.multicast.iter().take(self.multicast_count.load(Relaxed) as usize);
            listed.any(|listed| listed.load(Relaxed) == address)
        };
        let is_wanted = || match AddressKind::of_address(address) {
            AddressKind::Unicast => {
                types.contains(PacketTypes::DIRECTED) && address == self.adapter_address.load(Relaxed)
            }
            AddressKind::Multicast => {
                types.contains(PacketTypes::ALL_MULTICAST) || types.contains(PacketTypes::MULTICAST) && is_listed()
            }
            AddressKind::Broadcast => types.contains(PacketTypes::BROADCAST),
        };
        types.contains(PacketTypes::PROMISCUOUS) || is_wanted() && (own_vlan == 0 || own_vlan == vlan)
    }
}

fn first_slot(key: u64) -> usize {
    const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
    (key.wrapping_mul(GOLDEN_RATIO) >> const { u64::BITS - SLOTS.ilog2() }) as usize
}

fn key(kind: u64, address: u64, vlan: u16) -> u64 {
    let vlan = u64::from(vlan) << 48;
    match kind {
        ADDRESS_ONLY => kind | address,
        VLAN_ONLY => kind | vlan,
        _ => kind | vlan | address,
    }
}
