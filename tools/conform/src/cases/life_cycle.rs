//! From DriverEntry to Unload.

use super::prelude::*;

cases! { "life_cycle":
    registers_as_ndis_6_85_and_unloads_clean "LC-1 LC-2 LC-4 LC-5 LC-6 D-31",
    a_failed_driver_entry_leaves_nothing "LC-1",
    initializes_as_a_software_adapter "LC-3 LC-7 LC-8 LC-9 LC-15",
    a_failed_initialize_leaves_nothing "LC-11",
    starts_paused_with_no_packet_filter "LC-11 LC-13",
    pause_waits_for_indicated_nbls "LC-12",
    pause_finishes_queued_frames_and_sends "LC-12 TX-1",
    a_paused_adapter_serves_requests_only "LC-13 TX-3",
    sends_during_a_pause_complete_at_once "LC-13",
    sleep_keeps_the_receive_state "LC-18 VT-1 VT-10" if SLEEP & SLEEP_WHILE_RUNNING,
    sleep_fails_queued_sends_and_spares_held_nbls "LC-18 TX-3" if SLEEP & SLEEP_WHILE_RUNNING,
    sleep_works_while_paused "LC-18" if SLEEP,
    the_link_is_unknown_during_sleep "LC-25" if SLEEP & SLEEP_WHILE_RUNNING & NO_WAKE_ON_LINK,
    surprise_removal_refuses_requests "LC-17",
    shutdown_silences_the_adapter "LC-16",
    the_link_follows_the_peer "LC-15 D-6" if OURS,
    link_changes_wait_for_the_adapter_to_run "LC-18" if OURS,
    halt_outwaits_a_queued_dpc "LC-15",
}

fn registers_as_ndis_6_85_and_unloads_clean(subject: &Subject) -> Outcome {
    let host = subject.boot(Machine::with_processors(2))?;
    let driver = host.characteristics();
    if subject.is_ours() {
        same(
            "revision and version",
            (driver.Header.Revision, driver.MajorNdisVersion, driver.MinorNdisVersion),
            (3, 6, 85),
        )?;
        same("the size", driver.Header.Size, NDIS_SIZEOF_MINIPORT_DRIVER_CHARACTERISTICS_REVISION_3)?;
        same("CheckForHang is null", driver.CheckForHangHandlerEx.is_null(), true)?;
    }
    let least = 1 + [(6, 1), (6, 80)]
        .iter()
        .filter(|since| (driver.MajorNdisVersion, driver.MinorNdisVersion) >= **since)
        .count();
    holds(
        "the revision",
        usize::from(driver.Header.Revision),
        &format!("{least} for this NDIS version"),
        |revision| *revision >= least,
    )?;
    Ok(host.unload()?)
}

fn a_failed_driver_entry_leaves_nothing(subject: &Subject) -> Outcome {
    let attempts = subject.boot(Machine::with_processors(2))?.allocation_attempts();
    let mut refusals = 0;
    for failing in 0..attempts {
        match subject.boot(Machine { failing_allocation: Some(failing), ..Machine::with_processors(2) }) {
            Ok(host) => host.unload()?,
            Err(BootError::Refused(_)) => refusals += 1,
            Err(error) => return Err(error.into()),
        }
    }
    holds("DriverEntry short of memory", refusals, "at least one refusal", |count| *count > 0)
}

fn initializes_as_a_software_adapter(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    let kind = if subject.is_hardware() {
        NDIS_MINIPORT_ATTRIBUTES_HARDWARE_DEVICE | NDIS_MINIPORT_ATTRIBUTES_BUS_MASTER
    } else {
        NDIS_MINIPORT_ATTRIBUTES_NDIS_WDM
    };
    let flags = kind | NDIS_MINIPORT_ATTRIBUTES_SURPRISE_REMOVE_OK | NDIS_MINIPORT_ATTRIBUTES_NO_PAUSE_ON_SUSPEND;
    let judged = if subject.is_ours() { u32::MAX } else { NDIS_MINIPORT_ATTRIBUTES_HARDWARE_DEVICE };
    same("the attribute flags", testbed.nic.attributes().registration.AttributeFlags & judged, flags & judged)?;
    testbed.lands(&arp(BROADCAST), HOST, 0)?;
    testbed.finish()
}

