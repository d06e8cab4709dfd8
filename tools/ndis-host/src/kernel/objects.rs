//! Everything but pool memory that a driver must give back: who owns it, and whether a handle is live.

use std::any::Any;
use std::collections::HashMap;
use std::ptr::NonNull;

use ndis_abi::PVOID;

use super::{Kernel, lock};
use crate::violation::Checked;

/// Something that the host makes for the driver, which knows it by its address.
pub(crate) trait Object: Any {
    const NAME: &'static str;
}

struct Record {
    name: &'static str,
    /// An adapter's handle, or the driver's.
    owner: usize,
    /// Not a `Box`: the driver writes through its own copy of the pointer.
    value: NonNull<dyn Any>,
    bytes: usize,
}

impl Drop for Record {
    fn drop(&mut self) {
        // SAFETY: leaked by `create`.
        drop(unsafe { Box::from_raw(self.value.as_ptr()) });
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
        if !self.grant_allocation() {
            return std::ptr::null_mut();
        }
        let value = NonNull::from(Box::leak(Box::new(value)));
        let record = Record { name: T::NAME, owner: owner.addr(), value, bytes: size_of::<T>() + extra_bytes };
        lock(&self.objects).0.insert(value.addr().get(), record);
        value.as_ptr()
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
        lock(&self.objects).0.remove(&handle.addr());
        Ok(())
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
