//! The registry, as NDIS's configuration functions show it.

use std::cell::RefCell;
use std::collections::{HashMap, LinkedList};
use std::ptr::null_mut;
use std::sync::{Arc, Mutex};

use ndis_abi::*;

use crate::Keywords;
use crate::kernel::lock;
use crate::kernel::objects::Object;
use crate::kernel::strings::text_of;

#[derive(Clone)]
pub(crate) enum Value {
    Number(u32),
    Text(String),
    Bytes(Vec<u8>),
}

/// What the driver has written to a key, by the name in lower case. It hides the keyword of that name.
pub(crate) type Written = Arc<Mutex<HashMap<String, Value>>>;

/// What is read through a key stays in place until the key is closed.
struct Key {
    keywords: Keywords,
    written: Written,
    parameters: RefCell<LinkedList<(NDIS_CONFIGURATION_PARAMETER, Vec<u8>)>>,
    address: Vec<u8>,
}

impl Object for Key {
    const NAME: &'static str = "an open configuration key";
}

impl Key {
    /// Text is parsed if a number is wanted. Any other value comes as the type that it has.
    fn read(&self, name: &str, wanted: u32) -> Option<Value> {
        let written = lock(&self.written).get(&name.to_ascii_lowercase()).cloned();
        let number = || self.keywords.dword(name).map(Value::Number);
        match written.or_else(number).or_else(|| self.keywords.get(name).map(|text| Value::Text(text.into())))? {
            Value::Text(text) if wanted == NdisParameterInteger => text.parse().ok().map(Value::Number),
            Value::Text(text) if wanted == NdisParameterHexInteger => {
                u32::from_str_radix(&text, 16).ok().map(Value::Number)
            }
            value => Some(value),
        }
    }

    fn lend(&self, value: Value) -> *mut NDIS_CONFIGURATION_PARAMETER {
        let counted = |bytes: &Vec<u8>, spare: u64| {
            let room = bytes.len().min(0xFFFE) as u64;
            [(room - spare) | room << 16, bytes.as_ptr().expose_provenance() as u64]
        };
        let (kind, data, bytes) = match value {
            // The union's other bytes hold rubbish.
            Value::Number(number) => (NdisParameterInteger, [u64::from(number) | 0xDEAD_BEEF << 32, u64::MAX], vec![]),
            Value::Bytes(bytes) => (NdisParameterBinary, counted(&bytes, 0), bytes),
            Value::Text(text) => {
                let bytes = text.encode_utf16().chain([0]).flat_map(u16::to_le_bytes).collect();
                (NdisParameterString, counted(&bytes, 2), bytes)
            }
        };
        let parameter = NDIS_CONFIGURATION_PARAMETER { ParameterType: kind, _pad4: [0; 4], ParameterData: data };
        let mut parameters = self.parameters.borrow_mut();
        parameters.push_back((parameter, bytes));
        parameters.back_mut().map_or(null_mut(), |(parameter, _)| parameter)
    }
}

/// NDIS drops hyphens and reads the rest as pairs of hex digits.
fn parse_address(text: &str) -> Option<Vec<u8>> {
    let digits: Vec<u32> =
        text.chars().filter(|digit| *digit != '-').map(|digit| digit.to_digit(16)).collect::<Option<_>>()?;
    let (pairs, []) = digits.as_chunks() else { return None };
    Some(pairs.iter().map(|[high, low]| (high << 4 | low) as u8).collect())
}

exports! {
    "NDIS.SYS" fn NdisOpenConfigurationEx(kernel, object: *const NDIS_CONFIGURATION_OBJECT, handle: *mut NDIS_HANDLE) -> NDIS_STATUS, PASSIVE_LEVEL {
        ensure!((*object).Header.Type == NDIS_OBJECT_TYPE_CONFIGURATION_OBJECT, "HANDLE", "a configuration object has the wrong type");
        let owner = (*object).NdisHandle;
        // The driver's own key is its service's, where the INF stores nothing.
        let (keywords, written) = match kernel.is_driver_handle(owner) {
            true => (Keywords::default(), kernel.driver.written.clone()),
            false => kernel.adapter(owner).map(|adapter| (adapter.keywords.clone(), adapter.written.clone()))?,
        };
        let address = keywords.get("NetworkAddress").and_then(parse_address).unwrap_or_default();
        handle.write(null_mut());
        kernel.create_handle(owner, Key { keywords, written, parameters: RefCell::default(), address }, handle)
    }

    // The host's keys have no subkeys.
    "NDIS.SYS" fn NdisOpenConfigurationKeyByName(kernel, status: *mut NDIS_STATUS, handle: NDIS_HANDLE, _name: *const UNICODE_STRING, _subkey: *mut NDIS_HANDLE), APC_LEVEL {
        kernel.object::<Key>(handle).map(|_| status.write(NDIS_STATUS_FAILURE))
    }

    "NDIS.SYS" fn NdisReadConfiguration(
        kernel,
        status: *mut NDIS_STATUS,
        parameter: *mut *mut NDIS_CONFIGURATION_PARAMETER,
        handle: NDIS_HANDLE,
        keyword: *const UNICODE_STRING,
        wanted: u32,
    ), PASSIVE_LEVEL {
        let key: &Key = kernel.object(handle)?;
        status.write(match key.read(&text_of(keyword), wanted) {
            None => NDIS_STATUS_FAILURE,
            Some(_) if !kernel.grant_allocation() => NDIS_STATUS_RESOURCES,
            Some(value) => {
                parameter.write(key.lend(value));
                NDIS_STATUS_SUCCESS
            }
        });
        Ok(())
    }

    "NDIS.SYS" fn NdisWriteConfiguration(kernel, status: *mut NDIS_STATUS, handle: NDIS_HANDLE, keyword: *const UNICODE_STRING, parameter: *const NDIS_CONFIGURATION_PARAMETER), PASSIVE_LEVEL {
        let key: &Key = kernel.object(handle)?;
        let [first, buffer] = (*parameter).ParameterData;
        let value = match (*parameter).ParameterType {
            kind if [NdisParameterInteger, NdisParameterHexInteger].contains(&kind) => Value::Number(first as u32),
            kind if kind == NdisParameterString => Value::Text(text_of((&raw const (*parameter).ParameterData).cast())),
            kind if kind == NdisParameterBinary => Value::Bytes((0..first as u16).map(|index| *(buffer as *const u8).add(index.into())).collect()),
            kind => return Err(violation!("IMPORT", "the host stores no value of type {kind}")),
        };
        status.write(NDIS_STATUS_RESOURCES);
        if kernel.grant_allocation() {
            let name = text_of(keyword).to_ascii_lowercase();
            lock(&key.written).insert(name, value);
            status.write(NDIS_STATUS_SUCCESS);
        }
        Ok(())
    }

    "NDIS.SYS" fn NdisReadNetworkAddress(kernel, status: *mut NDIS_STATUS, address: *mut *const u8, length: *mut u32, handle: NDIS_HANDLE), PASSIVE_LEVEL {
        let key: &Key = kernel.object(handle)?;
        status.write(if key.address.is_empty() { NDIS_STATUS_FAILURE } else { NDIS_STATUS_SUCCESS });
        address.write(key.address.as_ptr());
        length.write(key.address.len() as u32);
        Ok(())
    }

    "NDIS.SYS" fn NdisCloseConfiguration(kernel, handle: NDIS_HANDLE), PASSIVE_LEVEL {
        kernel.destroy::<Key>(handle)
    }
}
