//! Virtual processors and their DPC queues.
//!
//! A thread occupies a processor for as long as it is at DISPATCH_LEVEL there. DPCs run only when the host settles or
//! the driver waits, lowest processor first, so a run without threads is the same every time.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU16, AtomicU32, AtomicU64, AtomicUsize};

use ndis_abi::*;
use spin::mutex::SpinMutex;
use spin::relax::Yield;

use super::Kernel;
use super::context::{self, Entry};
use crate::violation::Checked;
use crate::{Machine, Processor};

/// NBLs that one DPC may indicate and complete. Windows bounds a DPC by time, which the host does not have.
const MOST_WORK: usize = 1024;
/// Rounds of DPCs after which they count as queueing each other for ever.
const MOST_ROUNDS: usize = 200_000;
/// In `KDPC::Type`, once the object is initialized.
const INITIALIZED: u8 = 19;

#[derive(Default)]
#[repr(align(128))]
struct Cpu {
    is_occupied: AtomicBool,
    has_dpcs: AtomicBool,
    /// Its lock also guards the marks of the DPCs that are aimed at this processor.
    queue: SpinMutex<VecDeque<Queued>, Yield>,
    /// The context of the DPC that is running.
    running: AtomicUsize,
    most_work: AtomicUsize,
    /// DPCs run since the queue was last left empty. It stands in for the time spent at DISPATCH_LEVEL.
    streak: AtomicU32,
}

#[derive(Clone, Copy)]
struct Queued {
    dpc: usize,
    context: usize,
}

pub(crate) struct Processors {
    /// One for each socket.
    cpus: Vec<Cpu>,
    active: AtomicU16,
    /// Without threads, a bit for each processor that has DPCs, which saves looking at a thousand.
    ready: Vec<AtomicU64>,
}

impl Processors {
    pub(crate) fn new(machine: &Machine) -> Self {
        let count = machine.sockets();
        Self {
            active: machine.processors.into(),
            cpus: (0..count).map(|_| Cpu::default()).collect(),
            ready: (0..count.div_ceil(64)).map(|_| AtomicU64::new(0)).collect(),
        }
    }

    #[inline(always)]
    pub(crate) fn active(&self) -> u16 {
        self.active.load(Relaxed)
    }

    /// `None` if no socket is empty.
    pub(crate) fn add(&self) -> Option<Processor> {
        let one_more = |active| (usize::from(active) < self.cpus.len()).then_some(active + 1);
        self.active.fetch_update(Relaxed, Relaxed, one_more).ok().map(Processor)
    }

    pub(crate) fn most_work(&self) -> usize {
        self.cpus.iter().map(|cpu| cpu.most_work.load(Relaxed)).max().unwrap_or(0)
    }
}

impl Kernel {
    #[inline(always)]
    fn cpu(&self, processor: Processor) -> &Cpu {
        &self.processors.cpus[usize::from(processor.0)]
    }

    #[inline(always)]
    pub(crate) fn occupy(&self, processor: Processor) -> Checked {
        let take = || !self.cpu(processor).is_occupied.swap(true, Acquire);
        if take() { Ok(()) } else { self.spin_until(take) }
    }

    #[inline(always)]
    pub(crate) fn vacate(&self, processor: Processor) {
        self.cpu(processor).is_occupied.store(false, Release);
    }

    /// Runs the DPCs that are queued on a processor now. Returns whether there were any.
    #[inline]
    pub(crate) fn run_dpcs(&self, processor: Processor) -> Checked<bool> {
        if !self.cpu(processor).has_dpcs.load(Acquire) {
            return Ok(false);
        }
        self.on(processor, true, || self.run_queued(processor)).map(|()| true)
    }

    /// A thread gets a processor only when no DPC is queued there. With threads, one turn is all that can be promised.
    pub(crate) fn drain_dpcs(&self, processor: Processor) -> Checked {
        for _ in 0..MOST_ROUNDS {
            if !self.run_dpcs(processor)? || self.is_threaded.load(Relaxed) {
                return Ok(());
            }
        }
        Err(violation!("DPC", "DPCs keep a thread off processor {processor} without end"))
    }

