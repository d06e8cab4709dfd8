//! Telling the chip to insert a tag, fill checksums and cut segments.

use core::ops::Range;

use steering::limits::MIN_FRAME;
use steering::{OffloadPlan, Transport, VlanTag};

use crate::descriptors::Instructions;
use crate::descriptors::transmit::*;

const IPV6_HEADER: usize = 40;
const LARGEST_IP_ID: u16 = 0x7FFF;
const FIN_AND_PSH: u8 = 0x09;
const CWR: u8 = 0x80;

/// The chip knows no tunnel, and sums to the end of the frame, padding included. It must cut every large send.
pub(crate) fn is_for_the_chip(plan: &OffloadPlan, headers: &[u8]) -> bool {
    let own_length = headers.get(plan.ip_offset).map(|first| usize::from(first & 0xF) << 2);
    let own_length = if plan.is_ipv6 { Some(IPV6_HEADER) } else { own_length };
    let is_plain = own_length == plan.transport_offset.checked_sub(plan.ip_offset);
    plan.mss.is_some() || is_plain && plan.packet_end == plan.length && plan.length >= MIN_FRAME
}

/// The bytes behind the headers that go to the chip as one frame.
#[derive(Clone)]
pub(crate) struct Part {
    pub(crate) bytes: Range<usize>,
    /// It goes on from an earlier part.
    is_second: bool,
}

/// Mostly one. Segments' IPv4 ids must wrap from 0x7FFF to 0 (OF-12), and the chip would count on, so a large send is
/// cut in two there.
pub(crate) fn parts(plan: &OffloadPlan, headers: &[u8]) -> impl Iterator<Item = Part> {
    let length = plan.length;
    let wrap = Some(plan).filter(|plan| !plan.is_ipv6).and_then(|plan| {
        let id = u16::from_be_bytes(*headers.get(plan.ip_offset..)?.get(4..)?.first_chunk()?);
        let segments = usize::from(LARGEST_IP_ID.wrapping_sub(id & LARGEST_IP_ID)).wrapping_add(1);
        Some(segments.saturating_mul(plan.mss?.get().into()).saturating_add(headers.len()))
            .filter(|wrap| *wrap < length)
    });
    let first = Part { bytes: headers.len()..wrap.unwrap_or(length), is_second: false };
    [first].into_iter().chain(wrap.map(|wrap| Part { bytes: wrap..length, is_second: true }))
}

/// For a frame of `length` bytes, with a plan that [`is_for_the_chip`].
pub(crate) fn instructions(length: usize, tag: Option<VlanTag>, plan: Option<&OffloadPlan>) -> Instructions {
    let only_if = |holds: bool, bits: u64| if holds { bits } else { 0 };
    let payload = plan.filter(|plan| plan.mss.is_some()).map_or(length, |plan| length.wrapping_sub(plan.header_length));
    let mut data = DATA | only_if(tag.is_some(), INSERT_TAG) | (payload as u64) << PAYLOAD_SHIFT;
    let mut context = [tag.map_or(0, |tag| u64::from(tag.0) << TAG_SHIFT), CONTEXT];
    if let Some(plan) = plan {
        data |= only_if(plan.fills_ip_checksum, FILL_IP_CHECKSUM)
            | only_if(plan.transport.is_some(), FILL_TRANSPORT_CHECKSUM);
        context[0] |= (plan.ip_offset << MAC_LENGTH_SHIFT | plan.transport_offset.wrapping_sub(plan.ip_offset)) as u64;
        context[1] |=
            only_if(!plan.is_ipv6, CONTEXT_IPV4) | only_if(plan.transport == Some(Transport::Tcp), CONTEXT_TCP);
        if let Some(mss) = plan.mss {
            data |= SEGMENT;
            context[1] |= (plan.header_length.wrapping_sub(plan.transport_offset) as u64) << TCP_LENGTH_SHIFT;
            context[1] |= u64::from(mss.get()) << MSS_SHIFT;
        }
    }
    Instructions { context: (tag.is_some() || plan.is_some()).then_some(context), data }
}

/// Readies the driver's own copy of a frame's headers for the chip, which adds to what the fields hold.
pub(crate) fn prepare_headers(plan: &OffloadPlan, part: &Part, frame: &mut [u8]) -> Option<()> {
    let ip: &mut [u8; 20] = frame.get_mut(plan.ip_offset..)?.first_chunk_mut()?;
    if plan.fills_ip_checksum {
        [ip[10], ip[11]] = [0; 2];
    }
    plan.mss?;
    if plan.is_ipv6 {
        [ip[4], ip[5]] = [0; 2];
    } else {
        let id = if part.is_second { 0 } else { u16::from_be_bytes([ip[4], ip[5]]) & LARGEST_IP_ID };
        ([ip[2], ip[3]], [ip[4], ip[5]]) = ([0; 2], id.to_be_bytes());
    }
    let tcp: &mut [u8; 20] = frame.get_mut(plan.transport_offset..)?.first_chunk_mut()?;
    let sent_before = part.bytes.start.wrapping_sub(plan.header_length) as u32;
    let sequence = u32::from_be_bytes([tcp[4], tcp[5], tcp[6], tcp[7]]).wrapping_add(sent_before);
    [tcp[4], tcp[5], tcp[6], tcp[7]] = sequence.to_be_bytes();
    tcp[13] &= !(if part.is_second { CWR } else { 0 } | if part.bytes.end < plan.length { FIN_AND_PSH } else { 0 });
    Some(())
}
