//! Running the binary, and the inputs that may be absent.

use std::ffi::OsStr;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

#[cfg(unix)]
pub use end_to_end::missing;
pub use end_to_end::root;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_vmmq");
pub const CSV_HEADER: &str = "frame,vport,processor,hash_type,hash\n";
pub const KEY: &str = "6d5a56da255b0ec24167253d43a38fb0d0ca2bcbae7b30b477cb2da38030f20c6a42b73bbeac01fa";

pub fn example(name: &str) -> PathBuf {
    root().join("examples").join(name)
}

/// A made-up input in the shape that Windows' tools give.
pub fn hot_core(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/hot-core").join(name)).unwrap()
}

pub fn list(value: &serde_json::Value) -> &[serde_json::Value] {
    value.as_array().unwrap()
}

pub fn kinds(summary: &serde_json::Value) -> Vec<&str> {
    list(&summary["findings"]).iter().map(|finding| finding["kind"].as_str().unwrap()).collect()
}

/// Each processor that got frames, with their number.
pub fn loads(summary: &serde_json::Value) -> Vec<(u64, u64)> {
    let load = |at: &serde_json::Value| (at["processor"].as_u64().unwrap(), at["frames"].as_u64().unwrap());
    list(&summary["indicated"]["processors"]).iter().map(load).collect()
}

pub fn text_of(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap()
}

#[cfg(unix)]
pub fn program(name: &str) -> Option<PathBuf> {
    let directories = std::env::var_os("PATH").unwrap_or_default();
    let found = std::env::split_paths(&directories).map(|directory| directory.join(name)).find(|path| path.is_file());
    found.or_else(|| missing(&format!("{name} is not installed")))
}

pub fn image() -> Option<String> {
    end_to_end::image_path().map(|path| path.display().to_string())
}

/// The arguments that choose the linked driver, and those that choose the image.
pub fn drivers() -> Vec<Vec<String>> {
    [Vec::new()].into_iter().chain(image().map(|path| vec!["--driver".into(), path])).collect()
}

#[cfg(unix)]
pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

#[derive(Debug)]
pub struct Finished {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    pub fn of(output: std::process::Output) -> Self {
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self { status: output.status.code(), stdout, stderr }
    }

    /// Checks the exit status, and that standard error has each of `words`.
    #[track_caller]
    pub fn ends(self, status: i32, words: &[&str]) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        assert_has(&self.stderr, words);
        self
    }

    #[track_caller]
    pub fn results(self) -> String {
        self.ends(0, &[]).stdout
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.results()).unwrap()
    }
}

#[track_caller]
pub fn assert_has(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "no `{word}` in:\n{text}");
    }
}

/// An empty directory outside the checkout, in which the binary runs.
pub struct Folder {
    directory: TempDir,
    /// Added to every command line.
    arguments: Vec<String>,
}

impl Folder {
    pub fn new() -> Self {
        Self { directory: TempDir::new().unwrap(), arguments: Vec::new() }
    }

    /// One for each way of running the driver.
    pub fn both_ways() -> impl Iterator<Item = Self> {
        drivers().into_iter().map(|arguments| Self { arguments, ..Self::new() })
    }

    /// The same on the Intel 82576, if there is a QEMU.
    pub fn on_igb() -> impl Iterator<Item = Self> {
        let image = end_to_end::igb_image_path().map(|path| vec!["--driver".into(), path.display().to_string()]);
        let ways = [Vec::new()].into_iter().chain(image).filter(|_| !end_to_end::igb_subjects().is_empty());
        ways.map(|driver| Self { arguments: [vec!["--nic".into(), "igb".into()], driver].concat(), ..Self::new() })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn put(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        std::fs::write(self.path(name), contents).unwrap();
        self
    }

    /// As `in.pcap` and `in.toml`.
    pub fn put_example(&self, name: &str) -> &Self {
        self.put("in.pcap", std::fs::read(example(&format!("{name}.pcap"))).unwrap())
            .put("in.toml", text_of(example(&format!("{name}.toml"))))
    }

    pub fn file_names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.directory.path()).unwrap();
        let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// `line` is split at spaces. It is run by the program and arguments in `wrapper`, if there are any.
    pub fn command(&self, wrapper: &[&str], line: &str) -> Command {
        let mut words = wrapper.iter().copied().chain([BINARY]).chain(line.split_whitespace()).map(OsStr::new);
        let mut command = Command::new(words.next().unwrap());
        command.args(words).args(&self.arguments).current_dir(self.directory.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, line: &str) -> Finished {
        Finished::of(self.command(&[], line).output().unwrap())
    }

    pub fn run_piped(&self, line: &str, input: &[u8]) -> Finished {
        let mut child = self.command(&[], line).stdin(Stdio::piped()).spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            Finished::of(child.wait_with_output().unwrap())
        })
    }

    /// Replays `in.pcap` with these further arguments.
    pub fn summary(&self, arguments: &str) -> serde_json::Value {
        self.run(&format!("replay in.pcap --format json {arguments}")).json()
    }

    /// Replays `in.pcap` with `in.toml`.
    pub fn csv(&self) -> Finished {
        self.run("replay in.pcap --scenario in.toml --format csv")
    }
}

/// The scenario, with one more keyword.
pub fn with_keyword(scenario: &str, keyword: &str) -> String {
    match scenario.contains("[keywords]\n") {
        true => scenario.replace("[keywords]\n", &format!("[keywords]\n{keyword}\n")),
        false => format!("{scenario}\n[keywords]\n{keyword}\n"),
    }
}
