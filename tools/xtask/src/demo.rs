//! The main job, on an example: why one core is hot, and the same traffic after the remedy.

use std::env;
use std::process::Command;

use anyhow::Result;

use crate::build;
use crate::process::run;
use crate::workspace::Workspace;

const ACTS: [(&str, &str); 2] = [
    ("A host with two VMs has one hot core. Its capture goes through vmmqnic.sys:", "examples/hot-core.toml"),
    ("The same capture after that remedy, with VMMQ on for the VM:", "examples/hot-core-remedied.toml"),
];

pub fn demo(workspace: &Workspace) -> Result<()> {
    build::everything(workspace)?;
    let (vmmq, image) = (
        workspace.dist().join("vmmq").with_extension(env::consts::EXE_EXTENSION),
        workspace.dist().join("vmmqnic.sys"),
    );
    for (introduction, scenario) in ACTS {
        let replay = ["replay", "examples/hot-core.pcapng", "--scenario", scenario, "--driver"];
        eprintln!("\n== {introduction}\n$ {} {} {}\n", vmmq.display(), replay.join(" "), image.display());
        run(Command::new(&vmmq).current_dir(&workspace.root).args(replay).arg(&image))?;
    }
    Ok(())
}
