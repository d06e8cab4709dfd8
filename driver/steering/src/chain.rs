//! Receive descriptors and the one way to link them: a counted first-in, first-out chain.

#![allow(unsafe_code, reason = "a linked list with a tail pointer")]

use core::ptr::NonNull;

use allocator_api2::boxed::Box;

use crate::{OutOfMemory, Platform, Processor, Received, RingId, VPortId};

/// Where a buffer goes back to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Pool(Processor),
    Reserved(VPortId),
    Ring(RingId),
}

/// A buffer and what is known about the frame in it.
#[repr(C)]
pub struct Descriptor<P: Platform> {
    /// Meaningless in the last descriptor of a chain, and outside one.
    next: Option<NonNull<Self>>,
    pub received: Received,
    pub(crate) origin: Origin,
    pub buffer: P::Buffer,
}

pub type DescriptorBox<P> = Box<Descriptor<P>, <P as Platform>::Allocator>;

// SAFETY: `next` is followed only by the chain that owns both descriptors; the rest is `Send`.
unsafe impl<P: Platform> Send for Descriptor<P> {}

impl<P: Platform> Descriptor<P> {
    pub fn reserved_for(vport: VPortId, buffer: P::Buffer) -> Result<DescriptorBox<P>, OutOfMemory> {
        Self::allocate(Origin::Reserved(vport), buffer)
    }

    pub fn of_ring(ring: RingId, buffer: P::Buffer) -> Result<DescriptorBox<P>, OutOfMemory> {
        Self::allocate(Origin::Ring(ring), buffer)
    }

    pub(crate) fn allocate(origin: Origin, buffer: P::Buffer) -> Result<DescriptorBox<P>, OutOfMemory> {
        let descriptor = Self { next: None, origin, received: Received::default(), buffer };
        Box::try_new_in(descriptor, P::Allocator::default()).map_err(|_| OutOfMemory)
    }
}

/// Invariant: `ends` holds the first and last of `length` descriptors linked by `next`, each from a
/// [`DescriptorBox`] that this chain owns.
pub struct Chain<P: Platform> {
    ends: Option<[NonNull<Descriptor<P>>; 2]>,
    length: usize,
}

// SAFETY: the chain owns its descriptors, which are `Send`.
unsafe impl<P: Platform> Send for Chain<P> {}

impl<P: Platform> Default for Chain<P> {
    fn default() -> Self {
        Self { ends: None, length: 0 }
    }
}

impl<P: Platform> From<DescriptorBox<P>> for Chain<P> {
    fn from(descriptor: DescriptorBox<P>) -> Self {
        let descriptor = NonNull::from(Box::leak(descriptor));
        Self { ends: Some([descriptor; 2]), length: 1 }
    }
}

impl<P: Platform> Chain<P> {
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_none()
    }

    pub fn append(&mut self, other: impl Into<Self>) {
        let other = core::mem::ManuallyDrop::new(other.into());
        let Some([other_first, other_last]) = other.ends else { return };
        match &mut self.ends {
            Some([_, last]) => {
                // SAFETY: by the invariant, this chain owns its last descriptor.
                unsafe { last.as_mut() }.next = Some(other_first);
                *last = other_last;
            }
            None => self.ends = other.ends,
        }
        self.length = self.length.wrapping_add(other.length);
    }

    pub fn prepend(&mut self, other: impl Into<Self>) {
        let rest = core::mem::replace(self, other.into());
        self.append(rest);
    }

    pub(crate) fn first(&self) -> Option<&Descriptor<P>> {
        // SAFETY: by the invariant.
        self.ends.map(|[first, _]| unsafe { first.as_ref() })
    }

    pub fn pop(&mut self) -> Option<DescriptorBox<P>> {
        let [first, last] = self.ends?;
        // SAFETY: by the invariant it came from such a box, and it leaves the chain on the next line.
        let descriptor = unsafe { Box::from_raw_in(first.as_ptr(), P::Allocator::default()) };
        self.ends = descriptor.next.filter(|_| first != last).map(|next| [next, last]);
        self.length = self.length.wrapping_sub(1);
        Some(descriptor)
    }

    /// Starts to fetch the next descriptor, which another processor may have written last.
    pub(crate) fn prefetch_first(&self) {
        #[cfg(target_arch = "x86_64")]
        if let Some([first, _]) = self.ends {
            use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            let size = size_of::<Descriptor<P>>();
            for offset in [0, size >> 1, size.saturating_sub(1)] {
                // SAFETY: every x86-64 processor has the instruction, and it is only a hint.
                unsafe { _mm_prefetch::<_MM_HINT_T0>(first.as_ptr().wrapping_byte_add(offset).cast()) };
            }
        }
    }

    #[inline(never)]
    fn free_all(&mut self) {
        while self.pop().is_some() {}
    }
}

impl<P: Platform> Drop for Chain<P> {
    fn drop(&mut self) {
        if !self.is_empty() {
            self.free_all();
        }
    }
}
