//! The path with an OS thread for each virtual processor, all sending into one VPort of one adapter.

use std::sync::Mutex;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use conform::frames::Flow;
use conform::reference::toeplitz;
use conform::{Subject, Testbed};
use ndis_abi::{NDIS_HASH_TCP_IPV4, OID_GEN_RCV_OK};
use ndis_host::{Batch, FrameHash, Processor, Request, VPortId};

use crate::path;
use crate::timing::{self, Measure};
use crate::workload::{self, BATCH, FLOWS};

const VPORT: VPortId = VPortId(1);
const SAMPLE: Duration = Duration::from_millis(60);
const BETWEEN_UPDATES: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq)]
enum Flows {
    /// Each thread sends flows that the table gives to its own processor.
    Own,
    /// Each thread's flows spread over all processors, so half of the frames change core.
    Crossing,
}

fn batch_for(processor: u16, processors: u16, flows: Flows) -> Batch {
    let key = workload::key(0);
    let is_own =
        |flow: &Flow| toeplitz(&key, &flow.addresses_and_ports()) % u32::from(processors) == u32::from(processor);
    let chosen = (u64::from(processor) << 24..).map(Flow::v4).filter(|flow| flows == Flows::Crossing || is_own(flow));
    // As a stack does, the sender gives a hash that brings the completion back to its own processor.
    let hash = Some(FrameHash { hash_type: NDIS_HASH_TCP_IPV4, value: processor.into() });
    Batch::new(BATCH, &chosen.take(FLOWS).map(|flow| workload::frame(&flow, VPORT, 64)).collect::<Vec<_>>(), hash)
}

/// The time for each frame that is received during one sample.
fn observe(testbed: &Testbed, control: &Mutex<()>) -> Result<f64> {
    let received = || {
        let _turn = control.lock();
        testbed.query::<u64>(OID_GEN_RCV_OK).map(|frames| (frames, Instant::now()))
    };
    std::thread::sleep(Duration::from_millis(5));
    let before = received()?;
    std::thread::sleep(SAMPLE);
    let after = received()?;
    Ok((after.1 - before.1).as_nanos() as f64 / (after.0 - before.0) as f64)
}

fn threaded(
    subject: &Subject,
    name: &'static str,
    processors: u16,
    flows: Flows,
    updates: Vec<Request>,
) -> Result<Measure<'static>> {
    let testbed = path::testbed(subject, processors, 1, 1514)?;
    let completions = path::steering(VPORT, processors, 0).request(None);
    ensure!(testbed.peer.request(&completions)?.is_success(), "the sender refused its RSS parameters");
    let batches: Vec<_> =
        (0..processors).map(|processor| Mutex::new(batch_for(processor, processors, flows))).collect();
    let sample = move || {
        // Regular requests go to an adapter one at a time.
        let (control, applied, start) = (&Mutex::new(()), &AtomicU32::new(0), Instant::now());
        let sender = |processor: Processor| {
            let (testbed, mut batch) = (&testbed, batches[usize::from(processor.0)].lock().expect("no thread panics"));
            // As on Windows, the updates run on one of the processors that also carry the traffic.
            let (mut updates, mut due) = (updates.iter().filter(move |_| processor.0 == 0).cycle().peekable(), start);
            move || {
                if let Some(update) = updates.next_if(|_| Instant::now() >= due) {
                    let _turn = control.lock();
                    applied.fetch_add(testbed.nic.request(update)?.is_success().into(), Relaxed);
                    due += BETWEEN_UPDATES;
                }
                if batch.is_complete() {
                    testbed.peer.send_batch(processor, &mut batch).map(|()| true)
                } else {
                    Ok(false)
                }
            }
        };
        let time = testbed.host.threaded(sender, || observe(&testbed, control))??;
        // Without its updates the sample would look too good, so it counts as the worst.
        let has_updates = updates.is_empty() || BETWEEN_UPDATES * applied.load(Relaxed) >= SAMPLE / 2;
        Ok(if has_updates { time } else { f64::INFINITY })
    };
    Ok(Measure { name, sample: Box::new(sample) })
}

/// The time for a cache line to pass from one core to another. A virtual machine's cores may move apart at any time.
fn line_between_cores() -> Measure<'static> {
    const OVER: u32 = u32::MAX;
    let sample = || {
        let (turn, start) = (&AtomicU32::new(0), Instant::now());
        let passes = std::thread::scope(|scope| {
            scope.spawn(|| {
                while let seen = turn.load(Relaxed)
                    && seen != OVER
                {
                    _ = (seen % 2 == 1).then(|| turn.compare_exchange(seen, seen + 1, Relaxed, Relaxed));
                }
            });
            for spins in 0u32.. {
                let seen = turn.load(Relaxed);
                if seen.is_multiple_of(2) {
                    turn.store(seen + 1, Relaxed);
                }
                if spins.is_multiple_of(4096) && start.elapsed() >= timing::SAMPLE {
                    break;
                }
            }
            turn.swap(OVER, Relaxed)
        });
        Ok(start.elapsed().as_nanos() as f64 / f64::from(passes))
    };
    Measure { name: "line_between_cores", sample: Box::new(sample) }
}

pub fn measures(subject: &Subject) -> Result<Vec<Measure<'static>>> {
    // Each update moves every entry to the other processor, which leaves the share of crossing frames as it is.
    let swaps = [1, 0].map(|first| path::steering(VPORT, 2, first).request(VPORT));
    Ok(vec![
        threaded(subject, "one_thread", 1, Flows::Own, Vec::new())?,
        threaded(subject, "two_threads", 2, Flows::Own, Vec::new())?,
        threaded(subject, "quiet", 2, Flows::Crossing, Vec::new())?,
        threaded(subject, "churn", 2, Flows::Crossing, swaps.into())?,
        line_between_cores(),
    ])
}
