//! Which of a capture's frames the adapter received: not those that were sent, and each packet once.

use ndis_host::Mac;

use super::marks::{Direction, Marks, PacketId};
use crate::ethernet;
use crate::recent::Recent;

/// A copy is known as one if it comes within this many packets of the first.
const REMEMBERED_PACKETS: usize = 1 << 15;

/// What the user said about it.
#[derive(Clone, Default)]
pub struct Selection {
    /// Sources that are the capturing machine's own.
    pub local: Vec<Mac>,
    pub takes_all_frames: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LeftOut {
    Sent,
    Copy,
}

pub(super) struct Selector {
    selection: Selection,
    unseen_local: Vec<Mac>,
    first_interfaces: Recent<PacketId, u32>,
    packets: Recent<(PacketId, u64), bool>,
}

impl Selector {
    pub(super) fn new(selection: Selection) -> Self {
        Self {
            unseen_local: if selection.takes_all_frames { Vec::new() } else { selection.local.clone() },
            selection,
            first_interfaces: Recent::new(REMEMBERED_PACKETS),
            packets: Recent::new(REMEMBERED_PACKETS),
        }
    }

    /// `None` for a frame to replay.
    #[inline(always)]
    pub(super) fn judge(&mut self, frame: &[u8], marks: &Marks) -> Option<LeftOut> {
        if self.selection.takes_all_frames {
            return None;
        }
        let is_copy = marks.packet_id.is_some_and(|id| self.is_copy(id, marks.interface, frame));
        let local = ethernet::source(frame).filter(|source| self.selection.local.contains(source));
        if let Some(local) = local {
            self.unseen_local.retain(|address| *address != local);
        }
        match local.is_some() || marks.direction == Some(Direction::Sent) {
            true => Some(LeftOut::Sent),
            false => is_copy.then_some(LeftOut::Copy),
        }
    }

    /// etl2pcapng's id is that of pktmon's packet group, so different packets on the first interface can share it.
    fn is_copy(&mut self, id: PacketId, interface: u32, frame: &[u8]) -> bool {
        *self.first_interfaces.entry(id, interface) != interface
            || std::mem::replace(self.packets.entry((id, ethernet::packet_fingerprint(frame)), false), true)
    }

    pub(super) fn trusts_marks(&self) -> bool {
        !self.selection.takes_all_frames
    }

    /// The local addresses that have sent nothing so far.
    pub(super) fn unseen_local(&self) -> &[Mac] {
        &self.unseen_local
    }
}
