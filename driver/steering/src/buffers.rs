//! Where receive buffers come from and go back to.
//!
//! Each processor has a pool that grows with use, so taking a buffer needs no lock. A VPort may instead have buffers
//! reserved for it, and a device's ring brings its own.

use allocator_api2::vec::Vec;

use crate::atomic::AtomicUsize;
use crate::atomic::Ordering::Relaxed;
use crate::handover::Handover;
use crate::limits::{BATCH, BUFFER_BUDGET_BYTES};
use crate::{Buffers, List, Lock, Origin, OutOfMemory, Padded, Pinned, Platform, ReceiveHooks, try_filled};

type FreeList<P> = Padded<<P as Platform>::Lock<Handover<<P as Platform>::Buffer>>>;

pub struct BufferPools<P: Platform> {
    /// By [`Origin`]: the buffers that have come back.
    returned: Vec<FreeList<P>, P::Allocator>,
    /// Buffers that may wait for their processor to take them again. More are freed. It may hold as many itself.
    kept_per_pool: usize,
    budget: usize,
    allocated: Padded<AtomicUsize>,
}

impl<P: Platform> BufferPools<P> {
    pub(crate) fn new(processors: usize, buffer_bytes: usize) -> Result<Self, OutOfMemory> {
        let affordable = BUFFER_BUDGET_BYTES.checked_div(buffer_bytes).unwrap_or(0);
        let kept_per_pool = (affordable >> 2).checked_div(processors).unwrap_or(0).clamp(BATCH << 1, 1024);
        let origins = processors.saturating_add(Origin::FIRST_POOL);
        Ok(Self {
            returned: try_filled(origins, || Ok(Padded::new(Lock::new(Handover::new()))))?,
            kept_per_pool,
            // Idle pools alone must never use the budget up.
            budget: affordable.max(kept_per_pool.saturating_mul(processors) << 2),
            allocated: Padded::new(AtomicUsize::new(0)),
        })
    }

    pub(crate) fn is_over_budget(&self) -> bool {
        self.allocated.load(Relaxed) > self.budget
    }

    /// For a processor whose free buffers have run out: those that have come back, else a new one.
    pub(crate) fn refill(&self, pinned: &P::Pinned, hooks: &impl ReceiveHooks<P>) -> Option<Buffers<P>> {
        let origin = Origin::pool(pinned.processor());
        let returned = self.take_all(pinned, origin);
        if !returned.is_empty() {
            return Some(returned);
        }
        let buffer = hooks.allocate_buffer(origin).ok()?;
        self.allocated.fetch_add(1, Relaxed);
        Some(buffer.into())
    }

    /// The buffers that have come back. Of a VPort that is idle, those are all that it has.
    pub fn take_all(&self, pinned: &P::Pinned, origin: Origin) -> Buffers<P> {
        self.returned.get(origin.index()).map(|list| list.with(pinned, Handover::take)).unwrap_or_default()
    }

    pub(crate) fn take_one(&self, pinned: &P::Pinned, origin: Origin) -> Option<P::Buffer> {
        self.returned.get(origin.index())?.with(pinned, |free| free.buffers.pop())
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
        let Some(list) = self.returned.get(origin.index()) else { return *buffers = List::default() };
        let kept = if origin.index() < Origin::FIRST_POOL { usize::MAX } else { self.kept_per_pool };
        let surplus = list.with(pinned, |Handover { buffers: free, hints }| {
            // The buffer used last is the likeliest to be in a cache.
            free.prepend(buffers.take_front_while(|buffer| {
                hints.note(buffer);
                is_its_own(buffer)
            }));
            free.take_front(free.len().saturating_sub(kept))
        });
        if !surplus.is_empty() {
            self.allocated.fetch_sub(surplus.len(), Relaxed);
        }
    }
}
