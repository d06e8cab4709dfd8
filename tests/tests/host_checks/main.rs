//! Each check of the host, tripped by a miniport that is wrong in just that way.

#![allow(unsafe_code, reason = "deliberately wrong driver code")]
#![allow(clippy::undocumented_unsafe_blocks, reason = "none of it is meant to be sound")]

/// Each entry: the test's name, the rule, words of the report, and what differs from the right miniport.
macro_rules! trips {
    ($($name:ident, $rule:literal, $words:literal, { $($member:ident: $value:expr),* $(,)? })*) => {$(
        #[test]
        #[allow(unused_unsafe, clippy::macro_metavars_in_unsafe)]
        fn $name() {
            let violation = run(unsafe { Miniport { $($member: $value,)* ..RIGHT } }).expect_err("the host noticed nothing");
            assert!(violation.rule == $rule && violation.detail.contains($words), "{violation}");
        }
    )*};
}

mod allowed;
mod bursts;
mod images;
#[cfg_attr(windows, allow(dead_code, reason = "the PCI tests use the rest"))]
mod imports;
#[cfg_attr(windows, allow(dead_code, reason = "the PCI tests use the rest"))]
mod miniport;
#[cfg(unix)]
mod pci;
mod registrations;
mod runtime;
mod threads;
mod warnings;

use std::ptr::{from_mut, null_mut};

use ndis_abi::*;
use ndis_host::requests::{self, Move, Slot};
use ndis_host::{LargeSend, Processor, Request, Returns, SendNbl, VPortId};

use crate::imports::*;
use crate::miniport::*;

#[test]
fn the_right_miniport_breaks_no_rule() {
    assert_eq!(run(RIGHT), Ok(()));
}

#[test]
fn the_host_is_as_awkward_as_it_may_be() {
    let awkward = Miniport {
        request: |request| unsafe {
            let buffer = (*request).DATA.SET_INFORMATION.InformationBuffer;
            note(buffer.addr() as u64 % 2);
            NDIS_STATUS_SUCCESS
        },
        restart: || {
            let blocks = [1, 16, 100, 4096].map(allocate);
            blocks.iter().for_each(|block| note(block.addr() as u64 % 32));
            blocks.into_iter().for_each(free);
            NDIS_STATUS_SUCCESS
        },
        drive: |_, nic| (0..2).try_for_each(|_| nic.request(&requests::packet_filter(1)).map(drop)),
        ..RIGHT
    };
    assert_eq!((run(awkward), take_notes()), (Ok(()), vec![16, 16, 16, 16, 1, 0]));
}

#[test]
fn pending_requests_and_pauses_are_waited_for() {
    let pending = Miniport {
        request: |request| {
            later(
                |request| unsafe { NdisMOidRequestComplete(adapter(), request.cast(), NDIS_STATUS_SUCCESS) },
                request.cast(),
            )
        },
        pause: || later(|_| unsafe { NdisMPauseComplete(adapter()) }, null_mut()),
        ..RIGHT
    };
    assert_eq!(run(pending), Ok(()));
}

fn with_lock(action: impl FnOnce(*mut usize)) {
    let mut lock = 0;
    unsafe { KeAcquireSpinLockAtDpcLevel(&raw mut lock) };
    action(&raw mut lock);
}

fn move_twice(_: &ndis_host::Host, nic: &ndis_host::Adapter) -> Result<(), ndis_host::Violation> {
    let one = Move { vport: VPortId(0), slot: Slot::Default, to: Processor(1) };
    nic.request_synchronously(Processor(0), &requests::move_entries(&[one, one])).map(drop)
}

fn hold_and_pause(host: &ndis_host::Host, nic: &ndis_host::Adapter) -> Result<(), ndis_host::Violation> {
    nic.set_returns(Returns::Held(None));
    (RIGHT.drive)(host, nic)?;
    nic.pause()
}

fn indicate_checksums(info: usize) {
    indicate(nbl_with(|nbl| nbl.NetBufferListInfo[TcpIpChecksumNetBufferListInfo] = info), 1, 0);
}

