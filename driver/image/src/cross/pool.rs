//! The global allocator, on non-paged pool.

use core::alloc::{GlobalAlloc, Layout};
use core::ptr;

const POOL_FLAG_NON_PAGED: u64 = 0x40;
const POOL_ALIGNMENT: usize = 16;
const TAG: u32 = u32::from_le_bytes(*b"Vmmq");

#[link(name = "ntoskrnl.exe", kind = "raw-dylib", modifiers = "+verbatim")]
unsafe extern "system" {
    fn ExAllocatePool2(flags: u64, bytes: usize, tag: u32) -> *mut u8;
    fn ExFreePoolWithTag(block: *mut u8, tag: u32);
}

struct NonPagedPool;

#[global_allocator]
static POOL: NonPagedPool = NonPagedPool;

// SAFETY: a pool block has the size asked for and stays valid until freed. An alignment that the pool does not
// promise is refused.
unsafe impl GlobalAlloc for NonPagedPool {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.align() > POOL_ALIGNMENT {
            return ptr::null_mut();
        }
        // SAFETY: the size is not zero, by this method's contract. Only an interrupt handler runs above
        // DISPATCH_LEVEL, and it neither allocates nor frees.
        unsafe { ExAllocatePool2(POOL_FLAG_NON_PAGED, layout.size(), TAG) }
    }

    unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
        // SAFETY: the block came from `alloc`, under the same tag.
        unsafe { ExFreePoolWithTag(block, TAG) }
    }
}
