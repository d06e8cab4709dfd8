//! What a thread is at the moment: its processor, its IRQL, and where it is in the driver.

use std::cell::Cell;
use std::ptr::null;

use ndis_abi::*;

use super::{Kernel, stack, unwind, watchdog};
use crate::ndis::receive::DeferredReturns;
use crate::os::Trap;
use crate::violation::Checked;
use crate::{Processor, Violation};

/// A call into the driver.
#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub(crate) name: &'static str,
    /// The adapter that is initializing, which owns the pool memory allocated meanwhile.
    pub(crate) initializing: usize,
    pub(crate) has_dispatch_flag: bool,
    pub(crate) is_oid_request: bool,
}

impl Entry {
    pub(crate) const fn named(name: &'static str) -> Self {
        Self { name, initializing: 0, has_dispatch_flag: false, is_oid_request: false }
    }
}

pub(crate) struct Context {
    kernel: Cell<*const Kernel>,
    pub(crate) processor: Cell<Processor>,
    pub(crate) irql: Cell<KIRQL>,
    /// The driver may not lower the IRQL below the one it was entered at.
    entry_irql: Cell<KIRQL>,
    pub(crate) locks_held: Cell<u32>,
    pub(crate) entry: Cell<Entry>,
    /// The import that is running, if the driver's own code is not.
    pub(crate) import: Cell<Option<&'static &'static str>>,
    /// Virtual microseconds that the innermost entry has waited.
    pub(crate) waited: Cell<u64>,
    /// NBLs indicated and completed by the running DPC, if there is one.
    pub(crate) dpc_work: Cell<Option<usize>>,
    pub(crate) deferred_returns: Cell<DeferredReturns>,
    pub(crate) side: Cell<&'static watchdog::Side>,
}

impl Context {
    const fn idle() -> Self {
        Self {
            kernel: Cell::new(null()),
            processor: Cell::new(Processor(0)),
            irql: Cell::new(PASSIVE_LEVEL),
            entry_irql: Cell::new(PASSIVE_LEVEL),
            locks_held: Cell::new(0),
            entry: Cell::new(Entry::named("")),
            import: Cell::new(None),
            waited: Cell::new(0),
            dpc_work: Cell::new(None),
            deferred_returns: Cell::new(DeferredReturns::NONE),
            side: Cell::new(&watchdog::UNWATCHED),
        }
    }
}

thread_local!(static CONTEXT: Context = const { Context::idle() });

#[inline(always)]
pub(crate) fn current() -> &'static Context {
    // SAFETY: it has no destructor, and a `Context` is not `Sync`, so the reference stays on this thread.
    CONTEXT.with(|context| unsafe { &*std::ptr::from_ref(context) })
}

/// The machine that this thread is operating, for use before that operation returns.
pub(crate) fn kernel<'a>() -> Option<&'a Kernel> {
    // SAFETY: `Kernel::as_current` borrows the kernel for as long as it points this at it.
    unsafe { current().kernel.get().as_ref() }
}

/// For the handler of traps. `None` unless this thread is in the driver's own code.
pub(crate) fn kernel_of_running_driver<'a>() -> Option<&'a Kernel> {
    kernel().filter(|_| current().import.get().is_none())
}

/// Runs the body of an import. If it finds a rule broken, the driver's call never returns.
#[inline(always)]
pub(crate) fn imported<R>(name: &'static &'static str, highest: KIRQL, body: impl FnOnce(&Kernel) -> Checked<R>) -> R {
    let context = current();
    // SAFETY: a driver runs only inside `Kernel::as_current`, which borrows the kernel and points this at it.
    let kernel = unsafe { &*context.kernel.get() };
    context.side.get().enter_host();
    context.import.set(Some(name));
    if context.irql.get() > highest {
        report_wrong_irql(kernel, highest);
    }
    match body(kernel) {
        Ok(result) => {
            context.import.set(None);
            context.side.get().enter_driver();
            result
        }
        Err(violation) => abandon(kernel, violation),
    }
}

#[cold]
#[inline(never)]
extern "win64" fn report_wrong_irql(kernel: &Kernel, highest: KIRQL) {
    let violation = violation!("IRQL", "a call at IRQL {} that is allowed up to {highest}", current().irql.get());
    crate::leniency::unless_tolerated(violation, false).unwrap_or_else(|violation| abandon(kernel, violation));
}

