//! The whole path for frames that are not plain IPv4. Each has the 10 bytes of TCP payload that `path_64`'s have.

use anyhow::{Result, ensure};
use conform::Subject;
use conform::frames::{Flow, UDP, mac_of, tagged};
use conform::reference::toeplitz;
use ndis_abi::{NDIS_HASH_TCP_IPV4, NDIS_HASH_TCP_IPV6};
use ndis_host::requests::{self, Vlan};
use ndis_host::{Batch, FilterId, VPortId};

use crate::path::{self, Pass, QUEUE_PAIRS};
use crate::timing::Measure;
use crate::workload::{self, BATCH};

const VPORT: VPortId = VPortId(1);
const VLAN: u16 = 7;

fn in_vxlan(inner: &[u8]) -> Vec<u8> {
    let udp = [0xC001, 4789, 16 + inner.len() as u16, 0].map(u16::to_be_bytes).concat();
    let vxlan = [0x08, 0, 0, 0, 0, 0, 42, 0];
    Flow::v4(u32::MAX.into()).carrying(mac_of(VPORT), UDP, &[&udp[..], &vxlan, inner].concat())
}

/// `frame` is as it must be indicated. With a `vlan`, it is sent with that tag in its bytes.
fn checked(
    subject: &Subject,
    name: &'static str,
    make: fn(u64) -> Flow,
    vlan: Option<u16>,
    frame: impl Fn(&Flow) -> Vec<u8>,
) -> Result<Measure<'static>> {
    let testbed = path::recording_testbed(subject, QUEUE_PAIRS, 1, 1514)?;
    if let Some(vlan) = vlan {
        testbed.ok(requests::set_filter(FilterId(2), VPORT, mac_of(VPORT), Vlan::Id(vlan)))?;
    }
    let sent = workload::flows(make).map(|flow| vlan.map_or_else(|| frame(&flow), |vlan| tagged(&frame(&flow), vlan)));
    let mut batch = Batch::new(BATCH, &sent.collect::<Vec<_>>(), None);

    let steering = path::steering(VPORT, QUEUE_PAIRS, 0);
    let expected = workload::flows(make).map(|flow| {
        let hash_type = if flow.source.is_ipv4() { NDIS_HASH_TCP_IPV4 } else { NDIS_HASH_TCP_IPV6 };
        let hash = toeplitz(&steering.key, &flow.addresses_and_ports());
        (frame(&flow), VPORT, vlan.unwrap_or(0), Some((hash_type, hash)), steering.processor_of(hash))
    });
    let received = path::deliver(&testbed, &mut batch, Pass::OF_FLOWS.batches)?.into_iter().map(|frame| {
        (frame.bytes, frame.vport, frame.tag.vlan, frame.hash.map(|hash| (hash.hash_type, hash.value)), frame.processor)
    });
    ensure!(workload::are_same(received, expected), "{name} loses, alters or wrongly steers frames");
    path::timed(name, testbed, batch, Pass::OF_FLOWS)
}

pub fn measures(subject: &Subject) -> Result<Vec<Measure<'static>>> {
    Ok(vec![
        checked(subject, "path_ipv6", Flow::v6, None, |flow| workload::frame(flow, VPORT, 84))?,
        checked(subject, "path_vlan", Flow::v4, Some(VLAN), |flow| workload::frame(flow, VPORT, 64))?,
        checked(subject, "path_vxlan", Flow::v4, None, |flow| in_vxlan(&workload::frame(flow, VPORT, 64)))?,
    ])
}
