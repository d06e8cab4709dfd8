//! One QEMU with one device: its process, its registers and its wire.

use std::fmt;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::process::Command;
use std::sync::Arc;
use std::time::Instant;

use ndis_host::{BusAddress, DmaMemory, Mac, Register, Width};

use crate::pci::CONFIGURATION_ADDRESS;
use crate::process::{self, Process};
use crate::qtest::{Monitor, Qtest, TIME_LIMIT};
use crate::{Checked, Model, Qemu};

/// A PC with 4 GiB has the first three below the hole for devices, and the last one here.
pub(crate) const HIGH_RAM: BusAddress = BusAddress(4 << 30);
const LOW_RAM_BYTES: u64 = 3 << 30;
pub(crate) const SLOT: u32 = 4;
const HLT: u8 = 0xF4;

const LONGEST_FRAME: usize = 1 << 17;
/// Fewer frames than this cannot have filled the socket, so QEMU is keeping none back.
const SURELY_FITTING: usize = 4;

pub struct Emulator {
    pub(crate) model: &'static Model,
    process: Process,
    qtest: Qtest,
    monitor: Monitor,
    wire: UnixDatagram,
    frame: Vec<u8>,
    pub memory: Arc<DmaMemory>,
    /// After a failure, replies no longer match commands.
    failure: Option<ndis_host::Violation>,
}

impl Emulator {
    /// The cable is out at first.
    pub fn start(qemu: &Qemu, model: &'static Model, address: Mac) -> Checked<Self> {
        let mut emulator = Self::spawn(qemu, model, address)
            .map_err(|error| violation!("DEVICE", "cannot start {}: {error}", qemu.program().display()))?;
        emulator.set_up_pci()?;
        emulator.set_cable(false).map(|()| emulator)
    }

    fn spawn(qemu: &Qemu, model: &'static Model, address: Mac) -> io::Result<Self> {
        let memory = Arc::new(DmaMemory::new(LOW_RAM_BYTES, HIGH_RAM)?);
        let firmware = process::file_in_memory(&[HLT; 64 << 10])?;
        let ((qtest, their_qtest), (monitor, their_monitor)) = (UnixStream::pair()?, UnixStream::pair()?);
        let (wire, their_wire) = UnixDatagram::pair()?;
        wire.set_nonblocking(true)?;
        let inherited =
            [memory.file().as_fd(), firmware.as_fd(), their_qtest.as_fd(), their_monitor.as_fd(), their_wire.as_fd()];
        let [ram_fd, firmware_fd, qtest_fd, monitor_fd, wire_fd] = inherited.map(|descriptor| descriptor.as_raw_fd());
        let device = [&[model.name], model.properties].concat().join(",");
        // With -icount, no sleep and no periodic timer, QEMU's clock jumps over the half second of a negotiation.
        let arguments = format!(
            "-M pc,memory-backend=ram,pit=off,hpet=off -m 4G -accel tcg,tb-size=8 -icount shift=0,sleep=off \
             -nodefaults -no-user-config -display none -bios /proc/self/fd/{firmware_fd} \
             -object memory-backend-file,id=ram,size=4G,share=on,mem-path=/proc/self/fd/{ram_fd} \
             -chardev socket,id=qtest,fd={qtest_fd} -object qtest,id=test,chardev=qtest,log=/dev/null \
             -chardev socket,id=monitor,fd={monitor_fd} -mon monitor,mode=control \
             -netdev dgram,id=wire,local.type=fd,local.str={wire_fd} \
             -device {device},id=nic,netdev=wire,addr={SLOT},mac={address},romfile="
        );
        let mut command = Command::new(qemu.program());
        command.args(arguments.split_whitespace());
        let process = Process::spawn(command, &inherited)?;
        // Only when these are closed here does QEMU's end show as the end of its sockets.
        drop((their_qtest, their_monitor, their_wire));
        let monitor = Monitor::new(monitor).map_err(|error| process.last_words().map_or(error, io::Error::other))?;
        Ok(Self {
            model,
            process,
            qtest: Qtest::new(qtest)?,
            monitor,
            wire,
            frame: vec![0; LONGEST_FRAME],
            memory,
            failure: None,
        })
    }

    pub fn process_id(&self) -> u32 {
        self.process.id()
    }

