//! The device's side of the registers: their storage, and the commits that decode it for the classifier.

use kernel::pool::{Arc, PoolVec};
use miniport::ReceivePath;
use rss::{HashTypes, KEY_BYTES, Tunnels};
use steering::{
    FilterRule, Hashing, MacAddress, OutOfMemory, PacketFilter, PacketTypes, Processor, QueueId, Route, VPortId,
    VlanTag, try_filled,
};

use crate::registers::{self, FilterControl, LIMITS, Register, VPortControl, VPortRegisters};

/// Holding it mutably is what makes writers take turns.
pub(crate) struct RegisterFile {
    values: PoolVec<u32>,
    receive: Arc<ReceivePath>,
}

impl RegisterFile {
    pub(crate) fn new(receive: Arc<ReceivePath>) -> Result<Self, OutOfMemory> {
        Ok(Self { values: try_filled(registers::SPACE_BYTES >> 2, || Ok(0))?, receive })
    }

    pub(crate) fn read(&self, register: Register) -> u32 {
        self.values.get(register.0 as usize >> 2).copied().unwrap_or(0)
    }

    pub(crate) fn write(&mut self, register: Register, value: u32) {
        let Some(stored) = self.values.get_mut(register.0 as usize >> 2) else { return };
        *stored = value;
        let vport = VPortId::new(register.0.wrapping_sub(VPortRegisters::of(VPortId::DEFAULT).commit().0) >> 10);
        match (register, vport) {
            (registers::RX_ENABLE, _) => self.receive.receiver.classifier.set_receiving(value & 1 == 1),
            (registers::FILTER_COMMIT, _) => self.commit_filters(),
            (_, Some(vport)) if register == VPortRegisters::of(vport).commit() => self.commit_vport(vport),
            _ => {}
        }
    }

    fn read_address(&self, first: Register) -> MacAddress {
        let ([a, b, c, d], [e, f, ..]) = (self.read(first).to_le_bytes(), self.read(first.at(1)).to_le_bytes());
        MacAddress([a, b, c, d, e, f])
    }

    fn commit_filters(&self) {
        let (mut filter, mode) = (PacketFilter::default(), self.read(registers::RX_MODE));
        filter.types = PacketTypes::from_bits_truncate(mode);
        filter.forwards_between_vports = mode & registers::RX_MODE_FORWARD != 0;
        filter.address = self.read_address(registers::ADAPTER_ADDRESS);
        filter.vlan = self.read(registers::ADAPTER_VLAN) as u16 & VlanTag::LARGEST_ID;
        let slots = 0..self.read(registers::MULTICAST_COUNT) as usize;
        filter.set_multicast(slots.map(|slot| self.read_address(registers::multicast_address(slot)).0));
        let rules = (0..LIMITS.filters as usize).filter_map(|slot| {
            let control = self.read(registers::filter_control(slot));
            let has = |flag| FilterControl::from_bits_retain(control).contains(flag);
            has(FilterControl::VALID).then(|| FilterRule {
                vport: VPortId::wrapping(control >> registers::FILTER_VPORT_SHIFT),
                address: (!has(FilterControl::ANY_ADDRESS)).then(|| self.read_address(registers::filter_address(slot))),
                vlan: (!has(FilterControl::ANY_VLAN)).then_some(control as u16 & VlanTag::LARGEST_ID),
                uses_reserved_buffers: has(FilterControl::RESERVED_BUFFERS),
            })
        });
        self.receive.receiver.classifier.set_filters(&filter, rules);
    }

    fn commit_vport(&self, vport: VPortId) {
        let block = VPortRegisters::of(vport);
        let has = |flag| VPortControl::from_bits_retain(self.read(block.control())).contains(flag);
        let mut hashing = Hashing {
            types: HashTypes::from_bits_retain(self.read(block.hash_types())),
            tunnels: if has(VPortControl::HASH_INNER_HEADERS) { Tunnels::Inner } else { Tunnels::Outer },
            key: [0; KEY_BYTES],
        };
        for (index, word) in hashing.key.as_chunks_mut().0.iter_mut().enumerate() {
            *word = self.read(block.key(index)).to_be_bytes();
        }
        let route = |names_queue: Register| {
            let queue = QueueId::new(self.read(names_queue)).unwrap_or_default();
            Route::new(queue, Processor(self.read(block.queue_processor(queue)) as u16))
        };
        let table = (0..self.read(block.table_mask()).wrapping_add(1) as usize).map(|entry| route(block.table(entry)));
        self.receive.receiver.set_vport(
            vport,
            has(VPortControl::ACTIVE),
            &hashing,
            table,
            route(block.default_queue()),
        );
    }
}
