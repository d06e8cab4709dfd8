//! Giving processors back under a flood, processors that are added later, and a shutdown that waits for none of them.

use std::time::Duration;

use conform::frames::*;
use conform::{Outcome, Steering, Subject, Testbed, holds, same};
use end_to_end::{both_ways, on_igb};
use ndis_abi::*;
use ndis_host::requests::{clear_filter, delete_vport, set_power};
use ndis_host::*;
#[cfg(unix)]
use qemu_igb::Igb;

const WEB: VPortId = VPortId(1);
/// Where [`WEB`] receives.
const BUSY: Processor = Processor(2);

fn on_both_devices(test: impl Fn(&Subject) -> Outcome) {
    both_ways(&test);
    on_igb(&test);
}

/// With `dpcs` of 0, Windows always wants its processor back.
fn yielding_after(subject: &Subject, dpcs: u32) -> Outcome<Testbed> {
    let machine = Machine { yield_after: Some(dpcs), dpc_watchdog: 8, ..Machine::with_processors(4) };
    let testbed = subject.switched_on(machine, &[("*ReceiveBuffers", 1024)])?;
    testbed.add_vport(WEB, [BUSY.0], 1)?;
    testbed.host.settle()?;
    Ok(testbed)
}

fn burst(frames: u64) -> Vec<SendNbl> {
    (0..frames).map(|number| numbered(arp(mac_of(WEB)), number).into()).collect()
}

fn all_arrived_in_order(adapter: &Adapter, frames: u64) -> Outcome {
    let numbers: Vec<u64> = adapter.take_received().iter().map(|frame| number_of(&frame.bytes)).collect();
    same("frames, and whether in order", (numbers.len(), numbers.into_iter().eq(0..frames)), (frames as usize, true))
}

/// Leaves frames for [`WEB`] and their completions behind DPCs that have yielded, with the work items still queued.
/// They come from the adapter's own default VPort, so that they need no cable.
fn with_work_items_queued(subject: &Subject) -> Outcome<Testbed> {
    let testbed = yielding_after(subject, 0)?;
    testbed.nic.send(Processor(0), &burst(50))?;
    for processor in [Processor(0), BUSY] {
        same("whether a DPC was queued", testbed.host.run_dpcs(processor)?, true)?;
    }
    same("frames before any worker has run", testbed.nic.take_received().len(), 0)?;
    Ok(testbed)
}

#[test]
fn a_flood_lets_threads_onto_its_processor_and_loses_no_time_frame_or_order() {
    on_both_devices(|subject| {
        for dpcs in [0, 1] {
            let testbed = yielding_after(subject, dpcs)?;
            let visits = || testbed.host.thread_visits().get(&BUSY).copied().unwrap_or(0);
            let (start, before) = (testbed.host.now(), visits());
            testbed.peer.send(Processor(0), &burst(4000))?;
            testbed.host.settle()?;
            all_arrived_in_order(&testbed.nic, 4000)?;
            same("completions", testbed.peer.take_completed().len(), 4000)?;
            same("the time", testbed.host.now(), start)?;
            holds("threads that got the processor", visits() - before, "several", |visits| *visits > 2)?;
            testbed.finish()?;
        }
        Ok(())
    });
}

#[test]
fn no_worker_runs_unless_windows_asks() {
    on_both_devices(|subject| {
        let testbed = subject.running(&[])?;
        testbed.peer.send(Processor(0), &burst(2000))?;
        testbed.host.settle()?;
        all_arrived_in_order(&testbed.nic, 2000)?;
        same("processors that a thread was moved to", testbed.host.thread_visits().len(), 0)?;
        testbed.finish()
    });
}

#[test]
fn a_worker_finds_its_processor_in_any_group() {
    both_ways(|subject| {
        let testbed = subject.switched_on(Machine { yield_after: Some(0), ..Machine::with_processors(130) }, &[])?;
        testbed.add_vport(WEB, [129], 1)?;
        testbed.lands(&arp(mac_of(WEB)), WEB, 129)?;
        same("threads on it", testbed.host.thread_visits().get(&Processor(129)), Some(&1))?;
        testbed.finish()
    });
}

