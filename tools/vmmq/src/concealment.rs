//! Why a frame's hash could not see the flow that it belongs to. It explains results, and plays no part in steering.

use etherparse::{IpNumber, Ipv6ExtensionSlice, LaxNetSlice, LaxSlicedPacket};
use rss::{HashTypes, Tunnels};

use crate::flow::Flow;
use crate::{ethernet, hash_types};

/// Enough of a tunnelled packet to name its flow.
const INNER_HEADER_BYTES: usize = 128;
const WIREGUARD: u16 = 51820;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Concealment {
    Fragments,
    /// With the name of the hash type.
    TypeOff(&'static str),
    /// With the name of a protocol that has ports, and no hash type.
    NoType(&'static str),
    /// With the name of its protocol.
    Tunnel(&'static str),
    /// The capture ends before the ports, or too many headers precede them.
    PortsOutOfReach,
}

pub struct Concealed {
    pub why: Concealment,
    /// `None` where this frame does not show it.
    pub flow: Option<Flow>,
}

/// `hash_type` is the one that the driver reported, and `enabled` are the VPort's.
pub fn of(frame: &[u8], hash_type: HashTypes, enabled: HashTypes, tunnels: Tunnels) -> Option<Concealed> {
    if hash_types::TCP.contains(hash_type) || is_hashed_inside_tunnel(frame, hash_type, tunnels) {
        return None;
    }
    let net = LaxSlicedPacket::from_ethernet(frame).ok()?.net?;
    let payload = net.ip_payload_ref()?;
    let (protocol, bytes) = (payload.ip_number, payload.payload);
    let own_flow = || flow_of(&net, protocol, bytes);
    if payload.fragmented {
        return Some(Concealed { why: Concealment::Fragments, flow: own_flow().filter(|_| is_first_fragment(&net)) });
    }
    if let Some((name, flow)) = tunnel(protocol, bytes) {
        return Some(Concealed { why: Concealment::Tunnel(name), flow });
    }
    let is_v4 = matches!(net, LaxNetSlice::Ipv4(_));
    let own_type = match protocol {
        _ if hash_types::UDP.contains(hash_type) => return None,
        IpNumber::TCP => {
            if is_v4 {
                HashTypes::TCP_IPV4
            } else {
                HashTypes::TCP_IPV6
            }
        }
        IpNumber::UDP => {
            if is_v4 {
                HashTypes::UDP_IPV4
            } else {
                HashTypes::UDP_IPV6
            }
        }
        IpNumber::SCTP => return Some(Concealed { why: Concealment::NoType("SCTP"), flow: own_flow() }),
        _ => return None,
    };
    let why = match hash_types::covers(enabled, own_type) {
        true => Concealment::PortsOutOfReach,
        false => Concealment::TypeOff(hash_types::name(own_type.bits())),
    };
    Some(Concealed { why, flow: own_flow() })
}

/// Whether a frame with this outer flow is sure to be neither a fragment nor a tunnel's. A hash of its ports then
/// conceals nothing.
pub fn is_plain(outer: &Flow) -> bool {
    match *outer {
        Flow::WithPorts { is_tcp, ports, .. } => is_tcp || !ports.contains(&WIREGUARD) && in_udp(ports, &[]).is_none(),
        _ => false,
    }
}

pub fn is_hashed_inside_tunnel(frame: &[u8], hash_type: HashTypes, tunnels: Tunnels) -> bool {
    rss::classify(frame, hash_type, tunnels)
        .is_some_and(|input| Some(input) != rss::classify(frame, hash_type, Tunnels::Outer))
}

fn is_first_fragment(net: &LaxNetSlice<'_>) -> bool {
    match net {
        LaxNetSlice::Ipv4(ip) => ip.header().fragments_offset().value() == 0,
        LaxNetSlice::Ipv6(ip) => ip.extensions().clone().into_iter().all(|extension| match extension {
            Ipv6ExtensionSlice::Fragment(fragment) => fragment.fragment_offset().value() == 0,
            _ => true,
        }),
        LaxNetSlice::Arp(_) => false,
    }
}

/// Only for telling flows apart, so any protocol but TCP passes for UDP.
fn flow_of(net: &LaxNetSlice<'_>, protocol: IpNumber, transport: &[u8]) -> Option<Flow> {
    let addresses = match net {
        LaxNetSlice::Ipv4(ip) => [ip.header().source_addr().into(), ip.header().destination_addr().into()],
        LaxNetSlice::Ipv6(ip) => [ip.header().source_addr().into(), ip.header().destination_addr().into()],
        LaxNetSlice::Arp(_) => return None,
    };
    if ![IpNumber::TCP, IpNumber::UDP, IpNumber::SCTP].contains(&protocol) {
        return Some(Flow::AddressesOnly(addresses));
    }
    let [a, b, c, d] = *transport.first_chunk()?;
    let ports = [u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])];
    Some(Flow::WithPorts { is_tcp: protocol == IpNumber::TCP, addresses, ports })
}

/// Its name, and the flow inside unless that is encrypted or cut off.
type Tunnel = (&'static str, Option<Flow>);

fn tunnel(protocol: IpNumber, bytes: &[u8]) -> Option<Tunnel> {
    match protocol {
        IpNumber::IPV4 | IpNumber::IPV6 => Some(("IP-in-IP", in_packet(bytes, 0))),
        IpNumber::GRE => Some(gre(bytes)),
        IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => Some(("IPsec ESP", None)),
        IpNumber::ETHER_IP => Some(("EtherIP", in_frame(bytes, 2))),
        IpNumber::LAYER2_TUNNELING_PROTOCOL => Some(("L2TP", None)),
        IpNumber::MPLS_IN_IP => Some(("MPLS", None)),
        IpNumber::UDP => {
            let (header, data) = bytes.split_first_chunk::<8>()?;
            in_udp([0, 2].map(|at| u16::from_be_bytes([header[at], header[at + 1]])), data)
        }
        _ => None,
    }
}

fn gre(bytes: &[u8]) -> Tunnel {
    const CHECKSUM_KEY_SEQUENCE: u8 = 0xB0;
    const SEQUENCE: u8 = 0x10;
    let Some(&[flags, _, high, low]) = bytes.first_chunk() else { return ("GRE", None) };
    let end = 4 + 4 * (flags & CHECKSUM_KEY_SEQUENCE).count_ones() as usize;
    match u16::from_be_bytes([high, low]) {
        ethernet::IPV4 | ethernet::IPV6 => ("GRE", in_packet(bytes, end)),
        0x6558 => ("GRE", in_frame(bytes, end)),
        // Type II has a sequence number and a header of its own, and type I has neither.
        0x88BE => ("GRE (ERSPAN)", in_frame(bytes, if flags & SEQUENCE == 0 { end } else { end + 8 })),
        // Type III's last bit announces a further header.
        0x22EB => {
            let has_subheader = bytes.get(end + 11).is_some_and(|last| last & 1 != 0);
            ("GRE (ERSPAN)", in_frame(bytes, end + if has_subheader { 20 } else { 12 }))
        }
        _ => ("GRE", None),
    }
}

/// By the protocols' registered or customary ports. An encrypted tunnel's replies come from that port.
fn in_udp([source, destination]: [u16; 2], data: &[u8]) -> Option<Tunnel> {
    let geneve_end = 8 + 4 * usize::from(data.first().map_or(0, |first| first & 0x3F));
    match (source, destination) {
        (_, 4789 | 8472) => Some(("VXLAN", in_frame(data, 8))),
        (_, 6081) if data.get(2..4) == Some(&[0x65, 0x58]) => Some(("Geneve", in_frame(data, geneve_end))),
        (_, 6081) => Some(("Geneve", in_packet(data, geneve_end))),
        (_, 2152) if data.starts_with(&[0x30, 0xFF]) => Some(("GTP-U", in_packet(data, 8))),
        (_, 2152) => Some(("GTP-U", None)),
        (_, 4754) => Some(("GRE in UDP", gre(data).1)),
        (_, 4790) => Some(("VXLAN-GPE", None)),
        (_, 6635) => Some(("MPLS in UDP", None)),
        (4500, _) | (_, 4500) => Some(("IPsec ESP in UDP", None)),
        (1194, _) | (_, 1194) => Some(("OpenVPN", None)),
        (1701, _) | (_, 1701) => Some(("L2TP", None)),
        (WIREGUARD, _) | (_, WIREGUARD) if data.starts_with(&[4, 0, 0, 0]) => Some(("WireGuard", None)),
        _ => None,
    }
}

/// `None` where the capture ends before the inner ports could be read.
fn in_frame(bytes: &[u8], start: usize) -> Option<Flow> {
    let frame = bytes.get(start..)?;
    let net = LaxSlicedPacket::from_ethernet(frame).ok()?.net?;
    match net.ip_payload_ref() {
        Some(payload) if payload.fragmented && !is_first_fragment(&net) => None,
        Some(payload) => flow_of(&net, payload.ip_number, payload.payload),
        None => Some(Flow::of(frame, Tunnels::Outer)),
    }
}

fn in_packet(bytes: &[u8], start: usize) -> Option<Flow> {
    let packet = bytes.get(start..)?;
    let ether_type = if packet.first()? >> 4 == 6 { ethernet::IPV6 } else { ethernet::IPV4 };
    let headers = &packet[..packet.len().min(INNER_HEADER_BYTES)];
    in_frame(&[&[0; ethernet::ADDRESS_BYTES][..], &ether_type.to_be_bytes(), headers].concat(), 0)
}
