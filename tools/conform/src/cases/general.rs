//! The general and 802.3 OIDs.

use super::prelude::*;

cases! { "general":
    attributes_describe_an_ethernet "LC-10 TX-8 D-6",
    every_listed_oid_is_served "LC-10 LC-19",
    mandatory_queries_answer "LC-19",
    mandatory_sets_work "LC-19 LC-21",
    unserved_oids_are_not_supported "LC-23",
    a_vport_cannot_change_the_adapters_filter "RSS-1" if SWITCH,
    a_short_query_names_the_length "LC-24 D-24",
    a_query_without_a_buffer_names_the_length "LC-24 LC-19",
    a_set_reports_the_bytes_read "LC-24",
    completions_report_bytes_and_revision "LC-24 D-24" if OURS,
    the_packet_filter_selects_by_address "LC-22 RF-9",
    the_multicast_list_is_replaced_whole "LC-22",
    statistics_count_by_kind_of_address "LC-20",
    the_address_keyword_overrides "LC-10" if ADDRESS_KEYWORD,
    a_configured_vlan_marks_and_filters "TX-8" if VLANS,
}

const GROUP: Mac = Mac([0x01, 0x00, 0x5E, 0, 0, 0x12]);
const OTHER_GROUP: Mac = Mac([0x33, 0x33, 0, 0, 0, 0x01]);

/// Of `mandatory-oids-for-miniport-drivers`.
const MANDATORY_QUERIES: [NDIS_OID; 12] = [
    OID_GEN_MAXIMUM_TOTAL_SIZE,
    OID_GEN_TRANSMIT_BLOCK_SIZE,
    OID_GEN_RECEIVE_BLOCK_SIZE,
    OID_GEN_TRANSMIT_BUFFER_SPACE,
    OID_GEN_RECEIVE_BUFFER_SPACE,
    OID_GEN_VENDOR_ID,
    OID_GEN_VENDOR_DESCRIPTION,
    OID_GEN_VENDOR_DRIVER_VERSION,
    OID_GEN_XMIT_OK,
    OID_GEN_RCV_OK,
    OID_GEN_STATISTICS,
    OID_GEN_INTERRUPT_MODERATION,
];

fn attributes_describe_an_ethernet(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    let Attributes { general, power, .. } = testbed.nic.attributes();
    if subject.offer()?.ndis_version >= (6, 20) {
        same("the revision", general.Header.Revision, NDIS_MINIPORT_ADAPTER_GENERAL_ATTRIBUTES_REVISION_2)?;
    }
    same(
        "medium, type and address length",
        (general.MediaType, general.IfType, general.MacAddressLength),
        (NdisMedium802_3, 6, 6),
    )?;
    same("8021P_PRIORITY", general.MacOptions & NDIS_MAC_OPTION_8021P_PRIORITY != 0, true)?;
    let [own, other] = [&testbed.nic, &testbed.peer].map(|end| end.attributes().address());
    holds("the address", own, "unicast", |address| address.0[0] & 1 == 0 && address.0 != [0; 6])?;
    if subject.is_ours() {
        same("the MTU", general.MtuSize, 1500)?;
        holds("power capabilities", power, "present", Option::is_some)?;
        same("statistics declared", general.SupportedStatistics.count_ones(), 24)?;
        let least = least_link_speed(subject);
        holds("the link speed", general.MaxRcvLinkSpeed, &format!("{least} or more"), |speed| *speed >= least)?;
        let options = NDIS_MAC_OPTION_NO_LOOPBACK | NDIS_MAC_OPTION_8021Q_VLAN;
        same("MAC options", general.MacOptions & options, options)?;
        holds("the peer's address", other, "another one", |other| *other != own)?;
    }
    testbed.finish()
}

fn is_served(status: NDIS_STATUS) -> bool {
    ![NDIS_STATUS_NOT_SUPPORTED, NDIS_STATUS_INVALID_OID].contains(&status)
}

