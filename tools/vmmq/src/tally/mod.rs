//! Adding up what the host saw, in memory that does not grow with the traffic.

mod distortions;
mod hash_checks;
mod heaviest;
mod known_flows;
mod routes;
pub mod summary;
mod timeline;

use std::collections::BTreeMap;
use std::ops::AddAssign;

use ndis_host::{Processor, Received, VPortId};
use rss::Tunnels;
use serde::Serialize;

pub use self::distortions::{Conversation, Distortions};
use self::hash_checks::HashChecks;
pub use self::heaviest::Heaviest;
use self::known_flows::{Counted, FlowKey, KnownFlows};
pub use self::routes::{PhaseRoutes, RouteTally, Stream, WrongVlan};
pub use self::timeline::Timeline;
use crate::capture::{Content, Frame, LeftOut};
use crate::flow::Flow;
use crate::testbed::Testbed;
use crate::{concealment, hash_types};

/// The last one takes in all later steps.
const MOST_PHASES: usize = 256;

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Load {
    pub frames: u64,
    pub bytes: u64,
    /// Frames.
    pub unhashed: u64,
}

impl AddAssign for Load {
    fn add_assign(&mut self, other: Self) {
        self.frames += other.frames;
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.unhashed += other.unhashed;
    }
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct LeftOutFrames {
    pub sent: u64,
    pub copies: u64,
}

impl LeftOutFrames {
    pub fn count(&mut self, frame: &Frame) {
        match frame.content {
            Content::LeftOut(LeftOut::Sent) => self.sent += 1,
            Content::LeftOut(LeftOut::Copy) => self.copies += 1,
            _ => {}
        }
    }
}

/// A VPort as it stood during a phase.
#[derive(Clone, Default)]
struct Setting {
    name: String,
    queue_pairs: u32,
    /// `None` if it was on for only some of the time.
    is_rss_on: Option<bool>,
}

impl Setting {
    fn merge_into(&self, settings: &mut BTreeMap<VPortId, Self>, id: VPortId) {
        let merged = settings.entry(id).or_insert_with(|| self.clone());
        merged.queue_pairs = merged.queue_pairs.max(self.queue_pairs);
        merged.is_rss_on = merged.is_rss_on.filter(|_| merged.is_rss_on == self.is_rss_on);
    }
}

/// The frames between two groups of steps.
#[derive(Default)]
struct Phase {
    first_frame: u64,
    nanoseconds: u64,
    steps: Vec<String>,
    settings: BTreeMap<VPortId, Setting>,
    loads: BTreeMap<(VPortId, Processor), Load>,
}

#[derive(Default)]
pub struct Tally {
    frames: u64,
    bytes: u64,
    /// The frames that were sent to the driver.
    replayed: Load,
    /// Since the last frame.
    steps: Vec<String>,
    phases: Vec<Phase>,
    flows: Heaviest<(Processor, VPortId, Flow)>,
    routes: RouteTally,
    distortions: Distortions,
    /// Frames that the four above have yet to count.
    known_flows: KnownFlows,
    hash_checks: HashChecks,
    first_nanoseconds: Option<u64>,
    /// From the first replayed frame to the latest.
    elapsed: u64,
    by_time: Timeline,
    by_frame: Timeline,
}

impl Tally {
    pub fn count_step(&mut self, title: String) {
        self.steps.push(title);
    }

