//! The header walk: from an Ethernet frame to the bytes that are hashed.
//!
//! It trusts the frame's length and never an IP length field, which is 0 in offloaded traffic.

use crate::{Addresses, Flow, HashTypes};

const MAX_TAGS: u8 = 2;
const MAX_EXTENSION_HEADERS: u8 = 8;

const ETHERTYPE_IPV4: u16 = 0x0800;
const ETHERTYPE_IPV6: u16 = 0x86DD;
const ETHERTYPE_VLAN: u16 = 0x8100;
const ETHERTYPE_SERVICE_VLAN: u16 = 0x88A8;

pub(crate) const VXLAN_PORT: [u8; 2] = 4789u16.to_be_bytes();
pub(crate) const VXLAN_VALID_ID: u8 = 0x08;

const HOP_BY_HOP: u8 = 0;
pub(crate) const TCP: u8 = 6;
pub(crate) const UDP: u8 = 17;
const ROUTING: u8 = 43;
const GRE: u8 = 47;
const AUTHENTICATION: u8 = 51;
const DESTINATION_OPTIONS: u8 = 60;

/// Which headers of a VXLAN or NVGRE frame are hashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tunnels {
    /// The outer ones, as for any other frame.
    Outer,
    /// The inner addresses and ports if that type is enabled, else the outer addresses.
    Inner,
}

pub(crate) fn classify_stripped(
    frame: &[u8],
    stripped_tags: u8,
    enabled: HashTypes,
    tunnels: Tunnels,
) -> Option<Flow<'_>> {
    let packet = Packet::in_frame(frame, MAX_TAGS.saturating_sub(stripped_tags))?;
    let by_ports = match packet.tunnelled_frame().filter(|_| tunnels == Tunnels::Inner) {
        Some(inner) => inner_flow(inner, enabled),
        None => packet.by_ports(enabled),
    };
    by_ports.or_else(|| packet.by_addresses(enabled))
}

fn inner_flow(frame: &[u8], enabled: HashTypes) -> Option<Flow<'_>> {
    Packet::in_frame(frame, MAX_TAGS)?.by_ports(enabled)
}

#[derive(Clone, Copy)]
struct Packet<'a> {
    addresses: Addresses<'a>,
    chain: NextHeaders<'a>,
}

/// What follows the fixed IP header.
#[derive(Clone, Copy, Default)]
struct NextHeaders<'a> {
    /// Protocol and bytes of the upper layer. Absent in a fragment and behind headers that cannot be skipped.
    transport: Option<(u8, &'a [u8])>,
    home_address: Option<&'a [u8; 16]>,
    routed_destination: Option<&'a [u8; 16]>,
}

impl<'a> Packet<'a> {
    fn in_frame(frame: &'a [u8], tags: u8) -> Option<Self> {
        let mut rest = frame.get(12..)?;
        for _ in 0..=tags {
            let (ethertype, payload) = rest.split_first_chunk()?;
            match u16::from_be_bytes(*ethertype) {
                ETHERTYPE_IPV4 => return Self::ipv4(payload),
                ETHERTYPE_IPV6 => return Self::ipv6(payload),
                ETHERTYPE_VLAN | ETHERTYPE_SERVICE_VLAN => rest = payload.get(2..)?,
                _ => break,
            }
        }
        None
    }

    fn ipv4(bytes: &'a [u8]) -> Option<Self> {
        const MORE_FRAGMENTS_OR_OFFSET: u16 = 0x3FFF;
        let header: &[u8; 20] = bytes.first_chunk()?;
        if !matches!(header[0], 0x45..=0x4F) {
            return None;
        }
        let is_whole = u16::from_be_bytes([header[6], header[7]]) & MORE_FRAGMENTS_OR_OFFSET == 0;
        let payload = bytes.get(usize::from(header[0] & 0xF) << 2..).filter(|_| is_whole);
        Some(Self {
            addresses: Addresses::V4 { source: at(header, 12)?, destination: at(header, 16)? },
            chain: NextHeaders { transport: payload.map(|payload| (header[9], payload)), ..NextHeaders::default() },
        })
    }

