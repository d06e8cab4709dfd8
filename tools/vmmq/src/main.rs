//! `vmmq` runs the driver inside the NDIS host, and shows what the host saw.

#![cfg_attr(
    windows,
    allow(dead_code, reason = "some functions serve only `live`; the build for Linux checks the rest")
)]

mod capture;
mod cli;
mod commands;
mod concealment;
mod console;
mod diagnosis;
mod driver;
mod ethernet;
mod failure;
mod flow;
mod hash_types;
mod host_report;
mod output_file;
mod processor_names;
mod recent;
mod recorded_hashes;
mod render;
mod run;
mod scenario;
mod set_up;
#[cfg(windows)]
mod setup_api;
mod standard_streams;
mod survey;
mod tally;
mod testbed;
mod text_file;

use std::process::ExitCode;

use clap::Parser;

use crate::cli::{Cli, Command};
use crate::failure::Failure;

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Replay(options) => commands::replay::run(&options),
        Command::Explain(options) => commands::explain::run(&options),
        #[cfg(unix)]
        Command::Live(options) => commands::live::run(&options),
        #[cfg(windows)]
        Command::Live(_) => Err(Failure::only_on("Linux", "`vmmq live`, which needs TAP devices,")),
        #[cfg(windows)]
        Command::Device(command) => commands::device::run(&command),
        #[cfg(unix)]
        Command::Device(_) => Err(Failure::only_on("Windows", "`vmmq device`")),
        Command::Conform(options) => commands::conform::run(&options),
        Command::Completions { shell } => commands::completions::run(shell),
    };
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
