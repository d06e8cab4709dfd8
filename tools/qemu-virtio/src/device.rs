//! The device that the host sees: QEMU's, which is quiet again whenever a call returns.

use std::collections::BTreeMap;
use std::sync::Arc;

use ndis_host::{Accesses, Activity, Bar, DmaAccess, DmaMemory, DmaRange, PciDevice, Register, Width};
use qemu::{Checked, Emulator, Plug, Qemu};

use crate::model::*;
use crate::virtqueue::Virtqueue;

const MOST_FRAMES_A_TURN: usize = 64;

pub(crate) struct VirtioNet {
    emulator: Emulator,
    plug: Plug,
    /// Those that were enabled since the last reset.
    virtqueues: BTreeMap<Queue, Virtqueue>,
}

/// Whether QEMU serves the queues. It stops for good when it finds one malformed, and prints why.
fn is_live(emulator: &mut Emulator) -> Checked<bool> {
    let status = emulator.read(DEVICE_STATUS)?;
    let reason = || emulator.last_words().unwrap_or_default();
    ensure!(status & DEVICE_NEEDS_RESET == 0, "DEVICE", "the device needs a reset: {}", reason());
    Ok(status & DRIVER_OK != 0)
}

/// Says whether there was anything.
fn forward_transmitted(emulator: &mut Emulator, plug: &Plug) -> Checked<bool> {
    let frames = emulator.take_transmitted()?;
    let has_any = !frames.is_empty();
    plug.send(frames.into_iter());
    Ok(has_any)
}

impl VirtioNet {
    pub(crate) fn start(qemu: &Qemu, plug: Plug) -> Checked<Self> {
        let emulator = Emulator::start(qemu, &VIRTIO_NET, plug.address())?;
        let mut device = Self { emulator, plug, virtqueues: BTreeMap::new() };
        device.follow_cable().map(|_| device)
    }

    /// Says whether the link changed.
    fn follow_cable(&mut self) -> Checked<bool> {
        if !self.plug.follow_peer() {
            return Ok(false);
        }
        self.emulator.set_cable(self.plug.is_linked()).map(|()| true)
    }

    fn note_enabled(&mut self) -> Checked {
        if let Some(queue) = Queue::with_index(self.emulator.read(QUEUE_SELECT)?) {
            self.virtqueues.insert(queue, Virtqueue::selected(&mut self.emulator, queue)?);
        }
        Ok(())
    }

    /// QEMU sends after it has answered the notification, so this waits until the used ring has caught up.
    fn notify(&mut self, queue: Queue, register: Register, value: u64) -> Checked {
        let Some(virtqueue) = self.virtqueues.get(&queue).filter(|_| queue != Queue::Receive) else {
            return self.emulator.write(register, value);
        };
        let notified = virtqueue.available_index();
        virtqueue.ensure_buffers_are_mapped(usize::MAX)?;
        self.emulator.write(register, value)?;
        self.emulator.flush()?;
        self.emulator.wait_until(|emulator| {
            // The status is read second: once it comes, QEMU has also raised its interrupt and asks to be notified.
            let is_done = virtqueue.has_used(notified) | !is_live(emulator)?;
            forward_transmitted(emulator, &self.plug).map(|_| is_done)
        })
    }

    /// Says whether any frame left the cable. Those for which the driver has no buffer yet stay on it.
    fn deliver(&mut self) -> Checked<bool> {
        if !self.plug.has_arrivals() {
            return Ok(false);
        }
        let is_ready = self.plug.is_linked() && is_live(&mut self.emulator)?;
        // QEMU would keep one, and deliver it when the driver next starts.
        let Some(virtqueue) = self.virtqueues.get(&Queue::Receive).filter(|_| is_ready) else {
            self.plug.take_while(|_| true);
            return Ok(true);
        };
        let mut buffers = virtqueue.heads().take(MOST_FRAMES_A_TURN);
        let frames = self.plug.take_while(|_| buffers.next().is_some());
        if frames.is_empty() {
            return Ok(false);
        }
        virtqueue.ensure_buffers_are_mapped(frames.len())?;
        self.emulator.receive_watching(&frames, |emulator| is_live(emulator).map(drop))?;
        is_live(&mut self.emulator).map(|_| true)
    }
}

impl PciDevice for VirtioNet {
    fn bars(&self) -> Vec<Bar> {
        VIRTIO_NET.bars()
    }

    /// The specification has 64-bit fields accessed in halves.
    fn accesses(&self) -> Accesses {
        Accesses { widths: &[Width::Bits8, Width::Bits16, Width::Bits32], may_be_folded: true }
    }

    fn table_entries(&self) -> u16 {
        VIRTIO_NET.table_entries
    }

    fn memory(&self) -> Arc<DmaMemory> {
        self.emulator.memory.clone()
    }

    fn read_configuration(&mut self, offset: u8) -> Checked<u8> {
        self.emulator.read_configuration(offset)
    }

    fn write_configuration(&mut self, offset: u8, value: u8) -> Checked {
        self.emulator.write_configuration(offset, value)
    }

    fn read(&mut self, register: Register) -> Checked<u64> {
        self.emulator.read(register)
    }

    fn write(&mut self, register: Register, value: u64) -> Checked {
        if let Some(queue) = Queue::notified_by(register) {
            return self.notify(queue, register, value);
        }
        self.emulator.write(register, value)?;
        // QEMU goes by the offset, whatever the width.
        if (register.offset, value) == (QUEUE_ENABLE.offset, 1) {
            self.note_enabled()?;
        } else if (register.offset, value as u8) == (DEVICE_STATUS.offset, 0) {
            self.virtqueues.clear();
        }
        Ok(())
    }

    fn use_line_interrupt(&mut self) -> Checked {
        self.emulator.disable_messages()
    }

    fn pump(&mut self) -> Checked<Activity> {
        // The driver hears of what has happened before more does, so that it can give its buffers back.
        let raised = self.emulator.take_raised()?;
        if !raised.is_empty() {
            return Ok(Activity { raised, has_worked: false });
        }
        // Another thread may have added frames, with no need to notify, while QEMU was sending.
        let has_worked =
            forward_transmitted(&mut self.emulator, &self.plug)? || self.follow_cable()? || self.deliver()?;
        Ok(Activity { raised: self.emulator.take_raised()?, has_worked })
    }

    fn owner_of(&mut self, range: DmaRange, access: DmaAccess) -> Checked<Option<String>> {
        let is_writable = access == DmaAccess::ReadWrite;
        let mut virtqueues = self.virtqueues.values().filter(|it| is_writable || it.queue != Queue::Receive);
        let owner = virtqueues.find_map(|virtqueue| {
            if virtqueue.rings().iter().any(|ring| ring.overlaps(range)) {
                return Some(format!("a ring of {}", virtqueue.queue));
            }
            let head = virtqueue.heads().find(|head| virtqueue.buffers(*head).any(|it| it.overlaps(range)))?;
            Some(format!("descriptor {head} of {}", virtqueue.queue))
        });
        Ok(if owner.is_some() && is_live(&mut self.emulator)? { owner } else { None })
    }

    fn lose_power(&mut self) -> Checked {
        self.write(DEVICE_STATUS, 0)?;
        self.emulator.take_raised().map(drop)
    }

    fn unplug(&mut self) {
        self.plug.pull();
    }
}
