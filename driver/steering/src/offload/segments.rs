//! Carrying a plan out in software: cutting segments and filling checksums.

use super::packet::{IPV6_HEADER, Transport, number_at};
use super::plan::OffloadPlan;
use super::sum::InternetSum;

const FIN: u8 = 0x01;
const PSH: u8 = 0x08;
const CWR: u8 = 0x80;

/// The upper half of the ids is not for segments.
const LARGEST_IP_ID: u16 = 0x7FFF;

impl OffloadPlan {
    /// Makes one finished frame in `to`, which has that segment's length.
    ///
    /// `headers` is the copy that the plan was made from. `copy` fills a slice from an offset of the sender's frame.
    pub fn write_segment(&self, index: usize, headers: &[u8], to: &mut [u8], copy: impl FnOnce(usize, &mut [u8])) {
        let Some((start, payload)) = to.split_at_mut_checked(self.header_length) else { return };
        start.iter_mut().zip(headers).for_each(|(to, from)| *to = *from);
        copy(self.header_length.saturating_add(self.payload_before(index)), payload);
        if self.mss.is_some() {
            self.adapt_headers(index, to);
        }
        self.fill_checksums(to);
    }

    /// For a copy of a frame that is no large send.
    pub fn fill_checksums(&self, frame: &mut [u8]) {
        if self.fills_ip_checksum {
            self.fill_ip_checksum(frame);
        }
        if let Some(transport) = self.transport {
            self.fill_transport_checksum(transport, frame);
        }
    }

    fn adapt_headers(&self, index: usize, segment: &mut [u8]) -> Option<()> {
        let (ip, tcp) = segment.get_mut(self.ip_offset..)?.split_at_mut_checked(self.ip_headers_length())?;
        let length = ip.len().wrapping_add(tcp.len());
        if self.is_ipv6 {
            put_number(ip, 4, length.wrapping_sub(IPV6_HEADER) as u16)?;
        } else {
            put_number(ip, 2, length as u16)?;
            put_number(ip, 4, number_at(ip, 4)?.wrapping_add(index as u16) & LARGEST_IP_ID)?;
        }
        let sequence = tcp.get_mut(4..)?.first_chunk_mut()?;
        *sequence = u32::from_be_bytes(*sequence).wrapping_add(self.payload_before(index) as u32).to_be_bytes();
        let only_in_first = if index == 0 { 0 } else { CWR };
        let only_in_last = if index.wrapping_add(1) == self.segments() { 0 } else { FIN | PSH };
        *tcp.get_mut(13)? &= !(only_in_first | only_in_last);
        Some(())
    }

    fn ip_headers_length(&self) -> usize {
        self.transport_offset.wrapping_sub(self.ip_offset)
    }

    fn fill_ip_checksum(&self, frame: &mut [u8]) -> Option<()> {
        const FIELD: usize = 10;
        // By its own length, since a tunnel's inner header may follow.
        let packet = frame.get_mut(self.ip_offset..)?;
        let length = usize::from(packet.first()? & 0xF) << 2;
        let header = packet.get_mut(..length)?;
        // The field is subtracted: were it cleared, reading the header would wait for that store.
        let sum = InternetSum::of_ipv4_header(header).with_number(!number_at(header, FIELD)?);
        put_number(header, FIELD, sum.checksum())
    }

    fn fill_transport_checksum(&self, transport: Transport, frame: &mut [u8]) -> Option<()> {
        let end = self.packet_end.min(frame.len());
        let bytes = frame.get_mut(self.transport_offset..end)?;
        let missing_length = if self.mss.is_some() { bytes.len() as u16 } else { 0 };
        let checksum = match InternetSum::default().with_number(missing_length).with_bytes(bytes).checksum() {
            // In UDP, 0 says that there is no checksum.
            0 if transport == Transport::Udp => u16::MAX,
            checksum => checksum,
        };
        put_number(bytes, transport.checksum_offset(), checksum)
    }
}

fn put_number(bytes: &mut [u8], offset: usize, number: u16) -> Option<()> {
    *bytes.get_mut(offset..)?.first_chunk_mut()? = number.to_be_bytes();
    Some(())
}
