//! Sorts one batch by processor, so that each processor is disturbed once for the batch and not once a frame.

use allocator_api2::alloc::Allocator;
use allocator_api2::boxed::Box;

use crate::platform::try_array;
use crate::{Chain, Linked, OutOfMemory, Processor};

const SLOTS: usize = u64::BITS as usize;

/// Processors whose numbers are 64 apart share a slot.
pub struct ByProcessor<T: Linked, A: Allocator> {
    slots: Box<[(Processor, Chain<T>); SLOTS], A>,
    /// A bit for each slot that may hold something.
    used: u64,
}

impl<T: Linked, A: Allocator + Default> ByProcessor<T, A> {
    pub fn new() -> Result<Self, OutOfMemory> {
        Ok(Self { slots: try_array(|| Ok(Default::default()))?, used: 0 })
    }

    /// If the slot has another processor's items, they are passed on early.
    #[inline(always)]
    pub fn append(&mut self, processor: Processor, items: Chain<T>, pass_on: impl FnOnce(Processor, Chain<T>)) {
        let index = processor.index() % SLOTS;
        let Some((owner, chain)) = self.slots.get_mut(index) else { return pass_on(processor, items) };
        if *owner != processor {
            core::hint::cold_path();
            let earlier = core::mem::replace(owner, processor);
            if !chain.is_empty() {
                pass_on(earlier, core::mem::take(chain));
            }
        }
        if chain.is_empty() {
            self.used |= 1 << index;
        }
        chain.append(items);
    }

    pub fn drain(&mut self, mut pass_on: impl FnMut(Processor, Chain<T>)) {
        let mut used = core::mem::take(&mut self.used);
        while let Some((owner, chain)) = self.slots.get_mut(used.trailing_zeros() as usize) {
            used &= used.wrapping_sub(1);
            pass_on(*owner, core::mem::take(chain));
        }
    }
}
