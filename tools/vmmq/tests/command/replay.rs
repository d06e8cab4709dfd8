//! The results of `vmmq replay`.

use std::collections::BTreeMap;

use serde_json::json;

use crate::files::*;
use crate::support::*;

#[test]
fn the_examples_give_their_csv_under_both_versions_of_rss() {
    for folder in Folder::both_ways() {
        for name in ["two-vms", "resize", "corners"] {
            let expected = text_of(example(&format!("{name}.csv")));
            assert_eq!(folder.put_example(name).csv().results(), expected, "{name}");
            folder.put("in.toml", with_keyword(&text_of(folder.path("in.toml")), "RssV2 = 1"));
            assert_eq!(folder.csv().results(), expected, "{name} with RSSv2");
        }
    }
}

#[test]
fn the_reference_captures_give_their_csv() {
    let Some(entries) = end_to_end::shared_captures() else { return };
    let paths = entries.map(|entry| entry.unwrap().path());
    let captures: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|it| it == "pcap" || it == "pcapng")).collect();
    assert!(!captures.is_empty());
    for folder in Folder::both_ways() {
        for capture in &captures {
            let expected = capture.with_file_name("expected").join(capture.with_extension("csv").file_name().unwrap());
            folder
                .put("in.pcap", std::fs::read(capture).unwrap())
                .put("in.toml", text_of(capture.with_file_name("spread.toml")));
            let rows = folder.run("replay in.pcap --scenario in.toml --format csv --all-frames").results();
            assert_eq!(rows, text_of(expected), "{capture:?}");
        }
    }
}

#[test]
fn the_demo_finds_the_hot_core_and_its_remedy_cools_it() {
    for folder in Folder::both_ways() {
        folder.put("in.pcap", std::fs::read(example("hot-core.pcapng")).unwrap());
        for (name, kind, verdict) in [
            ("hot-core", "rss-off", "One core is hot. Processor 2 is the busiest, with 81% of the frames"),
            ("hot-core-remedied", "even", "No core is hot. Processor 2 is the busiest, with 14% of the frames"),
        ] {
            folder.put("in.toml", text_of(example(&format!("{name}.toml"))));
            assert_eq!(folder.csv().results(), text_of(example(&format!("{name}.csv"))));
            assert_eq!(kinds(&folder.summary("--scenario in.toml")), [kind]);
            assert!(folder.run("replay in.pcap --scenario in.toml").results().starts_with(verdict));
        }
    }
}

#[test]
fn the_json_adds_up_the_example_csv_phase_by_phase() {
    let mut expected = BTreeMap::<[u64; 3], u64>::new();
    for row in text_of(example("two-vms.csv")).lines().skip(1) {
        let cells: Vec<u64> = row.split(',').take(3).map(|cell| cell.parse().unwrap()).collect();
        let phase = [301, 201, 1].into_iter().find(|first| *first <= cells[0]).unwrap();
        *expected.entry([phase, cells[1], cells[2]]).or_default() += 1;
    }
    for folder in Folder::both_ways() {
        let summary = folder.put_example("two-vms").run("replay in.pcap --scenario in.toml --format json").json();
        let mut counted = BTreeMap::new();
        for phase in list(&summary["phases"]) {
            for vport in list(&phase["vports"]) {
                for at in list(&vport["processors"]) {
                    let key = [&phase["first_frame"], &vport["id"], &at["processor"]].map(|it| it.as_u64().unwrap());
                    counted.insert(key, at["frames"].as_u64().unwrap());
                }
            }
        }
        assert_eq!(counted, expected);
        assert_eq!(summary["indicated"]["unhashed"], text_of(example("two-vms.csv")).matches(",,").count());
        let web_without_rss = &summary["phases"][1]["vports"][1];
        assert_eq!([&web_without_rss["rss"], &web_without_rss["imbalance"]], [&json!(false), &json!(4.0)]);
        assert_eq!(summary["driver"]["queue_pairs_used"], 1 + 4 + 3);
    }
}

#[test]
fn the_table_shows_each_phase_and_why_a_processor_is_hot() {
    let table = Folder::new().put_example("two-vms").run("replay in.pcap --scenario in.toml").results();
    assert_has(&table, &["Frames 1 to 200\n", "Frames 201 to 300, after disable-rss on VPort 1\n"]);
    assert_has(
        &table,
        &[
            "2 cores are hot in frames 201 to 300: 0, 2. Processor 2 is the busiest",
            "came while RSS was off on VPort 1 (web)",
        ],
    );
    assert!(table.lines().count() <= 66, "{table}");
}

#[test]
fn a_heavy_flow_is_found_among_more_flows_than_are_remembered() {
    let packet = |index: u32| if index.is_multiple_of(4) { tcp_packet() } else { tcp_packet_from(index.to_be_bytes()) };
    let folder = Folder::new();
    folder.put("in.pcap", pcap(101, (0..100_000).map(packet))).put("in.toml", default_vport_scenario());
    let busiest = &folder.run("replay in.pcap --scenario in.toml --format json").json()["busiest"];
    assert_eq!(busiest["processor"], 3);
    let flow = "TCP 66.9.149.187:2794 > 161.142.100.80:1766";
    assert_eq!(
        busiest["flows"][0],
        json!({ "flow": flow, "vport": 0, "frames": 25_000, "bytes": 1_000_000, "exact": true })
    );
    assert_has(&busiest["causes"].to_string(), &["one flow, which RSS never splits"]);
}

#[test]
fn without_a_scenario_the_busiest_destinations_get_vports() {
    let address = |last: u8| [2, 1, 1, 1, 1, last];
    let destinations = (1..=6).flat_map(|last| vec![address(last); last.into()]).chain([[0xFF; 6]; 9]);
    let capture = pcap(1, destinations.map(|destination| ethernet(destination, &tcp_packet())));
    let vports = [0, 0, 0].into_iter().chain([4; 3]).chain([3; 4]).chain([2; 5]).chain([1; 6]).chain([0; 9]);
    let rows: String = vports.zip(1..).map(|(vport, frame)| format!("{frame},{vport},0,{VECTOR_HASH}\n")).collect();
    let expected = format!("{CSV_HEADER}{rows}");
    for folder in Folder::both_ways() {
        let run = folder.put("in.pcap", &capture).run("replay in.pcap --format csv --write-scenario in.toml");
        assert_eq!(run.ends(0, &["no scenario given", "02:01:01:01:01:06, 02:01:01:01:01:05"]).stdout, expected);
        assert_eq!(folder.csv().results(), expected, "with the scenario that was written");
        assert_eq!(folder.run_piped("replay - --format csv", &gzip(&capture)).results(), expected, "from a pipe");
    }
}

#[test]
fn a_frame_that_is_dropped_has_an_empty_row_and_a_reason() {
    let for_another = [&WEB[..], &[2, 0, 0, 0, 0, 9, 0x08, 0x00], &tcp_packet()].concat();
    let directed_only = r#"step = [{ before_frame = 1, action = "oid", oid = "OID_GEN_CURRENT_PACKET_FILTER", type = "set", data = "01 00 00 00" }]"#;
    for folder in Folder::both_ways() {
        folder.put("in.pcap", pcap(1, [for_another.clone()]));
        folder.put("in.toml", directed_only);
        assert_eq!(folder.csv().results(), format!("{CSV_HEADER}1,,,,\n"));
        assert_has(&folder.run("replay in.pcap --scenario in.toml").results(), &["no filter accepted it: 1 frame"]);
        assert_has(&folder.run("explain in.pcap --scenario in.toml").results(), &["dropped  no filter accepted it"]);
    }
}
