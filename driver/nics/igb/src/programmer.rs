//! Putting what the switch has decided into the chip, and into the classifier that finishes the chip's work.

use core::sync::atomic::Ordering::Release;

use kernel::pool::{Arc, PoolVec};
use nic_switch::{Hardware, QueueMap, VPortSettings};
use steering::{FilterRule, Hashing, OutOfMemory, PacketFilter, Processor, RingId, VPortId, try_filled};

use crate::device::Device;
use crate::filters::{self, Filters};
use crate::hashing::{self, HashRegisters};
use crate::layout::{Layout, POOLS, RINGS};
use crate::registers::Registers;

struct Pool {
    queues: QueueMap,
    /// `None` while it hashes nothing.
    hashing: Option<Hashing>,
}

pub struct Programmer {
    pools: PoolVec<Pool>,
    /// By ring. `None` for one that is not in use.
    processors: [Option<Processor>; RINGS],
    filters: Filters,
    hash_registers: HashRegisters,
    /// Counts by two, which leaves a bit to keep a key's name from being 0.
    key_changes: u32,
    /// The reset since which the chip has been programmed.
    programmed_after: Option<u32>,
    device: Arc<Device>,
}

impl Programmer {
    pub(crate) fn new(device: Arc<Device>) -> Result<Self, OutOfMemory> {
        let pools = try_filled(POOLS, || Ok(Pool { queues: QueueMap::EMPTY, hashing: None }))?;
        Ok(Self {
            pools,
            processors: [None; RINGS],
            filters: Filters::default(),
            hash_registers: HashRegisters::default(),
            key_changes: 0,
            programmed_after: None,
            device,
        })
    }

    /// A chip that is not running is left alone: it is told everything again once it is.
    fn with_chip(&mut self, program: impl FnOnce(&mut Self, &Registers)) {
        let device = self.device.clone();
        let Some(registers) = device.chip().if_running() else { return };
        if self.programmed_after.replace(device.chip().resets()) != Some(device.chip().resets()) {
            self.filters.clear(registers);
            self.hash_registers = HashRegisters::default();
            if device.vectors.layout == Layout::Pools {
                hashing::write_pool_table(registers);
                VPortId::all()
                    .take(POOLS)
                    .for_each(|pool| filters::program_pool(registers, pool, device.buffer_bytes, false));
            }
        }
        program(self, registers);
    }

    fn set_processors(&mut self, vport: VPortId, mut processors: impl Iterator<Item = Option<Processor>>) {
        for ring in self.device.vectors.layout.rings_of(vport) {
            self.processors.get_mut(ring.index()).into_iter().for_each(|own| *own = processors.next().flatten());
        }
    }

    fn program_pool(&mut self, registers: &Registers, vport: VPortId) {
        let (device, layout) = (&*self.device, self.device.vectors.layout);
        // The first VPort's key and types serve all. If another has its own, software hashes everything (D-39).
        let mut hashings = self.pools.iter().filter_map(|pool| pool.hashing.as_ref());
        let first = hashings.next();
        self.hash_registers.load(registers, layout, first);
        let is_shared = first.is_some_and(|first| hashings.all(|other| other.key == first.key));
        if device.shared_key.swap(if is_shared { self.key_changes | 1 } else { 0 }, Release) == 0 && is_shared {
            // A ring trusts the key once it has been found empty.
            layout.rings().for_each(|ring| device.vectors.queue_dpc_of(ring));
        }
        if layout == Layout::Pools {
            let has_rss = self.pools.get(vport.index()).is_some_and(|pool| pool.hashing.is_some());
            filters::program_pool(registers, vport, device.buffer_bytes, has_rss);
        }
        // A ring that is not in use may still hold frames, and needs no vector of its own for them.
        let anywhere = self.processors.iter().flatten().next().copied().unwrap_or_default();
        device.vectors.route(
            registers,
            &device.interrupts,
            &self.processors.map(|processor| processor.unwrap_or(anywhere)),
        );
    }
}

impl Hardware for Programmer {
    fn program_vport(&mut self, vport: VPortId, settings: &VPortSettings) {
        let Some(pool) = self.pools.get_mut(vport.index()) else { return };
        let (table, layout) = (settings.table.entries(), self.device.vectors.layout);
        let hashing = Some(settings.hashing).filter(|hashing| !hashing.types.is_empty());
        if pool.hashing.map(|old| old.key) != hashing.map(|new| new.key) {
            self.key_changes = self.key_changes.wrapping_add(2);
            self.device.shared_key.store(0, Release);
        }
        pool.hashing = hashing;
        pool.queues.assign(table, settings.default);
        let queues = pool.queues;
        let routes = table.iter().map(|processor| queues.route(*processor));
        self.device.receive.receiver.set_vport(
            vport,
            settings.is_active,
            &settings.hashing,
            routes.clone(),
            queues.route(settings.default),
        );

        if layout == Layout::Pools {
            self.set_processors(vport, table.iter().copied().cycle().map(Some));
        } else {
            let processor_of =
                |ring: usize| queues.in_use().find(|(queue, _)| queue.index() == ring).map(|(_, processor)| processor);
            self.set_processors(vport, (0..RINGS).map(processor_of));
        }
        self.with_chip(|this, registers| {
            if let Layout::Native(rings) = layout {
                let ring_of = |queue: usize| RingId::wrapping(queue.checked_rem(rings).unwrap_or(0));
                hashing::write_table(registers, routes.map(|route| ring_of(route.queue().index())));
            }
            this.program_pool(registers, vport);
        });
    }

    fn retire_vport(&mut self, vport: VPortId) {
        let Some(pool) = self.pools.get_mut(vport.index()) else { return };
        *pool = Pool { queues: QueueMap::EMPTY, hashing: None };
        self.device.receive.receiver.classifier.deactivate(vport);
        self.set_processors(vport, core::iter::empty());
        self.with_chip(|this, registers| this.program_pool(registers, vport));
    }

    fn program_filters(&mut self, packet_filter: &PacketFilter, rules: impl Iterator<Item = FilterRule> + Clone) {
        self.device.receive.receiver.classifier.set_filters(packet_filter, rules.clone());
        self.with_chip(|this, registers| this.filters.program(registers, packet_filter, rules));
    }

    fn set_receiving(&mut self, is_receiving: bool) {
        self.device.receive.receiver.classifier.set_receiving(is_receiving);
    }
}
