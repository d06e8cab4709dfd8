//! `vmmq explain`. The hash, VPort and processor come from a real indication, and the queue from the driver's counters.
//! The rest says which of the scenario's settings led there.

use std::io::{self, Write};
use std::path::Path;

use ndis_host::requests::Vlan;
use ndis_host::{FrameHash, Received, VPortId};
use rss::HashTypes;

use super::flow_frame;
use crate::capture::{Content, LeftOut, Source};
use crate::cli::Explain;
use crate::concealment::{self, Concealment};
use crate::console::excerpt;
use crate::failure::{Failure, Outcome};
use crate::flow::{self, Flow};
use crate::processor_names::ProcessorNames;
use crate::render::columns::columns;
use crate::render::numbers::{counted, grouped};
use crate::render::sentences::on_vlan;
use crate::scenario::Scenario;
use crate::set_up::{self, Traffic};
use crate::testbed::{Counters, Pace, Testbed, VPortRecord};
use crate::{ethernet, hash_types};

const UNKNOWN_TO_DRIVER: &str = "unknown, because the driver's counters do not say";

/// A stage, and what happened there.
type Row = (&'static str, String);

pub fn run(options: &Explain) -> Outcome {
    let driver = options.set_up.driver.load()?;
    let mut source =
        options.capture.as_deref().map(|path| Source::open(path, (&options.selection).into())).transpose()?;
    let traffic = source.as_mut().map_or(Traffic::Future(options.flow.mac), Traffic::Capture);
    let (scenario, _) = set_up::scenario(&options.set_up, traffic)?;
    let (frame, left_out) = match source {
        Some(source) => captured_frame(source, options.frame, &scenario)?,
        None => (flow_frame::build(&options.flow, &scenario)?, None),
    };

    let mut testbed = Testbed::new(&scenario, &driver, Pace::FrameByFrame)?;
    let mut earlier_steps = scenario.steps.iter().take_while(|step| step.before_frame <= options.frame);
    earlier_steps.try_for_each(|step| testbed.run_step(step))?;
    // It is the only frame that is sent, so whichever counter is not 0 afterwards has counted it.
    let received = testbed.receive(&frame)?;
    let counters = testbed.counters()?;
    let mut rows = vec![("flow", Flow::of(&frame, testbed.tunnels()).to_string())];
    rows.extend(left_out.map(|reason| ("left out", why_left_out(reason))));
    match &received {
        Some(received) => {
            rows.extend(journey(&testbed, received, counters.as_ref()));
            rows.extend(scenario.assumptions.sentences(&[received.vport]).into_iter().map(|it| ("assumed", it)));
        }
        None => rows.push(("dropped", drop_reason(counters.as_ref()))),
    }
    testbed.finish()?;
    let rows: Vec<[String; 2]> = rows.into_iter().map(|(stage, text)| [stage.into(), text]).collect();
    Ok(io::stdout().write_all(columns(b"<<", &rows).as_bytes())?)
}

fn captured_frame(source: Source, number: u64, scenario: &Scenario) -> Outcome<(Vec<u8>, Option<LeftOut>)> {
    let name: Box<Path> = source.name().into();
    let (mut capture, mut count) = (source.read(scenario.unfiltered_address())?, 0);
    while let Some((frame, bytes)) = capture.next_frame()? {
        count += 1;
        if count == number {
            let cause = match frame.content {
                Content::Packet { .. } => return Ok((bytes.into(), None)),
                Content::LeftOut(reason) => return Ok((bytes.into(), Some(reason))),
                Content::UnsupportedLink(link) => format!("is of an unsupported link type: {link}"),
                Content::NoPacket => "is a record that holds no packet".into(),
            };
            return Err(Failure::in_file(&name, format!("frame {number} {cause}")));
        }
    }
    Err(Failure::in_file(&name, format!("there is no frame {number}: it has {}", counted(count, "whole frame"))))
}

fn why_left_out(reason: LeftOut) -> String {
    let what = match reason {
        LeftOut::Sent => "this machine sent it",
        LeftOut::Copy => "it is a copy of an earlier packet",
    };
    format!("{what}, so replay takes it only with --all-frames; the rest is what would happen then")
}

fn drop_reason(counters: Option<&Counters>) -> String {
    let reason = counters.and_then(|counters| counters.drops().into_iter().find(|(_, frames)| *frames != 0));
    reason.map_or(UNKNOWN_TO_DRIVER, |(reason, _)| reason).into()
}

fn journey(testbed: &Testbed, received: &Received, counters: Option<&Counters>) -> Vec<Row> {
    let (vport, mut rows) = (testbed.vports().get(&received.vport).cloned().unwrap_or_default(), Vec::new());
    if testbed.has_switch() {
        let name = if vport.name.is_empty() { String::new() } else { format!(" ({})", excerpt(&vport.name)) };
        rows.extend([("filter", filter(testbed, &vport, received)), ("VPort", format!("{}{name}", received.vport))]);
    }
    match received.hash {
        Some(hash) => {
            rows.push(("hash input", hash_input(testbed, &received.bytes, hash)));
            rows.extend(unseen(testbed, &vport, &received.bytes, hash));
            rows.push(("hash", format!("{:#010x} ({})", hash.value, hash_types::name(hash.hash_type))));
            rows.push(("table entry", table_entry(testbed, &vport, received, hash)));
        }
        None if vport.is_rss_on => rows.extend([
            ("hash", format!("none: no enabled type fits this frame{}", enabled_types(&vport))),
            ("table entry", "none: a frame without a hash goes to the default processor".into()),
        ]),
        None if testbed.has_switch() => rows.extend([
            ("hash", "none: RSS is off on this VPort".into()),
            ("table entry", "none: with RSS off, all frames go to the lowest processor of the affinity".into()),
        ]),
        None => rows.extend([
            ("hash", "none: RSS is off on the adapter".into()),
            ("table entry", "none: with RSS off, all frames go to the first RSS processor".into()),
        ]),
    }
    let queue = counters.and_then(|counters| queue(testbed, counters, received)).unwrap_or(UNKNOWN_TO_DRIVER.into());
    let (name, number) = (ProcessorNames::on(testbed.machine()).name(received.processor), received.processor.number());
    let processor = format!("{name} (group {}, number {}, index {})", number.Group, number.Number, received.processor);
    rows.extend([("queue", queue), ("processor", processor)]);
    rows
}

fn filter(testbed: &Testbed, vport: &VPortRecord, received: &Received) -> String {
    let (destination, vlan) = (ethernet::destination(&received.bytes).unwrap_or_default(), received.tag.vlan);
    let seen = format!("{destination} {}", on_vlan(vlan));
    let filters = vport.filters.iter().map(|(_, filter)| filter).filter(|filter| match filter.vlan {
        Vlan::Untagged => filter.mac == destination && vlan == 0,
        Vlan::Any => filter.mac == destination,
        Vlan::Id(id) => filter.mac == destination && vlan == id,
    });
    let mut all = testbed.vports().values().flat_map(|vport| &vport.filters);
    let near_miss = all.find(|(_, filter)| filter.mac == destination);
    let near_miss = near_miss.map(|(_, filter)| format!("; the one in {} differs only in its VLAN", filter.place));
    // One that names the VLAN beats one that takes any (D-33).
    match filters.min_by_key(|filter| filter.vlan == Vlan::Any) {
        Some(filter) => format!("{seen} matches the filter in {}", filter.place),
        None if received.vport == VPortId::DEFAULT => {
            format!("{seen} matches no filter, so the default VPort takes it{}", near_miss.unwrap_or_default())
        }
        None => format!("{seen} matches a filter that a raw request set"),
    }
}

fn enabled_types(vport: &VPortRecord) -> String {
    vport.rss.types.map(|types| format!(" (enabled: {})", hash_types::list(types))).unwrap_or_default()
}

fn hash_input(testbed: &Testbed, frame: &[u8], hash: FrameHash) -> String {
    let hash_type = HashTypes::from_bits_retain(hash.hash_type);
    let Some(input) = rss::classify(frame, hash_type, testbed.tunnels()) else {
        return "unknown: the frame has no headers of the type that the driver reported".into();
    };
    let fields: Vec<String> = flow::input_fields(input).map(hex::encode).collect();
    let is_inner = concealment::is_hashed_inside_tunnel(frame, hash_type, testbed.tunnels());
    format!("{} ({}{})", fields.join(" "), Flow::from(input), if is_inner { ", inside the tunnel" } else { "" })
}

/// Why the hash left the flow's ports out, if it did.
fn unseen(testbed: &Testbed, vport: &VPortRecord, frame: &[u8], hash: FrameHash) -> Option<Row> {
    let hash_type = HashTypes::from_bits_retain(hash.hash_type);
    let why = match concealment::of(frame, hash_type, vport.types(), testbed.tunnels()).map(|concealed| concealed.why) {
        Some(Concealment::Fragments) => "the frame is an IP fragment, and only the first one has them".into(),
        Some(Concealment::TypeOff(name)) => format!("{name} is off{}", enabled_types(vport)),
        Some(Concealment::NoType(protocol)) => format!("RSS has no hash type for {protocol}"),
        Some(Concealment::PortsOutOfReach) => "the frame ends before them, or too many headers precede them".into(),
        Some(Concealment::Tunnel(name)) => {
            format!("the flow's own are inside a tunnel ({name}), where the hash does not look")
        }
        None if hash_type.intersects(hash_types::TCP | hash_types::UDP) => return None,
        None => "the frame is neither TCP nor UDP".into(),
    };
    Some(("ports", format!("left out: {why}")))
}

fn table_entry(testbed: &Testbed, vport: &VPortRecord, received: &Received, hash: FrameHash) -> String {
    const UNKNOWN: &str = "unknown: the driver did not steer by the scenario's table";
    let Some((index, named)) = vport.entry_for(hash.value) else { return UNKNOWN.into() };
    let (names, entries) = (ProcessorNames::on(testbed.machine()), vport.rss.table.as_ref().map_or(1, Vec::len));
    let entry =
        format!("{index} of {entries} (hash & {:#x}), which names processor {}", entries - 1, names.name(named));
    match (vport.table_processors().len(), testbed.native_queues()) {
        _ if named == received.processor => entry,
        (processors, Some(queues)) if processors > queues as usize => format!(
            "{entry}; the table names {processors} processors and the adapter has {}, so the driver folded it onto {}",
            counted(queues.into(), "queue"),
            names.name(received.processor)
        ),
        _ => UNKNOWN.into(),
    }
}

fn queue(testbed: &Testbed, counters: &Counters, received: &Received) -> Option<String> {
    let queue = counters.queues.iter().find(|queue| queue.vport == received.vport.0 && queue.frames != 0)?.queue;
    if let Some(queues) = testbed.native_queues() {
        return Some(format!("{queue} (the adapter has {})", counted(queues.into(), "queue")));
    }
    let Some(vport) = counters.vport(received.vport).filter(|_| testbed.has_switch()) else {
        return Some(queue.to_string());
    };
    let (own, summary) = (counted(vport.queue_pairs.into(), "queue pair"), counters.summary);
    let (used, total) = (grouped(summary.queue_pairs_used.into()), grouped(summary.queue_pairs_total.into()));
    Some(format!("{queue} (the VPort has {own}; the adapter uses {used} of {total})"))
}
