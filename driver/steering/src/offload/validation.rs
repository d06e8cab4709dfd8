//! The verdict on a received frame's checksums.

use super::packet::{IPV4_IN_IP, IpPacket, Transport, number_at};
use super::settings::Offloads;
use super::sum::InternetSum;

bitflags::bitflags! {
    /// A checksum with neither of its bits is left to the stack.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Checksums: u8 {
        const TCP_FAILED = 1 << 0;
        const UDP_FAILED = 1 << 1;
        const IP_FAILED = 1 << 2;
        const TCP_SUCCEEDED = 1 << 3;
        const UDP_SUCCEEDED = 1 << 4;
        const IP_SUCCEEDED = 1 << 5;
    }
}

impl Checksums {
    const IP: Self = Self::IP_FAILED.union(Self::IP_SUCCEEDED);
    const TCP: Self = Self::TCP_FAILED.union(Self::TCP_SUCCEEDED);
    const UDP: Self = Self::UDP_FAILED.union(Self::UDP_SUCCEEDED);

    /// Validates in software what `enabled` names.
    pub fn of_frame(frame: &[u8], enabled: Offloads) -> Self {
        Self::helped(frame, enabled, false)
    }

    /// If a device `vouches` for a packet without options, its payload is not read again.
    pub(crate) fn helped(frame: &[u8], enabled: Offloads, vouches: bool) -> Self {
        if enabled.intersects(Offloads::RECEIVE) { Self::validate(frame, enabled, vouches) } else { Self::empty() }
    }

    fn wanted(enabled: Offloads, is_ipv6: bool) -> Self {
        let enabled = enabled & if is_ipv6 { Offloads::IPV6 } else { Offloads::IPV4 };
        let mut kept = Self::empty();
        kept.set(Self::IP, enabled.contains(Offloads::RECEIVE_IPV4_HEADER));
        kept.set(Self::TCP, enabled.intersects(Offloads::RECEIVE_TCP_IPV4 | Offloads::RECEIVE_TCP_IPV6));
        kept.set(Self::UDP, enabled.intersects(Offloads::RECEIVE_UDP_IPV4 | Offloads::RECEIVE_UDP_IPV6));
        kept
    }

    #[inline(never)]
    fn validate(frame: &[u8], enabled: Offloads, vouches: bool) -> Self {
        let Some(packet) = IpPacket::in_frame(frame) else { return Self::empty() };
        let wanted = Self::wanted(enabled, packet.is_ipv6);
        Self::of_ip_header(frame, &packet, wanted).unwrap_or_default()
            | Self::of_transport(frame, &packet, wanted, vouches).unwrap_or_default()
    }

    fn of_ip_header(frame: &[u8], packet: &IpPacket, wanted: Self) -> Option<Self> {
        let header = frame.get(packet.start..packet.payload).filter(|_| wanted.contains(Self::IP))?;
        match InternetSum::of_ipv4_header(header).checksum() {
            // Success would vouch for a tunnel's inner header too.
            0 => (packet.protocol != Some(IPV4_IN_IP)).then_some(Self::IP_SUCCEEDED),
            _ => Some(Self::IP_FAILED),
        }
    }

    fn of_transport(frame: &[u8], packet: &IpPacket, wanted: Self, vouches: bool) -> Option<Self> {
        let frame = frame.get(..packet.end).filter(|_| !packet.has_other_addresses)?;
        let (transport, _) = packet.transport(frame)?;
        let bytes = frame.get(packet.payload..)?;
        let length = bytes.len() as u16;
        let (succeeded, failed) = match transport {
            Transport::Tcp => (Self::TCP_SUCCEEDED, Self::TCP_FAILED),
            // The stack decides about a datagram that has no checksum, or a length of its own.
            Transport::Udp if number_at(bytes, 6)? == 0 || number_at(bytes, 4)? != length => return None,
            Transport::Udp => (Self::UDP_SUCCEEDED, Self::UDP_FAILED),
        };
        let addresses = frame.get(packet.addresses()).filter(|_| wanted.contains(succeeded))?;
        if vouches && packet.payload == packet.addresses().end {
            return Some(succeeded);
        }
        let pseudo_header =
            InternetSum::default().with_bytes(addresses).with_number(transport as u16).with_number(length);
        Some(if pseudo_header.with_bytes(bytes).checksum() == 0 { succeeded } else { failed })
    }
}
