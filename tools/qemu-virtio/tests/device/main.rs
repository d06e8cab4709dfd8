//! The device without a host: its wire, its link, its filters and what it refuses.

#![cfg(unix)]

mod nic;

use ndis_host::Width::*;
use ndis_host::{DmaAccess, DmaRange, Violation};

use crate::nic::*;

const BROADCAST: [u8; 6] = [0xFF; 6];

#[test]
fn configuration_space_has_the_identity_and_the_assigned_bars() {
    let Some(bus) = bus() else { return };
    let mut nic = Nic::plug(&bus, 1);
    assert_eq!(nic.configuration(0, 4), 0x1041_1AF4);
    let [table, registers] = nic.device.bars()[..] else { panic!("there are two BARs") };
    assert_eq!(nic.configuration(0x10 + 4 * table.index, 4), table.start.0);
    // Prefetchable, and of 64 bits.
    assert_eq!(nic.configuration(0x10 + 4 * registers.index, 8), registers.start.0 | 0xC);
    assert!(registers.start.0 >> 32 != 0);
}

#[test]
fn the_wire_loses_nothing_and_keeps_the_order() {
    let Some(bus) = bus() else { return };
    let (mut sender, mut receiver) = pair(&bus);
    let frames: Vec<_> = (0..3000).map(|n| frame(BROADCAST, n, if n % 500 < 300 { 1514 } else { 42 })).collect();
    sender.send(&frames);
    assert!(receiver.settle() == frames);
    assert!(!receiver.raised.is_empty() && receiver.raised.iter().all(|entry| usize::from(*entry) == RECEIVE));
}

#[test]
fn a_send_is_finished_when_its_notification_returns() {
    let Some(bus) = bus() else { return };
    let (mut sender, mut receiver) = pair(&bus);
    let mut total = 0;
    for count in [1, 2, 1, QUEUE_SIZE, 1, 100].repeat(10) {
        let frames = vec![frame(BROADCAST, total, 1514); count.into()];
        sender.send(&frames);
        total += count;
        // With no flag set, it wants to be notified again.
        assert_eq!(sender.used(TRANSMIT), [0, total]);
        assert!(receiver.settle() == frames);
        sender.settle();
        assert_eq!(std::mem::take(&mut sender.raised), [TRANSMIT as u16]);
    }
}

#[test]
fn the_indexes_may_wrap() {
    let Some(bus) = bus() else { return };
    let (mut sender, mut receiver) = pair(&bus);
    let buffer = sender.map(&[vec![0; 12], frame(BROADCAST, 0, 60)].concat());
    for _ in 0..330 {
        (0..200).for_each(|_| sender.offer(TRANSMIT, descriptor(buffer, 0, 0)));
        sender.notify(TRANSMIT).unwrap();
        assert_eq!(receiver.settle().len(), 200);
    }
}

#[test]
fn frames_wait_for_buffers_but_not_for_a_device_that_is_reset() {
    let Some(bus) = bus() else { return };
    let (mut sender, mut receiver) = pair(&bus);
    let frames = [1, 2, 3].map(|number| frame(BROADCAST, number, 60));
    receiver.device.lose_power().unwrap();
    assert_eq!(receiver.read(COMMON, DEVICE_STATUS, Bits8), 0);
    sender.send(&frames[..1]);
    assert!(receiver.settle().is_empty());
    receiver.start();
    sender.send(&frames[1..]);
    assert!(receiver.settle().is_empty());
    receiver.offer_buffer(0);
    assert_eq!(receiver.settle(), frames[1..]);
}

#[test]
fn an_oversized_frame_does_not_block_the_wire() {
    let Some(bus) = bus() else { return };
    let (mut sender, mut receiver) = pair(&bus);
    let frames = [frame(BROADCAST, 1, 9000), frame(BROADCAST, 2, 60)];
    sender.send(&frames);
    assert_eq!(receiver.settle(), frames[1..]);
}

#[test]
fn the_link_is_up_while_a_cable_has_two_ends() {
    let Some(bus) = bus() else { return };
    let mut nics = [1, 2, 1].map(|cable| Nic::new(&bus, cable));
    let links = |nics: &mut [Nic; 3]| nics.each_mut().map(|nic| (nic.settle(), nic.has_link()).1);
    assert_eq!(links(&mut nics), [true, false, true]);
    assert_ne!(nics[0].address(), nics[2].address());

    nics[2].raised.clear();
    nics[0].device.unplug();
    assert_eq!(links(&mut nics), [false; 3]);
    assert_eq!(nics[2].raised, [CONFIGURATION_VECTOR]);
    nics[2].send(&[frame(BROADCAST, 1, 60)]);
    assert_eq!(nics[2].used(TRANSMIT)[1], 1);
}

