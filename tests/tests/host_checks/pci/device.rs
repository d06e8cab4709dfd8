//! A device of a few words, one of which raises interrupts.

use std::sync::Arc;

use ndis_host::*;

pub const BAR: Bar = Bar { index: 0, start: BusAddress(0xF000_0000), length: 64 };
/// A write raises the table entry that it names.
pub const RAISE: usize = 60;

#[derive(Debug)]
pub struct FakeBus(pub Accesses);

pub struct Fake {
    pub memory: Arc<DmaMemory>,
    accesses: Accesses,
    bytes: [u8; BAR.length as usize],
    /// Loads and stores so far.
    pub touches: Vec<Register>,
    pub owns_everything: bool,
    pub is_line_asserted: bool,
    raised: Vec<TableEntry>,
}

impl Bus for FakeBus {
    fn plug(&self, _: &Keywords) -> Result<Box<dyn PciDevice>, String> {
        let memory = Arc::new(DmaMemory::new(0, BusAddress(1 << 32)).unwrap());
        Ok(Box::new(Fake {
            memory,
            accesses: self.0,
            bytes: [0; _],
            touches: Vec::new(),
            owns_everything: false,
            is_line_asserted: false,
            raised: Vec::new(),
        }))
    }
}

impl Fake {
    fn touch(&mut self, register: Register) -> &mut [u8] {
        self.touches.push(register);
        &mut self.bytes[register.offset as usize..][..register.width.bytes() as usize]
    }
}

impl PciDevice for Fake {
    fn bars(&self) -> Vec<Bar> {
        vec![BAR]
    }

    fn accesses(&self) -> Accesses {
        self.accesses
    }

    fn table_entries(&self) -> u16 {
        2
    }

    fn memory(&self) -> Arc<DmaMemory> {
        self.memory.clone()
    }

    fn read_configuration(&mut self, offset: u8) -> Result<u8, Violation> {
        Ok(if offset == 6 { u8::from(std::mem::take(&mut self.is_line_asserted)) << 3 } else { offset })
    }

    fn write_configuration(&mut self, _: u8, _: u8) -> Result<(), Violation> {
        Ok(())
    }

    fn read(&mut self, register: Register) -> Result<u64, Violation> {
        Ok(self.touch(register).iter().rfold(0, |value, byte| value << 8 | u64::from(*byte)))
    }

    fn write(&mut self, register: Register, value: u64) -> Result<(), Violation> {
        assert!(value <= register.width.mask());
        self.touch(register).copy_from_slice(&value.to_le_bytes()[..register.width.bytes() as usize]);
        self.raised.extend((register.offset as usize == RAISE).then_some(TableEntry(value as u16)));
        Ok(())
    }

    fn use_line_interrupt(&mut self) -> Result<(), Violation> {
        Ok(())
    }

    fn pump(&mut self) -> Result<Activity, Violation> {
        Ok(Activity { raised: std::mem::take(&mut self.raised), has_worked: false })
    }

    fn owner_of(&mut self, _: DmaRange, _: DmaAccess) -> Result<Option<String>, Violation> {
        Ok(self.owns_everything.then(|| "greed".into()))
    }

    fn lose_power(&mut self) -> Result<(), Violation> {
        self.bytes.fill(0);
        Ok(())
    }

    fn unplug(&mut self) {}
}
