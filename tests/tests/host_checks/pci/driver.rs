//! The steps of the smallest PCI miniport, for a test to put together rightly or wrongly.

use std::arch::asm;
use std::cell::Cell;
use std::ptr::{from_mut, null_mut};
use std::sync::Arc;

use ndis_abi::*;
use ndis_host::{Accesses, Machine, Processor, Violation};

use super::device::{BAR, FakeBus};
use crate::imports::*;
use crate::miniport::{header, *};

unsafe extern "win64" {
    pub fn NdisSetOptionalHandlers(driver: PVOID, handlers: PVOID) -> NDIS_STATUS;
    pub fn NdisMGetBusData(adapter: PVOID, space: u32, offset: u32, buffer: *mut u32, length: u32) -> u32;
    pub fn NdisMSetBusData(adapter: PVOID, space: u32, offset: u32, buffer: *const u32, length: u32) -> u32;
    pub fn NdisMMapIoSpace(mapped: *mut usize, adapter: PVOID, start: u64, length: u32) -> NDIS_STATUS;
    pub fn NdisMUnmapIoSpace(adapter: PVOID, mapped: usize, length: u32);
    pub fn NdisMRegisterScatterGatherDma(
        adapter: PVOID,
        wanted: *mut NDIS_SG_DMA_DESCRIPTION,
        dma: *mut PVOID,
    ) -> NDIS_STATUS;
    pub fn NdisMDeregisterScatterGatherDma(dma: PVOID);
    pub fn NdisMAllocateSharedMemory(adapter: PVOID, length: u32, cached: u8, address: *mut *mut u8, bus: *mut u64);
    pub fn NdisMFreeSharedMemory(adapter: PVOID, length: u32, cached: u8, address: *mut u8, bus: u64);
    pub fn NdisMAllocateNetBufferSGList(
        dma: PVOID,
        buffer: *mut NET_BUFFER,
        context: PVOID,
        flags: u32,
        list: PVOID,
        size: u32,
    ) -> NDIS_STATUS;
    pub fn NdisMFreeNetBufferSGList(dma: PVOID, list: *mut SCATTER_GATHER_LIST, buffer: *mut NET_BUFFER);
    pub fn NdisMRegisterInterruptEx(
        adapter: PVOID,
        context: PVOID,
        handlers: *mut NDIS_MINIPORT_INTERRUPT_CHARACTERISTICS,
        interrupt: *mut PVOID,
    ) -> NDIS_STATUS;
    pub fn NdisMQueueDpcEx(interrupt: PVOID, message: u32, processors: *const GROUP_AFFINITY, context: usize) -> u64;
    pub fn NdisMSynchronizeWithInterruptEx(
        interrupt: PVOID,
        message: u32,
        function: Option<unsafe extern "win64" fn(u64) -> u8>,
        context: u64,
    ) -> u8;
    pub fn NdisMGetDeviceProperty(
        adapter: PVOID,
        physical: *mut PVOID,
        functional: usize,
        next: usize,
        resources: usize,
        translated: usize,
    );
    pub fn IoGetDeviceProperty(
        physical: PVOID,
        property: u32,
        room: u32,
        buffer: *mut u16,
        length: *mut u32,
    ) -> NDIS_STATUS;
    pub fn NdisMDeregisterInterruptEx(interrupt: PVOID);
    pub fn NdisMConfigMSIXTableEntry(adapter: PVOID, parameters: *const NDIS_MSIX_CONFIG_PARAMETERS) -> NDIS_STATUS;
}

#[derive(Clone, Copy)]
pub struct Pci {
    pub miniport: Miniport,
    pub filter: fn(&mut IRP) -> NDIS_STATUS,
    pub remove: fn(PVOID),
    pub interrupt: fn(),
    pub mapped: fn(*mut SCATTER_GATHER_LIST, *mut NET_BUFFER_LIST),
    pub most_messages: Option<u16>,
    pub accesses: Accesses,
}

pub const HARDWARE: Miniport = Miniport {
    register: |driver| driver.SetOptionsHandler = Some(set_options),
    initialize: || {
        claim_all();
        set_general_attributes()
    },
    send: |nbl| at_dispatch(|| map_list(nbl)),
    halt: release_all,
    ..RIGHT
};

pub const RIGHT_PCI: Pci = Pci {
    miniport: HARDWARE,
    filter: |_| OK,
    remove: |context| free(context.cast()),
    interrupt: || (),
    mapped: |list, nbl| {
        free_list(list, nbl);
        complete(nbl, OK);
    },
    most_messages: None,
    accesses: Accesses::MOVES_OF_32_BITS,
};

