//! The kernel's lists, strings and small helpers, which our own drivers do not use.

use std::ffi::{CStr, c_char};
use std::ptr::null_mut;

use ndis_abi::*;

use crate::imports::*;
use crate::miniport::*;

unsafe extern "win64" {
    fn ExInterlockedInsertTailList(head: *mut LIST_ENTRY, entry: *mut LIST_ENTRY, lock: *mut usize) -> *mut LIST_ENTRY;
    fn ExInterlockedRemoveHeadList(head: *mut LIST_ENTRY, lock: *mut usize) -> *mut LIST_ENTRY;
    fn ExInitializeNPagedLookasideList(
        list: PVOID,
        allocate: usize,
        free: usize,
        flags: u32,
        size: usize,
        tag: u32,
        depth: u16,
    );
    fn ExAllocateFromNPagedLookasideList(list: PVOID) -> *mut u8;
    fn ExFreeToNPagedLookasideList(list: PVOID, entry: *mut u8);
    fn ExDeleteNPagedLookasideList(list: PVOID);
    fn KeInitializeSpinLock(lock: *mut usize);
    fn KeTryToAcquireSpinLockAtDpcLevel(lock: *mut usize) -> u8;
    fn KeRemoveQueueDpc(dpc: *mut KDPC) -> u8;
    fn KeBugCheck(code: u32);
    fn KeRegisterBugCheckReasonCallback(record: usize, routine: usize, reason: u32, component: *const c_char) -> u8;
    fn KeDeregisterBugCheckReasonCallback(record: usize) -> u8;
    fn MmGetSystemRoutineAddress(name: *const UNICODE_STRING) -> Option<unsafe extern "win64" fn(u64) -> i8>;
    fn RtlInitializeBitMap(map: *mut RTL_BITMAP, buffer: *mut u32, bits: u32);
    fn RtlFindLeastSignificantBit(bits: u64) -> i8;
    fn RtlNumberOfSetBitsUlongPtr(bits: usize) -> u32;
    fn RtlInitUnicodeString(string: *mut UNICODE_STRING, source: *const u16);
    fn NdisInitializeString(string: *mut UNICODE_STRING, source: *const c_char);
    fn NdisFreeMemoryWithTagPriority(owner: PVOID, memory: *const u16, tag: u32);
    fn NdisGetSharedDataAlignment() -> u32;
    fn NdisGroupActiveProcessorCount(group: u16) -> u32;
    fn NdisProcessorNumberToIndex(number: PROCESSOR_NUMBER) -> u32;
    fn NdisWriteErrorLogEntry(adapter: PVOID, code: u32, count: u32, first: u32, second: u32);
    #[link_name = "HostPrint"]
    fn _vsnprintf(buffer: *mut u8, room: usize, format: *const c_char, arguments: *const u64) -> i32;
    #[link_name = "HostPrintSecurely"]
    fn _vsnprintf_s(buffer: *mut u8, room: usize, most: usize, format: *const c_char, arguments: *const u64) -> i32;
}

#[test]
fn an_interlocked_list_is_first_in_first_out() {
    let notes = notes_during_restart(|| unsafe {
        let (mut entries, mut lock) = ([LIST_ENTRY::ZEROED; 3], 7);
        let head = entries.as_mut_ptr();
        let index = |entry: *mut LIST_ENTRY| if entry.is_null() { 9 } else { entry.offset_from(head) as u64 };
        head.write(LIST_ENTRY { Flink: head, Blink: head });
        KeInitializeSpinLock(&mut lock);
        (1..3).for_each(|entry| note(index(ExInterlockedInsertTailList(head, head.add(entry), &mut lock))));
        (0..3).for_each(|_| note(index(ExInterlockedRemoveHeadList(head, &mut lock))));
    });
    assert_eq!(notes, [9, 1, 1, 2, 9]);
}

fn with_lookaside(action: impl FnOnce(PVOID)) {
    let mut list = [0u128; 8];
    unsafe { ExInitializeNPagedLookasideList(list.as_mut_ptr().cast(), 0, 0, 0, 48, 5, 0) };
    action(list.as_mut_ptr().cast());
}

#[test]
fn a_lookaside_list_lends_entries_of_its_size() {
    let notes = notes_during_restart(|| {
        with_lookaside(|list| unsafe {
            let entries = [1, 2].map(|fill| (ExAllocateFromNPagedLookasideList(list), fill));
            entries.iter().for_each(|(entry, fill)| entry.write_bytes(*fill, 48));
            entries.iter().for_each(|(entry, _)| note(*entry.add(47)));
            entries.iter().for_each(|(entry, _)| ExFreeToNPagedLookasideList(list, *entry));
            ExDeleteNPagedLookasideList(list);
        })
    });
    assert_eq!(notes, [1, 2]);
}

