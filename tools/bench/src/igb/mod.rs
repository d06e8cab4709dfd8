//! The 82576 driver over rings in memory. A batch is 64 frames on one ring, and one interrupt.
//!
//! The clock stops while the chip works. It cannot stop for the host's trap of a register access, so that is timed by
//! itself in each sample and subtracted.

mod chip;

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use conform::frames::Flow;
use conform::reference::toeplitz;
use conform::{Steering, Subject, Testbed};
use ndis_abi::*;
use ndis_host::{Batch, Machine, Processor, Request, VPortId};
use serde_json::{Map, Value, json};

use self::chip::{Arrival, Chip, ChipBus};
use crate::offloads;
use crate::timing::{Measure, SAMPLE, median};
use crate::workload::{self, BATCH, HEADERS};

const VPORT: VPortId = VPortId(1);
/// Those of its pool, for the two entries of its table.
const RECEIVE_RINGS: [u32; 2] = [1, 9];
/// The default VPort's.
const TRANSMIT_RING: u32 = 0;
const ADDRESSES_AND_PORTS: Range<usize> = 26..38;

pub fn on_chips_in_memory(subject: Subject) -> Subject {
    subject.with_bus(Arc::new(|| Arc::new(ChipBus)))
}

fn steering(table: [u16; 2]) -> Steering {
    Steering { key: workload::key(0), ..Steering::new(table, table[0]) }
}

/// With the host's checks off, the offloads on, and one VPort on two processors.
fn testbed(subject: &Subject) -> Result<Testbed> {
    let testbed = subject.switched_on(Machine { checks: false, ..Machine::with_processors(2) }, &[])?;
    testbed.add_vport(VPORT, [0], 2)?;
    testbed.spread(VPORT, &steering([0, 1]))?;
    offloads::turn_on(&testbed.nic)?;
    testbed.host.settle()?;
    Ok(testbed)
}

fn with_chip<R>(testbed: &Testbed, action: impl FnOnce(&mut Chip) -> R) -> Result<R> {
    testbed.nic.with_device(action).context("the adapter has no chip")
}

/// What some calls into the host have taken, with the traps of their register accesses.
#[derive(Clone, Copy, Default)]
struct Cost {
    nanoseconds: f64,
    reads: usize,
    writes: usize,
}

impl Cost {
    fn and<T, E>(self, testbed: &Testbed, call: impl FnOnce() -> Result<T, E>) -> Result<Self>
    where
        anyhow::Error: From<E>,
    {
        with_chip(testbed, |chip| chip.log.clear())?;
        let start = Instant::now();
        call()?;
        let nanoseconds = self.nanoseconds + start.elapsed().as_nanos() as f64;
        with_chip(testbed, |chip| Self {
            nanoseconds,
            reads: self.reads + chip.log.reads,
            writes: self.writes + chip.log.writes.len(),
        })
    }
}

/// The nanoseconds of some traps. Setting the moderation makes the driver write one register after another.
fn traps(testbed: &Testbed) -> Result<Vec<f64>> {
    let current: NDIS_INTERRUPT_MODERATION_PARAMETERS = testbed.query(OID_GEN_INTERRUPT_MODERATION)?;
    let cost = Cost::default().and(testbed, || testbed.ok(Request::set(OID_GEN_INTERRUPT_MODERATION, &current)))?;
    ensure!(cost.reads == 0 && cost.writes > 1, "setting the moderation is no run of register writes");
    with_chip(testbed, |chip| chip.log.writes.windows(2).map(|pair| (pair[1] - pair[0]).as_nanos() as f64).collect())
}

/// Moves each batch of the flows, checks that all has arrived, and gives each batch's cost.
type Pass = Box<dyn FnMut(&Testbed) -> Result<Vec<Cost>>>;

fn receive(testbed: &Testbed, batch: &[Arrival]) -> Result<Cost> {
    with_chip(testbed, |chip| chip.receive(RECEIVE_RINGS[batch[0].hash as usize % 2], batch))??;
    Cost::default().and(testbed, || testbed.host.settle())
}

