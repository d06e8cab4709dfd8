//! As much of an 82576 as its driver needs to start, receive and send. It filters and computes nothing, and works on
//! its rings only when told to, so that its time can be left out.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use ndis_host::{
    Accesses, Activity, Bar, Bus, BusAddress, DmaAccess, DmaMemory, DmaRange, Keywords, PciDevice, Register,
    TableEntry, Violation,
};

const REGISTERS: Bar = Bar { index: 0, start: BusAddress(0xE000_0000), length: 128 << 10 };
const VECTORS: u16 = 10;

const STATUS: u32 = 0x0008;
const MDIC: u32 = 0x0020;
const EIMS: u32 = 0x1524;
const EIMC: u32 = 0x1528;
const IVAR: u32 = 0x1700;
const RAL: u32 = 0x5400;

/// From the start of a ring's registers.
const RING_LENGTH: u32 = 0x08;
const RING_HEAD: u32 = 0x10;
const RING_TAIL: u32 = 0x18;
const DESCRIPTOR_BYTES: u32 = 16;

#[derive(Clone, Copy)]
enum Ring {
    Receive(u32),
    Transmit(u32),
}

impl Ring {
    fn registers(self) -> u32 {
        match self {
            Self::Receive(number) => 0xC000 + 0x40 * number,
            Self::Transmit(number) => 0xE000 + 0x40 * number,
        }
    }
}

/// A TCP frame over IPv4 whose checksums are right.
pub struct Arrival {
    pub bytes: Vec<u8>,
    pub hash: u32,
}

/// The driver's accesses to registers.
#[derive(Default)]
pub struct Log {
    pub reads: usize,
    /// When each came.
    pub writes: Vec<Instant>,
}

impl Log {
    pub fn clear(&mut self) {
        self.reads = 0;
        self.writes.clear();
    }
}

pub struct Chip {
    configuration: [u8; 256],
    registers: Vec<u32>,
    memory: Arc<DmaMemory>,
    /// A bit for each vector.
    unmasked: u32,
    raised: u32,
    pub log: Log,
}

#[derive(Debug)]
pub struct ChipBus;

impl Bus for ChipBus {
    fn plug(&self, _: &Keywords) -> Result<Box<dyn PciDevice>, String> {
        let memory = Arc::new(DmaMemory::new(0, BusAddress(1 << 32)).map_err(|error| error.to_string())?);
        let mut configuration = [0; 256];
        // Its ids, and one capability: MSI-X, which is on.
        configuration[..4].copy_from_slice(&[0x86, 0x80, 0xC9, 0x10]);
        configuration[0x34] = 0x70;
        configuration[0x70..0x74].copy_from_slice(&[0x11, 0, VECTORS as u8 - 1, 0x80]);
        let registers = vec![0; REGISTERS.length as usize / 4];
        let mut chip = Chip { configuration, registers, memory, unmasked: 0, raised: 0, log: Log::default() };
        // The link is up at 1 Gb/s, and the EEPROM has given an address.
        (*chip.at(STATUS), *chip.at(RAL)) = (0x83, 0x4D56_0002);
        Ok(Box::new(chip))
    }
}

impl Chip {
    fn at(&mut self, offset: u32) -> &mut u32 {
        &mut self.registers[offset as usize / 4]
    }

    /// The place and the words of the next descriptor that the driver has given it.
    fn take_descriptor(&mut self, ring: Ring) -> Option<(BusAddress, [u64; 2])> {
        let [low, high, length, head, tail] =
            [0, 4, RING_LENGTH, RING_HEAD, RING_TAIL].map(|offset| *self.at(ring.registers() + offset));
        (head != tail).then(|| {
            *self.at(ring.registers() + RING_HEAD) = (head + 1) % (length / DESCRIPTOR_BYTES);
            let place = BusAddress(u64::from(high) << 32 | u64::from(low)).plus((head * DESCRIPTOR_BYTES) as usize);
            let mut words = [[0; 8]; 2];
            self.memory.read(place, words.as_flattened_mut());
            (place, words.map(u64::from_le_bytes))
        })
    }

    fn write_back(&mut self, ring: Ring, place: BusAddress, words: [u64; 2]) {
        self.memory.write(place, words.map(u64::to_le_bytes).as_flattened());
        let (Ring::Receive(number) | Ring::Transmit(number)) = ring;
        let byte = 2 * usize::from(number >= 8) + usize::from(matches!(ring, Ring::Transmit(_)));
        let vector = self.at(IVAR + 4 * (number % 8)).to_le_bytes()[byte] & 0x1F;
        self.raised |= 1 << vector;
    }