#[test]
fn a_yield_needs_no_memory() {
    on_both_devices(|subject| {
        let testbed = yielding_after(subject, 0)?;
        testbed.nic.send(Processor(0), &burst(50))?;
        let attempts = testbed.host.allocation_attempts();
        testbed.host.settle()?;
        all_arrived_in_order(&testbed.nic, 50)?;
        same("allocations", testbed.host.allocation_attempts(), attempts)?;
        testbed.finish()
    });
}

#[test]
fn pause_sleep_halt_and_deleting_a_vport_get_what_waits_for_a_worker() {
    let stops: [fn(&Testbed) -> Outcome; 4] = [
        |testbed| Ok(testbed.nic.pause()?),
        |testbed| testbed.ok(set_power(NdisDeviceStateD3)).map(drop),
        |testbed| Ok(testbed.nic.halt()?),
        |testbed| testbed.ok(clear_filter(FilterId(WEB.0))).and_then(|_| testbed.ok(delete_vport(WEB))).map(drop),
    ];
    on_both_devices(|subject| {
        stops.iter().try_for_each(|stop| {
            let testbed = with_work_items_queued(subject)?;
            stop(&testbed)?;
            all_arrived_in_order(&testbed.nic, 50)?;
            same("completions", testbed.nic.take_completed().len(), 50)?;
            testbed.finish()
        })
    });
}

/// With no frame to wait for, nothing before Halt lets the worker run. The host checks that it is not freed queued.
#[test]
fn halt_outwaits_a_worker_that_has_nothing_to_do() {
    on_both_devices(|subject| {
        let testbed = subject.running_on(Machine { yield_after: Some(0), ..Machine::with_processors(2) }, &[])?;
        testbed.nic.pause()?;
        testbed.host.settle()?;
        let before = testbed.host.thread_visits();
        testbed.nic.restart()?;
        same("whether a DPC was queued", testbed.host.run_dpcs(Processor(0))?, true)?;
        testbed.nic.halt()?;
        holds("visits", testbed.host.thread_visits(), "more", |visits| *visits != before)?;
        testbed.finish()
    });
}

#[test]
fn with_real_threads_no_yield_strands_a_frame() {
    both_ways(|subject| {
        let machine = Machine { yield_after: Some(0), ..Machine::with_processors(3) };
        let testbed = subject.switched_on(machine, &[])?;
        testbed.add_vport(WEB, [BUSY.0], 1)?;
        let frames = burst(4000);
        let (peer, frames) = (&testbed.peer, &frames);
        let sender = |processor| {
            let mut sends = frames.chunks(4).filter(move |_| processor == Processor(1));
            move || sends.next().map_or(Ok(false), |nbls| peer.send(processor, nbls).map(|_| true))
        };
        testbed.host.threaded(sender, || -> Outcome {
            let mut completed = 0;
            // Only so that a lost wake-up fails the test rather than hangs it.
            let deadline = std::time::Instant::now() + Duration::from_secs(120);
            while completed < 4000 && std::time::Instant::now() < deadline {
                testbed.host.settle()?;
                completed += peer.take_completed().len();
            }
            same("completions", completed, 4000)
        })??;
        all_arrived_in_order(&testbed.nic, 4000)?;
        testbed.finish()
    });
}

/// The 82576's ring fills, and its interrupt comes on another processor than the one that serves the backlog.
#[test]
fn a_processor_that_is_added_later_strands_no_send() {
    on_both_devices(|subject| {
        for dpc_watchdog in [0, 8] {
            let machine = Machine { empty_sockets: 1, dpc_watchdog, ..Machine::with_processors(2) };
            let testbed = subject.running_on(machine, &[("*TransmitBuffers", 64)])?;
            testbed.spread(None, &Steering::new([1], 1))?;
            same("processors added", [(); 2].map(|()| testbed.host.add_processor()), [Some(Processor(2)), None])?;
            let frames = burst(3001);
            testbed.peer.send(Processor(2), &frames[..3000])?;
            testbed.host.wait(Duration::from_millis(50))?;
            testbed.peer.send(Processor(0), &frames[3000..])?;
            testbed.host.wait(Duration::from_millis(50))?;
            same("completions", testbed.peer.take_completed().len(), 3001)?;
            all_arrived_in_order(&testbed.nic, 3001)?;
            testbed.finish()?;
        }
        Ok(())
    });
}

