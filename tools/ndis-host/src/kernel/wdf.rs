//! The KMDF loader, and the part of the framework that a miniport may use (LC-1 to LC-3).

use std::ptr::null_mut;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use ndis_abi::*;

use super::objects::Object;
use super::stack;

/// These are reached through the function table, and no image can import them.
const TABLE_ONLY: &str = "";

pub(crate) struct Framework {
    functions: Vec<usize>,
    driver: AtomicUsize,
}

/// Its address is the client's globals.
struct Binding {
    info: usize,
}

struct FrameworkDriver(#[allow(dead_code, reason = "gives it an address")] u8);
struct FrameworkDevice(#[allow(dead_code, reason = "gives each an address of its own")] u8);

impl Object for Binding {
    const NAME: &'static str = "a binding to KMDF";
}

impl Object for FrameworkDriver {
    const NAME: &'static str = "a framework driver object";
}

impl Object for FrameworkDevice {
    const NAME: &'static str = "a framework device object";
}

impl Framework {
    pub(crate) fn new(is_stack_measured: bool) -> Self {
        let address = |function: *const ()| {
            if is_stack_measured { stack::thunk_for(function as usize) } else { function as usize }
        };
        let mut functions = vec![address(WdfUnavailable as _); WdfFunctionTableNumEntries];
        functions[WdfDriverCreateTableIndex] = address(WdfDriverCreate as _);
        functions[WdfDriverMiniportUnloadTableIndex] = address(WdfDriverMiniportUnload as _);
        functions[WdfDeviceMiniportCreateTableIndex] = address(WdfDeviceMiniportCreate as _);
        functions[WdfObjectDeleteTableIndex] = address(WdfObjectDelete as _);
        Self { functions, driver: AtomicUsize::new(0) }
    }
}

exports! {
    "WDFLDR.SYS" fn WdfVersionBind(kernel, _driver: PVOID, _path: PVOID, info: *mut WDF_BIND_INFO, globals: *mut PVOID) -> NDIS_STATUS, PASSIVE_LEVEL {
        let WDF_BIND_INFO { Size: size, Component: component, Version: version, FuncCount: count, FuncTable: table, .. } = *info;
        let is_kmdf = "KmdfLibrary\0".bytes().enumerate().all(|(index, byte)| *component.add(index) == u16::from(byte));
        ensure!(is_kmdf && size as usize >= size_of::<WDF_BIND_INFO>(), "LC-1", "the bind information is not KMDF's");
        let is_known = (version.Major, version.Minor, count as usize) == (1, 33, WdfFunctionTableNumEntries);
        ensure!(is_known, "LC-1", "the host has KMDF 1.33, not {}.{} with {count} functions", version.Major, version.Minor);
        table.write(kernel.framework.functions.as_ptr().cast());
        kernel.create_handle(null_mut(), Binding { info: info.addr() }, globals)
    }

    "WDFLDR.SYS" fn WdfVersionUnbind(kernel, _path: PVOID, info: *mut WDF_BIND_INFO, globals: PVOID) -> NDIS_STATUS, PASSIVE_LEVEL {
        ensure!(kernel.object::<Binding>(globals)?.info == info.addr(), "LC-2", "the bind information is not the binding's");
        // After a failed DriverEntry, the framework deletes the driver object itself.
        if let driver @ 1.. = kernel.framework.driver.swap(0, Relaxed) {
            ensure!(!kernel.driver.has_loaded(), "LC-2", "the driver unloads without WdfDriverMiniportUnload");
            kernel.destroy::<FrameworkDriver>(driver as PVOID)?;
        }
        kernel.destroy::<Binding>(globals).map(|()| NDIS_STATUS_SUCCESS)
    }

    TABLE_ONLY fn WdfDriverCreate(
        kernel,
        globals: PVOID,
        _object: PVOID,
        _path: PVOID,
        _attributes: PVOID,
        config: *const WDF_DRIVER_CONFIG,
        handle: *mut PVOID,
    ) -> NDIS_STATUS, PASSIVE_LEVEL {
        kernel.object::<Binding>(globals)?;
        ensure!((*config).Size as usize == size_of::<WDF_DRIVER_CONFIG>(), "LC-1", "the driver configuration has the wrong size");
        let leaves_dispatch = (*config).DriverInitFlags & WdfDriverInitNoDispatchOverride != 0;
        ensure!(leaves_dispatch, "LC-1", "WdfDriverInitNoDispatchOverride is not set");
        let mut driver = null_mut();
        let status = kernel.create_handle(null_mut(), FrameworkDriver(0), &raw mut driver)?;
        kernel.framework.driver.store(driver.addr(), Relaxed);
        if !handle.is_null() {
            handle.write(driver);
        }
        Ok(status)
    }

    TABLE_ONLY fn WdfDriverMiniportUnload(kernel, globals: PVOID, driver: PVOID), DISPATCH_LEVEL {
        kernel.object::<Binding>(globals)?;
        kernel.framework.driver.store(0, Relaxed);
        kernel.destroy::<FrameworkDriver>(driver)
    }

    TABLE_ONLY fn WdfDeviceMiniportCreate(
        kernel,
        globals: PVOID,
        driver: PVOID,
        _attributes: PVOID,
        functional: PVOID,
        next: PVOID,
        physical: PVOID,
        handle: *mut PVOID,
    ) -> NDIS_STATUS, PASSIVE_LEVEL {
        kernel.object::<Binding>(globals)?;
        kernel.object::<FrameworkDriver>(driver)?;
        let adapters = kernel.adapters();
        let adapter = adapters.iter().find(|adapter| adapter.device_objects() == [physical, functional, next]);
        let adapter = adapter.ok_or_else(|| violation!("LC-3", "the device objects are not those of NdisMGetDeviceProperty"))?;
        kernel.create_handle(adapter.handle(), FrameworkDevice(0), handle)
    }

    TABLE_ONLY fn WdfObjectDelete(kernel, globals: PVOID, object: PVOID), PASSIVE_LEVEL {
        kernel.object::<Binding>(globals)?;
        kernel.destroy::<FrameworkDevice>(object)
    }

    TABLE_ONLY fn WdfUnavailable(_), HIGH_LEVEL {
        Err::<(), _>(violation!("LC-3", "a KMDF function is called that the host does not offer to a miniport"))
    }
}
