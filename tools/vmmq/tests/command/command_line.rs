//! Help, completions, pipes and the files that commands write.

use crate::support::*;

#[test]
fn help_has_examples_and_warns_of_the_drivers_rights() {
    for command in ["replay", "explain", "live", "conform"] {
        let help = Folder::new().run(&format!("{command} --help")).results();
        let help = help.split_whitespace().collect::<Vec<_>>().join(" ");
        assert_has(&help, &["Example", "runs the file's code with your rights"]);
    }
    Folder::new().run("replay").ends(2, &["<CAPTURE>"]);
}

#[test]
fn completions_know_the_options() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        assert_has(&Folder::new().run(&format!("completions {shell}")).results(), &["write-scenario", "junit"]);
    }
}

#[test]
fn a_closed_pipe_ends_every_command_quietly_and_loses_no_report() {
    let folder = Folder::new();
    folder.put_example("two-vms");
    for line in [
        "replay in.pcap --scenario in.toml",
        "replay in.pcap --scenario in.toml --format csv",
        "replay in.pcap --scenario in.toml --format csv --report out.html",
        "explain in.pcap --scenario in.toml",
        "conform --list",
        "completions bash",
        "--help",
    ] {
        let (_, writer) = std::io::pipe().unwrap();
        let run = Finished::of(folder.command(&[], line).stdout(writer).output().unwrap());
        assert_eq!((run.status, run.stderr.as_str()), (Some(0), ""), "{line}");
    }
    assert_has(&text_of(folder.path("out.html")), &["400 frames", "</html>"]);
}

#[test]
#[cfg(unix)]
fn a_full_disk_is_not_taken_for_success() {
    let (folder, full) = (Folder::new(), std::fs::File::create("/dev/full").unwrap());
    let run = folder.put_example("two-vms").command(&[], "replay in.pcap --format csv").stdout(full).output();
    Finished::of(run.unwrap()).ends(2, &["cannot write to standard output"]);
}

#[test]
#[cfg(unix)]
fn a_failed_command_changes_no_file() {
    let folder = Folder::new();
    folder.put_example("two-vms").put("old.html", "old").put("refused.toml", "[[vport]]\nid = 500\naffinity = 1");
    std::os::unix::fs::symlink("in.pcap", folder.path("link")).unwrap();
    let contents =
        || folder.file_names().iter().map(|name| std::fs::read(folder.path(name)).unwrap()).collect::<Vec<_>>();
    let before = contents();
    for (arguments, status, message) in [
        ("--report link", 2, "link: it would overwrite the input in.pcap"),
        ("--scenario in.toml --report ./in.toml", 2, "would overwrite the input in.toml"),
        ("--write-scenario in.toml", 2, "in.toml: it exists already"),
        ("--write-scenario new --report ./new", 2, "both the scenario and the report"),
        ("--report absent/out.html", 2, "its directory does not exist"),
        ("--report .", 2, "it is a directory"),
        ("--driver in.toml --report old.html", 2, "in.toml: it is not a 64-bit Windows image"),
        ("--driver /dev/zero", 2, "/dev/zero: the file is larger than 64 MiB"),
        ("--scenario refused.toml --report old.html", 1, "refused VPort 500"),
    ] {
        assert_eq!(folder.run(&format!("replay in.pcap {arguments}")).ends(status, &[message]).stdout, "");
        assert!(contents() == before, "{arguments}");
    }
}
