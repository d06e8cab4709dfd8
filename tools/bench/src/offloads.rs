//! The whole path with one offload, which the simulated NIC does in software.

use std::hint::black_box;

use anyhow::{Result, ensure};
use conform::packets::Packet;
use conform::{Subject, Testbed};
use ndis_host::{Adapter, Batch, ChecksumVerdicts, SendNbl, requests};

use crate::path::{self, Pass, QUEUE_PAIRS};
use crate::timing::Measure;
use crate::workload::{self, BATCH, HEADERS};

const MSS: usize = 1460;
/// The most that the driver offers.
const LARGE_PAYLOAD: usize = 64_000;
/// Together as many bytes as the frames of `path_1514`, so that they fit the caches no better.
const LARGE_SENDS: usize = 96;
const LARGE_SENDS_IN_A_BATCH: usize = 4;

pub const BOTH_RIGHT: ChecksumVerdicts = ChecksumVerdicts { ip_header: Some(true), tcp: Some(true), udp: None };

pub fn turn_on(adapter: &Adapter) -> Result<()> {
    let reply = adapter.request(&requests::set_encapsulation(Some(true), Some(true)))?;
    ensure!(reply.is_success(), "the offloads are refused with {}", reply.status);
    Ok(())
}

/// Only the adapter that `end` picks has its offloads on.
fn testbed(subject: &Subject, end: fn(&Testbed) -> &Adapter) -> Result<Testbed> {
    let testbed = path::recording_testbed(subject, QUEUE_PAIRS, 1, 1514)?;
    turn_on(end(&testbed))?;
    Ok(testbed)
}

/// Checks first that `sends` arrive as the `expected` packets, with these verdicts.
fn checked(
    name: &'static str,
    testbed: Testbed,
    (sends, in_a_batch): (Vec<SendNbl>, usize),
    (expected, verdicts): (Vec<Packet>, ChecksumVerdicts),
) -> Result<Measure<'static>> {
    let frames: Vec<_> = sends.iter().flat_map(|send| send.frames.clone()).collect();
    let mut batch = Batch::new(in_a_batch, &frames, None).offloaded_as(&sends[0]);
    let pass = Pass { batches: sends.len() / in_a_batch, sent: sends.len(), received: expected.len() };
    let received = path::deliver(&testbed, &mut batch, pass.batches)?;
    ensure!(received.iter().all(|frame| frame.checksums == verdicts), "{name} gives wrong verdicts");
    let received = received.into_iter().map(|frame| frame.bytes);
    ensure!(workload::are_same(received, expected.iter().map(Packet::as_received)), "{name} gives wrong frames");
    path::timed(name, testbed, batch, pass)
}

fn send_checksums(subject: &Subject, name: &'static str, length: usize) -> Result<Measure<'static>> {
    let packets: Vec<_> = workload::packets(length - HEADERS).collect();
    let sends = packets.iter().map(Packet::for_checksums).collect();
    checked(name, testbed(subject, |ends| &ends.peer)?, (sends, BATCH), (packets, ChecksumVerdicts::default()))
}

fn receive_checksums(subject: &Subject, name: &'static str, length: usize) -> Result<Measure<'static>> {
    let packets: Vec<_> = workload::packets(length - HEADERS).collect();
    let sends = packets.iter().map(|packet| packet.finished().into()).collect();
    checked(name, testbed(subject, |ends| &ends.nic)?, (sends, BATCH), (packets, BOTH_RIGHT))
}

fn large_packets() -> impl Iterator<Item = Packet> {
    workload::packets(LARGE_PAYLOAD).take(LARGE_SENDS)
}

fn large_send(subject: &Subject) -> Result<Measure<'static>> {
    let sends = large_packets().map(|packet| packet.for_large_send(MSS)).collect();
    let segments = large_packets().flat_map(|packet| packet.segments(MSS)).collect();
    let testbed = testbed(subject, |ends| &ends.peer)?;
    checked("large_send_64k", testbed, (sends, LARGE_SENDS_IN_A_BATCH), (segments, ChecksumVerdicts::default()))
}

/// The same payloads, copied a segment at a time into as many buffers as one batch uses.
fn bare_copy() -> Measure<'static> {
    let payloads: Vec<u8> = large_packets().flat_map(|packet| packet.payload).collect();
    let mut buffers = vec![vec![0; MSS]; LARGE_SENDS_IN_A_BATCH * LARGE_PAYLOAD.div_ceil(MSS)];
    Measure::of_passes("copy_64k", LARGE_SENDS, move || {
        for batch in payloads.chunks(LARGE_SENDS_IN_A_BATCH * LARGE_PAYLOAD) {
            let segments = batch.chunks(LARGE_PAYLOAD).flat_map(|payload| payload.chunks(MSS));
            black_box(&mut buffers)
                .iter_mut()
                .zip(segments)
                .for_each(|(to, from)| to[..from.len()].copy_from_slice(from));
        }
        Ok(())
    })
}

pub fn measures(subject: &Subject) -> Result<Vec<Measure<'static>>> {
    Ok(vec![
        send_checksums(subject, "send_checksums_64", 64)?,
        send_checksums(subject, "send_checksums_1514", 1514)?,
        receive_checksums(subject, "receive_checksums_64", 64)?,
        receive_checksums(subject, "receive_checksums_1514", 1514)?,
        large_send(subject)?,
        bare_copy(),
    ])
}