fn a_failed_initialize_leaves_nothing(subject: &Subject) -> Outcome {
    if !subject.is_ours() {
        return survives_failed_allocations(subject);
    }
    let host = subject.boot(Machine::with_processors(2))?;
    // Each buffer of a ring is an allocation, so a device gets its shortest rings.
    let rings: &[_] = if subject.is_hardware() { &[("*ReceiveBuffers", 8), ("*TransmitBuffers", 64)] } else { &[] };
    let (keywords, empty, before) = (subject.keywords(rings), host.usage(), host.allocation_attempts());
    Testbed::initialize(&host, &keywords)?.halt()?;
    // The first few come before Initialize. A device whose resources cannot be filtered starts with the bus's offer.
    let before_initialize = if subject.is_hardware() { 4 } else { 0 };
    for failing in 0..host.allocation_attempts() - before {
        host.fail_allocation(Some(failing));
        let status = match host.add_adapter(&keywords)? {
            Ok(adapter) if failing < before_initialize => {
                adapter.halt()?;
                same(format!("what Halt leaves after allocation {failing} failed"), host.usage(), empty)?;
                continue;
            }
            outcome => outcome.err(),
        };
        same(
            format!("Initialize with allocation {failing} failing"),
            (status, host.usage()),
            (Some(NDIS_STATUS_RESOURCES), empty),
        )?;
    }
    Ok(host.unload()?)
}

/// Another driver may do without an allocation, choose its status, and keep caches until it unloads. The host finds
/// what it leaves behind. Of the thousands of allocations that rings can take, some are picked.
fn survives_failed_allocations(subject: &Subject) -> Outcome {
    let (host, keywords) = (subject.boot(Machine::with_processors(2))?, subject.keywords(&[]));
    let before = host.allocation_attempts();
    let adapter = Testbed::initialize(&host, &keywords)?;
    let attempts = host.allocation_attempts() - before;
    adapter.halt()?;
    let is_picked =
        |failing: &u64| *failing < 48 || attempts - failing <= 16 || failing.is_multiple_of(attempts / 16 + 1);
    let mut refusals = 0;
    for failing in (0..attempts).filter(is_picked) {
        let blame = |violation| {
            Failure::new(format!("Initialize with allocation {failing} failing"), "no broken rule", violation)
        };
        host.fail_allocation(Some(failing));
        let adapter = host.add_adapter(&keywords).map_err(blame)?;
        host.fail_allocation(None);
        match adapter {
            Ok(adapter) => adapter.halt().map_err(blame)?,
            Err(_) => refusals += 1,
        }
    }
    holds("Initialize short of memory", refusals, "at least one refusal", |count| *count > 0)?;
    Ok(host.unload()?)
}

fn starts_paused_with_no_packet_filter(subject: &Subject) -> Outcome {
    let testbed = subject.paused_on(Machine::with_processors(8), &subject.keywords(&[]))?;
    Testbed::open(&testbed.peer)?;
    // NDIS answers these queries itself, so no driver has to.
    if subject.is_ours() {
        same("the packet filter", testbed.query::<u32>(OID_GEN_CURRENT_PACKET_FILTER)?, 0)?;
        same(
            "the multicast list's length",
            testbed.ok(Request::query(OID_802_3_MULTICAST_LIST, 60))?.bytes_written,
            0,
        )?;
    }
    testbed.transmits(arp(BROADCAST).into(), NDIS_STATUS_PAUSED)?;
    testbed.nic.restart()?;
    testbed.drops(&arp(BROADCAST))?;
    testbed.drops(&arp(testbed.nic.attributes().address()))?;
    testbed.finish()
}

fn pause_waits_for_indicated_nbls(subject: &Subject) -> Outcome {
    subject.on_each_path(|testbed, path| outwaits_held_nbls(testbed, arp(path.mac()), || Ok(testbed.nic.pause()?)))
}

fn pause_finishes_queued_frames_and_sends(subject: &Subject) -> Outcome {
    subject.on_each_path(|testbed, path| {
        testbed.queue_up((0..100).map(|number| Flow::v4(number).frame(path.mac(), TCP)))?;
        testbed.nic.send(Processor(1), &vec![arp(BROADCAST).into(); 2000])?;
        testbed.nic.pause()?;
        same("sends completed by the end of the pause", testbed.nic.take_completed().len(), 2000)?;
        testbed.nic.take_received();
        same("frames indicated after the pause", testbed.deliver_all([])?.len(), 0)
    })
}

