//! Pools and hashes at once (MRQC mode 5), of which QEMU does only the pools.
//!
//! A second `igb` with the same filters, key and hash types sees each frame first: once for its pool, and once for its
//! hash. The driver's device is then put in plain RSS for that one frame, with the table naming the right queue. The
//! step from pool and table to queue is this module's reading of the chip, and proves nothing about it. Frames that go
//! to several pools, or from one pool to another, stay unhashed.

use std::ops::Range;
use std::slice;

use ndis_host::{BusAddress, Mac};
use qemu::{Checked, Emulator, Qemu};

use crate::model::{IGB, set_cable, wait_for_link};
use crate::registers::*;
use crate::ring::{DESCRIPTOR_BYTES, Descriptor};

const CTRL_VME: u32 = 1 << 30;
const RCTL_PROMISCUOUS: u32 = 1 << 3 | 1 << 4;
const VET: u32 = 0x0038;
const CTRL_EXT: u32 = 0x0018;
const VFRE: u32 = 0x0C8C;
/// Checksums, address and VLAN filters, pools and RSS.
const FILTERS: Range<u32> = 0x5000..0x6000;
const MRQC: u32 = 0x5818;
const MRQC_MODE: u32 = 7;
const MODE_RSS: u32 = 2;
const MODE_POOLS_AND_RSS: u32 = 5;
const VMOLR: u32 = 0x5AD0;
const VMOLR_RSSE: u32 = 1 << 17;
const RPLOLR: u32 = 0x5AF0;
const STRIP_VLAN: u32 = 1 << 30;
const RETA: u32 = 0x5C00;
const RETA_SECOND_QUEUE: u8 = 1 << 3;

const POOLS: usize = 8;
const RING_SIZE: u32 = 8;
const RING_BYTES: usize = RING_SIZE as usize * DESCRIPTOR_BYTES;
/// Enough for any frame. Its bytes are never read, so all descriptors share one buffer.
const BUFFER_KILOBYTES: u32 = 16;

pub(crate) struct Classifier {
    emulator: Emulator,
    rings: BusAddress,
    buffer: BusAddress,
    is_ready: bool,
    /// As the driver wrote them.
    mrqc: u32,
    rctl: u32,
}

fn queue(index: usize) -> Queue {
    Queue { direction: Direction::Receive, index }
}

impl Classifier {
    pub(crate) fn start(qemu: &Qemu, address: Mac) -> Checked<Self> {
        let mut emulator = Emulator::start(qemu, &IGB, address)?;
        set_cable(&mut emulator, true)?;
        let [rings, buffer] = [POOLS * RING_BYTES, (BUFFER_KILOBYTES as usize) << 10]
            .map(|length| emulator.memory.allocate(length).expect("new memory has room").start);
        Ok(Self { emulator, rings, buffer, is_ready: false, mrqc: 0, rctl: 0 })
    }

    /// Its own table stays all zeros, so that in plain RSS every frame comes to queue 0.
    pub(crate) fn follow_write(&mut self, register: u32, value: u32) -> Checked {
        match register {
            CTRL if value & CTRL_RST != 0 => {
                (self.is_ready, self.mrqc, self.rctl) = (false, 0, 0);
                return self.emulator.write32(CTRL, CTRL_RST);
            }
            MRQC => self.mrqc = value,
            RCTL => self.rctl = value,
            _ if (RETA..RETA + 128).contains(&register) => {}
            _ if FILTERS.contains(&register) || matches!(register, VET | CTRL_EXT | VFRE) => {
                self.emulator.write32(register, value)?
            }
            _ => {}
        }
        Ok(())
    }

    fn ring(&self, pool: usize) -> BusAddress {
        self.rings.plus(pool * RING_BYTES)
    }

    /// Makes the ring's first descriptor the next to be written.
    fn rewind(&mut self, pool: usize) -> Checked {
        self.emulator.memory.write(self.ring(pool), &u128::from(self.buffer.0).to_le_bytes());
        self.emulator.write32(queue(pool).register(HEAD), 0)
    }

