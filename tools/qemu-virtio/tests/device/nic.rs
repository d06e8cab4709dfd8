//! Just enough of a driver to move frames. Like any driver, it finds its registers through configuration space.

use std::collections::BTreeMap;
use std::sync::Arc;

use ndis_host::Width::{self, *};
use ndis_host::{Bus, DmaMemory, DmaRange, Keywords, PciDevice, Register, Violation};
use qemu_virtio::{VIRTIO_NET, VirtioBus};

pub const RECEIVE: usize = 0;
pub const TRANSMIT: usize = 1;
pub const CONTROL: usize = 2;
/// Each queue raises the table entry of its own index, and changes of configuration this one.
pub const CONFIGURATION_VECTOR: u16 = 3;
pub const QUEUE_SIZE: u16 = 256;

// The types of the vendor's capabilities.
pub const COMMON: u8 = 1;
const NOTIFY: u8 = 2;
pub const ISR: u8 = 3;
pub const DEVICE: u8 = 4;

pub const DEVICE_STATUS: u32 = 0x14;
pub const NEXT: u16 = 1;
pub const WRITE: u16 = 2;
pub const INDIRECT: u16 = 4;
const HEADER: usize = 12;
const BUFFER: usize = 2048;
/// MAC, STATUS, CTRL_VQ, CTRL_RX, CTRL_VLAN, CTRL_MAC_ADDR, INDIRECT_DESC and VERSION_1.
const FEATURES: u64 = 1 << 5 | 0xF << 16 | 1 << 23 | 1 << 28 | 1 << 32;

/// `None` skips the test.
pub fn bus() -> Option<Arc<VirtioBus>> {
    qemu::Qemu::for_test(&VIRTIO_NET).map(VirtioBus::new)
}

pub fn descriptor(buffer: DmaRange, flags: u16, next: u16) -> [u8; 16] {
    let words = u128::from(flags) << 96 | u128::from(next) << 112;
    (u128::from(buffer.start.0) | (buffer.length as u128) << 64 | words).to_le_bytes()
}

pub struct Virtqueue {
    /// The descriptor table, the available ring and the used ring.
    pub rings: [DmaRange; 3],
    notify_offset: u32,
    available: u16,
    taken: u16,
}

pub struct Nic {
    pub device: Box<dyn PciDevice>,
    pub memory: Arc<DmaMemory>,
    /// The BAR and offset of each type of structure.
    structures: BTreeMap<u8, (u8, u32)>,
    notify_multiplier: u32,
    pub queues: Vec<Virtqueue>,
    pub receive_buffers: Vec<DmaRange>,
    pub raised: Vec<u16>,
}

impl Nic {
    /// Not yet started.
    pub fn plug(bus: &VirtioBus, cable: u32) -> Self {
        let device = bus.plug(&Keywords::default().with("Cable", cable)).unwrap();
        let memory = device.memory();
        let receive_buffers = (0..QUEUE_SIZE).map(|_| memory.allocate(BUFFER).unwrap()).collect();
        let (structures, queues, raised) = Default::default();
        let mut nic = Self { device, memory, structures, notify_multiplier: 0, queues, receive_buffers, raised };
        let mut capability = nic.configuration(0x34, 1) as u8;
        while capability != 0 {
            if nic.configuration(capability, 1) == 9 {
                let [kind, bar] = [3, 4].map(|at| nic.configuration(capability + at, 1) as u8);
                let offset = nic.configuration(capability + 8, 4) as u32;
                nic.structures.insert(kind, (bar, offset));
                if kind == NOTIFY {
                    nic.notify_multiplier = nic.configuration(capability + 16, 4) as u32;
                }
            }
            capability = nic.configuration(capability + 1, 1) as u8;
        }
        nic
    }

    pub fn new(bus: &VirtioBus, cable: u32) -> Self {
        let mut nic = Self::plug(bus, cable);
        nic.start();
        (0..QUEUE_SIZE).for_each(|slot| nic.offer_buffer(slot));
        nic
    }

    pub fn configuration(&mut self, offset: u8, bytes: u8) -> u64 {
        let bytes = (offset..offset + bytes).map(|at| self.device.read_configuration(at).unwrap());
        bytes.rev().fold(0, |value, byte| value << 8 | u64::from(byte))
    }

    fn register(&self, structure: u8, offset: u32, width: Width) -> Register {
        let (bar, start) = self.structures[&structure];
        Register { bar, offset: start + offset, width }
    }

    pub fn read(&mut self, structure: u8, offset: u32, width: Width) -> u64 {
        self.device.read(self.register(structure, offset, width)).unwrap()
    }

    pub fn write(&mut self, offset: u32, width: Width, value: u64) -> Result<(), Violation> {
        self.device.write(self.register(COMMON, offset, width), value)
    }

    /// With no buffers to receive into.
    pub fn start(&mut self) {
        self.queues.clear();
        [0, 1, 3].into_iter().try_for_each(|status| self.write(DEVICE_STATUS, Bits8, status)).unwrap();
        for half in 0..2 {
            let wanted = FEATURES >> (32 * half) & 0xFFFF_FFFF;
            let writes = [(0x00, half), (0x08, half), (0x0C, wanted)];
            writes.into_iter().try_for_each(|(offset, value)| self.write(offset, Bits32, value)).unwrap();
            assert_eq!(self.read(COMMON, 0x04, Bits32) & wanted, wanted);
        }
        self.write(DEVICE_STATUS, Bits8, 11).unwrap();
        self.write(0x10, Bits16, CONFIGURATION_VECTOR.into()).unwrap();
        for queue in [RECEIVE, TRANSMIT, CONTROL] {
            let rings = [16, 2, 8].map(|each| self.memory.allocate(6 + each * usize::from(QUEUE_SIZE)).unwrap());
            self.enable(queue, rings).unwrap();
            let notify_offset = self.read(COMMON, 0x1E, Bits16) as u32 * self.notify_multiplier;
            self.queues.push(Virtqueue { rings, notify_offset, available: 0, taken: 0 });
        }
        self.write(DEVICE_STATUS, Bits8, 15).unwrap();
    }

