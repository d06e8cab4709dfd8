//! One VPort's RSS, ready for the data path: a prepared key, and a table whose entries carry their queue's processor.

use rss::{Hash, HashTypes, Hasher, KEY_BYTES, KEY_WINDOWS, Key, KeyWindows, Tunnels};

use crate::atomic::Ordering::Relaxed;
use crate::atomic::{AtomicBool, AtomicU32, AtomicU64};
use crate::findings::usable_hash;
use crate::limits::TABLE_ENTRIES;
use crate::{Processor, QueueId};

/// How a VPort's frames are hashed. It has no `Debug`, because the key is a secret.
#[derive(Clone, Copy)]
pub struct Hashing {
    /// With none, no frame is hashed.
    pub types: HashTypes,
    pub tunnels: Tunnels,
    pub key: [u8; KEY_BYTES],
}

impl Hashing {
    pub(crate) const NONE: Self = Self { types: HashTypes::empty(), tunnels: Tunnels::Outer, key: [0; KEY_BYTES] };
}

/// A queue and its processor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Route(u32);

impl Route {
    pub fn new(queue: QueueId, processor: Processor) -> Self {
        Self(queue.number() << 16 | u32::from(processor.0))
    }

    pub fn queue(self) -> QueueId {
        QueueId::new(self.0 >> 16).unwrap_or_default()
    }

    pub fn processor(self) -> Processor {
        Processor(self.0 as u16)
    }
}

#[repr(C)]
pub(crate) struct RssContext {
    is_active: AtomicBool,
    hashes_inner_headers: AtomicBool,
    hash_types: AtomicU32,
    table_mask: AtomicU32,
    default_route: AtomicU32,
    key: [AtomicU64; KEY_WINDOWS],
    table: [AtomicU32; TABLE_ENTRIES],
}

impl KeyWindows for RssContext {
    fn window(&self, index: usize) -> u64 {
        self.key.get(index).map_or(0, |window| window.load(Relaxed))
    }
}

impl RssContext {
    pub(crate) fn new() -> Self {
        Self {
            is_active: AtomicBool::new(false),
            hashes_inner_headers: AtomicBool::new(false),
            hash_types: AtomicU32::new(0),
            table_mask: AtomicU32::new(0),
            default_route: AtomicU32::new(0),
            key: core::array::from_fn(|_| AtomicU64::new(0)),
            table: core::array::from_fn(|_| AtomicU32::new(0)),
        }
    }

    pub(crate) fn set(&self, is_active: bool, hashing: &Hashing, table: impl Iterator<Item = Route>, default: Route) {
        let entries = self.table.iter().zip(table).map(|(entry, route)| entry.store(route.0, Relaxed)).count();
        self.table_mask.store(entries.saturating_sub(1) as u32, Relaxed);
        self.default_route.store(default.0, Relaxed);
        self.is_active.store(is_active, Relaxed);
        self.hashes_inner_headers.store(hashing.tunnels == Tunnels::Inner, Relaxed);
        self.hash_types.store(hashing.types.bits(), Relaxed);
        let key = Key::new(&hashing.key);
        self.key.iter().enumerate().for_each(|(index, window)| window.store(key.window(index), Relaxed));
    }

    pub(crate) fn is_active(&self) -> bool {
        self.is_active.load(Relaxed)
    }

    pub(crate) fn routes(&self) -> impl Iterator<Item = Route> {
        (0..=self.table_mask.load(Relaxed)).map(Some).chain([None]).map(|hash| self.route(hash))
    }

    pub(crate) fn route(&self, hash: Option<u32>) -> Route {
        let index = |hash: u32| (hash & self.table_mask.load(Relaxed)) as usize % TABLE_ENTRIES;
        Route(hash.and_then(|hash| self.table.get(index(hash))).unwrap_or(&self.default_route).load(Relaxed))
    }

    fn what_is_hashed(&self) -> (HashTypes, Tunnels) {
        let tunnels = if self.hashes_inner_headers.load(Relaxed) { Tunnels::Inner } else { Tunnels::Outer };
        (HashTypes::from_bits_retain(self.hash_types.load(Relaxed)), tunnels)
    }

    pub(crate) fn steer_by(&self, of_device: Hash, frame: &[u8]) -> Option<(Hash, Route)> {
        let (enabled, tunnels) = self.what_is_hashed();
        usable_hash(of_device, frame, enabled, tunnels).map(|hash| (hash, self.route(Some(hash.value))))
    }

    #[inline(always)]
    pub(crate) fn steer(&self, hasher: Hasher, frame: &[u8], was_tagged: bool) -> (Hash, Route) {
        let (enabled, tunnels) = self.what_is_hashed();
        let hash = hasher.hash_frame(self, frame, was_tagged, enabled, tunnels);
        (hash, self.route((!hash.hash_type.is_empty()).then_some(hash.value)))
    }
}