fn a_paused_adapter_serves_requests_only(subject: &Subject) -> Outcome {
    let paused = |testbed: Testbed, set_up: fn(&Testbed) -> Outcome<Path>| {
        testbed.nic.pause()?;
        let path = set_up(&testbed)?;
        testbed.drops(&arp(path.mac()))?;
        testbed.transmits(arp(BROADCAST).into(), NDIS_STATUS_PAUSED)?;
        same("frames that reached the peer", testbed.peer.take_received().len(), 0)?;
        testbed.nic.restart()?;
        path.works(&testbed)?;
        testbed.finish()
    };
    let closed = subject.running(&[])?;
    closed.ok(packet_filter(0))?;
    paused(closed, |testbed| {
        testbed.ok(packet_filter(NDIS_PACKET_TYPE_PROMISCUOUS))?;
        Ok(Path { vport: HOST, steering: None })
    })?;
    if subject.is_ours() || subject.offer()?.has_vmmq() {
        paused(subject.switched(&[])?, |testbed| {
            let steering = Steering::new([6, 7], if testbed.is_ours { 5 } else { 7 });
            testbed.add_vport(WEB, [1], 2)?;
            testbed.spread(WEB, &steering)?;
            Ok(Path { vport: WEB, steering: Some(steering) })
        })?;
    }
    Ok(())
}

fn sends_during_a_pause_complete_at_once(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    let (nic, (report, reports)) = (testbed.nic.clone(), std::sync::mpsc::channel());
    testbed.host.after(Duration::from_millis(100), move || {
        nic.send(Processor(2), &[arp(BROADCAST).into()])?;
        _ = report.send(nic.take_completed().iter().map(|one| one.status).collect::<Vec<_>>());
        Ok(())
    });
    outwaits_held_nbls(&testbed, arp(BROADCAST), || Ok(testbed.nic.pause()?))?;
    same("a send while pausing", reports.try_recv(), Ok(vec![NDIS_STATUS_PAUSED]))?;
    testbed.finish()
}

fn sleep_keeps_the_receive_state(subject: &Subject) -> Outcome {
    subject.on_each_path(|testbed, path| {
        // Not every device has the lighter states.
        let lighter = [NdisDeviceStateD1, NdisDeviceStateD2].into_iter().filter(|_| subject.is_ours());
        for state in lighter.chain([NdisDeviceStateD3]) {
            testbed.ok(Request::new(Kind::Query, OID_PNP_QUERY_POWER, state.to_le_bytes()))?;
            testbed.ok(set_power(state))?;
            testbed.drops(&arp(path.mac()))?;
            testbed.transmits(arp(BROADCAST).into(), NDIS_STATUS_LOW_POWER_STATE)?;
            testbed.ok(set_power(NdisDeviceStateD0))?;
            testbed.settle()?;
            path.works(testbed)?;
        }
        if subject.is_ours() {
            testbed.refuses(
                NDIS_STATUS_NOT_ACCEPTED,
                [set_power(77), set_power(0).with_length(1), Request::query(OID_PNP_SET_POWER, 4)],
            )?;
        }
        Ok(())
    })
}

fn sleep_fails_queued_sends_and_spares_held_nbls(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.nic.set_returns(Returns::Held(None));
    testbed.pass_to_filters([arp(BROADCAST)])?;
    testbed.nic.send(Processor(1), &vec![arp(BROADCAST).into(); 2000])?;
    testbed.ok(set_power(NdisDeviceStateD3))?;
    same("NBLs still out", testbed.nic.nbls_out(), 1)?;
    let mut completed = testbed.nic.take_completed();
    completed.sort_by_key(|one| one.id.0);
    let statuses: Vec<_> = completed.iter().map(|one| one.status).collect();
    same("sends completed", statuses.len(), 2000)?;
    // Those that the device had begun may end in any way. The last has either left or was still queued.
    holds("the last send", statuses[1999], "SUCCESS or LOW_POWER_STATE", |status| {
        [NDIS_STATUS_SUCCESS, NDIS_STATUS_LOW_POWER_STATE].contains(status)
    })?;
    if subject.is_ours() {
        let count = |status| statuses.iter().filter(|each| **each == status).count();
        let sent = testbed.peer.take_received().len();
        same(
            "sends that left, and that failed",
            (count(NDIS_STATUS_SUCCESS), count(NDIS_STATUS_LOW_POWER_STATE)),
            (sent, 2000 - sent),
        )?;
    }
    testbed.finish()
}

fn sleep_works_while_paused(subject: &Subject) -> Outcome {
    subject.on_each_path(|testbed, path| {
        testbed.nic.pause()?;
        testbed.ok(set_power(NdisDeviceStateD3))?;
        testbed.ok(set_power(NdisDeviceStateD0))?;
        testbed.drops(&arp(path.mac()))?;
        testbed.nic.restart()?;
        path.works(testbed)
    })
}

