//! The project's build tasks. Depends on no driver crate, so it runs even when they do not compile.

#![forbid(unsafe_code)]

mod bench;
mod build;
mod debian;
mod demo;
mod dist;
mod inf;
mod process;
mod qemu;
mod test;
mod windows_toolchain;
mod wine;
mod workspace;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use crate::workspace::Workspace;

/// Build tasks for the VMMQ driver.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Build the Windows drivers and the vmmq command into target/dist
    Build {
        /// Leave out the vmmq command
        #[arg(long)]
        image_only: bool,
    },
    /// Build the driver, send a capture through it, and show how each VPort's traffic spreads
    Demo,
    /// Build the driver and run every test, linked in and through the image
    Test,
    /// Measure the driver beside DPDK's software hash
    Bench(bench::Options),
    /// Pack an archive for Linux, and a zip for Windows with the drivers test-signed
    Dist(dist::Options),
    /// Check and lint the drivers, the tools and the tests for Windows
    CheckWindows,
}

fn main() -> ExitCode {
    match perform(Task::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            // One line, since a backtrace would bury the compiler's own message above it.
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn perform(task: Task) -> Result<()> {
    let workspace = Workspace::locate()?;
    match task {
        Task::Build { image_only } => {
            if image_only { build::images(&workspace, &build::IMAGES) } else { build::everything(&workspace) }?;
            eprintln!("Built {}", workspace.dist().display());
            Ok(())
        }
        Task::Demo => demo::demo(&workspace),
        Task::Test => test::test(&workspace),
        Task::Bench(options) => bench::bench(&workspace, options),
        Task::Dist(options) => dist::dist(&workspace, &options).map(|archive| println!("{}", archive.display())),
        Task::CheckWindows => build::check_windows(&workspace),
    }
}
