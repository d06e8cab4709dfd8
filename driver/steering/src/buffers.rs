//! Where receive buffers come from and go back to.
//!
//! Each processor has a pool that grows with use, so taking a buffer needs no lock. A VPort may instead have buffers
//! reserved for it, and a device's ring brings its own.

use allocator_api2::vec::Vec;

use crate::atomic::AtomicUsize;
use crate::atomic::Ordering::Relaxed;
use crate::handover::{HINTS, Handover};
use crate::limits::{BUFFER_BUDGET_BYTES, QUEUE_DEPTH};
use crate::{
    Buffer, Buffers, Chain, List, Lock, Origin, OutOfMemory, Padded, Pinned, Platform, ReceiveHooks, try_filled,
};

/// What a pool keeps after one burst.
const KEPT_AT_FIRST: usize = 1024;
const KEPT_AT_MOST: usize = KEPT_AT_FIRST + QUEUE_DEPTH as usize;

struct FreeList<B: Buffer> {
    /// Back since the last refill.
    returned: Handover<B>,
    /// Left from a burst. Apart, they keep the buffers in use few, and so in the caches.
    idle: Chain<B>,
    /// More than this many in the two are freed.
    kept: usize,
    /// Freed, and not missed since.
    freed: usize,
}

impl<B: Buffer> FreeList<B> {
    /// If bursts recur, it comes to keep up to `most_kept`, and so does not allocate for each.
    fn take_latest(&mut self, most_kept: usize) -> Chain<B> {
        if (1..=HINTS).contains(&self.returned.buffers.len()) {
            return self.returned.take();
        }
        self.idle.prepend(self.returned.take());
        if self.idle.is_empty() && self.freed != 0 {
            (self.freed, self.kept) = (self.freed.wrapping_sub(1), self.kept.wrapping_add(1).min(most_kept));
        }
        self.idle.take_front(HINTS)
    }

    fn take_surplus(&mut self) -> Chain<B> {
        let surplus = self.idle.len().saturating_add(self.returned.buffers.len()).saturating_sub(self.kept);
        self.freed = self.freed.saturating_add(surplus);
        self.returned.buffers.take_front(surplus)
    }
}

type LockedList<P> = <P as Platform>::Lock<FreeList<<P as Platform>::Buffer>>;

pub struct BufferPools<P: Platform> {
    /// By [`Origin`].
    lists: Vec<Padded<LockedList<P>>, P::Allocator>,
    most_kept: usize,
    budget: usize,
    allocated: Padded<AtomicUsize>,
}

impl<P: Platform> BufferPools<P> {
    pub(crate) fn new(processors: usize, buffer_bytes: usize) -> Result<Self, OutOfMemory> {
        let affordable = BUFFER_BUDGET_BYTES.checked_div(buffer_bytes).unwrap_or(0);
        let most_kept = (affordable >> 2).checked_div(processors).unwrap_or(0).clamp(HINTS, KEPT_AT_MOST);
        let mut origins = 0..;
        let list = || {
            let kept =
                if origins.next() < Some(Origin::FIRST_POOL) { usize::MAX } else { KEPT_AT_FIRST.min(most_kept) };
            Ok(Padded::new(Lock::new(FreeList { returned: Handover::new(), idle: Chain::default(), kept, freed: 0 })))
        };
        Ok(Self {
            lists: try_filled(processors.saturating_add(Origin::FIRST_POOL), list)?,
            most_kept,
            // Idle pools alone must never use the budget up.
            budget: affordable.max(most_kept.saturating_mul(processors) << 2),
            allocated: Padded::new(AtomicUsize::new(0)),
        })
    }

    pub(crate) fn is_over_budget(&self) -> bool {
        self.allocated.load(Relaxed) > self.budget
    }

    /// For a processor whose free buffers have run out: those that came back last, else a new one.
    pub(crate) fn refill(&self, pinned: &P::Pinned, hooks: &impl ReceiveHooks<P>) -> Option<Buffers<P>> {
        let origin = Origin::pool(pinned.processor());
        let latest = self.lists.get(origin.index())?.with(pinned, |list| list.take_latest(self.most_kept));
        if !latest.is_empty() {
            return Some(latest);
        }
        let buffer = hooks.allocate_buffer(origin).ok()?;
        self.allocated.fetch_add(1, Relaxed);
        Some(buffer.into())
    }

    /// The buffers that have come back to a ring or a VPort. Of a VPort that is idle, those are all that it has.
    pub fn take_all(&self, pinned: &P::Pinned, origin: Origin) -> Buffers<P> {
        self.lists.get(origin.index()).map(|list| list.with(pinned, |list| list.returned.take())).unwrap_or_default()
    }

    pub(crate) fn take_one(&self, pinned: &P::Pinned, origin: Origin) -> Option<P::Buffer> {
        self.lists.get(origin.index())?.with(pinned, |list| list.returned.buffers.pop())
    }

    /// `buffers` were made for that origin.
    pub fn put(&self, pinned: &P::Pinned, origin: Origin, buffers: Buffers<P>) {
        self.put_while(pinned, origin, &mut buffers.into_iter(), |_| true);
    }

    /// Takes buffers from the front for as long as `is_its_own` says so, which is called under the list's lock.
    #[inline(always)]
    pub(crate) fn put_while(
        &self,
        pinned: &P::Pinned,
        origin: Origin,
        buffers: &mut List<P::Buffer>,
        mut is_its_own: impl FnMut(&P::Buffer) -> bool,
    ) {
        let Some(list) = self.lists.get(origin.index()) else { return *buffers = List::default() };
        let surplus = list.with(pinned, |list| {
            // The buffer used last is the likeliest to be in a cache.
            list.returned.buffers.prepend(buffers.take_front_while(|buffer| {
                list.returned.hints.note(buffer);
                is_its_own(buffer)
            }));
            list.take_surplus()
        });
        if !surplus.is_empty() {
            self.allocated.fetch_sub(surplus.len(), Relaxed);
        }
    }
}
