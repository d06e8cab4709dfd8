//! Measures the driver beside its peers. `docs/performance.md` gives the method.

mod dpdk;
mod frame_kinds;
mod hashes;
mod igb;
mod memory;
mod offloads;
mod path;
mod peer;
mod replay;
mod steer;
mod threads;
mod timing;
mod workload;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use conform::Subject;
use ndis_host::{Driver, Image, Keywords};
use serde_json::{Map, Value, json};

/// Each ratio, the two times that it divides, and the value to reach if it has one.
const RATIOS: &[(&str, &str, &str, Option<f64>)] = &[
    ("hash_ipv4_vs_dpdk", "dpdk_ipv4", "hash_ipv4", Some(15.0)),
    ("hash_ipv6_vs_dpdk", "dpdk_ipv6", "hash_ipv6", Some(20.0)),
    ("hash_ipv4_vs_tables", "tables_ipv4", "hash_ipv4", Some(1.5)),
    ("steer_vs_dpdk_hash", "dpdk_ipv4", "steer", Some(4.0)),
    ("path_vs_dpdk_hash", "dpdk_ipv4", "path_64", Some(1.2)),
    ("vports_64_vs_1", "path_64", "path_64_vports", Some(0.85)),
    ("threads_2_vs_1", "one_thread", "two_threads", Some(1.6)),
    ("crossing_2_vs_1", "one_thread", "quiet", Some(1.2)),
    ("churn_vs_quiet", "quiet", "churn", Some(0.9)),
    ("ipv6_vs_ipv4", "path_64", "path_ipv6", None),
    ("vlan_vs_ipv4", "path_64", "path_vlan", None),
    ("vxlan_vs_ipv4", "path_64", "path_vxlan", None),
    ("send_checksums_vs_copy", "copy_1514", "send_checksums_1514", None),
    ("receive_checksums_vs_copy", "copy_1514", "receive_checksums_1514", None),
    ("large_send_vs_copy", "copy_64k", "large_send_64k", None),
    ("ours_vs_peer_64", "peer_64", "ours_64", None),
    ("ours_vs_peer_1514", "peer_1514", "ours_1514", None),
];

#[derive(Parser)]
struct Arguments {
    /// The folder that holds the images and vmmq
    #[arg(long)]
    dist: PathBuf,
    /// dpdk.c, built as a shared library
    #[arg(long, required_unless_present = "replay")]
    dpdk: Option<PathBuf>,
    /// Another software miniport, to time beside ours
    #[arg(long, num_args = 2, value_names = ["SYS", "INF"], action = clap::ArgAction::Set)]
    peer: Vec<PathBuf>,
    #[arg(long)]
    json: bool,
    /// Time `vmmq replay` against tshark instead
    #[arg(long)]
    replay: bool,
    /// With --replay, time it against this vmmq in place of tshark
    #[arg(long, requires = "replay")]
    against: Option<PathBuf>,
    /// Run only these measures
    #[arg(long, value_delimiter = ',')]
    only: Vec<String>,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let report = match &arguments.against {
        Some(other) => replay::compare_with(&arguments.dist.join("vmmq"), other)?,
        None if arguments.replay => replay::compare(&arguments.dist.join("vmmq"))?,
        None => measure(&arguments)?,
    };
    if arguments.json {
        println!("{report:#}");
    } else {
        print_table(&report);
    }
    Ok(())
}

fn load(image: &Path) -> Result<Driver> {
    Ok(Driver::Image(Arc::new(Image::open(image).with_context(|| format!("cannot load {image:?}"))?)))
}

fn measure(arguments: &Arguments) -> Result<Value> {
    let ours =
        |image, inf| anyhow::Ok(Subject::new(load(&arguments.dist.join(image))?, Keywords::from_inf(inf, None)?, None));
    let subject = ours("vmmqnic.sys", include_str!("../../../inf/vmmqnic.inx"))?;
    let igb = igb::on_chips_in_memory(ours("vmmqigb.sys", include_str!("../../../inf/vmmqigb.inx"))?);
    let dpdk = dpdk::Dpdk::load(arguments.dpdk.as_ref().context("--dpdk is missing")?)?;
    // First, so that a peer which cannot be measured is reported at once.
    let beside_peer = match &arguments.peer[..] {
        [image, inf] => {
            let peer = load(image).and_then(|driver| Ok(Subject::new(driver, peer::keywords(inf)?, None)));
            peer.and_then(|peer| peer::measures(&subject, peer)).context("--peer cannot be measured")?
        }
        _ => Vec::new(),
    };

    let mut measures = hashes::measures(&dpdk)?;
    measures.push(steer::measure()?);
    measures.extend(path::measures(&subject)?);
    measures.extend(frame_kinds::measures(&subject)?);
    measures.extend(offloads::measures(&subject)?);
    measures.extend(igb::measures(&igb)?);
    measures.extend(beside_peer);
    measures.extend(threads::measures(&subject)?);
    let names: Vec<&str> = measures.iter().map(|measure| measure.name).collect();
    for name in &arguments.only {
        ensure!(names.contains(&name.as_str()), "--only: {name:?} is none of {}", names.join(", "));
    }
    measures.retain(|measure| arguments.only.is_empty() || arguments.only.iter().any(|name| measure.name == name));
    let times = timing::interleaved_medians(measures)?;

    let rounded = |value: f64| json!((value * 100.0).round() / 100.0);
    let ratio = |slow: &str, fast: &str| Some(rounded(times.get(slow)? / times.get(fast)?));
    let ratios: Map<_, _> =
        RATIOS.iter().filter_map(|(name, slow, fast, _)| Some((name.to_string(), ratio(slow, fast)?))).collect();
    let nanoseconds: Map<_, _> = times.iter().map(|(name, time)| (name.to_string(), rounded(*time))).collect();
    let (bytes, accesses) = (memory::measure(&subject)?, igb::register_accesses(&igb)?);
    Ok(json!({ "ratios": ratios, "nanoseconds": nanoseconds, "bytes": bytes, "register_accesses": accesses }))
}

fn print_table(report: &Value) {
    for (section, values) in report.as_object().into_iter().flatten() {
        println!("{section}");
        for (name, value) in values.as_object().into_iter().flatten() {
            let value = value.as_f64().unwrap_or_default();
            let note = match RATIOS.iter().find(|ratio| ratio.0 == name) {
                Some((.., Some(reach))) => format!("  {} {reach}", if value >= *reach { "reaches" } else { "MISSES" }),
                None if section == "nanoseconds" => format!("  {:.2} million a second", 1000.0 / value),
                _ => String::new(),
            };
            println!("  {name:<32}{value:>12.2}{note}");
        }
    }
}
