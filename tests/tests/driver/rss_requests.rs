//! The RSS requests that the host builds have every part filled in, as Windows' have (RSS-8).

use conform::reference::{KEY, OTHER_KEY};
use conform::{Steering, on, same};
use end_to_end::both_ways;
use ndis_abi::*;
use ndis_host::requests::*;
use ndis_host::*;

const WEB: VPortId = VPortId(1);

fn part(request: &Request, offset: u32, size: impl Into<u32>) -> Vec<u8> {
    request.data[offset as usize..][..size.into() as usize].into()
}

/// The flags, the hash information, the key, the table and the default processor.
fn parts(request: &Request) -> (u16, u32, Vec<u8>, Vec<u8>, u8) {
    let rss: NDIS_RECEIVE_SCALE_PARAMETERS = request.read();
    let key = part(request, rss.HashSecretKeyOffset, rss.HashSecretKeySize);
    let table = part(request, rss.IndirectionTableOffset, rss.IndirectionTableSize);
    (rss.Flags, rss.HashInformation, key, table, rss.DefaultProcessorNumber.Number)
}

#[test]
fn an_update_repeats_what_the_driver_last_accepted() {
    both_ways(|subject| {
        let testbed = subject.running(&[("*RssOrVmqPreference", 0)])?;
        testbed.spread(None, &Steering::new([2, 3], 5))?;
        let table = Rss { table: Some(on([6, 7])), ..Rss::default() };
        let entries = vec![0, 0, 6, 0, 0, 0, 7, 0];
        let update = testbed.nic.rss_update(None, &table);
        same("a new table", parts(&update), (0x2 | 0x8 | 0x20, 0xD701, KEY.into(), entries.clone(), 5))?;
        testbed.ok(update)?;

        let rekeyed = Rss { key: Some(OTHER_KEY.into()), ..Rss::default() };
        same("a new key", testbed.nic.set_rss(None, &rekeyed)?, NDIS_STATUS_SUCCESS)?;
        let refused = Rss { table: Some(on([1, 2, 3])), default: Some(Processor(1)), ..Rss::default() };
        same("three entries", testbed.nic.set_rss(None, &refused)?, NDIS_STATUS_INVALID_LENGTH)?;
        testbed.nic.disable_rss(None)?;
        let nothing = testbed.nic.rss_update(None, &Rss::default());
        same("no change", parts(&nothing), (0x2 | 0x4 | 0x8 | 0x20, 0xD701, OTHER_KEY.into(), entries, 5))?;
        testbed.finish()
    });
}

#[test]
fn set_rss_sends_the_unchanged_parts() {
    both_ways(|subject| {
        let testbed = subject.running(&[("*RssOrVmqPreference", 0)])?;
        testbed.spread(None, &Steering::new([2, 3], 5))?;
        testbed.nic.set_rss(None, &Rss { default: Some(Processor(4)), ..Rss::default() })?;
        let sent = testbed.nic.last_request().map(|request| parts(&request));
        same("the request", sent, Some((0x2 | 0x4 | 0x8, 0xD701, KEY.into(), vec![0, 0, 2, 0, 0, 0, 3, 0], 4)))?;
        testbed.finish()
    });
}

#[test]
fn an_rss_v2_update_carries_the_key_and_the_counts() {
    both_ways(|subject| {
        let testbed = subject.switched(&[("RssV2", 1)])?;
        testbed.add_vport(WEB, [1], 3)?;
        testbed.spread(WEB, &Steering::new([2, 3, 2, 3], 2))?;
        testbed.ok(set_queue_pairs(WEB, 5))?;
        testbed.nic.set_rss(Some(WEB), &Rss::default())?;
        let sent = testbed.nic.last_request().map(|request| {
            let rss: NDIS_RECEIVE_SCALE_PARAMETERS_V2 = request.read();
            let key = part(&request, rss.HashSecretKeyOffset, rss.HashSecretKeySize);
            (rss.Flags, rss.HashInformation, key, rss.NumberOfQueues, rss.NumberOfIndirectionTableEntries)
        });
        same("the request", sent, Some((0x1, 0xD701, KEY.into(), 5, 4)))?;
        testbed.finish()
    });
}

#[test]
fn a_receive_hash_update_carries_the_types() {
    let earlier = Rss { types: Some(NDIS_HASH_TCP_IPV4), key: Some(KEY.into()), ..Rss::default() };
    let request = update_receive_hash(&Rss { key: Some(OTHER_KEY.into()), ..Rss::default() }, &earlier);
    let hash: NDIS_RECEIVE_HASH_PARAMETERS = request.read();
    let key = part(&request, hash.HashSecretKeyOffset, hash.HashSecretKeySize);
    assert_eq!((hash.Flags, hash.HashInformation, key), (0x1 | 0x2, 0x201, OTHER_KEY.into()));
}
