//! A machine with one driver loaded.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use ndis_abi::*;

use crate::image::MappedImage;
use crate::kernel::time::MILLISECOND;
use crate::kernel::{Kernel, lock, unwind};
use crate::violation::Checked;
use crate::{Adapter, Bus, Image, Keywords, Leniency, Processor, TraceEvent, Violation};

#[derive(Clone, Debug)]
pub struct Machine {
    pub processors: u16,
    /// Processors that could be added while the machine runs.
    pub empty_sockets: u16,
    /// `None` is all of them.
    pub rss_processors: Option<Vec<Processor>>,
    /// Off only for measuring. Traces are then off too.
    pub checks: bool,
    /// Off, `checks` leaves out what costs much for each frame: guard pages, and looking up and fingerprinting each
    /// indicated NBL.
    pub costly_checks: bool,
    /// How many DPCs a processor may run back to back before the watchdog bug checks. 0 turns it off.
    pub dpc_watchdog: u32,
    /// After how many DPCs back to back KeShouldYieldProcessor says yes. It also does half way to the watchdog.
    pub yield_after: Option<u32>,
    /// Which allocation fails, counted from 0 at DriverEntry.
    pub failing_allocation: Option<u64>,
    /// Gives each adapter a PCI device.
    pub bus: Option<Arc<dyn Bus>>,
    /// The most interrupt messages that a device is granted. With 0 it gets a line interrupt.
    pub most_messages: Option<u16>,
    /// Without one, every broken rule stops the machine, advice included.
    pub leniency: Option<Arc<Leniency>>,
}

impl Machine {
    pub const MOST_PROCESSORS: u16 = 1024;

    pub fn with_processors(processors: u16) -> Self {
        Self {
            processors,
            empty_sockets: 0,
            rss_processors: None,
            checks: true,
            costly_checks: true,
            dpc_watchdog: 0,
            yield_after: None,
            failing_allocation: None,
            bus: None,
            most_messages: None,
            leniency: None,
        }
    }

    pub(crate) fn sockets(&self) -> u16 {
        self.processors.saturating_add(self.empty_sockets)
    }

    /// In ascending order.
    pub fn rss_set(&self) -> Vec<Processor> {
        let is_member = |processor: &Processor| self.rss_processors.as_ref().is_none_or(|set| set.contains(processor));
        (0..self.processors).map(Processor).filter(is_member).collect()
    }
}

/// Running either kind runs its code with this process's rights.
#[derive(Clone, Debug)]
pub enum Driver {
    /// The entry point of a driver in this program. Its statics exist once, so a second host with a linked driver
    /// waits until the first is dropped.
    Linked(DRIVER_INITIALIZE),
    Image(Arc<Image>),
}

#[derive(Debug, thiserror::Error)]
pub enum BootError {
    #[error("a machine has from 1 to 1,024 processors, at least one of them in its RSS set")]
    Machine,
    #[error("DriverEntry failed with {0}")]
    Refused(NDIS_STATUS),
    #[error(transparent)]
    Violation(#[from] Violation),
}

/// What the driver has allocated: pool blocks and NDIS objects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Usage {
    pub allocations: usize,
    pub bytes: usize,
}

static LINKED: (Mutex<bool>, Condvar) = (Mutex::new(false), Condvar::new());

struct LinkedTurn;

impl LinkedTurn {
    fn wait() -> Self {
        *LINKED.1.wait_while(lock(&LINKED.0), |is_taken| *is_taken).unwrap_or_else(PoisonError::into_inner) = true;
        Self
    }
}

impl Drop for LinkedTurn {
    fn drop(&mut self) {
        *lock(&LINKED.0) = false;
        LINKED.1.notify_one();
    }
}

/// Use it from one thread at a time, except inside [`Host::threaded`].
pub struct Host {
    kernel: Arc<Kernel>,
    _turn: Option<LinkedTurn>,
}

impl Host {
    pub fn boot(machine: Machine, driver: &Driver) -> Result<Self, BootError> {
        if machine.sockets() > Machine::MOST_PROCESSORS || machine.rss_set().is_empty() {
            return Err(BootError::Machine);
        }
        unwind::catch_faults();
        let (entry, image, turn) = match driver {
            Driver::Linked(entry) => (*entry as usize, None, Some(LinkedTurn::wait())),
            Driver::Image(image) => {
                let image = MappedImage::new(image.clone(), machine.checks);
                (image.entry(), Some(image), None)
            }
        };
        let host = Self { kernel: Arc::new(Kernel::new(machine, image)), _turn: turn };
        match host.kernel.operate(|| host.kernel.load(entry))? {
            NDIS_STATUS_SUCCESS => Ok(host),
            refusal => Err(BootError::Refused(refusal)),
        }
    }

    /// Halts the adapters that are left, unloads the driver, and checks that it has left nothing behind.
    pub fn unload(self) -> Checked {
        self.kernel.operate(|| self.kernel.unload())
    }

    pub fn machine(&self) -> &Machine {
        &self.kernel.machine
    }

    /// Fills an empty socket, if there is one. The RSS set and [`Self::machine`] stay as they were at the boot.
    pub fn add_processor(&self) -> Option<Processor> {
        self.kernel.processors.add()
    }

    /// How often the driver has moved a thread onto each processor.
    pub fn thread_visits(&self) -> BTreeMap<Processor, usize> {
        lock(&self.kernel.work_items.visits).clone()
    }

