//! The host's exports, as a driver declares them.

use ndis_abi::*;

unsafe extern "win64" {
    pub fn NdisMRegisterMiniportDriver(
        driver: *mut DRIVER_OBJECT,
        path: *mut UNICODE_STRING,
        context: PVOID,
        characteristics: *mut NDIS_MINIPORT_DRIVER_CHARACTERISTICS,
        handle: *mut PVOID,
    ) -> NDIS_STATUS;
    pub fn NdisMDeregisterMiniportDriver(driver: PVOID);
    pub fn NdisMSetMiniportAttributes(adapter: PVOID, attributes: PVOID) -> NDIS_STATUS;
    pub fn NdisMPauseComplete(adapter: PVOID);
    pub fn NdisMOidRequestComplete(adapter: PVOID, request: *mut NDIS_OID_REQUEST, status: NDIS_STATUS);
    pub fn NdisMNetPnPEvent(adapter: PVOID, event: PVOID) -> NDIS_STATUS;
    pub fn NdisMIndicateReceiveNetBufferLists(
        adapter: PVOID,
        nbls: *mut NET_BUFFER_LIST,
        port: u32,
        count: u32,
        flags: u32,
    );
    pub fn NdisMSendNetBufferListsComplete(adapter: PVOID, nbls: *mut NET_BUFFER_LIST, flags: u32);
    pub fn NdisAllocateNetBufferListPool(adapter: PVOID, parameters: *mut NET_BUFFER_LIST_POOL_PARAMETERS) -> PVOID;
    pub fn NdisFreeNetBufferListPool(pool: PVOID);
    pub fn NdisAllocateNetBufferAndNetBufferList(
        pool: PVOID,
        size: u16,
        backfill: u16,
        mdl: *mut MDL,
        offset: u32,
        length: usize,
    ) -> *mut NET_BUFFER_LIST;
    pub fn NdisFreeNetBufferList(nbl: *mut NET_BUFFER_LIST);
    pub fn NdisAllocateMdl(adapter: PVOID, address: *const u8, length: u32) -> *mut MDL;
    pub fn NdisFreeMdl(mdl: *mut MDL);
    pub fn NdisAllocateRWLock(owner: PVOID) -> PVOID;
    pub fn NdisFreeRWLock(lock: PVOID);
    pub fn NdisAcquireRWLockRead(lock: PVOID, state: *mut LOCK_STATE_EX, flags: u8);
    pub fn NdisAcquireRWLockWrite(lock: PVOID, state: *mut LOCK_STATE_EX, flags: u8);
    pub fn NdisAllocateTimerObject(
        owner: PVOID,
        characteristics: *mut NDIS_TIMER_CHARACTERISTICS,
        timer: *mut PVOID,
    ) -> NDIS_STATUS;
    pub fn NdisSetTimerObject(timer: PVOID, due: i64, period: u32, context: PVOID) -> u8;
    pub fn NdisOpenConfigurationEx(object: *const NDIS_CONFIGURATION_OBJECT, key: *mut PVOID) -> NDIS_STATUS;
    pub fn NdisCloseConfiguration(key: PVOID);
    pub fn NdisReleaseRWLock(lock: PVOID, state: *mut LOCK_STATE_EX);
    pub fn NdisAllocateSharedMemory(
        adapter: PVOID,
        parameters: *mut NDIS_SHARED_MEMORY_PARAMETERS,
        allocation: *mut PVOID,
    ) -> NDIS_STATUS;
    pub fn NdisFreeTimerObject(timer: PVOID);
    pub fn NdisAllocateIoWorkItem(owner: NDIS_HANDLE) -> PVOID;
    pub fn NdisQueueIoWorkItem(item: PVOID, routine: usize, context: usize);
    pub fn NdisFreeIoWorkItem(item: PVOID);
    pub fn NdisMIndicateStatusEx(adapter: PVOID, indication: *const NDIS_STATUS_INDICATION);
    pub fn KeStallExecutionProcessor(microseconds: u32);
    pub fn NdisAllocateMemoryWithTagPriority(owner: PVOID, size: u32, tag: u32, priority: u32) -> *mut u8;
    pub fn NdisFreeMemory(memory: *mut u8, length: u32, flags: u32);
    pub fn NdisMSleep(microseconds: u32);

    pub fn ExAllocatePool2(flags: u64, size: usize, tag: u32) -> *mut u8;
    pub fn ExFreePoolWithTag(memory: *mut u8, tag: u32);
    pub fn KfRaiseIrql(irql: KIRQL) -> KIRQL;
    pub fn KeLowerIrql(irql: KIRQL);
    pub fn KeGetCurrentIrql() -> KIRQL;
    pub fn KeAcquireSpinLockAtDpcLevel(lock: *mut usize);
    pub fn KeReleaseSpinLockFromDpcLevel(lock: *mut usize);
    pub fn KeInitializeDpc(dpc: *mut KDPC, routine: KDEFERRED_ROUTINE, context: PVOID);
    pub fn KeInsertQueueDpc(dpc: *mut KDPC, first: PVOID, second: PVOID) -> u8;
    pub fn KeFlushQueuedDpcs();
    pub fn KeBugCheckEx(code: u32, first: usize, second: usize, third: usize, fourth: usize);
    pub fn MmMapLockedPagesSpecifyCache(
        mdl: *mut MDL,
        mode: u8,
        caching: u32,
        address: PVOID,
        bug_check: u32,
        priority: u32,
    ) -> PVOID;
}
