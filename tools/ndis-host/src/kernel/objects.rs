//! Everything but pool memory that a driver must give back: who owns it, and whether a handle is live.

use std::any::Any;
use std::collections::HashMap;
use std::ptr::NonNull;

use ndis_abi::*;

use super::memory::Block;
use super::{Kernel, context, lock};
use crate::violation::Checked;

/// Initialize fills rings with thousands of like objects, and each guard costs four system calls.
const MOST_GUARDED_IN_INITIALIZE: usize = 512;

/// Something that the host makes for the driver, which knows it by its address.
pub(crate) trait Object: Any {
    const NAME: &'static str;
    /// The driver follows the pointer, so the object lives in a pool block, where a use after its end is caught. It is
    /// never dropped.
    const IS_PUBLIC: bool = false;
}

struct Record {
    name: &'static str,
    /// An adapter's handle, or the driver's.
    owner: usize,
    /// Not a `Box`: the driver writes through its own copy of the pointer.
    value: NonNull<dyn Any>,
    is_boxed: bool,
    block: Option<Block>,
    bytes: usize,
}

impl Drop for Record {
    fn drop(&mut self) {
        if self.is_boxed {
            // SAFETY: leaked by `adopt`.
            drop(unsafe { Box::from_raw(self.value.as_ptr()) });
        }
    }
}

#[derive(Default)]
pub(crate) struct Objects(HashMap<usize, Record>);

impl Objects {
    /// Objects and bytes.
    pub(crate) fn usage(&self) -> (usize, usize) {
        (self.0.len(), self.0.values().map(|record| record.bytes).sum())
    }

    pub(crate) fn count_owned_by(&self, owner: PVOID) -> usize {
        self.0.values().filter(|record| record.owner == owner.addr()).count()
    }
}

impl Kernel {
    /// Null if this allocation is the one to fail. `extra_bytes` is memory that the value owns.
    pub(crate) fn create<T: Object>(&self, owner: PVOID, value: T, extra_bytes: usize) -> *mut T {
        if self.grant_allocation() { self.adopt(owner, value, extra_bytes) } else { std::ptr::null_mut() }
    }

    /// As [`Self::create`], for a call that cannot fail.
    pub(crate) fn adopt<T: Object>(&self, owner: PVOID, value: T, extra_bytes: usize) -> *mut T {
        let mut objects = lock(&self.objects);
        let is_ring_filler =
            context::current().entry.get().initializing != 0 && objects.0.len() >= MOST_GUARDED_IN_INITIALIZE;
        let is_guarded = self.costly_checks() && !is_ring_filler;
        let block = (T::IS_PUBLIC && self.checks()).then(|| Block::for_object(T::NAME, size_of::<T>(), is_guarded));
        let value = match &block {
            // SAFETY: the block is new, and has the size and the alignment of any public object.
            Some(block) => NonNull::from(unsafe { (*(block.start() as *mut std::mem::MaybeUninit<T>)).write(value) }),
            None => NonNull::from(Box::leak(Box::new(value))),
        };
        let bytes = size_of::<T>() + extra_bytes;
        let record = Record { name: T::NAME, owner: owner.addr(), value, is_boxed: block.is_none(), block, bytes };
        objects.0.insert(value.addr().get(), record);
        value.as_ptr()
    }

    /// # Safety
    /// `handle` is writable.
    pub(crate) unsafe fn create_handle<T: Object>(
        &self,
        owner: PVOID,
        object: T,
        handle: *mut PVOID,
    ) -> Checked<NDIS_STATUS> {
        let object = self.create(owner, object, 0);
        if object.is_null() {
            return Ok(NDIS_STATUS_RESOURCES);
        }
        // SAFETY: passed on from the caller.
        unsafe { handle.write(object.cast()) };
        Ok(NDIS_STATUS_SUCCESS)
    }

    /// # Safety
    /// The result is dropped before the driver can destroy the object.
    #[inline(always)]
    pub(crate) unsafe fn object<'a, T: Object>(&self, handle: PVOID) -> Checked<&'a T> {
        if self.checks() {
            self.ensure_live(handle, T::NAME)?;
        }
        // SAFETY: a live object of this name was made by `create::<T>`.
        Ok(unsafe { &*handle.cast() })
    }

    #[inline(never)]
    pub(crate) extern "win64" fn ensure_live(&self, handle: PVOID, name: &str) -> Checked {
        let is_live = lock(&self.objects).0.get(&handle.addr()).is_some_and(|record| record.name == name);
        guard!(is_live, "HANDLE", "{handle:?} is not {name} that exists");
        Ok(())
    }

    pub(crate) fn destroy<T: Object>(&self, handle: PVOID) -> Checked {
        self.ensure_live(handle, T::NAME)?;
        let record = lock(&self.objects).0.remove(&handle.addr());
        record.and_then(|mut record| record.block.take()).map_or(Ok(()), |block| self.quarantine(block))
    }

    /// For one adapter, or with no owner for the whole driver.
    pub(crate) fn ensure_nothing_left(&self, owner: Option<usize>, when: &str) -> Checked {
        let mut left: Vec<String> = lock(&self.pool).remaining(owner).collect();
        let objects = lock(&self.objects);
        let owned = objects.0.values().filter(|record| owner.is_none_or(|owner| owner == record.owner));
        left.extend(owned.map(|record| record.name.to_owned()));
        left.sort();
        ensure!(left.is_empty(), "LEAK", "{when} left {} allocated, such as {}", left.len(), left[0]);
        Ok(())
    }
}
