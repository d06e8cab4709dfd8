//! An ETW session that listens to every provider and decodes TraceLogging events.

use std::collections::VecDeque;
use std::fmt;
use std::ptr::null_mut;

use ndis_abi::*;

use super::context::Entry;
use super::lock;
use super::objects::Object;

/// Older events give way, as in a circular session.
const KEPT: usize = 8192;

pub(crate) type Traces = VecDeque<TraceEvent>;

struct Provider(#[allow(dead_code, reason = "gives each provider an address of its own")] u8);

impl Object for Provider {
    const NAME: &'static str = "an ETW provider";
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TraceValue {
    Number(u64),
    Hex(u64),
    Text(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TraceEvent {
    pub provider: String,
    pub name: String,
    /// 2 is an error, 3 a warning, 4 information, 5 detail.
    pub level: u8,
    /// Up to the first one of a type that the host cannot decode.
    pub fields: Vec<(String, TraceValue)>,
    /// The fields as they were written.
    pub payload: Vec<u8>,
}

impl TraceEvent {
    fn field(&self, name: &str) -> Option<&TraceValue> {
        self.fields.iter().find(|(field, _)| field == name).map(|(_, value)| value)
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        if let TraceValue::Text(text) = self.field(name)? { Some(text) } else { None }
    }

    pub fn number(&self, name: &str) -> Option<u64> {
        if let TraceValue::Number(number) | TraceValue::Hex(number) = self.field(name)? { Some(*number) } else { None }
    }

    /// The metadata is a 16-bit size, tags, the event's name, then a name and a type for each field.
    fn decode(&mut self, mut metadata: &[u8]) -> Option<()> {
        const MORE: u8 = 0x80;
        let skip_chain = |bytes: &mut &[u8]| {
            while *bytes.split_off_first()? & MORE != 0 {}
            Some(())
        };
        metadata.split_off(..2)?;
        skip_chain(&mut metadata)?;
        self.name = take_name(&mut metadata)?;
        let mut data = self.payload.as_slice();
        while let Some(name) = take_name(&mut metadata) {
            let in_type = *metadata.split_off_first()?;
            if in_type & MORE != 0 {
                skip_chain(&mut metadata)?;
            }
            let mut number = |size: usize| {
                Some(data.split_off(..size)?.iter().rev().fold(0, |sum, byte| sum << 8 | u64::from(*byte)))
            };
            let value = match in_type & !MORE {
                4 => TraceValue::Number(number(1)?),
                6 => TraceValue::Number(number(2)?),
                8 | 13 => TraceValue::Number(number(4)?),
                10 => TraceValue::Number(number(8)?),
                20 => TraceValue::Hex(number(4)?),
                21 => TraceValue::Hex(number(8)?),
                2 => TraceValue::Text(take_name(&mut data)?),
                23 => {
                    let length = number(2)? as usize;
                    TraceValue::Text(String::from_utf8_lossy(data.split_off(..length)?).into())
                }
                _ => return None,
            };
            self.fields.push((name, value));
        }
        Some(())
    }
}

impl fmt::Display for TraceEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        self.fields.iter().try_for_each(|(name, value)| match value {
            TraceValue::Number(number) => write!(f, " {name}={number}"),
            TraceValue::Hex(number) => write!(f, " {name}={number:#x}"),
            TraceValue::Text(text) => write!(f, " {name}={text:?}"),
        })
    }
}

fn take_name(bytes: &mut &[u8]) -> Option<String> {
    let name = std::ffi::CStr::from_bytes_until_nul(bytes).ok()?;
    *bytes = &bytes[name.count_bytes() + 1..];
    Some(name.to_string_lossy().into())
}

impl super::Kernel {
    fn trace(&self, event: TraceEvent) {
        let mut traces = lock(&self.traces);
        if traces.len() == KEPT {
            traces.pop_front();
        }
        traces.push_back(event);
    }
}

exports! {
    // The System log, as an event with the code and up to five of the values that follow their count.
    "NDIS.SYS" fn NdisWriteErrorLogEntry(kernel, handle: NDIS_HANDLE, code: u32, count: u32, a: u32, b: u32, c: u32, d: u32, e: u32), DISPATCH_LEVEL {
        kernel.adapter(handle)?;
        let values = [a, b, c, d, e].into_iter().take(count as usize).map(|value| ("value", value));
        let fields = [("code", code)].into_iter().chain(values).map(|(name, value)| (name.into(), TraceValue::Hex(value.into())));
        kernel.trace(TraceEvent { provider: "System".into(), name: "ErrorLogEntry".into(), level: 2, fields: fields.collect(), payload: Vec::new() });
        Ok(())
    }

    // With the checks off nobody listens, as on a machine in production.
    "ntoskrnl.exe" fn EtwRegister(kernel, id: *const GUID, callback: Option<ETWENABLECALLBACK>, context: PVOID, handle: *mut PVOID) -> NDIS_STATUS, PASSIVE_LEVEL {
        const ENABLE_PROVIDER: usize = 1;
        handle.write(kernel.create(null_mut(), Provider(0), 0).cast());
        if handle.read().is_null() {
            return Ok(NDIS_STATUS_RESOURCES);
        }
        if let Some(callback) = callback.filter(|_| kernel.checks()) {
            let arguments = [id.addr(), ENABLE_PROVIDER, u8::MAX.into(), usize::MAX, 0, 0, context.addr()];
            kernel.call(Entry::named("the ETW enable callback"), callback as usize, arguments)?;
        }
        Ok(NDIS_STATUS_SUCCESS)
    }

    "ntoskrnl.exe" fn EtwUnregister(kernel, handle: PVOID) -> NDIS_STATUS, PASSIVE_LEVEL {
        kernel.destroy::<Provider>(handle).map(|()| NDIS_STATUS_SUCCESS)
    }

    // The provider's name also comes with each event, so nothing is kept.
    "ntoskrnl.exe" fn EtwSetInformation(kernel, handle: PVOID, _class: u32, _information: PVOID, _length: u32) -> NDIS_STATUS, PASSIVE_LEVEL {
        if handle.is_null() {
            return Ok(NDIS_STATUS_INVALID_PARAMETER);
        }
        kernel.object::<Provider>(handle).map(|_| NDIS_STATUS_SUCCESS)
    }

    "ntoskrnl.exe" fn EtwWriteTransfer(
        kernel,
        handle: PVOID,
        descriptor: *const EVENT_DESCRIPTOR,
        _activity: *const GUID,
        _related_activity: *const GUID,
        count: u32,
        parts: *const EVENT_DATA_DESCRIPTOR,
    ) -> NDIS_STATUS, HIGH_LEVEL {
        if !kernel.checks() {
            return Ok(NDIS_STATUS_SUCCESS);
        }
        kernel.object::<Provider>(handle)?;
        let (mut event, mut metadata) = (TraceEvent { level: (*descriptor).Level, ..TraceEvent::default() }, &[][..]);
        for part in (0..count as usize).map(|index| *parts.add(index)).filter(|part| part.Size != 0) {
            guard!(part.Size <= u16::MAX.into(), "ETW", "an event is larger than 64 KiB");
            let bytes = std::slice::from_raw_parts(part.Ptr as *const u8, part.Size as usize);
            match part.Reserved as u8 {
                1 => metadata = bytes,
                2 => event.provider = take_name(&mut bytes.get(2..).unwrap_or_default()).unwrap_or_default(),
                _ => event.payload.extend(bytes),
            }
        }
        event.decode(metadata);
        kernel.trace(event);
        Ok(NDIS_STATUS_SUCCESS)
    }
}