    fn run_queued(&self, processor: Processor) -> Checked {
        let cpu = self.cpu(processor);
        let mut turns = usize::MAX;
        while turns > 0 {
            let mut queue = cpu.queue.lock();
            let Some(next) = queue.pop_front() else { break };
            turns = (turns - 1).min(queue.len());
            cpu.has_dpcs.store(!queue.is_empty(), Release);
            cpu.running.store(next.context, Relaxed);
            let dpc = next.dpc as *mut KDPC;
            // SAFETY: freeing a queued DPC has been ruled out. Once it is unmarked, others may write it again.
            let (routine, first, second) = unsafe {
                let call = ((*dpc).DeferredRoutine, (*dpc).SystemArgument1, (*dpc).SystemArgument2);
                match (*dpc).Number {
                    0 => _ = queued_mark(dpc).swap(std::ptr::null_mut(), AcqRel),
                    _ => queued_mark(dpc).store(std::ptr::null_mut(), Release),
                }
                call
            };
            drop(queue);
            let arguments = [next.dpc, next.context, first.addr(), second.addr()];
            self.run_deferred("a DPC", routine.map_or(0, |routine| routine as usize), arguments)?;
            cpu.running.store(0, Release);
            let streak = if cpu.has_dpcs.load(Relaxed) { cpu.streak.load(Relaxed).saturating_add(1) } else { 0 };
            cpu.streak.store(streak, Relaxed);
            let limit = self.machine.dpc_watchdog;
            ensure!(
                limit == 0 || streak < limit,
                "DPC",
                "processor {processor} ran {limit} DPCs back to back (bug check 0x133)"
            );
        }
        Ok(())
    }

    /// Calls a DPC or timer routine. The caller is at DISPATCH_LEVEL.
    #[inline(always)]
    pub(crate) fn run_deferred<const N: usize>(
        &self,
        name: &'static str,
        routine: usize,
        arguments: [usize; N],
    ) -> Checked {
        let context = context::current();
        context.dpc_work.set(Some(0));
        // SAFETY: every caller passes its routine's own arguments.
        unsafe { self.call(Entry::named(name), routine, arguments) }?;
        let (work, most) = (context.dpc_work.take().unwrap_or(0), &self.cpu(context.processor.get()).most_work);
        most.store(most.load(Relaxed).max(work), Relaxed);
        self.return_deferred()
    }

    /// One turn for every processor. With threads, it also waits for whatever is at DISPATCH_LEVEL on each.
    pub(crate) fn run_round(&self) -> Checked<bool> {
        let mut has_run = false;
        if self.is_threaded.load(Relaxed) {
            for processor in (0..self.processors.active()).map(Processor) {
                has_run |= self.on(processor, true, || self.run_dpcs(processor))?;
            }
            return Ok(has_run);
        }
        for (group, ready) in self.processors.ready.iter().enumerate() {
            let mut bits = ready.load(Relaxed);
            ready.store(0, Relaxed);
            while bits != 0 {
                has_run |= self.run_dpcs(Processor(group as u16 * 64 + bits.trailing_zeros() as u16))?;
                bits &= bits - 1;
            }
        }
        Ok(has_run)
    }

    /// Runs DPCs and work items until none is queued, and devices until they are quiet. While threads are adding more,
    /// one round is all that can be promised.
    pub(crate) fn settle(&self) -> Checked {
        guard!(!context::is_at_dispatch(), "HOST", "the host cannot settle from inside an indication");
        for _ in 0..MOST_ROUNDS {
            let has_run = self.run_round()?
                || self.fire_overdue_timers()?
                || self.run_woken_threads()?
                || self.run_work_item()?
                || self.has_bus() && self.pump_devices()?;
            if !has_run || self.is_threaded.load(Relaxed) {
                return Ok(());
            }
        }
        Err(violation!("DPC", "DPCs go on queueing each other without end"))
    }

    /// For the end of threaded running, which keeps no `ready` bits.
    pub(crate) fn mark_all_ready(&self) {
        (0..self.processors.active()).for_each(|index| self.mark_ready(Processor(index)));
    }

    #[inline(always)]
    fn mark_ready(&self, processor: Processor) {
        let ready = &self.processors.ready[usize::from(processor.0 / 64)];
        ready.store(ready.load(Relaxed) | 1 << (processor.0 % 64), Relaxed);
    }

    /// Whether a DPC that is queued, or running on another processor, lies in this memory or has its context there.
    pub(crate) fn has_dpc_in(&self, memory: &Range<usize>) -> bool {
        let own = self.cpu(context::current().processor.get());
        let is_own = |cpu: &Cpu| std::ptr::eq(cpu, own) && context::is_at_dispatch();
        self.processors.cpus.iter().any(|cpu| {
            let is_used_by = |queued: &Queued| memory.contains(&queued.dpc) || memory.contains(&queued.context);
            cpu.has_dpcs.load(Acquire) && cpu.queue.lock().iter().any(is_used_by)
                || !is_own(cpu) && memory.contains(&cpu.running.load(Acquire))
        })
    }
}

/// Counts NBLs against the running DPC, if there is one.
#[inline(always)]
pub(crate) fn charge_dpc(nbls: usize) -> Checked {
    let work = &context::current().dpc_work;
    work.set(work.get().map(|done| done + nbls));
    advise!(work.get().unwrap_or(0) <= MOST_WORK, "DPC", "one DPC indicated or completed more than {MOST_WORK} NBLs");
    Ok(())
}

/// # Safety
/// `dpc` is valid.
unsafe fn queued_mark<'a>(dpc: *mut KDPC) -> &'a AtomicPtr<core::ffi::c_void> {
    // SAFETY: only the host touches this member, and always atomically once the DPC is initialized.
    unsafe { AtomicPtr::from_ptr(&raw mut (*dpc).DpcData) }
}