    pub fn receive(&mut self, ring: u32, frames: &[Arrival]) -> Result<()> {
        const HASHED_AS_TCP_IPV4: u64 = 1;
        const DONE_WHOLE_AND_CHECKED: u64 = 1 | 1 << 1 | 1 << 5 | 1 << 6;
        let ring = Ring::Receive(ring);
        for Arrival { bytes, hash } in frames {
            let (place, [buffer, _]) = self.take_descriptor(ring).context("a receive ring has run out of buffers")?;
            self.memory.write(BusAddress(buffer), bytes);
            let (hash, length) = (u64::from(*hash) << 32, (bytes.len() as u64) << 32);
            self.write_back(ring, place, [hash | HASHED_AS_TCP_IPV4, length | DONE_WHOLE_AND_CHECKED]);
        }
        Ok(())
    }

    /// Sends what is in a ring, which must be these frames with no offload.
    pub fn transmit(&mut self, ring: u32, expected: &[Vec<u8>]) -> Result<()> {
        const END_OF_FRAME: u64 = 1 << 24;
        const REPORT_STATUS: u64 = 1 << 27;
        const DONE: u64 = 1 << 32;
        let (ring, mut expected, mut frame) = (Ring::Transmit(ring), expected.iter(), Vec::new());
        while let Some((place, [buffer, command])) = self.take_descriptor(ring) {
            let start = frame.len();
            frame.resize(start + usize::from(command as u16), 0);
            self.memory.read(BusAddress(buffer), &mut frame[start..]);
            if command & END_OF_FRAME != 0 {
                ensure!(expected.next() == Some(&frame), "a transmit ring holds a frame that was not sent");
                frame.clear();
            }
            if command & REPORT_STATUS != 0 {
                self.write_back(ring, place, [0, DONE]);
            }
        }
        ensure!(expected.next().is_none(), "a sent frame has not reached its transmit ring");
        Ok(())
    }
}

impl PciDevice for Chip {
    fn bars(&self) -> Vec<Bar> {
        vec![REGISTERS]
    }

    fn accesses(&self) -> Accesses {
        Accesses::MOVES_OF_32_BITS
    }

    fn table_entries(&self) -> u16 {
        VECTORS
    }

    fn memory(&self) -> Arc<DmaMemory> {
        self.memory.clone()
    }

    fn read_configuration(&mut self, offset: u8) -> Result<u8, Violation> {
        Ok(self.configuration[usize::from(offset)])
    }

    fn write_configuration(&mut self, offset: u8, value: u8) -> Result<(), Violation> {
        self.configuration[usize::from(offset)] = value;
        Ok(())
    }

    fn read(&mut self, register: Register) -> Result<u64, Violation> {
        self.log.reads += 1;
        Ok((*self.at(register.offset)).into())
    }

    fn write(&mut self, register: Register, value: u64) -> Result<(), Violation> {
        const MDIC_READY: u32 = 1 << 28;
        self.log.writes.push(Instant::now());
        match (register.offset, value as u32) {
            (EIMS, vectors) => self.unmasked |= vectors,
            (EIMC, vectors) => self.unmasked &= !vectors,
            (MDIC, command) => *self.at(MDIC) = command | MDIC_READY,
            (offset, value) => *self.at(offset) = value,
        }
        Ok(())
    }

    fn use_line_interrupt(&mut self) -> Result<(), Violation> {
        self.configuration[0x73] = 0;
        Ok(())
    }

    fn pump(&mut self) -> Result<Activity, Violation> {
        let due = self.raised & self.unmasked;
        self.raised &= !due;
        let raised = (0..VECTORS).filter(|vector| due >> vector & 1 != 0).map(TableEntry).collect();
        Ok(Activity { raised, has_worked: false })
    }

    /// Whether the driver frees memory too early is for the tests on QEMU.
    fn owner_of(&mut self, _: DmaRange, _: DmaAccess) -> Result<Option<String>, Violation> {
        Ok(None)
    }

    fn lose_power(&mut self) -> Result<(), Violation> {
        (self.unmasked, self.raised) = (0, 0);
        Ok(())
    }

    fn unplug(&mut self) {}
}
