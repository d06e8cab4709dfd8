//! The classic pcap format.

use pcap_parser::{PcapHeader, parse_pcap_frame, parse_pcap_frame_be, parse_pcap_frame_modified, parse_pcap_header};

use super::stream::{Stop, Stream};
use super::{Link, Marks, Record};

const FILE_HEADER_BYTES: usize = 24;
const CAPTURED_LENGTH_OFFSET: usize = 8;

/// Zeros read as empty records, and a small gzip file can hold billions of those.
const MOST_EMPTY_IN_A_ROW: u32 = 1000;

pub(super) struct Reader {
    header: PcapHeader,
    link_type: u16,
    empty_in_a_row: u32,
}

impl Reader {
    pub(super) fn new(stream: &mut Stream) -> Result<Self, Stop> {
        let (_, header) = parse_pcap_header(stream.hold(FILE_HEADER_BYTES)?)
            .map_err(|_| Stop::Damaged("its magic number is of no known kind of pcap".into()))?;
        // The upper bits say whether frames end in a checksum.
        let link_type = header.network.0 as u16;
        Link::of(link_type).ok_or_else(|| Link::unsupported(link_type))?;
        Ok(Self { header, link_type, empty_in_a_row: 0 })
    }

    #[inline(always)]
    pub(super) fn next_record(&mut self, stream: &mut Stream) -> Result<Record, Stop> {
        stream.advance();
        let captured = stream.number(CAPTURED_LENGTH_OFFSET, self.header.is_bigendian())? as usize;
        self.empty_in_a_row = if captured == 0 { self.empty_in_a_row + 1 } else { 0 };
        if self.empty_in_a_row > MOST_EMPTY_IN_A_ROW {
            return Err(Stop::Damaged("more than 1,000 records in a row are empty".into()));
        }
        let start = if self.header.is_modified_format() { 24 } else { 16 };
        let bytes = stream.hold(start + captured)?;
        let parsed = match (self.header.is_modified_format(), self.header.is_bigendian()) {
            (true, _) => parse_pcap_frame_modified(bytes),
            (false, true) => parse_pcap_frame_be(bytes),
            (false, false) => parse_pcap_frame(bytes),
        };
        let (_, frame) = parsed.map_err(|_| Stop::Damaged("the record is malformed".into()))?;
        let tick = if self.header.is_nanosecond_precision() { 1 } else { 1000 };
        Ok(Record {
            link_type: Some(self.link_type),
            data: start..bytes.len(),
            length: frame.origlen,
            nanoseconds: u64::from(frame.ts_sec) * 1_000_000_000 + u64::from(frame.ts_usec) * tick,
            marks: Marks::default(),
        })
    }
}
