//! What a case may need that not every driver or device has.

use super::prelude::*;
use crate::offer::Offer;

#[derive(Clone, Copy)]
pub(super) struct Need {
    pub(super) reason: &'static str,
    pub(super) is_met: fn(&Subject) -> Outcome<bool>,
}

/// Needs that the subject meets or not without being started.
macro_rules! known {
    ($($name:ident $reason:literal: |$subject:ident| $is_met:expr;)*) => {
        $(pub(super) const $name: Need = Need { reason: $reason, is_met: |$subject| Ok($is_met) };)*
    };
}

/// Needs that are met by what the driver advertises.
macro_rules! offered {
    ($($name:ident $reason:literal: |$offer:ident| $is_met:expr;)*) => {$(
        pub(super) const $name: Need =
            Need { reason: $reason, is_met: |subject| subject.offer().map(|$offer| $is_met) };
    )*};
}

known! {
    OURS "it checks a choice of this project's drivers, which Windows does not ask for": |subject| subject.is_ours();
    HARDWARE "it needs a device on a PCI bus": |subject| subject.is_hardware();
    // A bus hands a device no more frames than its rings can take.
    BACKLOG "it needs frames to arrive faster than the driver takes them": |subject| !subject.is_hardware();
    ADDRESS_KEYWORD "it needs a driver that reads NetworkAddress": |subject| calls(subject, "NdisReadNetworkAddress");
    SCATTER_GATHER "it needs a driver that asks for scatter-gather lists":
        |subject| calls(subject, "NdisMAllocateNetBufferSGList");
    JUMBO_KEYWORD "it needs the keyword *JumboPacket": |subject| subject.defaults().get("*JumboPacket").is_some();
    MODERATION_KEYWORD "it needs the keyword *InterruptModeration":
        |subject| subject.defaults().get("*InterruptModeration").is_some();
    RSS_V2 "it needs RSSv2, which the driver does not advertise":
        |subject| subject.is_ours() || subject.offer()?.has_rss_v2();
}

offered! {
    SWITCH "it needs a NIC switch with three VPorts, which the driver does not advertise": |offer| offer.has_switch();
    VMMQ "it needs RSS for TCP and UDP on VPorts, which the driver does not advertise": |offer| offer.has_vmmq();
    VM_QUEUES "it needs two VM queues, which the driver does not advertise": |offer| offer.has_vm_queues();
    FILTERS "it needs VPorts or VM queues, which the driver does not advertise":
        |offer| offer.has_switch() || offer.has_vm_queues();
    VLAN_FILTERS "it needs filters on the VLAN id, which the driver does not advertise": |offer| offer.has_vlan_filters();
    MOVABLE_QUEUES "it needs queues that can change processor, which the driver does not advertise": |offer| {
        offer.filters.SupportedQueueProperties & NDIS_RECEIVE_FILTER_DYNAMIC_PROCESSOR_AFFINITY_CHANGE_SUPPORTED != 0
    };
    FREE_TABLE_SIZE "it needs a device whose table size is not always restricted":
        |offer| !offer.limits.has_restricted_table_size;
    SCARCE_QUEUES "it needs fewer queue pairs in all than the VPorts could ask for":
        |offer| offer.limits.queue_pairs < offer.limits.vports.saturating_mul(offer.limits.pairs_per_vport);

    NATIVE_RSS "it needs native RSS with two queues, which the driver does not advertise": |offer| offer.has_native_rss();
    RSS_V1 "it sends RSSv1 requests, which a driver with RSSv2 never gets": |offer| !offer.has_rss_v2();
    DEFAULT_PROCESSOR "it needs RSS with a default processor, which came with NDIS 6.60":
        |offer| offer.native_rss.Header.Revision >= 3;
    RECEIVE_HASH "it needs OID_GEN_RECEIVE_HASH, which the driver does not list":
        |offer| offer.oids.contains(&OID_GEN_RECEIVE_HASH);
    HASHING "it needs RSS for TCP and UDP over IPv4 and IPv6, which the driver does not advertise":
        |offer| offer.hashes(PLAIN_TYPES);
    EX_HASHING "it needs the IPv6 _EX hash types, which the driver does not advertise": |offer| offer.hashes(EX_TYPES);
    QUEUE_MESSAGES "it needs an interrupt message for each queue, which the driver does not advertise":
        |offer| offer.native_rss.NumberOfInterruptMessages > 1;

    NDIS_6_30 "it needs a driver of NDIS 6.30 or later": |offer| offer.ndis_version >= (6, 30);
    SLEEP "it needs power management, which the driver does not advertise": |offer| offer.power.is_some();
    SLEEP_WHILE_RUNNING "it needs NO_PAUSE_ON_SUSPEND, which the driver does not set":
        |offer| offer.attribute_flags & NDIS_MINIPORT_ATTRIBUTES_NO_PAUSE_ON_SUSPEND != 0;
    NO_WAKE_ON_LINK "it needs an adapter that cannot wake on a link change":
        |offer| offer.power.is_some_and(|power| power.MinLinkChangeWakeUp == 0);
    VLANS "it needs 802.1Q VLANs, which the driver does not advertise":
        |offer| offer.mac_options & NDIS_MAC_OPTION_8021Q_VLAN != 0;
    NO_LOOPBACK "it needs a driver that leaves loopback to NDIS":
        |offer| offer.mac_options & NDIS_MAC_OPTION_NO_LOOPBACK != 0;

    SEND_CHECKSUMS "it needs every send checksum offload, which the driver does not advertise":
        |offer| has_checksums(offer.offload.Checksum.IPv4Transmit, offer.offload.Checksum.IPv6Transmit);
    RECEIVE_CHECKSUMS "it needs every receive checksum offload, which the driver does not advertise":
        |offer| has_checksums(offer.offload.Checksum.IPv4Receive, offer.offload.Checksum.IPv6Receive);
    LARGE_SENDS "it needs LSOv2 for IPv4 and IPv6, which the driver does not advertise": |offer| has_large_sends(offer);
}

/// The linked drivers call all that a case asks about, as far as their device goes.
fn calls(subject: &Subject, function: &str) -> bool {
    match &subject.driver {
        Driver::Linked(_) => true,
        Driver::Image(image) => image.imports().iter().any(|import| import.name == function),
    }
}

fn has_checksums([_, ipv4]: [u32; 2], [_, ipv6]: [u32; 2]) -> bool {
    type Fields = NDIS_TCP_IP_CHECKSUM_OFFLOAD;
    let transports = [Fields::TcpChecksum, Fields::UdpChecksum].map(|field| [field.get(ipv4), field.get(ipv6)]);
    transports == [[NDIS_OFFLOAD_SUPPORTED; 2]; 2] && Fields::IpChecksum.get(ipv4) == NDIS_OFFLOAD_SUPPORTED
}

fn has_large_sends(offer: &Offer) -> bool {
    offer.offload.LsoV2.IPv4[0] & offer.offload.LsoV2.IPv6[0] & NDIS_ENCAPSULATION_IEEE_802_3 != 0
}
