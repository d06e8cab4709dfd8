//! Constants that the host needs for other miniports, and our drivers do not use.

constants! {
    DevicePropertyHardwareID: u32 = 1;
    KI_USER_SHARED_DATA: u64 = 0xFFFF_F780_0000_0000;
    NDIS_OBJECT_TYPE_DEVICE_OBJECT_ATTRIBUTES: u8 = 0x85;
    NDIS_OBJECT_TYPE_PROTOCOL_DRIVER_CHARACTERISTICS: u8 = 0x95;
    NdisParameterBinary: u32 = 4;
    NdisParameterString: u32 = 2;
    NonPagedPoolNx: u32 = 512;
    STATUS_BUFFER_TOO_SMALL: u32 = 0xC000_0023;
    STATUS_TIMEOUT: u32 = 0x102;
}
