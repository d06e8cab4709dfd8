//! The same events for a driver that is linked into a host. The `tracelogging` crate writes nothing outside
//! the Windows kernel, so this encodes the three field types in use and calls ETW by name.

use core::ptr::{null, null_mut};
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use ndis_abi::*;
use tracelogging::{Channel, Guid, Level};
use zerocopy::IntoBytes;

use super::PROVIDER;

unsafe extern "win64" {
    fn EtwRegister(
        provider: *const Guid,
        callback: Option<ETWENABLECALLBACK>,
        context: PVOID,
        handle: *mut u64,
    ) -> NDIS_STATUS;
    fn EtwUnregister(handle: u64) -> NDIS_STATUS;
    fn EtwWriteTransfer(
        handle: u64,
        event: *const EVENT_DESCRIPTOR,
        activity: *const GUID,
        related_activity: *const GUID,
        count: u32,
        data: *const EVENT_DATA_DESCRIPTOR,
    ) -> NDIS_STATUS;
}

static HANDLE: AtomicU64 = AtomicU64::new(0);

/// # Safety
/// [`unregister`] is called before the driver unloads.
pub(crate) unsafe fn register() {
    let mut handle = 0;
    // SAFETY: both pointers are valid for the call.
    unsafe { EtwRegister(PROVIDER.id(), None, null_mut(), &raw mut handle) };
    HANDLE.store(handle, Relaxed);
}

pub(crate) fn unregister() {
    if let handle @ 1.. = HANDLE.swap(0, Relaxed) {
        // SAFETY: registered above.
        unsafe { EtwUnregister(handle) };
    }
}

macro_rules! event {
    ($name:literal, $level:ident, $($type:ident($field:literal, $value:expr)),+) => {
        linked::write(tracelogging::Level::$level, $name, &[$(($field, linked::Value::$type($value))),+])
    };
}

#[allow(non_camel_case_types, reason = "the names of `write_event!`")]
pub(super) enum Value<'a> {
    u32(&'a u32),
    u32_hex(&'a u32),
    str8(&'a str),
}

/// Bytes that silently stop growing when they are full.
struct Blob {
    bytes: [u8; 192],
    length: usize,
}

impl Blob {
    fn push(&mut self, parts: &[&[u8]]) {
        for (to, from) in self.bytes.iter_mut().skip(self.length).zip(parts.iter().copied().flatten()) {
            *to = *from;
            self.length = self.length.wrapping_add(1);
        }
    }

    fn descriptor(&self, kind: u32) -> EVENT_DATA_DESCRIPTOR {
        descriptor(self.bytes.get(..self.length).unwrap_or_default(), kind)
    }
}

fn descriptor(bytes: &[u8], kind: u32) -> EVENT_DATA_DESCRIPTOR {
    EVENT_DATA_DESCRIPTOR { Ptr: bytes.as_ptr().expose_provenance() as u64, Size: bytes.len() as u32, Reserved: kind }
}

pub(super) fn write(level: Level, name: &str, fields: &[(&str, Value<'_>)]) {
    const USER_DATA: u32 = 0;
    const EVENT_METADATA: u32 = 1;
    const PROVIDER_METADATA: u32 = 2;
    // The metadata starts with its own 16-bit size and a byte of tags.
    let (mut metadata, mut data) = (Blob { bytes: [0; 192], length: 3 }, Blob { bytes: [0; 192], length: 0 });
    metadata.push(&[name.as_bytes(), &[0]]);
    for (field, value) in fields {
        let in_type = match value {
            Value::u32(_) => tracelogging::InType::U32,
            Value::u32_hex(_) => tracelogging::InType::Hex32,
            Value::str8(_) => tracelogging::InType::Str8,
        };
        metadata.push(&[field.as_bytes(), &[0, in_type.as_int()]]);
        match value {
            Value::u32(number) | Value::u32_hex(number) => data.push(&[number.as_bytes()]),
            Value::str8(text) => data.push(&[(text.len() as u16).as_bytes(), text.as_bytes()]),
        }
    }
    metadata.bytes[0] = metadata.length as u8;

    let event = EVENT_DESCRIPTOR {
        Channel: Channel::TraceLogging.as_int(),
        Level: level.as_int(),
        Keyword: 1,
        ..EVENT_DESCRIPTOR::ZEROED
    };
    let parts = [
        descriptor(PROVIDER.raw_meta(), PROVIDER_METADATA),
        metadata.descriptor(EVENT_METADATA),
        data.descriptor(USER_DATA),
    ];
    if let handle @ 1.. = HANDLE.load(Relaxed) {
        // SAFETY: the descriptors point to locals and a static.
        unsafe { EtwWriteTransfer(handle, &raw const event, null(), null(), parts.len() as u32, parts.as_ptr()) };
    }
}
