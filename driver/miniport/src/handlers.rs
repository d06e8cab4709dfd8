//! The callbacks that NDIS calls. Each turns its arguments into safe types and goes on into a part of the adapter.
//!
//! Their SAFETY comments rest on what NDIS promises: the context is the one given in the registration attributes,
//! no call comes after Halt has begun, and each handler runs at its documented IRQL (LC-7, LC-15).

use core::ptr::null_mut;

use kernel::irql::{Dispatch, Passive};
use kernel::kmdf::Kmdf;
use kernel::pci::Resources;
use kernel::pool::{Pool, PoolBox};
use kernel::{AdapterHandle, message_requirements};
use ndis_abi::*;
use steering::List;

use crate::adapter::{Adapter, Arrival};
use crate::description::{DRIVER_VERSION, Interface};
use crate::driver::Driver;
use crate::nic::Nic;
use crate::oid::OidRequest;
use crate::run_state::Stops;
use crate::trace;

/// The work of DriverEntry.
///
/// # Safety
/// Called from DriverEntry with its arguments, and not again until the driver has unloaded.
pub unsafe fn driver_entry<N: Nic>(object: *mut DRIVER_OBJECT, path: *mut UNICODE_STRING, kmdf: Kmdf) -> NDIS_STATUS {
    const { assert!(N::DESCRIPTION.limits.are_possible()) };
    // SAFETY: passed on from the caller. The provider is unregistered here on failure, and otherwise at unloading.
    let loaded = unsafe {
        trace::register();
        Driver::<N>::load(object, path, kmdf, characteristics::<N>())
    };
    loaded.inspect_err(|_| trace::unregister()).err().unwrap_or(NDIS_STATUS_SUCCESS)
}

/// An image's whole entry point, where the WDK's stub library does not bind to KMDF.
///
/// # Safety
/// As [`driver_entry`].
#[cfg(feature = "self-binding")]
pub unsafe extern "win64" fn self_binding_entry<N: Nic>(
    object: *mut DRIVER_OBJECT,
    path: *mut UNICODE_STRING,
) -> NDIS_STATUS {
    // SAFETY: passed on from the caller.
    unsafe { kernel::kmdf_loader::bind(object, path, driver_entry::<N>) }
}

/// There is no check for a hang, and so no reset (LC-6).
const fn characteristics<N: Nic>() -> NDIS_MINIPORT_DRIVER_CHARACTERISTICS {
    NDIS_MINIPORT_DRIVER_CHARACTERISTICS {
        MajorNdisVersion: 6,
        MinorNdisVersion: 85,
        MajorDriverVersion: DRIVER_VERSION.0,
        MinorDriverVersion: DRIVER_VERSION.1,
        SetOptionsHandler: if N::DESCRIPTION.has_msi_x { Some(message_requirements::set_options) } else { None },
        InitializeHandlerEx: Some(initialize::<N>),
        HaltHandlerEx: Some(halt::<N>),
        UnloadHandler: Some(Driver::<N>::unload),
        PauseHandler: Some(pause::<N>),
        RestartHandler: Some(restart::<N>),
        OidRequestHandler: Some(oid_request::<N>),
        SynchronousOidRequestHandler: Some(synchronous_oid_request::<N>),
        CancelOidRequestHandler: Some(cancel_oid_request),
        SendNetBufferListsHandler: Some(send::<N>),
        CancelSendHandler: Some(cancel_send::<N>),
        ReturnNetBufferListsHandler: Some(return_nbls::<N>),
        DevicePnPEventNotifyHandler: Some(device_event::<N>),
        ShutdownHandlerEx: Some(shutdown::<N>),
        ..NDIS_MINIPORT_DRIVER_CHARACTERISTICS::EMPTY
    }
}

/// # Safety
/// `context` is a live adapter's, and this is the start of a handler that runs at PASSIVE_LEVEL.
unsafe fn at_passive<'a, N: Nic>(context: NDIS_HANDLE) -> (&'a Adapter<N>, Passive) {
    // SAFETY: passed on from the caller.
    unsafe { (&*context.cast(), Passive::assume()) }
}

/// # Safety
/// `context` is a live adapter's, and the rest is as in [`Dispatch::enter`].
unsafe fn at_dispatch<N: Nic, R>(
    context: NDIS_HANDLE,
    is_there_already: bool,
    action: impl FnOnce(&Adapter<N>, &mut Dispatch) -> R,
) -> R {
    // SAFETY: passed on from the caller.
    unsafe { Dispatch::enter(is_there_already, |dispatch| action(&*context.cast(), dispatch)) }
}

unsafe extern "win64" fn initialize<N: Nic>(
    handle: NDIS_HANDLE,
    _: NDIS_HANDLE,
    parameters: *mut NDIS_MINIPORT_INIT_PARAMETERS,
) -> NDIS_STATUS {
    // SAFETY: PASSIVE_LEVEL, with the new adapter's handle and parameters.
    let (driver, handle, parameters, mut passive) =
        unsafe { (Driver::<N>::get(), AdapterHandle::new(handle), &*parameters, Passive::assume()) };
    let Some(driver) = driver else { return NDIS_STATUS_FAILURE };
    let interface = Interface { index: parameters.IfIndex, luid: parameters.NetLuid };
    // SAFETY: they are used only during this call.
    let resources = unsafe { Resources::new(parameters.AllocatedResources) };
    let arrival = Arrival { handle, interface, resources, framework: driver.framework, shared: &driver.shared };
    let started =
        Adapter::initialize(&mut passive, &arrival).map(|adapter| driver.relist(null_mut(), PoolBox::leak(adapter)));
    trace::adapter_state(interface, if started.is_ok() { "initialized" } else { "failed to initialize" });
    started.err().unwrap_or(NDIS_STATUS_SUCCESS)
}

