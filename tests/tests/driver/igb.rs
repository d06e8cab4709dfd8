//! What only the 82576's own registers and descriptors can show: who does the work, and what a faulty chip can do.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use conform::frames::*;
use conform::packets::Packet;
use conform::reference::{KEY, OTHER_KEY, toeplitz};
use conform::{Outcome, Steering, Subject, Testbed, holds, same};
use end_to_end::{on_igb, qemu};
use ndis_abi::*;
use ndis_host::requests::{disable_rss, set_power, set_queue_pairs};
use ndis_host::*;
use qemu_igb::{Igb, IgbBus, Wild};

const WEB: VPortId = VPortId(1);
const NATIVE: (&str, u32) = ("*RssOrVmqPreference", 0);

/// With a chip that hashes within its pools.
fn composed(subject: &Subject) -> Subject {
    subject.clone().with_bus(Arc::new(|| IgbBus::composed(qemu().unwrap())))
}

fn chip<R>(testbed: &Testbed, action: impl FnOnce(&mut Igb) -> R) -> R {
    testbed.nic.with_device(action).unwrap()
}

/// The head of each receive ring.
fn heads(testbed: &Testbed) -> Outcome<Vec<u32>> {
    Ok(chip(testbed, |chip| (0..16).map(|ring| chip.read_register(0xC010 + 0x40 * ring)).collect::<Result<_, _>>())?)
}

/// The ring that the chip has put the frame in, the processor that it has interrupted, and the indication.
fn follow(testbed: &Testbed, frame: &[u8]) -> Outcome<(usize, Processor, Received)> {
    testbed.host.settle()?;
    testbed.nic.take_interrupts();
    let (before, received) = (heads(testbed)?, testbed.deliver(frame)?);
    let ring = heads(testbed)?.iter().zip(before).position(|(now, before)| *now != before).unwrap();
    Ok((ring, testbed.nic.take_interrupts()[0].processor, received))
}

/// Gives the chip another key behind the driver's back, and says whose hash is indicated then.
fn whose_hash(testbed: &Testbed, vport: VPortId) -> Outcome<&'static str> {
    for (word, register) in OTHER_KEY.as_chunks().0.iter().zip((0x5C80..).step_by(4)) {
        chip(testbed, |chip| chip.write_register(register, u32::from_le_bytes(*word)))?;
    }
    let mut whose = BTreeSet::new();
    for (flow, protocol) in [(Flow::v4(1), TCP), (Flow::v4(2), UDP), (Flow::v6(3), TCP), (Flow::v6(4), UDP)] {
        let hash = testbed.deliver(&flow.frame(mac_of(vport), protocol))?.hash.map(|hash| hash.value);
        let is_by = |key| hash == Some(toeplitz(key, &flow.addresses_and_ports()));
        whose.insert(if is_by(&OTHER_KEY) {
            "the chip's"
        } else if is_by(&KEY) {
            "software's"
        } else {
            "nobody's"
        });
    }
    Ok(if whose.len() == 1 { whose.pop_first().unwrap() } else { "a mixture" })
}

#[test]
fn on_qemu_a_vport_is_a_pool_and_software_hashes() {
    on_igb(|subject| {
        let testbed = subject.switched(&[])?;
        for id in 1..8 {
            testbed.add_vport(VPortId(id), [id as u16], 2)?;
            let (ring, interrupted, received) = follow(&testbed, &arp(mac_of(VPortId(id))))?;
            let own = Processor(id as u16);
            same("ring, interrupt and indication", (ring, interrupted, received.processor), (id as usize, own, own))?;
        }
        testbed.spread(WEB, &Steering::new([4, 6], 4))?;
        testbed.steers(WEB, &Steering::new([4, 6], 4))?;
        same("the hash", whose_hash(&testbed, WEB)?, "software's")?;
        testbed.finish()
    });
}

#[test]
fn with_native_rss_the_chip_hashes_and_interrupts_the_right_processor() {
    on_igb(|subject| {
        let (testbed, steering) = (subject.running(&[NATIVE])?, Steering::new([1, 2, 3, 4, 5, 6, 7, 2], 1));
        testbed.spread(None, &steering)?;
        let mut rings = BTreeSet::new();
        for (flow, hash) in steering.probes() {
            let (ring, interrupted, received) = follow(&testbed, &flow.frame(mac_of(WEB), TCP))?;
            same("interrupt and indication", [interrupted, received.processor], [steering.processor_of(hash); 2])?;
            rings.insert(ring);
        }
        same("rings used", rings.len(), 7)?;
        same("the hash", whose_hash(&testbed, VPortId::DEFAULT)?, "the chip's")?;
        testbed.finish()
    });
}