#[cold]
#[inline(never)]
extern "win64" fn abandon(kernel: &Kernel, mut violation: Violation) -> ! {
    violation.detail += &whereabouts(kernel, None);
    drop(kernel.stop(violation));
    unwind::leave_driver()
}

/// Names the import, the driver's function and the entry point, as far as they are known.
pub(crate) fn whereabouts(kernel: &Kernel, instruction: Option<usize>) -> String {
    let context = current();
    let import = context.import.get().map(|name| format!("in {name}"));
    let locate = |address| kernel.image.as_ref()?.locate(address);
    let code = match instruction.and_then(locate) {
        Some(place) => Some(format!("at {place}")),
        None => stack::last_caller().and_then(locate).map(|place| format!("called from {place}")),
    };
    let entry = Some(context.entry.get().name).filter(|name| !name.is_empty()).map(|name| format!("during {name}"));
    let parts: Vec<String> = [import, code, entry].into_iter().flatten().collect();
    if parts.is_empty() { String::new() } else { format!(" ({})", parts.join(", ")) }
}

impl Kernel {
    #[inline(always)]
    pub(super) fn as_current<T>(&self, action: impl FnOnce() -> T) -> T {
        struct Restore(*const Kernel);

        impl Drop for Restore {
            #[inline(always)]
            fn drop(&mut self) {
                current().kernel.set(self.0);
            }
        }

        let _restore = Restore(current().kernel.replace(self));
        action()
    }

    /// Calls the driver at this thread's processor and IRQL, and checks that it leaves both as they were.
    ///
    /// # Safety
    /// `function` is the driver's, and takes these arguments.
    #[inline(always)]
    pub(crate) unsafe fn call<const N: usize>(
        &self,
        entry: Entry,
        function: usize,
        arguments: [usize; N],
    ) -> Checked<NDIS_STATUS> {
        // SAFETY: passed on from the caller.
        unsafe { self.call_for_word(entry, function, arguments) }.map(|word| NDIS_STATUS(word as u32))
    }

    /// As [`Self::call`], with the whole of the result's register.
    ///
    /// # Safety
    /// As [`Self::call`].
    #[inline(always)]
    pub(crate) unsafe fn call_for_word<const N: usize>(
        &self,
        entry: Entry,
        function: usize,
        arguments: [usize; N],
    ) -> Checked<usize> {
        self.running()?;
        let context = current();
        if std::ptr::eq(context.side.get(), &watchdog::UNWATCHED) {
            context.side.set(watchdog::watch_this_thread());
        }
        let outer = (context.entry.replace(entry), context.import.take(), context.waited.take());
        let (irql, locks, processor) = (context.irql.get(), context.locks_held.get(), context.processor.get());
        let outer_irql = context.entry_irql.replace(irql);

        context.side.get().enter_driver();
        let name = entry.name;
        // SAFETY: passed on from the caller. The plain call returns a bare word, which need not go through memory.
        let outcome = unsafe {
            match self.is_stack_measured() {
                true => unwind::protected(move || self.call_measured(name, function, &stack::padded(arguments))),
                false => unwind::protected(move || stack::call_here(function, stack::padded(arguments))).map(Ok),
            }
        };
        context.side.get().enter_host();
        let status = match outcome {
            Ok(status) => status,
            Err(fault) => return Err(self.after_abandoning(fault, processor)),
        };

        let left = (context.irql.get(), context.locks_held.get());
        context.entry.set(outer.0);
        context.import.set(outer.1);
        context.waited.set(outer.2);
        context.entry_irql.set(outer_irql);
        if left != (irql, locks) {
            context.irql.set(irql);
            context.locks_held.set(locks);
            guard!(left.1 == locks, "LOCK", "{name} returned with a lock held");
            return Err(violation!("IRQL", "{name} was called at IRQL {irql} and returned at {}", left.0));
        }
        status
    }

    fn describe(&self, unwind::Fault { trap, instruction, ecx }: unwind::Fault) -> Violation {
        let (place, seconds) = (whereabouts(self, Some(instruction)), watchdog::LIMIT.as_secs());
        match trap {
            Trap::Interrupted => {
                violation!("LOOP", "the driver has run for {seconds} s without calling the host{place}")
            }
            _ if self.image.as_ref().is_some_and(|image| image.is_fast_fail(instruction)) => {
                violation!("BUGCHECK", "bug check 0x139: __fastfail with code {ecx}{place}")
            }
            Trap::AccessViolation(address) => {
                let near = self.pool.try_lock().ok().and_then(|pool| pool.describe(address)).unwrap_or_default();
                violation!("FAULT", "an access violation on address {address:#x}{near}{place}")
            }
            Trap::IllegalInstruction => violation!("FAULT", "an illegal instruction{place}"),
            Trap::Arithmetic => violation!("FAULT", "an arithmetic fault{place}"),
            Trap::Breakpoint => violation!("FAULT", "a breakpoint{place}"),
        }
    }

