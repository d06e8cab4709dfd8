//! Signs the drivers and packs the download for Windows.
//!
//! A program of its own, so that the other build tasks do not wait for the cryptography to compile.

#![forbid(unsafe_code)]

mod authenticode;
mod catalog;
mod contents;
mod inf;
mod output;
mod own_certificate;
mod signed_data;
mod signer;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use crate::signer::Signer;

/// Signs the drivers and packs the download for Windows. `cargo xtask dist` runs this.
#[derive(Parser)]
enum Task {
    /// Check that a certificate and a key can sign the drivers
    Check {
        #[arg(long, value_name = "FILE")]
        certificate: PathBuf,
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
    },
    /// Make the package
    Pack {
        /// Holds vmmq.exe, and the .sys, .inf and .pdb of each driver. Its subfolder `windows` is replaced
        #[arg(long, value_name = "FOLDER")]
        dist: PathBuf,
        /// The project's sources
        #[arg(long, value_name = "FOLDER")]
        sources: PathBuf,
        /// The archive to write
        #[arg(long, value_name = "FILE")]
        zip: PathBuf,
        /// Sign with this certificate, and not with one made for this run
        #[arg(long, value_name = "FILE", requires = "key")]
        certificate: Option<PathBuf>,
        #[arg(long, value_name = "FILE", requires = "certificate")]
        key: Option<PathBuf>,
        /// Their names, without an extension
        #[arg(required = true)]
        drivers: Vec<String>,
    },
}

fn main() -> ExitCode {
    match perform(Task::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn perform(task: Task) -> Result<()> {
    match task {
        Task::Check { certificate, key } => own_certificate::load(&certificate, &key).map(drop),
        Task::Pack { dist, sources, zip, certificate, key, drivers } => {
            let signer = match certificate.zip(key) {
                Some((certificate, key)) => own_certificate::load(&certificate, &key)?,
                None => Signer::generate()?,
            };
            let contents = contents::gather(&dist, &sources, &drivers, &signer)?;
            // Wipes the key, before anything is written.
            drop(signer);
            output::write(&contents, &dist.join("windows"), &zip)
        }
    }
}
