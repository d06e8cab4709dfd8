//! What a miniport driver may register besides: a protocol and a control device. The host binds the one to nothing,
//! and nobody opens the other.

use std::cell::UnsafeCell;
use std::ptr::null_mut;

use ndis_abi::*;

use super::registration::Registration;
use crate::kernel::objects::Object;

struct Protocol(#[allow(dead_code, reason = "gives it an address")] u8);

/// Its address serves as both the device object and the handle.
#[repr(C)]
struct ControlDevice {
    object: UnsafeCell<[u64; 42]>,
    extension: Vec<UnsafeCell<u128>>,
}

impl Object for Protocol {
    const NAME: &'static str = "a protocol's registration";
}

impl Object for ControlDevice {
    const NAME: &'static str = "a control device";
}

exports! {
    "NDIS.SYS" fn NdisRegisterProtocolDriver(kernel, _context: PVOID, characteristics: *const NDIS_OBJECT_HEADER, handle: *mut PVOID) -> NDIS_STATUS, PASSIVE_LEVEL {
        if (*characteristics).Type != NDIS_OBJECT_TYPE_PROTOCOL_DRIVER_CHARACTERISTICS {
            return Ok(NDIS_STATUS_BAD_CHARACTERISTICS);
        }
        kernel.create_handle(null_mut(), Protocol(0), handle)
    }

    "NDIS.SYS" fn NdisDeregisterProtocolDriver(kernel, handle: PVOID), PASSIVE_LEVEL {
        kernel.destroy::<Protocol>(handle)
    }

    "NDIS.SYS" fn NdisRegisterDeviceEx(kernel, driver: NDIS_HANDLE, attributes: *const NDIS_DEVICE_OBJECT_ATTRIBUTES, object: *mut PVOID, handle: *mut PVOID) -> NDIS_STATUS, PASSIVE_LEVEL {
        kernel.object::<Registration>(driver)?;
        ensure!((*attributes).Header.Type == NDIS_OBJECT_TYPE_DEVICE_OBJECT_ATTRIBUTES, "HANDLE", "a device's attributes have the wrong type");
        let extension = (0..(*attributes).ExtensionSize.div_ceil(16)).map(|_| 0.into()).collect();
        let status = kernel.create_handle(null_mut(), ControlDevice { object: [0; 42].into(), extension }, handle)?;
        object.write(if status == NDIS_STATUS_SUCCESS { *handle } else { null_mut() });
        Ok(status)
    }

    "NDIS.SYS" fn NdisGetDeviceReservedExtension(kernel, object: PVOID) -> *const UnsafeCell<u128>, HIGH_LEVEL {
        Ok(kernel.object::<ControlDevice>(object)?.extension.as_ptr())
    }

    "NDIS.SYS" fn NdisDeregisterDeviceEx(kernel, handle: PVOID), PASSIVE_LEVEL {
        kernel.destroy::<ControlDevice>(handle)
    }
}
