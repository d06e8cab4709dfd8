//! Counters that one processor writes and any may read.

use allocator_api2::alloc::Allocator;
use allocator_api2::vec::Vec;

use crate::atomic::AtomicU64;
use crate::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::limits::VPORTS;
use crate::{AddressKind, OutOfMemory, Padded, Processor, VPortId, try_filled};

#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// Not a locked instruction: only the owning processor may call it.
    pub fn add(&self, amount: u64) {
        self.0.store(self.0.load(Relaxed).wrapping_add(amount), Release);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Acquire)
    }

    pub fn sum<'a>(counters: impl Iterator<Item = &'a Self>) -> u64 {
        counters.map(Self::get).fold(0, u64::wrapping_add)
    }

    pub(crate) fn reset(&self) {
        self.0.store(0, Release);
    }
}

/// Why a frame from the wire was not indicated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DropReason {
    /// The adapter is paused, asleep or removed.
    NotRunning,
    /// It matched no filter and the packet filter refused it.
    Filtered,
    TooLong,
    QueueFull,
    NoBuffer,
}

impl DropReason {
    const COUNT: usize = Self::NoBuffer as usize + 1;
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub frames: u64,
    pub bytes: u64,
}

impl Traffic {
    pub fn plus(self, other: Self) -> Self {
        Self { frames: self.frames.wrapping_add(other.frames), bytes: self.bytes.wrapping_add(other.bytes) }
    }
}

/// Frames and bytes for each [`AddressKind`].
#[derive(Default)]
pub struct TrafficCounters([(Counter, Counter); 3]);

/// Traffic of one call that is not yet in its [`TrafficCounters`]: frames above bit 40, and bytes below.
#[derive(Default)]
pub struct BatchTraffic([u64; 3]);

impl BatchTraffic {
    const FRAME_SHIFT: u32 = 40;
    pub fn count(&mut self, kind: AddressKind, length: usize) {
        let [unicast, multicast, broadcast] = &mut self.0;
        let add_to = |sum: &mut u64| *sum = sum.wrapping_add(1 << Self::FRAME_SHIFT | length as u64);
        if kind == AddressKind::Unicast {
            return add_to(unicast);
        }
        core::hint::cold_path();
        add_to(if kind == AddressKind::Multicast { multicast } else { broadcast });
    }

    pub(crate) fn uncount(&mut self, kind: AddressKind, length: usize) {
        if let Some(sum) = self.0.get_mut(kind as usize) {
            *sum = sum.wrapping_sub(1 << Self::FRAME_SHIFT | length as u64);
        }
    }
}

impl TrafficCounters {
    pub fn add(&self, traffic: BatchTraffic) {
        for ((frames, bytes), sum) in self.0.iter().zip(traffic.0).filter(|(_, sum)| *sum != 0) {
            frames.add(sum >> BatchTraffic::FRAME_SHIFT);
            bytes.add(sum & !(u64::MAX << BatchTraffic::FRAME_SHIFT));
        }
    }

    pub fn sum<'a>(counters: impl Iterator<Item = &'a Self>, kind: AddressKind) -> Traffic {
        let each = counters.filter_map(|counters| counters.0.get(kind as usize));
        each.map(|(frames, bytes)| Traffic { frames: frames.get(), bytes: bytes.get() })
            .fold(Traffic::default(), Traffic::plus)
    }
}

#[derive(Default)]
struct ProcessorCounters {
    received: TrafficCounters,
    drops: [Counter; DropReason::COUNT],
}

/// What became of an adapter's received frames.
pub struct ReceiveCounters<A: Allocator> {
    by_processor: Vec<Padded<ProcessorCounters>, A>,
    drops_by_vport: Vec<AtomicU64, A>,
}

impl<A: Allocator + Default> ReceiveCounters<A> {
    pub(crate) fn new(processors: u16) -> Result<Self, OutOfMemory> {
        let counters = || Ok(Padded::new(ProcessorCounters::default()));
        let drops_by_vport = try_filled(VPORTS, || Ok(AtomicU64::new(0)))?;
        Ok(Self { by_processor: try_filled(processors.into(), counters)?, drops_by_vport })
    }

    pub(crate) fn count_received(&self, on: Processor, traffic: BatchTraffic) {
        if let Some(counters) = self.by_processor.get(on.index()) {
            counters.received.add(traffic);
        }
    }

    pub(crate) fn count_drop(&self, on: Processor, reason: DropReason, vport: Option<VPortId>) {
        self.by_processor.get(on.index()).and_then(|it| it.drops.get(reason as usize)).inspect(|drops| drops.add(1));
        vport.and_then(|vport| self.drops_by_vport.get(vport.index())).map(|drops| drops.fetch_add(1, Relaxed));
    }

    pub(crate) fn forget(&self, vport: VPortId) {
        self.drops_by_vport.get(vport.index()).inspect(|drops| drops.store(0, Relaxed));
    }

    pub fn dropped_by(&self, vport: VPortId) -> u64 {
        self.drops_by_vport.get(vport.index()).map_or(0, |drops| drops.load(Relaxed))
    }

    pub fn received(&self, kind: AddressKind) -> Traffic {
        TrafficCounters::sum(self.by_processor.iter().map(|counters| &counters.received), kind)
    }

    pub fn dropped(&self, reason: DropReason) -> u64 {
        Counter::sum(self.by_processor.iter().filter_map(|counters| counters.drops.get(reason as usize)))
    }
}
