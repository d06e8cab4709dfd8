//! What a driver advertises, by which cases apply or are skipped.

use ndis_abi::*;
use ndis_host::{Attributes, Machine};

use crate::limits::Limits;
use crate::reference::{EX_TYPES, PLAIN_TYPES};
use crate::{Outcome, Subject, Testbed};

pub(crate) struct Offer {
    /// Major and minor.
    pub(crate) ndis_version: (u8, u8),
    pub(crate) limits: Limits,
    /// The current capabilities while VMQ is preferred, or zeros.
    pub(crate) switch: NDIS_NIC_SWITCH_CAPABILITIES,
    pub(crate) filters: NDIS_RECEIVE_FILTER_CAPABILITIES,
    pub(crate) vport_rss: NDIS_RECEIVE_SCALE_CAPABILITIES,
    /// The others are those while RSS is preferred.
    pub(crate) native_rss: NDIS_RECEIVE_SCALE_CAPABILITIES,
    pub(crate) offload: NDIS_OFFLOAD,
    pub(crate) power: Option<NDIS_PM_CAPABILITIES>,
    pub(crate) attribute_flags: u32,
    pub(crate) mac_options: u32,
    pub(crate) oids: Vec<NDIS_OID>,
}

/// The `NDIS_HASH_*` types that these capabilities stand for (CAP-12).
pub(crate) fn hash_types(rss: &NDIS_RECEIVE_SCALE_CAPABILITIES) -> u32 {
    let kinds = [
        (NDIS_RSS_CAPS_HASH_TYPE_TCP_IPV4, NDIS_HASH_IPV4 | NDIS_HASH_TCP_IPV4),
        (NDIS_RSS_CAPS_HASH_TYPE_TCP_IPV6, NDIS_HASH_IPV6 | NDIS_HASH_TCP_IPV6),
        (NDIS_RSS_CAPS_HASH_TYPE_TCP_IPV6_EX, NDIS_HASH_IPV6_EX | NDIS_HASH_TCP_IPV6_EX),
        (NDIS_RSS_CAPS_HASH_TYPE_UDP_IPV4, NDIS_HASH_UDP_IPV4),
        (NDIS_RSS_CAPS_HASH_TYPE_UDP_IPV6, NDIS_HASH_UDP_IPV6),
        (NDIS_RSS_CAPS_HASH_TYPE_UDP_IPV6_EX, NDIS_HASH_UDP_IPV6_EX),
    ];
    kinds.into_iter().filter(|(flag, _)| rss.CapabilitiesFlags & flag != 0).map(|(_, types)| types).sum()
}

fn probe(subject: &Subject, prefers_vmq: u32) -> Outcome<(Attributes, (u8, u8))> {
    let host = subject.boot(Machine::with_processors(8))?;
    let adapter = Testbed::initialize(&host, &subject.keywords(&[("*RssOrVmqPreference", prefers_vmq)]));
    let (attributes, driver) = (adapter.map(|adapter| adapter.attributes()), host.characteristics());
    // What goes wrong on the way out is for the cases to report.
    _ = host.unload();
    subject.take_warnings();
    Ok((attributes?, (driver.MajorNdisVersion, driver.MinorNdisVersion)))
}

impl Offer {
    pub(crate) fn of(subject: &Subject) -> Outcome<Self> {
        let ((vmq, ndis_version), (native, _)) = (probe(subject, 1)?, probe(subject, 0)?);
        Ok(Self {
            ndis_version,
            limits: Limits::of(&vmq),
            switch: vmq.nic_switch.current.unwrap_or(NDIS_NIC_SWITCH_CAPABILITIES::ZEROED),
            filters: vmq.receive_filter.current.unwrap_or(NDIS_RECEIVE_FILTER_CAPABILITIES::ZEROED),
            vport_rss: vmq.rss.unwrap_or(NDIS_RECEIVE_SCALE_CAPABILITIES::ZEROED),
            native_rss: native.rss.unwrap_or(NDIS_RECEIVE_SCALE_CAPABILITIES::ZEROED),
            offload: native.offload.current.unwrap_or(NDIS_OFFLOAD::ZEROED),
            power: native.power,
            attribute_flags: native.registration.AttributeFlags,
            mac_options: native.general.MacOptions,
            oids: native.oids,
        })
    }

    /// With room for two VPorts beside the default one.
    pub(crate) fn has_switch(&self) -> bool {
        self.switch.MaxNumSwitches > 0 && self.switch.MaxNumVPorts >= 3
    }

    /// With the six plain hash types, and two queue pairs for a VPort.
    pub(crate) fn has_vmmq(&self) -> bool {
        self.has_switch()
            && self.switch.NicSwitchCapabilities & NDIS_NIC_SWITCH_CAPS_RSS_ON_PF_VPORTS_SUPPORTED != 0
            && self.switch.MaxNumQueuePairsPerNonDefaultVPort >= 2
            && hash_types(&self.vport_rss) & PLAIN_TYPES == PLAIN_TYPES
    }

    /// Two of them, at least.
    pub(crate) fn has_vm_queues(&self) -> bool {
        self.filters.EnabledQueueTypes & NDIS_RECEIVE_FILTER_VM_QUEUES_ENABLED != 0 && self.filters.NumQueues >= 2
    }

    pub(crate) fn has_vlan_filters(&self) -> bool {
        self.filters.SupportedMacHeaderFields & NDIS_RECEIVE_FILTER_MAC_HEADER_VLAN_ID_SUPPORTED != 0
    }

    /// For TCP over IPv4, with two queues or more.
    pub(crate) fn has_native_rss(&self) -> bool {
        hash_types(&self.native_rss) & NDIS_HASH_TCP_IPV4 != 0 && self.native_rss.NumberOfReceiveQueues >= 2
    }

    /// NDIS then sends no RSSv1 request (V2-1).
    pub(crate) fn has_rss_v2(&self) -> bool {
        let flags = self.vport_rss.CapabilitiesFlags | self.native_rss.CapabilitiesFlags;
        flags & NDIS_RSS_CAPS_SUPPORTS_INDEPENDENT_ENTRY_MOVE != 0
    }

    pub(crate) fn hashes(&self, types: u32) -> bool {
        let rss = if self.has_native_rss() { &self.native_rss } else { &self.vport_rss };
        (self.has_native_rss() || self.has_vmmq()) && hash_types(rss) & (PLAIN_TYPES | EX_TYPES) & types == types
    }
}