    fn prepare(&mut self) -> Checked {
        for pool in 0..POOLS {
            let base = self.ring(pool).0;
            self.rewind(pool)?;
            let values = [
                (BASE_LOW, base as u32),
                (BASE_HIGH, (base >> 32) as u32),
                (LENGTH, RING_BYTES as u32),
                (SRRCTL, 1 << 25 | BUFFER_KILOBYTES),
                (QUEUE_CONTROL, QUEUE_ENABLE),
                (TAIL, 1),
            ];
            values
                .into_iter()
                .try_for_each(|(offset, value)| self.emulator.write32(queue(pool).register(offset), value))?;
        }
        self.emulator.write32(MDIC, MDIC_RESTART_NEGOTIATION)?;
        self.is_ready = true;
        wait_for_link(&mut self.emulator)
    }

    /// The queues that get the frame with these settings, each with the descriptor that was written.
    fn try_frame(&mut self, frame: &Vec<u8>, mrqc: u32, rctl: u32) -> Checked<Vec<(usize, Descriptor)>> {
        self.emulator.write32(MRQC, mrqc)?;
        self.emulator.write32(RCTL, rctl)?;
        self.emulator.receive(slice::from_ref(frame))?;
        let mut written = Vec::new();
        for pool in 0..POOLS {
            let mut bytes = [0; DESCRIPTOR_BYTES];
            self.emulator.memory.read(self.ring(pool), &mut bytes);
            let descriptor = Descriptor(u128::from_le_bytes(bytes));
            if descriptor.has(2, 0) {
                written.push((pool, descriptor));
                self.rewind(pool)?;
            }
        }
        Ok(written)
    }

    /// MRQC and RCTL for plain RSS, which would not otherwise take every frame that a pool does.
    fn plain_rss(&self) -> (u32, u32) {
        (self.mrqc & !MRQC_MODE | MODE_RSS, self.rctl | RCTL_PROMISCUOUS)
    }

    /// The pool and the hash of a frame that has just one of the first, and has the second.
    fn classify(&mut self, frame: &Vec<u8>) -> Checked<Option<(usize, u32)>> {
        let [(pool, _)] = self.try_frame(frame, self.mrqc, self.rctl)?[..] else { return Ok(None) };
        if self.emulator.read32(VMOLR + 4 * pool as u32)? & VMOLR_RSSE == 0 {
            return Ok(None);
        }
        let (mrqc, rctl) = self.plain_rss();
        let [(_, written)] = self.try_frame(frame, mrqc, rctl)?[..] else { return Ok(None) };
        Ok((written.field(0, 0, 4) != 0).then(|| (pool, written.field(1, 0, 32) as u32)))
    }

    pub(crate) fn deliver(&mut self, device: &mut Emulator, frames: &[Vec<u8>]) -> Checked {
        if self.mrqc & MRQC_MODE != MODE_POOLS_AND_RSS {
            return device.receive(frames);
        }
        if !self.is_ready {
            self.prepare()?;
        }
        frames.iter().try_for_each(|frame| match self.classify(frame)? {
            Some((pool, hash)) => self.deliver_hashed(device, frame, pool, hash),
            None => device.receive(slice::from_ref(frame)),
        })
    }

    fn deliver_hashed(&self, device: &mut Emulator, frame: &Vec<u8>, pool: usize, hash: u32) -> Checked {
        let (table_word, entry) = (RETA + (hash & 0x7C), hash as usize & 3);
        let is_multicast = frame[0] & 1 != 0;
        let strip_register = if is_multicast { RPLOLR } else { VMOLR + 4 * pool as u32 };
        let read = device.read_all([CTRL, table_word, strip_register].into_iter())?;
        let (ctrl, table, strips) = (read[0], read[1], read[2] & STRIP_VLAN != 0);

        let mut entries = table.to_le_bytes();
        entries[entry] = pool as u8 | entries[entry] & RETA_SECOND_QUEUE;
        let (mrqc, rctl) = self.plain_rss();
        let changes = [
            (MRQC, mrqc, self.mrqc),
            (RCTL, rctl, self.rctl),
            (CTRL, if strips { ctrl | CTRL_VME } else { ctrl & !CTRL_VME }, ctrl),
            (table_word, u32::from_le_bytes(entries), table),
        ];
        changes.iter().try_for_each(|(register, meanwhile, _)| device.write32(*register, *meanwhile))?;
        device.receive(slice::from_ref(frame))?;
        changes.iter().try_for_each(|(register, _, before)| device.write32(*register, *before))
    }
}
