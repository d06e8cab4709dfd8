//! The INFs and the WMI schema, against the rules and against the driver.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::offset_of;

use end_to_end::{IGB_INF, INF};
use miniport::counters::{QueueCounters, Summary, VPortCounters, WMI_GUID};
use miniport::keywords::{PREFERENCES, in_inf};
use miniport::{Description, Nic};
use ndis_host::{InfKeyword, inf_keywords};

/// Each section's lines, without comments and blanks.
fn sections(inf: &str) -> BTreeMap<String, Vec<String>> {
    let (mut sections, mut current) = (BTreeMap::<_, Vec<_>>::new(), String::new());
    for line in inf.lines().map(|line| line.split(';').next().unwrap().trim()).filter(|line| !line.is_empty()) {
        match line.strip_prefix('[').and_then(|line| line.strip_suffix(']')) {
            Some(name) => {
                current = name.into();
                assert!(sections.insert(current.clone(), Vec::new()).is_none(), "[{name}] comes twice");
            }
            None => sections.get_mut(&current).unwrap().push(line.split_whitespace().collect()),
        }
    }
    sections
}

fn value(inf: &str, section: &str, key: &str) -> String {
    let lines = sections(inf).remove(section).unwrap_or_else(|| panic!("[{section}] is missing"));
    lines
        .iter()
        .find_map(|line| line.strip_prefix(&format!("{key}=")))
        .unwrap_or_else(|| panic!("[{section}] lacks {key}"))
        .into()
}

/// The lowest and highest value, and the default.
fn range(keyword: &InfKeyword) -> (u32, u32, u32) {
    let number = |name| keyword.value(name).unwrap_or_else(|| panic!("{} lacks {name}", keyword.name)).parse().unwrap();
    let choices = || keyword.choices.iter().map(|choice| choice.parse::<u32>().unwrap());
    match keyword.value("type") {
        Some("enum") => (choices().min().unwrap(), choices().max().unwrap(), number("default")),
        _ => (number("min"), number("max"), number("default")),
    }
}

#[test]
fn keywords_have_the_drivers_ranges_and_defaults() {
    check_keywords(INF, sim_nic::SimNic::DESCRIPTION);
    check_keywords(IGB_INF, igb_nic::IgbNic::DESCRIPTION);
}

fn check_keywords(inf: &str, device: &Description) {
    // What NDIS reads for the driver.
    let read_by_ndis = [
        ("*MaxRssProcessors", Some(16)),
        ("*RssBaseProcNumber", Some(0)),
        ("*RssBaseProcGroup", Some(0)),
        ("*RssMaxProcNumber", Some(63)),
        ("*RssMaxProcGroup", Some(0)),
        ("*NumaNodeId", Some(65535)),
        ("*RSSProfile", None),
        ("NetworkAddress", None),
    ];
    let mut declared: BTreeMap<_, _> =
        inf_keywords(inf).unwrap().into_iter().map(|keyword| (keyword.name.clone(), keyword)).collect();
    for keyword in declared.values() {
        assert!(keyword.value("ParamDesc").is_some(), "{} has no name for the Advanced tab", keyword.name);
    }
    for keyword in in_inf(device) {
        let in_inf = declared.remove(keyword.name).as_ref().map(range);
        assert_eq!(in_inf, Some((keyword.min, keyword.max, keyword.default)), "{}", keyword.name);
    }
    for (name, default) in read_by_ndis {
        let keyword = declared.remove(name).unwrap_or_else(|| panic!("{name} is missing"));
        assert!(default.is_none_or(|default| range(&keyword).2 == default), "the default of {name}");
    }
    assert_eq!(declared.keys().collect::<Vec<_>>(), Vec::<&String>::new(), "keywords that nothing reads");
}

#[test]
fn preferences_and_sriov_are_not_declared() {
    let text =
        [INF, IGB_INF].into_iter().flat_map(sections).flat_map(|(_, lines)| lines).collect::<String>().to_lowercase();
    for name in PREFERENCES.iter().map(|keyword| keyword.name).chain(["*SRIOV"]) {
        assert!(!text.contains(&name.to_lowercase()), "{name}");
    }
}

#[test]
fn one_installs_a_virtual_adapter() {
    check_installation(INF, "vmmqnic", r"root\vmmqnic", "0x81");
}

#[test]
fn the_other_installs_a_pci_adapter_with_msi_x() {
    check_installation(IGB_INF, "vmmqigb", r"PCI\VEN_8086&DEV_10C9", "0x84");
    assert_eq!(value(IGB_INF, "Vmmq.ndi", "BusType"), ndis_abi::NdisInterfacePci.to_string());
    let hardware = &sections(IGB_INF)[&value(IGB_INF, "Vmmq.ndi.HW", "AddReg")];
    let line = r"HKR,InterruptManagement\MessageSignaledInterruptProperties,MSISupported,0x00010001,1";
    assert!(hardware.contains(&line.into()));
}