#[test]
fn a_lookaside_list_uses_the_drivers_own_functions() {
    extern "win64" fn allocate(_: u32, size: usize, tag: u32) -> usize {
        size << 32 | tag as usize
    }
    extern "win64" fn free(entry: u64) {
        note(entry);
    }
    let notes = notes_during_restart(|| unsafe {
        let mut memory = [0u128; 8];
        let list = memory.as_mut_ptr().cast();
        ExInitializeNPagedLookasideList(list, allocate as *const () as usize, free as *const () as usize, 0, 48, 5, 0);
        ExFreeToNPagedLookasideList(list, ExAllocateFromNPagedLookasideList(list));
        ExDeleteNPagedLookasideList(list);
    });
    assert_eq!(notes, [48 << 32 | 5]);
}

#[test]
fn a_lock_that_is_held_cannot_be_tried_and_a_removed_dpc_does_not_run() {
    let notes = notes_during_restart(|| unsafe {
        let (irql, mut lock, mut dpc) = (KfRaiseIrql(DISPATCH_LEVEL), 0, KDPC::ZEROED);
        (0..2).for_each(|_| note(KeTryToAcquireSpinLockAtDpcLevel(&mut lock)));
        KeReleaseSpinLockFromDpcLevel(&mut lock);
        KeInitializeDpc(
            &mut dpc,
            callback!(|_: *mut KDPC, _: PVOID, _: PVOID, _: PVOID| { note(7u8) }).unwrap(),
            null_mut(),
        );
        KeInsertQueueDpc(&mut dpc, null_mut(), null_mut());
        (0..2).for_each(|_| note(KeRemoveQueueDpc(&mut dpc)));
        KeLowerIrql(irql);
        KeFlushQueuedDpcs();
        note(KeInsertQueueDpc(&mut dpc, null_mut(), null_mut()));
        KeFlushQueuedDpcs();
    });
    assert_eq!(notes, [1, 0, 1, 0, 1, 7]);
}

#[test]
fn bits_and_processors_are_counted() {
    let notes = notes_during_restart(|| unsafe {
        let (mut map, mut word) = (RTL_BITMAP::ZEROED, 0);
        RtlInitializeBitMap(&mut map, &mut word, 19);
        note(map.SizeOfBitMap * u32::from(map.Buffer == &raw mut word));
        [3 << 40, 0].into_iter().for_each(|bits| note(RtlFindLeastSignificantBit(bits) as u8));
        note(RtlNumberOfSetBitsUlongPtr(0xF000_0000_0000_0101));
        note(NdisGetSharedDataAlignment());
        [0, 1, ALL_PROCESSOR_GROUPS].into_iter().for_each(|group| note(NdisGroupActiveProcessorCount(group)));
        (1..3).for_each(|number| {
            note(NdisProcessorNumberToIndex(PROCESSOR_NUMBER { Group: 0, Number: number, Reserved: 0 }))
        });
    });
    assert_eq!(notes, [19, 40, 0xFF, 6, 64, 2, 0, 2, 1, 0xFFFF_FFFF]);
}

#[test]
fn counted_strings_have_their_lengths_in_bytes() {
    let notes = notes_during_restart(|| unsafe {
        let [mut copy, mut same, mut none] = [UNICODE_STRING::ZEROED; 3];
        NdisInitializeString(&mut copy, c"*RSS".as_ptr());
        RtlInitUnicodeString(&mut same, copy.Buffer.add(1));
        RtlInitUnicodeString(&mut none, std::ptr::null());
        [copy, same, none].iter().flat_map(|it| [it.Length, it.MaximumLength]).chain([*same.Buffer]).for_each(note);
        NdisFreeMemory(copy.Buffer.cast_mut().cast(), 0, 0);
    });
    assert_eq!(notes, [8, 10, 6, 8, 0, 0, u64::from(b'R')]);
}

fn routine(name: &str) -> Option<unsafe extern "win64" fn(u64) -> i8> {
    with_unicode(name, |name| unsafe { MmGetSystemRoutineAddress(name) })
}

#[test]
fn only_the_kernels_routines_are_found_by_name() {
    let notes = notes_during_restart(|| {
        note(unsafe { routine("RtlFindLeastSignificantBit").unwrap()(8) } as u8);
        ["_vsnprintf", "_vsnprintf_s", "NdisMSleep", "KeDream"]
            .into_iter()
            .for_each(|name| note(routine(name).is_some()));
    });
    assert_eq!(notes, [3, 1, 1, 0, 0]);
}

