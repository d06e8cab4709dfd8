//! Each instruction that the trap performs, against what this processor does with the same bytes in memory.

use std::arch::asm;

use ndis_host::{Accesses, Register, Width};

use super::device::Fake;
use super::driver::*;
use super::notes_of;
use crate::miniport::*;

pub const ANY_ACCESS: Accesses =
    Accesses { widths: &[Width::Bits8, Width::Bits16, Width::Bits32, Width::Bits64], may_be_folded: true };
/// Carry, parity, zero, sign and overflow. The auxiliary carry is undefined after logic.
const FLAGS: u64 = 0x8C5;
const AUXILIARY_CARRY: u64 = 0x10;
const VALUES: [u64; 6] = [0, 1, u64::MAX, 0x8000_0000_8000_8080, 0x7FFF_FFFF_7FFF_7F7F, 0x0123_4567_89AB_CDEF];

/// Runs an instruction with `[rdi]` holding one value and three registers another, and gives what became of all.
macro_rules! outcome {
    ($instruction:expr) => {
        |address: usize, held: u64, value: u64| -> [u64; 5] {
            let [mut rax, mut rsi, mut r9] = [value; 3];
            let (after, flags): (u64, u64);
            unsafe {
                asm!(
                    "mov [rdi], rdx", "cmp rdx, rax", $instruction, "pushfq", "pop rcx", "mov rdx, [rdi]",
                    in("rdi") address, inout("rdx") held => after, out("rcx") flags,
                    inout("rax") rax, inout("rsi") rsi, inout("r9") r9,
                )
            };
            let is_logic = ["and", "or", "xor", "test"].iter().any(|name| $instruction.starts_with(name));
            [after, rax, rsi, r9, flags & if is_logic { FLAGS } else { FLAGS | AUXILIARY_CARRY }]
        }
    };
}

type Case = (&'static str, fn(usize, u64, u64) -> [u64; 5]);

macro_rules! cases {
    ($($instruction:expr),* $(,)?) => { &[$(($instruction, outcome!($instruction))),*] };
}

macro_rules! in_every_form {
    ($($name:literal),*) => { cases![$(
        concat!($name, " al, [rdi + 1]"), concat!($name, " ah, [rdi]"), concat!($name, " sil, [rdi]"),
        concat!($name, " r9w, [rdi + 2]"), concat!($name, " esi, [rdi + 4]"), concat!($name, " r9, [rdi]"),
        concat!($name, " [rdi + 3], ah"), concat!($name, " [rdi], r9b"), concat!($name, " [rdi + 6], si"),
        concat!($name, " [rdi], r9d"), concat!($name, " [rdi], rax"),
        concat!($name, " byte ptr [rdi], 0x80"), concat!($name, " word ptr [rdi], -2"),
        concat!($name, " word ptr [rdi], 0x8081"), concat!($name, " dword ptr [rdi], -2"),
        concat!($name, " qword ptr [rdi], -0x1234"),
    )*] };
}

const OF_ONE_WIDTH: &[Case] = in_every_form!("mov", "cmp", "test", "add", "sub", "and", "or", "xor");
const EXTENDING: &[Case] = cases![
    "movzx ax, byte ptr [rdi]",
    "movzx esi, byte ptr [rdi + 1]",
    "movzx r9d, word ptr [rdi + 2]",
    "movzx rax, word ptr [rdi]",
    "movsx ax, byte ptr [rdi]",
    "movsx esi, byte ptr [rdi]",
    "movsx r9, word ptr [rdi]",
    "movsxd rax, dword ptr [rdi]",
];

fn note_differences() {
    for (index, (instruction, run)) in OF_ONE_WIDTH.iter().chain(EXTENDING).enumerate() {
        for (held, value) in VALUES.into_iter().flat_map(|held| VALUES.map(|value| (held, value))) {
            let mut memory = 0u64;
            let [trapped, real] =
                [REGISTERS.get(), (&raw mut memory).expose_provenance()].map(|at| run(at, held, value));
            if trapped != real {
                eprintln!("{instruction} with {held:#x} and {value:#x}: {trapped:x?}, not {real:x?}");
                note(index as u64);
            }
        }
    }
}

#[test]
fn every_form_does_to_a_register_what_it_does_to_memory() {
    assert_eq!(notes_of(pci!({ restart: || { note_differences(); OK } }, accesses: ANY_ACCESS)), []);
}

#[test]
fn the_device_sees_each_access_once_and_in_its_width() {
    notes_of(pci!({
        restart: || {
            asm!(
                "mov byte ptr [{0} + 63], 1", "movzx eax, word ptr [{0} + 62]", "cmp dword ptr [{0} + 4], 0",
                "mov rax, [{0} + 8]", "or byte ptr [{0}], 1", in(reg) REGISTERS.get(), out("rax") _,
            );
            OK
        },
        drive: |_, nic| {
            let expected = [(63, 8), (62, 16), (4, 32), (8, 64), (0, 8), (0, 8)];
            let seen = |&Register { offset, width, .. }: &Register| (offset, width.bits());
            assert_eq!(nic.with_device(|fake: &mut Fake| Vec::from_iter(fake.touches.iter().map(seen))).unwrap(), expected);
            Ok(())
        },
    }, accesses: ANY_ACCESS));
}

#[test]
fn an_unplugged_device_reads_all_ones_in_every_width() {
    let notes = notes_of(pci!({
        request: |_| {
            let (byte, word, wide): (u64, u64, u64);
            asm!(
                "movzx {1}, byte ptr [{0}]", "movzx {2}, word ptr [{0}]", "mov {3}, [{0}]",
                in(reg) REGISTERS.get(), out(reg) byte, out(reg) word, out(reg) wide,
            );
            [byte, word, wide].into_iter().for_each(note);
            OK
        },
        drive: |host, nic| { nic.unplug(); super::poke(host, nic) },
    }, accesses: ANY_ACCESS));
    assert_eq!(notes, [0xFF, 0xFFFF, u64::MAX]);
}
