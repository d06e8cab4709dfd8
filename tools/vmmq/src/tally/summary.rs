//! The results of a run. The table, the JSON and the HTML report all show this.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use ndis_host::{Processor, VPortId};
use serde::{Serialize, Serializer};

use super::{LeftOutFrames, Load, Phase, Setting, Tally, Timeline};
use crate::diagnosis::{Diagnosis, Evidence, Finding};
use crate::failure::Outcome;
use crate::processor_names::ProcessorNames;
use crate::render::numbers::grouped;
use crate::scenario::Assumptions;
use crate::testbed::{Counters, Testbed};

const LISTED_FLOWS: usize = 5;

/// With fewer slices than this in use, the timestamps say too little to draw.
const FEWEST_TIME_SLICES: usize = 8;

#[derive(Serialize)]
pub struct Summary {
    pub source: String,
    pub frames: u64,
    pub bytes: u64,
    pub not_indicated: u64,
    pub rss_processors: usize,
    pub indicated: Spread,
    pub vports: Vec<VPortSpread>,
    pub phases: Vec<PhaseSpread>,
    pub busiest: Option<Busiest>,
    pub driver: Option<DriverTotals>,
    pub left_out: LeftOutFrames,
    pub assumptions: Vec<String>,
    #[serde(rename = "findings", serialize_with = "only_findings")]
    pub diagnosis: Option<Diagnosis>,
    /// The verdict's processor, which differs from `busiest` if frames were coalesced or only a phase is hot.
    /// Its causes are left empty: the findings give them.
    #[serde(skip)]
    pub hottest: Option<Busiest>,
    /// The one assumption that the capture contradicts, to stand beside the verdict.
    #[serde(skip)]
    pub doubt: Option<String>,
    #[serde(skip)]
    pub replayed: Load,
    /// How long the traffic lasted, if its timestamps say.
    #[serde(skip)]
    pub nanoseconds: Option<u64>,
    /// RSS processors that got no frame.
    #[serde(skip)]
    pub idle: Vec<Processor>,
    #[serde(skip)]
    pub names: ProcessorNames,
    #[serde(skip)]
    pub has_switch: bool,
    #[serde(skip)]
    pub chart: Chart,
}

fn only_findings<S: Serializer>(diagnosis: &Option<Diagnosis>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(diagnosis.iter().flat_map(|diagnosis| &diagnosis.findings))
}

impl Summary {
    pub fn findings(&self) -> &[Finding] {
        self.diagnosis.as_ref().map_or(&[], |diagnosis| &diagnosis.findings)
    }
}

#[derive(Serialize)]
pub struct Spread {
    #[serde(flatten)]
    pub load: Load,
    /// The busiest processor's frames, in even shares.
    pub imbalance: f64,
    /// Those that got a frame.
    pub processors: Vec<ProcessorLoad>,
}

#[derive(Clone, Copy, Serialize)]
pub struct ProcessorLoad {
    pub processor: u16,
    #[serde(flatten)]
    pub load: Load,
}

#[derive(Serialize)]
pub struct VPortSpread {
    pub id: u32,
    pub name: String,
    pub queue_pairs: u32,
    /// `None` if it was on for only some of the time.
    pub rss: Option<bool>,
    #[serde(flatten)]
    pub spread: Spread,
}

#[derive(Serialize)]
pub struct PhaseSpread {
    pub first_frame: u64,
    pub last_frame: u64,
    /// Those that began it.
    pub steps: Vec<String>,
    pub vports: Vec<VPortSpread>,
}

#[derive(Serialize)]
pub struct Busiest {
    #[serde(flatten)]
    pub at: ProcessorLoad,
    pub causes: Vec<String>,
    pub flows: Vec<FlowLoad>,
}

#[derive(Serialize)]
pub struct FlowLoad {
    pub flow: String,
    pub vport: u32,
    pub frames: u64,
    pub bytes: u64,
    /// If not, the flow had at least this much.
    pub exact: bool,
}

#[derive(Serialize)]
pub struct DriverTotals {
    pub queue_pairs_used: u32,
    pub queue_pairs_total: u32,
    /// Frames by reason.
    pub drops: BTreeMap<&'static str, u64>,
}

pub struct Chart {
    /// In nanoseconds since the first frame, or else in frames.
    pub is_by_time: bool,
    pub timeline: Timeline,
    pub phase_starts: Vec<u64>,
}

impl Spread {
    /// `shared_by` is how many processors could have shared the frames.
    fn of(loads: impl Iterator<Item = (Processor, Load)>, shared_by: usize) -> Self {
        let (mut total, mut by_processor) = (Load::default(), BTreeMap::<Processor, Load>::new());
        for (processor, load) in loads {
            total += load;
            *by_processor.entry(processor).or_default() += load;
        }
        let most = by_processor.values().map(|load| load.frames).max().unwrap_or(0);
        Self {
            load: total,
            imbalance: most as f64 * shared_by.max(by_processor.len()) as f64 / total.frames.max(1) as f64,
            processors: by_processor.into_iter().map(|(at, load)| ProcessorLoad { processor: at.0, load }).collect(),
        }
    }
}