    #[cold]
    fn after_abandoning(&self, fault: Option<unwind::Fault>, processor: Processor) -> Violation {
        let violation = match fault {
            Some(fault) => self.describe(fault),
            None => violation!("HOST", "the driver was abandoned"),
        };
        stack::forget_nesting();
        let context = current();
        context.processor.set(processor);
        context.entry.set(Entry::named(""));
        context.irql.set(PASSIVE_LEVEL);
        context.entry_irql.set(PASSIVE_LEVEL);
        context.locks_held.set(0);
        context.import.set(None);
        context.dpc_work.set(None);
        context.deferred_returns.set(DeferredReturns::NONE);
        self.stop(violation)
    }

    /// Runs `action` on a processor at DISPATCH_LEVEL, or at this thread's own IRQL if `is_raised` is false.
    #[inline(always)]
    pub(crate) fn on<T>(
        &self,
        processor: Processor,
        is_raised: bool,
        action: impl FnOnce() -> Checked<T>,
    ) -> Checked<T> {
        guard!(processor.0 < self.processors.active(), "HOST", "there is no processor {processor}");
        let context = current();
        let (outer, irql) = (context.processor.get(), context.irql.get());
        let was_raised = irql >= DISPATCH_LEVEL;
        let takes_over = if was_raised { outer != processor } else { is_raised };
        if takes_over {
            self.occupy(processor)?;
            context.irql.set(DISPATCH_LEVEL);
        }
        context.processor.set(processor);
        let result = action();
        context.processor.set(outer);
        context.irql.set(irql);
        if takes_over {
            self.vacate(processor);
        }
        result
    }

    #[inline(always)]
    pub(crate) fn raise(&self, irql: KIRQL) -> Checked<KIRQL> {
        let context = current();
        let old = context.irql.get();
        guard!(irql >= old, "IRQL", "a raise from IRQL {old} to {irql}");
        if old < DISPATCH_LEVEL && irql >= DISPATCH_LEVEL {
            self.occupy(context.processor.get())?;
        }
        context.irql.set(irql);
        Ok(old)
    }

    #[inline(always)]
    pub(crate) fn lower(&self, irql: KIRQL) -> Checked {
        let context = current();
        let old = context.irql.get();
        guard!((context.entry_irql.get()..=old).contains(&irql), "IRQL", "a lowering from IRQL {old} to {irql}");
        if old >= DISPATCH_LEVEL && irql < DISPATCH_LEVEL {
            ensure!(context.locks_held.get() == 0, "LOCK", "the IRQL is lowered while a lock is held");
            self.vacate(context.processor.get());
        }
        context.irql.set(irql);
        Ok(())
    }
}

/// NDIS may call back into the driver from inside indications and completions (V2-13). Microsoft only advises against
/// it, and a lock that is then taken again is caught as such.
#[inline(always)]
pub(crate) fn ensure_no_lock_is_held() -> Checked {
    advise!(current().locks_held.get() == 0, "V2-13", "a lock is held across a call up into NDIS");
    Ok(())
}

/// For the flag by which a driver tells NDIS its IRQL.
#[inline(always)]
pub(crate) fn is_at_dispatch() -> bool {
    current().irql.get() == DISPATCH_LEVEL
}

exports! {
    "ntoskrnl.exe" fn KfRaiseIrql(kernel, irql: KIRQL) -> KIRQL, HIGH_LEVEL {
        kernel.raise(irql)
    }

    "ntoskrnl.exe" fn KeLowerIrql(kernel, irql: KIRQL), HIGH_LEVEL {
        kernel.lower(irql)
    }

    "ntoskrnl.exe" fn KeGetCurrentIrql(_) -> KIRQL, HIGH_LEVEL {
        advise!(!current().entry.get().has_dispatch_flag, "VT-5", "the IRQL is read although a flag states it");
        Ok(current().irql.get())
    }
}
