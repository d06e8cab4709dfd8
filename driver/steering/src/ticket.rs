//! The seven bytes that a buffer carries for steering. Delivering a frame and taking it back read nothing else.

use crate::limits::{RINGS, VPORTS};
use crate::{Processor, RingId, VPortId};

/// The free list that a buffer goes back to: one of a VPort's, a ring's or a processor's, numbered in that order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin(u16);

impl Origin {
    pub(crate) const FIRST_POOL: usize = VPORTS + RINGS;

    pub fn reserved_for(vport: VPortId) -> Self {
        Self(vport.index() as u16)
    }

    pub fn ring(ring: RingId) -> Self {
        Self(ring.index().wrapping_add(VPORTS) as u16)
    }

    pub(crate) fn pool(processor: Processor) -> Self {
        Self(processor.0.saturating_add(Self::FIRST_POOL as u16))
    }

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }

    pub(crate) fn is_reserved(self) -> bool {
        self.index() < VPORTS
    }
}

/// All but the origin is of the frame that was last in the buffer.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed)]
pub struct Ticket {
    pub(crate) vport: VPortId,
    pub(crate) origin: Origin,
    pub(crate) processor: Processor,
    pub(crate) length: u16,
}

impl From<Origin> for Ticket {
    fn from(origin: Origin) -> Self {
        Self { origin, vport: VPortId::DEFAULT, processor: Processor(0), length: 0 }
    }
}