/// Another driver may serve more than it lists, and list what NDIS answers for it. So only OIDs that reach it count.
fn serves_what_reaches_it(subject: &Subject) -> Outcome {
    let queries = MANDATORY_QUERIES.map(|oid| Request::query(oid, 256));
    let sets = [
        OID_GEN_CURRENT_LOOKAHEAD,
        OID_GEN_CURRENT_PACKET_FILTER,
        OID_GEN_LINK_PARAMETERS,
        OID_GEN_VLAN_ID,
        OID_802_3_MULTICAST_LIST,
        OID_OFFLOAD_ENCAPSULATION,
        OID_TCP_OFFLOAD_PARAMETERS,
        OID_GEN_RECEIVE_SCALE_PARAMETERS,
        OID_GEN_RECEIVE_HASH,
    ];
    let testbed = subject.running(&[NATIVE])?;
    let listed = testbed.nic.attributes().oids;
    let requests = queries.into_iter().chain(sets.map(|oid| Request::new(Kind::Set, oid, [0; 3])));
    for request in requests.filter(|request| listed.contains(&request.oid)) {
        let status = testbed.nic.request(&request)?.status;
        holds(format!("{request}, which is listed"), status, "a sign that it is served", |status| is_served(*status))?;
    }
    testbed.finish()
}

fn every_listed_oid_is_served(subject: &Subject) -> Outcome {
    if !subject.is_ours() {
        return serves_what_reaches_it(subject);
    }
    for keywords in [&[V2][..], &[], &[NATIVE], &[NATIVE, ("*RSS", 0)]] {
        let testbed = subject.running(keywords)?;
        let listed = testbed.nic.attributes().oids;
        let teardowns = [
            OID_NIC_SWITCH_DELETE_SWITCH,
            OID_NIC_SWITCH_FREE_VF,
            OID_RECEIVE_FILTER_CLEAR_FILTER,
            OID_RECEIVE_FILTER_FREE_QUEUE,
        ];
        // A teardown may not say that it is unsupported, so there is no telling for one that is not listed.
        let known = NDIS_OID::known().map(|(_, oid)| oid).filter(|oid| !teardowns.contains(oid));
        for oid in known.chain(listed.iter().copied()) {
            let mut statuses =
                vec![testbed.nic.request_synchronously(Processor(0), &Request::new(Kind::Method, oid, []))?.status];
            statuses.retain(|_| oid == OID_GEN_RSS_SET_INDIRECTION_TABLE_ENTRIES);
            for kind in [Kind::Query, Kind::Set, Kind::Method] {
                statuses.push(testbed.nic.request(&Request::new(kind, oid, []))?.status);
            }
            same(
                format!("whether {oid} is served with {keywords:?}"),
                statuses.into_iter().any(is_served),
                listed.contains(&oid),
            )?;
        }
        testbed.finish()?;
    }
    Ok(())
}

fn mandatory_queries_answer(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    MANDATORY_QUERIES.into_iter().try_for_each(|oid| testbed.ok(Request::query(oid, 256)).map(drop))?;
    let frame = testbed.nic.attributes().max_frame();
    for oid in [
        OID_GEN_MAXIMUM_TOTAL_SIZE,
        OID_GEN_TRANSMIT_BLOCK_SIZE,
        OID_GEN_RECEIVE_BLOCK_SIZE,
        OID_GEN_TRANSMIT_BUFFER_SPACE,
        OID_GEN_RECEIVE_BUFFER_SPACE,
    ] {
        holds(oid, testbed.query::<u32>(oid)?, "room for a frame", |bytes| *bytes as usize >= frame)?;
    }
    testbed.query::<u32>(OID_GEN_VENDOR_ID)?;
    let description = testbed.ok(Request::query(OID_GEN_VENDOR_DESCRIPTION, 256))?;
    holds(OID_GEN_VENDOR_DESCRIPTION, description.written(), "text and a NUL", |text| {
        text.len() > 1 && text.ends_with(&[0])
    })?;
    if subject.is_ours() {
        same(OID_GEN_MAXIMUM_TOTAL_SIZE, testbed.query::<u32>(OID_GEN_MAXIMUM_TOTAL_SIZE)?, 1514)?;
        let driver = testbed.host.characteristics();
        let version = u32::from(driver.MajorDriverVersion) << 16 | u32::from(driver.MinorDriverVersion);
        same(OID_GEN_VENDOR_DRIVER_VERSION, testbed.query::<u32>(OID_GEN_VENDOR_DRIVER_VERSION)?, version)?;
        same(
            OID_802_3_CURRENT_ADDRESS,
            Mac(testbed.query(OID_802_3_CURRENT_ADDRESS)?),
            testbed.nic.attributes().address(),
        )?;
    }
    testbed.finish()
}

