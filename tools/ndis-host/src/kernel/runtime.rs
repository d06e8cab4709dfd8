//! The C runtime that ntoskrnl.exe exports. A linked driver has the process's own, so these keep private names.

use std::arch::naked_asm;

use crate::exports::Export;

unsafe extern "win64" fn copy(to: *mut u8, from: *const u8, length: usize) -> *mut u8 {
    // SAFETY: the driver passes the ranges, and a fault in them is reported against it.
    unsafe { to.copy_from(from, length) };
    to
}

unsafe extern "win64" fn fill(to: *mut u8, value: i32, length: usize) -> *mut u8 {
    // SAFETY: as in `copy`.
    unsafe { to.write_bytes(value as u8, length) };
    to
}

unsafe extern "win64" fn compare(left: *const u8, right: *const u8, length: usize) -> i32 {
    // SAFETY: as in `copy`.
    (0..length)
        .map(|index| unsafe { i32::from(*left.add(index)) - i32::from(*right.add(index)) })
        .find(|difference| *difference != 0)
        .unwrap_or(0)
}

/// Marks each page of the RAX bytes that the caller is about to take, so that the stack check sees them.
#[unsafe(naked)]
unsafe extern "win64" fn probe_stack() {
    naked_asm!(
        "mov r10, rsp",
        "sub r10, rax",
        "2:",
        "mov byte ptr [r10 - 8], 0",
        "add r10, 4096",
        "cmp r10, rsp",
        "jb 2b",
        "ret",
    )
}

pub(crate) fn exports() -> Vec<Export> {
    let functions = [
        ("memcpy", copy as *const ()),
        ("memmove", copy as *const ()),
        ("memset", fill as *const ()),
        ("memcmp", compare as *const ()),
        ("_vsnprintf", super::strings::HostPrint as *const ()),
        ("_vsnprintf_s", super::strings::HostPrintSecurely as *const ()),
        ("__chkstk", probe_stack as *const ()),
    ];
    functions.map(|(name, address)| Export { module: "ntoskrnl.exe", name, address: address as usize }).into()
}
