//! `--nic igb`, on an unchanged QEMU.

use std::fmt::Write;

use conform::frames::{Flow, TCP, UDP, arp, mac_of, scramble, tagged};
use conform::reference;
use ndis_host::VPortId;

use crate::files::pcap;
use crate::support::*;

const PROCESSORS: u64 = 12;
const FRAMES: u64 = 600;

struct Dice(u64);

impl Dice {
    fn below(&mut self, end: u64) -> u64 {
        self.0 += 1;
        scramble(self.0) % end
    }

    fn table(&mut self, entries: u64) -> Vec<u64> {
        (0..entries).map(|_| self.below(PROCESSORS)).collect()
    }
}

/// A VPort as Microsoft's pages describe it. It shares no code with the driver.
struct VPort {
    vlan: u16,
    primary: u64,
    is_on: bool,
    table: Vec<u64>,
    default: u64,
}

impl VPort {
    fn random(dice: &mut Dice) -> Self {
        let (vlan, primary, entries) = (dice.below(3) as u16 * 10, dice.below(PROCESSORS), 1 + dice.below(2));
        Self { vlan, primary, is_on: true, table: dice.table(entries), default: dice.below(PROCESSORS) }
    }

    fn text(&self, id: usize, key: &str, types: &[&str]) -> String {
        let Self { vlan, primary, table, default, .. } = self;
        let vlan = if *vlan == 0 { String::new() } else { format!(", vlan = {vlan}") };
        let filter = format!("filters = [{{ mac = \"{}\"{vlan} }}]\n", mac_of(VPortId(id as u32)));
        format!(
            "[[vport]]\nid = {id}\naffinity = [{primary}]\nqueue_pairs = {}\n{}\
             rss = {{ key = \"{key}\", types = {types:?}, table = {table:?}, default_processor = {default} }}\n",
            table.len(),
            if id == 0 { "" } else { &filter },
        )
    }

    /// Returns the step's name, and its lines.
    fn change(&mut self, dice: &mut Dice) -> (&'static str, String) {
        match (self.is_on, dice.below(3)) {
            (false, _) | (true, 0) => {
                self.is_on = !self.is_on;
                let action = if self.is_on { "enable-rss" } else { "disable-rss" };
                (action, format!("action = \"{action}\""))
            }
            (true, 1) => {
                self.table = dice.table(self.table.len() as u64);
                ("update", format!("action = \"set-rss\"\ntable = {:?}", self.table))
            }
            (true, _) => {
                let entries = 3 - self.table.len() as u64;
                self.table = dice.table(entries);
                let lines = format!("action = \"resize\"\nqueue_pairs = {entries}\ntable = {:?}", self.table);
                (if entries == 1 { "shrink" } else { "grow" }, lines)
            }
        }
    }
}

/// Writes `in.toml` and `in.pcap`, and returns the right CSV and the kinds of step that were taken.
fn random_run(folder: &Folder, seed: u64) -> (String, Vec<&'static str>) {
    let dice = &mut Dice(seed << 32);
    let key: reference::Key = std::array::from_fn(|_| dice.below(256) as u8);
    let ports = ["tcp-ipv4", "udp-ipv4", "tcp-ipv6", "udp-ipv6"].into_iter().filter(|_| dice.below(4) != 0);
    let types: Vec<&str> = ["ipv4", "ipv6"].into_iter().chain(ports).collect();
    let mut vports: Vec<VPort> = (0..2 + dice.below(7)).map(|_| VPort::random(dice)).collect();
    let mut scenario = format!("processors = {PROCESSORS}\n");
    scenario.extend(vports.iter().enumerate().map(|(id, vport)| vport.text(id, &hex::encode(key), &types)));

    let (mut csv, mut frames, mut steps) = (CSV_HEADER.to_owned(), Vec::new(), Vec::new());
    for number in 1..=FRAMES {
        let addressed = dice.below(vports.len() as u64) as usize;
        if dice.below(12) == 0 {
            let (step, lines) = vports[addressed].change(dice);
            _ = writeln!(scenario, "[[step]]\nbefore_frame = {number}\nvport = {addressed}\n{lines}");
            steps.push(step);
        }
        let (to, vlan) =
            (mac_of(VPortId(addressed as u32)), [vports[addressed].vlan, 77][usize::from(dice.below(10) == 0)]);
        let (ip, flow) = if dice.below(2) == 0 { ("ipv4", Flow::v4(number)) } else { ("ipv6", Flow::v6(number)) };
        let (frame, hashed) = match [("tcp", TCP), ("udp", UDP)].get(dice.below(5) as usize / 2) {
            None => (arp(to), None),
            Some((name, protocol)) => match format!("{name}-{ip}") {
                by_ports if types.contains(&&*by_ports) => {
                    (flow.frame(to, *protocol), Some((by_ports, flow.addresses_and_ports())))
                }
                _ => (flow.frame(to, *protocol), Some((ip.into(), flow.addresses()))),
            },
        };
        frames.push(if vlan == 0 { frame } else { tagged(&frame, vlan) });

        let id = if vlan == vports[addressed].vlan { addressed } else { 0 };
        let VPort { primary, is_on, table, default, .. } = &vports[id];
        _ = match hashed.map(|(name, input)| (name, reference::toeplitz(&key, &input))) {
            _ if !is_on => writeln!(csv, "{number},{id},{primary},,"),
            None => writeln!(csv, "{number},{id},{default},,"),
            Some((name, hash)) => {
                writeln!(csv, "{number},{id},{},{name},{hash:#010x}", table[hash as usize % table.len()])
            }
        };
    }
    folder.put("in.toml", scenario).put("in.pcap", pcap(1, frames));
    (csv, steps)
}

