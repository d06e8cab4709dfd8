//! One numbered frame of a capture.

use super::LeftOut;

/// Its bytes are kept apart, so that they need not be copied.
#[derive(Clone, Copy)]
pub struct Frame {
    pub content: Content,
    /// Before any cut.
    pub length: u64,
    pub nanoseconds: u64,
}

#[derive(Clone, Copy)]
pub enum Content {
    /// To be replayed.
    Packet {
        is_marked_received: bool,
        /// The RSS hash that the capturing machine's NIC gave it, or 0 if that gave it none.
        recorded_hash: Option<u32>,
    },
    LeftOut(LeftOut),
    /// With the link type's name.
    UnsupportedLink(&'static str),
    /// Such as a log entry.
    NoPacket,
}

impl Frame {
    pub fn is_replayed(&self) -> bool {
        matches!(self.content, Content::Packet { .. })
    }

    pub fn from_the_wire(bytes: &[u8], nanoseconds: u64) -> Self {
        let length = bytes.len() as u64;
        Self { content: Content::Packet { is_marked_received: true, recorded_hash: None }, length, nanoseconds }
    }
}
