//! Replay in batches, beside replay with `--all-checks`.

use std::path::Path;

use ndis_host::Image;
use object::read::pe::{ImageOptionalHeader, PeFile64};

use crate::files::*;
use crate::support::*;

fn tagged(frame: &[u8], tags: usize) -> Vec<u8> {
    [&frame[..12], &[0x81, 0x00, 0, 42].repeat(tags), &frame[12..]].concat()
}

/// 100 flows, with frames among them that are repeated, tagged, cut short or too long.
fn awkward_frames() -> impl Iterator<Item = Vec<u8>> {
    (0..3000u32).flat_map(|serial| {
        let frame = ethernet(WEB, &segment(40_000 + (serial % 100) as u16, serial));
        match serial % 300 {
            0 => vec![frame; 3],
            1 => (0..4).map(|tags| tagged(&frame, tags)).collect(),
            2 => (1..30).map(|length| tagged(&frame, 1)[..length].into()).collect(),
            3 => vec![[frame, vec![7; 3000]].concat()],
            4..9 => vec![ethernet([0xFF; 6], &datagram([serial as u16, 4789], &[]))],
            _ => vec![frame],
        }
    })
}

#[test]
fn batches_change_no_result() {
    let only_broadcasts = r#"step = [{ before_frame = 1500, action = "oid", oid = "OID_GEN_CURRENT_PACKET_FILTER", type = "set", data = "08 00 00 00" }]"#;
    let scenarios = [text_of(example("two-vms.toml")), format!("{only_broadcasts}\n{}", default_vport_scenario())];
    for folder in Folder::both_ways() {
        for (scenario, drops_most) in scenarios.iter().zip([false, true]) {
            folder.put("in.pcap", pcap(1, awkward_frames())).put("in.toml", scenario);
            for format in ["csv", "json"] {
                let line = format!("replay in.pcap --scenario in.toml --format {format}");
                let [batched, single] = ["", "--all-checks"].map(|flag| folder.run(&format!("{line} {flag}")));
                assert_eq!(batched.stderr, single.stderr);
                assert_eq!(batched.results(), single.results());
            }
            assert_eq!(folder.summary("--scenario in.toml")["not_indicated"].as_u64().unwrap() > 1500, drops_most);
        }
    }
}

#[test]
fn a_flood_of_one_flow_loses_no_frame() {
    let port = ports_for_entry(0).next().unwrap();
    for folder in Folder::both_ways() {
        folder.put("in.pcap", pcap(1, (0..20_000).map(|serial| ethernet(WEB, &segment(port, serial)))));
        let summary = folder.put("in.toml", default_vport_scenario()).summary("--scenario in.toml");
        assert_eq!(loads(&summary), [(3, 20_000)]);
        assert_eq!(summary["busiest"]["flows"][0]["bytes"], 20_000 * 54);
    }
}

fn replay_through(image: Vec<u8>, flag: &str) -> Finished {
    let folder = Folder::new();
    folder.put_example("two-vms").put("bad.sys", image).run(&format!("replay in.pcap --driver bad.sys {flag}"))
}

#[test]
fn a_rule_that_is_broken_over_a_frame_stops_either_way() {
    let Some(path) = image() else { return };
    let (indicates, completes) = ("NdisMIndicateReceiveNetBufferLists\0", "NdisMSendNetBufferListsComplete\0");
    for (import, other, words) in [
        (indicates, completes, "rule TX-1 broken: an NBL is completed twice, or was never sent"),
        (completes, "NdisGetVersion\0", "rule LC-12 broken"),
    ] {
        let mut image = std::fs::read(&path).unwrap();
        let at = image.windows(import.len()).position(|bytes| bytes == import.as_bytes()).unwrap();
        image[at..][..other.len()].copy_from_slice(other.as_bytes());
        for flag in ["", "--all-checks"] {
            replay_through(image.clone(), flag).ends(1, &[words]);
        }
    }
}

#[test]
fn only_all_checks_see_a_read_past_a_pool_block() {
    let Some(path) = image() else { return };
    let (mut image, loaded) = (std::fs::read(&path).unwrap(), Image::open(Path::new(&path)).unwrap());
    let allocate = loaded.imports().iter().find(|import| import.name == "ExAllocatePool2").unwrap().slot as u32;
    let file = PeFile64::parse(&*image).unwrap();
    let entry = file.nt_headers().optional_header.address_of_entry_point();
    let offset = file.section_table().pe_file_range_at(entry).unwrap().0 as usize;
    // sub rsp, 40; mov ecx, POOL_FLAG_NON_PAGED; mov edx, 16; mov r8d, edx; call [rip + distance]
    let call = [0x48, 0x83, 0xEC, 40, 0xB9, 0x40, 0, 0, 0, 0xBA, 16, 0, 0, 0, 0x41, 0x89, 0xD0, 0xFF, 0x15];
    let distance = allocate.wrapping_sub(entry + call.len() as u32 + 4);
    // mov al, [rax + 16]; int3
    let code = [&call[..], &distance.to_le_bytes(), &[0x8A, 0x40, 16, 0xCC]].concat();
    image[offset..][..code.len()].copy_from_slice(&code);
    replay_through(image.clone(), "").ends(1, &["rule FAULT broken: a breakpoint"]);
    replay_through(image, "--all-checks").ends(1, &["rule FAULT broken", "past the end of a pool block of 16 bytes"]);
}
