//! Binding to KMDF through WDFLDR.SYS, which the WDK's stub library does for drivers built with it.

use core::ptr::{null, null_mut};

use ndis_abi::*;

use crate::kmdf::Kmdf;

#[cfg_attr(feature = "in-kernel", link(name = "WDFLDR.SYS", kind = "raw-dylib", modifiers = "+verbatim"))]
unsafe extern "win64" {
    fn WdfVersionBind(
        driver: *mut DRIVER_OBJECT,
        registry_path: *mut UNICODE_STRING,
        info: *mut WDF_BIND_INFO,
        globals: *mut PVOID,
    ) -> NDIS_STATUS;
    fn WdfVersionUnbind(registry_path: *mut UNICODE_STRING, info: *mut WDF_BIND_INFO, globals: PVOID) -> NDIS_STATUS;
}

/// A service name has at most 256 characters, and its key's path adds about 60.
const PATH_CAPACITY: usize = 320;

/// What the loader keeps pointers to, and what unbinding needs after DriverEntry's arguments are gone.
struct Binding {
    info: WDF_BIND_INFO,
    functions: *const PVOID,
    component: [u16; 12],
    path: UNICODE_STRING,
    path_characters: [u16; PATH_CAPACITY],
}

static mut BINDING: Binding = Binding {
    info: WDF_BIND_INFO::ZEROED,
    functions: null(),
    component: [0; 12],
    path: UNICODE_STRING::ZEROED,
    path_characters: [0; PATH_CAPACITY],
};

/// Binds, and goes on into the driver's own `entry`.
///
/// # Safety
/// Called as the kernel calls DriverEntry, and not again until the driver has unloaded.
pub unsafe fn bind(
    driver: *mut DRIVER_OBJECT,
    registry_path: *mut UNICODE_STRING,
    entry: unsafe fn(*mut DRIVER_OBJECT, *mut UNICODE_STRING, Kmdf) -> NDIS_STATUS,
) -> NDIS_STATUS {
    // SAFETY: only this function and `unbind` touch the static, and loading and unloading never overlap. The path is
    // valid for its `Length`, and no more of it than fits is copied.
    unsafe {
        let binding = &raw mut BINDING;
        (*binding).component = b"KmdfLibrary\0".map(u16::from);
        let characters = (&raw mut (*binding).path_characters).cast::<u16>();
        let length = (usize::from((*registry_path).Length) >> 1).min(PATH_CAPACITY);
        characters.copy_from_nonoverlapping((*registry_path).Buffer, length);
        (*binding).path = UNICODE_STRING {
            Length: (length << 1) as u16,
            MaximumLength: (PATH_CAPACITY << 1) as u16,
            Buffer: characters,
        };
        (*binding).info = WDF_BIND_INFO {
            Size: size_of::<WDF_BIND_INFO>() as u32,
            Component: (&raw const (*binding).component).cast(),
            Version: WDF_VERSION { Major: 1, Minor: 33, Build: 0 },
            FuncCount: WdfFunctionTableNumEntries as u32,
            FuncTable: &raw mut (*binding).functions,
            Module: null_mut(),
        };

        let mut globals = null_mut();
        let status = WdfVersionBind(driver, &raw mut (*binding).path, &raw mut (*binding).info, &raw mut globals);
        if status != NDIS_STATUS_SUCCESS {
            return status;
        }
        let mut kmdf = Kmdf::new((*binding).functions, globals);
        kmdf.unbind = Some(unbind);
        let status = entry(driver, registry_path, kmdf);
        if status != NDIS_STATUS_SUCCESS {
            unbind(globals);
        }
        status
    }
}

/// # Safety
/// Once for each successful binding, with its globals.
unsafe fn unbind(globals: PVOID) {
    // SAFETY: these are the arguments of the binding.
    unsafe { WdfVersionUnbind(&raw mut BINDING.path, &raw mut BINDING.info, globals) };
}
