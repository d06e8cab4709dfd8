//! vmmq.exe, under Wine.

use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use object::read::pe::{ImageOptionalHeader, PeFile64};

use crate::support::*;

/// A folder to run in, with the example as `in.pcap` and `in.toml`.
struct Wine {
    folder: Folder,
    prefix: PathBuf,
    image: PathBuf,
}

impl Wine {
    fn new() -> Option<Self> {
        let prefix = std::env::var_os("VMMQ_WINE_PREFIX");
        let prefix = prefix
            .or_else(|| missing("tests of vmmq.exe, since VMMQ_WINE_PREFIX is not set (`cargo xtask test` sets it)"))?;
        let folder = Folder::new();
        folder.put_example("two-vms");
        Some(Self { folder, prefix: prefix.into(), image: end_to_end::image_path()? })
    }

    fn program(&self, name: &str) -> Command {
        let mut command = Command::new(name);
        command.env("WINEPREFIX", &self.prefix).env("WINEDEBUG", "-all").env("LC_ALL", "C.UTF-8");
        command.env("WINEDLLOVERRIDES", "mscoree=;mshtml=;winemenubuilder.exe=;winedbg.exe=");
        command.current_dir(self.folder.path(".")).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.program("wine");
        command.arg(self.image.with_file_name("vmmq.exe")).args(arguments);
        command
    }

    /// `line` is split at spaces.
    fn run(&self, line: &str) -> Finished {
        Finished::of(self.command(&line.split(' ').collect::<Vec<_>>()).output().unwrap())
    }

    /// The end of a command line, for the linked driver and for the image.
    fn drivers(&self) -> [&'static str; 2] {
        self.folder.put("vmmqnic.sys", std::fs::read(&self.image).unwrap());
        ["", " --driver vmmqnic.sys"]
    }
}

#[test]
fn the_examples_give_the_same_csv_bytes() {
    let Some(wine) = Wine::new() else { return };
    for name in ["two-vms", "resize", "corners"] {
        wine.folder.put_example(name);
        for driver in wine.drivers() {
            let csv = wine.run(&format!("replay in.pcap --scenario in.toml --format csv{driver}")).results();
            assert_eq!(csv, text_of(example(&format!("{name}.csv"))), "{name}{driver}");
        }
    }
}

#[test]
fn explain_says_what_it_says_on_linux() {
    let Some(wine) = Wine::new() else { return };
    let line = "explain in.pcap --frame 7 --scenario in.toml";
    for driver in wine.drivers() {
        assert_eq!(wine.run(&format!("{line}{driver}")).results(), wine.folder.run(line).results());
    }
}

