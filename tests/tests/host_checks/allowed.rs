//! What Windows allows and our own drivers happen not to do, which the host must accept.

use std::cell::Cell;
use std::ptr::{from_mut, null_mut};

use ndis_abi::*;

use crate::imports::*;
use crate::miniport::*;

#[test]
fn a_write_lock_may_be_taken_again_by_its_holder() {
    let restart = || unsafe {
        let (lock, mut states) = (NdisAllocateRWLock(adapter()), [LOCK_STATE_EX::ZEROED; 3]);
        states.iter_mut().for_each(|state| NdisAcquireRWLockWrite(lock, state, 0));
        states.iter_mut().rev().for_each(|state| NdisReleaseRWLock(lock, state));
        NdisFreeRWLock(lock);
        NDIS_STATUS_SUCCESS
    };
    assert_eq!(run(Miniport { restart, ..RIGHT }), Ok(()));
}

#[test]
fn the_drivers_own_key_can_be_opened() {
    let restart = || unsafe {
        let mut key = null_mut();
        let object = NDIS_CONFIGURATION_OBJECT { NdisHandle: DRIVER.get(), ..NDIS_CONFIGURATION_OBJECT::EMPTY };
        let status = NdisOpenConfigurationEx(&object, &mut key);
        NdisCloseConfiguration(key);
        status
    };
    assert_eq!(run(Miniport { restart, ..RIGHT }), Ok(()));
}

#[test]
fn hardware_assist_attributes_add_up() {
    type Assist = NDIS_MINIPORT_ADAPTER_HARDWARE_ASSIST_ATTRIBUTES;
    let miniport = Miniport {
        initialize: || unsafe {
            let (mut filters, mut switch) =
                (NDIS_RECEIVE_FILTER_CAPABILITIES::EMPTY, NDIS_NIC_SWITCH_CAPABILITIES::EMPTY);
            let first = Assist { CurrentReceiveFilterCapabilities: &mut filters, ..Assist::EMPTY };
            let second = Assist { CurrentNicSwitchCapabilities: &mut switch, ..Assist::EMPTY };
            let status = set_attributes();
            for mut assist in [first, second] {
                NdisMSetMiniportAttributes(adapter(), from_mut(&mut assist).cast());
            }
            status
        },
        drive: |_, nic| {
            let all = nic.attributes();
            assert!(
                all.receive_filter.current.is_some() && all.nic_switch.current.is_some() && all.sriov.current.is_none()
            );
            Ok(())
        },
        ..RIGHT
    };
    assert_eq!(run(miniport), Ok(()));
}

#[test]
fn a_timer_that_is_already_due_fires_when_the_host_settles() {
    thread_local!(static HAS_FIRED: Cell<bool> = const { Cell::new(false) });
    let miniport = Miniport {
        restart: || {
            ON_TIMER.set(|_| HAS_FIRED.set(true));
            unsafe { NdisSetTimerObject(TIMER.get(), 0, 0, null_mut()) };
            NDIS_STATUS_SUCCESS
        },
        drive: |host, _| host.settle().map(|()| assert!(HAS_FIRED.get() && host.now().is_zero())),
        ..RIGHT
    };
    assert_eq!(run(miniport), Ok(()));
}

