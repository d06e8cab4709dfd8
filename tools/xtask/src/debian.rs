//! Installs the Debian packages that a task needs.

use std::path::Path;
use std::process::Command;
use std::sync::Mutex;
use std::{fs, io};

use anyhow::{Context, Result, ensure};

use crate::process::{find_on_path, output, run};

/// Installs those of `packages` that are missing. `purpose` completes "needed ...", as in "to link the driver".
pub fn install(packages: &[&str], purpose: &str) -> Result<()> {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    let missing: Vec<_> = packages.iter().copied().filter(|package| !is_installed(package)).collect();
    if missing.is_empty() {
        return Ok(());
    }
    let names = missing.join(", ");
    ensure!(find_on_path("apt-get").is_some(), "no apt-get here to install Debian's {names}, needed {purpose}");

    eprintln!("Installing Debian's {names}, needed {purpose}");
    run(apt_get()?.arg("update"))?;
    // Without --no-remove, apt would settle a conflict by uninstalling the user's own packages.
    run(apt_get()?.args(["install", "--yes", "--no-install-recommends", "--no-remove"]).args(missing))
        .with_context(|| format!("cannot install {names}, needed {purpose}"))
}

/// Unpacks a package into `folder` without installing it.
pub fn unpack(package: &str, folder: &Path) -> Result<()> {
    eprintln!("Unpacking Debian's {package} into {}", folder.display());
    let download = || run(Command::new("apt-get").args(["download", package]).current_dir(folder).stdout(io::stderr()));
    download().or_else(|_| run(apt_get()?.arg("update")).and_then(|()| download()))?;
    let files = folder.read_dir()?.filter_map(|entry| Some(entry.ok()?.path()));
    let archive = files.filter(|path| path.extension().is_some_and(|extension| extension == "deb")).max();
    run(Command::new("dpkg-deb").arg("--extract").arg(archive.context("apt-get downloaded nothing")?).arg(folder))
}

/// Unpacks a package of Debian 12's backports into `folder`, with the libraries that this system lacks for it.
///
/// apt gets sources, lists and a cache of its own, so the system's stay as they are and root is not needed.
pub fn unpack_backport(package: &str, folder: &Path) -> Result<()> {
    eprintln!("Unpacking Debian's backport of {package} into {}; nothing is installed", folder.display());
    let mirror = mirror().or_else(|_| run(apt_get()?.arg("update")).and_then(|()| mirror()))?;
    let private = folder.join("apt");
    for part in ["parts", "lists/partial", "cache/archives/partial"] {
        fs::create_dir_all(private.join(part))?;
    }
    // The backports alone lack some of the libraries.
    fs::write(
        private.join("sources.list"),
        format!("deb {mirror} bookworm main\ndeb {mirror} bookworm-backports main\n"),
    )?;
    let apt_get = || {
        let mut command = Command::new("apt-get");
        let places = [
            ("Etc::sourcelist", "sources.list"),
            ("Etc::sourceparts", "parts"),
            ("State::lists", "lists"),
            ("Cache", "cache"),
        ];
        for (option, place) in places {
            command.arg("--option").arg(format!("Dir::{option}={}", private.join(place).display()));
        }
        command.args(["--quiet", "--option", "Debug::NoLocking=true"]).stdout(io::stderr());
        command
    };
    run(apt_get().arg("update"))?;
    let download = ["install", "--yes", "--download-only", "--reinstall", "--no-install-recommends"];
    run(apt_get().args(download).args(["--target-release", "bookworm-backports", package]))?;
    for entry in private.join("cache/archives").read_dir()? {
        let archive = entry?.path();
        if archive.extension().is_some_and(|extension| extension == "deb") {
            run(Command::new("dpkg-deb").arg("--extract").arg(archive).arg(folder))?;
        }
    }
    Ok(fs::remove_dir_all(private)?)
}

/// Where this system gets Debian 12 from.
fn mirror() -> Result<String> {
    let query = ["indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Codename: bookworm"];
    let mirrors = output(Command::new("apt-get").args(query))?;
    Ok(mirrors.lines().next().context("apt has no source for Debian 12")?.to_owned())
}

fn is_installed(package: &str) -> bool {
    output(Command::new("dpkg-query").args(["--show", "--showformat=${db:Status-Status}", package]))
        .is_ok_and(|status| status == "installed")
}

fn apt_get() -> Result<Command> {
    let is_root = output(Command::new("id").arg("-u"))? == "0";
    let mut command = Command::new(if is_root { "env" } else { "sudo" });
    // Standard output is kept for a task's results.
    command.args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "--quiet"]).stdout(io::stderr());
    Ok(command)
}
