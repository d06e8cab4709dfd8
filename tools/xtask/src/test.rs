//! Runs every test, with all that they need.

use std::process::Command;

use anyhow::Result;

use crate::process::{find_on_path, run};
use crate::workspace::Workspace;
use crate::{build, debian, qemu, wine};

/// Programs that some tests drive, and their packages.
const TOOLS: [(&str, &str); 7] = [
    ("chromium", "chromium"),
    ("ip", "iproute2"),
    ("iperf3", "iperf3"),
    ("ping", "iputils-ping"),
    ("unzip", "unzip"),
    ("openssl", "openssl"),
    ("osslsigncode", "osslsigncode"),
];

/// The tests that lack something then say that they were skipped, or fail in CI.
fn provide_linux_tools(workspace: &Workspace, tests: &mut Command) {
    let missing: Vec<&str> =
        TOOLS.iter().filter(|(program, _)| find_on_path(program).is_none()).map(|(_, package)| *package).collect();
    if let Err(error) = debian::install(&missing, "to test the HTML report, `vmmq live` and the signatures") {
        eprintln!("warning: {error:#}");
    }
    match qemu::provide(&workspace.target) {
        Ok(wrapper) => _ = tests.envs(wrapper.map(|wrapper| (qemu::VARIABLE, wrapper))),
        Err(error) => eprintln!("warning: no QEMU to test the Intel 82576 with: {error:#}"),
    }
    match wine::provide(&workspace.target) {
        Ok(prefix) => _ = tests.env(wine::VARIABLE, prefix),
        Err(error) => eprintln!("warning: no Wine to test vmmq.exe under: {error:#}"),
    }
}

pub fn test(workspace: &Workspace) -> Result<()> {
    build::images(workspace, &build::IMAGES)?;
    let mut tests = workspace.cargo();
    if cfg!(unix) {
        // Installing and linking vmmq.exe each keep only one core busy, for minutes.
        let mut building = workspace.cargo();
        building.args(["test", "--locked", "--no-run"]).args(build::ALL_BUT_IMAGES);
        let mut program = Ok(());
        std::thread::scope(|scope| {
            scope.spawn(|| program = build::vmmq_exe(workspace));
            scope.spawn(|| provide_linux_tools(workspace, &mut tests));
            run(&mut building)
        })?;
        if let Err(error) = program {
            eprintln!("warning: no vmmq.exe to test under Wine: {error:#}");
            tests.env_remove(wine::VARIABLE);
        }
    } else {
        // The tests rebuild this program, which Windows cannot replace while it runs.
        tests.env("CARGO_TARGET_DIR", workspace.target.join("tests"));
    }
    tests.args(["test", "--locked"]).args(build::ALL_BUT_IMAGES);
    run(tests.env("VMMQ_IMAGE", workspace.dist().join("vmmqnic.sys")))?;

    // Loom replaces the atomics, so its build must not mix with the others.
    let mut loom = workspace.cargo();
    loom.env("CARGO_TARGET_DIR", workspace.target.join("loom")).env("RUSTFLAGS", "--cfg loom");
    run(loom.args(["test", "--locked", "--package=steering", "--test=loom"]))
}
