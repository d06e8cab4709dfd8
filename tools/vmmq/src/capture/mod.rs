//! Reading pcap and pcapng one frame at a time, in memory that does not depend on what the file claims.

mod compression;
mod frame;
mod link;
mod marks;
mod pcap;
mod pcapng;
mod selection;
mod source;
mod stream;

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};

use ndis_host::Mac;

pub use self::frame::{Content, Frame};
use self::link::Link;
use self::marks::{Direction, Marks};
use self::selection::Selector;
pub use self::selection::{LeftOut, Selection};
pub use self::source::Source;
use self::stream::{Stop, Stream};
use crate::console::{self, Progress, printable_path};
use crate::ethernet;
use crate::failure::{Failure, Outcome};
use crate::render::numbers::grouped;

/// How often the progress bar moves. Shorter captures never show it.
const FRAMES_PER_UPDATE: u64 = 1 << 16;

/// A frame as its file format gives it.
struct Record {
    /// `None` for a block that has a frame number and no packet.
    link_type: Option<u16>,
    /// Where it lies in [`Stream::held`].
    data: Range<usize>,
    length: u32,
    nanoseconds: u64,
    marks: Marks,
}

enum Format {
    Pcap(pcap::Reader),
    PcapNg(pcapng::Reader),
}

pub struct Capture {
    name: PathBuf,
    stream: Stream,
    format: Format,
    frames: u64,
    progress: Option<Progress>,
    /// The destination of frames that were captured without one.
    stand_in: Mac,
    selector: Selector,
    /// The latest frame, if it had to be given an Ethernet header or a tag.
    rebuilt: Vec<u8>,
    /// Counts of frames, for the notes at the end.
    headerless: u64,
    unreadable: u64,
    unreadable_links: BTreeSet<&'static str>,
    without_packet: u64,
    cut_off_at: Option<u64>,
}

impl Capture {
    fn new(name: &Path, mut stream: Stream, stand_in: Mac, selection: Selection, progress: Progress) -> Outcome<Self> {
        let format = Self::recognize(name, &mut stream).map_err(|stop| match stop {
            Stop::End => Failure::in_file(name, "it is empty"),
            Stop::CutOff => Failure::in_file(name, "byte 0: it ends before the end of a pcap or pcapng file header"),
            Stop::Damaged(cause) => Failure::in_file(name, format!("byte 0: {cause}")),
        })?;
        Ok(Self {
            name: name.into(),
            stream,
            format,
            frames: 0,
            progress: Some(progress),
            stand_in,
            selector: Selector::new(selection),
            rebuilt: Vec::new(),
            headerless: 0,
            unreadable: 0,
            unreadable_links: BTreeSet::new(),
            without_packet: 0,
            cut_off_at: None,
        })
    }

