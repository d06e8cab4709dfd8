//! Everything this crate calls in NDIS and the kernel. All of it exists in Windows Server 2022.

use ndis_abi::*;

#[cfg_attr(feature = "in-kernel", link(name = "NDIS.SYS", kind = "raw-dylib", modifiers = "+verbatim"))]
unsafe extern "win64" {
    pub(crate) fn NdisMRegisterMiniportDriver(
        driver: *mut DRIVER_OBJECT,
        registry_path: *mut UNICODE_STRING,
        context: NDIS_HANDLE,
        characteristics: *mut NDIS_MINIPORT_DRIVER_CHARACTERISTICS,
        handle: *mut NDIS_HANDLE,
    ) -> NDIS_STATUS;
    pub(crate) fn NdisMDeregisterMiniportDriver(driver: NDIS_HANDLE);
    pub(crate) fn NdisMSetMiniportAttributes(adapter: NDIS_HANDLE, attributes: PVOID) -> NDIS_STATUS;
    pub(crate) fn NdisMGetDeviceProperty(
        adapter: NDIS_HANDLE,
        physical: *mut PVOID,
        functional: *mut PVOID,
        next: *mut PVOID,
        resources: *mut PVOID,
        translated_resources: *mut PVOID,
    );
    pub(crate) fn NdisGetRssProcessorInformation(adapter: NDIS_HANDLE, buffer: PVOID, size: *mut usize) -> NDIS_STATUS;

    pub(crate) fn NdisOpenConfigurationEx(object: *mut NDIS_CONFIGURATION_OBJECT, key: *mut NDIS_HANDLE)
    -> NDIS_STATUS;
    pub(crate) fn NdisReadConfiguration(
        status: *mut NDIS_STATUS,
        value: *mut *mut NDIS_CONFIGURATION_PARAMETER,
        key: NDIS_HANDLE,
        keyword: *mut UNICODE_STRING,
        value_type: u32,
    );
    pub(crate) fn NdisReadNetworkAddress(
        status: *mut NDIS_STATUS,
        address: *mut PVOID,
        length: *mut u32,
        key: NDIS_HANDLE,
    );
    pub(crate) fn NdisCloseConfiguration(key: NDIS_HANDLE);

    pub(crate) fn NdisMIndicateReceiveNetBufferLists(
        adapter: NDIS_HANDLE,
        nbls: *mut NET_BUFFER_LIST,
        vport: u32,
        count: u32,
        flags: u32,
    );
    pub(crate) fn NdisMSendNetBufferListsComplete(adapter: NDIS_HANDLE, nbls: *mut NET_BUFFER_LIST, flags: u32);
    pub(crate) fn NdisMIndicateStatusEx(adapter: NDIS_HANDLE, indication: *mut NDIS_STATUS_INDICATION);

    pub(crate) fn NdisAllocateNetBufferListPool(
        adapter: NDIS_HANDLE,
        parameters: *mut NET_BUFFER_LIST_POOL_PARAMETERS,
    ) -> NDIS_HANDLE;
    pub(crate) fn NdisFreeNetBufferListPool(pool: NDIS_HANDLE);
    pub(crate) fn NdisAllocateNetBufferAndNetBufferList(
        pool: NDIS_HANDLE,
        context_size: u16,
        context_backfill: u16,
        mdls: *mut MDL,
        offset: u32,
        length: usize,
    ) -> *mut NET_BUFFER_LIST;
    pub(crate) fn NdisFreeNetBufferList(nbl: *mut NET_BUFFER_LIST);
    pub(crate) fn NdisAllocateMdl(adapter: NDIS_HANDLE, address: PVOID, length: u32) -> *mut MDL;
    pub(crate) fn NdisFreeMdl(mdl: *mut MDL);
    pub(crate) fn NdisAllocateSharedMemory(
        adapter: NDIS_HANDLE,
        parameters: *mut NDIS_SHARED_MEMORY_PARAMETERS,
        allocation: *mut NDIS_HANDLE,
    ) -> NDIS_STATUS;
    pub(crate) fn NdisFreeSharedMemory(adapter: NDIS_HANDLE, allocation: NDIS_HANDLE);

    pub(crate) fn NdisSetOptionalHandlers(driver: NDIS_HANDLE, handlers: PVOID) -> NDIS_STATUS;
    pub(crate) fn NdisAllocateMemoryWithTagPriority(owner: NDIS_HANDLE, length: u32, tag: u32, priority: u32) -> PVOID;
    pub(crate) fn NdisFreeMemory(memory: PVOID, length: u32, flags: u32);
    pub(crate) fn NdisMGetBusData(adapter: NDIS_HANDLE, space: u32, offset: u32, to: PVOID, length: u32) -> u32;
    pub(crate) fn NdisMSetBusData(adapter: NDIS_HANDLE, space: u32, offset: u32, from: PVOID, length: u32) -> u32;
    pub(crate) fn NdisMMapIoSpace(start: *mut PVOID, adapter: NDIS_HANDLE, address: u64, length: u32) -> NDIS_STATUS;
    pub(crate) fn NdisMUnmapIoSpace(adapter: NDIS_HANDLE, start: PVOID, length: u32);

    pub(crate) fn NdisMRegisterScatterGatherDma(
        adapter: NDIS_HANDLE,
        description: *mut NDIS_SG_DMA_DESCRIPTION,
        dma: *mut NDIS_HANDLE,
    ) -> NDIS_STATUS;
    pub(crate) fn NdisMDeregisterScatterGatherDma(dma: NDIS_HANDLE);
    pub(crate) fn NdisMAllocateSharedMemory(
        adapter: NDIS_HANDLE,
        length: u32,
        is_cached: u8,
        start: *mut PVOID,
        address: *mut u64,
    );
    pub(crate) fn NdisMFreeSharedMemory(adapter: NDIS_HANDLE, length: u32, is_cached: u8, start: PVOID, address: u64);
    pub(crate) fn NdisMAllocateNetBufferSGList(
        dma: NDIS_HANDLE,
        frame: *mut NET_BUFFER,
        context: PVOID,
        flags: u32,
        room: PVOID,
        room_bytes: u32,
    ) -> NDIS_STATUS;
    pub(crate) fn NdisMFreeNetBufferSGList(dma: NDIS_HANDLE, list: *mut SCATTER_GATHER_LIST, frame: *mut NET_BUFFER);

    pub(crate) fn NdisMRegisterInterruptEx(
        adapter: NDIS_HANDLE,
        context: NDIS_HANDLE,
        characteristics: *mut NDIS_MINIPORT_INTERRUPT_CHARACTERISTICS,
        interrupt: *mut NDIS_HANDLE,
    ) -> NDIS_STATUS;
    pub(crate) fn NdisMDeregisterInterruptEx(interrupt: NDIS_HANDLE);
    pub(crate) fn NdisMConfigMSIXTableEntry(
        adapter: NDIS_HANDLE,
        parameters: *mut NDIS_MSIX_CONFIG_PARAMETERS,
    ) -> NDIS_STATUS;

    pub(crate) fn NdisAllocateRWLock(owner: NDIS_HANDLE) -> PVOID;
    pub(crate) fn NdisFreeRWLock(lock: PVOID);
    pub(crate) fn NdisAcquireRWLockRead(lock: PVOID, state: *mut LOCK_STATE_EX, flags: u8);
    pub(crate) fn NdisAcquireRWLockWrite(lock: PVOID, state: *mut LOCK_STATE_EX, flags: u8);
    pub(crate) fn NdisReleaseRWLock(lock: PVOID, state: *mut LOCK_STATE_EX);
    pub(crate) fn NdisAllocateTimerObject(
        adapter: NDIS_HANDLE,
        characteristics: *mut NDIS_TIMER_CHARACTERISTICS,
        timer: *mut NDIS_HANDLE,
    ) -> NDIS_STATUS;
    pub(crate) fn NdisSetTimerObject(timer: NDIS_HANDLE, due: i64, period: u32, context: PVOID) -> u8;
    pub(crate) fn NdisCancelTimerObject(timer: NDIS_HANDLE) -> u8;
    pub(crate) fn NdisFreeTimerObject(timer: NDIS_HANDLE);
    pub(crate) fn NdisAllocateIoWorkItem(adapter: NDIS_HANDLE) -> NDIS_HANDLE;
    pub(crate) fn NdisQueueIoWorkItem(item: NDIS_HANDLE, routine: NDIS_IO_WORKITEM_FUNCTION, context: PVOID);
    pub(crate) fn NdisFreeIoWorkItem(item: NDIS_HANDLE);
    pub(crate) fn NdisMSleep(microseconds: u32);
}