fn mandatory_sets_work(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.ok(Request::set(OID_GEN_CURRENT_LOOKAHEAD, &128u32))?;
    let moderation: NDIS_INTERRUPT_MODERATION_PARAMETERS = testbed.query(OID_GEN_INTERRUPT_MODERATION)?;
    let is_moderated = moderation.InterruptModeration != NdisInterruptModerationNotSupported;
    let status = if is_moderated { NDIS_STATUS_SUCCESS } else { NDIS_STATUS_INVALID_DATA };
    testbed.expect(Request::set(OID_GEN_INTERRUPT_MODERATION, &moderation), status)?;
    if !subject.is_ours() {
        // NDIS passes on no bad lookahead, and the link parameters are optional by their own page.
        return testbed.finish();
    }

    testbed.expect(Request::set(OID_GEN_CURRENT_LOOKAHEAD, &100_000u32), NDIS_STATUS_INVALID_DATA)?;
    let state = match subject.defaults().get("*InterruptModeration") {
        Some(_) => NdisInterruptModerationEnabled,
        None => NdisInterruptModerationNotSupported,
    };
    same(OID_GEN_INTERRUPT_MODERATION, moderation.InterruptModeration, state)?;
    let header = NDIS_OBJECT_HEADER {
        Type: NDIS_OBJECT_TYPE_DEFAULT,
        Revision: 1,
        Size: NDIS_SIZEOF_LINK_PARAMETERS_REVISION_1,
    };
    let slow =
        NDIS_LINK_PARAMETERS { Header: header, XmitLinkSpeed: 10, RcvLinkSpeed: 10, ..NDIS_LINK_PARAMETERS::ZEROED };
    testbed.expect(Request::set(OID_GEN_LINK_PARAMETERS, &slow), NDIS_STATUS_INVALID_DATA)?;
    testbed.ok(Request::set(OID_GEN_LINK_PARAMETERS, &NDIS_LINK_PARAMETERS { AutoNegotiationFlags: 0xF, ..slow }))?;
    testbed.finish()
}

fn unserved_oids_are_not_supported(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    for kind in [Kind::Query, Kind::Set, Kind::Method] {
        // Of SR-IOV, QoS and timestamps, which another driver may have, and one that nobody has defined.
        let optional =
            [OID_NIC_SWITCH_ALLOCATE_VF.0, 0xFC05_0003, 0x00A0_0001].into_iter().filter(|_| subject.is_ours());
        let unserved = optional.chain([0x7F12_3456]).map(|oid| Request::new(kind, NDIS_OID(oid), [0; 64]));
        testbed.refuses(NDIS_STATUS_NOT_SUPPORTED, unserved)?;
    }
    if testbed.nic.attributes().offload.hardware.is_none() {
        testbed.expect(set_encapsulation(Some(true), Some(true)), NDIS_STATUS_NOT_SUPPORTED)?;
    }
    testbed.refuses(
        NDIS_STATUS_NOT_SUPPORTED,
        [Request::set(OID_GEN_VENDOR_ID, &1u32), Request { kind: Kind::Set, ..create_switch(1) }],
    )?;
    testbed.finish()
}

fn a_vport_cannot_change_the_adapters_filter(subject: &Subject) -> Outcome {
    let testbed = subject.switched(&[])?;
    testbed.add_vport(WEB, [1], 1)?;
    let requests =
        [packet_filter(0), Request::set(OID_GEN_VLAN_ID, &7u32), Request::set(OID_802_3_MULTICAST_LIST, &[1u8; 6])];
    testbed.refuses(NDIS_STATUS_NOT_SUPPORTED, requests.map(|request| Request { vport: Some(WEB), ..request }))?;
    testbed.lands(&arp(mac_of(WEB)), WEB, 1)?;
    if subject.is_ours() {
        same("the VLAN", testbed.query::<u32>(OID_GEN_VLAN_ID)?, 0)?;
    }
    testbed.ok(Request { vport: Some(HOST), ..packet_filter(0) })?;
    testbed.drops(&arp(BROADCAST))?;
    testbed.finish()
}

