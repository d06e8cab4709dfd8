//! Measures the driver beside its peers. `docs/performance.md` gives the method.

mod hashes;
mod memory;
mod path;
mod peer;
mod replay;
mod steer;
mod threads;
mod timing;
mod workload;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::Parser;
use conform::Subject;
use ndis_host::{Driver, Image, Keywords};
use serde_json::{Map, Value, json};

/// Each ratio, the two times that it divides, and the value to reach.
const RATIOS: [(&str, &str, &str, f64); 8] = [
    ("hash_ipv4_vs_dpdk", "dpdk_ipv4", "hash_ipv4", 15.0),
    ("hash_ipv6_vs_dpdk", "dpdk_ipv6", "hash_ipv6", 20.0),
    ("hash_ipv4_vs_tables", "tables_ipv4", "hash_ipv4", 1.5),
    ("steer_vs_dpdk_hash", "dpdk_ipv4", "steer", 4.0),
    ("path_vs_dpdk_hash", "dpdk_ipv4", "path_64", 1.0),
    ("vports_64_vs_1", "path_64", "path_64_vports", 0.75),
    ("threads_2_vs_1", "one_thread", "two_threads", 1.6),
    ("churn_vs_quiet", "quiet", "churn", 0.9),
];

#[derive(Parser)]
struct Arguments {
    /// The folder that holds vmmqnic.sys and vmmq
    #[arg(long)]
    dist: PathBuf,
    /// peer.c, built as a shared library
    #[arg(long)]
    peer: PathBuf,
    #[arg(long)]
    json: bool,
    /// Time `vmmq replay` against tshark instead
    #[arg(long)]
    replay: bool,
    /// Run only this measure, for a profiler
    #[arg(long)]
    only: Option<String>,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let report = if arguments.replay { replay::compare(&arguments.dist.join("vmmq"))? } else { measure(&arguments)? };
    if arguments.json {
        println!("{report:#}");
    } else {
        print_table(&report);
    }
    Ok(())
}

fn measure(arguments: &Arguments) -> Result<Value> {
    let image = Image::open(&arguments.dist.join("vmmqnic.sys")).context("cannot load the driver image")?;
    let defaults = Keywords::from_inf(include_str!("../../../inf/vmmqnic.inx"), None)?;
    let subject = Subject::new(Driver::Image(Arc::new(image)), defaults, None);
    let peer = peer::Peer::load(&arguments.peer)?;

    let mut measures = hashes::measures(&peer)?;
    measures.push(steer::measure()?);
    measures.extend(path::measures(&subject)?);
    measures.extend(threads::measures(&subject)?);
    measures.retain(|measure| arguments.only.as_ref().is_none_or(|part| measure.name == part));
    let times = timing::interleaved_medians(measures)?;

    let rounded = |value: f64| json!((value * 100.0).round() / 100.0);
    let ratio = |slow: &str, fast: &str| Some(rounded(times.get(slow)? / times.get(fast)?));
    let ratios: Map<_, _> =
        RATIOS.iter().filter_map(|(name, slow, fast, _)| Some((name.to_string(), ratio(slow, fast)?))).collect();
    let nanoseconds: Map<_, _> = times.iter().map(|(name, time)| (name.to_string(), rounded(*time))).collect();
    Ok(json!({ "ratios": ratios, "nanoseconds": nanoseconds, "bytes": memory::measure(&subject)? }))
}

fn print_table(report: &Value) {
    for (section, values) in report.as_object().into_iter().flatten() {
        println!("{section}");
        for (name, value) in values.as_object().into_iter().flatten() {
            let value = value.as_f64().unwrap_or_default();
            let note = match RATIOS.iter().find(|ratio| ratio.0 == name) {
                Some((.., reach)) => format!("  {} {reach}", if value >= *reach { "reaches" } else { "MISSES" }),
                None if section == "nanoseconds" => format!("  {:.2} million a second", 1000.0 / value),
                None => String::new(),
            };
            println!("  {name:<28}{value:>12.2}{note}");
        }
    }
}
