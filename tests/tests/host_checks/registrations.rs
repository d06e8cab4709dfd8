//! What other drivers keep in the registry, and register with NDIS besides their miniport.

use std::ptr::null_mut;

use ndis_abi::*;
use ndis_host::{Keywords, Machine};

use crate::imports::*;
use crate::miniport::{header, *};

type Parameter = NDIS_CONFIGURATION_PARAMETER;

unsafe extern "win64" {
    fn NdisReadConfiguration(
        status: *mut NDIS_STATUS,
        value: *mut *const Parameter,
        key: PVOID,
        name: *const UNICODE_STRING,
        kind: u32,
    );
    fn NdisWriteConfiguration(
        status: *mut NDIS_STATUS,
        key: PVOID,
        name: *const UNICODE_STRING,
        value: *const Parameter,
    );
    fn NdisOpenConfigurationKeyByName(
        status: *mut NDIS_STATUS,
        key: PVOID,
        name: *const UNICODE_STRING,
        subkey: *mut PVOID,
    );
    fn NdisRegisterProtocolDriver(context: PVOID, header: *const NDIS_OBJECT_HEADER, handle: *mut PVOID)
    -> NDIS_STATUS;
    fn NdisDeregisterProtocolDriver(handle: PVOID);
    fn NdisRegisterDeviceEx(
        driver: PVOID,
        attributes: *const NDIS_DEVICE_OBJECT_ATTRIBUTES,
        object: *mut PVOID,
        handle: *mut PVOID,
    ) -> NDIS_STATUS;
    fn NdisGetDeviceReservedExtension(object: PVOID) -> *mut u64;
    fn NdisDeregisterDeviceEx(handle: PVOID);
}

fn with_key(action: impl FnOnce(PVOID)) {
    let (object, mut key) =
        (NDIS_CONFIGURATION_OBJECT { NdisHandle: adapter(), ..NDIS_CONFIGURATION_OBJECT::EMPTY }, null_mut());
    unsafe { NdisOpenConfigurationEx(&object, &mut key) };
    action(key);
    unsafe { NdisCloseConfiguration(key) };
}

/// Notes the type, and the number or each byte.
fn read(key: PVOID, name: &str, kind: u32) {
    let (mut status, mut value) = (OK, std::ptr::null());
    with_unicode(name, |name| unsafe { NdisReadConfiguration(&mut status, &mut value, key, name, kind) });
    let Some(Parameter { ParameterType: kind, ParameterData: [first, buffer], .. }) = (unsafe { value.as_ref() })
    else {
        return note(status.0);
    };
    note(*kind);
    match *kind == NdisParameterInteger {
        true => note(*first as u32),
        false => (0..*first as u16).for_each(|index| note(unsafe { *(*buffer as *const u8).add(index.into()) })),
    }
}

#[test]
fn a_written_value_is_there_when_the_key_is_next_opened() {
    let notes = notes_during_restart(|| {
        let bytes = [b'7', 0, b'1', 0];
        let (data, kinds) =
            ([4, bytes.as_ptr() as u64], [NdisParameterBinary, NdisParameterString, NdisParameterInteger]);
        for kind in kinds {
            let value = Parameter { ParameterType: kind, ParameterData: data, ..Parameter::ZEROED };
            let mut status = OK;
            with_key(|key| {
                with_unicode("Saved", |name| unsafe { NdisWriteConfiguration(&mut status, key, name, &value) })
            });
            with_key(|key| {
                read(key, "SAVED", if kind == NdisParameterString { NdisParameterHexInteger } else { kind })
            });
        }
    });
    assert_eq!(notes, [4, 0x37, 0, 0x31, 0, 0, 0x71, 0, 4]);
}

#[test]
fn a_keyword_can_be_read_as_text_and_has_no_subkey() {
    let restart = || {
        with_key(|key| {
            [NdisParameterString, NdisParameterInteger].into_iter().for_each(|kind| read(key, "Name", kind));
            let mut status = OK;
            with_unicode("Name", |name| unsafe {
                NdisOpenConfigurationKeyByName(&mut status, key, name, &mut null_mut())
            });
            note(status.0);
        });
        OK
    };
    let outcome = run_with(
        Machine::with_processors(1),
        &Keywords::default().with("name", "é"),
        Miniport { restart, drive: |_, _| Ok(()), ..RIGHT },
    );
    assert_eq!((outcome, take_notes()), (Ok(()), vec![2, 0xE9, 0, 0xC000_0001, 0xC000_0001]));
}

fn register_protocol(object_type: u8) -> (NDIS_STATUS, PVOID) {
    let mut handle = null_mut();
    (unsafe { NdisRegisterProtocolDriver(null_mut(), &header::<u32>(object_type), &mut handle) }, handle)
}

/// Returns the device object and the handle.
fn register_device() -> (PVOID, PVOID) {
    type Attributes = NDIS_DEVICE_OBJECT_ATTRIBUTES;
    let header = header::<Attributes>(NDIS_OBJECT_TYPE_DEVICE_OBJECT_ATTRIBUTES);
    let (attributes, mut device) =
        (Attributes { Header: header, ExtensionSize: 24, ..Attributes::ZEROED }, (null_mut(), null_mut()));
    unsafe { NdisRegisterDeviceEx(DRIVER.get(), &attributes, &mut device.0, &mut device.1) };
    device
}

#[test]
fn a_protocol_and_a_control_device_come_and_go() {
    let notes = notes_during_restart(|| unsafe {
        note(register_protocol(NDIS_OBJECT_TYPE_DEFAULT).0 == NDIS_STATUS_BAD_CHARACTERISTICS);
        NdisDeregisterProtocolDriver(register_protocol(NDIS_OBJECT_TYPE_PROTOCOL_DRIVER_CHARACTERISTICS).1);
        let (object, handle) = register_device();
        NdisGetDeviceReservedExtension(object).add(2).write(77);
        note(NdisGetDeviceReservedExtension(object).add(2).read());
        NdisDeregisterDeviceEx(handle);
    });
    assert_eq!(notes, [1, 77]);
}

trips! {
    a_protocol_left_at_unload, "LEAK", "a protocol's registration", { restart: || register_protocol(NDIS_OBJECT_TYPE_PROTOCOL_DRIVER_CHARACTERISTICS).0 }
    a_control_device_left_at_unload, "LEAK", "a control device", { restart: || (register_device(), OK).1 }
}