#[test]
fn shutdown_waits_for_no_frame_and_indicates_none() {
    on_both_devices(|subject| {
        let testbed = yielding_after(subject, 1)?;
        testbed.nic.send(Processor(0), &burst(1000))?;
        let start = testbed.host.now();
        testbed.nic.shut_down()?;
        // The chip's reset has pauses of its own.
        let most = Duration::from_millis(if subject.is_hardware() { 100 } else { 0 });
        holds("the time taken", testbed.host.now() - start, "no more than a reset", |time| *time <= most)?;
        testbed.host.wait(Duration::from_secs(1))?;
        same("frames", testbed.nic.take_received().len(), 0)?;
        testbed.finish()
    });
}

#[test]
fn shutdown_runs_no_dpc_of_another_adapter() {
    both_ways(|subject| {
        let testbed = subject.running(&[])?;
        testbed.nic.send(Processor(0), &burst(10))?;
        testbed.nic.shut_down()?;
        same("the peer's frames so far", testbed.peer.take_received().len(), 0)?;
        testbed.host.settle()?;
        all_arrived_in_order(&testbed.peer, 10)?;
        testbed.finish()
    });
}

/// The host cuts the power when Shutdown returns, so the chip is read during the pauses of its reset.
#[test]
#[cfg(unix)]
fn shutdown_turns_the_chip_off_and_leaves_a_sleeping_one_alone() {
    const RCTL: u32 = 0x100;
    const TCTL: u32 = 0x400;
    const ENABLED: u32 = 2;
    let engines = |nic: &Adapter| {
        nic.with_device(|chip: &mut Igb| [RCTL, TCTL].map(|at| chip.read_register(at).map(|bits| bits & ENABLED).ok()))
    };
    on_igb(|subject| {
        let testbed = subject.running(&[])?;
        same("receiver and transmitter before", engines(&testbed.nic), Some([Some(ENABLED); 2]))?;
        let (nic, (report, reported)) = (testbed.nic.clone(), std::sync::mpsc::channel());
        testbed.host.after(Duration::from_millis(10), move || {
            _ = report.send(engines(&nic));
            Ok(())
        });
        testbed.nic.shut_down()?;
        same("receiver and transmitter", reported.try_recv(), Ok(Some([Some(0); 2])))?;
        // The host checks that no register is touched in sleep.
        same("sleep", testbed.peer.request(&set_power(NdisDeviceStateD3))?.status, NDIS_STATUS_SUCCESS)?;
        testbed.peer.shut_down()?;
        testbed.finish()
    });
}

#[test]
#[cfg(unix)]
fn shutdown_does_not_wait_for_the_work_item_that_resets_the_chip() {
    on_igb(|subject| {
        let testbed = subject.running(&[("*ReceiveBuffers", 8)])?;
        testbed.nic.with_device(|chip: &mut Igb| chip.stop_transmitting(true)).unwrap()?;
        testbed.transmit(&[sized(BROADCAST, 1000).into()])?;
        for _ in 0..4000 {
            if testbed.nic.take_completed().is_empty() {
                testbed.host.wait(Duration::from_millis(1))?;
                continue;
            }
            // The chip has been given up. The next tick, half a second on, starts a reset that pauses for 10 ms.
            let (nic, (report, reported)) = (testbed.nic.clone(), std::sync::mpsc::channel());
            testbed.host.after(Duration::from_millis(505), move || nic.shut_down().map(|()| _ = report.send(())));
            testbed.host.wait(Duration::from_secs(1))?;
            same("whether Shutdown returned", reported.try_recv(), Ok(()))?;
            return testbed.finish();
        }
        panic!("the chip was never given up");
    });
}

/// The host's side, called by drivers that are no more than a DriverEntry.
#[allow(unsafe_code, reason = "they call the kernel")]
mod exports {
    use std::ptr::null_mut;

    use super::*;

