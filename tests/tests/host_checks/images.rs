//! The checks that need an image, tripped by copies of the real one with a few bytes changed.

use std::path::PathBuf;
use std::sync::Arc;

use ndis_host::{BootError, Driver, Host, Image, Machine, Violation};
use object::LittleEndian as LE;
use object::read::pe::{ImageOptionalHeader, PeFile64};

struct Copy {
    path: PathBuf,
    bytes: Vec<u8>,
    /// Of the entry point: in memory, and in the file.
    entry: (usize, usize),
    optional_header: usize,
}

impl Copy {
    fn new() -> Option<Self> {
        let path = end_to_end::image_path()?;
        let bytes = std::fs::read(&path).unwrap();
        let file = PeFile64::parse(&*bytes).unwrap();
        let entry = file.nt_headers().optional_header.address_of_entry_point();
        let in_file = file.section_table().pe_file_range_at(entry).unwrap().0;
        let optional_header = file.dos_header().e_lfanew.get(LE) as usize + 24;
        Some(Self { path, entry: (entry as usize, in_file as usize), optional_header, bytes })
    }

    fn find(&self, text: &[u8]) -> usize {
        self.bytes.windows(text.len()).position(|bytes| bytes == text).unwrap()
    }

    fn with(&self, offset: usize, patch: &[u8]) -> Result<Image, String> {
        let mut bytes = self.bytes.clone();
        bytes[offset..][..patch.len()].copy_from_slice(patch);
        Image::parse(&bytes, &self.path).map_err(|error| error.to_string())
    }

    fn boot_with_entry(&self, code: &[u8]) -> Option<Violation> {
        let driver = Driver::Image(Arc::new(self.with(self.entry.1, code).unwrap()));
        match Host::boot(Machine::with_processors(1), &driver) {
            Err(BootError::Violation(violation)) => Some(violation),
            _ => None,
        }
    }

    /// Code that calls an import, for `offset` bytes into the entry point.
    fn call(&self, import: &str, offset: usize) -> Vec<u8> {
        let image = self.with(0, &[]).unwrap();
        let slot = image.imports().iter().find(|known| known.name == import).unwrap().slot;
        [&[0xFF, 0x15][..], &((slot - (self.entry.0 + offset + 6)) as u32).to_le_bytes()].concat()
    }
}

#[test]
fn a_fault_names_the_function_and_the_offset() {
    let Some(copy) = Copy::new() else { return };
    // A read of address 0, UD2, a breakpoint, and a write to the code itself.
    for (code, words) in [
        (&[0x8B, 0x04, 0x25, 0, 0, 0, 0][..], "an access violation on address 0x0"),
        (&[0x0F, 0x0B], "an illegal instruction"),
        (&[0xCC], "a breakpoint"),
        (&[0x88, 0x05, 0, 0, 0, 0], "an access violation"),
    ] {
        let violation = copy.boot_with_entry(code).unwrap();
        assert!(violation.rule == "FAULT" && violation.detail.starts_with(words), "{violation}");
        assert!(
            violation.detail.contains("entry+0x")
                && violation.detail.contains(&format!("[vmmqnic.sys+{:#x}", copy.entry.0 >> 4)),
            "{violation}"
        );
    }
}

#[test]
fn a_bug_check_names_its_caller() {
    let Some(copy) = Copy::new() else { return };
    // sub rsp, 40; mov ecx, 0xD1
    let violation = copy
        .boot_with_entry(&[&[0x48, 0x83, 0xEC, 40, 0xB9, 0xD1, 0, 0, 0][..], &copy.call("KeBugCheckEx", 9)].concat())
        .unwrap();
    assert!(violation.rule == "BUGCHECK" && violation.detail.starts_with("bug check 0xd1"), "{violation}");
    assert!(violation.detail.contains(&format!("entry+0xf [vmmqnic.sys+{:#x}]", copy.entry.0 + 15)), "{violation}");
}

/// Code that ends in `__fastfail` with what `load` has left in ECX.
fn fast_fail_after(copy: &Copy, load: &[u8]) -> String {
    let violation = copy.boot_with_entry(&[load, &[0xCD, 0x29]].concat()).unwrap();
    assert!(violation.rule == "BUGCHECK" && violation.detail.contains("entry+0x"), "{violation}");
    violation.detail.split(" (").next().unwrap().into()
}

#[test]
fn the_stack_cookie_is_seeded() {
    let Some(copy) = Copy::new() else { return };
    let default = 0x2B99_2DDF_A232u64.to_le_bytes();
    let cookie = copy.with(0, &[]).unwrap().bytes().windows(8).position(|bytes| bytes == default).unwrap();
    // mov ecx, [rip + distance]
    let word = |offset: usize| {
        let load = [&[0x8B, 0x0D][..], &((cookie + offset - copy.entry.0 - 6) as u32).to_le_bytes()].concat();
        let report = fast_fail_after(&copy, &load);
        report.strip_prefix("bug check 0x139: __fastfail with code ").unwrap().parse::<u64>().unwrap()
    };
    let seeded = word(4) << 32 | word(0);
    assert!(seeded != 0 && seeded.to_le_bytes() != default && seeded >> 48 == 0, "{seeded:#x}");
}

