//! Frames that cross the cable together, and which indication belongs to which of them.
//!
//! Nothing but its bytes goes with a frame over the cable, and processors indicate in any order. So a batch holds no
//! two frames that look alike, and an indication is that of the frame whose bytes it has.

use std::collections::hash_map::Entry;
use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use ndis_host::{Machine, Processor, Received};

use super::{Testbed, indicated_repeatedly};
use crate::capture::Frame;
use crate::ethernet::{self, ADDRESS_BYTES, TAG_BYTES};
use crate::failure::{Failure, Outcome};

/// Fewer than any queue of the driver has buffers for, so that none is dropped for lack of room.
const MOST_FRAMES: usize = 256;
/// With more processors, the driver may keep only half as many buffers for each, and allocate the others anew.
const SMALL_MACHINE: u16 = 16;
/// Long frames come in smaller batches, which stay in the processor's cache.
const ENOUGH_BYTES: usize = 64 << 10;

/// A frame without what an adapter may change: it takes a tag off, and pads with zeros.
struct Likeness<'a> {
    addresses: &'a [u8],
    behind_tags: &'a [u8],
}

impl<'a> Likeness<'a> {
    fn of(frame: &'a [u8]) -> Self {
        let (addresses, mut behind_tags) = frame.split_at(frame.len().min(ADDRESS_BYTES));
        // Padding would complete a tag that is cut short.
        while let [0x81] | [0x81, 0x00, ..] | [0x88, 0xA8, ..] = behind_tags {
            behind_tags = behind_tags.get(TAG_BYTES..).unwrap_or_default();
        }
        Self { addresses, behind_tags }
    }

    /// The same for frames that are alike, and for few others.
    fn fingerprint(&self) -> u64 {
        let [a, b, c, d] = ethernet::first_words(self.behind_tags);
        FixedState::default().hash_one((a, b, c, d))
    }

    fn is_like(&self, indicated: &Likeness<'_>) -> bool {
        let pads =
            |own: &[u8], other: &[u8]| other.strip_prefix(own).is_some_and(|rest| rest.iter().all(|byte| *byte == 0));
        pads(self.addresses, indicated.addresses) && pads(self.behind_tags, indicated.behind_tags)
    }
}

struct Member {
    frame: Frame,
    /// In [`Batch::bytes`]. `None` for a frame that is not sent.
    bytes: Option<Range<usize>>,
    /// In [`Batch::indicated`].
    indication: Option<usize>,
}

#[derive(Default)]
pub struct Batch {
    most_frames: usize,
    members: Vec<Member>,
    bytes: Vec<u8>,
    by_fingerprint: HashMap<u64, usize>,
    indicated: Vec<Received>,
}

