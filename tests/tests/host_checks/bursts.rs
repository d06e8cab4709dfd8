//! What the host catches in NBLs that it sends again and again, and without its costly checks.

use std::time::Duration;

use ndis_abi::*;
use ndis_host::{Machine, Processor, Violation};

use crate::imports::*;
use crate::miniport::{self, Miniport, OK, allocate, complete, free, free_nbl, indicate, new_nbl, on_vport_1, run_on};

const RIGHT: Miniport = Miniport {
    drive: |host, nic| {
        for _ in 0..2 {
            nic.send_burst(Processor(1), [&[0; 60][..]].into_iter())?;
            host.settle()?;
        }
        Ok(())
    },
    ..miniport::RIGHT
};

fn run(miniport: Miniport) -> Result<(), Violation> {
    run_on(Machine { costly_checks: false, ..Machine::with_processors(2) }, miniport)
}

trips! {
    a_send_completed_twice, "TX-1", "twice", { send: |nbl| { complete(nbl, OK); complete(nbl, OK) } }
    a_send_touched_after_completion, "TX-1", "after its completion", { send: |nbl| { complete(nbl, OK); (*nbl).Status = OK } }
    a_send_that_is_altered, "TX-1", "altered", { send: |nbl| { (*(*nbl).FirstNetBuffer).DataLength += 1; complete(nbl, OK) } }
    a_send_with_a_strange_status, "TX-3", "INVALID_OID", { send: |nbl| complete(nbl, NDIS_STATUS_INVALID_OID) }
    a_pause_before_sends_complete, "LC-12", "2 sends are not complete", { send: |_| () }
    a_send_that_hangs, "VT-4", "22 s", { send: |_| (), drive: |host, nic| {
        nic.send_burst(Processor(1), [&[0; 60][..]].into_iter()).and_then(|()| host.wait(Duration::from_secs(23)))
    } }
    an_nbl_indicated_twice, "RX-8", "has not returned", { dpc: || { let nbl = new_nbl(); indicate(nbl, 1, 0); indicate(nbl, 1, 0) } }
    an_nbl_freed_while_it_is_out, "RX-8", "is freed", { dpc: || { let nbl = new_nbl(); indicate(nbl, 1, 0); free_nbl(nbl) } }
    a_chain_that_goes_on_to_a_missing_vport, "VP-13", "does not exist", { dpc: || {
        let first = new_nbl();
        (*first).Next = on_vport_1();
        indicate(first, 2, 0)
    } }
    a_write_past_a_block, "POOL", "past the end", { dpc: || { let block = allocate(16); block.add(16).write(0); free(block) } }
    a_lock_that_is_not_held, "LOCK", "does not hold", { dpc: || KeReleaseSpinLockFromDpcLevel(&mut 0) }
}

#[test]
fn the_right_miniport_breaks_no_rule() {
    assert_eq!(run(RIGHT), Ok(()));
}

#[test]
fn only_the_costly_checks_see_a_changed_nbl_or_a_read_of_freed_memory() {
    let changes: fn() = || {
        let nbl = new_nbl();
        indicate(nbl, 1, 0);
        unsafe { (*nbl).NetBufferListInfo[NetBufferListHashValue] = 1 };
    };
    let reads: fn() = || {
        let block = allocate(16);
        free(block);
        unsafe { block.read_volatile() };
    };
    for (dpc, rule) in [(changes, "RX-8"), (reads, "FAULT")] {
        assert_eq!(run(Miniport { dpc, ..RIGHT }), Ok(()));
        assert_eq!(miniport::run(Miniport { dpc, ..RIGHT }).map_err(|violation| violation.rule), Err(rule));
    }
}