    /// What the driver registered.
    pub fn characteristics(&self) -> NDIS_MINIPORT_DRIVER_CHARACTERISTICS {
        *self.kernel.driver.characteristics()
    }

    /// Initializes an adapter, which is then paused. The inner error is the driver's refusal.
    pub fn add_adapter(&self, keywords: &Keywords) -> Checked<Result<Adapter, NDIS_STATUS>> {
        let state = self.kernel.operate(|| self.kernel.initialize(keywords.clone()))?;
        Ok(state.map(|state| Adapter { kernel: self.kernel.clone(), state }))
    }

    /// Runs DPCs and work items until none is queued, and devices until they are quiet.
    #[inline]
    pub fn settle(&self) -> Checked {
        self.kernel.operate(|| self.kernel.settle())
    }

    /// Runs the DPCs that are queued on one processor now, and says whether there were any.
    #[inline]
    pub fn run_dpcs(&self, processor: Processor) -> Checked<bool> {
        self.kernel.operate(|| self.kernel.run_dpcs(processor))
    }

    /// Lets virtual time pass: timers fire, late NBLs go back, and sends grow old.
    pub fn wait(&self, time: Duration) -> Checked {
        self.kernel.operate(|| (0..time.as_millis()).try_for_each(|_| self.kernel.idle(MILLISECOND)))
    }

    /// Virtual time since the boot.
    pub fn now(&self) -> Duration {
        Duration::from_micros(self.kernel.clock.now())
    }

    /// Runs `action` when that much virtual time has passed, which it also does while the driver waits.
    pub fn after(&self, delay: Duration, action: impl FnOnce() -> Checked + Send + 'static) {
        self.kernel.clock.after(delay, Box::new(action));
    }

    /// Fails one allocation, counted from 0 from now on, or none.
    pub fn fail_allocation(&self, from_now: Option<u64>) {
        self.kernel.fail_allocation(from_now);
    }

    /// How many calls so far could have failed for lack of memory.
    pub fn allocation_attempts(&self) -> u64 {
        self.kernel.allocations()
    }

    pub fn usage(&self) -> Usage {
        let (pool, objects) = (lock(&self.kernel.pool).usage(), lock(&self.kernel.objects).usage());
        Usage { allocations: pool.0 + objects.0, bytes: pool.1 + objects.1 }
    }

    /// The events since the last call, or the newest 8,192 of them.
    pub fn take_traces(&self) -> Vec<TraceEvent> {
        std::mem::take(&mut *lock(&self.kernel.traces)).into()
    }

    /// The most bytes of stack that each entry point of an image has used.
    pub fn stack_use(&self) -> BTreeMap<&'static str, usize> {
        lock(&self.kernel.stack_use).clone()
    }

    /// The most NBLs that one DPC has indicated and completed.
    pub fn most_work_in_a_dpc(&self) -> usize {
        self.kernel.processors.most_work()
    }

    /// Gives each processor an OS thread until `control`, which runs on this thread, returns.
    ///
    /// Each thread runs its processor's DPCs, and between them the step that `worker` made for it. A step says
    /// whether it found work; a thread that has none for a while sleeps briefly.
    pub fn threaded<R, Step: FnMut() -> Checked<bool>>(
        &self,
        worker: impl Fn(Processor) -> Step + Sync,
        control: impl FnOnce() -> R,
    ) -> Checked<R> {
        struct Finish<'a>(&'a AtomicBool);

        impl Drop for Finish<'_> {
            fn drop(&mut self) {
                self.0.store(true, SeqCst);
            }
        }

        let (kernel, worker, is_over) = (&*self.kernel, &worker, &AtomicBool::new(false));
        kernel.is_threaded.store(true, SeqCst);
        let result = std::thread::scope(|scope| {
            let _finish = Finish(is_over);
            for processor in (0..kernel.processors.active()).map(Processor) {
                scope.spawn(move || {
                    let (mut step, mut idle_turns) = (worker(processor), 0u32);
                    let pumps = kernel.has_bus() && processor == Processor(0);
                    kernel.operate(|| {
                        while !is_over.load(Relaxed) {
                            kernel.running()?;
                            let has_worked =
                                step()? | kernel.run_dpcs(processor)? | (pumps && kernel.pump_devices_and_wait()?);
                            idle_turns = if has_worked { 0 } else { idle_turns.saturating_add(1) };
                            match idle_turns {
                                0 => {}
                                1..100 => std::thread::yield_now(),
                                _ => std::thread::sleep(Duration::from_micros(200)),
                            }
                        }
                        Ok(())
                    })
                });
            }
            control()
        });
        kernel.is_threaded.store(false, SeqCst);
        kernel.mark_all_ready();
        self.settle().map(|()| result)
    }

    /// Why the machine has stopped, if it has.
    pub fn check(&self) -> Checked {
        self.kernel.running()
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        self.kernel.stop(violation!("HOST", "the host has been dropped"));
        self.kernel.threads.join();
        self.kernel.clock.forget_actions();
        self.kernel.adapters().iter().for_each(|adapter| adapter.receives.set_hook(None));
        self.kernel.adapters().iter().filter_map(|adapter| adapter.slot.get()).for_each(|slot| slot.drop_device());
    }
}
