//! What is advertised, under each combination of keywords.

use super::prelude::*;

cases! { "capabilities":
    the_switch_offers_vmmq "CAP-1 CAP-2 CAP-3 CAP-4 CAP-5 CAP-6 CAP-7 CAP-8 CAP-15 D-28" if VMMQ,
    filters_offer_vm_queues "CAP-9 CAP-10 VT-9 D-8" if VM_QUEUES,
    rss_offers_every_hash_type "CAP-11 CAP-12 VT-6 V2-1 D-19" if NATIVE_RSS,
    udp_hashing_can_be_turned_off "CAP-12" if OURS,
    interrupt_messages_ignore_keywords "CAP-13 D-8" if VMMQ,
    sriov_is_absent_unless_asked_for "CAP-14 D-1" if OURS,
    keywords_choose_the_features "INF-7 INF-8 INF-9 INF-10 INF-11 CAP-1 D-3 D-4 D-5" if OURS,
    vmq_follows_its_keyword "INF-9 CAP-1" if VM_QUEUES,
    vmq_waits_for_its_preference "INF-7 INF-8" if VM_QUEUES & NATIVE_RSS,
    vlan_filtering_follows_its_keyword "INF-6 CAP-6 CAP-10" if FILTERS & VLAN_FILTERS,
    the_restricted_size_follows_its_keyword "CAP-6 D-18" if FREE_TABLE_SIZE & OURS,
    vports_refuse_rss_without_their_keyword "INF-11 D-4" if VMMQ,
    a_keyword_out_of_range_gets_its_default "INF-12" if OURS,
}

const OWN_HASH: u32 = 0x200 | 0x400 | 0x800;
const VMMQ: u32 = 0x80 | 0x100 | OWN_HASH;
const COMPULSORY: u32 = 0x10 | 0x80 | 0x100;
const RESTRICTED_SIZE: u32 = 0x1000;

fn attributes(subject: &Subject, keywords: &[(&str, u32)]) -> Outcome<Attributes> {
    let testbed = subject.running(keywords)?;
    let attributes = testbed.nic.attributes();
    testbed.finish().map(|()| attributes)
}

fn present<T>(what: &str, capabilities: Option<T>) -> Outcome<T> {
    capabilities.ok_or_else(|| Failure::new(what, "capabilities", "a null pointer"))
}

fn the_switch_offers_vmmq(subject: &Subject) -> Outcome {
    let all = attributes(subject, &[])?;
    if subject.is_ours() {
        same("the revision of hardware assist", all.hardware_assist.Header.Revision, 3)?;
        same("hardware capabilities with everything on", all.nic_switch.hardware, all.nic_switch.current)?;
    }
    let switch = present("the NIC switch", all.nic_switch.current)?;
    same("the header", switch.Header, NDIS_OBJECT_HEADER { Type: NDIS_OBJECT_TYPE_DEFAULT, Revision: 3, Size: 132 })?;
    let legacy = [switch.NumTotalMacAddresses, switch.NumMacAddressesPerPort, switch.NumVlansPerPort];
    same("obsolete counts, then switches", (legacy, switch.MaxNumSwitches), ([0; 3], 1))?;
    if !subject.is_ours() {
        let flags = switch.NicSwitchCapabilities;
        same("the compulsory flags", flags & COMPULSORY, COMPULSORY)?;
        holds("the flags of a hash for each VPort", flags & OWN_HASH, "all or none", |own| {
            [0, OWN_HASH].contains(own)
        })?;
        let totals = [switch.MaxNumQueuePairs, switch.MaxNumMacAddresses];
        holds("queue pairs and addresses", totals, "one for every VPort", |totals| {
            totals.iter().all(|total| *total >= switch.MaxNumVPorts)
        })?;
        holds("VPorts that can have RSS", switch.MaxNumRssCapableNonDefaultPFVPorts, "some", |vports| *vports > 0)?;
        let most = [switch.MaxNumQueuePairsForDefaultVPort, switch.MaxNumQueuePairsPerNonDefaultVPort];
        return holds("queue maxima", most, "powers of two", |most| most.iter().all(|pairs| pairs.is_power_of_two()));
    }
    same("VFs", switch.MaxNumVFs, 0)?;
    // A chip may share one hash, restrict its tables and have few queues. Software has no reason to.
    let (mut flags, mut least) = (VMMQ | 0x1 | 0x4 | 0x10 | 0x40, 16);
    if subject.is_hardware() {
        let lacking = if switch.NicSwitchCapabilities & OWN_HASH == 0 { OWN_HASH } else { 0 };
        (flags, least) = (flags & !lacking | switch.NicSwitchCapabilities & RESTRICTED_SIZE, 2);
    }
    same("the flags", switch.NicSwitchCapabilities, flags)?;
    let vports = switch.MaxNumVPorts;
    holds("MaxNumVPorts", vports, "2 or more", |vports| *vports >= 2)?;
    holds("MaxNumQueuePairs", switch.MaxNumQueuePairs, &format!("{least} for every VPort"), |pairs| {
        *pairs / least >= vports
    })?;
    holds("MaxNumMacAddresses", switch.MaxNumMacAddresses, "one for every VPort", |addresses| *addresses >= vports)?;
    same("VPorts that can have RSS", switch.MaxNumRssCapableNonDefaultPFVPorts, vports - 1)?;
    let sizes = [
        switch.MaxNumQueuePairsForDefaultVPort,
        switch.MaxNumQueuePairsPerNonDefaultVPort,
        switch.NumberOfIndirectionTableEntriesForDefaultVPort,
        switch.NumberOfIndirectionTableEntriesPerNonDefaultPFVPort,
    ];
    holds("queue and table maxima", sizes, &format!("powers of two from {least}"), |sizes| {
        sizes.iter().all(|size| size.is_power_of_two() && *size >= least)
    })
}

