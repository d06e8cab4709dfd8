//! The machine: processors, IRQL, memory, time and the kernel's exports.

pub(crate) mod bug_checks;
pub(crate) mod collections;
pub(crate) mod context;
pub(crate) mod dpc;
pub(crate) mod etw;
pub(crate) mod locks;
pub(crate) mod memory;
pub(crate) mod objects;
pub(crate) mod pages;
pub(crate) mod processors;
pub(crate) mod runtime;
pub(crate) mod shared_data;
pub(crate) mod stack;
pub(crate) mod strings;
pub(crate) mod threads;
pub(crate) mod time;
pub(crate) mod unwind;
pub(crate) mod waits;
pub(crate) mod watchdog;
pub(crate) mod wdf;
pub(crate) mod work_items;

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use crate::image::MappedImage;
use crate::ndis::AdapterState;
use crate::ndis::registration::DriverState;
use crate::violation::Checked;
use crate::{Machine, Violation};

pub(crate) struct Kernel {
    pub(crate) machine: Machine,
    pub(crate) image: Option<MappedImage>,
    pub(crate) processors: dpc::Processors,
    pub(crate) pool: Mutex<memory::Pool>,
    pub(crate) objects: Mutex<objects::Objects>,
    pub(crate) clock: time::Clock,
    pub(crate) work_items: work_items::WorkItems,
    pub(crate) threads: threads::Threads,
    pub(crate) bug_check_callbacks: Mutex<bug_checks::Callbacks>,
    pub(crate) traces: Mutex<etw::Traces>,
    pub(crate) stack_use: Mutex<stack::StackUse>,
    pub(crate) framework: wdf::Framework,
    pub(crate) driver: DriverState,
    /// Halted adapters stay, so that a stale handle is recognized.
    pub(crate) adapters: Mutex<Vec<Arc<AdapterState>>>,
    /// The one that was last found among them.
    pub(crate) known_handle: AtomicPtr<core::ffi::c_void>,
    pub(crate) is_threaded: AtomicBool,
    allocations: AtomicU64,
    failing_allocation: AtomicU64,
    stopped: OnceLock<Violation>,
}

// SAFETY: the raw pointers inside lead to the driver's memory or the host's own, and none is tied to a thread.
unsafe impl Send for Kernel {}
// SAFETY: all that changes is behind a mutex or an atomic.
unsafe impl Sync for Kernel {}

/// No mutex is held while the driver runs, so poisoning says nothing about the data.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Kernel {
    pub(crate) fn new(machine: Machine, image: Option<MappedImage>) -> Self {
        Self {
            processors: dpc::Processors::new(&machine),
            framework: wdf::Framework::new(image.is_some() && machine.checks),
            image,
            pool: Mutex::default(),
            objects: Mutex::default(),
            clock: time::Clock::default(),
            work_items: work_items::WorkItems::default(),
            threads: threads::Threads::default(),
            bug_check_callbacks: Mutex::default(),
            traces: Mutex::default(),
            stack_use: Mutex::default(),
            driver: DriverState::default(),
            adapters: Mutex::default(),
            known_handle: AtomicPtr::default(),
            is_threaded: AtomicBool::new(false),
            allocations: AtomicU64::new(0),
            failing_allocation: AtomicU64::new(machine.failing_allocation.unwrap_or(u64::MAX)),
            stopped: OnceLock::new(),
            machine,
        }
    }

    #[inline(always)]
    pub(crate) fn checks(&self) -> bool {
        self.machine.checks
    }

    #[inline(always)]
    pub(crate) fn costly_checks(&self) -> bool {
        self.checks() && self.machine.costly_checks
    }

    #[inline(always)]
    pub(crate) fn is_stack_measured(&self) -> bool {
        self.checks() && self.image.is_some()
    }

    /// Stops the machine, and returns the violation that stopped it first.
    #[cold]
    pub(crate) fn stop(&self, violation: Violation) -> Violation {
        let is_waived = self.machine.leniency.as_ref().is_some_and(|leniency| leniency.waives(violation.rule));
        let remark = if is_waived { "; the rule is waived, but the host cannot go on from here" } else { "" };
        self.stopped.get_or_init(|| Violation { detail: violation.detail + remark, ..violation }).clone()
    }

    #[inline(always)]
    pub(crate) fn running(&self) -> Checked {
        self.stopped.get().map_or(Ok(()), |violation| Err(violation.clone()))
    }

    /// Runs one of the host's public operations: any violation in it stops the machine.
    #[inline(always)]
    pub(crate) fn operate<T>(&self, operation: impl FnOnce() -> Checked<T>) -> Checked<T> {
        self.running()?;
        self.as_current(operation).map_err(|violation| self.stop(violation))
    }

    /// Counts a call that may fail for lack of memory, and says whether this one is to succeed.
    pub(crate) fn grant_allocation(&self) -> bool {
        self.allocations.fetch_add(1, Relaxed) != self.failing_allocation.load(Relaxed)
    }

    pub(crate) fn allocations(&self) -> u64 {
        self.allocations.load(SeqCst)
    }

    pub(crate) fn fail_allocation(&self, from_now: Option<u64>) {
        self.failing_allocation.store(from_now.map_or(u64::MAX, |count| self.allocations() + count), SeqCst);
    }

    pub(crate) fn adapters(&self) -> Vec<Arc<AdapterState>> {
        lock(&self.adapters).clone()
    }

    /// Spins as a processor would, but lets a descheduled holder run, and gives up if the machine stops.
    #[cold]
    #[inline(never)]
    pub(crate) extern "win64" fn spin_until(&self, is_done: impl Fn() -> bool) -> Checked {
        for attempt in 0u64.. {
            if is_done() {
                break;
            }
            self.running()?;
            if attempt < 200 { std::hint::spin_loop() } else { std::thread::yield_now() }
        }
        Ok(())
    }
}