#[cfg_attr(feature = "in-kernel", link(name = "ntoskrnl.exe", kind = "raw-dylib", modifiers = "+verbatim"))]
unsafe extern "win64" {
    pub(crate) fn KfRaiseIrql(irql: KIRQL) -> KIRQL;
    pub(crate) fn KeLowerIrql(irql: KIRQL);
    pub(crate) fn KeAcquireSpinLockAtDpcLevel(lock: *mut usize);
    pub(crate) fn KeReleaseSpinLockFromDpcLevel(lock: *mut usize);

    pub(crate) fn KeInitializeDpc(dpc: *mut KDPC, routine: KDEFERRED_ROUTINE, context: PVOID);
    pub(crate) fn KeSetImportanceDpc(dpc: *mut KDPC, importance: u32);
    pub(crate) fn KeSetTargetProcessorDpcEx(dpc: *mut KDPC, processor: *mut PROCESSOR_NUMBER) -> NDIS_STATUS;
    pub(crate) fn KeInsertQueueDpc(dpc: *mut KDPC, first: PVOID, second: PVOID) -> u8;
    pub(crate) fn KeFlushQueuedDpcs();
    pub(crate) fn KeShouldYieldProcessor() -> u32;

    pub(crate) fn KeSetSystemGroupAffinityThread(affinity: *mut GROUP_AFFINITY, previous: *mut GROUP_AFFINITY);
    pub(crate) fn KeRevertToUserGroupAffinityThread(previous: *mut GROUP_AFFINITY);

    pub(crate) fn KeGetCurrentProcessorNumberEx(number: *mut PROCESSOR_NUMBER) -> u32;
    pub(crate) fn KeGetProcessorNumberFromIndex(index: u32, number: *mut PROCESSOR_NUMBER) -> NDIS_STATUS;
    pub(crate) fn KeQueryActiveProcessorCountEx(group: u16) -> u32;
    pub(crate) fn KeQueryMaximumProcessorCountEx(group: u16) -> u32;

    pub(crate) fn MmMapLockedPagesSpecifyCache(
        mdl: *mut MDL,
        mode: u8,
        caching: u32,
        address: PVOID,
        bug_check_on_failure: u32,
        priority: u32,
    ) -> PVOID;
}

#[cfg_attr(feature = "in-kernel", link(name = "HAL.dll", kind = "raw-dylib", modifiers = "+verbatim"))]
unsafe extern "win64" {
    pub(crate) fn KeStallExecutionProcessor(microseconds: u32);
}
