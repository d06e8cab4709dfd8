//! A host with the driver loaded and two cabled adapters: the one that a scenario sets up, and its peer on the wire.

mod batch;
mod changes;
mod counters;
mod set_up;
mod verdict;

use std::collections::{BTreeMap, BTreeSet};

use conform::Subject;
use ndis_host::requests::Rss;
use ndis_host::{Adapter, FilterId, Host, Machine, Processor, Received, SendNbl, VPortId};
use rss::{HashTypes, Tunnels};

pub use self::batch::Batch;
pub use self::counters::Counters;
use crate::failure::{Failure, Outcome};
use crate::render::numbers::grouped;
use crate::scenario::Filter;
use crate::{console, ethernet};

/// How frames go through the driver.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// With all of the host's checks.
    FrameByFrame,
    /// Without the host's costly checks.
    InBatches,
}

impl Pace {
    /// Only our simulated NIC is known to have room for a batch, and to pass its frames on unchanged.
    pub fn fastest_for(driver: &Subject) -> Self {
        if driver.is_ours() && !driver.is_hardware() { Self::InBatches } else { Self::FrameByFrame }
    }
}

/// What the driver has accepted for a VPort, as the issuer of the requests remembers it.
#[derive(Clone, Default)]
pub struct VPortRecord {
    pub name: String,
    pub queue_pairs: u32,
    pub filters: Vec<(FilterId, Filter)>,
    pub rss: Rss,
    pub is_rss_on: bool,
}

impl VPortRecord {
    pub fn types(&self) -> HashTypes {
        HashTypes::from_bits_retain(self.rss.types.unwrap_or(0))
    }

    pub fn table_processors(&self) -> BTreeSet<Processor> {
        self.rss.table.iter().flatten().copied().collect()
    }

    /// The index that a hash picks in the table that was asked for, and the processor that stands there.
    pub fn entry_for(&self, hash: u32) -> Option<(usize, Processor)> {
        let table = self.rss.table.as_deref()?;
        let index = hash as usize & table.len().checked_sub(1)?;
        Some((index, table[index]))
    }
}

pub struct Testbed {
    nic: Adapter,
    peer: Adapter,
    host: Host,
    vports: BTreeMap<VPortId, VPortRecord>,
    rss_set: Vec<Processor>,
    filters_made: u32,
    has_switch: bool,
    /// The headers of a tunnelled frame that the keywords say are hashed.
    tunnels: Tunnels,
    max_frame: usize,
    has_cut_a_frame: bool,
}

fn indicated_repeatedly(times: usize) -> Failure {
    Failure::Driver(format!("one frame was indicated {times} times"))
}

impl Testbed {
    /// Sends a frame over the cable, and returns the adapter's indication of it.
    pub fn receive(&mut self, frame: &[u8]) -> Outcome<Option<Received>> {
        let nbl = SendNbl::from(self.cut_to_fit(frame).to_vec());
        self.send(&self.peer, nbl)?;
        let mut indicated = self.nic.take_received();
        if indicated.len() > 1 {
            return Err(indicated_repeatedly(indicated.len()));
        }
        Ok(indicated.pop())
    }

    /// Sends a frame from the VPort that has its source address. Returns what the peer got and what other VPorts got.
    pub fn transmit(&mut self, frame: &[u8]) -> Outcome<[Vec<Received>; 2]> {
        let source = ethernet::source(frame);
        let has_it = |vport: &VPortRecord| vport.filters.iter().any(|(_, filter)| Some(filter.mac) == source);
        let vport = self.vports.iter().find(|(_, vport)| has_it(vport)).map_or(VPortId::DEFAULT, |(id, _)| *id);
        let nbl = SendNbl { vport, ..self.cut_to_fit(frame).to_vec().into() };
        self.send(&self.nic, nbl)?;
        Ok([self.peer.take_received(), self.nic.take_received()])
    }

    fn send(&self, adapter: &Adapter, nbl: SendNbl) -> Outcome {
        adapter.send(Processor(0), &[nbl])?;
        self.host.settle()?;
        adapter.take_completed();
        Ok(())
    }

    /// Captures made above segmentation or coalescing offloads hold frames that no wire carried.
    #[inline]
    pub fn cut_to_fit<'a>(&mut self, frame: &'a [u8]) -> &'a [u8] {
        if frame.len() <= self.max_frame {
            return frame;
        }
        let longest = self.max_frame + ethernet::tag_bytes(frame);
        if frame.len() > longest && !std::mem::replace(&mut self.has_cut_a_frame, true) {
            let limit = grouped(self.max_frame as u64);
            console::note(&format!(
                "frames longer than the adapter's {limit} bytes (*JumboPacket) are cut to fit, and counted whole"
            ));
        }
        &frame[..longest.min(frame.len())]
    }

    /// Halts the adapters and unloads the driver, which must leave nothing behind.
    pub fn finish(self) -> Outcome {
        Ok(self.host.unload()?)
    }

    pub fn vports(&self) -> &BTreeMap<VPortId, VPortRecord> {
        &self.vports
    }

    pub fn machine(&self) -> &Machine {
        self.host.machine()
    }

    pub fn rss_set(&self) -> &[Processor] {
        &self.rss_set
    }

    pub fn has_switch(&self) -> bool {
        self.has_switch
    }

    /// The receive queues that the adapter advertises, where it has no switch.
    pub fn native_queues(&self) -> Option<u32> {
        self.nic.attributes().rss.filter(|_| !self.has_switch).map(|rss| rss.NumberOfReceiveQueues)
    }

    pub fn max_frame(&self) -> usize {
        self.max_frame
    }

    pub fn tunnels(&self) -> Tunnels {
        self.tunnels
    }

    pub fn mtu(&self) -> u16 {
        self.nic.attributes().general.MtuSize.try_into().unwrap_or(u16::MAX)
    }

    /// Without a switch, VPort 0 stands for the adapter itself.
    fn entity(&self, id: VPortId) -> Option<VPortId> {
        (self.has_switch || id != VPortId::DEFAULT).then_some(id)
    }
}
