//! Buffers on their way from one processor to another.
//!
//! Each link of a chain that another processor has touched is a cache miss, and a walk takes them one after the other.
//! So the addresses travel beside the chain, and the taker fetches them all at once.

use crate::limits::BATCH;
use crate::{Buffer, Chain};

/// What a busy processor mostly finds waiting.
pub(crate) const HINTS: usize = BATCH * 2;

pub(crate) struct Handover<B: Buffer> {
    pub(crate) buffers: Chain<B>,
    pub(crate) hints: Hints,
}

/// The addresses of the latest buffers. Nobody follows them, so a stale one does no harm.
#[repr(C)]
pub(crate) struct Hints {
    noted: usize,
    latest: [usize; HINTS],
}

impl Hints {
    pub(crate) fn note(&mut self, buffer: &impl Buffer) {
        if let Some(place) = self.latest.get_mut(self.noted % HINTS) {
            *place = buffer.address();
        }
        self.noted = self.noted.wrapping_add(1);
    }
}

impl<B: Buffer> Handover<B> {
    pub(crate) fn new() -> Self {
        Self { buffers: Chain::default(), hints: Hints { noted: 0, latest: [0; HINTS] } }
    }

    pub(crate) fn take(&mut self) -> Chain<B> {
        let Hints { noted, latest } = &mut self.hints;
        latest.iter().take(core::mem::take(noted)).copied().for_each(B::prefetch);
        core::mem::take(&mut self.buffers)
    }
}
