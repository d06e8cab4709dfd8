//! Sorts one batch by key, so that each key's shared state is touched once for the batch and not once a frame.

use allocator_api2::alloc::Allocator;
use allocator_api2::vec::Vec;

use crate::limits::BATCH;
use crate::{OutOfMemory, try_filled};

/// Unused bytes around `places`. It can be tiny, and must not share a cache line with another processor's.
const MARGIN: usize = 64;

/// Holds a value for up to [`BATCH`] keys at a time.
pub struct ByKey<T, A: Allocator> {
    /// For each key, one more than its place in `groups`, or 0.
    places: Vec<u8, A>,
    groups: Vec<(usize, T), A>,
    used: u8,
}

impl<T: Default, A: Allocator + Default> ByKey<T, A> {
    /// Keys will be below `keys`.
    pub fn new(keys: usize) -> Result<Self, OutOfMemory> {
        Ok(Self {
            places: try_filled(keys.saturating_add(const { 2 * MARGIN }), || Ok(0))?,
            groups: try_filled(BATCH, || Ok(Default::default()))?,
            used: 0,
        })
    }

    /// `None` for one key too many, and for a key far out of range.
    pub fn group(&mut self, key: usize) -> Option<&mut T> {
        let place = self.places.get_mut(key.checked_add(MARGIN)?)?;
        if *place == 0 {
            self.groups.get_mut(usize::from(self.used))?.0 = key;
            self.used = self.used.wrapping_add(1);
            *place = self.used;
        }
        self.groups.get_mut(usize::from(place.wrapping_sub(1))).map(|(_, value)| value)
    }

    /// `each` must leave the value fit for another key.
    pub fn drain(&mut self, mut each: impl FnMut(usize, &mut T)) {
        for (key, value) in self.groups.iter_mut().take(core::mem::take(&mut self.used).into()) {
            if let Some(place) = self.places.get_mut(key.wrapping_add(MARGIN)) {
                *place = 0;
            }
            each(*key, value);
        }
    }
}
