//! A PCI device behind an adapter: its resources, registers, DMA and interrupts.

pub(crate) mod configuration;
pub(crate) mod device;
pub(crate) mod dma;
pub(crate) mod dma_memory;
mod instruction;
pub(crate) mod interrupts;
pub(crate) mod plug_and_play;
pub(crate) mod registers;
mod resources;
pub(crate) mod scatter_gather;
mod test_controls;
pub(crate) mod trap;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, OnceLock};

use ndis_abi::*;

use self::device::{Accesses, Bar, PciDevice};
use crate::kernel::{Kernel, lock};
use crate::ndis::{AdapterState, State};
use crate::violation::Checked;

/// The place of an adapter's device on the bus.
pub(crate) struct Slot {
    /// `None` once it has been removed. No pointer of the driver's is followed under this lock.
    device: Mutex<Option<Box<dyn PciDevice>>>,
    is_unplugged: AtomicBool,
    is_asleep: AtomicBool,
    bars: Vec<Bar>,
    accesses: Accesses,
    /// Set just before Initialize.
    granted: OnceLock<resources::Granted>,
    windows: Mutex<Vec<registers::Window>>,
    dma: Mutex<dma::Dma>,
    lists: Mutex<scatter_gather::Lists>,
    interrupts: interrupts::Interrupts,
}

impl Slot {
    fn new(device: Box<dyn PciDevice>) -> Self {
        Self {
            bars: device.bars(),
            accesses: device.accesses(),
            interrupts: interrupts::Interrupts::new(device.table_entries()),
            device: Mutex::new(Some(device)),
            is_unplugged: false.into(),
            is_asleep: false.into(),
            granted: OnceLock::new(),
            windows: Mutex::default(),
            dma: Mutex::default(),
            lists: Mutex::default(),
        }
    }

    /// `None` if the device is no longer on the bus.
    fn reach<T>(&self, action: impl FnOnce(&mut dyn PciDevice) -> Checked<T>) -> Checked<Option<T>> {
        let mut device = lock(&self.device);
        device.as_deref_mut().filter(|_| !self.is_unplugged.load(Relaxed)).map(action).transpose()
    }

    pub(crate) fn unplug(&self) {
        if let Some(device) = &mut *lock(&self.device)
            && !self.is_unplugged.swap(true, Relaxed)
        {
            device.unplug();
        }
    }

    pub(crate) fn drop_device(&self) {
        drop(lock(&self.device).take());
    }
}

impl AdapterState {
    /// Takes the device's power away, or gives it back, as the accepted requests say.
    pub(crate) fn follow_power(&self) -> Checked {
        let Some(slot) = self.slot.get() else { return Ok(()) };
        let is_asleep = lock(&self.accepted).is_asleep;
        if !slot.is_asleep.swap(is_asleep, Relaxed) && is_asleep {
            slot.reach(|device| device.lose_power())?;
        }
        Ok(())
    }

    fn pci(&self) -> Checked<&Slot> {
        self.slot.get().ok_or_else(|| violation!("PCI", "the adapter has no PCI device"))
    }

    /// For a call that claims hardware, which only Initialize may do, and only once its attributes have these flags.
    fn claim_hardware(&self, flags: u32) -> Checked<&Slot> {
        let slot = self.pci()?;
        let is_initializing = self.state() == State::Initializing && self.add_device.has_started();
        ensure!(is_initializing, "PCI", "hardware is claimed outside Initialize");
        let missing = flags & !lock(&self.attributes).registration.AttributeFlags;
        let name = if missing & NDIS_MINIPORT_ATTRIBUTES_BUS_MASTER != 0 { "BUS_MASTER" } else { "HARDWARE_DEVICE" };
        ensure!(missing == 0, "PCI", "hardware is claimed before registration attributes with {name}");
        Ok(slot)
    }
}

impl Kernel {
    #[inline(always)]
    pub(crate) fn has_bus(&self) -> bool {
        self.machine.bus.is_some()
    }

    /// Gives every device one turn, and says whether anything happened.
    #[inline(never)]
    pub(crate) fn pump_devices(&self) -> Checked<bool> {
        let mut has_run = false;
        for adapter in self.adapters() {
            if let Some(slot) = adapter.slot.get() {
                has_run |= self.deliver_delayed_lists(slot)?;
                has_run |= self.pump_and_interrupt(slot)?;
            }
        }
        Ok(has_run)
    }

    /// With threads. The round of DPCs lets the driver catch up before the devices' next turn.
    pub(crate) fn pump_devices_and_wait(&self) -> Checked<bool> {
        Ok(self.pump_devices()? && self.run_round().map(|_| true)?)
    }
}
