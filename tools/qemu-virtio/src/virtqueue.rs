//! Reading a split virtqueue in the memory that the driver shares with the device.

use std::sync::Arc;

use ndis_host::{BusAddress, DmaMemory, DmaRange};
use qemu::{Checked, Emulator};

use crate::model::{QUEUE_ADDRESSES, QUEUE_SIZE, Queue};

const DESCRIPTOR_BYTES: usize = 16;
const NEXT: u16 = 1;
const INDIRECT: u16 = 4;
/// Both rings have flags, an index, and then their entries.
const RING_INDEX: usize = 2;
const RING_ENTRIES: usize = 4;
const AVAILABLE_ENTRY_BYTES: usize = 2;
const USED_ENTRY_BYTES: usize = 8;
/// Of the descriptor table, the available ring and the used ring.
const ALIGNMENTS: [u64; 3] = [16, 2, 4];

struct Descriptor {
    buffer: DmaRange,
    flags: u16,
    next: u16,
}

#[derive(Clone)]
pub(crate) struct Virtqueue {
    pub(crate) queue: Queue,
    memory: Arc<DmaMemory>,
    size: u16,
    descriptors: DmaRange,
    available: DmaRange,
    used: DmaRange,
}

impl Virtqueue {
    /// The one that is selected, as QEMU has it.
    pub(crate) fn selected(emulator: &mut Emulator, queue: Queue) -> Checked<Self> {
        let size = emulator.read(QUEUE_SIZE)? as u16;
        let halves = emulator.read_all(QUEUE_ADDRESSES.into_iter())?;
        let area = |index: usize, header: usize, each: usize| DmaRange {
            start: BusAddress(u64::from(halves[2 * index + 1]) << 32 | u64::from(halves[2 * index])),
            length: header + each * usize::from(size),
        };
        let this = Self {
            queue,
            memory: emulator.memory.clone(),
            size,
            descriptors: area(0, 0, DESCRIPTOR_BYTES),
            available: area(1, RING_ENTRIES, AVAILABLE_ENTRY_BYTES),
            used: area(2, RING_ENTRIES, USED_ENTRY_BYTES),
        };
        ensure!(size != 0, "DEVICE", "{queue} is enabled, but has no entries");
        for (ring, alignment) in this.rings().into_iter().zip(ALIGNMENTS) {
            ensure!(ring.start.0.is_multiple_of(alignment), "DMA", "a ring of {queue} ({ring}) is misaligned");
            this.ensure_mapped(ring, "a ring")?;
        }
        Ok(this)
    }

    pub(crate) fn rings(&self) -> [DmaRange; 3] {
        [self.descriptors, self.available, self.used]
    }

    fn ensure_mapped(&self, range: DmaRange, what: &str) -> Checked {
        ensure!(self.memory.is_mapped(range), "DMA", "{what} of {} ({range}) is not mapped for DMA", self.queue);
        Ok(())
    }

    pub(crate) fn available_index(&self) -> u16 {
        self.memory.read_u16(self.available.start.plus(RING_INDEX))
    }

    fn used_index(&self) -> u16 {
        self.memory.read_u16(self.used.start.plus(RING_INDEX))
    }

    /// Whether all that was available up to this index has been used.
    pub(crate) fn has_used(&self, available_index: u16) -> bool {
        self.used_index().wrapping_sub(available_index) as i16 >= 0
    }

    /// The first descriptor of each chain that is available and not yet used, which QEMU does in this order.
    pub(crate) fn heads(&self) -> impl Iterator<Item = u16> {
        let used = self.used_index();
        (0..self.available_index().wrapping_sub(used).min(self.size)).map(move |ahead| {
            let entry = usize::from(used.wrapping_add(ahead) % self.size);
            self.memory.read_u16(self.available.start.plus(RING_ENTRIES + AVAILABLE_ENTRY_BYTES * entry))
        })
    }

    fn descriptor(&self, table: DmaRange, index: u16) -> Option<Descriptor> {
        let offset = Some(usize::from(index) * DESCRIPTOR_BYTES).filter(|it| it + DESCRIPTOR_BYTES <= table.length)?;
        let mut bytes = [0; DESCRIPTOR_BYTES];
        self.memory.read(table.start.plus(offset), &mut bytes);
        let bits = u128::from_le_bytes(bytes);
        let buffer = DmaRange { start: BusAddress(bits as u64), length: (bits >> 64) as u32 as usize };
        Some(Descriptor { buffer, flags: (bits >> 96) as u16, next: (bits >> 112) as u16 })
    }

    /// A chain that loops or leaves its table is cut short here, and left for QEMU to refuse.
    fn chain(&self, table: DmaRange, head: u16) -> impl Iterator<Item = Descriptor> {
        let follow = move |last: &Descriptor| self.descriptor(table, last.next).filter(|_| last.flags & NEXT != 0);
        std::iter::successors(self.descriptor(table, head), follow).take(table.length / DESCRIPTOR_BYTES)
    }

    /// With any indirect table among them.
    pub(crate) fn buffers(&self, head: u16) -> impl Iterator<Item = DmaRange> {
        self.chain(self.descriptors, head).flat_map(|Descriptor { buffer, flags, .. }| {
            let table = Some(buffer).filter(|table| flags & INDIRECT != 0 && self.memory.is_mapped(*table));
            let inner = table.into_iter().flat_map(|table| self.chain(table, 0));
            std::iter::once(buffer).chain(inner.map(|descriptor| descriptor.buffer))
        })
    }

    /// Of the next chains. QEMU itself would touch any byte of RAM.
    pub(crate) fn ensure_buffers_are_mapped(&self, chains: usize) -> Checked {
        let mut buffers = self.heads().take(chains).flat_map(|head| self.buffers(head));
        buffers.try_for_each(|buffer| self.ensure_mapped(buffer, "a buffer"))
    }
}