#[test]
fn a_bug_check_callback_is_registered_once() {
    let notes = notes_during_restart(|| unsafe {
        (0..2).for_each(|_| note(KeRegisterBugCheckReasonCallback(8, 0, 2, c"test".as_ptr())));
        (0..2).for_each(|_| note(KeDeregisterBugCheckReasonCallback(8)));
    });
    assert_eq!(notes, [1, 0, 1, 0]);
}

#[test]
fn an_error_log_entry_is_traced() {
    let miniport = Miniport {
        restart: || (unsafe { NdisWriteErrorLogEntry(adapter(), 0xC000_1389, 1, 0x2A, 7) }, OK).1,
        drive: |host, _| {
            assert_eq!(host.take_traces()[0].to_string(), "ErrorLogEntry code=0xc0001389 value=0x2a");
            Ok(())
        },
        ..RIGHT
    };
    assert_eq!(run(miniport), Ok(()));
}

/// Notes the result and then the buffer's bytes.
fn print(room: usize, most: Option<usize>, format: &CStr, arguments: &[u64]) {
    let (mut buffer, format) = (vec![b'~'; room + 1], format.as_ptr());
    note(unsafe {
        match most {
            None => _vsnprintf(buffer.as_mut_ptr(), room, format, arguments.as_ptr()),
            Some(most) => _vsnprintf_s(buffer.as_mut_ptr(), room, most, format, arguments.as_ptr()),
        }
    } as u8);
    buffer.into_iter().for_each(note);
}

fn printed_during_restart(action: fn()) -> Vec<u8> {
    notes_during_restart(action).into_iter().map(|byte| byte as u8).collect()
}

#[test]
fn text_is_formatted_with_the_sizes_of_windows() {
    let printed = printed_during_restart(|| {
        let (wide, big) = ([0x68u16, 0x69, 0], 0x1_FFFF_FFFE);
        let arguments =
            [big, big, big, big, 42, -7i64 as u64, 3, 5, 0xAB, c"text".as_ptr() as u64, wide.as_ptr() as u64, 0, 0x41];
        print(96, None, c"%ld %lx %I64x %hu %#06x %+05d %-*u| %p %.2s %4S %s %c%%", &arguments);
    });
    let expected = "-2 fffffffe 1fffffffe 65534 0x002a -0007 5  | 00000000000000AB te   hi (null) A%";
    assert_eq!(
        (printed[0].into(), CStr::from_bytes_until_nul(&printed[1..]).unwrap().to_str()),
        (expected.len(), Ok(expected))
    );
}

#[test]
fn text_that_does_not_fit_is_cut() {
    let printed = printed_during_restart(|| {
        for (room, most) in [(3, None), (2, None), (3, Some(usize::MAX)), (4, Some(usize::MAX)), (4, Some(1))] {
            print(room, most, c"abc", &[]);
        }
    });
    assert_eq!(printed, b"\x03abc~\xFFab~\xFFab\0~\x03abc\0~\xFFa\0~~~");
}

trips! {
    a_corrupt_list, "BUGCHECK", "a list is corrupt", { dpc: || {
        let [mut head, mut stray] = [LIST_ENTRY::ZEROED; 2];
        head.Flink = &mut stray;
        ExInterlockedInsertTailList(&mut head, &mut stray, &mut 0);
    } }
    a_null_list, "FAULT", "in ExInterlockedRemoveHeadList", { dpc: || _ = ExInterlockedRemoveHeadList(null_mut(), &mut 0) }
    a_lookaside_list_that_is_never_deleted, "LEAK", "a lookaside list", { dpc: || with_lookaside(|_| ()) }
    a_lookaside_entry_overrun, "FAULT", "past the end", { dpc: || with_lookaside(|list| ExAllocateFromNPagedLookasideList(list).add(48).write_volatile(0)) }
    a_bug_check_callback_left_at_unload, "LEAK", "a bug check callback", { dpc: || _ = KeRegisterBugCheckReasonCallback(8, 0, 2, c"".as_ptr()) }
    a_plain_bug_check, "BUGCHECK", "bug check 0xe2", { dpc: || KeBugCheck(0xE2) }
    an_ndis_free_under_another_tag, "POOL", "another tag", { dpc: || NdisFreeMemoryWithTagPriority(adapter(), allocate(8).cast(), 7) }
    a_secure_print_that_does_not_fit, "BUGCHECK", "too small", { dpc: || print(2, Some(3), c"abc", &[]) }
    a_routine_that_the_host_lacks, "IMPORT", "calls IofCompleteRequest, which", { restart: || (routine("IofCompleteRequest").unwrap()(0), OK).1 }
}