    pub fn count_frame(&mut self, testbed: &Testbed, frame: &Frame, received: Option<&Received>) {
        let Frame { length, nanoseconds, content } = *frame;
        self.frames += 1;
        self.bytes = self.bytes.saturating_add(length);
        if frame.is_replayed() {
            self.replayed += Load { frames: 1, bytes: length, unhashed: 0 };
            self.first_nanoseconds.get_or_insert(nanoseconds);
        }
        let elapsed = self.first_nanoseconds.map_or(0, |first| nanoseconds.saturating_sub(first));
        if self.phases.is_empty() || !self.steps.is_empty() {
            self.begin_phase(testbed, elapsed);
        }
        let (Content::Packet { is_marked_received, recorded_hash }, Some(received)) = (content, received) else {
            return;
        };
        self.elapsed = self.elapsed.max(elapsed);
        self.by_time.count(elapsed, received.processor);
        self.by_frame.count(self.frames - 1, received.processor);
        self.hash_checks.count(received, recorded_hash);

        let outer = rss::classify(&received.bytes, hash_types::PLAIN, Tunnels::Outer);
        if outer.is_some() {
            self.distortions.count_repeat(&received.bytes);
        }
        let key = outer
            .filter(|_| distortions::fits_the_wire(length, testbed.max_frame() as u64))
            .and_then(|outer| FlowKey::of(received, outer, is_marked_received));
        if key.is_some_and(|key| self.known_flows.count(&key, length)) {
            return;
        }
        // What a full table forgets depends on all that it has counted so far.
        let is_full = self.flows.is_full() || self.routes.streams.is_full() || self.distortions.unmarked.is_full();
        if is_full || self.known_flows.is_full() {
            self.add_known_flows();
        }
        let counted = self.count_in_tables(testbed, received, length, is_marked_received);
        if let Some((key, counted)) = key.zip(counted).filter(|_| !is_full) {
            self.known_flows.learn(key, counted);
        }
    }

    /// Returns where, if the later frames of its flow are sure to count in the same places.
    #[inline(never)]
    fn count_in_tables(
        &mut self,
        testbed: &Testbed,
        received: &Received,
        length: u64,
        is_marked_received: bool,
    ) -> Option<Counted> {
        let (outer, last) = (Flow::of(&received.bytes, Tunnels::Outer), self.phases.len() - 1);
        let is_plain = concealment::is_plain(&outer);
        let flow = if is_plain { outer } else { Flow::of(&received.bytes, testbed.tunnels()) };
        let load = Load { frames: 1, bytes: length, unhashed: received.hash.is_none().into() };
        *self.phases[last].loads.entry((received.vport, received.processor)).or_default() += load;
        self.flows.count((received.processor, received.vport, flow), 1, length);
        if received.hash.is_some() && flow != outer {
            self.hash_checks.count_inside_tunnel();
        }
        let segments = distortions::segments(&received.bytes, flow, length, testbed.max_frame() as u64);
        if segments > 1 {
            self.distortions.count_coalesced(received.processor, length, segments);
        }
        let conversation = Conversation::of(&received.bytes, flow).filter(|_| !is_marked_received);
        if let Some(conversation) = conversation {
            self.distortions.unmarked.count(conversation, 1, 0);
        }
        let route = self.routes.count(testbed, received, flow, is_plain, segments)?;
        Some(Counted { route, conversation })
    }

    fn add_known_flows(&mut self) {
        self.known_flows.drain(|Counted { route, conversation }, frames, bytes| {
            let Stream { phase, vport, processor, is_hashed, flow, .. } = route.stream;
            let load = Load { frames, bytes, unhashed: if is_hashed { 0 } else { frames } };
            *self.phases[phase].loads.entry((vport, processor)).or_default() += load;
            self.flows.count((processor, vport, flow), frames, bytes);
            if let Some(conversation) = conversation {
                self.distortions.unmarked.count(conversation, frames, 0);
            }
            self.routes.count_more(route, frames);
        });
    }

    fn begin_phase(&mut self, testbed: &Testbed, nanoseconds: u64) {
        self.add_known_flows();
        if self.phases.len() < MOST_PHASES {
            self.phases.push(Phase { first_frame: self.frames, nanoseconds, ..Phase::default() });
            self.routes.begin_phase(testbed);
        }
        let last = self.phases.len() - 1;
        let phase = &mut self.phases[last];
        phase.steps.append(&mut self.steps);
        for (id, vport) in testbed.vports() {
            let (name, is_rss_on) = (vport.name.clone(), Some(vport.is_rss_on));
            Setting { name, queue_pairs: vport.queue_pairs, is_rss_on }.merge_into(&mut phase.settings, *id);
        }
    }
}
