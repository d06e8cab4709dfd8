//! The summary for a terminal.

use ndis_host::Processor;

use super::columns::columns;
use super::numbers::{grouped, percent, size};
use super::sentences::{self, FLOW_HEADINGS};
use crate::console::printable;
use crate::tally::summary::{Busiest, ProcessorLoad, Spread, Summary, VPortSpread};

const SHOWN_PHASES: usize = 12;
const BAR_CELLS: u64 = 20;

/// Sentences are wrapped to `width`, and otherwise each is one line.
pub fn text(summary: &Summary, width: Option<usize>) -> String {
    let line = |lead: &str, text: &str| {
        let indent = " ".repeat(lead.len());
        let options =
            textwrap::Options::new(width.unwrap_or(usize::MAX)).word_splitter(textwrap::WordSplitter::NoHyphenation);
        textwrap::fill(text, options.break_words(false).initial_indent(lead).subsequent_indent(&indent)) + "\n"
    };
    let mut parts = vec![line("", &sentences::verdict(summary))];
    if summary.diagnosis.is_some() {
        parts[0] += &line("", sentences::IMBALANCE);
    }
    for (heading, findings) in sentences::findings(summary) {
        let each =
            findings.iter().map(|it| line("  - ", &sentences::statement(it)) + &line("    Remedy: ", &it.remedy));
        parts.push(format!("{heading}\n{}", each.collect::<String>()));
    }
    let assumed: String = sentences::assumptions(summary).iter().map(|sentence| line("  - ", sentence)).collect();
    parts.push(format!("Assumed\n{assumed}"));

    let left_out = sentences::left_out(summary.left_out.sent, summary.left_out.copies).map(|it| line("", &it));
    parts.push(format!(
        "{}: {}\n{}",
        printable(&summary.source),
        sentences::totals(summary),
        left_out.unwrap_or_default()
    ));
    let phases = summary.phases.iter().take(SHOWN_PHASES).filter(|_| summary.has_switch || summary.phases.len() > 1);
    parts.extend(phases.map(|phase| format!("{}\n{}", phase.title(), by_vport(summary, &phase.vports))));
    if let Some(next) = summary.phases.get(SHOWN_PHASES) {
        let first = grouped(next.first_frame);
        parts.push(format!("The phases from frame {first} on are in --format json and --report.\n"));
    }
    if let Some(hottest) = &summary.hottest {
        let idle = sentences::idle(summary).map(|idle| line("  ", &idle)).unwrap_or_default();
        let heading = if summary.has_switch { "All frames and VPorts" } else { "All frames" };
        parts.push(format!("{heading}\n{}{idle}", by_processor(summary)));
        parts.push(heaviest_flows(summary, hottest));
    }
    parts.push(sentences::footnotes(summary).into_iter().map(|line| line + "\n").collect());
    parts.retain(|part| !part.is_empty());
    parts.join("\n")
}

fn by_vport(summary: &Summary, vports: &[VPortSpread]) -> String {
    let headings = ["VPort", "RSS", "unhashed", "imbalance", "processor", "frames", "bytes", "share", ""];
    let mut rows = vec![headings.map(String::from)];
    for vport in vports {
        let spread = &vport.spread;
        let mut lead = [
            sentences::owner(summary, vport),
            sentences::rss_state(vport).into(),
            percent(spread.load.unhashed, spread.load.frames),
            format!("{:.2}", spread.imbalance),
        ];
        for at in &spread.processors {
            let ([label, rss, unhashed, imbalance], [processor, frames, bytes, share, bar]) =
                (std::mem::take(&mut lead), load_cells(summary, at, spread));
            rows.push([label, rss, unhashed, imbalance, processor, frames, bytes, share, bar]);
        }
    }
    columns(b"<<>>>>>><", &rows)
}

fn by_processor(summary: &Summary) -> String {
    let spread = &summary.indicated;
    let mut rows = vec![["processor", "frames", "bytes", "share", ""].map(String::from)];
    rows.extend(spread.processors.iter().map(|at| load_cells(summary, at, spread)));
    columns(b">>>><", &rows)
}

fn load_cells(summary: &Summary, at: &ProcessorLoad, whole: &Spread) -> [String; 5] {
    let (frames, all) = (at.load.frames, whole.load.frames);
    [
        summary.names.name(Processor(at.processor)),
        grouped(frames),
        size(at.load.bytes),
        percent(frames, all),
        bar(frames, all),
    ]
}

fn bar(part: u64, whole: u64) -> String {
    const PARTIAL: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    let eighths = (part * BAR_CELLS * 8).div_ceil(whole) as usize;
    if crate::standard_streams::prefers_ascii() {
        return "#".repeat(eighths.div_ceil(8));
    }
    // The fonts of Windows' console have only the whole block and the half.
    let eighths = if cfg!(windows) { eighths.next_multiple_of(4) } else { eighths };
    "█".repeat(eighths / 8) + PARTIAL[eighths % 8]
}

fn heaviest_flows(summary: &Summary, busiest: &Busiest) -> String {
    let mut rows = vec![FLOW_HEADINGS.map(String::from)];
    rows.extend(busiest.flows.iter().map(|flow| sentences::flow_cells(flow, busiest)));
    format!("{}\n{}", sentences::flows_title(summary, busiest), columns(b">>>><", &rows))
}
