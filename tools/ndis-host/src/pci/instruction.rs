//! The x64 instructions with which compilers touch a device's registers, and what each does.

use iced_x86::{Decoder, DecoderError, DecoderOptions, Instruction, MemorySize, Mnemonic, OpKind, Register};

use crate::Width;
use crate::kernel::pages::PAGE;
use crate::os::Registers;
use crate::violation::Checked;

const LONGEST_INSTRUCTION: usize = 15;

// The bits of RFLAGS that arithmetic sets.
const CARRY: u64 = 1 << 0;
const PARITY: u64 = 1 << 2;
const AUXILIARY_CARRY: u64 = 1 << 4;
const ZERO: u64 = 1 << 6;
const SIGN: u64 = 1 << 7;
const OVERFLOW: u64 = 1 << 11;

/// Reads into the next page only if the instruction does, since that page may not exist.
///
/// # Safety
/// A whole instruction is readable at `address`.
pub(super) unsafe fn decode(address: usize) -> Instruction {
    let attempt = |length| {
        let mut bytes = [0; LONGEST_INSTRUCTION];
        // SAFETY: every page read holds a part of the instruction.
        unsafe { (address as *const u8).copy_to_nonoverlapping(bytes.as_mut_ptr(), length) };
        let mut decoder = Decoder::new(64, &bytes[..length], DecoderOptions::NONE);
        (decoder.decode(), decoder.last_error())
    };
    match attempt(LONGEST_INSTRUCTION.min(PAGE - address % PAGE)) {
        (_, DecoderError::NoMoreBytes) => attempt(LONGEST_INSTRUCTION).0,
        (instruction, _) => instruction,
    }
}

/// A general register, or the part of one that has a name.
#[derive(Clone, Copy)]
struct Part {
    saved_at: usize,
    shift: u32,
    width: Width,
}

impl Part {
    fn of(register: Register) -> Option<Self> {
        let runs = [
            (Register::AL..=Register::BL, 0, 0, Width::Bits8),
            (Register::AH..=Register::BH, 0, 8, Width::Bits8),
            (Register::SPL..=Register::R15L, 4, 0, Width::Bits8),
            (Register::AX..=Register::R15W, 0, 0, Width::Bits16),
            (Register::EAX..=Register::R15D, 0, 0, Width::Bits32),
            (Register::RAX..=Register::R15, 0, 0, Width::Bits64),
        ];
        let (names, first, shift, width) = runs.into_iter().find(|(names, ..)| names.contains(&register))?;
        let saved_at = first + register as usize - *names.start() as usize;
        Some(Self { saved_at, shift, width })
    }

    fn get(self, saved: &Registers) -> u64 {
        saved.general[self.saved_at] >> self.shift & self.width.mask()
    }

    fn set(self, saved: &mut Registers, value: u64) {
        // Writing 32 bits clears the upper half.
        let kept = if self.width == Width::Bits32 { 0 } else { !(self.width.mask() << self.shift) };
        saved.general[self.saved_at] = saved.general[self.saved_at] & kept | (value & self.width.mask()) << self.shift;
    }
}

#[derive(Clone, Copy)]
enum Operand {
    Device,
    Register(Part),
    Immediate(u64),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Arithmetic {
    Add,
    Subtract,
    And,
    Or,
    Xor,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Move,
    ZeroExtend,
    SignExtend,
    Compute(Arithmetic),
    /// Keeps only the flags.
    Compare(Arithmetic),
}

/// An instruction that has a device's register as one of its two operands.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub(super) width: Width,
    operation: Operation,
    destination: Operand,
    source: Operand,
    length: usize,
}