/// Indicates a frame in two MDLs, of which the second lies at offset 1,000, and then stops the machine.
fn indicate_in_two_segments(stated_offset: u32) {
    unsafe {
        let (mut list, mut handle) = ([0u64; 16], null_mut());
        let mut memory = NDIS_SHARED_MEMORY_PARAMETERS {
            Length: 4096,
            SGListBufferLength: size_of_val(&list) as u32,
            SGListBuffer: list.as_mut_ptr().cast(),
            ..NDIS_SHARED_MEMORY_PARAMETERS::EMPTY
        };
        NdisAllocateSharedMemory(adapter(), &mut memory, &mut handle);
        let [mut first, mut second] = [0, stated_offset].map(|offset| NET_BUFFER_SHARED_MEMORY {
            SharedMemoryHandle: memory.SharedMemoryHandle,
            SharedMemoryOffset: offset,
            SharedMemoryLength: 30,
            ..NET_BUFFER_SHARED_MEMORY::ZEROED
        });
        first.NextSharedMemorySegment = &mut second;
        let [head, tail] =
            [0, 1000].map(|offset| NdisAllocateMdl(adapter(), memory.VirtualAddress.cast::<u8>().add(offset), 30));
        (*head).Next = tail;
        let nbl = nbl_with(|nbl| {
            let buffer = &mut *nbl.FirstNetBuffer;
            (buffer.MdlChain, buffer.CurrentMdl, buffer.SharedMemoryInfo) = (head, head, &mut first);
        });
        indicate(nbl, 1, NDIS_RECEIVE_FLAGS_SHARED_MEMORY_INFO_VALID | NDIS_RECEIVE_FLAGS_RESOURCES);
        KeBugCheckEx(0, 0, 0, 0, 0);
    }
}

#[test]
fn shared_memory_segments_are_followed() {
    let rule_after = |restart| run(Miniport { restart, ..RIGHT }).unwrap_err().rule;
    assert_eq!(rule_after(|| (indicate_in_two_segments(1000), NDIS_STATUS_SUCCESS).1), "BUGCHECK");
    assert_eq!(rule_after(|| (indicate_in_two_segments(999), NDIS_STATUS_SUCCESS).1), "RX-7");
}

#[test]
fn memory_in_the_drivers_name_may_outlive_the_adapter_that_allocated_it() {
    thread_local!(static BLOCK: Cell<*mut u8> = const { Cell::new(null_mut()) });
    let miniport = Miniport {
        initialize: || {
            (BLOCK.set(unsafe { NdisAllocateMemoryWithTagPriority(DRIVER.get(), 8, 1, 0) }), set_attributes()).1
        },
        unload: || unsafe { NdisFreeMemory(BLOCK.get(), 0, 0) },
        ..RIGHT
    };
    assert_eq!(run(miniport), Ok(()));
}

#[test]
fn an_nbls_offset_may_lie_in_a_later_mdl() {
    let notes = notes_during_restart(|| unsafe {
        let (other, second) = (new_nbl(), NdisAllocateMdl(adapter(), [0; 64].as_ptr(), 64));
        let first = (*(*other).FirstNetBuffer).MdlChain;
        (*first).Next = second;
        let nbl = NdisAllocateNetBufferAndNetBufferList((*other).NdisPoolHandle, 0, 0, first, 70, 20);
        let buffer = *(*nbl).FirstNetBuffer;
        [(buffer.CurrentMdl == second).into(), buffer.CurrentMdlOffset, buffer.DataOffset].into_iter().for_each(note);
        NdisFreeNetBufferList(nbl);
        NdisFreeMdl(second);
        free_nbl(other);
    });
    assert_eq!(notes, [1, 6, 70]);
}

#[test]
fn a_fault_on_another_processor_does_not_move_this_thread_there() {
    let stopped = Miniport {
        request: |_| (unsafe { NdisMSleep(1) }, OK).1,
        dpc: || unsafe { KeBugCheckEx(0, 0, 0, 0, 0) },
        drive: |_, nic| {
            nic.send(ndis_host::Processor(1), &[vec![0; 60].into()])?;
            nic.request(&ndis_host::requests::packet_filter(1)).map(drop)
        },
        ..RIGHT
    };
    assert_eq!(run(stopped).unwrap_err().rule, "BUGCHECK");
    let freeing = Miniport { restart: || (free(allocate(8)), OK).1, drive: |_, _| Ok(()), ..RIGHT };
    assert_eq!(run_on(ndis_host::Machine::with_processors(1), freeing), Ok(()));
}