fn a_short_query_names_the_length(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    let optional = [(OID_802_3_CURRENT_ADDRESS, 6), (OID_GEN_CURRENT_PACKET_FILTER, 4)];
    let mandatory = [(OID_GEN_VENDOR_ID, 4), (OID_GEN_STATISTICS, 152)];
    for (oid, length) in mandatory.into_iter().chain(optional.into_iter().filter(|_| subject.is_ours())) {
        testbed.needs_length(Request::query(oid, 0), length, NDIS_STATUS_BUFFER_TOO_SHORT)?;
        let reply = testbed.ok(Request::query(oid, length + 9))?;
        same(
            format!("what follows the answer to {oid}"),
            (reply.bytes_written as usize, &reply.data[length..]),
            (length, &[0xEE; 9][..]),
        )?;
    }
    testbed.needs_length(packet_filter(0), 4, NDIS_STATUS_INVALID_LENGTH)?;
    testbed.finish()
}

fn a_query_without_a_buffer_names_the_length(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    for oid in MANDATORY_QUERIES {
        let empty = Request::query(oid, 0);
        let reply = testbed.nic.request(&empty).map_err(|violation| Failure::new(&empty, "a refusal", violation))?;
        holds(&empty, reply.status, "BUFFER_TOO_SHORT or INVALID_LENGTH", |status| {
            [NDIS_STATUS_BUFFER_TOO_SHORT, NDIS_STATUS_INVALID_LENGTH].contains(status)
        })?;
        holds(format!("BytesNeeded of {empty}"), reply.bytes_needed, "1 to 4,096", |bytes| (1..=4096).contains(bytes))?;
        testbed.ok(Request::query(oid, reply.bytes_needed as usize))?;
    }
    testbed.finish()
}

fn a_set_reports_the_bytes_read(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    for request in [
        packet_filter(NDIS_PACKET_TYPE_DIRECTED),
        Request::set(OID_GEN_CURRENT_LOOKAHEAD, &128u32),
        Request::set(OID_802_3_MULTICAST_LIST, &[GROUP.0, OTHER_GROUP.0]),
    ] {
        same(format!("BytesRead of {request}"), testbed.ok(request.clone())?.bytes_read as usize, request.data.len())?;
    }
    testbed.finish()
}

fn completions_report_bytes_and_revision(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    let later =
        |request: Request| with_header(request.with_length(900), |header| (header.Revision, header.Size) = (9, 900));
    // Each request, its revision, and the bytes that it writes if it is a method.
    for (request, revision, written) in [
        (create_switch(1), 2, 552),
        (rename_switch("new"), 2, 0),
        (create_vport(WEB, "web", &on([1]), 1), 1, 572),
        (later(create_vport(DB, "db", &on([1]), 1)), 1, 572),
        (set_vport_active(WEB, true), 1, 0),
        (set_filter(FilterId(1), WEB, mac_of(WEB), Vlan::Any), 2, 44),
        (move_filter(FilterId(1), WEB, DB), 1, 0),
        (Steering::new([1], 1).request(WEB), 3, 0),
        (clear_filter(FilterId(1)), 1, 0),
        (delete_vport(WEB), 1, 0),
        (delete_switch(), 1, 0),
        (allocate_queue(WEB, Processor(1)), 2, 1092),
        (complete_allocation(&[WEB]), 1, 36),
        (set_queue_affinity(WEB, Processor(2)), 2, 0),
        (free_queue(WEB), 1, 0),
        (free_queue(WEB), 1, 0),
        (set_receive_hash(None), 1, 0),
    ] {
        let reply = testbed.ok(request.clone())?;
        let actual = (reply.bytes_read as usize, reply.supported_revision, reply.bytes_written);
        same(
            format!("BytesRead, SupportedRevision and BytesWritten of {request}"),
            actual,
            (request.data.len(), revision, written),
        )?;
    }
    testbed.finish()
}

