//! NDIS: adapters, their state, and the exports that concern them.

pub(crate) mod accepted;
pub(crate) mod attributes;
pub(crate) mod buffers;
mod burst;
pub(crate) mod configuration;
mod life_cycle;
pub(crate) mod offload;
pub(crate) mod oid;
pub(crate) mod other_roles;
pub(crate) mod receive;
pub(crate) mod registration;
pub(crate) mod send;
pub(crate) mod send_nbl;
pub(crate) mod status;

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Mutex, OnceLock};

use ndis_abi::*;

use crate::Keywords;
use crate::kernel::{Kernel, lock};
use crate::violation::Checked;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Initializing,
    Paused,
    Restarting,
    Running,
    Pausing,
    /// After Shutdown, which no Halt follows.
    ShutDown,
    Halting,
    Halted,
}

/// Its address is the handle that the driver gets.
pub(crate) struct AdapterState {
    pub(crate) keywords: Keywords,
    pub(crate) written: configuration::Written,
    pub(crate) add_device: crate::pci::plug_and_play::AddDevice,
    /// Set if the machine has a bus.
    pub(crate) slot: OnceLock<crate::pci::Slot>,
    pub(crate) state: Mutex<State>,
    context: AtomicUsize,
    pub(crate) attributes: Mutex<attributes::Attributes>,
    pub(crate) accepted: Mutex<accepted::AcceptedRequests>,
    pub(crate) offloads: offload::OffloadHistory,
    pub(crate) requests: oid::Requests,
    pub(crate) receives: receive::Receives,
    pub(crate) sends: send::Sends,
    pub(crate) statuses: Mutex<Vec<status::StatusIndication>>,
}

// SAFETY: as for the kernel, which owns it.
unsafe impl Send for AdapterState {}
// SAFETY: all that changes is behind a mutex or an atomic.
unsafe impl Sync for AdapterState {}

impl AdapterState {
    fn new(keywords: Keywords) -> Self {
        Self {
            keywords,
            written: Default::default(),
            add_device: Default::default(),
            slot: OnceLock::new(),
            state: Mutex::new(State::Initializing),
            context: AtomicUsize::new(0),
            attributes: Mutex::default(),
            accepted: Mutex::default(),
            offloads: offload::OffloadHistory::default(),
            requests: oid::Requests::default(),
            receives: receive::Receives::default(),
            sends: send::Sends::default(),
            statuses: Mutex::default(),
        }
    }

    pub(crate) fn handle(&self) -> NDIS_HANDLE {
        std::ptr::from_ref(self).cast_mut().cast()
    }

    #[inline(always)]
    pub(crate) fn context(&self) -> usize {
        self.context.load(Relaxed)
    }

    pub(crate) fn state(&self) -> State {
        *lock(&self.state)
    }

    /// Physical, functional and next: distinct addresses that nobody may follow.
    pub(crate) fn device_objects(&self) -> [PVOID; 3] {
        [1, 2, 3].map(|which| std::ptr::without_provenance_mut(self.handle().addr() | which << 60))
    }

    /// Guards the host's own users against calling a driver that has let the adapter go.
    pub(crate) fn ensure_alive(&self) -> Checked {
        let state = self.state();
        guard!(!matches!(state, State::ShutDown | State::Halted), "HOST", "an adapter is used that is {state:?}");
        Ok(())
    }
}

impl Kernel {
    /// # Safety
    /// With the checks off, `handle` is trusted.
    #[inline(always)]
    pub(crate) unsafe fn adapter(&self, handle: NDIS_HANDLE) -> Checked<&AdapterState> {
        if self.checks() {
            self.ensure_adapter(handle)?;
        }
        // SAFETY: the kernel keeps every adapter that it has made.
        Ok(unsafe { &*handle.cast() })
    }

    #[inline(never)]
    extern "win64" fn ensure_adapter(&self, handle: NDIS_HANDLE) -> Checked {
        if handle.is_null() || handle != self.known_handle.load(Acquire) {
            let is_known = lock(&self.adapters).iter().any(|adapter| adapter.handle() == handle);
            guard!(is_known, "HANDLE", "{handle:?} is not an adapter's handle");
            self.known_handle.store(handle, Release);
        }
        // SAFETY: the kernel keeps every adapter that it has made.
        let state = unsafe { &*handle.cast::<AdapterState>() }.state();
        ensure!(state != State::Halted, "LC-15", "an adapter's handle is used after it has halted");
        Ok(())
    }
}

/// Reads a revisioned structure of the driver's, no further than its header says. The rest stays as in `zeroed`.
///
/// # Safety
/// `from` points to such a structure, and `T` may hold any bytes that a driver puts there.
pub(crate) unsafe fn read_revisioned<T>(from: *const T, mut zeroed: T) -> T {
    // SAFETY: passed on from the caller.
    unsafe {
        let size = usize::from(from.cast::<NDIS_OBJECT_HEADER>().read().Size)
            .clamp(size_of::<NDIS_OBJECT_HEADER>(), size_of::<T>());
        (&raw mut zeroed).cast::<u8>().copy_from_nonoverlapping(from.cast(), size);
    }
    zeroed
}