#[test]
fn the_control_queue_sets_the_filters() {
    let Some(bus) = bus() else { return };
    let (mut sender, mut receiver) = pair(&bus);
    let (own, other, group) = (receiver.address(), [2, 0, 0, 0, 0, 1], [1, 0, 0x5E, 0, 0, 1]);
    let mut frames = [own, other, group, own].map(|destination| frame(destination, 0, 64));
    frames[3][12..16].copy_from_slice(&[0x81, 0, 0, 7]);
    let mut passed_after = |command: &[u8]| {
        receiver.command(command);
        sender.send(&frames);
        let received = receiver.settle();
        frames.each_ref().map(|frame| received.contains(frame))
    };
    // QEMU 10.0 starts with every VLAN allowed, so this one is removed first.
    assert_eq!(passed_after(&[2, 1, 7, 0]), [true; 4], "promiscuous at first");
    assert_eq!(passed_after(&[0, 0, 0]), [true, false, false, false], "not promiscuous");
    assert_eq!(passed_after(&[2, 0, 7, 0]), [true, false, false, true], "VLAN 7");
    let table = [&[1, 0, 0, 0, 0, 0, 1, 0, 0, 0][..], &group].concat();
    assert_eq!(passed_after(&table), [true, false, true, true], "a multicast list");
    assert_eq!(passed_after(&[&[1, 1][..], &other].concat()), [false, true, true, false], "a new address");
    assert_eq!(passed_after(&[0, 0, 1]), [true; 4], "promiscuous again");
}

#[test]
fn a_line_interrupt_shows_in_configuration_space_until_it_is_read() {
    let Some(bus) = bus() else { return };
    let (mut nic, _peer) = pair(&bus);
    nic.device.use_line_interrupt().unwrap();
    nic.read(ISR, 0, Bits8);
    nic.send(&[frame(BROADCAST, 1, 60)]);
    assert_eq!([nic.configuration(6, 1) & 8, nic.read(ISR, 0, Bits8), nic.configuration(6, 1) & 8], [8, 1, 0]);
}

#[test]
fn the_device_owns_its_rings_and_what_is_available_on_them() {
    let Some(bus) = bus() else { return };
    let (mut nic, _peer) = pair(&bus);
    let owner = |nic: &mut Nic, range| nic.device.owner_of(range, DmaAccess::ReadWrite).unwrap();
    let (ring, buffer, sent) = (nic.queues[CONTROL].rings[2], nic.receive_buffers[9], nic.map(&[0; 72]));
    assert_eq!(owner(&mut nic, ring).unwrap(), "a ring of the control queue");
    assert_eq!(owner(&mut nic, buffer).unwrap(), "descriptor 9 of the receive queue");

    let table = nic.map(&descriptor(sent, 0, 0));
    nic.offer(TRANSMIT, descriptor(table, INDIRECT, 0));
    assert_eq!(owner(&mut nic, sent).unwrap(), "descriptor 0 of the transmit queue");
    nic.notify(TRANSMIT).unwrap();
    assert_eq!(owner(&mut nic, sent), None);

    nic.write(DEVICE_STATUS, Bits8, 0).unwrap();
    assert_eq!([ring, buffer].map(|range| owner(&mut nic, range)), [None, None]);
}

#[track_caller]
fn assert_trips<T>(outcome: Result<T, Violation>, rule: &str, words: &str) {
    let violation = outcome.err().expect("nothing was noticed");
    assert!(violation.rule == rule && violation.detail.contains(words), "{violation}");
}

#[test]
fn memory_that_is_not_mapped_is_refused() {
    let Some(bus) = bus() else { return };
    let (mut sender, mut receiver) = pair(&bus);
    receiver.memory.free(receiver.receive_buffers[0]);
    sender.send(&[frame(BROADCAST, 1, 60)]);
    assert_trips(receiver.device.pump(), "DMA", "a buffer of the receive queue");

    let buffer = sender.offer_frame(&frame(BROADCAST, 2, 60));
    sender.memory.free(buffer);
    assert_trips(sender.notify(TRANSMIT), "DMA", "a buffer of the transmit queue");

    let [table, available, used] = sender.queues[CONTROL].rings;
    assert_trips(sender.enable(CONTROL, [table, buffer, used]), "DMA", "is not mapped");
    let odd = DmaRange { start: available.start.plus(1), ..available };
    assert_trips(sender.enable(CONTROL, [table, odd, used]), "DMA", "is misaligned");
}

#[test]
fn a_malformed_queue_is_reported_in_qemus_words() {
    let Some(bus) = bus() else { return };
    let (mut sender, mut receiver) = pair(&bus);
    receiver.start();
    (0..10).for_each(|slot| receiver.offer(RECEIVE, descriptor(receiver.receive_buffers[slot], 0, 0)));
    sender.send(&vec![frame(BROADCAST, 1, 60); 10]);
    let outcome = receiver.device.pump().and_then(|_| receiver.device.pump());
    assert_trips(outcome, "DEVICE", "receive queue contains no in buffers");

    sender.offer(TRANSMIT, descriptor(sender.map(&[0; 72]), NEXT, 10));
    assert_trips(sender.notify(TRANSMIT), "DEVICE", "Looped descriptor");
}