#[test]
fn a_capture_may_come_through_a_pipe_and_be_read_twice() {
    let Some(wine) = Wine::new() else { return };
    let mut child = wine.command(&["replay", "-", "--format", "csv"]).stdin(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(&std::fs::read(example("two-vms.pcap")).unwrap()).unwrap();
    let csv = Finished::of(child.wait_with_output().unwrap()).results();
    assert_eq!(csv, wine.folder.run("replay in.pcap --format csv").results());
}

#[test]
fn paths_may_have_spaces_and_any_letters() {
    let Some(wine) = Wine::new() else { return };
    std::fs::create_dir(wine.folder.path("Übung 1")).unwrap();
    std::fs::rename(wine.folder.path("in.pcap"), wine.folder.path("Übung 1/捕获 a.pcap")).unwrap();
    let replay = |report| {
        wine.command(&["replay", r"Übung 1\捕获 a.pcap", "--format", "json", "--report", report]).output().unwrap()
    };
    let output = replay(r"Übung 1\Отчёт.html");
    assert!(output.stdout.is_ascii());
    assert_eq!(Finished::of(output).json()["source"], r"Übung 1\捕获 a.pcap");
    assert_has(&text_of(wine.folder.path("Übung 1/Отчёт.html")), &["400 frames", "捕获 a.pcap"]);
    assert_eq!(replay("NUL").status.code(), Some(0));
    let refusal = replay("übung 1/捕获 A.PCAP");
    assert_eq!(refusal.status.code(), Some(2));
    assert_has(&String::from_utf8_lossy(&refusal.stderr), &["would overwrite the input"]);
}

/// Windows PowerShell reads a pipe in the OEM code page. In Wine's, which is 437, é is 0x82.
#[test]
fn a_pipe_gets_plain_bars_and_the_consoles_code_page_and_a_file_gets_utf_8() {
    let Some(wine) = Wine::new() else { return };
    wine.folder.put("in.toml", text_of(example("two-vms.toml")).replace("\"web\"", "\"café\""));
    let mut command = wine.command(&["replay", "in.pcap", "--scenario", "in.toml"]);
    let table = command.output().unwrap().stdout;
    let table: String = table.iter().map(|byte| if *byte == 0x82 { 'é' } else { char::from(*byte) }).collect();
    assert!(table.replace('é', "").is_ascii(), "{table}");
    assert_has(&table, &["café", "##"]);
    command.stdout(std::fs::File::create(wine.folder.path("table.txt")).unwrap()).output().unwrap();
    assert_eq!(text_of(wine.folder.path("table.txt")), table);
}

#[test]
fn the_console_gets_only_blocks_that_its_fonts_have() {
    let Some((wine, _)) = Wine::new().zip(program("script")) else { return };
    let mut terminal = wine.program("script");
    terminal.env("EXE", wine.image.with_file_name("vmmq.exe"));
    terminal.args([
        "--quiet",
        "--command",
        r#"stty cols 160 rows 100; wine "$EXE" replay in.pcap --scenario in.toml"#,
        "/dev/null",
    ]);
    // `script` hangs up when its input ends.
    let mut child = terminal.stdin(Stdio::piped()).spawn().unwrap();
    let _keyboard = child.stdin.take();
    let screen = Finished::of(child.wait_with_output().unwrap()).stdout;
    assert!(screen.contains('█') && !screen.contains(['▏', '▎', '▍', '▋', '▊', '▉', '#']), "{screen}");
}

#[test]
fn bad_input_and_what_stays_on_linux_are_named() {
    let Some(wine) = Wine::new() else { return };
    wine.folder.put("bad.toml", "procesors = 4").put("refused.toml", "[[vport]]\nid = 500\naffinity = 1");
    for (line, status, words) in [
        ("replay absent.pcap", 2, "absent.pcap: "),
        ("replay in.toml", 2, "in.toml: "),
        ("replay in.pcap --scenario bad.toml", 2, "procesors"),
        ("replay in.pcap --driver in.toml", 2, "not a 64-bit Windows image"),
        ("replay in.pcap --report absent/out.html", 2, "its directory does not exist"),
        ("replay in.pcap --scenario refused.toml", 1, "refused VPort 500"),
        ("replay in.pcap --nic igb", 2, "runs on Linux only"),
        ("live", 2, "runs on Linux only"),
    ] {
        assert_eq!(wine.run(line).ends(status, &[words]).stdout, "", "{line}");
    }
    wine.folder.run("device list").ends(2, &["runs on Windows only"]);
}

#[test]
fn the_suite_passes_as_on_linux() {
    let Some(wine) = Wine::new() else { return };
    let on_linux = wine.folder.run("conform").results();
    for driver in wine.drivers() {
        assert_eq!(wine.run(&format!("conform{driver}")).results(), on_linux);
    }
}

#[test]
fn a_faulty_driver_is_stopped_and_named() {
    let Some(wine) = Wine::new() else { return };
    let mut image = std::fs::read(&wine.image).unwrap();
    let file = PeFile64::parse(&*image).unwrap();
    let entry = file.nt_headers().optional_header.address_of_entry_point();
    let entry = file.section_table().pe_file_range_at(entry).unwrap().0 as usize;
    wine.folder.put("bad.pdb", std::fs::read(wine.image.with_extension("pdb")).unwrap());
    for (code, words) in [
        (&[0x8B, 0x04, 0x25, 8, 0, 0, 0][..], "rule FAULT broken: an access violation on address 0x8"),
        (&[0x0F, 0x0B], "rule FAULT broken: an illegal instruction"),
        (&[0xCC], "rule FAULT broken: a breakpoint"),
        (&[0x31, 0xC9, 0xF7, 0xF1], "rule FAULT broken: an arithmetic fault"),
        (&[0xB9, 2, 0, 0, 0, 0xCD, 0x29], "bug check 0x139: __fastfail with code 2"),
        (&[0xEB, 0xFE], "rule LOOP broken"),
    ] {
        image[entry..][..code.len()].copy_from_slice(code);
        wine.folder.put("bad.sys", &image);
        wine.run("replay in.pcap --driver bad.sys").ends(1, &[words, "entry+0x", "during DriverEntry"]);
    }
}

/// Wine has no KMDF, so the driver never starts. It also takes no version in the name of a models section.
#[test]
fn devices_are_created_with_their_keywords_and_removed() {
    let Some(wine) = Wine::new() else { return };
    wine.drivers();
    let inf = text_of(wine.image.with_extension("inf")).replace(".10.0...20348", "");
    wine.folder.put("vmmqnic.inf", &inf).put("other.inf", inf.replace(r"root\vmmqnic", r"root\other"));
    let list = || wine.run("device list").results().lines().map(String::from).collect::<Vec<_>>();
    let remove = |id: &String| drop(wine.run(&format!("device remove {id}")).results());
    // An earlier run may have been cut short, and Wine keeps a removed device's key.
    list().iter().for_each(remove);
    let class = r"HKLM\System\CurrentControlSet\Control\Class\{4d36e972-e325-11ce-bfc1-08002be10318}";
    wine.program("wine").args(["reg", "delete", class, "/f"]).output().unwrap();

    wine.run("device add --inf absent.inf").ends(2, &["absent.inf: "]);
    wine.run("device add --inf other.inf").ends(2, &["no driver for this device"]);
    assert_eq!(list(), Vec::<String>::new());
    let ids = [(); 2].map(|()| wine.run("device add --inf vmmqnic.inf").results().trim().to_owned());
    assert!(ids[0] != ids[1] && list() == ids, "{ids:?}");
    let keys = Finished::of(wine.program("wine").args(["reg", "query", class, "/s"]).output().unwrap()).results();
    assert_eq!(keys.matches("Ndi\\params\\*RssOnHostVPorts\r\n").count(), 2, "{keys}");

    wine.run(&format!("device install --inf other.inf {}", ids[0])).ends(2, &["no driver for this device"]);
    wine.run(r"device install --inf vmmqnic.inf PCI\ABSENT").ends(2, &[r"no device has the instance id PCI\ABSENT"]);
    wine.run(r"device remove ROOT\WINE\WINEBUS").ends(2, &["no simulated NIC has"]);
    remove(&ids[0]);
    assert_eq!(list(), ids[1..]);
    remove(&ids[1]);
    assert_eq!(list(), Vec::<String>::new());
}
