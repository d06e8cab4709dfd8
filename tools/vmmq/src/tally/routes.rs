//! How each frame came to its processor, which is what a diagnosis starts from.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::FixedState;
use ndis_host::{Mac, Processor, Received, VPortId};
use rss::HashTypes;

use super::Heaviest;
use crate::concealment::{self, Concealment};
use crate::flow::Flow;
use crate::testbed::{Testbed, VPortRecord};
use crate::{ethernet, hash_types};

/// A VPort's frames on one processor, as the wire carried them: a coalesced frame counts as its segments.
#[derive(Clone, Copy, Default)]
pub struct Routes {
    pub rss_off: u64,
    pub unhashed: u64,
    pub hashed: u64,
    /// Those that missed a filter by their VLAN, where the default VPort does not spread them.
    pub wrong_vlan: u64,
    /// Which address and VLAN most of those have, if most have the same, and by how many frames it leads.
    pub usual_wrong_vlan: Option<(WrongVlan, u64)>,
    /// Whether a frame came here though the scenario's table named another processor.
    pub has_strays: bool,
}

impl Routes {
    fn count(&mut self, route: &Route, frames: u64) {
        match (route.stream.is_hashed, route.is_rss_on) {
            (true, _) => self.hashed += frames,
            (false, true) => self.unhashed += frames,
            (false, false) => self.rss_off += frames,
        }
    }

    /// Boyer and Moore's majority vote.
    fn count_wrong_vlan(&mut self, wrong: WrongVlan, frames: u64) {
        self.wrong_vlan += frames;
        self.usual_wrong_vlan = Some(match self.usual_wrong_vlan {
            Some((usual, lead)) if usual == wrong => (usual, lead + frames),
            Some((usual, lead)) if lead >= frames => (usual, lead - frames),
            Some((_, lead)) => (wrong, frames - lead),
            None => (wrong, frames),
        });
    }

    pub fn frames(&self) -> u64 {
        self.rss_off + self.unhashed + self.hashed + self.wrong_vlan
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongVlan {
    pub destination: Mac,
    /// 0 for none.
    pub vlan: u16,
    /// The VPort that has a filter for the address.
    pub owner: VPortId,
}

/// Frames that steering cannot tell apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Stream {
    pub phase: usize,
    pub vport: VPortId,
    pub processor: Processor,
    pub is_hashed: bool,
    /// As far as the hash saw it.
    pub flow: Flow,
    pub concealment: Option<Concealment>,
}

impl Stream {
    fn fingerprint(&self) -> u64 {
        FixedState::default().hash_one(self)
    }
}

/// How a frame came to its processor.
#[derive(Clone, Copy)]
pub(super) struct Route {
    pub(super) stream: Stream,
    is_rss_on: bool,
}

/// One phase's routes, with the VPorts as they stood at its start.
pub struct PhaseRoutes {
    pub vports: BTreeMap<VPortId, VPortRecord>,
    pub routes: BTreeMap<(VPortId, Processor), Routes>,
    /// Empty if the default VPort spreads so widely that falling to it heats nothing.
    owners: HashMap<Mac, VPortId>,
}

impl PhaseRoutes {
    pub fn of_vport(&self, id: VPortId) -> impl Iterator<Item = &Routes> + Clone {
        self.routes.range((id, Processor(0))..=(id, Processor(u16::MAX))).map(|(_, routes)| routes)
    }
}

#[derive(Default)]
pub struct RouteTally {
    pub phases: Vec<PhaseRoutes>,
    pub streams: Heaviest<Stream>,
    /// The fingerprints of a stream and of a flow that it conceals.
    concealed: Heaviest<(u64, u64)>,
}

impl RouteTally {
    pub(super) fn begin_phase(&mut self, testbed: &Testbed) {
        let spreads =
            |vport: &VPortRecord| vport.is_rss_on && vport.table_processors().len() * 2 > testbed.rss_set().len();
        let is_harmless = testbed.vports().get(&VPortId::DEFAULT).is_some_and(spreads);
        let others = testbed.vports().iter().filter(|(id, _)| **id != VPortId::DEFAULT && !is_harmless);
        let owners = others.flat_map(|(id, vport)| vport.filters.iter().map(|(_, filter)| (filter.mac, *id))).collect();
        self.phases.push(PhaseRoutes { vports: testbed.vports().clone(), routes: BTreeMap::new(), owners });
    }

    /// `flow` is the frame's own, and `segments` how many frames it was on the wire. For a frame that `is_plain` (see
    /// [`concealment::is_plain`]), it returns the route if its flow's later frames are sure to take the same.
    pub(super) fn count(
        &mut self,
        testbed: &Testbed,
        received: &Received,
        flow: Flow,
        is_plain: bool,
        segments: u64,
    ) -> Option<Route> {
        let Received { vport, processor, hash, bytes, .. } = received;
        let index = self.phases.len() - 1;
        let phase = &mut self.phases[index];
        let routes = phase.routes.entry((*vport, *processor)).or_default();
        let destination = ethernet::destination(bytes).unwrap_or_default();
        if let Some(owner) = phase.owners.get(&destination).filter(|_| *vport == VPortId::DEFAULT) {
            routes.count_wrong_vlan(WrongVlan { destination, vlan: received.tag.vlan, owner: *owner }, segments);
            return None;
        }

        let (record, is_hashed, mut is_settled) = (testbed.vports().get(vport), hash.is_some(), is_plain);
        let mut stream =
            Stream { phase: index, vport: *vport, processor: *processor, is_hashed, flow, concealment: None };
        if let Some(hash) = hash {
            routes.has_strays |=
                record.and_then(|record| record.entry_for(hash.value)).map(|(_, named)| named) != Some(*processor);
            let (hash_type, enabled) = (HashTypes::from_bits_retain(hash.hash_type), record.map(VPortRecord::types));
            is_settled &= hash_type.intersects(hash_types::TCP | hash_types::UDP);
            if !is_settled
                && let Some(concealed) =
                    concealment::of(bytes, hash_type, enabled.unwrap_or_default(), testbed.tunnels())
            {
                stream.flow = rss::classify(bytes, hash_type, testbed.tunnels()).map_or(flow, Flow::from);
                stream.concealment = Some(concealed.why);
                if let Some(inner) = concealed.flow {
                    self.concealed.count((stream.fingerprint(), FixedState::default().hash_one(inner)), 1, 0);
                }
            }
        }
        let route = Route { stream, is_rss_on: record.is_some_and(|record| record.is_rss_on) };
        routes.count(&route, segments);
        self.streams.count(stream, segments, 0);
        is_settled.then_some(route)
    }

    /// For more frames on a route that [`Self::count`] has returned.
    pub(super) fn count_more(&mut self, route: Route, frames: u64) {
        let Stream { phase, vport, processor, .. } = route.stream;
        self.phases[phase].routes.entry((vport, processor)).or_default().count(&route, frames);
        self.streams.count(route.stream, frames, 0);
    }

    /// How many flows the stream is known to conceal.
    pub fn concealed_flows(&self, stream: &Stream) -> u64 {
        let fingerprint = stream.fingerprint();
        self.concealed.keys().filter(|(outer, _)| *outer == fingerprint).count() as u64
    }
}