fn filters_offer_vm_queues(subject: &Subject) -> Outcome {
    let filter = present("receive filters", attributes(subject, &[])?.receive_filter.current)?;
    if !subject.is_ours() {
        let is_recent = subject.offer()?.ndis_version >= (6, 30);
        let (revision, properties) = if is_recent { (2, 0x1 | 0x2 | 0x8 | 0x10) } else { (1, 0x1 | 0x2) };
        // Lookahead split went with NDIS 6.30.
        let judged = properties | if is_recent { 0x4 } else { 0 };
        let offered = [
            filter.EnabledFilterTypes,
            filter.SupportedFilterTests,
            filter.SupportedHeaders,
            filter.SupportedMacHeaderFields,
        ];
        same("VMQ filters that test the MAC destination for equality", offered.map(|bits| bits & 1), [1; 4])?;
        return same(
            "the revision and the queue properties",
            (filter.Header.Revision, filter.SupportedQueueProperties & judged),
            (revision, properties),
        );
    }
    same("the header", filter.Header, NDIS_OBJECT_HEADER { Type: NDIS_OBJECT_TYPE_DEFAULT, Revision: 2, Size: 84 })?;
    same("filter and queue types", (filter.EnabledFilterTypes, filter.EnabledQueueTypes), (1, 1))?;
    same("queue properties", filter.SupportedQueueProperties, 0x1 | 0x2 | 0x8 | 0x10)?;
    same(
        "tests, headers and fields",
        (filter.SupportedFilterTests, filter.SupportedHeaders, filter.SupportedMacHeaderFields),
        (1, 1, 9),
    )?;
    let unused = [filter.MinLookaheadSplitSize, filter.MaxLookaheadSplitSize, filter.MaxPacketCoalescingFilters];
    same("lookahead split and coalescing", unused, [0; 3])?;
    let least = if subject.is_hardware() { subject.offer()?.limits.vports - 1 } else { 15 };
    holds(
        "queues and filters",
        (filter.NumQueues, filter.MaxMacHeaderFilters),
        &format!("{least} queues or more, a filter for each"),
        |(queues, filters)| *queues >= least && filters > queues,
    )
}

fn rss_offers_every_hash_type(subject: &Subject) -> Outcome {
    if !subject.is_ours() {
        let rss = present("RSS", attributes(subject, &[NATIVE])?.rss)?;
        same("the type, and Toeplitz", (rss.Header.Type, rss.CapabilitiesFlags & 1), (0x88, 1))?;
        let entries = (rss.Header.Revision >= 2).then_some(rss.NumberOfIndirectionTableEntries);
        return holds("the table's entries", entries, "a power of two", |entries| {
            entries.is_none_or(|entries| entries.is_power_of_two())
        });
    }
    for (keywords, moves) in [(&[][..], 0), (&[V2], 0x4000_0000), (&[NATIVE], 0)] {
        let rss = present("RSS", attributes(subject, keywords)?.rss)?;
        same("type and revision", (rss.Header.Type, rss.Header.Revision), (0x88, 3))?;
        same("function, types and entry moves", rss.CapabilitiesFlags & 0x4000_FFFF, 0x3F01 | moves)?;
        same("queues and entries", (rss.NumberOfReceiveQueues, rss.NumberOfIndirectionTableEntries), (16, 128))?;
    }
    Ok(())
}