fn the_packet_filter_selects_by_address(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.ok(Request::set(OID_802_3_MULTICAST_LIST, &GROUP.0))?;
    let own = testbed.nic.attributes().address();
    let destinations = [own, mac_of(WEB), GROUP, OTHER_GROUP, BROADCAST];
    for (types, expected) in [
        (NDIS_PACKET_TYPE_DIRECTED, vec![own]),
        (NDIS_PACKET_TYPE_MULTICAST, vec![GROUP]),
        (NDIS_PACKET_TYPE_ALL_MULTICAST, vec![GROUP, OTHER_GROUP]),
        (NDIS_PACKET_TYPE_BROADCAST | NDIS_PACKET_TYPE_DIRECTED, vec![own, BROADCAST]),
        (NDIS_PACKET_TYPE_PROMISCUOUS, destinations.into()),
        (0, vec![]),
    ] {
        testbed.ok(packet_filter(types))?;
        testbed.refuses(
            NDIS_STATUS_NOT_SUPPORTED,
            [packet_filter(NDIS_PACKET_TYPE_DIRECTED | NDIS_PACKET_TYPE_SOURCE_ROUTING)],
        )?;
        if subject.is_ours() {
            same("the packet filter", testbed.query(OID_GEN_CURRENT_PACKET_FILTER)?, types)?;
        }
        let received =
            testbed.deliver_all(destinations.map(arp))?.into_iter().map(|frame| frame.bytes).collect::<Vec<_>>();
        same(format!("frames under packet filter {types:#x}"), received, expected.into_iter().map(arp).collect())?;
    }
    testbed.finish()
}

fn the_multicast_list_is_replaced_whole(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    testbed.ok(packet_filter(NDIS_PACKET_TYPE_MULTICAST))?;
    let most = testbed.nic.attributes().general.MaxMulticastListSize;
    holds("MaxMulticastListSize", most, "2 to 65,534", |most| (2..0xFFFF).contains(most))?;
    same(OID_802_3_MAXIMUM_LIST_SIZE, testbed.query(OID_802_3_MAXIMUM_LIST_SIZE)?, most)?;
    let groups: Vec<[u8; 6]> = (0..=most).map(|number| [1, 0, 0x5E, 9, (number >> 8) as u8, number as u8]).collect();
    testbed.ok(Request::set(OID_802_3_MULTICAST_LIST, &groups[1..]))?;
    testbed.expect(Request::set(OID_802_3_MULTICAST_LIST, &groups[..]), NDIS_STATUS_MULTICAST_FULL)?;
    testbed
        .refuses(NDIS_STATUS_INVALID_LENGTH, [Request::set(OID_802_3_MULTICAST_LIST, &groups[..2]).with_length(11)])?;
    if subject.is_ours() {
        testbed.needs_length(Request::set(OID_802_3_MULTICAST_LIST, &groups[..2]), 12, NDIS_STATUS_INVALID_LENGTH)?;
        same(
            "the list",
            testbed.ok(Request::query(OID_802_3_MULTICAST_LIST, 1024))?.written(),
            groups[1..].as_flattened(),
        )?;
    }
    let received =
        groups.chunks(64).map(|some| Ok(testbed.deliver_all(some.iter().map(|group| arp(Mac(*group))))?.len()));
    same("groups received", received.sum::<Outcome<usize>>()?, most as usize)?;

    testbed.ok(Request::set(OID_802_3_MULTICAST_LIST, &GROUP.0))?;
    testbed.drops(&arp(Mac(groups[2])))?;
    testbed.deliver(&arp(GROUP))?;
    testbed.ok(Request::new(Kind::Set, OID_802_3_MULTICAST_LIST, []))?;
    testbed.drops(&arp(GROUP))?;
    testbed.finish()
}

