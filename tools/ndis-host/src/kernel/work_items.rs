//! Work items, and the affinity of their threads. They run at PASSIVE_LEVEL when the host settles or a handler waits.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Mutex;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use ndis_abi::*;

use super::context::{self, Entry};
use super::objects::Object;
use super::{Kernel, lock};
use crate::Processor;
use crate::violation::Checked;

struct WorkItem(#[allow(dead_code, reason = "gives it an address")] u8);

impl Object for WorkItem {
    const NAME: &'static str = "a work item";
}

struct Queued {
    handle: usize,
    routine: usize,
    context: usize,
}

#[derive(Default)]
pub(crate) struct WorkItems {
    queue: Mutex<VecDeque<Queued>>,
    /// Saves settling the lock. Written only under it.
    has_queued: AtomicBool,
    pub(crate) visits: Mutex<BTreeMap<Processor, usize>>,
}

/// What a thread has while the driver has set its affinity.
#[derive(Clone, Copy)]
struct SystemAffinity {
    affinity: GROUP_AFFINITY,
    /// Where it ran before.
    home: Processor,
}

thread_local!(static AFFINITY: Cell<Option<SystemAffinity>> = const { Cell::new(None) });

impl WorkItems {
    fn is_queued(&self, handle: PVOID) -> bool {
        lock(&self.queue).iter().any(|queued| queued.handle == handle.addr())
    }
}

impl Kernel {
    /// Says whether there was one.
    #[inline]
    pub(crate) fn run_work_item(&self) -> Checked<bool> {
        if !self.work_items.has_queued.load(Relaxed) {
            return Ok(false);
        }
        let mut queue = lock(&self.work_items.queue);
        let Some(Queued { handle, routine, context }) = queue.pop_front() else { return Ok(false) };
        self.work_items.has_queued.store(!queue.is_empty(), Relaxed);
        drop(queue);
        // It stands for another thread than the one that is waiting.
        let outer = AFFINITY.take();
        // SAFETY: the arguments of NDIS_IO_WORKITEM_FUNCTION.
        let call = || unsafe { self.call(Entry::named("a work item"), routine, [context, handle]) };
        let outcome = self.on(context::current().processor.get(), false, call);
        let left = AFFINITY.replace(outer);
        outcome?;
        ensure!(left.is_none(), "LEAK", "a work item returned without reverting its thread's affinity");
        Ok(true)
    }

    /// Moves this thread to the first of those processors. `false` if there is none, and then nothing changes.
    fn set_affinity(&self, affinity: GROUP_AFFINITY) -> Checked<bool> {
        let number =
            PROCESSOR_NUMBER { Group: affinity.Group, Number: affinity.Mask.trailing_zeros() as u8, Reserved: 0 };
        let Some(processor) = self.find_processor(number).filter(|_| affinity.Mask != 0) else { return Ok(false) };
        self.drain_dpcs(processor)?;
        let here = context::current().processor.replace(processor);
        AFFINITY.set(Some(SystemAffinity { affinity, home: AFFINITY.get().map_or(here, |before| before.home) }));
        *lock(&self.work_items.visits).entry(processor).or_default() += 1;
        Ok(true)
    }
}

exports! {
    "NDIS.SYS" fn NdisAllocateIoWorkItem(kernel, owner: NDIS_HANDLE) -> PVOID, DISPATCH_LEVEL {
        Ok(kernel.create(owner, WorkItem(0), 0).cast())
    }

    "NDIS.SYS" fn NdisQueueIoWorkItem(kernel, handle: PVOID, routine: usize, context: usize), DISPATCH_LEVEL {
        kernel.object::<WorkItem>(handle)?;
        ensure!(!kernel.work_items.is_queued(handle), "HANDLE", "a work item is queued twice");
        let mut queue = lock(&kernel.work_items.queue);
        queue.push_back(Queued { handle: handle.addr(), routine, context });
        kernel.work_items.has_queued.store(true, Relaxed);
        Ok(())
    }

    "NDIS.SYS" fn NdisFreeIoWorkItem(kernel, handle: PVOID), DISPATCH_LEVEL {
        ensure!(!kernel.work_items.is_queued(handle), "LC-15", "a work item is freed while it is queued");
        kernel.destroy::<WorkItem>(handle)
    }

    // The headers allow these two less than their pages do.
    "ntoskrnl.exe" fn KeSetSystemGroupAffinityThread(kernel, affinity: *const GROUP_AFFINITY, previous: *mut GROUP_AFFINITY), APC_LEVEL {
        let before = AFFINITY.get();
        let is_set = kernel.set_affinity(*affinity)?;
        if !previous.is_null() {
            previous.write(before.filter(|_| is_set).map_or(GROUP_AFFINITY::ZEROED, |before| before.affinity));
        }
        Ok(())
    }

    "ntoskrnl.exe" fn KeRevertToUserGroupAffinityThread(kernel, previous: *const GROUP_AFFINITY), APC_LEVEL {
        // A DPC that the thread has queued on its own processor would have interrupted it by now.
        kernel.drain_dpcs(context::current().processor.get())?;
        if (*previous).Mask != 0 {
            kernel.set_affinity(*previous)?;
        } else if let Some(SystemAffinity { home, .. }) = AFFINITY.take() {
            context::current().processor.set(home);
        }
        Ok(())
    }
}