fn udp_hashing_can_be_turned_off(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[NATIVE, ("UdpRss", 0)])?;
    same("hash types", present("RSS", testbed.nic.attributes().rss)?.CapabilitiesFlags & 0xFF00, 0x0700)?;
    let with = |types| testbed.nic.rss_update(None, &Rss { types: Some(types), ..Steering::new([1], 1).parameters() });
    testbed.refuses(
        NDIS_STATUS_INVALID_PARAMETER,
        [NDIS_HASH_UDP_IPV4, NDIS_HASH_UDP_IPV6, NDIS_HASH_UDP_IPV6_EX].map(with),
    )?;
    testbed.ok(with(NDIS_HASH_TCP_IPV4 | NDIS_HASH_TCP_IPV6_EX))?;
    testbed.finish()
}

fn interrupt_messages_ignore_keywords(subject: &Subject) -> Outcome {
    let messages =
        |keywords| Ok::<_, Failure>(present("RSS", attributes(subject, keywords)?.rss)?.NumberOfInterruptMessages);
    same(
        "NumberOfInterruptMessages under lower RSS keywords",
        messages(&[("*NumRssQueues", 2), ("*MaxRssProcessors", 2)])?,
        messages(&[])?,
    )?;
    if !subject.is_ours() {
        return Ok(());
    }
    for processors in [1, 24] {
        let testbed = subject
            .running_on(Machine::with_processors(processors), &[("*NumRssQueues", 2), ("*MaxRssProcessors", 2)])?;
        let rss = present("RSS", testbed.nic.attributes().rss)?;
        same("NumberOfReceiveQueues", rss.NumberOfReceiveQueues, 2)?;
        let filters = present("filters", testbed.nic.attributes().receive_filter.current)?;
        let msi_x = NDIS_RSS_CAPS_MESSAGE_SIGNALED_INTERRUPTS | NDIS_RSS_CAPS_USING_MSI_X;
        let claims = [
            rss.CapabilitiesFlags & msi_x == msi_x,
            filters.SupportedQueueProperties & NDIS_RECEIVE_FILTER_MSI_X_SUPPORTED != 0,
        ];
        same("MSI-X in the RSS and the filter capabilities", claims, [true; 2])?;
        holds(
            "NumberOfInterruptMessages",
            rss.NumberOfInterruptMessages,
            "one for each processor, and never 1",
            |count| *count >= processors.max(2).into(),
        )?;
        testbed.finish()?;
    }
    Ok(())
}

fn sriov_is_absent_unless_asked_for(subject: &Subject) -> Outcome {
    let function = Some((1, 0x3));
    for (value, has_vmq, expected) in [(0, 1, [None; 2]), (1, 1, [function; 2]), (1, 0, [function, None])] {
        let sriov = attributes(subject, &[("ReportSriovPf", value), ("*VMQ", has_vmq)])?.sriov;
        let flags = [sriov.hardware, sriov.current]
            .map(|sriov| sriov.map(|sriov| (sriov.Header.Revision, sriov.SriovCapabilities)));
        same("SR-IOV revisions and flags", flags, expected)?;
    }
    Ok(())
}

fn keywords_choose_the_features(subject: &Subject) -> Outcome {
    let hardware = attributes(subject, &[])?;
    let vmmq = present("the switch", hardware.nic_switch.hardware)?.NicSwitchCapabilities & VMMQ;
    let host = subject.boot(Machine::with_processors(2))?;
    let names = ["*SriovPreferred", "*RssOrVmqPreference", "*RSS", "*VMQ", "*RssOnHostVPorts"];
    for combination in 0..32 {
        let values: [bool; 5] = std::array::from_fn(|index| combination >> index & 1 == 1);
        let [prefers_sriov, prefers_vmq, rss, vmq, on_vports] = values;
        let has_vmq = (prefers_sriov || prefers_vmq) && vmq;
        let (has_vmmq, has_native) = (has_vmq && on_vports, !prefers_sriov && !prefers_vmq && rss);

        // A preference of 0 is left absent, which means the same.
        let given = names.into_iter().zip(values).enumerate().filter(|(index, (_, value))| *index >= 2 || *value);
        let keywords =
            given.fold(subject.defaults().clone(), |keywords, (_, (name, value))| keywords.with(name, u8::from(value)));
        let (nic, what) = (
            Testbed::initialize(&host, &keywords)?,
            format!("with {:?}", names.iter().zip(values).collect::<Vec<_>>()),
        );
        let all = nic.attributes();
        let (switch, filter) =
            (present("the switch", all.nic_switch.current)?, present("filters", all.receive_filter.current)?);
        same(
            format!("hardware capabilities {what}"),
            (all.nic_switch.hardware, all.receive_filter.hardware),
            (hardware.nic_switch.hardware, hardware.receive_filter.hardware),
        )?;
        same(format!("RSS capabilities {what}"), all.rss.is_some(), has_native || has_vmmq)?;
        same(format!("VMMQ {what}"), switch.NicSwitchCapabilities & VMMQ, if has_vmmq { vmmq } else { 0 })?;
        same(
            format!("a switch and queues {what}"),
            (switch.MaxNumSwitches, filter.NumQueues > 0),
            (has_vmq.into(), has_vmq),
        )?;
        same(format!("the headers {what}"), (switch.Header.Revision, filter.Header.Revision), (3, 2))?;
        let status = |is_on| if is_on { NDIS_STATUS_SUCCESS } else { NDIS_STATUS_NOT_SUPPORTED };
        same(
            format!("native RSS {what}"),
            nic.request(&Steering::new([1], 1).request(None))?.status,
            status(has_native || has_vmmq),
        )?;
        same(format!("creating a switch {what}"), nic.request(&create_switch(1))?.status, status(has_vmq))?;
        nic.halt()?;
    }
    Ok(host.unload()?)
}