#[test]
fn composed_a_pools_rings_are_its_table_through_every_change() {
    on_igb(|subject| {
        let testbed = composed(subject).switched(&[])?;
        let lands = |id: VPortId, steering: &Steering| -> Outcome {
            for (flow, hash) in steering.probes() {
                let (ring, interrupted, received) = follow(&testbed, &flow.frame(mac_of(id), TCP))?;
                let processor = steering.processor_of(hash);
                let expected = (id.0 as usize + 8 * (hash as usize & 1), processor, processor, Some(hash));
                same(
                    "ring, interrupt, indication and hash",
                    (ring, interrupted, received.processor, received.hash.map(|it| it.value)),
                    expected,
                )?;
            }
            Ok(())
        };
        let (db, of_db) = (VPortId(7), Steering::new([6, 7], 6));
        testbed.add_vport(db, [6], 2)?;
        testbed.spread(db, &of_db)?;
        testbed.add_vport(WEB, [1], 2)?;
        for (queue_pairs, table) in [(2, vec![2, 3]), (2, vec![5, 2]), (2, vec![4, 4]), (1, vec![4]), (2, vec![4, 3])] {
            let steering = Steering::new(table.clone(), table[0]);
            testbed.ok(set_queue_pairs(WEB, queue_pairs))?;
            testbed.spread(WEB, &steering)?;
            lands(WEB, &steering)?;
        }
        testbed.ok(disable_rss(Some(WEB)))?;
        for flow in (0..8).map(Flow::v4) {
            let (ring, interrupted, received) = follow(&testbed, &flow.frame(mac_of(WEB), TCP))?;
            same(
                "with RSS off",
                (ring, interrupted, received.processor, received.hash),
                (1, Processor(1), Processor(1), None),
            )?;
        }
        lands(db, &of_db)?;
        same("the hash", whose_hash(&testbed, db)?, "the chip's")?;

        let own_key = Steering { key: OTHER_KEY, ..Steering::new([2, 3], 2) };
        testbed.spread(WEB, &own_key)?;
        testbed.steers(WEB, &own_key)?;
        testbed.steers(db, &of_db)?;
        testbed.finish()
    });
}

#[test]
fn only_short_or_very_scattered_frames_and_offloaded_headers_are_copied_for_sending() {
    on_igb(|subject| {
        let testbed = subject.running(&[])?;
        let plain = |length, mdl_bytes| SendNbl { mdl_bytes, ..sized(BROADCAST, length).into() };
        let (checksummed, large) =
            (Packet::tcp(false, 1000).for_checksums(), Packet::tcp(true, 60_000).for_large_send(1400));
        let headers = |nbl: &SendNbl, payload: usize| nbl.frames[0].len() - payload;
        for (copied, is_segmented, nbl) in [
            (60, false, plain(42, 0)),
            (0, false, plain(1514, 0)),
            (0, false, plain(1514, 100)),
            (1514, false, plain(1514, 10)),
            (headers(&checksummed, 1000), false, checksummed),
            (headers(&large, 60_000), true, large),
        ] {
            testbed.transmits(nbl, NDIS_STATUS_SUCCESS)?;
            let sent = chip(&testbed, Igb::take_sent_frames).pop().unwrap();
            let copies = sent.buffers.iter().filter(|buffer| buffer.is_copy);
            same(
                "bytes copied, and segmentation by the chip",
                (copies.map(|it| it.range.length).sum(), sent.is_segmented),
                (copied, is_segmented),
            )?;
        }
        testbed.finish()
    });
}

