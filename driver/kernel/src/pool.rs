//! Non-paged memory. Every allocation can fail, and says so.

use core::ops::Deref;
use core::ptr::NonNull;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use allocator_api2::boxed::Box;
use steering::OutOfMemory;

pub const TAG: u32 = u32::from_le_bytes(*b"Vmmq");

/// In the image, the global allocator is the pool.
#[cfg(feature = "in-kernel")]
pub type Pool = allocator_api2::alloc::Global;
#[cfg(not(feature = "in-kernel"))]
pub use imported::Pool;

pub type PoolBox<T> = Box<T, Pool>;
pub type PoolVec<T> = allocator_api2::vec::Vec<T, Pool>;
pub fn try_box<T>(value: T) -> Result<PoolBox<T>, OutOfMemory> {
    const { assert!(align_of::<T>() <= 16, "pool memory is only 16-byte aligned") };
    Box::try_new_in(value, Pool::default()).map_err(|_| OutOfMemory)
}

/// A value with several owners. The standard one cannot fail to allocate.
///
/// Invariant: it points to a leaked [`PoolBox`], whose count is the number of owners.
pub struct Arc<T>(NonNull<(AtomicUsize, T)>);

// SAFETY: any owner may use the value or drop it, which these bounds allow.
unsafe impl<T: Send + Sync> Send for Arc<T> {}
// SAFETY: as above.
unsafe impl<T: Send + Sync> Sync for Arc<T> {}

impl<T> Arc<T> {
    pub fn new(value: T) -> Result<Self, OutOfMemory> {
        try_box((AtomicUsize::new(1), value)).map(|shared| Self(Box::leak(shared).into()))
    }

    fn shared(&self) -> &(AtomicUsize, T) {
        // SAFETY: by the invariant, it lives while this owner does.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Clone for Arc<T> {
    fn clone(&self) -> Self {
        self.shared().0.fetch_add(1, Relaxed);
        Self(self.0)
    }
}

impl<T> Deref for Arc<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.shared().1
    }
}

impl<T> Drop for Arc<T> {
    fn drop(&mut self) {
        if self.shared().0.fetch_sub(1, AcqRel) == 1 {
            // SAFETY: by the invariant, this was the last owner.
            drop(unsafe { PoolBox::from_raw_in(self.0.as_ptr(), Pool::default()) });
        }
    }
}

/// Linked into a program, the global allocator is that program's, so the pool is called by name.
#[cfg(not(feature = "in-kernel"))]
mod imported {
    use core::alloc::Layout;
    use core::ptr::NonNull;

    use allocator_api2::alloc::{AllocError, Allocator};
    use ndis_abi::{POOL_FLAG_NON_PAGED, PVOID};

    unsafe extern "win64" {
        fn ExAllocatePool2(flags: u64, size: usize, tag: u32) -> PVOID;
        fn ExFreePoolWithTag(memory: PVOID, tag: u32);
    }

    #[derive(Clone, Copy, Default)]
    pub struct Pool(());

    // SAFETY: a block stays valid until it is freed, and layouts that the pool cannot honour are refused.
    unsafe impl Allocator for Pool {
        fn allocate(&self, layout: Layout) -> Result<NonNull<[u8]>, AllocError> {
            if layout.size() == 0 || layout.align() > 16 {
                return Err(AllocError);
            }
            // SAFETY: only an interrupt handler runs above DISPATCH_LEVEL, and it neither allocates nor frees.
            let memory = unsafe { ExAllocatePool2(POOL_FLAG_NON_PAGED, layout.size(), super::TAG) };
            Ok(NonNull::slice_from_raw_parts(NonNull::new(memory.cast()).ok_or(AllocError)?, layout.size()))
        }

        unsafe fn deallocate(&self, memory: NonNull<u8>, _: Layout) {
            // SAFETY: the caller passes a block from `allocate`.
            unsafe { ExFreePoolWithTag(memory.as_ptr().cast(), super::TAG) };
        }
    }
}