impl VPortSpread {
    /// Those that got a frame in any of `phases`.
    fn all_in(phases: &[Phase]) -> Vec<Self> {
        let (mut settings, mut loads) = (BTreeMap::new(), BTreeMap::<VPortId, Vec<(Processor, Load)>>::new());
        for phase in phases {
            phase.settings.iter().for_each(|(id, setting)| setting.merge_into(&mut settings, *id));
            phase.loads.iter().for_each(|((id, at), load)| loads.entry(*id).or_default().push((*at, *load)));
        }
        let describe = |(id, loads): (VPortId, Vec<(Processor, Load)>)| {
            let Setting { name, queue_pairs, is_rss_on } = settings.remove(&id).unwrap_or_default();
            let spread = Spread::of(loads.into_iter(), queue_pairs as usize);
            Self { id: id.0, name, queue_pairs, rss: is_rss_on, spread }
        };
        loads.into_iter().map(describe).collect()
    }
}

impl PhaseSpread {
    pub fn frames(&self) -> String {
        match self.first_frame == self.last_frame {
            true => format!("Frame {}", grouped(self.first_frame)),
            false => format!("Frames {} to {}", grouped(self.first_frame), grouped(self.last_frame)),
        }
    }

    pub fn title(&self) -> String {
        let frames = self.frames();
        match self.steps.as_slice() {
            [] => frames,
            [first, second, more @ ..] if more.len() > 1 => {
                format!("{frames}, after {first}, {second} and {} more steps", more.len())
            }
            steps => format!("{frames}, after {}", steps.join(" and ")),
        }
    }
}

impl From<Counters> for DriverTotals {
    fn from(counters: Counters) -> Self {
        Self {
            queue_pairs_used: counters.summary.queue_pairs_used,
            queue_pairs_total: counters.summary.queue_pairs_total,
            drops: counters.drops().into_iter().filter(|(_, frames)| *frames != 0).collect(),
        }
    }
}

impl Tally {
    pub fn summary(
        mut self,
        source: String,
        testbed: &Testbed,
        left_out: LeftOutFrames,
        assumptions: &Assumptions,
    ) -> Outcome<Summary> {
        self.add_known_flows();
        let rss_processors = testbed.rss_set().len();
        let loads = self.phases.iter().flat_map(|phase| &phase.loads).map(|((_, at), load)| (*at, *load));
        let (indicated, vports) = (Spread::of(loads, rss_processors), VPortSpread::all_in(&self.phases));
        let ends = self.phases.iter().skip(1).map(|next| next.first_frame - 1).chain([self.frames]);
        let phases = self.phases.iter().zip(ends).map(|(phase, last_frame)| PhaseSpread {
            first_frame: phase.first_frame,
            last_frame,
            steps: phase.steps.clone(),
            vports: VPortSpread::all_in(std::slice::from_ref(phase)),
        });
        let busiest = indicated.processors.iter().min_by_key(|at| Reverse(at.load.frames));
        let evidence =
            Evidence { testbed, routes: &self.routes, distortions: &self.distortions, frames: self.replayed.frames };
        let diagnosis = evidence.diagnosis();
        let load_of = |processor: Processor| indicated.processors.iter().find(|at| at.processor == processor.0);
        let hottest = diagnosis.as_ref().and_then(|diagnosis| load_of(diagnosis.heat.busiest.0));
        let mut assumptions = assumptions.sentences(&vports.iter().map(|vport| VPortId(vport.id)).collect::<Vec<_>>());
        let doubt = self.hash_checks.doubt(indicated.load.frames);
        assumptions.extend(self.hash_checks.assumptions().chain(doubt.clone()));
        Ok(Summary {
            source,
            frames: self.frames,
            bytes: self.bytes,
            not_indicated: self.frames - indicated.load.frames,
            rss_processors,
            busiest: busiest.map(|at| self.busiest(*at, evidence.parts_of(Processor(at.processor)))),
            hottest: hottest.map(|at| self.busiest(*at, Vec::new())),
            idle: testbed.rss_set().iter().copied().filter(|processor| load_of(*processor).is_none()).collect(),
            left_out,
            doubt,
            assumptions,
            diagnosis,
            replayed: self.replayed,
            nanoseconds: Some(self.elapsed).filter(|elapsed| *elapsed != 0),
            names: ProcessorNames::on(testbed.machine()),
            has_switch: testbed.has_switch(),
            indicated,
            vports,
            phases: phases.collect(),
            driver: testbed.counters()?.map(DriverTotals::from),
            chart: self.chart(),
        })
    }

    fn busiest(&self, at: ProcessorLoad, causes: Vec<String>) -> Busiest {
        let flows = self.flows.top(LISTED_FLOWS, |(processor, ..)| processor.0 == at.processor);
        let flows = flows.into_iter().map(|((_, vport, flow), weight)| FlowLoad {
            flow: flow.to_string(),
            vport: vport.0,
            frames: weight.frames,
            bytes: weight.bytes,
            exact: weight.is_exact(),
        });
        Busiest { at, causes, flows: flows.collect() }
    }

    fn chart(&self) -> Chart {
        let is_by_time = self.by_time.slices().iter().filter(|slice| !slice.is_empty()).count() >= FEWEST_TIME_SLICES;
        let start = |phase: &Phase| if is_by_time { phase.nanoseconds } else { phase.first_frame - 1 };
        let timeline = if is_by_time { &self.by_time } else { &self.by_frame };
        Chart { is_by_time, timeline: timeline.clone(), phase_starts: self.phases.iter().map(start).collect() }
    }
}