fn the_link_is_unknown_during_sleep(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.nic.take_statuses();
    for (power, link) in
        [(NdisDeviceStateD3, MediaConnectStateUnknown), (NdisDeviceStateD0, MediaConnectStateConnected)]
    {
        testbed.ok(set_power(power))?;
        testbed.settle()?;
        let reports = testbed.nic.take_statuses().into_iter().rfind(|status| status.code == NDIS_STATUS_LINK_STATE);
        let last = reports.and_then(|status| status.read::<NDIS_LINK_STATE>()).map(|state| state.MediaConnectState);
        same(format!("the link after power state {power}"), last, Some(link))?;
    }
    testbed.finish()
}

fn surprise_removal_refuses_requests(subject: &Subject) -> Outcome {
    subject.on_each_path(|testbed, path| {
        testbed.queue_up([arp(path.mac())])?;
        testbed.nic.surprise_remove()?;
        let of_vport =
            path.steering.iter().filter(|_| path.vport == WEB).flat_map(|it| [it.request(WEB), delete_vport(WEB)]);
        for request in of_vport.chain([Request::query(OID_GEN_VENDOR_ID, 4)]) {
            testbed.expect(request, NDIS_STATUS_NOT_ACCEPTED)?;
        }
        if !subject.is_ours() {
            testbed.settle()?;
        }
        testbed.nic.take_received();
        testbed.drops(&arp(path.mac()))?;
        testbed.transmits(arp(BROADCAST).into(), NDIS_STATUS_NOT_ACCEPTED).map(drop)
    })
}

fn shutdown_silences_the_adapter(subject: &Subject) -> Outcome {
    subject.on_each_path(|testbed, path| {
        testbed.nic.shut_down()?;
        testbed.drops(&arp(path.mac()))
    })
}

fn the_link_follows_the_peer(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    let link = |expected: &[u32]| {
        testbed.host.settle()?;
        let statuses = testbed.nic.take_statuses();
        let states =
            statuses.iter().filter(|status| status.code == NDIS_STATUS_LINK_STATE).filter_map(StatusIndication::read);
        let states: Vec<_> = states
            .map(|state: NDIS_LINK_STATE| (state.MediaConnectState, state.RcvLinkSpeed >= least_link_speed(subject)))
            .collect();
        same("link states, each fast enough", states, expected.iter().map(|state| (*state, true)).collect())
    };
    link(&[MediaConnectStateConnected])?;
    testbed.peer.halt()?;
    link(&[MediaConnectStateDisconnected])?;
    testbed.transmits(arp(BROADCAST).into(), NDIS_STATUS_FAILURE)?;

    let stranger = Testbed::initialize(&testbed.host, &subject.keywords(&[("Cable", 2)]))?;
    link(&[])?;
    let peer = Testbed::initialize(&testbed.host, &subject.keywords(&[]))?;
    link(&[MediaConnectStateConnected])?;
    let third = Testbed::initialize(&testbed.host, &subject.keywords(&[]))?;
    [&stranger, &peer, &third].into_iter().try_for_each(Testbed::open)?;
    testbed.transmits(arp(BROADCAST).into(), NDIS_STATUS_SUCCESS)?;
    let received = [&stranger, &peer, &third].map(|adapter| adapter.take_received().len());
    same("frames on another cable, at the peer, and at a third end", received, [0, 1, 0])?;
    testbed.finish()
}

fn link_changes_wait_for_the_adapter_to_run(subject: &Subject) -> Outcome {
    let testbed = subject.paused_on(Machine::with_processors(8), &subject.keywords(&[]))?;
    let reports = |when: &str, count| {
        testbed.host.settle()?;
        same(format!("link reports {when}"), testbed.nic.take_statuses().len(), count)
    };
    reports("before the first restart", 0)?;
    testbed.nic.restart()?;
    reports("after it", 1)?;
    testbed.ok(set_power(NdisDeviceStateD3))?;
    reports("on the way into sleep", 1)?;
    testbed.peer.halt()?;
    reports("during sleep", 0)?;
    testbed.ok(set_power(NdisDeviceStateD0))?;
    reports("after waking", 1)?;
    testbed.finish()
}

fn halt_outwaits_a_queued_dpc(subject: &Subject) -> Outcome {
    // Each halt changes the other's link, and nothing here lets the DPC that reports it run.
    let testbed = subject.paused_on(Machine::with_processors(8), &subject.keywords(&[]))?;
    testbed.nic.halt()?;
    testbed.peer.halt()?;
    testbed.host.settle()?;
    testbed.finish()
}
