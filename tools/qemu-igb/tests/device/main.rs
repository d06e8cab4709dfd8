//! The device without a host: its wire, its link, its faults and its process.

#![cfg(unix)]

mod checks;
mod nic;

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use ndis_host::{DmaAccess, Keywords, PciDevice, TableEntry};
use qemu::Qemu;
use qemu_igb::{IGB, IgbBus, Wild};

use crate::nic::*;

#[test]
fn the_wire_loses_nothing_and_keeps_the_order() {
    let Some(qemu) = qemu() else { return };
    let (mut sender, mut receiver) = pair(&IgbBus::new(qemu));
    receiver.raised.clear();
    let frames: Vec<_> = (0..3000).map(|port| tcp(port, if port % 500 < 300 { 1460 } else { 6 })).collect();
    sender.send(&frames);
    assert!(receiver.settle().into_iter().map(|(_, written)| written.bytes).eq(frames));
    assert!(!receiver.raised.is_empty() && receiver.raised.iter().all(|entry| *entry == TableEntry(3)));
    assert_eq!(sender.igb.take_sent_frames().len(), 3000);
}

#[test]
fn the_link_is_up_while_a_cable_has_two_ends() {
    let Some(qemu) = qemu() else { return };
    let bus = IgbBus::new(qemu);
    let mut nics = [1, 2, 1, 1].map(|cable| Nic::new(&bus, cable));
    let links = |nics: &mut [Nic; 4]| nics.each_mut().map(|nic| (nic.settle(), nic.has_link()).1);
    assert_eq!(links(&mut nics), [true, false, true, false]);
    assert_ne!(nics[0].igb.read_register(0x5404), nics[1].igb.read_register(0x5404));

    nics[0].igb.lose_power().unwrap();
    assert!(!nics[0].has_link());
    nics[0].write_all(&[(0x20, 1 << 26 | 1 << 21 | 0x1340)]);
    assert!(nics[0].has_link());

    nics[2].raised.clear();
    nics[2].igb.read_register(0xC0).unwrap();
    nics[0].igb.unplug();
    assert_eq!(links(&mut nics), [false; 4]);
    assert_eq!(nics[2].raised, [TableEntry(3)]);
}

#[test]
fn frames_for_a_receiver_that_is_off_never_arrive() {
    let Some(qemu) = qemu() else { return };
    let (mut sender, mut receiver) = pair(&IgbBus::new(qemu));
    for (rctl, port, arrivals) in [(0, 1, 0), (0x801A, 2, 1)] {
        receiver.write_all(&[(0x100, rctl)]);
        sender.send(&[tcp(port, 6)]);
        assert_eq!(receiver.settle().len(), arrivals);
    }
}

#[test]
fn moderation_reads_back_and_delays_nothing() {
    let Some(qemu) = qemu() else { return };
    let (mut sender, mut receiver) = pair(&IgbBus::new(qemu));
    receiver.write_all(&[(0x168C, 0x7FFC)]);
    assert_eq!(receiver.igb.read_register(0x168C), Ok(0x7FFC));
    for port in 0..5 {
        sender.send(&[tcp(port, 6)]);
        assert_eq!(receiver.igb.pump().unwrap().raised, [TableEntry(3)]);
    }
}

#[test]
fn a_line_interrupt_shows_in_configuration_space() {
    let Some(qemu) = qemu() else { return };
    let mut igb = IgbBus::new(qemu).plug_igb(&Keywords::default()).unwrap();
    igb.use_line_interrupt().unwrap();
    assert_eq!(igb.read_configuration(6).unwrap() & 8, 0);
    [0xD0, 0xC8].into_iter().for_each(|register| igb.write_register(register, 4).unwrap());
    assert_eq!(igb.read_configuration(6).unwrap() & 8, 8);
}

#[test]
fn the_device_owns_its_rings_and_what_is_posted_on_them() {
    let Some(qemu) = qemu() else { return };
    let (mut nic, mut peer) = pair(&IgbBus::new(qemu));
    let (buffer, queue) = (nic.map(&tcp(1, 6)), nic.queues[9]);
    let owner = |nic: &mut Nic, range| nic.igb.owner_of(range, DmaAccess::ReadWrite).unwrap();
    assert_eq!(owner(&mut nic, queue.ring).unwrap(), "the ring of receive queue 9");
    assert_eq!(owner(&mut nic, queue.buffers).unwrap(), "descriptor 0 of receive queue 9");

    nic.igb.stop_transmitting(true).unwrap();
    nic.post(&[data(buffer, 60) | EOP]).unwrap();
    assert_eq!(
        (owner(&mut nic, buffer).unwrap().as_str(), peer.settle().len()),
        ("descriptor 0 of transmit queue 0", 0)
    );
    nic.igb.stop_transmitting(false).unwrap();
    assert_eq!((owner(&mut nic, buffer), peer.settle().len()), (None, 1));

    nic.write_all(&[(0, 1 << 2)]);
    assert_eq!(owner(&mut nic, queue.ring), None);
    nic.write_all(&[(0, 0)]);
    nic.igb.write_configuration(4, 2).unwrap();
    assert_eq!(owner(&mut nic, queue.ring), None);
}