unsafe extern "win64" fn halt<N: Nic>(context: NDIS_HANDLE, _action: u32) {
    // SAFETY: PASSIVE_LEVEL. Initialize leaked the box, and after `stop` nothing else can reach the adapter.
    unsafe {
        let (adapter, mut passive) = at_passive::<N>(context);
        adapter.stop(&mut passive);
        Driver::<N>::get().inspect(|driver| driver.relist(context.cast(), null_mut()));
        drop(PoolBox::<Adapter<N>>::from_raw_in(context.cast(), Pool::default()));
    }
}

unsafe extern "win64" fn pause<N: Nic>(context: NDIS_HANDLE, _: *mut NDIS_MINIPORT_PAUSE_PARAMETERS) -> NDIS_STATUS {
    // SAFETY: PASSIVE_LEVEL.
    let (adapter, mut passive) = unsafe { at_passive::<N>(context) };
    adapter.data_path.stop(&mut passive, &adapter.control, Stops::PAUSED);
    trace::adapter_state(adapter.interface, "paused");
    NDIS_STATUS_SUCCESS
}

unsafe extern "win64" fn restart<N: Nic>(
    context: NDIS_HANDLE,
    _: *mut NDIS_MINIPORT_RESTART_PARAMETERS,
) -> NDIS_STATUS {
    // SAFETY: PASSIVE_LEVEL.
    let (adapter, mut passive) = unsafe { at_passive::<N>(context) };
    adapter.data_path.resume(&mut passive, &adapter.control, Stops::PAUSED);
    trace::adapter_state(adapter.interface, "running");
    NDIS_STATUS_SUCCESS
}

unsafe extern "win64" fn oid_request<N: Nic>(context: NDIS_HANDLE, request: *mut NDIS_OID_REQUEST) -> NDIS_STATUS {
    // SAFETY: PASSIVE_LEVEL, and the request is the driver's until it returns.
    let ((adapter, mut passive), request) = unsafe { (at_passive::<N>(context), OidRequest::new(request)) };
    adapter.oids.serve(&mut passive, &adapter.control, &adapter.data_path, request)
}

unsafe extern "win64" fn synchronous_oid_request<N: Nic>(
    context: NDIS_HANDLE,
    request: *mut NDIS_OID_REQUEST,
) -> NDIS_STATUS {
    // SAFETY: at most DISPATCH_LEVEL, and the request is the driver's until it returns.
    unsafe {
        at_dispatch(context, false, |Adapter::<N> { oids, control, data_path, .. }, dispatch| {
            oids.serve_synchronously(dispatch, control, &data_path.run_state, OidRequest::new(request))
        })
    }
}

/// No request is ever left pending.
unsafe extern "win64" fn cancel_oid_request(_: NDIS_HANDLE, _: PVOID) {}

unsafe extern "win64" fn send<N: Nic>(context: NDIS_HANDLE, nbls: *mut NET_BUFFER_LIST, _port: u32, flags: u32) {
    // SAFETY: at most DISPATCH_LEVEL, and the NBLs are the driver's until it completes them.
    unsafe {
        at_dispatch(
            context,
            flags & NDIS_SEND_FLAGS_DISPATCH_LEVEL != 0,
            |Adapter::<N> { data_path, .. }, dispatch| {
                data_path.send.send(dispatch, &data_path.run_state, &data_path.nic, List::from_raw(nbls));
            },
        );
    }
}

unsafe extern "win64" fn cancel_send<N: Nic>(context: NDIS_HANDLE, id: PVOID) {
    // SAFETY: at most DISPATCH_LEVEL.
    unsafe {
        at_dispatch(context, false, |Adapter::<N> { data_path, .. }, dispatch| {
            data_path.send.abort_backlog(dispatch, NDIS_STATUS_SEND_ABORTED, |nbl| nbl.cancel_id() == id.addr());
        });
    }
}

unsafe extern "win64" fn return_nbls<N: Nic>(context: NDIS_HANDLE, nbls: *mut NET_BUFFER_LIST, flags: u32) {
    // SAFETY: at most DISPATCH_LEVEL, with NBLs that this adapter indicated.
    unsafe {
        at_dispatch(
            context,
            flags & NDIS_RETURN_FLAGS_DISPATCH_LEVEL != 0,
            |Adapter::<N> { data_path, .. }, dispatch| {
                data_path.receive.receiver.take_back(dispatch, List::from_raw(nbls));
            },
        );
    }
}

unsafe extern "win64" fn device_event<N: Nic>(context: NDIS_HANDLE, event: *mut NET_DEVICE_PNP_EVENT) {
    // SAFETY: PASSIVE_LEVEL, with a valid event.
    unsafe {
        if (*event).DevicePnPEvent == NdisDevicePnPEventSurpriseRemoved {
            remove(at_passive::<N>(context));
        }
    }
}

unsafe extern "win64" fn shutdown<N: Nic>(context: NDIS_HANDLE, action: u32) {
    // The adapter does not ask to be called for a bug check, which may come from inside Halt and allows next to nothing
    // (LC-16).
    if action == NdisShutdownPowerOff {
        // SAFETY: this form comes at PASSIVE_LEVEL.
        let (adapter, mut passive) = unsafe { at_passive::<N>(context) };
        adapter.shut_down(&mut passive);
    }
}

fn remove<N: Nic>((adapter, mut passive): (&Adapter<N>, Passive)) {
    // First, so that no send is left waiting for the device.
    adapter.data_path.disconnect(&mut passive);
    adapter.data_path.stop(&mut passive, &adapter.control, Stops::REMOVED);
    trace::adapter_state(adapter.interface, "surprise removed");
}
