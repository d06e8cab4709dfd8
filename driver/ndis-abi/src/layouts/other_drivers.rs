//! Structures that the host needs for other miniports, and our drivers do not use.

use crate::*;

layouts! {
    struct LIST_ENTRY(size 16, align 8) {
        Flink: *mut LIST_ENTRY = 0,
        Blink: *mut LIST_ENTRY = 8,
    }

    struct RTL_BITMAP(size 16, align 8) {
        SizeOfBitMap: u32 = 0,
        Buffer: *mut u32 = 8,
    }

    struct NDIS_DEVICE_OBJECT_ATTRIBUTES(size 56, align 8) {
        Header: NDIS_OBJECT_HEADER = 0,
        DeviceName: *const UNICODE_STRING = 8,
        SymbolicName: *const UNICODE_STRING = 16,
        MajorFunctions: PVOID = 24,
        ExtensionSize: u32 = 32,
        DefaultSDDLString: *const UNICODE_STRING = 40,
        DeviceClassGuid: *const GUID = 48,
    }

    /// Each time is a `KSYSTEM_TIME`.
    struct KUSER_SHARED_DATA(size 1848, align 8) {
        _pad0: [u8; 4] = 0,
        TickCountMultiplier: u32 = 4,
        InterruptTime: [u32; 3] = 8,
        SystemTime: [u32; 3] = 20,
        _pad32: [u8; 768] = 32,
        TickCount: [u32; 3] = 800,
        _pad812: [u8; 1036] = 812,
    }
}