fn check_installation(inf: &str, service: &str, hardware_id: &str, characteristics: &str) {
    for (section, key, expected) in [
        ("Version", "Class", "Net"),
        ("Version", "ClassGuid", "{4d36e972-e325-11ce-bfc1-08002be10318}"),
        ("Version", "CatalogFile", &format!("{service}.cat")),
        ("Version", "PnpLockdown", "1"),
        ("Models.NT$ARCH$.10.0...20348", "%DeviceName%", &format!("Vmmq.ndi,{hardware_id}")),
        ("DestinationDirs", "Vmmq.Files", "13"),
        ("Vmmq.ndi", "Characteristics", characteristics),
        ("Vmmq.ndi", "*IfType", "6"),
        ("Vmmq.ndi", "*MediaType", "0"),
        ("Vmmq.ndi", "*PhysicalMediaType", &ndis_abi::NdisPhysicalMedium802_3.to_string()),
        ("Vmmq.ndi.Services", "AddService", &format!("{service},2,Vmmq.Service")),
        ("Vmmq.Service", "ServiceType", "1"),
        ("Vmmq.Service", "StartType", "3"),
        ("Vmmq.Service", "ErrorControl", "1"),
        ("Vmmq.Service", "ServiceBinary", &format!(r"%13%\{service}.sys")),
        ("Vmmq.ndi.Wdf", "KmdfService", &format!("{service},Vmmq.Kmdf")),
        ("Vmmq.Kmdf", "KmdfLibraryVersion", "$KMDFVERSION$"),
    ] {
        assert_eq!(value(inf, section, key), expected, "[{section}] {key}");
    }
    let sections = sections(inf);
    let listed = sections.values().flatten().filter_map(|line| line.strip_prefix("AddReg="));
    let registry: Vec<&String> = listed.flat_map(|names| names.split(',')).flat_map(|name| &sections[name]).collect();
    let everywhere = sections.values().flatten().filter(|line| line.starts_with("HKR,"));
    assert_eq!(registry.len(), everywhere.count(), "a registry section is not listed in AddReg");
    for line in [
        &format!(r#"HKR,Ndi,Service,0,"{service}""#),
        r#"HKR,Ndi\Interfaces,UpperRange,0,"ndis5""#,
        r#"HKR,Ndi\Interfaces,LowerRange,0,"ethernet""#,
        r"HKR,NicSwitches\0,*SwitchType,0x00010001,1",
        r"HKR,NicSwitches\0,*SwitchId,0x00010001,0",
        r"HKR,NicSwitches\0,*NumVFs,0x00010001,0",
    ] {
        assert!(registry.iter().any(|present| *present == line), "{line} is missing");
    }
}

#[test]
fn every_string_is_defined_and_used() {
    [INF, IGB_INF].into_iter().for_each(check_strings);
}

fn check_strings(inf: &str) {
    let mut sections = sections(inf);
    let strings = sections.remove("Strings").unwrap();
    let defined: BTreeSet<&str> = strings.iter().map(|line| line.split('=').next().unwrap()).collect();
    let used = sections.values().flatten().flat_map(|line| line.split('%').skip(1).step_by(2));
    assert_eq!(used.filter(|name| name.parse::<u32>().is_err()).collect::<BTreeSet<_>>(), defined);
    assert!(inf.is_ascii());
}

#[test]
fn the_wmi_schema_describes_the_counters() {
    let mof = include_str!("../../../inf/vmmqnic.mof");
    let guid = WMI_GUID;
    let tail: String = guid.Data4.iter().map(|byte| format!("{byte:02x}")).collect();
    assert!(mof.contains(&format!(
        "{:08x}-{:04x}-{:04x}-{}-{}",
        guid.Data1,
        guid.Data2,
        guid.Data3,
        &tail[..4],
        &tail[4..]
    )));

    // A class's numbers in order, each with its offset, and the size of them all.
    let class = |name: &str| {
        let body = mof.split(&format!("class {name}")).nth(1).unwrap().split("\n};").next().unwrap();
        let (mut members, mut end) = (Vec::new(), 0);
        for (bits, member) in
            body.split("] uint").skip(1).map(|rest| (&rest[..2], rest[3..].split(';').next().unwrap()))
        {
            members.push((member.to_lowercase(), end));
            end += bits.parse::<usize>().unwrap() / 8;
        }
        (members, end)
    };
    macro_rules! layout {
        ($type:ty: $($field:ident $(as $name:literal)?),*) => {
            (vec![$(([$($name,)? stringify!($field)][0].replace('_', ""), offset_of!($type, $field))),*], size_of::<$type>())
        };
    }
    assert_eq!(
        class("Vmmq_VPort"),
        layout!(VPortCounters: vport as "vportid", queue_pairs, rss_enabled, filters, frames, bytes, dropped)
    );
    assert_eq!(class("Vmmq_Queue"), layout!(QueueCounters: vport as "vportid", queue, processor, outstanding, frames));
    let summary = layout!(Summary: version, mode, queue_pairs_used, queue_pairs_total, vport_count, queue_count, refused_requests,
        broken_promises, drop_not_running, drop_filtered, drop_too_long, drop_queue_full, drop_no_buffer, drop_link_down);
    assert_eq!(class("Vmmq_Counters"), summary);
}
