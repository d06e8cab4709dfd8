//! Finds or installs a compiler and a linker for Windows.

use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::debian;
use crate::process::{find_on_path, output};
use crate::workspace::Workspace;

pub const MINGW: &str = "x86_64-w64-mingw32-gcc";

const DEBIAN_RUSTC: &str = "/usr/bin/rustc";
const DEBIAN_CARGO: &str = "/usr/bin/cargo";
const DEBIAN_CLIPPY: &str = "/usr/bin/cargo-clippy";

#[derive(Clone, Copy, PartialEq)]
pub enum Product {
    Driver,
    Program,
}

impl Product {
    /// A program links Microsoft's C runtime, which only Windows has. Elsewhere MinGW's stands in.
    pub fn target(self) -> &'static str {
        let is_msvc = self == Self::Driver || cfg!(target_env = "msvc");
        if is_msvc { "x86_64-pc-windows-msvc" } else { "x86_64-pc-windows-gnu" }
    }
}

pub struct WindowsToolchain {
    product: Product,
    compiler: Compiler,
    /// Where the compiler's own choice will not do.
    linker: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq)]
enum Compiler {
    /// The user's own, which has the target's libraries.
    Own,
    /// Debian's, which builds them from the matching source package.
    Debian,
}

impl WindowsToolchain {
    pub fn find_or_install(product: Product) -> Result<Self> {
        let target = product.target();
        let libraries = output(Command::new(own_rustc()).args(["--print", "target-libdir", "--target", target]))?;
        let compiler = if Path::new(&libraries).is_dir() {
            Compiler::Own
        } else {
            debian::install(&["rustc-web", "cargo-web", "rust-web-src"], "to build for Windows").with_context(
                || {
                    format!(
                        "no Rust compiler for Windows. Run `rustup target add {target}`, or on Debian 12 install \
                     rustc-web, cargo-web and rust-web-src (they conflict with Debian's rustc, cargo and rustup)"
                    )
                },
            )?;
            Compiler::Debian
        };
        if product == Product::Program && !cfg!(windows) {
            provide_mingw()?;
        }
        let linker = (product == Product::Driver).then(find_or_install_linker).transpose()?;
        Ok(Self { product, compiler, linker })
    }

    /// `cargo SUBCOMMAND` for the Windows target, with its results under [`target_dir`].
    pub fn cargo(&self, workspace: &Workspace, subcommand: &str) -> Result<Command> {
        let mut cargo = match (self.compiler, subcommand) {
            (Compiler::Own, _) => workspace.cargo(),
            (Compiler::Debian, "clippy") => {
                debian::install(&["rust-web-clippy"], "to lint for Windows")?;
                // By path, because `cargo clippy` could pick rustup's, which belongs to another compiler.
                Command::new(DEBIAN_CLIPPY)
            }
            (Compiler::Debian, _) => Command::new(DEBIAN_CARGO),
        };
        cargo.current_dir(&workspace.root).args([subcommand, "--target", self.product.target()]);
        cargo.env("CARGO_TARGET_DIR", target_dir(workspace));
        // This variable outranks RUSTFLAGS, so flags meant for this machine stay out of the kernel.
        cargo.env("CARGO_ENCODED_RUSTFLAGS", self.rustflags(workspace)?.join("\x1f"));
        if self.compiler == Compiler::Debian {
            cargo.env("CARGO", DEBIAN_CARGO).env("RUSTC", DEBIAN_RUSTC).env("RUSTC_BOOTSTRAP", "1");
            cargo.arg(if self.product == Product::Driver { "-Zbuild-std=core,alloc" } else { "-Zbuild-std=std,test" });
        }
        Ok(cargo)
    }

    fn rustflags(&self, workspace: &Workspace) -> Result<Vec<String>> {
        let rustc = match self.compiler {
            Compiler::Own => own_rustc(),
            Compiler::Debian => DEBIAN_RUSTC.into(),
        };
        let sysroot = PathBuf::from(output(Command::new(rustc).args(["--print", "sysroot"]))?);
        let cargo_home = env::var_os("CARGO_HOME").map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(".cargo")));

        let mut flags = vec!["-Ctarget-feature=+crt-static".to_owned()];
        if let Some(linker) = &self.linker {
            flags.extend(["-Clinker-flavor=lld-link".to_owned(), format!("-Clinker={}", linker.display())]);
        }
        // Panic locations would otherwise carry this machine's paths into the image. The last match wins.
        let renames = [
            (Some(workspace.root.clone()), "."),
            (Some(target_dir(workspace)), "target"),
            (cargo_home.map(|home| home.join("registry").join("src")), "crates"),
            (Some(sysroot.join("lib/rustlib/src/rust")), "rust"),
        ];
        for (folder, name) in renames {
            flags.extend(folder.map(|folder| format!("--remap-path-prefix={}={name}", folder.display())));
        }
        Ok(flags)
    }
}

pub fn provide_mingw() -> Result<()> {
    match find_on_path(MINGW) {
        Some(_) => Ok(()),
        None => debian::install(&["gcc-mingw-w64-x86-64-win32"], "to link vmmq.exe"),
    }
}

/// A folder of its own, since the compiler may differ from the one that builds the tools.
pub fn target_dir(workspace: &Workspace) -> PathBuf {
    workspace.target.join("windows")
}

fn own_rustc() -> OsString {
    env::var_os("RUSTC").unwrap_or_else(|| "rustc".into())
}

fn find_or_install_linker() -> Result<PathBuf> {
    let host_libraries = PathBuf::from(output(Command::new(own_rustc()).args(["--print", "target-libdir"]))?);
    let bundled = host_libraries.with_file_name("bin").join(format!("rust-lld{}", env::consts::EXE_SUFFIX));
    if bundled.is_file() {
        return Ok(bundled);
    }
    const NO_LINKER: &str = "no linker for Windows. Install LLVM's lld, so that lld-link is on PATH";
    if find_on_path("lld-link").is_none() {
        debian::install(&["lld"], "to link the driver").context(NO_LINKER)?;
    }
    find_on_path("lld-link").context(NO_LINKER)
}
