//! The smallest miniport that the host accepts, with every step replaceable.

use std::cell::{Cell, RefCell};
use std::ptr::{from_mut, null_mut};

use ndis_abi::*;
use ndis_host::{Adapter, BootError, Driver, Host, Keywords, Machine, Processor, Violation, requests};

use crate::imports::*;

pub const OK: NDIS_STATUS = NDIS_STATUS_SUCCESS;
const TAG: u32 = u32::from_le_bytes(*b"Test");

#[derive(Clone, Copy)]
pub struct Miniport {
    pub register: fn(&mut NDIS_MINIPORT_DRIVER_CHARACTERISTICS),
    pub initialize: fn() -> NDIS_STATUS,
    pub restart: fn() -> NDIS_STATUS,
    pub pause: fn() -> NDIS_STATUS,
    pub request: fn(*mut NDIS_OID_REQUEST) -> NDIS_STATUS,
    pub synchronous: fn(*mut NDIS_OID_REQUEST) -> NDIS_STATUS,
    pub send: fn(*mut NET_BUFFER_LIST),
    pub dpc: fn(),
    pub returned: fn(*mut NET_BUFFER_LIST),
    pub halt: fn(),
    pub unload: fn(),
    pub dpc_watchdog: u32,
    /// What the host does between Restart and Halt.
    pub drive: fn(&Host, &Adapter) -> Result<(), Violation>,
}

/// Completes each send, and then indicates one frame from a DPC.
pub const RIGHT: Miniport = Miniport {
    register: |_| (),
    initialize: set_attributes,
    restart: || NDIS_STATUS_SUCCESS,
    pause: || NDIS_STATUS_SUCCESS,
    request: |_| NDIS_STATUS_SUCCESS,
    synchronous: |_| NDIS_STATUS_NOT_SUPPORTED,
    send: |nbl| {
        complete(nbl, NDIS_STATUS_SUCCESS);
        queue_dpc();
    },
    dpc: || indicate(new_nbl(), 1, NDIS_RECEIVE_FLAGS_DISPATCH_LEVEL),
    returned: free_nbl,
    halt: || (),
    unload: || (),
    dpc_watchdog: 0,
    drive: |host, nic| {
        nic.request(&requests::packet_filter(NDIS_PACKET_TYPE_PROMISCUOUS))?;
        nic.send(Processor(1), &[vec![0; 60].into()])?;
        host.settle()
    },
};

// The host runs the driver on the test's own thread.
thread_local! {
    static MINIPORT: Cell<Miniport> = const { Cell::new(RIGHT) };
    pub static DRIVER: Cell<PVOID> = const { Cell::new(null_mut()) };
    static ADAPTER: Cell<PVOID> = const { Cell::new(null_mut()) };
    pub static INIT_PARAMETERS: Cell<*mut NDIS_MINIPORT_INIT_PARAMETERS> = const { Cell::new(null_mut()) };
    static POOL: Cell<PVOID> = const { Cell::new(null_mut()) };
    pub static TIMER: Cell<PVOID> = const { Cell::new(null_mut()) };
    pub static ON_TIMER: Cell<fn(PVOID)> = const { Cell::new(|_| ()) };
    static DPC: Cell<KDPC> = const { Cell::new(KDPC::ZEROED) };
    static SEEN: RefCell<Vec<u64>> = const { RefCell::new(Vec::new()) };
}

pub fn run(miniport: Miniport) -> Result<(), Violation> {
    run_on(Machine::with_processors(2), miniport)
}

pub fn run_on(machine: Machine, miniport: Miniport) -> Result<(), Violation> {
    run_with(machine, &Keywords::default(), miniport)
}

/// What `action` notes when it runs inside Restart, which must break no rule.
pub fn notes_during_restart(action: fn()) -> Vec<u64> {
    thread_local!(static ACTION: Cell<fn()> = const { Cell::new(|| ()) });
    ACTION.set(action);
    assert_eq!(run(Miniport { restart: || (ACTION.get()(), OK).1, ..RIGHT }), Ok(()));
    take_notes()
}

pub fn run_with(machine: Machine, keywords: &Keywords, miniport: Miniport) -> Result<(), Violation> {
    MINIPORT.set(miniport);
    let host =
        match Host::boot(Machine { dpc_watchdog: miniport.dpc_watchdog, ..machine }, &Driver::Linked(driver_entry)) {
            Err(BootError::Violation(violation)) => return Err(violation),
            booted => booted.unwrap(),
        };
    let nic = host.add_adapter(keywords)?.unwrap();
    nic.restart()?;
    (miniport.drive)(&host, &nic)?;
    host.unload()
}

pub fn note(value: impl Into<u64>) {
    SEEN.with_borrow_mut(|seen| seen.push(value.into()));
}

