//! Another software miniport beside ours. Both do only what any of them can: pass frames from one adapter to a second,
//! with no switch, RSS or offload.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use conform::frames::Flow;
use conform::{Subject, Testbed};
use ndis_abi::OID_GEN_RCV_OK;
use ndis_host::{Batch, Keywords, Machine, Processor, VPortId, text_file};

use crate::path::QUEUE_PAIRS;
use crate::timing::Measure;
use crate::workload::{self, BATCH, FLOWS};

pub fn keywords(inf: &Path) -> Result<Keywords> {
    let text = text_file::read(inf, "an INF").with_context(|| format!("cannot read {inf:?}"))?.text;
    // The cause may quote the file.
    Keywords::from_inf(&text, None).map_err(|cause| anyhow!("cannot use {inf:?}: {:?}", cause.to_string()))
}

/// A driver may work by timer. The host's clock is virtual, so the wait for one costs only the host's steps.
fn wait_until(testbed: &Testbed, what: &str, mut is_done: impl FnMut() -> Result<bool>) -> Result<()> {
    for _ in 0..1000 {
        if is_done()? {
            return Ok(());
        }
        testbed.host.wait(Duration::from_millis(1))?;
    }
    bail!("after a second, {what}")
}

fn send_all(testbed: &Testbed, batch: &mut Batch) -> Result<()> {
    for _ in 0..FLOWS / BATCH {
        testbed.peer.send_batch(Processor(0), batch)?;
        testbed.host.settle()?;
        wait_until(testbed, "its sends are not completed", || Ok(batch.is_complete()))?;
    }
    Ok(())
}

fn checked(subject: &Subject, name: &'static str, length: usize) -> Result<Measure<'static>> {
    let testbed = subject.running_on(Machine { checks: false, ..Machine::with_processors(QUEUE_PAIRS) }, &[]);
    let testbed = testbed.context("two adapters of it do not start, and a peer is given no device")?;
    let address = testbed.nic.attributes().general.CurrentMacAddress;
    let frame = |flow| [&address[..6], &workload::frame(&flow, VPortId::DEFAULT, length)[6..]].concat();
    let frames: Vec<_> = workload::flows(Flow::v4).map(frame).collect();
    let (mut batch, mut arrived) = (Batch::new(BATCH, &frames, None), Vec::new());

    send_all(&testbed, &mut batch)?;
    wait_until(&testbed, "not all that one adapter sent in batches of 64 has reached the other", || {
        arrived.extend(testbed.nic.take_received().into_iter().map(|frame| frame.bytes));
        Ok(arrived.len() >= FLOWS)
    })?;
    ensure!(workload::are_same(arrived, frames), "it alters or repeats frames");

    testbed.nic.discard_received();
    testbed.peer.discard_received();
    let mut received = testbed.query::<u64>(OID_GEN_RCV_OK)?;
    Ok(Measure::of_passes(name, FLOWS, move || {
        received += FLOWS as u64;
        let is_counted = || Ok(testbed.query::<u64>(OID_GEN_RCV_OK)? == received);
        send_all(&testbed, &mut batch)
            .and_then(|()| wait_until(&testbed, "OID_GEN_RCV_OK is not the number of frames sent", is_counted))
            .with_context(|| format!("{name} cannot be measured"))
    }))
}

pub fn measures(ours: &Subject, peer: Subject) -> Result<Vec<Measure<'static>>> {
    // As in `vmmq conform`, advice that another driver ignores does not stop it.
    let peer = peer.waiving([]);
    let measures = vec![
        checked(&peer, "peer_64", 64)?,
        checked(ours, "ours_64", 64)?,
        checked(&peer, "peer_1514", 1514)?,
        checked(ours, "ours_1514", 1514)?,
    ];
    // The host takes time over a warning, so one that comes with each batch is worth knowing of.
    peer.take_warnings().iter().for_each(|warning| eprintln!("warning: --peer: {warning}"));
    Ok(measures)
}
