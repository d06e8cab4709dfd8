//! A Wine prefix in which the tests can run vmmq.exe.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::debian;
use crate::process::{find_on_path, output, run};
use crate::windows_toolchain::{self, MINGW};

pub const VARIABLE: &str = "VMMQ_WINE_PREFIX";

/// Rust's standard library gets random numbers from a library that Wine 8 lacks.
const RANDOM_NUMBERS: &str = "
unsigned char SystemFunction036(void *buffer, unsigned long length);
__declspec(dllexport) int ProcessPrng(void *buffer, unsigned long long length) {
    return SystemFunction036(buffer, length);
}";

pub fn provide(target: &Path) -> Result<PathBuf> {
    if find_on_path("wine").is_none() {
        debian::install(&["wine", "wine64"], "to test vmmq.exe")?;
    }
    let prefix = target.join("wine");
    let library = prefix.join("drive_c/windows/system32/bcryptprimitives.dll");
    if !library.exists() {
        eprintln!("Making a Wine prefix in {}", prefix.display());
        // Without the overrides, Wine would offer to download .NET and a browser engine.
        let variables = [("WINEDEBUG", "-all"), ("WINEDLLOVERRIDES", "mscoree=;mshtml=;winemenubuilder.exe=")];
        output(Command::new("wine").args(["wineboot", "--init"]).env("WINEPREFIX", &prefix).envs(variables))?;
    }
    if !library.exists() {
        windows_toolchain::provide_mingw()?;
        let source = prefix.join("bcryptprimitives.c");
        fs::write(&source, RANDOM_NUMBERS)?;
        run(Command::new(MINGW).arg("-shared").arg(source).arg("-ladvapi32").arg("-o").arg(library))?;
    }
    Ok(prefix)
}