#[test]
fn the_time_can_be_read_from_shared_data() {
    let Some(copy) = Copy::new() else { return };
    // sub rsp, 40; mov ecx, 1000000; call NdisMSleep; mov eax, [address]; mov ecx, eax
    let after_a_second = |address: u64| {
        let sleep =
            [&[0x48, 0x83, 0xEC, 40, 0xB9][..], &1_000_000u32.to_le_bytes(), &copy.call("NdisMSleep", 9)].concat();
        let report = fast_fail_after(&copy, &[&sleep[..], &[0xA1], &address.to_le_bytes(), &[0x89, 0xC1]].concat());
        report.rsplit(' ').next().unwrap().parse::<u64>().unwrap()
    };
    assert_eq!([0xFFFF_F780_0000_0320, 0xFFFF_F780_0000_0008].map(after_a_second), [64, 10_000_000]);
    let system_time = after_a_second(0xFFFF_F780_0000_0018) << 32 | after_a_second(0xFFFF_F780_0000_0014);
    assert_eq!(1601 + system_time / 10_000_000 / (365 * 86_400 + 20_900), 2025);
}

#[test]
fn a_loop_is_stopped_and_its_function_named() {
    let Some(copy) = Copy::new() else { return };
    let violation = copy.boot_with_entry(&[0xEB, 0xFE]).unwrap();
    assert!(violation.rule == "LOOP" && violation.detail.contains("entry+0x0 [vmmqnic.sys+"), "{violation}");
}

#[test]
fn an_import_that_is_not_implemented_stops_the_run_when_it_is_called() {
    let Some(mut copy) = Copy::new() else { return };
    let call = [&[0x48, 0x83, 0xEC, 40][..], &copy.call("NdisMSendNetBufferListsComplete", 4)].concat();
    let name = copy.find(b"NdisMSendNetBufferListsComplete\0");
    copy.bytes[name..][..19].copy_from_slice(b"NdisMResetComplete\0");
    assert_eq!(copy.boot_with_entry(&[]), None);
    let violation = copy.boot_with_entry(&call).unwrap();
    assert!(violation.rule == "IMPORT" && violation.detail.contains("calls NdisMResetComplete, which"), "{violation}");
    assert!(violation.detail.contains("entry+0xa "), "{violation}");
}

#[test]
fn the_stack_limit_counts_the_drivers_own_frames_only() {
    let Some(copy) = Copy::new() else { return };
    // Takes `bytes` of stack, calls an import from there, and fails DriverEntry.
    let using = |bytes: u32| {
        let [take, give] = [0xEC, 0xC4].map(|operation| [&[0x48, 0x81, operation][..], &bytes.to_le_bytes()].concat());
        copy.boot_with_entry(&[take, copy.call("KeFlushQueuedDpcs", 7), give, vec![0xB8, 1, 0, 0, 0xC0, 0xC3]].concat())
    };
    assert_eq!(using(4072), None);
    let violation = using(4088).unwrap();
    assert_eq!(
        (violation.rule, violation.detail.as_str()),
        ("STACK", "DriverEntry used 4104 bytes of stack or more; the limit is 4096")
    );
}

#[test]
fn unusable_images_are_refused_with_the_cause() {
    let Some(copy) = Copy::new() else { return };
    let text_section = copy.find(b".text\0");
    for (offset, patch, words) in [
        (copy.find(b"NdisMSleep\0"), &b"NdisMDream"[..], "imports NdisMDream from NDIS.SYS"),
        (copy.find(b"NDIS.SYS\0"), b"WSK", "from WSKS.SYS"),
        (copy.find(b"NDIS.SYS\0"), b"WSK", "NdisMSleep"),
        (copy.find(b"NDIS.SYS\0"), b"WSK", "NdisFreeMdl"),
        (0, b"ELF", "not a 64-bit Windows image"),
        (copy.optional_header - 20, &[0x64, 0xAA], "other than x64"),
        (copy.optional_header + 68, &[3, 0], "not a kernel driver"),
        (copy.optional_header + 56, &[0xFF; 4], "more than 64 MiB"),
        (copy.optional_header + 16, &[0; 4], "entry point at 0x0"),
        (text_section + 39, &[0xE0], "section .text is both writable and executable"),
        (text_section + 8, &[0xFF; 4], "section .text is misaligned, overlaps another or lies outside"),
        (text_section + 20, &[0xFF; 4], "section .text runs past the end of the file"),
    ] {
        let error = copy.with(offset, patch).map(drop).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}