fn has_queues(all: &Attributes) -> bool {
    all.receive_filter
        .current
        .is_some_and(|filter| filter.EnabledQueueTypes & NDIS_RECEIVE_FILTER_VM_QUEUES_ENABLED != 0)
}

fn vmq_follows_its_keyword(subject: &Subject) -> Outcome {
    let [on, off] = [attributes(subject, &[("*VMQ", 1)])?, attributes(subject, &[("*VMQ", 0)])?];
    same("VM queues with *VMQ at 1, and at 0", [&on, &off].map(has_queues), [true, false])?;
    same("the hardware's capabilities with *VMQ at 0", off.receive_filter.hardware, on.receive_filter.hardware)
}

fn vmq_waits_for_its_preference(subject: &Subject) -> Outcome {
    same(
        "VM queues while RSS is preferred",
        has_queues(&attributes(subject, &[NATIVE, ("*SriovPreferred", 0)])?),
        false,
    )
}

fn vlan_filtering_follows_its_keyword(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[("*VMQVlanFiltering", 0)])?;
    if subject.is_ours() {
        testbed.ok(create_switch(1))?;
    }
    let (all, judged) = (testbed.nic.attributes(), if subject.is_ours() { u32::MAX } else { 9 });
    let fields = [all.receive_filter.hardware, all.receive_filter.current]
        .map(|filter| filter.map(|filter| filter.SupportedMacHeaderFields & judged));
    same("MAC header fields of the hardware, and now", fields, [Some(9), Some(1)])?;
    same("VLAN_SUPPORTED", all.switch_has(NDIS_NIC_SWITCH_CAPS_VLAN_SUPPORTED), false)?;
    testbed.refuses(NDIS_STATUS_INVALID_PARAMETER, [set_filter(FilterId(9), HOST, mac_of(WEB), Vlan::Id(5))])?;
    testbed.ok(set_filter(FilterId(9), HOST, mac_of(WEB), Vlan::Untagged))?;
    testbed.finish()
}

fn the_restricted_size_follows_its_keyword(subject: &Subject) -> Outcome {
    let restricted =
        [attributes(subject, &[])?, attributes(subject, &[RESTRICTED])?].map(|all| all.has_restricted_table_size());
    same("RESTRICTED by default, and when asked for", restricted, [false, true])
}

fn vports_refuse_rss_without_their_keyword(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[("*RssOnHostVPorts", 0)])?;
    let switch = present("the switch", testbed.nic.attributes().nic_switch.current)?;
    same("RSS on VPorts", switch.NicSwitchCapabilities & NDIS_NIC_SWITCH_CAPS_RSS_ON_PF_VPORTS_SUPPORTED, 0)?;
    if !subject.is_ours() {
        return testbed.finish();
    }
    same("VPorts that can have RSS", switch.MaxNumRssCapableNonDefaultPFVPorts, 0)?;
    testbed.add_vport(WEB, [3, 4], 1)?;
    testbed.expect(Steering::new([4], 4).request(WEB), NDIS_STATUS_NOT_SUPPORTED)?;
    testbed.ok(disable_rss(Some(WEB)))?;
    testbed.pins(WEB, 3)?;
    testbed.finish()
}

fn a_keyword_out_of_range_gets_its_default(subject: &Subject) -> Outcome {
    let all = attributes(subject, &[("*NumRssQueues", 0), ("*JumboPacket", 70_000), ("*VMQ", 2)])?;
    same("queues and frame size", (present("RSS", all.rss)?.NumberOfReceiveQueues, all.max_frame()), (16, 1514))
}
