//! Finding a QEMU that has the device.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::Model;

const VARIABLE: &str = "VMMQ_QEMU";
const PROGRAM: &str = "qemu-system-x86_64";

/// A program that emulates the device that it was found for.
#[derive(Clone, Debug)]
pub struct Qemu(PathBuf);

#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "{reason}. The {title} needs QEMU 8.0 or later: install qemu-system-x86 (on Debian 12, from \
     bookworm-backports), or set {VARIABLE} to such a {PROGRAM}. `cargo xtask test` unpacks one into target/qemu"
)]
pub struct NoQemu {
    reason: String,
    title: &'static str,
}

impl Qemu {
    /// `VMMQ_QEMU` if that is set, or else the first on PATH that has the device.
    pub fn find(model: &Model) -> Result<Self, NoQemu> {
        if let Some(program) = env::var_os(VARIABLE) {
            return Self::at(Path::new(&program), model);
        }
        let path = env::var_os("PATH").unwrap_or_default();
        let found = env::split_paths(&path).find_map(|folder| Self::at(&folder.join(PROGRAM), model).ok());
        found.ok_or_else(|| NoQemu {
            reason: format!("no {PROGRAM} on PATH has the {} device", model.name),
            title: model.title,
        })
    }

    /// `None` skips the test, which in CI is a failure.
    pub fn for_test(model: &Model) -> Option<Self> {
        let skip = |error: &NoQemu| {
            assert!(env::var_os("CI").is_none(), "{error}");
            eprintln!("skipped: {error}");
        };
        Self::find(model).inspect_err(skip).ok()
    }

    pub fn at(program: &Path, &Model { name, title, .. }: &Model) -> Result<Self, NoQemu> {
        let reason = match Command::new(program).args(["-device", "help"]).stdin(Stdio::null()).output() {
            Ok(output) if String::from_utf8_lossy(&output.stdout).contains(&format!("name \"{name}\"")) => {
                return Ok(Self(program.into()));
            }
            Ok(_) => format!("{} has no {name} device", program.display()),
            Err(error) => format!("cannot start {}: {error}", program.display()),
        };
        Err(NoQemu { reason, title })
    }

    pub fn program(&self) -> &Path {
        &self.0
    }
}