exports! {
    "ntoskrnl.exe" fn KeInitializeDpc(_, dpc: *mut KDPC, routine: Option<KDEFERRED_ROUTINE>, context: PVOID), HIGH_LEVEL {
        dpc.write(KDPC { Type: INITIALIZED, DeferredRoutine: routine, DeferredContext: context, ..KDPC::ZEROED });
        Ok(())
    }

    "ntoskrnl.exe" fn KeSetImportanceDpc(_, dpc: *mut KDPC, importance: u32), HIGH_LEVEL {
        (*dpc).Importance = importance as u8;
        Ok(())
    }

    "ntoskrnl.exe" fn KeSetTargetProcessorDpcEx(kernel, dpc: *mut KDPC, number: *const PROCESSOR_NUMBER) -> NDIS_STATUS, HIGH_LEVEL {
        let Some(processor) = kernel.find_processor(*number) else { return Ok(NDIS_STATUS_INVALID_PARAMETER) };
        // 0 stands for the processor that queues it.
        (*dpc).Number = processor.0 + 1;
        Ok(NDIS_STATUS_SUCCESS)
    }

    "ntoskrnl.exe" fn KeRemoveQueueDpc(kernel, dpc: *mut KDPC) -> u8, HIGH_LEVEL {
        let remove_from = |cpu: &Cpu| {
            let mut queue = cpu.queue.lock();
            let removed = queue.iter().position(|queued| queued.dpc == dpc.addr()).and_then(|index| queue.remove(index));
            cpu.has_dpcs.store(!queue.is_empty(), Release);
            removed.is_some()
        };
        let was_queued = kernel.processors.cpus.iter().any(remove_from);
        if was_queued {
            queued_mark(dpc).store(std::ptr::null_mut(), Release);
        }
        Ok(was_queued.into())
    }

    "ntoskrnl.exe" fn KeInsertQueueDpc(kernel, dpc: *mut KDPC, first: PVOID, second: PVOID) -> u8, HIGH_LEVEL {
        guard!((*dpc).Type == INITIALIZED, "DPC", "a DPC is queued that was never initialized");
        let target = (*dpc).Number.checked_sub(1).map(Processor);
        let processor = target.unwrap_or(context::current().processor.get());
        let (cpu, queued) = (kernel.cpu(processor), Queued { dpc: dpc.expose_provenance(), context: (*dpc).DeferredContext.addr() });
        let (mut queue, mark) = (cpu.queue.lock(), queued_mark(dpc));
        // One without a target may be queued on two processors at once, under two locks.
        if !(if target.is_some() { mark.load(Acquire) } else { mark.swap(dpc.cast(), AcqRel) }).is_null() {
            return Ok(0);
        }
        mark.store(dpc.cast(), Relaxed);
        ((*dpc).SystemArgument1, (*dpc).SystemArgument2) = (first, second);
        queue.push_back(queued);
        cpu.has_dpcs.store(true, Release);
        if !kernel.is_threaded.load(Relaxed) {
            kernel.mark_ready(processor);
        }
        Ok(1)
    }

    "ntoskrnl.exe" fn KeQueryDpcWatchdogInformation(kernel, information: *mut KDPC_WATCHDOG_INFORMATION) -> NDIS_STATUS, HIGH_LEVEL {
        if context::current().dpc_work.get().is_none() {
            return Ok(NDIS_STATUS_FAILURE);
        }
        let (limit, streak) = (kernel.machine.dpc_watchdog, kernel.cpu(context::current().processor.get()).streak.load(Relaxed));
        information.write(KDPC_WATCHDOG_INFORMATION { DpcWatchdogLimit: limit, DpcWatchdogCount: limit.saturating_sub(streak), ..KDPC_WATCHDOG_INFORMATION::ZEROED });
        Ok(NDIS_STATUS_SUCCESS)
    }

    // Its page names no threshold, so the machine has one.
    "ntoskrnl.exe" fn KeShouldYieldProcessor(kernel) -> u32, HIGH_LEVEL {
        let context = context::current();
        ensure!(context.irql.get() >= DISPATCH_LEVEL, "IRQL", "advice on yielding is asked below DISPATCH_LEVEL");
        let streak = kernel.cpu(context.processor.get()).streak.load(Relaxed);
        let Machine { yield_after, dpc_watchdog, .. } = kernel.machine;
        let is_watchdog_near = dpc_watchdog != 0 && streak >= dpc_watchdog / 2;
        Ok((is_watchdog_near || yield_after.is_some_and(|most| streak >= most)).into())
    }

    // One round only: as in Windows, a DPC that is queued meanwhile is not waited for.
    "ntoskrnl.exe" fn KeFlushQueuedDpcs(kernel), PASSIVE_LEVEL {
        kernel.run_round().map(drop)
    }
}