thread_local! {
    static PCI: Cell<Pci> = const { Cell::new(RIGHT_PCI) };
    pub static REGISTERS: Cell<usize> = const { Cell::new(0) };
    static MAPPED_BYTES: Cell<u32> = const { Cell::new(0) };
    pub static DMA: Cell<PVOID> = const { Cell::new(null_mut()) };
    pub static SHARED: Cell<(*mut u8, u64)> = const { Cell::new((null_mut(), 0)) };
    pub static INTERRUPT: Cell<PVOID> = const { Cell::new(null_mut()) };
}

pub fn run_pci(pci: Pci) -> Result<(), Violation> {
    run_pci_on(Arc::new(FakeBus(pci.accesses)), pci)
}

pub fn run_pci_on(bus: Arc<dyn ndis_host::Bus>, pci: Pci) -> Result<(), Violation> {
    PCI.set(pci);
    run_on(Machine { bus: Some(bus), most_messages: pci.most_messages, ..Machine::with_processors(4) }, pci.miniport)
}

unsafe extern "win64" fn set_options(driver: PVOID, _: PVOID) -> NDIS_STATUS {
    type Handlers = NDIS_MINIPORT_PNP_CHARACTERISTICS;
    let mut handlers = Handlers {
        Header: header::<Handlers>(NDIS_OBJECT_TYPE_MINIPORT_PNP_CHARACTERISTICS),
        MiniportAddDeviceHandler: callback!(|adapter: PVOID, _: PVOID| -> NDIS_STATUS { set_device_context(adapter) }),
        MiniportRemoveDeviceHandler: callback!(|context: PVOID| { (PCI.get().remove)(context) }),
        MiniportFilterResourceRequirementsHandler: callback!(|_: PVOID, irp: *mut IRP| -> NDIS_STATUS {
            (PCI.get().filter)(unsafe { &mut *irp })
        }),
        ..Handlers::ZEROED
    };
    unsafe { NdisSetOptionalHandlers(driver, from_mut(&mut handlers).cast()) }
}

pub fn set_device_context(adapter: PVOID) -> NDIS_STATUS {
    type Attributes = NDIS_MINIPORT_ADD_DEVICE_REGISTRATION_ATTRIBUTES;
    let header = header::<Attributes>(NDIS_OBJECT_TYPE_MINIPORT_ADD_DEVICE_REGISTRATION_ATTRIBUTES);
    let mut attributes = Attributes { Header: header, MiniportAddDeviceContext: allocate(8).cast(), Flags: 0 };
    unsafe { NdisMSetMiniportAttributes(adapter, from_mut(&mut attributes).cast()) }
}

pub fn list_of(irp: &IRP) -> *mut IO_RESOURCE_REQUIREMENTS_LIST {
    irp.IoStatus.Information as _
}

/// The fake's BAR is the first, and its messages follow.
pub fn descriptor(irp: &mut IRP, index: usize) -> &mut IO_RESOURCE_DESCRIPTOR {
    unsafe { &mut *(&raw mut (*list_of(irp)).List.Descriptors).add(index) }
}

pub fn aim(message: &mut IO_RESOURCE_DESCRIPTOR, processor: Processor) {
    message.Flags |= CM_RESOURCE_INTERRUPT_POLICY_INCLUDED;
    (message.AffinityPolicy, message.TargetedProcessors) = (IrqPolicySpecifiedProcessors, 1 << processor.0);
}

pub fn declare_hardware() {
    declare(NDIS_MINIPORT_ATTRIBUTES_HARDWARE_DEVICE | NDIS_MINIPORT_ATTRIBUTES_BUS_MASTER);
}

pub fn claim_all() {
    declare_hardware();
    let [low, high, length, _] = unsafe { (*(*INIT_PARAMETERS.get()).AllocatedResources).PartialDescriptors.u };
    MAPPED_BYTES.set(length);
    unsafe { NdisMMapIoSpace(REGISTERS.with(Cell::as_ptr), adapter(), u64::from(high) << 32 | u64::from(low), length) };
    register_dma(|_| ());
    allocate_shared(4096);
    register_interrupt(|_| ());
}

pub fn release_all() {
    unsafe { NdisMDeregisterInterruptEx(INTERRUPT.get()) };
    free_shared(4096);
    unsafe { NdisMDeregisterScatterGatherDma(DMA.get()) };
    unmap();
}

pub fn map(offset: u64, length: u32) {
    unsafe { NdisMMapIoSpace(&mut 0, adapter(), BAR.start.0 + offset, length) };
}

pub fn unmap() {
    unsafe { NdisMUnmapIoSpace(adapter(), REGISTERS.get(), MAPPED_BYTES.get()) }
}

pub fn read(offset: usize) -> u32 {
    let value: u64;
    unsafe { asm!("mov {0:e}, [{1}]", inout(reg) u64::MAX => value, in(reg) REGISTERS.get() + offset) };
    value.try_into().expect("a load clears the register's upper half")
}