/// A copy would need a new buffer, which is an allocation.
#[test]
fn frames_go_up_in_the_rings_own_buffers_until_the_stack_holds_all_the_spares() {
    on_igb(|subject| {
        let testbed = subject.running(&[("*ReceiveBuffers", 64)])?;
        let allocations_for = |frames: usize| -> Outcome<u64> {
            let before = testbed.host.allocation_attempts();
            same("frames", testbed.deliver_all(vec![arp(BROADCAST); frames])?.len(), frames)?;
            Ok(testbed.host.allocation_attempts() - before)
        };
        same("allocations", (0..20).map(|_| allocations_for(30)).sum::<Outcome<u64>>()?, 0)?;
        testbed.nic.set_returns(Returns::Held(None));
        holds("allocations", allocations_for(100)?, "some", |count| *count > 0)?;
        testbed.finish()
    });
}

#[test]
fn a_wild_descriptor_costs_its_frame_and_is_counted() {
    on_igb(|subject| {
        let testbed = subject.running(&[])?;
        // The frame after one that has no end is taken for its rest.
        for ((wild, lost), errors) in
            [(Wild::TooLong, 1), (Wild::Empty, 1), (Wild::NoEndOfPacket, 2)].into_iter().zip(1..)
        {
            chip(&testbed, |chip| chip.corrupt_next_receive(wild));
            let frames: Vec<_> = (0..5).map(|number| numbered(sized(BROADCAST, 200), number)).collect();
            let arrived: Vec<_> = testbed.deliver_all(frames.clone())?.into_iter().map(|frame| frame.bytes).collect();
            same("the frames that arrive", &arrived[..], &frames[lost..])?;
            same("errors", testbed.query::<NDIS_STATISTICS_INFO>(OID_GEN_STATISTICS)?.ifInErrors, errors)?;
        }
        testbed.finish()
    });
}

#[test]
fn a_transmitter_that_stops_fails_its_sends_holds_up_no_pause_and_is_reset() {
    on_igb(|subject| {
        let (testbed, steering) = (subject.switched(&[("*TransmitBuffers", 64)])?, Steering::new([2, 3], 2));
        testbed.add_vport(WEB, [1], 2)?;
        testbed.spread(WEB, &steering)?;
        let frames = |count| vec![SendNbl::from(sized(BROADCAST, 1000)); count];
        chip(&testbed, |chip| chip.stop_transmitting(true))?;
        same("completions while it is stopped", testbed.transmit(&frames(10))?.len(), 0)?;
        testbed.host.wait(Duration::from_secs(4))?;
        let statuses: Vec<_> = testbed.nic.take_completed().iter().map(|send| send.status).collect();
        same("statuses", statuses, vec![NDIS_STATUS_FAILURE; 10])?;
        same("errors", testbed.query::<NDIS_STATISTICS_INFO>(OID_GEN_STATISTICS)?.ifOutErrors, 10)?;

        // More than the ring takes.
        testbed.transmit(&frames(200))?;
        testbed.nic.pause()?;
        same("completions at the pause", testbed.nic.take_completed().len(), 200)?;
        chip(&testbed, |chip| chip.stop_transmitting(false))?;
        testbed.nic.restart()?;
        testbed.host.wait(Duration::from_secs(1))?;
        testbed.steers(WEB, &steering)?;
        testbed.peer.take_received();
        testbed.transmit(&frames(200))?;
        same("frames on the wire afterwards", testbed.peer.take_received().len(), 200)?;
        testbed.finish()
    });
}

/// The host checks that nothing is freed which the chip still owns, and that no work item is left.
#[test]
fn a_chip_that_has_been_given_up_can_be_halted_or_put_to_sleep_at_any_moment() {
    on_igb(|subject| {
        for (milliseconds, sleeps) in [(2600, false), (3000, false), (2600, true), (3000, true)] {
            let testbed = subject.running(&[("*ReceiveBuffers", 8)])?;
            chip(&testbed, |chip| chip.stop_transmitting(true))?;
            testbed.transmit(&[sized(BROADCAST, 1000).into()])?;
            testbed.host.wait(Duration::from_millis(milliseconds))?;
            same("completions", testbed.nic.take_completed().len(), 1)?;
            if sleeps {
                testbed.ok(set_power(NdisDeviceStateD3))?;
                testbed.host.wait(Duration::from_secs(1))?;
                testbed.ok(set_power(NdisDeviceStateD0))?;
                testbed.host.settle()?;
                testbed.deliver(&arp(BROADCAST))?;
            }
            testbed.finish()?;
        }
        Ok(())
    });
}
