//! A driver's system threads. Each has a thread of the process, but runs only while the host waits for it to block, so
//! a run is the same every time. They get a turn when the host settles after their start, and whenever time passes.

use std::cell::OnceCell;
use std::ptr::null_mut;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::JoinHandle;

use ndis_abi::*;

use super::context::Entry;
use super::{Kernel, lock};
use crate::violation::Checked;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Blocked,
    Running,
    Ended,
}

#[derive(Default)]
struct Turn {
    state: Mutex<State>,
    changed: Condvar,
}

impl Turn {
    fn set(&self, state: State) {
        *lock(&self.state) = state;
        self.changed.notify_all();
    }

    fn wait_while(&self, state: State) {
        drop(self.changed.wait_while(lock(&self.state), |now| *now == state).unwrap_or_else(PoisonError::into_inner));
    }

    /// Lets the thread run until it blocks or ends. One that is running already is further up this chain of calls.
    fn give(&self) {
        let mut state = lock(&self.state);
        if *state == State::Blocked {
            *state = State::Running;
            drop(state);
            self.changed.notify_all();
            self.wait_while(State::Running);
        }
    }
}

thread_local!(static OWN_TURN: OnceCell<Arc<Turn>> = const { OnceCell::new() });

#[derive(Default)]
pub(crate) struct Threads {
    all: Mutex<Vec<(Arc<Turn>, JoinHandle<()>)>>,
    open_handles: Mutex<Vec<usize>>,
    has_news: AtomicBool,
}

impl Threads {
    /// Something has happened that a thread may be waiting for.
    pub(crate) fn wake(&self) {
        self.has_news.store(true, Relaxed);
    }

    /// Once the machine has stopped, each thread leaves the driver at its next turn.
    pub(crate) fn join(&self) {
        for (turn, thread) in std::mem::take(&mut *lock(&self.all)) {
            turn.give();
            _ = thread.join();
        }
    }

    pub(crate) fn ensure_gone(&self) -> Checked {
        let have_ended = lock(&self.all).iter().all(|(turn, _)| *lock(&turn.state) == State::Ended);
        ensure!(have_ended, "LC-15", "the driver unloads while one of its threads has not ended");
        advise!(lock(&self.open_handles).is_empty(), "LEAK", "the handle of a system thread is never closed");
        Ok(())
    }
}

/// On a system thread, blocks until its next turn. Says whether this is one.
pub(crate) fn block() -> bool {
    OWN_TURN.with(|own| {
        own.get()
            .inspect(|turn| {
                turn.set(State::Blocked);
                turn.wait_while(State::Blocked);
            })
            .is_some()
    })
}

impl Kernel {
    pub(crate) fn run_threads(&self) -> Checked {
        self.threads.has_news.store(false, Relaxed);
        let turns: Vec<_> = lock(&self.threads.all).iter().map(|(turn, _)| turn.clone()).collect();
        turns.iter().for_each(|turn| turn.give());
        self.running()
    }

    /// For settling. Says whether they had a turn.
    #[inline]
    pub(crate) fn run_woken_threads(&self) -> Checked<bool> {
        Ok(self.threads.has_news.load(Relaxed) && self.run_threads().map(|()| true)?)
    }
}

exports! {
    "ntoskrnl.exe" fn PsCreateSystemThread(kernel, handle: *mut PVOID, _access: u32, _attributes: PVOID, _process: PVOID, _id: PVOID, routine: usize, context: usize) -> NDIS_STATUS, PASSIVE_LEVEL {
        if !kernel.grant_allocation() {
            handle.write(null_mut());
            return Ok(NDIS_STATUS_RESOURCES);
        }
        let turn = Arc::new(Turn::default());
        let own_handle = Arc::as_ptr(&turn).addr();
        handle.write(own_handle as PVOID);
        // The host joins its threads before it lets go of the kernel.
        let (machine, own): (&'static Kernel, _) = (&*std::ptr::from_ref(kernel), turn.clone());
        let thread = std::thread::spawn(move || {
            OWN_TURN.with(|cell| cell.get_or_init(|| own.clone()).wait_while(State::Blocked));
            // A violation has stopped the machine, which whoever gave the turn finds out.
            _ = machine.operate(|| machine.call(Entry::named("a system thread"), routine, [context]));
            own.set(State::Ended);
        });
        lock(&kernel.threads.all).push((turn, thread));
        lock(&kernel.threads.open_handles).push(own_handle);
        kernel.threads.wake();
        Ok(NDIS_STATUS_SUCCESS)
    }

    "ntoskrnl.exe" fn ZwClose(kernel, handle: usize) -> NDIS_STATUS, PASSIVE_LEVEL {
        let was_open = lock(&kernel.threads.open_handles).extract_if(.., |open| *open == handle).count() != 0;
        ensure!(was_open, "HANDLE", "{handle:#x} is closed, but is not an open handle");
        Ok(NDIS_STATUS_SUCCESS)
    }
}
