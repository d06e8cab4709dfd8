//! Loading, registering and unloading the driver (LC-1, LC-2, LC-4 to LC-6).

use std::cell::UnsafeCell;
use std::ptr::null_mut;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, OnceLock};

use ndis_abi::*;

use super::{State, read_revisioned};
use crate::kernel::Kernel;
use crate::kernel::context::Entry;
use crate::kernel::objects::Object;
use crate::kernel::pages::Pages;
use crate::violation::Checked;

const NDIS_MINOR_VERSION: u8 = 85;

pub(crate) struct Registration(#[allow(dead_code, reason = "gives it an address")] u8);

impl Object for Registration {
    const NAME: &'static str = "the driver's registration with NDIS";
}

pub(crate) struct DriverState {
    object: Box<UnsafeCell<DRIVER_OBJECT>>,
    /// The characteristics, and the context for Initialize.
    registered: OnceLock<(NDIS_MINIPORT_DRIVER_CHARACTERISTICS, PVOID)>,
    pub(crate) pnp: Mutex<Option<NDIS_MINIPORT_PNP_CHARACTERISTICS>>,
    pub(crate) written: super::configuration::Written,
    has_loaded: AtomicBool,
}

impl Default for DriverState {
    fn default() -> Self {
        Self {
            object: Box::new(DRIVER_OBJECT::ZEROED.into()),
            registered: OnceLock::new(),
            pnp: Mutex::new(None),
            written: Default::default(),
            has_loaded: false.into(),
        }
    }
}

impl DriverState {
    #[inline(always)]
    pub(crate) fn characteristics(&self) -> &NDIS_MINIPORT_DRIVER_CHARACTERISTICS {
        self.registered
            .get()
            .map_or(&NDIS_MINIPORT_DRIVER_CHARACTERISTICS::ZEROED, |(characteristics, _)| characteristics)
    }

    pub(crate) fn context(&self) -> usize {
        self.registered.get().map_or(0, |(_, context)| context.addr())
    }

    pub(crate) fn has_loaded(&self) -> bool {
        self.has_loaded.load(Relaxed)
    }
}

/// The address of a handler that registration has made sure of.
macro_rules! handler {
    ($kernel:expr, $name:ident) => {
        $kernel.driver.characteristics().$name.map_or(0, |handler| handler as usize)
    };
}
pub(crate) use handler;

impl Kernel {
    pub(crate) fn is_driver_handle(&self, handle: NDIS_HANDLE) -> bool {
        self.ensure_live(handle, Registration::NAME).is_ok()
    }

    pub(crate) fn load(&self, entry: usize) -> Checked<NDIS_STATUS> {
        // The path is valid only during the call, so it gets pages that are gone afterwards.
        let path: Vec<u8> =
            r"\REGISTRY\MACHINE\SYSTEM\ControlSet001\Services\miniport".bytes().flat_map(|byte| [byte, 0]).collect();
        let pages = Pages::holding(&path);
        let mut path =
            UNICODE_STRING { Length: path.len() as u16, MaximumLength: path.len() as u16, Buffer: pages.start() as _ };
        let arguments = [self.driver.object.get().addr(), (&raw mut path).addr()];
        // SAFETY: the arguments of DRIVER_INITIALIZE.
        let status = unsafe { self.call(Entry::named("DriverEntry"), entry, arguments) }?;
        if status == NDIS_STATUS_SUCCESS {
            ensure!(self.driver.registered.get().is_some(), "LC-1", "DriverEntry succeeded without registering");
            self.driver.has_loaded.store(true, Relaxed);
        } else {
            self.ensure_nothing_left(None, "a failed DriverEntry")?;
        }
        Ok(status)
    }

    /// Halts what is left first. After a Shutdown nothing more is called.
    pub(crate) fn unload(&self) -> Checked {
        let adapters = self.adapters();
        if adapters.iter().any(|adapter| adapter.state() == State::ShutDown) {
            return Ok(());
        }
        adapters
            .iter()
            .filter(|adapter| adapter.state() != State::Halted)
            .try_for_each(|adapter| self.halt(adapter))?;
        // SAFETY: the argument of MINIPORT_UNLOAD.
        unsafe { self.call(Entry::named("Unload"), handler!(self, UnloadHandler), [self.driver.object.get().addr()]) }?;
        ensure!(!self.has_dpc_in(&(1..usize::MAX)), "LC-15", "the driver unloads with a DPC queued");
        self.threads.ensure_gone()?;
        self.ensure_nothing_left(None, "Unload")
    }
}

fn check_handlers(driver: &NDIS_MINIPORT_DRIVER_CHARACTERISTICS) -> Checked {
    macro_rules! required {
        ($($name:ident),*) => { $(ensure!(driver.$name.is_some(), "LC-5", "{} is missing", stringify!($name));)* };
    }
    required!(InitializeHandlerEx, HaltHandlerEx, UnloadHandler, PauseHandler, RestartHandler, OidRequestHandler);
    required!(CancelOidRequestHandler, SendNetBufferListsHandler, CancelSendHandler, ReturnNetBufferListsHandler);
    required!(DevicePnPEventNotifyHandler, ShutdownHandlerEx);
    let is_paired = driver.DirectOidRequestHandler.is_null() == driver.CancelDirectOidRequestHandler.is_null();
    ensure!(is_paired, "LC-6", "only one of the two direct-OID handlers is given");
    Ok(())
}

exports! {
    "NDIS.SYS" fn NdisMRegisterMiniportDriver(
        kernel,
        object: *mut DRIVER_OBJECT,
        _path: *const UNICODE_STRING,
        context: PVOID,
        characteristics: *const NDIS_MINIPORT_DRIVER_CHARACTERISTICS,
        handle: *mut NDIS_HANDLE,
    ) -> NDIS_STATUS, PASSIVE_LEVEL {
        ensure!(object == kernel.driver.object.get(), "LC-1", "the driver object is not DriverEntry's");
        let driver = read_revisioned(characteristics, NDIS_MINIPORT_DRIVER_CHARACTERISTICS::ZEROED);
        if driver.MajorNdisVersion != 6 || driver.MinorNdisVersion > NDIS_MINOR_VERSION {
            return Ok(NDIS_STATUS_BAD_VERSION);
        }
        if driver.Header.Type != NDIS_OBJECT_TYPE_MINIPORT_DRIVER_CHARACTERISTICS {
            return Ok(NDIS_STATUS_BAD_CHARACTERISTICS);
        }
        check_handlers(&driver)?;
        handle.write(kernel.create(null_mut(), Registration(0), 0).cast());
        if handle.read().is_null() {
            return Ok(NDIS_STATUS_RESOURCES);
        }
        let status = kernel.set_options(driver.SetOptionsHandler, handle.read(), context)?;
        if status != NDIS_STATUS_SUCCESS {
            return kernel.destroy::<Registration>(handle.replace(null_mut())).map(|()| status);
        }
        ensure!(kernel.driver.registered.set((driver, context)).is_ok(), "LC-1", "the driver registers twice");
        Ok(NDIS_STATUS_SUCCESS)
    }

    "NDIS.SYS" fn NdisMDeregisterMiniportDriver(kernel, handle: NDIS_HANDLE), PASSIVE_LEVEL {
        kernel.destroy::<Registration>(handle)
    }

    "NDIS.SYS" fn NdisGetVersion(_) -> u32, DISPATCH_LEVEL {
        Ok(6 << 16 | u32::from(NDIS_MINOR_VERSION))
    }

    "NDIS.SYS" fn NdisMGetDeviceProperty(
        kernel,
        handle: NDIS_HANDLE,
        physical: *mut PVOID,
        functional: *mut PVOID,
        next: *mut PVOID,
        resources: *mut PVOID,
        translated_resources: *mut PVOID,
    ), PASSIVE_LEVEL {
        let values = kernel.adapter(handle)?.device_objects().into_iter().chain([null_mut(); 2]);
        for (to, value) in [physical, functional, next, resources, translated_resources].into_iter().zip(values) {
            if !to.is_null() {
                to.write(value);
            }
        }
        Ok(())
    }

    "NDIS.SYS" fn NdisMPauseComplete(kernel, handle: NDIS_HANDLE), DISPATCH_LEVEL {
        kernel.adapter(handle)?.finish_pause()
    }

    "NDIS.SYS" fn NdisMRestartComplete(kernel, handle: NDIS_HANDLE, status: NDIS_STATUS), DISPATCH_LEVEL {
        kernel.adapter(handle)?.finish_restart(status)
    }
}