    fn recognize(name: &Path, stream: &mut Stream) -> Result<Format, Stop> {
        let is_named_etl = name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("etl"));
        let cause = match *stream.hold(4)? {
            [0x0A, 0x0D, 0x0D, 0x0A] => return pcapng::Reader::new(stream).map(Format::PcapNg),
            [0xA1, 0xB2, _, _] | [_, _, 0xB2, 0xA1] => return pcap::Reader::new(stream).map(Format::Pcap),
            _ if is_named_etl => {
                let name = printable_path(name);
                format!(
                    "it is a Windows event trace, not a capture. Convert it on Windows with `pktmon etl2pcap {name} \
                     --out capture.pcapng`, or if `netsh trace` made it, with `etl2pcapng {name} capture.pcapng`"
                )
            }
            [b'G', b'M', b'B', b'U'] => "it is a Network Monitor file; convert it with `editcap -F pcapng`".into(),
            [0xFD, b'7', b'z', b'X'] | [b'B', b'Z', b'h', _] | [b'P', b'K', 3, 4] => {
                "it is compressed, and not with gzip, zstd or lz4; unpack it first".into()
            }
            [0xFF, 0xFE, ..] => "it is UTF-16 text, which is what `>` in Windows PowerShell makes of a capture".into(),
            ref start => format!("it is neither pcap nor pcapng: it starts with {}", hex::encode(start)),
        };
        Err(Stop::Damaged(cause))
    }

    /// With its bytes, which start with an Ethernet header. They are empty if it has no packet that can be read.
    #[inline(always)]
    pub fn next_frame(&mut self) -> Outcome<Option<(Frame, &[u8])>> {
        let record = match &mut self.format {
            Format::Pcap(reader) => reader.next_record(&mut self.stream),
            Format::PcapNg(reader) => reader.next_record(&mut self.stream),
        };
        let record = match record {
            Ok(record) => record,
            Err(Stop::Damaged(cause)) => {
                let place = format!("byte {} (frame {})", self.stream.offset(), self.frames + 1);
                return Err(Failure::in_file(&self.name, format!("{place}: {cause}")));
            }
            Err(end) => {
                self.cut_off_at = matches!(end, Stop::CutOff).then(|| self.stream.offset());
                self.progress = None;
                return Ok(None);
            }
        };
        self.frames += 1;
        if let Some(progress) = self.progress.as_ref().filter(|_| self.frames.is_multiple_of(FRAMES_PER_UPDATE)) {
            progress.update(self.stream.file_position(), grouped(self.frames));
        }
        let (content, bytes) = self.content(&record);
        let length = u64::from(record.length).max(record.data.len() as u64);
        Ok(Some((Frame { content, length, nanoseconds: record.nanoseconds }, bytes)))
    }

    #[inline(always)]
    fn content(&mut self, record: &Record) -> (Content, &[u8]) {
        let Some(link_type) = record.link_type else {
            self.without_packet += 1;
            return (Content::NoPacket, &[]);
        };
        let Some(link) = Link::of(link_type) else {
            self.unreadable += 1;
            self.unreadable_links.insert(link::name(link_type));
            return (Content::UnsupportedLink(link::name(link_type)), &[]);
        };
        let mut bytes = &self.stream.held()[record.data.clone()];
        let marks = Marks { direction: record.marks.direction.or(link.direction(bytes)), ..record.marks };
        if link != Link::Ethernet || marks.vlan.is_some() {
            self.rebuilt = link.ethernet_frame(bytes, self.stand_in);
            if let Some(vlan) = marks.vlan.filter(|_| ethernet::tag_bytes(&self.rebuilt) == 0) {
                ethernet::insert_tag(&mut self.rebuilt, vlan);
            }
            bytes = &self.rebuilt;
        }
        if let Some(reason) = self.selector.judge(bytes, &marks) {
            return (Content::LeftOut(reason), bytes);
        }
        self.headerless += u64::from(link != Link::Ethernet);
        let is_marked_received = marks.direction == Some(Direction::Received) && self.selector.trusts_marks();
        (Content::Packet { is_marked_received, recorded_hash: marks.hash }, bytes)
    }

    /// Says what was unusual about the frames read so far.
    pub fn remark(&self) {
        let name = printable_path(&self.name);
        if self.headerless != 0 {
            let count = grouped(self.headerless);
            console::note(&format!("{name}: frames with no Ethernet header went to the default VPort: {count}"));
        }
        if self.unreadable != 0 {
            let (count, links) = (grouped(self.unreadable), Vec::from_iter(self.unreadable_links.clone()).join("; "));
            console::warn(&format!(
                "{name}: frames from interfaces of an unsupported link type ({links}) were not sent: {count}"
            ));
        }
        if self.without_packet != 0 {
            let count = grouped(self.without_packet);
            console::note(&format!("{name}: records that have a frame number and hold no packet: {count}"));
        }
        for address in self.selector.unseen_local() {
            console::warn(&format!("{name}: no frame has the source {address}, which --local names"));
        }
        if let Some(offset) = self.cut_off_at {
            let count = grouped(self.frames);
            console::warn(&format!("{name} is cut off in the record at byte {offset}; whole frames used: {count}"));
        }
    }
}