impl Access {
    /// `None` for any other, such as a locked, string or vector instruction.
    pub(super) fn of(instruction: Instruction) -> Option<Self> {
        let operation = match instruction.mnemonic() {
            _ if instruction.has_lock_prefix() => return None,
            Mnemonic::Mov => Operation::Move,
            Mnemonic::Movzx => Operation::ZeroExtend,
            Mnemonic::Movsx | Mnemonic::Movsxd => Operation::SignExtend,
            Mnemonic::Add => Operation::Compute(Arithmetic::Add),
            Mnemonic::Sub => Operation::Compute(Arithmetic::Subtract),
            Mnemonic::And => Operation::Compute(Arithmetic::And),
            Mnemonic::Or => Operation::Compute(Arithmetic::Or),
            Mnemonic::Xor => Operation::Compute(Arithmetic::Xor),
            Mnemonic::Cmp => Operation::Compare(Arithmetic::Subtract),
            Mnemonic::Test => Operation::Compare(Arithmetic::And),
            _ => return None,
        };
        let width = match instruction.memory_size() {
            MemorySize::UInt8 | MemorySize::Int8 => Width::Bits8,
            MemorySize::UInt16 | MemorySize::Int16 => Width::Bits16,
            MemorySize::UInt32 | MemorySize::Int32 => Width::Bits32,
            MemorySize::UInt64 | MemorySize::Int64 => Width::Bits64,
            _ => return None,
        };
        let operand = |index| match instruction.op_kind(index) {
            OpKind::Memory => Some(Operand::Device),
            OpKind::Register => Part::of(instruction.op_register(index)).map(Operand::Register),
            _ => instruction.try_immediate(index).ok().map(|value| Operand::Immediate(value & width.mask())),
        };
        Some(Self { width, operation, destination: operand(0)?, source: operand(1)?, length: instruction.len() })
    }

    pub(super) fn is_move(self) -> bool {
        self.operation == Operation::Move
    }

    /// Loads and stores at most once each, as the processor would, and steps over the instruction.
    pub(super) fn perform(
        self,
        saved: &mut Registers,
        load: impl Fn() -> Checked<u64>,
        store: impl FnOnce(u64) -> Checked,
    ) -> Checked {
        let value_of = |operand, saved: &Registers| match operand {
            Operand::Device => load(),
            Operand::Register(part) => Ok(part.get(saved)),
            Operand::Immediate(value) => Ok(value),
        };
        let source = value_of(self.source, saved)?;
        let result = match self.operation {
            Operation::Move | Operation::ZeroExtend => source,
            Operation::SignExtend => signed(source, self.width) as u64,
            Operation::Compute(arithmetic) | Operation::Compare(arithmetic) => {
                let destination = value_of(self.destination, saved)?;
                arithmetic.apply(destination, source, self.width, &mut saved.flags)
            }
        };
        match (self.operation, self.destination) {
            (Operation::Compare(_), _) | (_, Operand::Immediate(_)) => {}
            (_, Operand::Device) => store(result)?,
            (_, Operand::Register(part)) => part.set(saved, result),
        }
        saved.instruction += self.length;
        Ok(())
    }
}

fn signed(value: u64, width: Width) -> i64 {
    let unused = 64 - width.bits();
    (value << unused) as i64 >> unused
}

impl Arithmetic {
    fn apply(self, left: u64, right: u64, width: Width, flags: &mut u64) -> u64 {
        let exactly = |left: i128, right: i128| match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::And => left & right,
            Self::Or => left | right,
            Self::Xor => left ^ right,
        };
        let unsigned = exactly(left.into(), right.into());
        let result = unsigned as u64 & width.mask();
        let outcomes = [
            (CARRY, unsigned != result.into()),
            (PARITY, (result as u8).count_ones().is_multiple_of(2)),
            (AUXILIARY_CARRY, matches!(self, Self::Add | Self::Subtract) && (left ^ right ^ result) & 0x10 != 0),
            (ZERO, result == 0),
            (SIGN, signed(result, width) < 0),
            (
                OVERFLOW,
                exactly(signed(left, width).into(), signed(right, width).into()) != signed(result, width).into(),
            ),
        ];
        for (flag, is_set) in outcomes {
            *flags = if is_set { *flags | flag } else { *flags & !flag };
        }
        result
    }
}
