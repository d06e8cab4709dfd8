//! `vmmq conform` on someone else's driver, for which our image in disguise stands in.

use std::path::Path;

use crate::support::*;

const JUMBO: &str = "receive/jumbo_frames_follow_the_keyword";
const QUEUES: &str = "vm_queues/freeing";
/// Expects untagged frames, and so fails under `VlanID`.
const TAGS: &str = "send/tags_are_inserted";

fn inf(lines: &str) -> String {
    let start = "[Version]\r\nClass=Net\r\n[Manufacturer]\r\n%Maker%=Models,NTamd64\r\n[Models.NTamd64]\r\n";
    format!("{start}Card=Card,root\\card\r\n[Card]\r\nAddReg=Reg\r\n[Strings]\r\nMaker=\"Ä\"\r\n[Reg]\r\n{lines}")
}

/// With `other.sys`, and an `other.inf` that sets no keyword.
fn with_other_driver() -> Option<Folder> {
    let folder = Folder::new();
    folder.put("other.sys", end_to_end::disguised(Path::new(&image()?))).put("other.inf", inf(""));
    Some(folder)
}

fn conform(folder: &Folder, arguments: &str) -> Finished {
    folder.run(&format!("conform --driver other.sys --inf other.inf {arguments}"))
}

fn child_text(folder: &Folder, tag: &str) -> Option<String> {
    let xml = text_of(folder.path("out.xml"));
    let document = roxmltree::Document::parse(&xml).unwrap();
    let node = document.descendants().find(|node| node.has_tag_name(tag))?;
    node.attribute("message").or(node.text()).map(String::from)
}

#[test]
fn the_inf_gives_the_keywords_in_any_encoding() {
    let Some(folder) = with_other_driver() else { return };
    let skipped = "skip  receive/jumbo";
    assert_has(
        &conform(&folder, &format!("{JUMBO} {QUEUES}")).results(),
        &[skipped, "*JumboPacket", "ok    vm_queues/"],
    );

    let text = inf("HKR,Ndi\\params\\*JumboPacket,default,,1514\r\nHKR,,*VMQ,0x10001,0\r\n");
    let marked = format!("\u{FEFF}{text}");
    let utf16: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin1: Vec<u8> = text.chars().map(|character| character as u8).collect();
    for bytes in [marked.into_bytes(), utf16, latin1] {
        let results = conform(folder.put("other.inf", bytes), &format!("{JUMBO} {QUEUES}")).results();
        assert_has(&results, &["ok    receive/jumbo", "skip  vm_queues/", "two VM queues, which the driver does not"]);
    }
    assert_has(&conform(&folder, &format!("{QUEUES} --keyword *vmq=1")).results(), &["ok    vm_queues/"]);
}

#[test]
fn our_choices_are_checked_by_what_the_image_says_and_not_by_the_flags() {
    let Some(folder) = with_other_driver() else { return };
    let case = "promises/a_changed_hash";
    let run =
        folder.run(&format!("conform {case} --driver other.sys")).ends(0, &["not one of vmmq's drivers", "--inf"]);
    assert_has(
        &run.stdout,
        &["skip  promises/", "a choice of this project's drivers", "Skipped, as not for this driver: 1."],
    );
    folder.put("other.sys", std::fs::read(image().unwrap()).unwrap());
    assert_has(&conform(&folder, case).results(), &["ok    promises/"]);
}

#[test]
fn a_waived_case_neither_passes_nor_fails() {
    let Some(folder) = with_other_driver() else { return };
    let failing = format!("{TAGS} --keyword VlanID=7 --junit out.xml");
    assert_has(
        &conform(&folder, &format!("{failing} --waive LEAK")).ends(1, &["1 case failed"]).stdout,
        &["FAIL  send/"],
    );
    let results = conform(&folder, &format!("{failing} --waive LEAK --waive tx-8")).results();
    assert_has(&results, &["warn  send/", "waived:   TX-8", "expected:", "0 passed, 0 failed", "Waived: 1."]);
    assert_has(&child_text(&folder, "skipped").unwrap(), &["waived:   TX-8", "expected:"]);
    assert_eq!(child_text(&folder, "failure"), None);
    assert_has(&conform(&folder, &format!("{TAGS} --waive TX-8")).results(), &["1 passed, 0 failed"]);
}

/// Makes the image call a function that does nothing of the kind, where it would close a configuration key.
fn leaking(mut image: Vec<u8>) -> Vec<u8> {
    let (closes, other) = (b"NdisCloseConfiguration\0", b"NdisGetVersion\0");
    let at = image.windows(closes.len()).position(|bytes| bytes == closes).unwrap();
    image[at..][..other.len()].copy_from_slice(other);
    image
}

#[test]
fn a_waived_check_of_the_host_is_a_warning() {
    let Some(folder) = with_other_driver() else { return };
    folder.put("other.sys", leaking(std::fs::read(folder.path("other.sys")).unwrap()));
    assert_has(&conform(&folder, TAGS).ends(1, &["1 case failed"]).stdout, &["rule LEAK broken"]);
    let results = conform(&folder, &format!("{TAGS} --waive leak --junit out.xml")).results();
    assert_has(&results, &["ok    send/", "\n        warning:  rule LEAK broken", "1 passed, 0 failed", " Warnings: "]);
    assert_has(&child_text(&folder, "system-out").unwrap(), &["warning:  rule LEAK broken"]);
}

#[test]
fn bad_input_is_exit_status_2() {
    let folder = Folder::new();
    folder.put("other.sys", "MZ").put("other.inf", inf("HKR,,A,,%\u{1B}Missing%"));
    conform(&folder, "").ends(2, &["other.inf: line 12: [Strings] does not define %\\u{1b}Missing%"]);
    conform(&folder, "--junit other.inf").ends(2, &["it would overwrite the input other.inf"]);
    conform(folder.put("other.inf", [0xFF; 99]), "").ends(2, &["other.inf: it has no [Version] section"]);
    folder.run("conform --driver other.sys --inf absent.inf").ends(2, &["absent.inf: No such file"]);
    folder.run("conform --inf other.inf").ends(2, &["--driver"]);
    folder.run("conform --waive RSS-999").ends(2, &["neither the host nor a case checks a rule `RSS-999`"]);
    for keyword in ["FastInit", "=1"] {
        folder.run(&format!("conform --keyword {keyword}")).ends(2, &["write it as NAME=VALUE"]);
    }
}