#[test]
fn one_receive_descriptor_can_be_spoiled() {
    let Some(qemu) = qemu() else { return };
    let (mut sender, mut receiver) = pair(&IgbBus::new(qemu));
    for (wild, spoiled) in
        [(Wild::TooLong, (65_535, true)), (Wild::Empty, (0, true)), (Wild::NoEndOfPacket, (60, false))]
    {
        receiver.igb.corrupt_next_receive(wild);
        sender.send(&[tcp(1, 6), tcp(2, 6)]);
        let seen: Vec<_> = receiver.settle().iter().map(|(_, written)| (written.length, written.is_last)).collect();
        assert_eq!(seen, [spoiled, (60, true)]);
    }
}

#[test]
fn a_composed_device_hashes_within_a_pool() {
    let Some(qemu) = qemu() else { return };
    let (mut sender, mut receiver) = pair(&IgbBus::composed(qemu));
    let key = (0..10).map(|word| (0x5C80 + 4 * word, 0x9E37_79B9u32.wrapping_mul(word + 1)));
    let table = (0..32).map(|word| (0x5C00 + 4 * word, 0x0900_0900));
    receiver.write_all(&key.chain(table).chain([(0x5000, 1 << 13), (0xC8C, 0xFF)]).collect::<Vec<_>>());
    receiver.write_all(&[(0x5408, 2), (0x540C, 1 << 31 | 1 << (18 + 3) | 0x0100)]);
    let frames: Vec<_> = (0..50).map(|port| tcp(port, 6)).collect();
    let mut arrivals = |mode: u32, vmolr: u32| {
        receiver.write_all(&[(0x5818, 1 << 16 | mode), (0x5AD0 + 4 * 3, 1 << 24 | 1522 | vmolr)]);
        sender.send(&frames);
        let mut received = receiver.settle();
        received.sort_by_key(|(_, written)| written.bytes[35]);
        received.iter().map(|(queue, written)| (*queue, written.hash)).collect::<Vec<_>>()
    };
    let expected: Vec<_> = arrivals(2, 0).iter().map(|(_, hash)| (3 + 8 * (*hash as usize & 1), *hash)).collect();
    assert!([3, 11].iter().all(|wanted| expected.iter().any(|(queue, _)| queue == wanted)));
    assert_eq!(arrivals(5, 1 << 17), expected);
    assert_eq!(arrivals(5, 0), [(3, 0); 50]);
}

fn is_running(process: u32) -> bool {
    std::fs::read_to_string(format!("/proc/{process}/stat")).is_ok_and(|status| !status.contains(") Z "))
}

fn signal(name: &str, process: u32) {
    assert!(Command::new("sh").arg("-c").arg(format!("kill -{name} {process}")).status().unwrap().success());
}

#[test]
fn qemu_outlives_the_thread_that_started_it_but_not_its_device() {
    let Some(qemu) = qemu() else { return };
    let mut igb = std::thread::spawn(|| IgbBus::new(qemu).plug_igb(&Keywords::default()).unwrap()).join().unwrap();
    assert_eq!((igb.read_configuration(0), igb.read_configuration(2)), (Ok(0x86), Ok(0xC9)));
    let process = igb.process_id();
    drop(igb);
    assert!(!is_running(process));
}

#[test]
fn qemu_ends_when_its_parent_is_killed() {
    const IS_VICTIM: &str = "QEMU_IGB_TEST_VICTIM";
    let Some(qemu) = qemu() else { return };
    if std::env::var_os(IS_VICTIM).is_some() {
        let igb = IgbBus::new(qemu).plug_igb(&Keywords::default()).unwrap();
        eprintln!("{}", igb.process_id());
        return signal("KILL", std::process::id());
    }
    let mut victim = Command::new(std::env::current_exe().unwrap());
    victim.args(["--nocapture", "qemu_ends_when_its_parent_is_killed"]).env(IS_VICTIM, "1").stdin(Stdio::null());
    let process = String::from_utf8(victim.output().unwrap().stderr).unwrap().trim().parse().unwrap();
    let start = Instant::now();
    while is_running(process) {
        assert!(start.elapsed() < Duration::from_secs(10));
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn a_qemu_that_dies_or_stalls_is_reported() {
    let Some(qemu) = qemu() else { return };
    for (name, words) in [("KILL", "has failed"), ("STOP", "has stalled")] {
        let mut igb = IgbBus::new(qemu.clone()).plug_igb(&Keywords::default()).unwrap();
        signal(name, igb.process_id());
        let violation = (0..1000).find_map(|_| igb.read_register(8).err()).unwrap();
        assert!(violation.rule == "DEVICE" && violation.detail.contains(words), "{violation}");
    }
}

#[test]
fn a_missing_qemu_comes_with_advice() {
    for program in ["/nonexistent/qemu", "true"] {
        assert!(Qemu::at(Path::new(program), &IGB).unwrap_err().to_string().contains("bookworm-backports"));
    }
}
