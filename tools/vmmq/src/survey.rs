//! What a first reading of a capture tells about the machine that made it.

use ndis_host::Mac;

use crate::capture::{Capture, Content};
use crate::ethernet;
use crate::failure::Outcome;
use crate::recorded_hashes::RecordedHashes;
use crate::tally::Heaviest;

#[derive(Default)]
pub struct Survey {
    /// The unicast ones, busiest first.
    pub destinations: Vec<Mac>,
    pub hashes: RecordedHashes,
}

impl Survey {
    pub fn of(capture: &mut Capture) -> Outcome<Self> {
        let (mut destinations, mut hashes) = (Heaviest::default(), RecordedHashes::default());
        while let Some((frame, bytes)) = capture.next_frame()? {
            let Content::Packet { recorded_hash, .. } = frame.content else { continue };
            let Some(destination) = ethernet::destination(bytes) else { continue };
            if ethernet::is_unicast(destination) {
                destinations.count(destination, 1, frame.length);
            }
            if let Some(hash @ 1..) = recorded_hash {
                hashes.note(destination, bytes, hash);
            }
        }
        let destinations = destinations.top(usize::MAX, |_| true).into_iter().map(|(address, _)| address).collect();
        Ok(Self { destinations, hashes })
    }
}
