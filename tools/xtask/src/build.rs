//! Builds what goes into `target/dist`, without the WDK.

use std::path::Path;
use std::{env, fs};

use anyhow::{Context, Result};

use crate::inf;
use crate::process::run;
use crate::windows_toolchain::{self, Product, WindowsToolchain};
use crate::workspace::Workspace;

/// One for each device. Each is a package, and has its INF template in `inf`.
pub const IMAGES: [&str; 2] = ["vmmqnic", "vmmqigb"];

/// The images depend on every kernel crate, so this selects them all.
fn image_arguments(images: &[&str]) -> Vec<String> {
    let packages = images.iter().map(|image| format!("--package={image}"));
    packages.chain(["--no-default-features", "--features=cross", "--profile=driver"].map(String::from)).collect()
}

/// On Windows the images need the WDK by default, and would put the other crates in their kernel form.
pub const ALL_BUT_IMAGES: [&str; 4] = ["--workspace", "--exclude=image", "--exclude=vmmqnic", "--exclude=vmmqigb"];

pub fn everything(workspace: &Workspace) -> Result<()> {
    images(workspace, &IMAGES)?;
    vmmq(workspace)
}

/// Makes the `.sys`, `.pdb` and `.inf` of each.
pub fn images(workspace: &Workspace, images: &[&str]) -> Result<()> {
    run(WindowsToolchain::find_or_install(Product::Driver)?.cargo(workspace, "build")?.args(image_arguments(images)))?;
    let built = windows_toolchain::target_dir(workspace).join(Product::Driver.target()).join("driver");
    for image in images {
        copy_to_dist(workspace, &built.join(format!("{image}.dll")), &format!("{image}.sys"))?;
        copy_to_dist(workspace, &built.join(format!("{image}.pdb")), &format!("{image}.pdb"))?;

        let template = workspace.root.join(format!("inf/{image}.inx"));
        let template = fs::read_to_string(template).with_context(|| format!("cannot read inf/{image}.inx"))?;
        let stamped = inf::stamp(&template, inf::build_time()?)?;
        fs::write(workspace.dist().join(format!("{image}.inf")), stamped)
            .with_context(|| format!("cannot write {image}.inf"))?;
    }
    Ok(())
}

/// Makes the `vmmq` command.
pub fn vmmq(workspace: &Workspace) -> Result<()> {
    run(workspace.cargo().args(["build", "--release", "--package=vmmq"]))?;
    let name = format!("vmmq{}", env::consts::EXE_SUFFIX);
    copy_to_dist(workspace, &workspace.target.join("release").join(&name), &name)
}

/// Makes `vmmq.exe`, on any system.
pub fn vmmq_exe(workspace: &Workspace) -> Result<()> {
    if cfg!(windows) {
        return vmmq(workspace);
    }
    let mut cargo = WindowsToolchain::find_or_install(Product::Program)?.cargo(workspace, "build")?;
    run(cargo.args(["--release", "--package=vmmq"]))?;
    let built = windows_toolchain::target_dir(workspace).join(Product::Program.target()).join("release/vmmq.exe");
    copy_to_dist(workspace, &built, "vmmq.exe")
}

/// Covers the code for the kernel and for Windows, which a build for this machine never sees.
pub fn check_windows(workspace: &Workspace) -> Result<()> {
    let toolchain = WindowsToolchain::find_or_install(Product::Driver)?;
    run(toolchain.cargo(workspace, "check")?.args(image_arguments(&IMAGES)))?;
    run(toolchain.cargo(workspace, "clippy")?.args(image_arguments(&IMAGES)).args(["--", "-D", "warnings"]))?;
    let mut clippy = WindowsToolchain::find_or_install(Product::Program)?.cargo(workspace, "clippy")?;
    clippy.args(ALL_BUT_IMAGES).args(["--all-targets", "--locked", "--", "-D", "warnings"]);
    // With MinGW, this lint fires on values that are `const` already.
    run(clippy.args(["-A", "clippy::missing_const_for_thread_local"]))
}

fn copy_to_dist(workspace: &Workspace, file: &Path, name: &str) -> Result<()> {
    let dist = workspace.dist();
    fs::create_dir_all(&dist)
        .and_then(|()| fs::copy(file, dist.join(name)))
        .with_context(|| format!("cannot copy {} to {}", file.display(), dist.display()))?;
    Ok(())
}