pub fn take_notes() -> Vec<u64> {
    SEEN.take()
}

pub fn header<T>(object_type: u8) -> NDIS_OBJECT_HEADER {
    NDIS_OBJECT_HEADER { Type: object_type, Revision: 1, Size: size_of::<T>() as u16 }
}

pub fn with_unicode<T>(text: &str, action: impl FnOnce(&UNICODE_STRING) -> T) -> T {
    let units: Vec<u16> = text.encode_utf16().collect();
    let length = 2 * units.len() as u16;
    action(&UNICODE_STRING { Length: length, MaximumLength: length, Buffer: units.as_ptr() })
}

pub fn adapter() -> PVOID {
    ADAPTER.get()
}

pub fn allocate(size: usize) -> *mut u8 {
    unsafe { ExAllocatePool2(POOL_FLAG_NON_PAGED, size, TAG) }
}

pub fn free(block: *mut u8) {
    unsafe { ExFreePoolWithTag(block, TAG) }
}

pub fn nbl_with(change: impl FnOnce(&mut NET_BUFFER_LIST)) -> *mut NET_BUFFER_LIST {
    static FRAME: [u8; 64] = [0; 64];
    unsafe {
        let nbl = NdisAllocateNetBufferAndNetBufferList(
            POOL.get(),
            0,
            0,
            NdisAllocateMdl(adapter(), FRAME.as_ptr(), 64),
            0,
            60,
        );
        (*nbl).SourceHandle = adapter();
        change(&mut *nbl);
        nbl
    }
}

pub fn new_nbl() -> *mut NET_BUFFER_LIST {
    nbl_with(|_| ())
}

pub fn on_vport_1() -> *mut NET_BUFFER_LIST {
    nbl_with(|nbl| nbl.NetBufferListInfo[NetBufferListFilteringInfo] = 1 << 16)
}

pub fn free_nbl(nbl: *mut NET_BUFFER_LIST) {
    unsafe {
        let mdl = (*(*nbl).FirstNetBuffer).MdlChain;
        NdisFreeNetBufferList(nbl);
        NdisFreeMdl(mdl);
    }
}

pub fn indicate(nbls: *mut NET_BUFFER_LIST, count: u32, flags: u32) {
    unsafe { NdisMIndicateReceiveNetBufferLists(adapter(), nbls, 0, count, flags) }
}

pub fn complete(nbl: *mut NET_BUFFER_LIST, status: NDIS_STATUS) {
    unsafe {
        (*nbl).Status = status;
        NdisMSendNetBufferListsComplete(adapter(), nbl, 0);
    }
}

pub fn queue_dpc() {
    unsafe { KeInsertQueueDpc(DPC.with(Cell::as_ptr), null_mut(), null_mut()) };
}

/// Runs `action` from a timer in 5 ms.
pub fn later(action: fn(PVOID), context: PVOID) -> NDIS_STATUS {
    ON_TIMER.set(action);
    unsafe { NdisSetTimerObject(TIMER.get(), -50_000, 0, context) };
    NDIS_STATUS_PENDING
}

pub fn declare(flags: u32) {
    type Registration = NDIS_MINIPORT_ADAPTER_REGISTRATION_ATTRIBUTES;
    let header = header::<Registration>(NDIS_OBJECT_TYPE_MINIPORT_ADAPTER_REGISTRATION_ATTRIBUTES);
    let mut attributes = Registration { Header: header, AttributeFlags: flags, ..Registration::ZEROED };
    unsafe { NdisMSetMiniportAttributes(adapter(), from_mut(&mut attributes).cast()) };
}

pub fn set_attributes() -> NDIS_STATUS {
    declare(0);
    set_general_attributes()
}

pub fn set_general_attributes() -> NDIS_STATUS {
    type General = NDIS_MINIPORT_ADAPTER_GENERAL_ATTRIBUTES;
    let header = header::<General>(NDIS_OBJECT_TYPE_MINIPORT_ADAPTER_GENERAL_ATTRIBUTES);
    unsafe {
        NdisMSetMiniportAttributes(adapter(), from_mut(&mut General { Header: header, ..General::ZEROED }).cast())
    }
}

pub fn set_offload_attributes(hardware: Option<NDIS_OFFLOAD>, default: NDIS_OFFLOAD) -> NDIS_STATUS {
    let (mut hardware, mut default) = (hardware, default);
    let mut attributes = NDIS_MINIPORT_ADAPTER_OFFLOAD_ATTRIBUTES {
        HardwareOffloadCapabilities: hardware.as_mut().map_or(null_mut(), from_mut),
        DefaultOffloadConfiguration: &raw mut default,
        ..NDIS_MINIPORT_ADAPTER_OFFLOAD_ATTRIBUTES::EMPTY
    };
    set_attributes();
    unsafe { NdisMSetMiniportAttributes(adapter(), from_mut(&mut attributes).cast()) }
}

