//! System threads, events and mutexes.

use std::ptr::{null, null_mut};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use ndis_abi::*;

use crate::imports::*;
use crate::miniport::*;

unsafe extern "win64" {
    fn PsCreateSystemThread(
        handle: *mut PVOID,
        access: u32,
        attributes: PVOID,
        process: PVOID,
        id: PVOID,
        routine: Option<unsafe extern "win64" fn(*mut Shared)>,
        context: *mut Shared,
    ) -> NDIS_STATUS;
    fn ZwClose(handle: PVOID) -> NDIS_STATUS;
    fn NdisInitializeEvent(event: PVOID);
    fn NdisSetEvent(event: PVOID);
    fn NdisResetEvent(event: PVOID);
    fn NdisWaitEvent(event: PVOID, milliseconds: u32) -> u8;
    fn KeInitializeMutex(mutex: PVOID, level: u32);
    fn KeReleaseMutex(mutex: PVOID, will_wait: u8) -> i32;
    fn KeWaitForSingleObject(
        object: PVOID,
        reason: u32,
        mode: u8,
        is_alertable: u8,
        timeout: *const i64,
    ) -> NDIS_STATUS;
}

/// Notes belong to one thread, so a system thread leaves its mark here.
#[repr(C)]
#[derive(Default)]
struct Shared {
    event: [u64; 3],
    mutex: [u64; 7],
    mark: AtomicU64,
}

fn event(shared: *mut Shared) -> PVOID {
    unsafe { &raw mut (*shared).event }.cast()
}

fn mutex(shared: *mut Shared) -> PVOID {
    unsafe { &raw mut (*shared).mutex }.cast()
}

fn new_shared() -> *mut Shared {
    let shared = Box::into_raw(Box::default());
    unsafe { (NdisInitializeEvent(event(shared)), KeInitializeMutex(mutex(shared), 0)) };
    shared
}

/// Returns the thread's handle and what it was given.
fn start(routine: Option<unsafe extern "win64" fn(*mut Shared)>) -> (PVOID, *mut Shared) {
    let (mut handle, shared) = (null_mut(), new_shared());
    unsafe { PsCreateSystemThread(&mut handle, 0, null_mut(), null_mut(), null_mut(), routine, shared) };
    (handle, shared)
}

fn take(shared: *mut Shared, timeout: *const i64) -> u32 {
    unsafe { KeWaitForSingleObject(mutex(shared), 0, 0, 0, timeout) }.0
}

#[test]
fn an_event_stays_set_until_it_is_reset_and_a_wait_takes_its_time() {
    let miniport = Miniport {
        restart: || unsafe {
            let event = event(new_shared());
            NdisSetEvent(event);
            (0..2).for_each(|_| note(NdisWaitEvent(event, 100)));
            NdisResetEvent(event);
            note(NdisWaitEvent(event, 20));
            later(|event| NdisSetEvent(event), event);
            note(NdisWaitEvent(event, 0));
            OK
        },
        drive: |host, _| {
            assert_eq!(host.now(), Duration::from_millis(25));
            Ok(())
        },
        ..RIGHT
    };
    assert_eq!((run(miniport), take_notes()), (Ok(()), vec![1, 1, 0, 1]));
}

#[test]
fn a_thread_blocks_on_a_mutex_until_its_owner_has_released_it_as_often_as_it_took_it() {
    let notes = notes_during_restart(|| unsafe {
        let (handle, shared) = start(callback!(|shared: *mut Shared| {
            unsafe {
                (*shared).mark.store(take(shared, &0).into(), Relaxed);
                (*shared).mark.store(u64::from(take(shared, null())) + 1, Relaxed);
                KeReleaseMutex(mutex(shared), 0);
                NdisSetEvent(event(shared));
            }
        }));
        (0..2).for_each(|_| note(take(shared, null())));
        for _ in 0..2 {
            NdisMSleep(5000);
            note((*shared).mark.load(Relaxed));
            note(KeReleaseMutex(mutex(shared), 0) == 0);
        }
        NdisWaitEvent(event(shared), 0);
        note((*shared).mark.load(Relaxed));
        ZwClose(handle);
    });
    assert_eq!(notes, [0, 0, 0x102, 0, 0x102, 1, 1]);
}

#[test]
fn a_thread_may_sleep_longer_than_a_handler() {
    let miniport = Miniport {
        restart: || unsafe { ZwClose(start(callback!(|_: *mut Shared| { unsafe { NdisMSleep(13_000_000) } })).0) },
        drive: |host, _| host.wait(Duration::from_secs(14)),
        ..RIGHT
    };
    assert_eq!(run(miniport), Ok(()));
}

trips! {
    a_thread_that_outlives_the_driver, "LC-15", "has not ended", {
        restart: || ZwClose(start(callback!(|shared: *mut Shared| { unsafe { NdisWaitEvent(event(shared), 0) }; })).0),
    }
    a_thread_that_faults, "FAULT", "during a system thread", {
        restart: || ZwClose(start(callback!(|_: *mut Shared| { unsafe { std::ptr::dangling::<u64>().read_volatile() }; })).0),
    }
    a_handle_that_is_never_closed, "LEAK", "never closed", { restart: || (start(callback!(|_: *mut Shared| {})), OK).1 }
    a_handle_closed_twice, "HANDLE", "not an open handle", { restart: || { let (handle, _) = start(callback!(|_: *mut Shared| {})); ZwClose(handle); ZwClose(handle) } }
    an_event_that_never_comes, "WAIT", "during Restart", { restart: || (NdisWaitEvent(event(new_shared()), 0), OK).1 }
    an_uninitialized_event, "HANDLE", "not initialized", { dpc: || NdisSetEvent(event(&mut Shared::default())) }
    a_mutex_released_by_a_stranger, "LOCK", "does not hold", { dpc: || _ = KeReleaseMutex(mutex(new_shared()), 0) }
    a_mutex_awaited_at_dispatch_level, "IRQL", "a wait at DISPATCH_LEVEL", { dpc: || _ = take(new_shared(), null()) }
}
