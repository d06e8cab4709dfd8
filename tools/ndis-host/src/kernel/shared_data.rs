//! KUSER_SHARED_DATA, from which inline code of the WDK's headers reads the time.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Release;

use ndis_abi::*;

use super::pages::{PAGE, Pages};

/// In units of 100 ns, as all times here are: 64 ticks a second.
const TICK: u64 = 156_250;
/// The start of 2025, counted from that of 1601. Every machine boots then, so that runs repeat.
const BOOT_TIME: u64 = (1_735_689_600 + 11_644_473_600) * 10_000_000;

/// A process cannot map the page where the kernel has it, so the loader points an image's addresses at this one.
pub(crate) struct SharedData(Pages);

impl Default for SharedData {
    fn default() -> Self {
        let page = Self(Pages::guarded(PAGE));
        // Milliseconds for each tick, with 24 bits of fraction.
        page.store(std::mem::offset_of!(KUSER_SHARED_DATA, TickCountMultiplier), ((TICK << 24) / 10_000) as u32);
        page.set_time(0);
        page
    }
}

impl SharedData {
    pub(crate) fn start(&self) -> usize {
        self.0.start()
    }

    pub(crate) fn set_time(&self, microseconds: u64) {
        let uptime = microseconds * 10;
        for (offset, time) in [
            (std::mem::offset_of!(KUSER_SHARED_DATA, InterruptTime), uptime),
            (std::mem::offset_of!(KUSER_SHARED_DATA, SystemTime), BOOT_TIME + uptime),
            (std::mem::offset_of!(KUSER_SHARED_DATA, TickCount), uptime / TICK),
        ] {
            // A KSYSTEM_TIME has its high half twice, so that a reader can tell a torn value.
            [(8, time >> 32), (0, time), (4, time >> 32)]
                .into_iter()
                .for_each(|(at, half)| self.store(offset + at, half as u32));
        }
    }

    fn store(&self, offset: usize, value: u32) {
        // SAFETY: each offset is that of an aligned word of the page.
        unsafe { AtomicU32::from_ptr((self.start() + offset) as *mut u32) }.store(value, Release);
    }
}
