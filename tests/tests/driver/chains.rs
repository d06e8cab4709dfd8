//! Which frames of one batch go up together.

use conform::Steering;
use conform::frames::*;
use end_to_end::both_ways;
use ndis_abi::*;
use ndis_host::*;

const WEB: VPortId = VPortId(1);
const DB: VPortId = VPortId(2);

/// Numbered from 0, to each of `vports` in turn.
fn in_turn(vports: &[VPortId], count: u64) -> impl Iterator<Item = Vec<u8>> {
    (0..count).zip(vports.iter().cycle()).map(|(number, vport)| numbered(arp(mac_of(*vport)), number))
}

fn numbers_where(frames: &[Received], is_chosen: impl Fn(&Received) -> bool) -> Vec<u64> {
    frames.iter().filter(|frame| is_chosen(frame)).map(|frame| number_of(&frame.bytes)).collect()
}

#[test]
fn only_the_queue_that_is_short_gets_resources() {
    both_ways(|subject| {
        let testbed = subject.switched(&[])?;
        [WEB, DB].into_iter().try_for_each(|vport| testbed.add_vport(vport, [2], 1))?;
        testbed.nic.set_returns(Returns::Held(None));
        testbed.deliver_all(in_turn(&[WEB], 254))?;
        let frames = testbed.deliver_all(in_turn(&[WEB, DB], 10))?;
        // The stack may hold 256 of a queue.
        assert_eq!(numbers_where(&frames, |frame| frame.flags & NDIS_RECEIVE_FLAGS_RESOURCES != 0), [4, 6, 8]);
        assert_eq!(frames.len(), 10);
        testbed.finish()
    });
}

#[test]
fn a_classic_queue_shares_no_chain_with_the_default_one() {
    both_ways(|subject| {
        let testbed = subject.running(&[])?;
        testbed.add_queue(WEB, 0)?;
        // No filter has the second address.
        let frames = testbed.deliver_all(in_turn(&[DB, WEB], 8))?;
        assert!(frames.iter().all(|frame| frame.flags & NDIS_RECEIVE_FLAGS_SINGLE_QUEUE != 0));
        assert!(frames.iter().all(|frame| frame.processor == Processor(0)));
        let is_shared = |frame: &Received| frame.flags & NDIS_RECEIVE_FLAGS_SHARED_MEMORY_INFO_VALID != 0;
        assert_eq!(numbers_where(&frames, is_shared), [1, 3, 5, 7]);
        assert_eq!(numbers_where(&frames, |frame| frame.vport == VPortId::DEFAULT), [0, 2, 4, 6]);
        testbed.finish()
    });
}

#[test]
fn processors_that_are_64_apart_each_get_their_own_in_order() {
    both_ways(|subject| {
        let testbed = subject.switched_on(Machine::with_processors(128), &[("*MaxRssProcessors", 128)])?;
        for (vport, processor) in [(WEB, 2), (DB, 66)] {
            testbed.add_vport(vport, [processor], 1)?;
            testbed.spread(vport, &Steering::new([processor], processor))?;
        }
        let frames = testbed.deliver_all(in_turn(&[WEB, WEB, DB], 9))?;
        assert_eq!(numbers_where(&frames, |frame| frame.processor == Processor(2)), [0, 1, 3, 4, 6, 7]);
        assert_eq!(numbers_where(&frames, |frame| frame.processor == Processor(66)), [2, 5, 8]);

        let sends = [WEB, DB, DB, WEB].map(|vport| SendNbl { vport, ..arp(BROADCAST).into() });
        testbed.nic.send(Processor(0), &sends)?;
        testbed.host.settle()?;
        let mut completed = testbed.nic.take_completed();
        completed.sort_by_key(|send| send.id);
        assert_eq!(Vec::from_iter(completed.iter().map(|send| send.processor.0)), [2, 66, 66, 2]);
        testbed.finish()
    });
}
