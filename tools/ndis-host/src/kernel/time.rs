//! Virtual time. It passes only while somebody waits, so no result depends on how fast the host runs.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use ndis_abi::*;

use super::objects::Object;
use super::{Kernel, context, lock};
use crate::violation::Checked;

pub(crate) const MILLISECOND: u64 = 1000;
pub(crate) const SECOND: u64 = 1_000_000;
/// VT-3 for a request. The same bound catches any other wait that would never end.
pub(crate) const LONGEST_WAIT: u64 = 12 * SECOND;

type Action = Box<dyn FnOnce() -> Checked + Send>;

#[derive(Default)]
pub(crate) struct Clock {
    microseconds: AtomicU64,
    actions: Mutex<Vec<(u64, Action)>>,
    timers: Mutex<Vec<SetTimer>>,
    has_overdue_timer: AtomicBool,
}

struct Timer {
    function: usize,
    context: usize,
}

impl Object for Timer {
    const NAME: &'static str = "a timer";
}

#[derive(Clone, Copy)]
struct SetTimer {
    handle: usize,
    function: usize,
    context: usize,
    due: u64,
    period: u64,
}

impl Clock {
    pub(crate) fn now(&self) -> u64 {
        self.microseconds.load(Relaxed)
    }

    pub(crate) fn after(&self, delay: Duration, action: Action) {
        lock(&self.actions).push((self.now() + delay.as_micros() as u64, action));
    }

    /// Actions hold adapters, which hold the kernel.
    pub(crate) fn forget_actions(&self) {
        drop(std::mem::take(&mut *lock(&self.actions)));
    }

    fn cancel(&self, handle: PVOID) -> bool {
        lock(&self.timers).extract_if(.., |timer| timer.handle == handle.addr()).count() > 0
    }
}

fn count_wait(microseconds: u64) -> Checked {
    let context = context::current();
    context.waited.set(context.waited.get() + microseconds);
    let has_time = context.waited.get() <= LONGEST_WAIT;
    guard!(has_time || !context.entry.get().is_oid_request, "VT-3", "a request has not finished in 12 s");
    guard!(has_time, "WAIT", "a handler has waited for more than 12 s");
    Ok(())
}

impl Kernel {
    /// Lets everything else happen while this thread waits.
    pub(crate) fn idle(&self, microseconds: u64) -> Checked {
        self.settle()?;
        let now = self.clock.microseconds.fetch_add(microseconds, Relaxed) + microseconds;
        self.image.iter().for_each(|image| image.shared_data.set_time(now));
        let actions: Vec<_> = lock(&self.clock.actions).extract_if(.., |(due, _)| *due <= now).collect();
        actions.into_iter().try_for_each(|(_, action)| action())?;
        self.fire_timers(now)?;
        self.run_work_item()?;
        self.run_threads()?;
        for adapter in self.adapters() {
            self.return_some_late(&adapter)?;
            adapter.sends.check_ages(now)?;
        }
        self.settle()
    }

    /// A wait of the driver's. A system thread may wait for ever, and comes back at its next turn, however early.
    pub(crate) fn block(&self, microseconds: u64) -> Checked {
        if super::threads::block() {
            return self.running();
        }
        count_wait(microseconds)?;
        self.idle(microseconds)
    }

    /// Waits for something that the driver has left pending. `false` if it takes too long.
    pub(crate) fn wait_until(&self, is_done: impl Fn() -> bool) -> Checked<bool> {
        for _ in 0..LONGEST_WAIT / MILLISECOND {
            if is_done() {
                break;
            }
            self.idle(MILLISECOND)?;
        }
        Ok(is_done())
    }

    /// For settling: fires the timers that were set for a time that had already come, and says whether there were any.
    #[inline]
    pub(crate) fn fire_overdue_timers(&self) -> Checked<bool> {
        if !self.clock.has_overdue_timer.load(Relaxed) {
            return Ok(false);
        }
        self.clock.has_overdue_timer.store(false, Relaxed);
        self.fire_timers(self.clock.now()).map(|()| true)
    }

