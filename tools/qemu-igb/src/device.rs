//! The device that the host sees: QEMU's, watched and made to keep in step with virtual time.

use std::collections::BTreeMap;
use std::sync::Arc;

use ndis_host::{Accesses, Activity, Bar, DmaAccess, DmaMemory, DmaRange, Mac, PciDevice, Register};
use qemu::{COMMAND, COMMAND_BUS_MASTER, Emulator, Plug};

use crate::mend::{Handed, mend};
use crate::model::{IGB, set_cable, wait_for_link};
use crate::registers::*;
use crate::ring::Ring;
use crate::transmit::{SHORTEST_FRAME, Transmitter};
use crate::{Checked, SentFrame, Wild, receive, transmit};

const MOST_FRAMES_A_TURN: usize = 64;

/// The host's copy of what a reset clears.
struct Programmed {
    receive: [Ring; QUEUES],
    transmit: [Ring; QUEUES],
    is_receiver_on: bool,
    is_master_disabled: bool,
    /// QEMU would count these intervals in its own time, so it is never told of them.
    throttles: BTreeMap<u32, u32>,
}

impl Programmed {
    fn after_reset() -> Self {
        Self {
            receive: Ring::all(Direction::Receive),
            transmit: Ring::all(Direction::Transmit),
            is_receiver_on: false,
            is_master_disabled: false,
            throttles: BTreeMap::new(),
        }
    }

    fn ring(&mut self, queue: Queue) -> &mut Ring {
        match queue.direction {
            Direction::Receive => &mut self.receive[queue.index],
            Direction::Transmit => &mut self.transmit[queue.index],
        }
    }

    fn receiving(&self) -> impl Iterator<Item = &Ring> {
        self.receive.iter().filter(|ring| ring.is_active())
    }
}

pub struct Igb {
    emulator: Emulator,
    plug: Plug,
    programmed: Programmed,
    transmitter: Transmitter,
    is_bus_master: bool,
    /// Frames that pools have sent each other may have moved receive heads since they were read.
    may_have_looped_back: bool,
    is_transmitter_stopped: bool,
    wild: Option<Wild>,
    #[cfg(feature = "composed")]
    classifier: Option<crate::composed::Classifier>,
}

impl Igb {
    pub(crate) fn new(emulator: Emulator, plug: Plug) -> Self {
        Self {
            emulator,
            plug,
            programmed: Programmed::after_reset(),
            transmitter: Transmitter::default(),
            is_bus_master: true,
            may_have_looped_back: false,
            is_transmitter_stopped: false,
            wild: None,
            #[cfg(feature = "composed")]
            classifier: None,
        }
    }

    #[cfg(feature = "composed")]
    pub(crate) fn composed_with(self, classifier: crate::composed::Classifier) -> Self {
        Self { classifier: Some(classifier), ..self }
    }

    /// The address in its NVM.
    pub fn address(&self) -> Mac {
        self.plug.address()
    }

    /// Of its QEMU.
    pub fn process_id(&self) -> u32 {
        self.emulator.process_id()
    }

    /// A read has its usual effects, such as clearing ICR or a counter.
    pub fn read_register(&mut self, register: u32) -> Checked<u32> {
        match Queue::of(register) {
            Some((queue, TAIL)) => Ok(self.programmed.ring(queue).tail),
            _ if EITR.contains(&register) => Ok(self.programmed.throttles.get(&register).copied().unwrap_or(0)),
            _ => self.emulator.read32(register),
        }
    }

    /// A write is checked as the driver's would be.
    pub fn write_register(&mut self, register: u32, value: u32) -> Checked {
        if let Some((queue, offset)) = Queue::of(register) {
            return self.write_queue_register(queue, offset, value);
        }
        match register {
            CTRL if value & CTRL_RST != 0 => {
                self.programmed = Programmed::after_reset();
                self.transmitter.forget_contexts();
            }
            CTRL => self.programmed.is_master_disabled = value & CTRL_GIO_MASTER_DISABLE != 0,
            RCTL => self.programmed.is_receiver_on = value & RCTL_EN != 0,
            _ if EITR.contains(&register) => {
                self.programmed.throttles.insert(register, value);
                return Ok(());
            }
            _ => {}
        }
        #[cfg(feature = "composed")]
        if let Some(classifier) = &mut self.classifier {
            classifier.follow_write(register, value)?;
        }
        self.emulator.write32(register, value)?;
        let restarts = value & (MDIC_OPERATION_AND_ADDRESS | MDIC_RESTART_NEGOTIATION) == MDIC_RESTART_NEGOTIATION;
        if register == MDIC && restarts && self.plug.is_linked() {
            wait_for_link(&mut self.emulator)?;
        }
        Ok(())
    }