    fn ipv6(bytes: &'a [u8]) -> Option<Self> {
        let (header, payload) = bytes.split_first_chunk::<40>()?;
        if header[0] >> 4 != 6 {
            return None;
        }
        Some(Self {
            addresses: Addresses::V6 { source: at(header, 8)?, destination: at(header, 24)? },
            chain: NextHeaders::skip_extension_headers(header[6], payload),
        })
    }

    fn tunnelled_frame(&self) -> Option<&'a [u8]> {
        const GRE_CHECKSUM_KEY_SEQUENCE: u8 = 0xB0;
        const GRE_KEY: u8 = 0x20;
        match self.chain.transport? {
            (UDP, [_, _, high, low, _, _, _, _, flags, rest @ ..])
                if [*high, *low] == VXLAN_PORT && flags & VXLAN_VALID_ID != 0 =>
            {
                Some(rest.get(7..).unwrap_or_default())
            }
            // RFC 7637: a key, no checksum or sequence number, and transparent Ethernet bridging.
            (GRE, [flags, _, 0x65, 0x58, rest @ ..]) if flags & GRE_CHECKSUM_KEY_SEQUENCE == GRE_KEY => rest.get(4..),
            _ => None,
        }
    }

    fn by_ports(&self, enabled: HashTypes) -> Option<Flow<'a>> {
        let (protocol, payload) = self.chain.transport?;
        let types = match protocol {
            TCP => [HashTypes::TCP_IPV4, HashTypes::TCP_IPV6, HashTypes::TCP_IPV6_EX],
            UDP => [HashTypes::UDP_IPV4, HashTypes::UDP_IPV6, HashTypes::UDP_IPV6_EX],
            _ => return None,
        };
        self.flow(types, Some(payload.first_chunk()?), enabled)
    }

    fn by_addresses(&self, enabled: HashTypes) -> Option<Flow<'a>> {
        self.flow([HashTypes::IPV4, HashTypes::IPV6, HashTypes::IPV6_EX], None, enabled)
    }

    fn flow(&self, [v4, v6, ex]: [HashTypes; 3], ports: Option<&'a [u8; 4]>, enabled: HashTypes) -> Option<Flow<'a>> {
        let (hash_type, addresses) = match self.addresses {
            Addresses::V4 { .. } => (v4, self.addresses),
            Addresses::V6 { source, destination } if enabled.contains(ex) => {
                let source = self.chain.home_address.unwrap_or(source);
                (ex, Addresses::V6 { source, destination: self.chain.routed_destination.unwrap_or(destination) })
            }
            Addresses::V6 { .. } => (v6, self.addresses),
        };
        enabled.contains(hash_type).then_some(Flow { hash_type, addresses, ports })
    }
}

impl<'a> NextHeaders<'a> {
    /// A fragment header ends the walk like any unknown protocol, so no fragment has ports.
    fn skip_extension_headers(mut protocol: u8, mut rest: &'a [u8]) -> Self {
        let mut chain = Self::default();
        for _ in 0..MAX_EXTENSION_HEADERS {
            let length = match (protocol, rest) {
                (HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS, [_, units, ..]) => {
                    usize::from(*units).wrapping_add(1) << 3
                }
                (AUTHENTICATION, [_, units, ..]) => usize::from(*units).wrapping_add(2) << 2,
                _ => break,
            };
            let Some((header @ [next, _, body @ ..], after)) = rest.split_at_checked(length) else { return chain };
            match (protocol, body) {
                (DESTINATION_OPTIONS, options) => chain.home_address = chain.home_address.or(home_address(options)),
                (ROUTING, [2, ..]) => chain.routed_destination = chain.routed_destination.or(at(header, 8)),
                _ => {}
            }
            (protocol, rest) = (*next, after);
        }
        Self { transport: Some((protocol, rest)), ..chain }
    }
}

fn home_address(mut options: &[u8]) -> Option<&[u8; 16]> {
    const PAD1: u8 = 0;
    const HOME_ADDRESS: u8 = 201;
    loop {
        options = match options {
            [PAD1, rest @ ..] => rest,
            [HOME_ADDRESS, 16, rest @ ..] => return rest.first_chunk(),
            [_, length, rest @ ..] => rest.get(usize::from(*length)..)?,
            _ => return None,
        };
    }
}

pub(crate) fn at<const N: usize>(bytes: &[u8], offset: usize) -> Option<&[u8; N]> {
    bytes.get(offset..)?.first_chunk()
}