fn statistics_count_by_kind_of_address(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[])?;
    let frames = |counts: [usize; 3]| {
        let kinds = [sized(mac_of(WEB), 100), sized(GROUP, 200), sized(BROADCAST, 300)].into_iter().zip(counts);
        kinds.flat_map(|(frame, count)| vec![frame; count])
    };
    testbed.deliver_all(frames([1, 2, 3]))?;
    let too_long = subject.is_ours().then(|| sized(BROADCAST, 2000));
    testbed.transmit(&frames([4, 5, 6]).chain(too_long).map(SendNbl::from).collect::<Vec<_>>())?;
    if subject.is_ours() {
        testbed.nic.pause()?;
        testbed.drops(&arp(BROADCAST))?;
    }

    let all: NDIS_STATISTICS_INFO = testbed.query(OID_GEN_STATISTICS)?;
    same("valid counters", all.SupportedStatistics.count_ones(), 18)?;
    same("frames in", [all.ifHCInUcastPkts, all.ifHCInMulticastPkts, all.ifHCInBroadcastPkts], [1, 2, 3])?;
    same("frames out", [all.ifHCOutUcastPkts, all.ifHCOutMulticastPkts, all.ifHCOutBroadcastPkts], [4, 5, 6])?;
    same(
        "octets in",
        [all.ifHCInUcastOctets, all.ifHCInMulticastOctets, all.ifHCInBroadcastOctets, all.ifHCInOctets],
        [100, 400, 900, 1400],
    )?;
    let out = [all.ifHCOutUcastOctets, all.ifHCOutMulticastOctets, all.ifHCOutBroadcastOctets, all.ifHCOutOctets];
    same("octets out", out, [400, 1000, 1800, 3200])?;
    // What counts as a discard or an error is the driver's to say.
    if subject.is_ours() {
        same(
            "discards and errors",
            [all.ifInDiscards, all.ifInErrors, all.ifOutDiscards, all.ifOutErrors],
            [1, 0, 0, 1],
        )?;
    }
    same(
        "RCV_OK and XMIT_OK",
        (testbed.query::<u64>(OID_GEN_RCV_OK)?, testbed.query::<u32>(OID_GEN_XMIT_OK)?),
        (6, 15),
    )?;
    testbed.finish()
}

fn the_address_keyword_overrides(subject: &Subject) -> Outcome {
    for (text, is_usable) in [("02-11-22-33-44-55", true), ("031122334455", false), ("0211", false)] {
        let testbed =
            subject.paused_on(Machine::with_processors(2), &subject.keywords(&[]).with("NetworkAddress", text))?;
        let permanent = Mac(std::array::from_fn(|index| testbed.nic.attributes().general.PermanentMacAddress[index]));
        if subject.is_ours() {
            same(OID_802_3_PERMANENT_ADDRESS, Mac(testbed.query(OID_802_3_PERMANENT_ADDRESS)?), permanent)?;
        }
        let expected = if is_usable { Mac([2, 0x11, 0x22, 0x33, 0x44, 0x55]) } else { permanent };
        same(format!("the address with NetworkAddress {text}"), testbed.nic.attributes().address(), expected)?;
        testbed.finish()?;
    }
    Ok(())
}

fn a_configured_vlan_marks_and_filters(subject: &Subject) -> Outcome {
    let testbed = subject.running(&[("VlanID", 7)])?;
    same(OID_GEN_VLAN_ID, testbed.query::<u32>(OID_GEN_VLAN_ID)?, 7)?;
    same("the tag of an untagged send", testbed.deliver(&arp(BROADCAST))?.tag.vlan, 7)?;
    testbed.ok(Request::set(OID_GEN_VLAN_ID, &4094u32))?;
    if subject.is_ours() {
        testbed.expect(Request::set(OID_GEN_VLAN_ID, &4095u32), NDIS_STATUS_INVALID_DATA)?;
    }
    // Promiscuous mode takes every VLAN.
    testbed.deliver(&arp(BROADCAST))?;
    testbed.ok(packet_filter(NDIS_PACKET_TYPE_BROADCAST))?;
    testbed.drops(&arp(BROADCAST))?;
    testbed.ok(Request::set(OID_GEN_VLAN_ID, &0u32))?;
    testbed.deliver(&arp(BROADCAST))?;
    testbed.finish()
}
