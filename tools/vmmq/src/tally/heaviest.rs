//! The most frequent keys of a stream, in bounded memory.
//!
//! When the table is full, the lighter half is forgotten. A key that turns up afterwards may have been seen before, so
//! it is ranked as if it had had as many frames as the heaviest forgotten one. That is the Space-Saving algorithm in
//! batches: a key with more than 1 in 16,384 of all frames is never lost.

use std::cmp::Reverse;
use std::hash::Hash;

use foldhash::HashMap;

const CAPACITY: usize = 1 << 15;

/// Counted since the key last entered the table.
#[derive(Clone, Copy, Debug)]
pub struct Weight {
    pub frames: u64,
    pub bytes: u64,
    missed_at_most: u64,
}

impl Weight {
    pub fn is_exact(&self) -> bool {
        self.missed_at_most == 0
    }

    fn frames_at_most(&self) -> u64 {
        self.frames + self.missed_at_most
    }
}

pub struct Heaviest<Key> {
    weights: HashMap<Key, Weight>,
    heaviest_forgotten: u64,
}

impl<Key> Default for Heaviest<Key> {
    fn default() -> Self {
        Self { weights: HashMap::default(), heaviest_forgotten: 0 }
    }
}

impl<Key: Copy + Ord + Hash> Heaviest<Key> {
    pub fn count(&mut self, key: Key, frames: u64, bytes: u64) {
        if self.weights.len() > CAPACITY {
            self.forget_lighter_half();
        }
        let unseen = Weight { frames: 0, bytes: 0, missed_at_most: self.heaviest_forgotten };
        let weight = self.weights.entry(key).or_insert(unseen);
        weight.frames += frames;
        weight.bytes = weight.bytes.saturating_add(bytes);
    }

    /// Whether a new key would make it forget others. Until then, the order of counts does not matter.
    pub fn is_full(&self) -> bool {
        self.weights.len() >= CAPACITY
    }

    fn forget_lighter_half(&mut self) {
        let mut bounds: Vec<u64> = self.weights.values().map(Weight::frames_at_most).collect();
        let median = *bounds.select_nth_unstable(CAPACITY / 2).1;
        self.weights.retain(|_, weight| weight.frames_at_most() > median);
        self.heaviest_forgotten = median;
    }

    pub fn get(&self, key: &Key) -> Option<Weight> {
        self.weights.get(key).copied()
    }

    /// In no order.
    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.weights.keys()
    }

    /// By frames, then bytes, then key, so that a run always gives the same list.
    pub fn top(&self, count: usize, is_wanted: impl Fn(&Key) -> bool) -> Vec<(Key, Weight)> {
        let wanted = self.weights.iter().filter(|(key, _)| is_wanted(key));
        let mut ranked: Vec<(Key, Weight)> = wanted.map(|(key, weight)| (*key, *weight)).collect();
        ranked.sort_unstable_by_key(|(key, weight)| (Reverse((weight.frames, weight.bytes)), *key));
        ranked.truncate(count);
        ranked
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_heavy_key_is_found_among_a_million_light_ones() {
        let mut keys = Heaviest::default();
        for light in 1..=1_000_000u32 {
            keys.count(light, 1, 60);
            if light > 500_000 && light.is_multiple_of(1000) {
                keys.count(0, 1, 1500);
            }
            assert!(keys.weights.len() <= CAPACITY + 1);
        }
        let (key, weight) = keys.top(1, |_| true)[0];
        assert_eq!((key, weight.frames, weight.bytes, weight.is_exact()), (0, 500, 750_000, false));
    }
}