    fn talk<T>(&mut self, action: impl FnOnce(&mut Self) -> io::Result<T>) -> Checked<T> {
        self.failure.clone().map_or(Ok(()), Err)?;
        action(self).map_err(|error| {
            let violation = match error.kind() {
                ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                    violation!("DEVICE", "QEMU has stalled for {TIME_LIMIT:?}")
                }
                _ => {
                    violation!("DEVICE", "QEMU has failed: {}", self.process.last_words().unwrap_or(error.to_string()))
                }
            };
            self.failure.insert(violation).clone()
        })
    }

    /// The last error that QEMU has printed.
    pub fn last_words(&self) -> Option<String> {
        self.process.last_words()
    }

    pub(crate) fn post(&mut self, command: fmt::Arguments<'_>) -> Checked {
        self.talk(|this| this.qtest.post(command))
    }

    /// Writes are posted: only now are they sure to have happened.
    pub fn flush(&mut self) -> Checked {
        self.talk(|this| this.qtest.flush())
    }

    pub(crate) fn query(&mut self, verb: &str, addresses: &[u64]) -> Checked<Vec<u64>> {
        self.talk(|this| this.qtest.query(verb, addresses))
    }

    /// One thread of QEMU answers and does the device's work, so what it had begun is finished afterwards.
    fn round_trip(&mut self) -> Checked {
        self.query("inl", &[CONFIGURATION_ADDRESS]).map(drop)
    }

    /// Makes round trips, each of which gives QEMU's main loop a turn, until the condition holds.
    pub fn wait_until(&mut self, mut is_done: impl FnMut(&mut Self) -> Checked<bool>) -> Checked {
        let start = Instant::now();
        while !is_done(self)? {
            if start.elapsed() > TIME_LIMIT {
                return self.talk(|_| Err(ErrorKind::TimedOut.into()));
            }
            self.round_trip()?;
        }
        Ok(())
    }

    pub(crate) fn write_at(&mut self, address: BusAddress, width: Width, value: u64) -> Checked {
        self.post(format_args!("write{} {:#x} {value:#x}", suffix(width), address.0))
    }

    /// In either BAR.
    pub fn read(&mut self, Register { bar, offset, width }: Register) -> Checked<u64> {
        let bar = if bar == self.model.registers.index { self.model.registers } else { self.model.msix_table };
        Ok(self.query(&format!("read{}", suffix(width)), &[bar.start.plus(offset as usize).0])?[0])
    }

    /// 32-bit registers, in one round trip.
    pub fn read_all(&mut self, offsets: impl Iterator<Item = u32>) -> Checked<Vec<u32>> {
        let addresses: Vec<u64> = offsets.map(|offset| self.model.registers.start.plus(offset as usize).0).collect();
        Ok(self.query("readl", &addresses)?.into_iter().map(|value| value as u32).collect())
    }

    pub fn ensure_writable(&self, Register { bar, .. }: Register) -> Checked {
        let is_table = bar == self.model.msix_table.index;
        ensure!(!is_table, "MMIO", "the MSI-X table is written, which only the bus driver may do");
        Ok(())
    }

    pub fn write(&mut self, register: Register, value: u64) -> Checked {
        self.ensure_writable(register)?;
        self.write_at(self.model.registers.start.plus(register.offset as usize), register.width, value)
    }

    pub fn read32(&mut self, offset: u32) -> Checked<u32> {
        Ok(self.read(self.model.register(offset, Width::Bits32))? as u32)
    }

    pub fn write32(&mut self, offset: u32, value: u32) -> Checked {
        self.write(self.model.register(offset, Width::Bits32), value.into())
    }

    /// The device may take a while to show it.
    pub fn set_cable(&mut self, is_in: bool) -> Checked {
        self.flush()?;
        self.talk(|this| this.monitor.execute("set_link", &format!("{{\"name\": \"nic\", \"up\": {is_in}}}")))
    }

    /// Returns when descriptors and messages have been written. The receiver must be ready for every frame, or else
    /// QEMU keeps one and stops reading.
    pub fn receive(&mut self, frames: &[Vec<u8>]) -> Checked {
        self.receive_watching(frames, |_| Ok(()))
    }

    /// For a device that may break on the way. `watch` is called while QEMU has frames yet to read.
    pub fn receive_watching(&mut self, frames: &[Vec<u8>], watch: impl Fn(&mut Self) -> Checked) -> Checked {
        let wait = |this: &mut Self, is_done: &dyn Fn(&UnixDatagram) -> io::Result<bool>| {
            this.wait_until(|this| Ok(this.talk(|this| is_done(&this.wire))? || watch(this).map(|()| false)?))
        };
        self.flush()?;
        for frame in frames {
            wait(self, &|wire| Ok(unless_blocked(wire.send(frame))?.is_some()))?;
        }
        wait(self, &|wire| Ok(!process::has_unread(wire)?))?;
        self.round_trip()
    }

    /// All that the device has put on the wire so far.
    pub fn take_transmitted(&mut self) -> Checked<Vec<Vec<u8>>> {
        self.flush()?;
        let mut frames = Vec::new();
        loop {
            let before = frames.len();
            while let Some(length) = self.talk(|this| unless_blocked(this.wire.recv(&mut this.frame)))? {
                frames.push(self.frame[..length].to_vec());
            }
            if frames.len() < SURELY_FITTING || frames.len() == before {
                return Ok(frames);
            }
            // The first may be answered in the same turn in which QEMU sees that the socket has room again.
            self.round_trip()?;
            self.round_trip()?;
        }
    }
}

/// Of qtest's verbs.
fn suffix(width: Width) -> char {
    match width {
        Width::Bits8 => 'b',
        Width::Bits16 => 'w',
        Width::Bits32 => 'l',
        Width::Bits64 => 'q',
    }
}

fn unless_blocked<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        other => other.map(Some),
    }
}
