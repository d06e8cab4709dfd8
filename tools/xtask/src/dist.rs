//! The release archive, and the package for Windows.

use std::env;
use std::ffi::OsStr;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::build;
use crate::process::run;
use crate::workspace::Workspace;

const NAME: &str = concat!("vmmq-", env!("CARGO_PKG_VERSION"));
const PACKAGER: &str = "windows-package";

#[derive(clap::Args)]
pub struct Options {
    /// Sign the drivers with this certificate (PEM or DER), and not with one made for this build
    #[arg(long, value_name = "FILE", requires = "key")]
    certificate: Option<PathBuf>,
    /// The certificate's RSA key (PEM or DER), without a password
    #[arg(long, value_name = "FILE", requires = "certificate")]
    key: Option<PathBuf>,
}

/// Makes `target/dist/windows` and its zip, and returns `target/vmmq-VERSION.tar.gz`, which unpacks to one folder.
pub fn dist(workspace: &Workspace, options: &Options) -> Result<PathBuf> {
    run(workspace.cargo().args(["build", "--package", PACKAGER]))?;
    if options.certificate.is_some() {
        run_packager(packager(workspace, "check", options))?;
    }
    build::everything(workspace)?;
    build::vmmq_exe(workspace)?;
    let path = workspace.target.join(format!("{NAME}.tar.gz"));
    write_archive(workspace, &path).with_context(|| format!("cannot write {}", path.display()))?;

    let zip = workspace.target.join(format!("{NAME}-windows.zip"));
    let mut pack = packager(workspace, "pack", options);
    pack.arg("--dist").arg(workspace.dist()).arg("--sources").arg(&workspace.root).arg("--zip").arg(&zip);
    pack.args(build::IMAGES);
    run_packager(pack)?;
    eprintln!("Packed {} from {}", zip.display(), workspace.dist().join("windows").display());
    Ok(path)
}

fn packager(workspace: &Workspace, task: &str, options: &Options) -> Command {
    let program = workspace.target.join("debug").join(PACKAGER).with_extension(env::consts::EXE_EXTENSION);
    let mut packager = Command::new(program);
    packager.arg(task);
    if let (Some(certificate), Some(key)) = (&options.certificate, &options.key) {
        // Joined, since a file's name may start with a dash.
        for (flag, file) in [("--certificate=", certificate), ("--key=", key)] {
            packager.arg([flag.as_ref(), file.as_os_str()].join(OsStr::new("")));
        }
    }
    packager
}

/// Its error becomes ours, since its command line would tell the user nothing.
fn run_packager(mut packager: Command) -> Result<()> {
    let output = packager.output().with_context(|| format!("cannot start {}", packager.get_program().display()))?;
    let errors = String::from_utf8_lossy(&output.stderr);
    match errors.trim().strip_prefix("error: ") {
        Some(error) => bail!("{error}"),
        None => ensure!(output.status.success(), "{PACKAGER} failed ({}): {errors}", output.status),
    }
    Ok(())
}

fn write_archive(workspace: &Workspace, path: &Path) -> Result<()> {
    let mut archive = tar::Builder::new(GzEncoder::new(File::create(path)?, Compression::default()));
    archive.mode(tar::HeaderMode::Deterministic);
    let inside = |name: &str| Path::new(NAME).join(name);
    let drivers = build::IMAGES.iter().flat_map(|image| ["sys", "pdb", "inf"].map(|kind| format!("{image}.{kind}")));
    for name in drivers.chain([format!("vmmq{}", env::consts::EXE_SUFFIX)]) {
        archive.append_path_with_name(workspace.dist().join(&name), inside(&name))?;
    }
    for name in ["README.md", "LICENSE-MIT", "LICENSE-APACHE"] {
        archive.append_path_with_name(workspace.root.join(name), inside(name))?;
    }
    for name in ["docs", "examples", "inf"] {
        archive.append_dir_all(inside(name), workspace.root.join(name))?;
    }
    archive.into_inner()?.finish()?;
    Ok(())
}