fn receiving(testbed: &Testbed, length: usize) -> Result<Pass> {
    let (steering, mut by_ring, mut batches) = (steering([0, 1]), [Vec::new(), Vec::new()], Vec::new());
    for bytes in workload::packets(length - HEADERS).map(|packet| packet.finished()) {
        let hash = toeplitz(&steering.key, &bytes[ADDRESSES_AND_PORTS]);
        let batch = &mut by_ring[hash as usize % 2];
        batch.push(Arrival { bytes, hash });
        if batch.len() == BATCH {
            batches.push(std::mem::take(batch));
        }
    }
    for batch in &batches {
        receive(testbed, batch)?;
        let received = testbed.nic.take_received();
        let is_right = received.iter().zip(batch).all(|(frame, Arrival { bytes, hash })| {
            (&frame.bytes, frame.vport, frame.hash.map(|hash| hash.value), frame.processor, frame.checksums)
                == (bytes, VPORT, Some(*hash), steering.processor_of(*hash), offloads::BOTH_RIGHT)
        });
        ensure!(received.len() == BATCH && is_right, "the 82576 driver loses, alters or wrongly steers frames");
    }
    testbed.nic.discard_received();
    let mut received = testbed.query::<u64>(OID_GEN_RCV_OK)?;
    Ok(Box::new(move |testbed| {
        let costs = batches.iter().map(|batch| receive(testbed, batch)).collect::<Result<_>>()?;
        received += (batches.len() * BATCH) as u64;
        ensure!(testbed.query::<u64>(OID_GEN_RCV_OK)? == received, "the 82576 driver lost frames");
        Ok(costs)
    }))
}

fn sending(_: &Testbed, length: usize) -> Result<Pass> {
    // No VPort has this address, so the frames go to the wire.
    let frames: Vec<_> = workload::flows(Flow::v4).map(|flow| workload::frame(&flow, VPortId(2), length)).collect();
    let mut batch = Batch::new(BATCH, &frames, None);
    Ok(Box::new(move |testbed| {
        let send = |frames| {
            let sending = Cost::default().and(testbed, || testbed.nic.send_batch(Processor(0), &mut batch))?;
            with_chip(testbed, |chip| chip.transmit(TRANSMIT_RING, frames))??;
            let cost = sending.and(testbed, || testbed.host.settle())?;
            ensure!(batch.is_complete(), "the 82576 driver has not completed its sends");
            Ok(cost)
        };
        frames.chunks(BATCH).map(send).collect()
    }))
}

/// Medians, because a mean would subtract the interruptions of a trap from batches that had none.
fn without_traps(
    subject: &Subject,
    name: &'static str,
    traffic: fn(&Testbed, usize) -> Result<Pass>,
    length: usize,
) -> Result<Measure<'static>> {
    let testbed = testbed(subject)?;
    let mut pass = traffic(&testbed, length)?;
    let sample = move || {
        pass(&testbed)?;
        let (start, mut times) = (Instant::now(), Vec::new());
        while times.is_empty() || start.elapsed() < SAMPLE {
            let (trap, costs) = (median(traps(&testbed)?), pass(&testbed)?);
            times.extend(costs.iter().map(|cost| cost.nanoseconds - trap * (cost.reads + cost.writes) as f64));
        }
        Ok(median(times) / BATCH as f64)
    };
    Ok(Measure { name, sample: Box::new(sample) })
}

pub fn measures(subject: &Subject) -> Result<Vec<Measure<'static>>> {
    let idle = testbed(subject)?;
    Ok(vec![
        without_traps(subject, "igb_receive_64", receiving, 64)?,
        without_traps(subject, "igb_receive_1514", receiving, 1514)?,
        without_traps(subject, "igb_send_64", sending, 64)?,
        without_traps(subject, "igb_send_1514_with_host_mapping", sending, 1514)?,
        Measure { name: "igb_host_trap", sample: Box::new(move || traps(&idle).map(median)) },
    ])
}

/// The most for a batch in each direction, and those of a request that swaps a VPort's two processors.
pub fn register_accesses(subject: &Subject) -> Result<Value> {
    let testbed = testbed(subject)?;
    let costs = [
        ("receive_batch", receiving(&testbed, 64)?(&testbed)?),
        ("send_batch", sending(&testbed, 64)?(&testbed)?),
        ("table_update", vec![Cost::default().and(&testbed, || testbed.ok(steering([1, 0]).request(VPORT)))?]),
    ];
    let counts = costs.into_iter().flat_map(|(what, costs)| {
        let most = |count: fn(&Cost) -> usize| json!(costs.iter().map(count).max());
        [
            (format!("igb_{what}_reads"), most(|cost| cost.reads)),
            (format!("igb_{what}_writes"), most(|cost| cost.writes)),
        ]
    });
    Ok(Map::from_iter(counts).into())
}
