//! `vmmq replay` on long captures, beside tshark printing the same frames' addresses and ports, or beside another
//! `vmmq`.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use conform::frames::{Flow, UDP, mac_of};
use serde_json::{Map, Value, json};
use wait4::Wait4;

use crate::workload::{self, FLOWS};

const ROUNDS: usize = 7;

/// UDP, because tshark analyses TCP sequence numbers and would be slowed by frames that repeat.
fn write_capture(path: &Path, count: usize) -> Result<()> {
    let frame = |(number, flow): (usize, Flow)| {
        flow.carrying(
            mac_of(workload::vport_of(number, 4)),
            UDP,
            &[&flow.ports()[..], &[0, 30, 0, 0], &[0; 22]].concat(),
        )
    };
    let frames: Vec<Vec<u8>> = workload::flows(Flow::v4).enumerate().map(frame).collect();
    let mut file = BufWriter::new(File::create(path)?);
    file.write_all([0xA1B2_C3D4, 0x0004_0002, 0, 0, 65535, 1].map(u32::to_le_bytes).as_flattened())?;
    for number in 0..count {
        let (frame, time) = (&frames[number % FLOWS], number as u32);
        file.write_all(
            [time / 1_000_000, time % 1_000_000, frame.len() as u32, frame.len() as u32]
                .map(u32::to_le_bytes)
                .as_flattened(),
        )?;
        file.write_all(frame)?;
    }
    Ok(file.flush()?)
}

struct Cost {
    seconds: f64,
    /// In user mode and in the kernel. Other programs disturb it less.
    processor_seconds: f64,
    peak_mib: f64,
}

fn time(command: &mut Command) -> Result<Cost> {
    eprintln!("Running {command:?}");
    let start = Instant::now();
    let ended = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().context("cannot start it")?.wait4()?;
    ensure!(ended.status.success(), "it failed ({})", ended.status);
    Ok(Cost {
        seconds: start.elapsed().as_secs_f64(),
        processor_seconds: (ended.rusage.utime + ended.rusage.stime).as_secs_f64(),
        peak_mib: ended.rusage.maxrss as f64 / f64::from(1 << 20),
    })
}

fn median(runs: &[Cost], of: fn(&Cost) -> f64) -> f64 {
    let mut values: Vec<f64> = runs.iter().map(of).collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Two million frames through each program in turn.
pub fn compare_with(vmmq: &Path, other: &Path) -> Result<Value> {
    ensure!(other.is_file(), "{} is not a file", other.display());
    let (folder, mut report) = (tempfile::tempdir()?, json!({}));
    let capture = folder.path().join("long.pcap");
    write_capture(&capture, 2_000_000)?;
    for format in ["table", "csv"] {
        let replay =
            |program: &Path| time(Command::new(program).arg("replay").arg(&capture).args(["--format", format]));
        let rounds = (0..ROUNDS).map(|_| Ok((replay(vmmq)?, replay(other)?)));
        let (ours, others): (Vec<Cost>, Vec<Cost>) = rounds.collect::<Result<_>>()?;
        for (name, runs) in [(format!("vmmq_{format}"), &ours), (format!("other_{format}"), &others)] {
            report["seconds"][&name] = json!(median(runs, |run| run.seconds));
            report["processor_seconds"][&name] = json!(median(runs, |run| run.processor_seconds));
            report["peak_mib"][&name] = json!(runs.iter().map(|run| run.peak_mib).fold(0.0, f64::max));
        }
        let ratio = |of| json!(median(&others, of) / median(&ours, of));
        report["ratios"][format!("{format}_vs_other")] = ratio(|run| run.seconds);
        report["ratios"][format!("{format}_vs_other_by_processor")] = ratio(|run| run.processor_seconds);
    }
    Ok(report)
}

pub fn compare(vmmq: &Path) -> Result<Value> {
    let (folder, mut seconds, mut memory) = (tempfile::tempdir()?, Map::new(), Map::new());
    let capture = folder.path().join("long.pcap");
    for millions in [1, 10] {
        write_capture(&capture, millions * 1_000_000)?;
        let fields = ["ip.src", "ip.dst", "udp.srcport", "udp.dstport"].map(|field| ["-e", field]);
        for (name, cost) in [
            ("vmmq_csv", time(Command::new(vmmq).arg("replay").arg(&capture).args(["--format", "csv"]))?),
            ("vmmq_table", time(Command::new(vmmq).arg("replay").arg(&capture))?),
            (
                "tshark",
                time(
                    Command::new("tshark")
                        .args(["-n", "-T", "fields"])
                        .args(fields.as_flattened())
                        .arg("-r")
                        .arg(&capture),
                )?,
            ),
        ] {
            seconds.insert(format!("{name}_{millions}_million"), json!(cost.seconds));
            memory.insert(format!("{name}_{millions}_million"), json!(cost.peak_mib));
        }
    }
    Ok(json!({ "seconds": seconds, "peak_mib": memory }))
}