pub fn write(offset: usize, value: u32) {
    unsafe { asm!("mov [{} + {}], r9d", in(reg) REGISTERS.get(), in(reg) offset, in("r9") value) };
}

pub fn register_dma(change: fn(&mut NDIS_SG_DMA_DESCRIPTION)) {
    let mut wanted = NDIS_SG_DMA_DESCRIPTION {
        Header: header::<NDIS_SG_DMA_DESCRIPTION>(NDIS_OBJECT_TYPE_SG_DMA_DESCRIPTION),
        Flags: NDIS_SG_DMA_64_BIT_ADDRESS,
        MaximumPhysicalMapping: 65_536,
        ProcessSGListHandler: callback!(|_: PVOID, _: PVOID, list: *mut SCATTER_GATHER_LIST, nbl: PVOID| {
            (PCI.get().mapped)(list, nbl.cast())
        }),
        ..NDIS_SG_DMA_DESCRIPTION::ZEROED
    };
    change(&mut wanted);
    unsafe { NdisMRegisterScatterGatherDma(adapter(), &mut wanted, DMA.with(Cell::as_ptr)) };
}

pub fn allocate_shared(length: u32) {
    let mut block = (null_mut(), 0);
    unsafe { NdisMAllocateSharedMemory(adapter(), length, 1, &mut block.0, &mut block.1) };
    SHARED.set(block);
}

pub fn free_shared(length: u32) {
    unsafe { NdisMFreeSharedMemory(adapter(), length, 1, SHARED.get().0, SHARED.get().1) }
}

pub fn at_dispatch(action: impl FnOnce()) {
    let irql = unsafe { KfRaiseIrql(DISPATCH_LEVEL) };
    action();
    unsafe { KeLowerIrql(irql) };
}

pub fn map_list(nbl: *mut NET_BUFFER_LIST) {
    map_list_into(nbl, null_mut(), 0);
}

pub fn map_list_into(nbl: *mut NET_BUFFER_LIST, buffer: *mut u8, size: u32) {
    let flags = NDIS_SG_LIST_WRITE_TO_DEVICE;
    unsafe { NdisMAllocateNetBufferSGList(DMA.get(), (*nbl).FirstNetBuffer, nbl.cast(), flags, buffer.cast(), size) };
}

pub fn free_list(list: *mut SCATTER_GATHER_LIST, nbl: *mut NET_BUFFER_LIST) {
    unsafe { NdisMFreeNetBufferSGList(DMA.get(), list, (*nbl).FirstNetBuffer) }
}

/// Each DPC notes its message plus its context, or 100 for the line.
pub fn register_interrupt(change: fn(&mut NDIS_MINIPORT_INTERRUPT_CHARACTERISTICS)) {
    type Handlers = NDIS_MINIPORT_INTERRUPT_CHARACTERISTICS;
    fn service(wants_dpc: *mut u8) -> u8 {
        (PCI.get().interrupt)();
        unsafe { wants_dpc.write(1) };
        1
    }
    let mut handlers = Handlers {
        Header: header::<Handlers>(NDIS_OBJECT_TYPE_MINIPORT_INTERRUPT),
        InterruptHandler: callback!(|_: PVOID, wants_dpc: *mut u8, _: *mut u32| -> u8 { service(wants_dpc) }),
        InterruptDpcHandler: callback!(|_: PVOID, _: PVOID, _: PVOID, _: PVOID| { note(100u8) }),
        DisableInterruptHandler: callback!(|_: PVOID| {}),
        EnableInterruptHandler: callback!(|_: PVOID| {}),
        MsiSupported: 1,
        MessageInterruptHandler: callback!(|_: PVOID, _: u32, wants_dpc: *mut u8, _: *mut u32| -> u8 {
            service(wants_dpc)
        }),
        MessageInterruptDpcHandler: callback!(|_: PVOID, message: u32, context: PVOID, _: PVOID, _: PVOID| {
            note(message + context as u32)
        }),
        DisableMessageInterruptHandler: callback!(|_: PVOID, _: u32| {}),
        EnableMessageInterruptHandler: callback!(|_: PVOID, _: u32| {}),
        ..Handlers::ZEROED
    };
    change(&mut handlers);
    unsafe { NdisMRegisterInterruptEx(adapter(), null_mut(), &mut handlers, INTERRUPT.with(Cell::as_ptr)) };
}

pub fn configure_entry(operation: u32, entry: u32, message: u32) {
    let header = header::<NDIS_MSIX_CONFIG_PARAMETERS>(NDIS_OBJECT_TYPE_DEFAULT);
    let parameters = NDIS_MSIX_CONFIG_PARAMETERS {
        Header: header,
        ConfigOperation: operation,
        TableEntry: entry,
        MessageNumber: message,
    };
    unsafe { NdisMConfigMSIXTableEntry(adapter(), &parameters) };
}