#[test]
fn random_scenarios_give_the_models_csv() {
    for folder in Folder::on_igb() {
        for seed in 1..=10 {
            let (expected, steps) = random_run(&folder, seed);
            for step in ["disable-rss", "enable-rss", "update", "shrink", "grow"] {
                assert!(steps.contains(&step), "seed {seed} has no {step}");
            }
            assert_eq!(folder.csv().results(), expected, "seed {seed}");
        }
    }
}

#[test]
fn the_example_gives_its_csv_under_both_versions_of_rss() {
    for folder in Folder::on_igb() {
        for keyword in ["RssV2 = 0", "RssV2 = 1"] {
            folder.put_example("two-vms").put("in.toml", with_keyword(&text_of(example("igb.toml")), keyword));
            assert_eq!(folder.csv().results(), text_of(example("igb.csv")), "{keyword}");
        }
    }
}

/// In pools QEMU hashes nothing. Without them it does, and gets some shapes of IPv6 wrong.
#[test]
fn real_captures_land_as_on_the_simulated_nic_with_pools_and_without() {
    let shared = end_to_end::shared_captures();
    let paths = shared.into_iter().flatten().map(|entry| entry.unwrap().path()).chain([example("corners.pcap")]);
    let (Some(igb), sim) = (Folder::on_igb().last(), Folder::new()) else { return };
    let types = "[\"ipv4\", \"tcp-ipv4\", \"udp-ipv4\", \"ipv6-ex\", \"tcp-ipv6-ex\", \"udp-ipv6-ex\"]";
    for capture in paths.filter(|path| path.extension().is_some_and(|it| it == "pcap" || it == "pcapng")) {
        for (prefers_vmq, table) in [(1, "[1, 2]"), (0, "[1, 2, 3, 4, 5, 6, 7, 1]")] {
            let scenario = format!(
                "[keywords]\n\"*RssOrVmqPreference\" = {prefers_vmq}\n\"*ReceiveBuffers\" = 8\n[[vport]]\nid = 0\nqueue_pairs = 2\n\
                 rss = {{ key = \"{KEY}\", types = {types}, table = {table}, default_processor = 0 }}\n"
            );
            let [on_igb, on_sim] = [&igb, &sim].map(|folder| {
                folder.put("in.pcap", std::fs::read(&capture).unwrap()).put("in.toml", &scenario);
                folder.run("replay in.pcap --scenario in.toml --format csv --all-frames").results()
            });
            assert_eq!(on_igb, on_sim, "{capture:?} with {table}");
        }
    }
}

#[test]
fn a_scenario_beyond_the_chip_is_refused_in_words_and_one_made_for_it_is_not() {
    for folder in Folder::on_igb() {
        folder.put_example("two-vms").csv().ends(1, &["line 5", "the driver refused VPort 1", "not from 1 to 2"]);
        assert_eq!(folder.summary("")["not_indicated"], 0);
        let explained = folder.run("explain in.pcap --frame 4").results();
        assert_has(&explained, &["0x9a1b2fe7", "the VPort has 2 queue pairs", "of 16"]);
    }
}

#[test]
fn without_qemu_it_says_how_to_get_one() {
    for line in ["conform --nic igb", "replay in.pcap --nic igb", "explain in.pcap --nic igb", "live --nic igb"] {
        let folder = Folder::new();
        let mut command = folder.put_example("two-vms").command(&[], line);
        let output = command.env_remove("VMMQ_QEMU").env("PATH", "").output().unwrap();
        Finished::of(output).ends(2, &["install qemu-system-x86", "VMMQ_QEMU"]);
    }
}

#[test]
fn an_image_of_the_other_device_is_named_as_such() {
    let Some((sim, igb)) = image().zip(end_to_end::igb_image_path()) else { return };
    Folder::new().run(&format!("conform --driver {}", igb.display())).ends(2, &["add --nic igb"]);
    Folder::new().run(&format!("conform --nic igb --driver {sim}")).ends(2, &["leave out --nic igb"]);
}