trips! {
    a_passive_call_at_dispatch_level, "IRQL", "in KeFlushQueuedDpcs, during a DPC", { dpc: || KeFlushQueuedDpcs() }
    a_wait_at_dispatch_level, "IRQL", "in NdisMSleep", { dpc: || NdisMSleep(10) }
    returning_at_a_raised_irql, "IRQL", "Restart was called at IRQL 0 and returned at 2", { restart: || { KfRaiseIrql(2); OK } }
    lowering_below_the_entry_irql, "IRQL", "a lowering from IRQL 2 to 0", { dpc: || KeLowerIrql(0) }
    raising_downwards, "IRQL", "a raise from IRQL 2 to 1", { dpc: || _ = KfRaiseIrql(1) }
    a_dispatch_lock_at_passive_level, "IRQL", "below DISPATCH_LEVEL", { restart: || { with_lock(|_| ()); OK } }
    paged_pool_at_dispatch_level, "IRQL", "paged pool", { dpc: || _ = ExAllocatePool2(POOL_FLAG_PAGED, 8, 1) }
    reading_the_irql_despite_the_flag, "VT-5", "flag", { returned: |_| _ = KeGetCurrentIrql() }

    a_lock_that_is_never_released, "LOCK", "returned with a lock held", { dpc: || with_lock(|_| ()) }
    a_lock_taken_twice, "LOCK", "thread that holds it", { dpc: || with_lock(|lock| KeAcquireSpinLockAtDpcLevel(lock)) }
    a_release_without_the_lock, "LOCK", "does not hold", { dpc: || KeReleaseSpinLockFromDpcLevel(&mut 0) }
    a_reader_that_writes, "LOCK", "one of its readers", { restart: || {
        let (lock, mut read, mut write) = (NdisAllocateRWLock(adapter()), LOCK_STATE_EX::ZEROED, LOCK_STATE_EX::ZEROED);
        NdisAcquireRWLockRead(lock, &mut read, 0);
        NdisAcquireRWLockWrite(lock, &mut write, 0);
        OK
    } }
    a_lock_across_an_indication, "V2-13", "NdisMIndicateReceive", { dpc: || with_lock(|_| indicate(new_nbl(), 1, 0)) }
    a_lock_across_a_completion, "V2-13", "NdisMSendNetBufferListsComplete", { send: |nbl| { KfRaiseIrql(2); with_lock(|_| complete(nbl, OK)) } }

    a_send_completed_twice, "TX-1", "twice", { send: |nbl| { complete(nbl, OK); complete(nbl, OK) } }
    a_send_touched_after_completion, "TX-1", "after its completion", { send: |nbl| { complete(nbl, OK); (*nbl).Status = OK } }
    a_send_that_is_altered, "TX-1", "altered", { send: |nbl| { (*(*nbl).FirstNetBuffer).DataLength += 1; complete(nbl, OK) } }
    a_send_with_a_strange_status, "TX-3", "INVALID_OID", { send: |nbl| complete(nbl, NDIS_STATUS_INVALID_OID) }
    a_false_dispatch_flag_on_completion, "TX-6", "dispatch flag", { send: |nbl| NdisMSendNetBufferListsComplete(adapter(), nbl, 1) }
    a_pause_before_sends_complete, "LC-12", "1 sends are not complete", { send: |_| () }
    a_send_that_hangs, "VT-4", "22 s", { send: |_| (), drive: |host, nic| {
        (RIGHT.drive)(host, nic).and_then(|()| host.wait(std::time::Duration::from_secs(23)))
    } }

    an_indication_while_paused, "LC-13", "Paused", {
        request: |_| { indicate(new_nbl(), 1, 0); OK },
        drive: |_, nic| nic.pause().and_then(|()| nic.request(&requests::packet_filter(1)).map(drop)),
    }
    an_indication_while_asleep, "LC-18", "low power", { drive: |host, nic| {
        nic.request(&requests::set_power(NdisDeviceStateD3)).and_then(|_| (RIGHT.drive)(host, nic))
    } }
    an_indication_for_a_deleted_vport, "VP-13", "queue 1, which does not exist", { dpc: || indicate(on_vport_1(), 1, 0), drive: |host, nic| {
        nic.request(&requests::create_vport(VPortId(1), "", &[Processor(0)], 1))?;
        (RIGHT.drive)(host, nic)?;
        nic.request(&requests::delete_vport(VPortId(1)))?;
        (RIGHT.drive)(host, nic)
    } }
    a_deletion_before_nbls_are_back, "VP-13", "is gone while", { dpc: || indicate(on_vport_1(), 1, 0), drive: |host, nic| {
        nic.set_returns(Returns::Held(None));
        nic.request(&requests::create_vport(VPortId(1), "", &[Processor(0)], 1))?;
        (RIGHT.drive)(host, nic)?;
        nic.request(&requests::delete_vport(VPortId(1))).map(drop)
    } }
    a_pause_before_nbls_are_back, "LC-12", "1 indicated NBLs", { drive: hold_and_pause }
    a_pause_that_never_completes, "LC-12", "never completed", { pause: || NDIS_STATUS_PENDING }
    a_pause_that_fails, "LC-12", "FAILURE", { pause: || NDIS_STATUS_FAILURE }
    an_nbl_indicated_twice, "RX-8", "has not returned", { dpc: || { let nbl = new_nbl(); indicate(nbl, 1, 0); indicate(nbl, 1, 0) } }
    an_nbl_freed_while_it_is_out, "RX-8", "is freed", { dpc: || { let nbl = new_nbl(); indicate(nbl, 1, 0); free_nbl(nbl) } }
    an_nbl_changed_while_it_is_out, "RX-8", "was changed", { dpc: || {
        let nbl = new_nbl();
        indicate(nbl, 1, 0);
        (*nbl).NetBufferListInfo[NetBufferListHashValue] = 1;
    } }
    a_wrong_count, "RX-2", "length of the chain", { dpc: || indicate(new_nbl(), 2, 0) }
    a_wrong_source_handle, "RX-2", "SourceHandle", { dpc: || indicate(nbl_with(|nbl| nbl.SourceHandle = null_mut()), 1, 0) }
    a_frame_longer_than_its_mdl, "RX-2", "longer than", { dpc: || indicate(nbl_with(|nbl| (*nbl.FirstNetBuffer).DataLength = 65), 1, 0) }
    a_filter_id, "RX-3", "filter id", { dpc: || indicate(nbl_with(|nbl| nbl.NetBufferListInfo[NetBufferListFilteringInfo] = 1), 1, 0) }
    two_hash_types, "RX-4", "one type", { dpc: || indicate(nbl_with(|nbl| nbl.NetBufferListInfo[NetBufferListHashInfo] = 0x301), 1, 0) }
    a_false_dispatch_flag_on_indication, "RX-5", "dispatch flag", { send: |_| indicate(new_nbl(), 1, NDIS_RECEIVE_FLAGS_DISPATCH_LEVEL) }
    a_mixed_single_queue_chain, "RX-6", "SINGLE_QUEUE", {
        dpc: || indicate(nbl_with(|nbl| nbl.Next = on_vport_1()), 2, NDIS_RECEIVE_FLAGS_SINGLE_QUEUE),
        drive: |host, nic| nic.request(&requests::create_vport(VPortId(1), "", &[Processor(0)], 1)).and_then(|_| (RIGHT.drive)(host, nic)),
    }
    shared_memory_that_is_not, "RX-7", "no shared-memory", { dpc: || indicate(new_nbl(), 1, NDIS_RECEIVE_FLAGS_SHARED_MEMORY_INFO_VALID) }

    offloads_without_the_hardwares, "OF-1", "only one", { initialize: || set_offload_attributes(None, NDIS_OFFLOAD::EMPTY) }
    offloads_without_a_header, "OF-1", "object type", { initialize: || set_offload_attributes(Some(NDIS_OFFLOAD::EMPTY), NDIS_OFFLOAD::ZEROED) }
    an_offload_that_the_hardware_lacks, "OF-1", "hardware lacks", { initialize: || {
        let mut default = NDIS_OFFLOAD::EMPTY;
        default.Checksum.IPv6Receive[1] = NDIS_TCP_IP_CHECKSUM_OFFLOAD::UdpChecksum.holding(NDIS_OFFLOAD_SUPPORTED);
        set_offload_attributes(Some(NDIS_OFFLOAD::EMPTY), default)
    } }
    an_offload_change_that_is_kept_quiet, "OF-5", "never indicated", { drive: |_, nic| nic.request(&requests::set_offload_parameters(|_| ())).map(drop) }
    an_empty_offload_report, "OF-5", "whole NDIS_OFFLOAD", { dpc: || {
        let (code, empty) = (NDIS_STATUS_TASK_OFFLOAD_CURRENT_CONFIG, NDIS_STATUS_INDICATION::EMPTY);
        NdisMIndicateStatusEx(adapter(), &NDIS_STATUS_INDICATION { StatusCode: code, SourceHandle: adapter(), ..empty })
    } }
    a_checksum_verdict_too_early, "OF-6", "before OID_OFFLOAD_ENCAPSULATION", { dpc: || indicate_checksums(0x08) }
    a_checksum_both_right_and_wrong, "OF-9", "both", { dpc: || indicate_checksums(0x09) }
    the_loopback_bit, "OF-9", "Loopback", { dpc: || indicate_checksums(0x40) }
    a_large_send_completed_as_it_came, "OF-13", "0x42200218", { drive: |_, nic| {
        let large_send = Some(LargeSend { is_v2: true, is_ipv6: false, mss: 536, tcp_offset: 34 });
        nic.send(Processor(0), &[SendNbl { large_send, ..vec![0; 2000].into() }]).map(drop)
    } }

    a_request_completed_twice, "VT-2", "twice", { request: |request| {
        (0..2).for_each(|_| NdisMOidRequestComplete(adapter(), request, OK));
        NDIS_STATUS_PENDING
    } }
    a_request_completed_and_returned, "VT-2", "also returns", { request: |request| { NdisMOidRequestComplete(adapter(), request, OK); OK } }
    a_request_that_never_completes, "VT-3", "12 s", { request: |_| NDIS_STATUS_PENDING }
    a_request_that_waits_too_long, "VT-3", "12 s", { request: |_| loop { NdisMSleep(1_000_000) } }
    a_handler_that_waits_for_ever, "WAIT", "during Pause", { pause: || loop { NdisMSleep(1_000_000) } }
    a_teardown_that_fails, "VT-1", "FAILURE", { request: |_| NDIS_STATUS_FAILURE, drive: |_, nic| nic.request(&requests::delete_switch()).map(drop) }
    a_pnp_event_inside_a_request, "VT-5", "PnP", { request: |_| NdisMNetPnPEvent(adapter(), null_mut()) }
    too_many_bytes_read, "LC-24", "5 bytes", { request: |request| { (*request).DATA.SET_INFORMATION.BytesRead = 5; OK } }
    too_short_without_a_length, "LC-24", "BytesNeeded", { request: |_| NDIS_STATUS_BUFFER_TOO_SHORT }
    a_write_just_past_a_request_buffer, "LC-24", "past the end", { request: |request| {
        (*request).DATA.SET_INFORMATION.InformationBuffer.cast::<u8>().add(4).write(0);
        OK
    } }
    a_read_past_a_request_buffer, "FAULT", "during OidRequest", {
        request: |request| NDIS_STATUS((*request).DATA.SET_INFORMATION.InformationBuffer.cast::<u8>().add(3).read_volatile().into()),
        drive: |_, nic| nic.request(&Request::set(OID_GEN_VLAN_ID, &[0u8; 3])).map(drop),
    }
    a_synchronous_request_that_pends, "V2-11", "PENDING", { synchronous: |_| NDIS_STATUS_PENDING, drive: move_twice }
    an_entry_left_pending, "V2-17", "PENDING", { synchronous: |_| OK, drive: move_twice }
    a_half_failed_group, "V2-21", "different statuses", { drive: move_twice, synchronous: |request| {
        let entries = (*request).DATA.SET_INFORMATION.InformationBuffer.cast::<NDIS_STATUS>();
        entries.byte_add(40).write_unaligned(OK);
        entries.byte_add(64).write_unaligned(NDIS_STATUS_NO_QUEUES);
        OK
    } }

    a_write_into_a_blocks_slack, "POOL", "past the end of a pool block of 10 bytes", { dpc: || { let block = allocate(10); block.add(10).write(0); free(block) } }
    a_read_into_a_guard_page, "FAULT", "past the end of a pool block of 16 bytes", { dpc: || _ = allocate(16).add(16).read_volatile() }
    a_read_after_free, "FAULT", "has been freed", { dpc: || { let block = allocate(16); free(block); block.read_volatile(); } }
    a_read_of_a_freed_nbl, "FAULT", "in an NBL that has been freed", { dpc: || { let nbl = new_nbl(); free_nbl(nbl); nbl.read_volatile(); } }
    a_write_to_a_freed_mdl, "FAULT", "in an MDL that has been freed", { dpc: || {
        let mdl = NdisAllocateMdl(adapter(), &0, 1);
        NdisFreeMdl(mdl);
        mdl.write_volatile(MDL::ZEROED);
    } }
    an_nbl_with_a_context_area, "IMPORT", "no context area", { dpc: || _ = NdisAllocateNetBufferAndNetBufferList((*new_nbl()).NdisPoolHandle, 16, 0, null_mut(), 0, 0) }
    a_double_free, "POOL", "not an allocated block", { dpc: || { let block = allocate(16); free(block); free(block) } }
    a_free_under_another_tag, "POOL", "another tag", { dpc: || ExFreePoolWithTag(allocate(16), 7) }
    executable_pool, "POOL", "executable", { dpc: || _ = ExAllocatePool2(POOL_FLAG_NON_PAGED_EXECUTE, 8, 1) }
    an_empty_allocation, "POOL", "0 bytes", { dpc: || _ = allocate(0) }
    mapping_a_mapped_mdl, "MDL", "already has", { send: |nbl| _ = MmMapLockedPagesSpecifyCache((*(*nbl).FirstNetBuffer).MdlChain, 0, 1, null_mut(), 0, 0) }
    a_stale_handle, "HANDLE", "reader-writer lock", { dpc: || { let lock = NdisAllocateRWLock(adapter()); NdisFreeRWLock(lock); NdisFreeRWLock(lock) } }
    memory_left_at_halt, "LEAK", "Halt left 1 allocated, such as a pool block of 24 bytes", { initialize: || { allocate(24); set_attributes() } }
    an_nbl_left_at_halt, "LEAK", "1 of its NBLs", { returned: |_| () }
    memory_left_at_unload, "LEAK", "Unload left 1", { restart: || { allocate(8); OK } }
    memory_left_by_a_failed_initialize, "LEAK", "a failed Initialize", { initialize: || NDIS_STATUS_FAILURE }
    a_dpc_that_outlives_its_memory, "LC-15", "queued DPC", { restart: || {
        let block = allocate(64);
        KeInitializeDpc(block.cast(), run_dpc, null_mut());
        KeInsertQueueDpc(block.cast(), null_mut(), null_mut());
        free(block);
        OK
    } }
    a_timer_that_outlives_its_memory, "LC-15", "set timer", { restart: || { let block = allocate(8); later(|_| (), block.cast()); free(block); OK } }
    a_timer_freed_while_it_is_set, "LC-15", "while it is set", { pause: || { later(|_| (), null_mut()); OK } }
    a_work_item_freed_while_it_is_queued, "LC-15", "while it is queued", { dpc: || { let item = NdisAllocateIoWorkItem(adapter()); NdisQueueIoWorkItem(item, 0, 0); NdisFreeIoWorkItem(item) } }
    a_work_item_queued_twice, "HANDLE", "queued twice", { dpc: || { let item = NdisAllocateIoWorkItem(adapter()); (0..2).for_each(|_| NdisQueueIoWorkItem(item, 0, 0)) } }
    a_call_after_halt, "LC-15", "after it has halted", { unload: || NdisMPauseComplete(adapter()) }

    too_much_work_in_one_dpc, "DPC", "more than 1024", { dpc: || { let nbl = new_nbl(); loop { indicate(nbl, 1, NDIS_RECEIVE_FLAGS_RESOURCES) } } }
    a_dpc_that_queues_itself_for_ever, "DPC", "without end", { dpc: queue_dpc }
    dpcs_that_run_back_to_back, "DPC", "0x133", { dpc: queue_dpc, dpc_watchdog: 10 }
    a_loop_that_never_calls_the_host, "LOOP", "during a DPC", { dpc: || loop { std::hint::spin_loop() } }
    stalls_without_end, "WAIT", "more than 12 s", { dpc: || loop { KeStallExecutionProcessor(50) } }
    a_long_stall, "WAIT", "stalled", { dpc: || KeStallExecutionProcessor(51) }
    a_link_report_during_sleep, "LINK", "sleep", {
        dpc: || NdisMIndicateStatusEx(adapter(), &NDIS_STATUS_INDICATION { StatusCode: NDIS_STATUS_LINK_STATE, ..NDIS_STATUS_INDICATION::ZEROED }),
        drive: |host, nic| nic.request(&requests::set_power(NdisDeviceStateD3)).and_then(|_| (RIGHT.drive)(host, nic)),
    }
    an_uninitialized_dpc, "DPC", "never initialized", { dpc: || { let mut dpc = KDPC::ZEROED; KeInsertQueueDpc(from_mut(&mut dpc), null_mut(), null_mut()); } }
    a_bug_check, "BUGCHECK", "bug check 0xd1 (0x1, 0x2, 0x3, 0x4)", { dpc: || KeBugCheckEx(0xD1, 1, 2, 3, 4) }
    a_missing_handler, "LC-5", "CancelSendHandler", { register: |driver| driver.CancelSendHandler = None }
    half_of_the_direct_handlers, "LC-6", "direct-OID", { register: |driver| driver.DirectOidRequestHandler = std::ptr::dangling_mut() }
    attributes_out_of_order, "LC-8", "before registration", { initialize: set_general_attributes }
    no_general_attributes, "LC-8", "without general", { initialize: || OK }
}