    pub fn enable(&mut self, queue: usize, rings: [DmaRange; 3]) -> Result<(), Violation> {
        for (offset, value) in [(0x16, queue as u64), (0x18, QUEUE_SIZE.into()), (0x1A, queue as u64)] {
            self.write(offset, Bits16, value)?;
        }
        for (offset, ring) in [0x20, 0x28, 0x30].into_iter().zip(rings) {
            self.write(offset, Bits32, ring.start.0 & 0xFFFF_FFFF)?;
            self.write(offset + 4, Bits32, ring.start.0 >> 32)?;
        }
        self.write(0x1C, Bits16, 1)
    }

    pub fn address(&mut self) -> [u8; 6] {
        [0, 1, 2, 3, 4, 5].map(|offset| self.read(DEVICE, offset, Bits8) as u8)
    }

    pub fn has_link(&mut self) -> bool {
        self.read(DEVICE, 6, Bits16) & 1 != 0
    }

    pub fn map(&self, bytes: &[u8]) -> DmaRange {
        let buffer = self.memory.allocate(bytes.len()).unwrap();
        self.memory.write(buffer.start, bytes);
        buffer
    }

    /// Makes a chain of one descriptor available, without notifying.
    pub fn offer(&mut self, queue: usize, descriptor: [u8; 16]) {
        let Virtqueue { rings: [table, ring, _], available, .. } = &mut self.queues[queue];
        let slot = *available % QUEUE_SIZE;
        *available = available.wrapping_add(1);
        self.memory.write(table.start.plus(16 * usize::from(slot)), &descriptor);
        self.memory.write(ring.start.plus(4 + 2 * usize::from(slot)), &slot.to_le_bytes());
        self.memory.write(ring.start.plus(2), &available.to_le_bytes());
    }

    pub fn offer_buffer(&mut self, slot: u16) {
        self.offer(RECEIVE, descriptor(self.receive_buffers[usize::from(slot)], WRITE, 0));
    }

    pub fn offer_frame(&mut self, frame: &[u8]) -> DmaRange {
        let buffer = self.map(&[&[0; HEADER], frame].concat());
        self.offer(TRANSMIT, descriptor(buffer, 0, 0));
        buffer
    }

    pub fn notify(&mut self, queue: usize) -> Result<(), Violation> {
        self.device.write(self.register(NOTIFY, self.queues[queue].notify_offset, Bits16), queue as u64)
    }

    /// The flags and the index of the used ring.
    pub fn used(&self, queue: usize) -> [u16; 2] {
        [0, 2].map(|offset| self.memory.read_u16(self.queues[queue].rings[2].start.plus(offset)))
    }

    pub fn send(&mut self, frames: &[Vec<u8>]) {
        for chunk in frames.chunks(QUEUE_SIZE.into()) {
            chunk.iter().for_each(|frame| _ = self.offer_frame(frame));
            self.notify(TRANSMIT).unwrap();
        }
    }

    /// The device must have accepted it by the time that the notification returns.
    pub fn command(&mut self, bytes: &[u8]) {
        let answer = self.map(&[0xFF]);
        let table = self.map(&[descriptor(self.map(bytes), NEXT, 1), descriptor(answer, WRITE, 0)].concat());
        self.offer(CONTROL, descriptor(table, INDIRECT, 0));
        self.notify(CONTROL).unwrap();
        assert_eq!(self.bytes(answer), [0]);
    }

    fn bytes(&self, range: DmaRange) -> Vec<u8> {
        let mut bytes = vec![0; range.length];
        self.memory.read(range.start, &mut bytes);
        bytes
    }

    /// Pumps until the device is quiet, and returns what was received.
    pub fn settle(&mut self) -> Vec<Vec<u8>> {
        let mut received = Vec::new();
        loop {
            let activity = self.device.pump().unwrap();
            if !activity.has_worked && activity.raised.is_empty() {
                return received;
            }
            self.raised.extend(activity.raised.iter().map(|entry| entry.0));
            received.extend(std::iter::from_fn(|| self.take()));
        }
    }

    fn take(&mut self) -> Option<Vec<u8>> {
        let taken = Some(self.queues[RECEIVE].taken).filter(|taken| *taken != self.used(RECEIVE)[1])?;
        self.queues[RECEIVE].taken = taken.wrapping_add(1);
        let entry = self.queues[RECEIVE].rings[2].start.plus(4 + 8 * usize::from(taken % QUEUE_SIZE));
        let [slot, length] = [0, 4].map(|offset| usize::from(self.memory.read_u16(entry.plus(offset))));
        let frame = self.bytes(DmaRange { length, ..self.receive_buffers[slot] }).split_off(HEADER);
        self.offer_buffer(self.queues[RECEIVE].available % QUEUE_SIZE);
        Some(frame)
    }
}

pub fn pair(bus: &VirtioBus) -> (Nic, Nic) {
    let mut nics = [Nic::new(bus, 1), Nic::new(bus, 1)];
    for nic in &mut nics {
        nic.settle();
        nic.raised.clear();
    }
    nics.into()
}

pub fn frame(destination: [u8; 6], number: u16, length: usize) -> Vec<u8> {
    let mut frame = [&destination[..], &[2; 6], &[0x88, 0xB5], &number.to_be_bytes()].concat();
    frame.resize(length, number as u8);
    frame
}