    /// A timer that its own routine makes due again waits for the next call.
    fn fire_timers(&self, now: u64) -> Checked {
        let due = lock(&self.clock.timers).iter().filter(|timer| timer.due <= now).count();
        for _ in 0..due {
            let mut timers = lock(&self.clock.timers);
            let Some(index) = timers.iter().position(|timer| timer.due <= now) else { break };
            let timer = timers.remove(index);
            if timer.period != 0 {
                timers.push(SetTimer { due: now + timer.period, ..timer });
            }
            drop(timers);
            let run = || self.run_deferred("a timer", timer.function, [0, timer.context, 0, 0]);
            self.on(context::current().processor.get(), true, run)?;
        }
        Ok(())
    }

    pub(crate) fn has_timer_in(&self, memory: &Range<usize>) -> bool {
        lock(&self.clock.timers).iter().any(|timer| memory.contains(&timer.context))
    }
}

exports! {
    "NDIS.SYS" fn NdisMSleep(kernel, microseconds: u32), APC_LEVEL {
        let end = kernel.clock.now() + u64::from(microseconds).max(MILLISECOND);
        while let left @ 1.. = end.saturating_sub(kernel.clock.now()) {
            kernel.block(left)?;
        }
        Ok(())
    }

    // A driver stalls while it waits for another processor, whose thread may need this core.
    "HAL.dll" fn KeStallExecutionProcessor(kernel, microseconds: u32), HIGH_LEVEL {
        advise!(microseconds <= 50, "WAIT", "a processor is stalled for {microseconds} microseconds");
        if !kernel.is_threaded.load(Relaxed) {
            count_wait(microseconds.into())?;
        }
        std::thread::yield_now();
        kernel.running()
    }

    "NDIS.SYS" fn NdisAllocateTimerObject(kernel, owner: NDIS_HANDLE, characteristics: *const NDIS_TIMER_CHARACTERISTICS, handle: *mut PVOID) -> NDIS_STATUS, DISPATCH_LEVEL {
        let NDIS_TIMER_CHARACTERISTICS { TimerFunction: function, FunctionContext: context, .. } = *characteristics;
        let timer = Timer { function: function.map_or(0, |function| function as usize), context: context.addr() };
        handle.write(kernel.create(owner, timer, 0).cast());
        Ok(if handle.read().is_null() { NDIS_STATUS_RESOURCES } else { NDIS_STATUS_SUCCESS })
    }

    // A due time is negative and relative, in units of 100 ns. An absolute one counts as already past.
    "NDIS.SYS" fn NdisSetTimerObject(kernel, handle: PVOID, due: i64, period: u32, context: PVOID) -> u8, DISPATCH_LEVEL {
        let timer: &Timer = kernel.object(handle)?;
        let context = if context.is_null() { timer.context } else { context.addr() };
        let (due, period) = (kernel.clock.now() + due.min(0).unsigned_abs().div_ceil(10), u64::from(period) * MILLISECOND);
        let set = SetTimer { handle: handle.addr(), function: timer.function, context, due, period };
        let was_set = kernel.clock.cancel(handle);
        lock(&kernel.clock.timers).push(set);
        kernel.clock.has_overdue_timer.fetch_or(due <= kernel.clock.now(), Relaxed);
        Ok(was_set.into())
    }

    "NDIS.SYS" fn NdisCancelTimerObject(kernel, handle: PVOID) -> u8, DISPATCH_LEVEL {
        kernel.object::<Timer>(handle)?;
        Ok(kernel.clock.cancel(handle).into())
    }

    "NDIS.SYS" fn NdisFreeTimerObject(kernel, handle: PVOID), DISPATCH_LEVEL {
        ensure!(!kernel.clock.cancel(handle), "LC-15", "a timer is freed while it is set");
        kernel.destroy::<Timer>(handle)
    }
}
