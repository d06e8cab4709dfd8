//! What is read from the start of a frame, and what is reported about a received one.

use crate::VPortId;

const ADDRESS_BITS: u64 = (1 << 48) - 1;

/// The 16 bits of an 802.1Q tag that follow its EtherType.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct VlanTag(pub u16);

impl VlanTag {
    pub const BYTES: usize = 4;
    pub const LARGEST_ID: u16 = 0xFFF;
    pub fn new(priority: u8, id: u16) -> Self {
        Self(u16::from(priority) << 13 | id & Self::LARGEST_ID)
    }

    pub fn id(self) -> u16 {
        self.0 & Self::LARGEST_ID
    }

    pub fn priority(self) -> u8 {
        (self.0 >> 13) as u8
    }
}

/// The start of a frame on the wire.
#[derive(Clone, Copy, Debug)]
pub struct FrameHeader {
    /// In the form of [`crate::MacAddress::bits`].
    pub(crate) destination: u64,
    /// The outer 802.1Q tag, or zero.
    pub(crate) tag: VlanTag,
    pub is_tagged: bool,
    /// A tag that the sender asked to have inserted travels beside the bytes, since the receiver would only strip it.
    pub(crate) tag_is_in_bytes: bool,
    /// Of the frame's bytes.
    pub length: usize,
    /// Without up to two tags, which is what a length limit applies to.
    pub untagged_length: usize,
}

impl FrameHeader {
    /// How many of a frame's first bytes [`Self::read`] takes.
    pub const BYTES: usize = 18;
    pub fn read(start: &[u8; Self::BYTES], length: usize, inserted: Option<VlanTag>) -> Self {
        let field = |offset: usize| {
            start.get(offset..).and_then(<[u8]>::first_chunk).map_or(0, |bytes| u16::from_be_bytes(*bytes))
        };
        let is_tag = |offset| matches!(field(offset), 0x8100 | 0x88A8);
        let destination = start.first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes) & ADDRESS_BITS);
        let mut header = Self {
            destination,
            tag: inserted.unwrap_or_default(),
            is_tagged: inserted.is_some(),
            tag_is_in_bytes: false,
            length,
            untagged_length: length,
        };
        if is_tag(12) {
            header.untagged_length = length.saturating_sub(VlanTag::BYTES << u8::from(is_tag(16)));
            if inserted.is_none() && field(12) == 0x8100 {
                (header.tag, header.is_tagged, header.tag_is_in_bytes) = (VlanTag(field(14)), true, true);
            }
        }
        header
    }

    /// For a segment that is cut from the frame, and so has the same tags.
    pub fn with_length(self, length: usize) -> Self {
        let tags = self.length.wrapping_sub(self.untagged_length);
        Self { length, untagged_length: length.saturating_sub(tags), ..self }
    }

    pub fn inserted_tag(&self) -> Option<VlanTag> {
        (self.is_tagged && !self.tag_is_in_bytes).then_some(self.tag)
    }

    /// Untagged frames count as VLAN 0.
    pub fn vlan(&self) -> u16 {
        self.tag.id()
    }

    pub fn kind(&self) -> AddressKind {
        AddressKind::of_address(self.destination)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AddressKind {
    Unicast,
    Multicast,
    Broadcast,
}

impl AddressKind {
    pub(crate) fn of_address(address: u64) -> Self {
        if address & 1 == 0 {
            return Self::Unicast;
        }
        core::hint::cold_path();
        if address & ADDRESS_BITS == ADDRESS_BITS { Self::Broadcast } else { Self::Multicast }
    }

    pub(crate) fn of_frame(frame: &[u8]) -> Self {
        Self::of_address(frame.first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes)))
    }
}

/// What the system is told about a received frame, apart from its hash and checksums.
#[derive(Clone, Copy, Debug, Default)]
pub struct Received {
    pub vport: VPortId,
    /// The tag that was stripped, or zero.
    pub tag: VlanTag,
    /// Where in its buffer the frame starts.
    pub offset: u16,
    pub length: u16,
}