impl Batch {
    pub fn new(machine: &Machine) -> Self {
        let most_frames = if machine.processors <= SMALL_MACHINE { MOST_FRAMES } else { MOST_FRAMES / 2 };
        Self { most_frames, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn is_full(&self) -> bool {
        self.members.len() >= self.most_frames || self.bytes.len() >= ENOUGH_BYTES
    }

    /// Refuses a frame that could be taken for one that it has. A frame without `bytes` only keeps its place in line.
    #[inline]
    pub fn try_add(&mut self, frame: Frame, bytes: Option<&[u8]>) -> bool {
        let start = self.bytes.len();
        if let Some(bytes) = bytes {
            let Entry::Vacant(place) = self.by_fingerprint.entry(Likeness::of(bytes).fingerprint()) else {
                return false;
            };
            place.insert(self.members.len());
            self.bytes.extend_from_slice(bytes);
        }
        self.members.push(Member { frame, bytes: bytes.map(|_| start..self.bytes.len()), indication: None });
        true
    }

    /// Each frame in its order, with the adapter's indication of it.
    pub fn fates(&self) -> impl Iterator<Item = (&Frame, Option<&Received>)> {
        self.members.iter().map(|member| (&member.frame, member.indication.map(|index| &self.indicated[index])))
    }

    pub fn clear(&mut self) {
        self.members.clear();
        self.bytes.clear();
        self.by_fingerprint.clear();
    }

    fn bytes_of(&self, member: &Member) -> Option<&[u8]> {
        member.bytes.clone().map(|range| &self.bytes[range])
    }

    #[inline]
    fn member_for(&self, received: &Received) -> Option<usize> {
        let indicated = Likeness::of(&received.bytes);
        let index = *self.by_fingerprint.get(&indicated.fingerprint())?;
        let sent = self.bytes_of(&self.members[index])?;
        (sent == received.bytes || Likeness::of(sent).is_like(&indicated)).then_some(index)
    }

    fn tie_indications(&mut self) -> Outcome {
        for (indication, received) in self.indicated.iter().enumerate() {
            let Some(index) = self.member_for(received) else {
                let cause = "a frame was indicated that is none of those just sent; --all-checks sends one at a time";
                return Err(Failure::Driver(cause.into()));
            };
            if self.members[index].indication.replace(indication).is_some() {
                let own = self.indicated.iter().filter(|other| self.member_for(other) == Some(index));
                return Err(indicated_repeatedly(own.count()));
            }
        }
        Ok(())
    }
}

impl Testbed {
    /// Sends the frames over the cable, and gives each the adapter's indication of it.
    pub fn receive_batch(&self, batch: &mut Batch) -> Outcome {
        self.peer.send_burst(Processor(0), batch.members.iter().filter_map(|member| batch.bytes_of(member)))?;
        self.host.settle()?;
        self.peer.take_completed();
        self.nic.exchange_received(&mut batch.indicated);
        batch.tie_indications()
    }
}

#[cfg(test)]
mod tests {
    use ndis_host::VPortId;

    use super::*;

    const TAG: [u8; 4] = [0x81, 0x00, 0, 7];

    fn frame(tags: &[u8], rest: &[u8]) -> Vec<u8> {
        [&[2; ADDRESS_BYTES], tags, rest].concat()
    }

    fn add(batch: &mut Batch, bytes: &[u8]) -> bool {
        batch.try_add(Frame::from_the_wire(bytes, 0), Some(bytes))
    }

    /// For each frame that is sent, the number of its indication.
    fn tie(sent: &[&[u8]], indicated: &[&[u8]]) -> Result<Vec<Option<u64>>, String> {
        let mut batch = Batch::default();
        assert!(sent.iter().all(|bytes| add(&mut batch, bytes)));
        batch.indicated.extend(indicated.iter().zip(0..).map(|(bytes, indication)| Received {
            vport: VPortId::DEFAULT,
            processor: Processor(0),
            hash: None,
            tag: Default::default(),
            checksums: Default::default(),
            bytes: bytes.to_vec(),
            flags: 0,
            indication,
        }));
        batch.tie_indications().map_err(|failure| format!("{failure:?}"))?;
        Ok(batch.fates().map(|(_, received)| received.map(|received| received.indication)).collect())
    }

    #[test]
    fn indications_find_their_frames_out_of_order_untagged_and_padded() {
        let (tagged, dropped, short) = (frame(&TAG, &[1; 60]), frame(&[], &[2; 60]), frame(&[], &[3; 5]));
        let (untagged, padded) = (frame(&[], &[1; 60]), [&short[..], &[0; 43]].concat());
        assert_eq!(tie(&[&tagged, &dropped, &short], &[&padded, &untagged]), Ok(vec![Some(1), None, Some(0)]));
    }

    #[test]
    fn a_frame_that_is_cut_anywhere_is_known_when_it_is_padded() {
        let whole = frame(&[[0x88, 0xA8, 0, 5], TAG].concat(), &[1; 40]);
        for length in 0..=whole.len() {
            let padded = [&whole[..length], &vec![0; 60 - length]].concat();
            assert_eq!(tie(&[&whole[..length]], &[&padded]), Ok(vec![Some(0)]), "{length}");
        }
    }

    #[test]
    fn frames_that_could_be_indicated_alike_are_kept_apart() {
        let (mut batch, packet) = (Batch::default(), [8; 20]);
        assert!(add(&mut batch, &frame(&[], &packet)));
        for alike in [frame(&[], &packet), frame(&TAG.repeat(3), &packet), [frame(&[], &packet), vec![0; 9]].concat()] {
            assert!(!add(&mut batch, &alike), "{alike:?}");
        }
        assert_eq!(batch.len(), 1);
    }

    #[test]
    fn a_repeated_or_changed_frame_is_the_drivers_failure() {
        let sent = frame(&[], &[1; 100]);
        assert!(tie(&[&sent], &[&sent, &sent, &sent]).unwrap_err().contains("indicated 3 times"));
        let changed_at = |index: usize| [&sent[..index], &[9], &sent[index + 1..]].concat();
        for changed in [changed_at(0), changed_at(20), changed_at(111), sent[..111].into(), [&sent[..], &[9]].concat()]
        {
            assert!(tie(&[&sent], &[&changed]).unwrap_err().contains("none of those just sent"), "{changed:?}");
        }
    }
}
