//! Which VPort, queue and processor a frame belongs to. The data path reads it without a lock.

use allocator_api2::alloc::Allocator;
use allocator_api2::boxed::Box;
use rss::{Hash, Hasher};

use crate::atomic::AtomicBool;
use crate::atomic::Ordering::{Acquire, Release};
use crate::filter_table::{FilterMatch, FilterRule, FilterTable, PacketFilter};
use crate::latch::Latch;
use crate::limits::VPORTS;
use crate::platform::try_array;
use crate::rss_context::{Hashing, Route, RssContext};
use crate::{FrameHeader, OutOfMemory, Processor, VPortId};

/// Each change is seen whole. Those who make changes must take turns.
pub struct Classifier<A: Allocator> {
    receiving: AtomicBool,
    hasher: Hasher,
    filters: Latch<FilterTable<A>>,
    vports: Box<[Latch<RssContext>; VPORTS], A>,
}

impl<A: Allocator + Default> Classifier<A> {
    pub fn new() -> Result<Self, OutOfMemory> {
        Ok(Self {
            receiving: AtomicBool::new(false),
            hasher: Hasher::detect(),
            filters: Latch::new(FilterTable::new()?, FilterTable::new()?),
            vports: try_array(|| Ok(Latch::new(RssContext::new(), RssContext::new())))?,
        })
    }

    pub fn set_receiving(&self, receiving: bool) {
        self.receiving.store(receiving, Release);
    }

    pub(crate) fn is_receiving(&self) -> bool {
        self.receiving.load(Acquire)
    }

    pub fn set_filters(&self, packet_filter: &PacketFilter, rules: impl Iterator<Item = FilterRule>) {
        self.filters.publish(|table| table.set(packet_filter, rules));
    }

    /// `table` has a power of two of entries. Sends that name a VPort which is not active use the default one.
    pub fn set_vport(
        &self,
        vport: VPortId,
        is_active: bool,
        hashing: &Hashing,
        table: impl Iterator<Item = Route>,
        default: Route,
    ) {
        if let Some(latch) = self.vports.get(vport.index()) {
            latch.publish(|context| context.set(is_active, hashing, table, default));
        }
    }

    /// For a VPort that is gone. Frames that are on their way to it still find a processor.
    pub fn deactivate(&self, vport: VPortId) {
        let Some(latch) = self.vports.get(vport.index()) else { return };
        let route = latch.read(|context| context.route(None));
        latch.publish(|context| context.set(false, &Hashing::NONE, [route].into_iter(), route));
    }

    /// Where a VPort's frames can go: each entry of its table, then its default.
    pub fn for_each_route(&self, vport: VPortId, each: impl Fn(Route)) {
        if let Some(latch) = self.vports.get(vport.index()) {
            latch.read(|context| context.routes().for_each(&each));
        }
    }

    /// The VPort that a received frame goes to, if any.
    #[inline(always)]
    pub fn filter(&self, header: &FrameHeader) -> Option<FilterMatch> {
        self.filters.read(|table| table.receiver(header))
    }

    /// Hashes a frame whose outer tag, if it had one, is already stripped, and looks the hash up in `vport`'s table.
    #[inline(always)]
    pub fn steer(&self, vport: VPortId, frame: &[u8], was_tagged: bool) -> (Hash, Route) {
        let Some(latch) = self.vports.get(vport.index()) else { return Default::default() };
        latch.read(|context| context.steer(self.hasher, frame, was_tagged))
    }

    /// As [`Self::steer`], if the device's hash will do.
    #[inline(never)]
    pub(crate) fn steer_by(&self, of_device: Hash, vport: VPortId, frame: &[u8]) -> Option<(Hash, Route)> {
        self.vports.get(vport.index())?.read(|context| context.steer_by(of_device, frame))
    }

    /// The VPort that a send naming `requested` uses, and the processor on which it completes.
    pub fn transmit_route(&self, requested: u32, hash: Option<u32>) -> (VPortId, Processor) {
        let if_active = |vport: VPortId| {
            let latch = self.vports.get(vport.index())?;
            latch.read(|context| context.is_active().then(|| (vport, context.route(hash).processor())))
        };
        VPortId::new(requested).and_then(if_active).or_else(|| if_active(VPortId::DEFAULT)).unwrap_or_default()
    }

    /// The VLAN that untagged sends are put on, or 0.
    pub fn adapter_vlan(&self) -> u16 {
        self.filters.read(FilterTable::adapter_vlan)
    }

    pub fn forwards_between_vports(&self) -> bool {
        self.filters.read(FilterTable::forwards)
    }

    pub fn is_for_another_vport(&self, source: VPortId, header: &FrameHeader) -> bool {
        self.filters.read(|table| table.is_for_another_vport(source, header))
    }
}
