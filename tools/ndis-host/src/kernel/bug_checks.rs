//! Bug checks, and the callbacks that a driver registers for them. The host calls none: it writes no dump.

use std::collections::HashMap;

use ndis_abi::*;

use super::lock;
use super::objects::Object;

pub(crate) struct Callback(#[allow(dead_code, reason = "gives it an address")] u8);

impl Object for Callback {
    const NAME: &'static str = "a bug check callback";
}

/// By the address of the driver's record.
pub(crate) type Callbacks = HashMap<usize, *mut Callback>;

exports! {
    "ntoskrnl.exe" fn KeBugCheckEx(_, code: u32, first: usize, second: usize, third: usize, fourth: usize), HIGH_LEVEL {
        Err::<(), _>(violation!("BUGCHECK", "bug check {code:#x} ({first:#x}, {second:#x}, {third:#x}, {fourth:#x})"))
    }

    "ntoskrnl.exe" fn KeBugCheck(_, code: u32), HIGH_LEVEL {
        Err::<(), _>(violation!("BUGCHECK", "bug check {code:#x}"))
    }

    "ntoskrnl.exe" fn KeRegisterBugCheckReasonCallback(kernel, record: PVOID, _routine: PVOID, _reason: u32, _component: PVOID) -> u8, HIGH_LEVEL {
        let mut callbacks = lock(&kernel.bug_check_callbacks);
        let is_new = !callbacks.contains_key(&record.addr());
        callbacks.entry(record.addr()).or_insert_with(|| kernel.adopt(std::ptr::null_mut(), Callback(0), 0));
        Ok(is_new.into())
    }

    "ntoskrnl.exe" fn KeDeregisterBugCheckReasonCallback(kernel, record: PVOID) -> u8, HIGH_LEVEL {
        let callback = lock(&kernel.bug_check_callbacks).remove(&record.addr());
        callback.map_or(Ok(0), |callback| kernel.destroy::<Callback>(callback.cast()).map(|()| 1))
    }
}
