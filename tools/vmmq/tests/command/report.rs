//! The HTML report, and users' names in every form of result.

use crate::support::*;

/// In TOML's spelling.
const HOSTILE_NAME: &str = r#"<img src=x onerror=\"alert(1)\">&amp;\u001b[2J\u009b\n"#;

fn folder_with_hostile_name() -> Folder {
    let folder = Folder::new();
    let scenario = text_of(example("two-vms.toml")).replace("\"web\"", &format!("\"{HOSTILE_NAME}\""));
    folder.put_example("two-vms").put("in.toml", scenario);
    folder
}

#[test]
fn names_stay_text_in_a_terminal_and_in_json() {
    let folder = folder_with_hostile_name();
    let mistaken = text_of(folder.path("in.toml")).replace("disable-rss", HOSTILE_NAME);
    let json = folder.run("replay in.pcap --scenario in.toml --format json");
    let shown = [
        folder.run("replay in.pcap --scenario in.toml").results(),
        folder.run("explain in.pcap --scenario in.toml").results(),
        folder.put("bad.toml", mistaken).run("replay in.pcap --scenario bad.toml").ends(2, &[]).stderr,
        json.stdout.clone(),
    ];
    for text in shown {
        assert_has(&text, &["<img src=x"]);
        assert!(text.chars().all(|character| character == '\n' || !character.is_control()), "{text:?}");
    }
    assert_eq!(json.json()["vports"][1]["name"], "<img src=x onerror=\"alert(1)\">&amp;\x1B[2J\u{9B}\n");
}

#[test]
#[cfg(unix)]
fn chromium_shows_the_heat_map_and_the_load_with_names_as_text() {
    let Some(chromium) = program("chromium") else { return };
    let folder = folder_with_hostile_name();
    folder.run("replay in.pcap --scenario in.toml --report out.html").results();
    let mut browser = std::process::Command::new(chromium);
    browser.args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]);
    browser.args(["--disable-background-networking", "--disable-component-update", "--dump-dom"]);
    browser
        .args(is_root().then_some("--no-sandbox"))
        .arg(format!("--user-data-dir={}", folder.path("profile").display()));
    let dom =
        Finished::of(browser.arg(format!("file://{}", folder.path("out.html").display())).output().unwrap()).results();

    assert_has(&dom, &["<td>1 (&lt;img src=x onerror=\"alert(1)\"&gt;&amp;amp;\\u{1b}[2J\\u{9b}\\n)</td>"]);
    for foreign in ["<img", "<script", "<link", "href=", "url(", "http:", "https:"] {
        assert!(!dom.contains(foreign), "{foreign}");
    }
    let rows = text_of(example("two-vms.csv"));
    let pinned = rows.lines().skip(201).take(100).filter(|row| row.ends_with(",1,2,,")).count();
    assert_has(&dom, &[&format!("100%\">{pinned}</td>")]);
    let bars =
        dom.split("<title>processor ").skip(1).map(|title| title.split(' ').nth(1).unwrap().parse::<u32>().unwrap());
    assert_eq!((bars.sum::<u32>(), dom.matches("class=\"step\"").count()), (400, 2));
}