    unsafe extern "win64" {
        fn KeInitializeDpc(dpc: *mut KDPC, routine: KDEFERRED_ROUTINE, context: PVOID);
        fn KeInsertQueueDpc(dpc: *mut KDPC, first: PVOID, second: PVOID) -> u8;
        fn KeShouldYieldProcessor() -> u32;
        fn KeQueryDpcWatchdogInformation(information: *mut KDPC_WATCHDOG_INFORMATION) -> NDIS_STATUS;
        fn KeGetCurrentProcessorNumberEx(number: *mut PROCESSOR_NUMBER) -> u32;
        fn KeSetSystemGroupAffinityThread(affinity: *const GROUP_AFFINITY, previous: *mut GROUP_AFFINITY);
        fn KeRevertToUserGroupAffinityThread(previous: *const GROUP_AFFINITY);
        fn NdisAllocateIoWorkItem(owner: NDIS_HANDLE) -> PVOID;
        fn NdisQueueIoWorkItem(item: PVOID, routine: NDIS_IO_WORKITEM_FUNCTION, context: PVOID);
        fn NdisMSleep(microseconds: u32);
    }

    thread_local!(static SEEN: std::cell::RefCell<Vec<u32>> = const { std::cell::RefCell::new(Vec::new()) });

    fn note(value: u32) {
        SEEN.with_borrow_mut(|seen| seen.push(value));
    }

    /// What the body notes, or the rule that it breaks.
    macro_rules! run {
        ($machine:expr, $body:block) => {{
            unsafe extern "win64" fn entry(_: *mut DRIVER_OBJECT, _: *mut UNICODE_STRING) -> NDIS_STATUS {
                // SAFETY: the host checks every call.
                unsafe { $body };
                NDIS_STATUS_FAILURE
            }
            match (Host::boot($machine, &Driver::Linked(entry)), SEEN.take()) {
                (Err(BootError::Violation(violation)), _) => Err(violation.to_string()),
                (_, seen) => Ok(seen),
            }
        }};
    }

    #[test]
    fn the_advice_to_yield_comes_half_way_to_the_watchdog_and_only_at_dispatch_level() {
        unsafe extern "win64" fn four_times(dpc: *mut KDPC, _: PVOID, _: PVOID, _: PVOID) {
            let mut watchdog = KDPC_WATCHDOG_INFORMATION::ZEROED;
            // SAFETY: the DPC outlives the sleep below.
            unsafe {
                KeQueryDpcWatchdogInformation(&raw mut watchdog);
                [watchdog.DpcWatchdogCount, KeShouldYieldProcessor()].into_iter().for_each(note);
                if SEEN.with_borrow(Vec::len) < 8 {
                    KeInsertQueueDpc(dpc, null_mut(), null_mut());
                }
            }
        }
        let seen = run!(Machine { dpc_watchdog: 4, ..Machine::with_processors(1) }, {
            let mut dpc = KDPC::ZEROED;
            KeInitializeDpc(&raw mut dpc, four_times, null_mut());
            KeInsertQueueDpc(&raw mut dpc, null_mut(), null_mut());
            NdisMSleep(1000);
        });
        assert_eq!(seen, Ok(vec![4, 0, 3, 0, 2, 1, 1, 1]));
        let broken = run!(Machine::with_processors(1), { KeShouldYieldProcessor() }).unwrap_err();
        assert!(broken.contains("below DISPATCH_LEVEL"), "{broken}");
    }

    #[test]
    fn affinities_nest_an_impossible_one_changes_nothing_and_a_work_item_must_revert() {
        let seen = run!(Machine::with_processors(3), {
            let mut previous = [GROUP_AFFINITY::ZEROED; 3];
            for (processor, previous) in [1, 2, 3].into_iter().zip(&mut previous) {
                KeSetSystemGroupAffinityThread(&requests::affinity(&[Processor(processor)]), previous);
                note(KeGetCurrentProcessorNumberEx(null_mut()));
            }
            for previous in previous[..2].iter().rev() {
                KeRevertToUserGroupAffinityThread(previous);
                note(KeGetCurrentProcessorNumberEx(null_mut()));
            }
        });
        assert_eq!(seen, Ok(vec![1, 2, 2, 1, 0]));

        unsafe extern "win64" fn stay(_: PVOID, _: NDIS_HANDLE) {
            // SAFETY: the previous affinity is optional.
            unsafe { KeSetSystemGroupAffinityThread(&requests::affinity(&[Processor(1)]), null_mut()) };
        }
        let broken = run!(Machine::with_processors(2), {
            NdisQueueIoWorkItem(NdisAllocateIoWorkItem(null_mut()), stay, null_mut());
            NdisMSleep(1000);
        });
        assert!(broken.as_ref().is_err_and(|text| text.contains("without reverting")), "{broken:?}");
    }
}