    /// What the frames since the last call were sent from, or the newest 4,096 of them.
    pub fn take_sent_frames(&mut self) -> Vec<SentFrame> {
        std::mem::take(&mut self.transmitter.sent).into()
    }

    /// While it is stopped, even across a reset, tail writes go unheeded. When it starts again it catches up.
    pub fn stop_transmitting(&mut self, is_stopped: bool) -> Checked {
        self.is_transmitter_stopped = is_stopped;
        let waiting = self.programmed.transmit.into_iter().filter(|ring| ring.is_active() && ring.head != ring.tail);
        waiting.into_iter().try_for_each(|ring| self.transmit(ring.queue))
    }

    /// Spoils the next receive descriptor that is written, before its interrupt.
    pub fn corrupt_next_receive(&mut self, wild: Wild) {
        self.wild = Some(wild);
    }

    /// QEMU goes on with DMA after CTRL has forbidden it, so the host gives it nothing to do.
    fn is_mastering(&self) -> bool {
        self.is_bus_master && !self.programmed.is_master_disabled
    }

    fn write_queue_register(&mut self, queue: Queue, offset: u32, value: u32) -> Checked {
        let (ring, memory) = (self.programmed.ring(queue), &self.emulator.memory);
        ring.note_write(offset, value);
        if matches!(offset, TAIL | QUEUE_CONTROL) {
            match queue.direction {
                Direction::Receive => receive::check_added(ring, memory)?,
                Direction::Transmit => self.transmitter.check_added(ring, memory)?,
            }
        }
        if (queue.direction, offset) == (Direction::Transmit, TAIL) && ring.is_active() {
            return self.transmit(queue);
        }
        self.emulator.write32(queue.register(offset), value)
    }

    /// Gives QEMU the tail, and puts what it sends on the cable.
    fn transmit(&mut self, queue: Queue) -> Checked {
        if self.is_transmitter_stopped || !self.is_mastering() {
            return Ok(());
        }
        let ring = self.programmed.ring(queue);
        let handed = self.transmitter.take_handed(ring);
        self.emulator.write32(queue.register(TAIL), ring.tail)?;
        ring.head = self.emulator.read32(queue.register(HEAD))?;
        self.may_have_looped_back = true;
        let (is_ring_empty, mut sent) = (ring.head == ring.tail, self.emulator.take_transmitted()?);
        let is_complete = sent.len() == handed.iter().map(Handed::frames).sum();
        if is_complete || is_ring_empty && self.sends_all_to_the_wire()? {
            sent = mend(&handed, sent, &self.emulator.memory);
        }
        // The chip pads a short last segment, and QEMU does not.
        self.plug.send(sent.into_iter().map(|mut frame| {
            frame.resize(frame.len().max(SHORTEST_FRAME), 0);
            frame
        }));
        Ok(())
    }

    fn sends_all_to_the_wire(&mut self) -> Checked<bool> {
        Ok(self.emulator.read32(STATUS)? & STATUS_LU != 0 && self.emulator.read32(DTXSWC)? & DTXSWC_LOOPBACK == 0)
    }

    fn read_receive_heads(&mut self) -> Checked {
        self.may_have_looped_back = false;
        let heads = self.emulator.read_all(self.programmed.receiving().map(|ring| ring.queue.register(HEAD)))?;
        for (ring, head) in self.programmed.receive.iter_mut().filter(|ring| ring.is_active()).zip(heads) {
            let first_written = std::mem::replace(&mut ring.head, head);
            if let Some(wild) = self.wild.take_if(|_| first_written != head) {
                receive::corrupt(ring, &self.emulator.memory, first_written, wild);
            }
        }
        Ok(())
    }

    /// Says whether the link changed.
    fn follow_cable(&mut self) -> Checked<bool> {
        if !self.plug.follow_peer() {
            return Ok(false);
        }
        set_cable(&mut self.emulator, self.plug.is_linked()).map(|()| true)
    }

