//! The kernel's interlocked lists, lookaside lists and bitmaps.

use std::ptr::null_mut;
use std::sync::atomic::AtomicUsize;

use ndis_abi::*;

use super::context::Entry;
use super::objects::Object;
use super::{Kernel, context};
use crate::violation::Checked;

/// It caches nothing, as under Driver Verifier, so each entry gets the pool's checks.
struct Lookaside {
    size: usize,
    tag: u32,
    /// The driver's own functions, or 0.
    allocate: usize,
    free: usize,
}

impl Object for Lookaside {
    const NAME: &'static str = "a lookaside list";
}

impl Kernel {
    /// # Safety
    /// `word` is a spin lock.
    unsafe fn interlocked<T>(&self, word: *mut usize, action: impl FnOnce() -> Checked<T>) -> Checked<T> {
        let irql = self.raise(context::current().irql.get().max(DISPATCH_LEVEL))?;
        // SAFETY: passed on from the caller.
        let word = unsafe { AtomicUsize::from_ptr(word) };
        self.acquire(word)?;
        let result = action()?;
        super::locks::release(word)?;
        self.lower(irql).map(|()| result)
    }
}

/// # Safety
/// The entry and its neighbours are readable.
unsafe fn ensure_linked(entry: *mut LIST_ENTRY) -> Checked {
    // SAFETY: passed on from the caller.
    let is_linked = unsafe { (*(*entry).Flink).Blink == entry && (*(*entry).Blink).Flink == entry };
    guard!(is_linked, "BUGCHECK", "bug check 0x139: a list is corrupt");
    Ok(())
}

fn own_function(name: &'static str) -> Entry {
    Entry { name, ..context::current().entry.get() }
}

exports! {
    "ntoskrnl.exe" fn ExInterlockedInsertTailList(kernel, head: *mut LIST_ENTRY, entry: *mut LIST_ENTRY, lock: *mut usize) -> *mut LIST_ENTRY, HIGH_LEVEL {
        kernel.interlocked(lock, || {
            ensure_linked(head)?;
            let last = (*head).Blink;
            entry.write(LIST_ENTRY { Flink: head, Blink: last });
            ((*last).Flink, (*head).Blink) = (entry, entry);
            Ok(if last == head { null_mut() } else { last })
        })
    }

    "ntoskrnl.exe" fn ExInterlockedRemoveHeadList(kernel, head: *mut LIST_ENTRY, lock: *mut usize) -> *mut LIST_ENTRY, HIGH_LEVEL {
        kernel.interlocked(lock, || {
            let first = (*head).Flink;
            ensure_linked(first)?;
            let second = (*first).Flink;
            if first == head {
                return Ok(null_mut());
            }
            ((*head).Flink, (*second).Blink) = (second, head);
            Ok(first)
        })
    }

    // The list's opaque memory holds the host's handle.
    "ntoskrnl.exe" fn ExInitializeNPagedLookasideList(kernel, list: *mut PVOID, allocate: usize, free: usize, _flags: u32, size: usize, tag: u32, _depth: u16), DISPATCH_LEVEL {
        list.write(kernel.adopt(null_mut(), Lookaside { size, tag, allocate, free }, 0).cast());
        Ok(())
    }

    "ntoskrnl.exe" fn ExAllocateFromNPagedLookasideList(kernel, list: *const PVOID) -> PVOID, DISPATCH_LEVEL {
        let list: &Lookaside = kernel.object(*list)?;
        if list.allocate == 0 {
            return kernel.allocate(list.size, list.tag, false);
        }
        let arguments = [NonPagedPoolNx as usize, list.size, list.tag as usize];
        kernel.call_for_word(own_function("a lookaside list's Allocate"), list.allocate, arguments).map(|entry| entry as PVOID)
    }

    "ntoskrnl.exe" fn ExFreeToNPagedLookasideList(kernel, list: *const PVOID, entry: PVOID), DISPATCH_LEVEL {
        match kernel.object::<Lookaside>(*list)? {
            Lookaside { free: 0, tag, .. } => kernel.free(entry, Some(*tag)),
            list => kernel.call(own_function("a lookaside list's Free"), list.free, [entry.expose_provenance()]).map(drop),
        }
    }

    "ntoskrnl.exe" fn ExDeleteNPagedLookasideList(kernel, list: *const PVOID), DISPATCH_LEVEL {
        kernel.destroy::<Lookaside>(*list)
    }

    "ntoskrnl.exe" fn RtlInitializeBitMap(_, map: *mut RTL_BITMAP, buffer: *mut u32, bits: u32), HIGH_LEVEL {
        map.write(RTL_BITMAP { SizeOfBitMap: bits, Buffer: buffer });
        Ok(())
    }

    "ntoskrnl.exe" fn RtlFindLeastSignificantBit(_, bits: u64) -> i8, HIGH_LEVEL {
        Ok(if bits == 0 { -1 } else { bits.trailing_zeros() as i8 })
    }

    "ntoskrnl.exe" fn RtlNumberOfSetBitsUlongPtr(_, bits: usize) -> u32, HIGH_LEVEL {
        Ok(bits.count_ones())
    }
}
