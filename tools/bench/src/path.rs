//! The whole path through the image on one thread: send, filter, copy, hash, DPC, indication, return and completion.

use std::hint::black_box;

use anyhow::{Result, ensure};
use conform::frames::Flow;
use conform::{Steering, Subject, Testbed};
use ndis_abi::OID_GEN_RCV_OK;
use ndis_host::{Batch, Machine, Processor, Received, VPortId};

use crate::timing::Measure;
use crate::workload::{self, BATCH, FLOWS};

pub const QUEUE_PAIRS: u16 = 4;

/// 128 entries over the first `processors`, starting with `first`.
pub fn steering(vport: VPortId, processors: u16, first: u16) -> Steering {
    Steering {
        key: workload::key(vport.0 as usize - 1),
        ..Steering::new((0..128).map(|entry| (entry + first) % processors), 0)
    }
}

/// With the host's checks off, and VPorts 1 to `vports` spread over all processors.
pub fn recording_testbed(subject: &Subject, processors: u16, vports: u32, max_frame: u32) -> Result<Testbed> {
    let machine = Machine { checks: false, ..Machine::with_processors(processors) };
    let testbed = subject.switched_on(machine, &[("*JumboPacket", max_frame)])?;
    for vport in (1..=vports).map(VPortId) {
        testbed.add_vport(vport, [0], processors.into())?;
        testbed.spread(vport, &steering(vport, processors, 0))?;
    }
    Ok(testbed)
}

/// As [`recording_testbed`], but the host does not look at received frames.
pub fn testbed(subject: &Subject, processors: u16, vports: u32, max_frame: u32) -> Result<Testbed> {
    recording_testbed(subject, processors, vports, max_frame).inspect(|testbed| testbed.nic.discard_received())
}

/// The frames that come of the next `batches`, on a testbed that records them.
pub fn deliver(testbed: &Testbed, batch: &mut Batch, batches: usize) -> Result<Vec<Received>> {
    send(testbed, batch, batches)?;
    Ok(testbed.nic.take_received())
}

fn send(testbed: &Testbed, batch: &mut Batch, batches: usize) -> Result<()> {
    for _ in 0..batches {
        testbed.peer.send_batch(Processor(0), batch)?;
        testbed.host.settle()?;
    }
    Ok(())
}

/// One pass over a batch's frames.
#[derive(Clone, Copy)]
pub struct Pass {
    pub batches: usize,
    pub sent: usize,
    pub received: usize,
}

impl Pass {
    pub const OF_FLOWS: Self = Self { batches: FLOWS / BATCH, sent: FLOWS, received: FLOWS };
}

/// The time for each frame that is sent. Every pass checks the count of those that are received.
pub fn timed(name: &'static str, testbed: Testbed, mut batch: Batch, pass: Pass) -> Result<Measure<'static>> {
    testbed.nic.discard_received();
    let mut received = testbed.query::<u64>(OID_GEN_RCV_OK)?;
    Ok(Measure::of_passes(name, pass.sent, move || {
        send(&testbed, &mut batch, pass.batches)?;
        received += pass.received as u64;
        ensure!(testbed.query::<u64>(OID_GEN_RCV_OK)? == received, "{name} lost frames");
        Ok(())
    }))
}

/// Frames go to a random VPort in runs of `run`.
fn path(
    subject: &Subject,
    name: &'static str,
    length: usize,
    (vports, run): (usize, usize),
) -> Result<Measure<'static>> {
    let testbed = testbed(subject, QUEUE_PAIRS, vports as u32, length.max(1514) as u32)?;
    let frames = workload::flows(Flow::v4)
        .enumerate()
        .map(|(number, flow)| workload::frame(&flow, workload::vport_of(number / run, vports), length));
    timed(name, testbed, Batch::new(BATCH, &frames.collect::<Vec<_>>(), None), Pass::OF_FLOWS)
}

/// The same bytes, copied into as many buffers as one batch uses.
fn bare_copy(name: &'static str, length: usize) -> Measure<'static> {
    let frames: Vec<Vec<u8>> =
        workload::flows(Flow::v4).map(|flow| workload::frame(&flow, VPortId(1), length)).collect();
    let mut buffers = vec![vec![0; length]; BATCH];
    Measure::of_passes(name, FLOWS, move || {
        for batch in frames.chunks(BATCH) {
            black_box(&mut buffers).iter_mut().zip(batch).for_each(|(buffer, frame)| buffer.copy_from_slice(frame));
        }
        Ok(())
    })
}

/// An RSSv1 request that moves all 128 entries of one VPort.
fn table_update(subject: &Subject, name: &'static str, vports: u32) -> Result<Measure<'static>> {
    let testbed = testbed(subject, QUEUE_PAIRS, vports, 1514)?;
    let requests = [1, 0].map(|first| steering(VPortId(1), QUEUE_PAIRS, first).request(VPortId(1)));
    Ok(Measure::of_passes(name, requests.len(), move || {
        for request in &requests {
            testbed.ok(request.clone())?;
        }
        Ok(())
    }))
}

pub fn measures(subject: &Subject) -> Result<Vec<Measure<'static>>> {
    Ok(vec![
        path(subject, "path_64", 64, (1, 1))?,
        path(subject, "path_64_vports", 64, (64, 1))?,
        path(subject, "path_64_vports_in_runs_of_16", 64, (64, 16))?,
        path(subject, "path_1514", 1514, (1, 1))?,
        path(subject, "path_9014", 9014, (1, 1))?,
        bare_copy("copy_64", 64),
        bare_copy("copy_1514", 1514),
        bare_copy("copy_9014", 9014),
        table_update(subject, "update_among_1_vport", 1)?,
        table_update(subject, "update_among_127_vports", 127)?,
    ])
}