    /// Delivers as many frames as any one ring could take, and says whether there were any.
    fn deliver(&mut self) -> Checked<bool> {
        if !self.plug.has_arrivals() {
            return Ok(false);
        }
        let mut rooms: Vec<_> = self.programmed.receiving().map(|ring| (ring, ring.owned().len())).collect();
        let is_ready =
            self.is_mastering() && self.programmed.is_receiver_on && rooms.iter().any(|(_, room)| *room != 0);
        // The chip would drop them. QEMU would keep one, and deliver it late.
        if !is_ready || self.emulator.read32(STATUS)? & STATUS_LU == 0 {
            self.plug.take_while(|_| true);
            return Ok(true);
        }
        let mut count = 0;
        let frames = self.plug.take_while(|frame| {
            let mut fits = count < MOST_FRAMES_A_TURN;
            for (ring, room) in &mut rooms {
                let needed = receive::descriptors_for(ring, frame);
                (fits, *room) = (fits && needed <= *room, room.saturating_sub(needed));
            }
            count += 1;
            fits || count == 1
        });
        self.receive(&frames)?;
        self.read_receive_heads().map(|()| true)
    }

    fn receive(&mut self, frames: &[Vec<u8>]) -> Checked {
        #[cfg(feature = "composed")]
        if let Some(classifier) = &mut self.classifier {
            return classifier.deliver(&mut self.emulator, frames);
        }
        self.emulator.receive(frames)
    }
}

impl PciDevice for Igb {
    fn bars(&self) -> Vec<Bar> {
        IGB.bars()
    }

    fn accesses(&self) -> Accesses {
        Accesses::MOVES_OF_32_BITS
    }

    fn table_entries(&self) -> u16 {
        IGB.table_entries
    }

    fn memory(&self) -> Arc<DmaMemory> {
        self.emulator.memory.clone()
    }

    fn read_configuration(&mut self, offset: u8) -> Checked<u8> {
        self.emulator.read_configuration(offset)
    }

    fn write_configuration(&mut self, offset: u8, value: u8) -> Checked {
        if offset == COMMAND {
            self.is_bus_master = value & COMMAND_BUS_MASTER != 0;
        }
        self.emulator.write_configuration(offset, value)
    }

    fn read(&mut self, register: Register) -> Checked<u64> {
        if register.bar == IGB.registers.index {
            self.read_register(register.offset).map(u64::from)
        } else {
            self.emulator.read(register)
        }
    }

    fn write(&mut self, register: Register, value: u64) -> Checked {
        self.emulator.ensure_writable(register)?;
        self.write_register(register.offset, value as u32)
    }

    fn use_line_interrupt(&mut self) -> Checked {
        self.emulator.disable_messages()
    }

    fn pump(&mut self) -> Checked<Activity> {
        if self.may_have_looped_back {
            self.read_receive_heads()?;
        }
        // The driver hears of what has happened before more does, so that its rings are as empty as they will get.
        let raised = self.emulator.take_raised()?;
        if !raised.is_empty() {
            return Ok(Activity { raised, has_worked: false });
        }
        let has_worked = self.follow_cable()? || self.deliver()?;
        Ok(Activity { raised: self.emulator.take_raised()?, has_worked })
    }

    fn owner_of(&mut self, range: DmaRange, access: DmaAccess) -> Checked<Option<String>> {
        if !self.is_mastering() {
            return Ok(None);
        }
        let is_writable = access == DmaAccess::ReadWrite;
        if is_writable && self.may_have_looped_back {
            self.read_receive_heads()?;
        }
        let (memory, receiving) = (&*self.emulator.memory, self.programmed.receiving().filter(|_| is_writable));
        let mut rings = self.programmed.transmit.iter().filter(|ring| ring.is_active()).chain(receiving);
        Ok(rings.find_map(|ring| {
            if ring.extent().overlaps(range) {
                return Some(format!("the ring of {}", ring.queue));
            }
            let buffer_of = |index| match ring.queue.direction {
                Direction::Receive => Some(receive::buffer_of(ring, memory, index)),
                Direction::Transmit => transmit::buffer_of(ring.descriptor(memory, index)),
            };
            let index = ring.owned().find(|index| buffer_of(*index).is_some_and(|buffer| buffer.overlaps(range)))?;
            Some(format!("descriptor {index} of {}", ring.queue))
        }))
    }

    fn lose_power(&mut self) -> Checked {
        self.write_register(CTRL, CTRL_RST)?;
        self.emulator.take_raised().map(drop)
    }

    fn unplug(&mut self) {
        self.plug.pull();
    }
}
