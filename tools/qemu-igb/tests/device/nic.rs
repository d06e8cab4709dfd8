//! Just enough of a driver to move frames.

use std::sync::Arc;

use ndis_host::{BusAddress, DmaMemory, DmaRange, Keywords, PciDevice, TableEntry, Violation};
use qemu::Qemu;
use qemu_igb::{IGB, Igb, IgbBus};

pub const RING: u32 = 128;
pub const BUFFER: usize = 2048;
pub const RECEIVE: u32 = 0xC000;
pub const TRANSMIT: u32 = 0xE000;
pub const TAIL: u32 = 0x18;

pub const EOP: u128 = 1 << 88;
pub const IFCS: u128 = 1 << 89;
pub const DEXT: u128 = 1 << 93;
pub const TSE: u128 = 1 << 95;
pub const IXSM: u128 = 1 << 104;
pub const TXSM: u128 = 1 << 105;

/// `None` skips the test.
pub fn qemu() -> Option<Qemu> {
    Qemu::for_test(&IGB)
}

pub fn data(buffer: DmaRange, payload_length: usize) -> u128 {
    u128::from(buffer.start.0) | (buffer.length as u128) << 64 | 3 << 84 | DEXT | IFCS | (payload_length as u128) << 110
}

pub struct Written {
    pub hash: u32,
    pub is_last: bool,
    pub length: usize,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Copy)]
pub struct ReceiveQueue {
    pub ring: DmaRange,
    pub buffers: DmaRange,
    next: u32,
}

pub struct Nic {
    pub igb: Igb,
    pub memory: Arc<DmaMemory>,
    pub queues: Vec<ReceiveQueue>,
    pub transmit_ring: DmaRange,
    tail: u32,
    pub raised: Vec<TableEntry>,
}

impl Nic {
    /// Receive queue 0 and the link raise vector 3.
    pub fn new(bus: &IgbBus, cable: u32) -> Self {
        let igb = bus.plug_igb(&Keywords::default().with("Cable", cable)).unwrap();
        let memory = igb.memory();
        let transmit_ring = memory.allocate(RING as usize * 16).unwrap();
        let mut nic = Self { igb, memory, queues: Vec::new(), transmit_ring, tail: 0, raised: Vec::new() };
        nic.write_all(&[(0, 1 << 26), (0, 0x40), (0x20, 1 << 26 | 1 << 21 | 0x1340)]);
        nic.write_all(&[(0x1514, 0xC000_0011), (0x1700, 0x83), (0x1740, 0x8300), (0x152C, 8), (0x1524, 8), (0xD0, 4)]);
        nic.enable(TRANSMIT, transmit_ring);
        for index in 0..16 {
            let [ring, buffers] = [16, BUFFER].map(|each| nic.memory.allocate(RING as usize * each).unwrap());
            nic.queues.push(ReceiveQueue { ring, buffers, next: 0 });
            (0..RING).for_each(|slot| nic.offer(index, slot));
            let block = RECEIVE + 0x40 * index as u32;
            nic.write_all(&[(block + 0xC, 0x8200_0002)]);
            nic.enable(block, ring);
            nic.write_all(&[(block + TAIL, RING - 1)]);
        }
        nic.write_all(&[(0x400, 0xA), (0x100, 1 << 26 | 0x801A)]);
        nic
    }

    pub fn write_all(&mut self, writes: &[(u32, u32)]) {
        writes.iter().for_each(|(register, value)| self.igb.write_register(*register, *value).unwrap());
    }

    fn enable(&mut self, block: u32, DmaRange { start: BusAddress(start), length }: DmaRange) {
        self.write_all(&[
            (block, start as u32),
            (block + 4, (start >> 32) as u32),
            (block + 8, length as u32),
            (block + 0x28, 1 << 25),
        ]);
    }

    fn offer(&self, queue: usize, slot: u32) {
        let ReceiveQueue { ring, buffers, .. } = self.queues[queue];
        let buffer = buffers.start.plus(slot as usize * BUFFER);
        self.memory.write(ring.start.plus(slot as usize * 16), &u128::from(buffer.0).to_le_bytes());
    }

    pub fn has_link(&mut self) -> bool {
        self.igb.read_register(8).unwrap() & 2 != 0
    }

    pub fn map(&self, bytes: &[u8]) -> DmaRange {
        let buffer = self.memory.allocate(bytes.len()).unwrap();
        self.memory.write(buffer.start, bytes);
        buffer
    }

    pub fn post(&mut self, descriptors: &[u128]) -> Result<(), Violation> {
        for descriptor in descriptors {
            self.memory.write(self.transmit_ring.start.plus(self.tail as usize * 16), &descriptor.to_le_bytes());
            self.tail = (self.tail + 1) % RING;
        }
        self.igb.write_register(TRANSMIT + TAIL, self.tail)
    }

    pub fn send(&mut self, frames: &[Vec<u8>]) {
        let descriptors: Vec<_> = frames.iter().map(|frame| data(self.map(frame), frame.len()) | EOP).collect();
        descriptors.chunks(RING as usize - 1).for_each(|chunk| self.post(chunk).unwrap());
    }

    /// Pumps until the device is quiet, and returns what was received, by queue.
    pub fn settle(&mut self) -> Vec<(usize, Written)> {
        let mut received = Vec::new();
        loop {
            let activity = self.igb.pump().unwrap();
            if !activity.has_worked && activity.raised.is_empty() {
                return received;
            }
            self.raised.extend(activity.raised);
            for queue in 0..self.queues.len() {
                received.extend(std::iter::from_fn(|| self.take(queue)).map(|written| (queue, written)));
            }
        }
    }

    fn take(&mut self, queue: usize) -> Option<Written> {
        let (ReceiveQueue { ring, buffers, next }, mut bytes) = (self.queues[queue], [0; 16]);
        self.memory.read(ring.start.plus(next as usize * 16), &mut bytes);
        let descriptor = Some(u128::from_le_bytes(bytes)).filter(|descriptor| descriptor >> 64 & 1 != 0)?;
        let length = usize::from((descriptor >> 96) as u16);
        let mut bytes = vec![0; length.min(BUFFER)];
        self.memory.read(buffers.start.plus(next as usize * BUFFER), &mut bytes);
        self.offer(queue, next);
        self.queues[queue].next = (next + 1) % RING;
        self.write_all(&[(RECEIVE + 0x40 * queue as u32 + TAIL, next)]);
        Some(Written { hash: (descriptor >> 32) as u32, is_last: descriptor >> 65 & 1 != 0, length, bytes })
    }
}

pub fn pair(bus: &IgbBus) -> (Nic, Nic) {
    let (mut first, mut second) = (Nic::new(bus, 1), Nic::new(bus, 1));
    first.settle();
    second.settle();
    (first, second)
}

/// TCP over IPv4, to the address 02:00:00:00:00:01.
pub fn tcp(port: u16, payload: usize) -> Vec<u8> {
    let builder =
        etherparse::PacketBuilder::ethernet2([2; 6], [2, 0, 0, 0, 0, 1]).ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64);
    let mut frame = Vec::new();
    builder.tcp(port, 80, 1, 1000).write(&mut frame, &vec![port as u8; payload]).unwrap();
    frame
}