pub unsafe extern "win64" fn run_dpc(_: *mut KDPC, _: PVOID, _: PVOID, _: PVOID) {
    (MINIPORT.get().dpc)();
}

/// A callback whose arguments and body are given as a closure's would be.
macro_rules! callback {
    (|$($argument:tt: $type:ty),*| $(-> $result:ty)? $body:block) => {{
        unsafe extern "win64" fn callback($($argument: $type),*) $(-> $result)? $body
        Some(callback)
    }};
}
pub(crate) use callback;

unsafe extern "win64" fn initialize(
    handle: PVOID,
    _: PVOID,
    parameters: *mut NDIS_MINIPORT_INIT_PARAMETERS,
) -> NDIS_STATUS {
    type Pool = NET_BUFFER_LIST_POOL_PARAMETERS;
    ADAPTER.set(handle);
    INIT_PARAMETERS.set(parameters);
    let mut pool = Pool { Header: header::<Pool>(NDIS_OBJECT_TYPE_DEFAULT), fAllocateNetBuffer: 1, ..Pool::ZEROED };
    let mut timer = NDIS_TIMER_CHARACTERISTICS::ZEROED;
    timer.TimerFunction = callback!(|_: PVOID, context: PVOID, _: PVOID, _: PVOID| { ON_TIMER.get()(context) });
    unsafe {
        POOL.set(NdisAllocateNetBufferListPool(handle, &mut pool));
        NdisAllocateTimerObject(handle, &mut timer, TIMER.with(Cell::as_ptr));
        KeInitializeDpc(DPC.with(Cell::as_ptr), run_dpc, null_mut());
    }
    (MINIPORT.get().initialize)()
}

unsafe extern "win64" fn driver_entry(object: *mut DRIVER_OBJECT, path: *mut UNICODE_STRING) -> NDIS_STATUS {
    type Characteristics = NDIS_MINIPORT_DRIVER_CHARACTERISTICS;
    let mut driver = Characteristics {
        Header: header::<Characteristics>(NDIS_OBJECT_TYPE_MINIPORT_DRIVER_CHARACTERISTICS),
        MajorNdisVersion: 6,
        InitializeHandlerEx: Some(initialize),
        HaltHandlerEx: callback!(|_: PVOID, _: u32| {
            (MINIPORT.get().halt)();
            unsafe {
                NdisFreeTimerObject(TIMER.get());
                NdisFreeNetBufferListPool(POOL.get());
            }
        }),
        UnloadHandler: callback!(|_: *mut DRIVER_OBJECT| {
            (MINIPORT.get().unload)();
            unsafe { NdisMDeregisterMiniportDriver(DRIVER.get()) }
        }),
        PauseHandler: callback!(|_: PVOID, _: *mut NDIS_MINIPORT_PAUSE_PARAMETERS| -> NDIS_STATUS {
            (MINIPORT.get().pause)()
        }),
        RestartHandler: callback!(|_: PVOID, _: *mut NDIS_MINIPORT_RESTART_PARAMETERS| -> NDIS_STATUS {
            (MINIPORT.get().restart)()
        }),
        OidRequestHandler: callback!(|_: PVOID, request: *mut NDIS_OID_REQUEST| -> NDIS_STATUS {
            (MINIPORT.get().request)(request)
        }),
        SynchronousOidRequestHandler: callback!(|_: PVOID, request: *mut NDIS_OID_REQUEST| -> NDIS_STATUS {
            (MINIPORT.get().synchronous)(request)
        }),
        SendNetBufferListsHandler: callback!(|_: PVOID, nbl: *mut NET_BUFFER_LIST, _: u32, _: u32| {
            (MINIPORT.get().send)(nbl)
        }),
        ReturnNetBufferListsHandler: callback!(|_: PVOID, nbl: *mut NET_BUFFER_LIST, _: u32| {
            (MINIPORT.get().returned)(nbl)
        }),
        CancelSendHandler: callback!(|_: PVOID, _: PVOID| {}),
        CancelOidRequestHandler: callback!(|_: PVOID, _: PVOID| {}),
        DevicePnPEventNotifyHandler: callback!(|_: PVOID, _: *mut NET_DEVICE_PNP_EVENT| {}),
        ShutdownHandlerEx: callback!(|_: PVOID, _: u32| {}),
        ..Characteristics::ZEROED
    };
    (MINIPORT.get().register)(&mut driver);
    unsafe { NdisMRegisterMiniportDriver(object, path, null_mut(), &mut driver, DRIVER.with(Cell::as_ptr)) }
}
