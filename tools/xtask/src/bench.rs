//! Builds the benchmarks and DPDK's hash, and runs them.

use std::fs;
use std::path::{self, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::process::run;
use crate::workspace::Workspace;
use crate::{build, debian};

#[derive(clap::Args)]
pub struct Options {
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Time `vmmq replay` against tshark on 1 and 10 million frames instead (several minutes)
    #[arg(long)]
    replay: bool,
    /// With --replay, time it against this other vmmq on 2 million frames, in place of tshark
    #[arg(long, value_name = "VMMQ", requires = "replay")]
    against: Option<PathBuf>,
    /// Run only this measure, or several with commas between them
    #[arg(long, value_name = "NAME")]
    only: Option<String>,
    /// Also time this software miniport beside ours
    #[arg(long, num_args = 2, value_names = ["SYS", "INF"], action = clap::ArgAction::Set, conflicts_with = "replay")]
    peer: Vec<PathBuf>,
}

pub fn bench(workspace: &Workspace, options: Options) -> Result<()> {
    let peer = options.peer.iter().map(|file| {
        // Before the builds, which take minutes.
        let found = fs::File::open(file).and_then(|_| path::absolute(file));
        found.with_context(|| format!("--peer: cannot read {file:?}"))
    });
    let peer = peer.collect::<Result<Vec<_>>>()?;
    let mut cargo = workspace.cargo();
    cargo.args(["run", "--release", "--package=bench", "--", "--dist"]).arg(workspace.dist());
    if !peer.is_empty() {
        cargo.arg("--peer").args(peer);
    }
    if options.replay {
        match options.against {
            Some(other) => _ = cargo.arg("--against").arg(path::absolute(other)?),
            None => debian::install(&["tshark"], "to compare replay with")?,
        }
        build::vmmq(workspace)?;
        cargo.arg("--replay");
    } else {
        build::images(workspace, &build::IMAGES)?;
        cargo.arg("--dpdk").arg(build_dpdk_hash(workspace)?);
    }
    run(cargo.args(options.json.then_some("--json")).args(options.only.map(|part| format!("--only={part}"))))
}

/// The hash is inline in a header, so the package is only unpacked: installing it would bring all of DPDK.
fn build_dpdk_hash(workspace: &Workspace) -> Result<PathBuf> {
    let folder = workspace.target.join("peer");
    debian::install(&["libbsd-dev"], "by DPDK's headers")?;
    if !folder.join("usr/include/dpdk/rte_thash.h").is_file() {
        fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
        debian::unpack("libdpdk-dev", &folder)?;
    }
    let library = folder.join("dpdk.so");
    let mut compiler = Command::new("cc");
    // DPDK's headers need SSE4.2.
    compiler.current_dir(&folder).args(["-O3", "-msse4.2", "-shared", "-fPIC", "-include", "rte_config.h"]);
    compiler.args(["-Iusr/include/dpdk", "-Iusr/include/x86_64-linux-gnu/dpdk"]);
    run(compiler.arg(workspace.root.join("tools/bench/dpdk.c")).arg("-o").arg(&library))?;
    Ok(library)
}
