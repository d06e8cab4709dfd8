//! Taking an adapter from Initialize to Halt (LC-11 to LC-17).

use std::sync::Arc;

use ndis_abi::*;

use super::registration::handler;
use super::{AdapterState, State};
use crate::Keywords;
use crate::kernel::context::Entry;
use crate::kernel::{Kernel, lock};
use crate::violation::Checked;

impl AdapterState {
    fn change_state(&self, from: State, to: State) -> bool {
        let mut state = lock(&self.state);
        let is_expected = *state == from;
        if is_expected {
            *state = to;
        }
        is_expected
    }

    pub(crate) fn finish_pause(&self) -> Checked {
        ensure!(self.change_state(State::Pausing, State::Paused), "LC-12", "a pause completes that is not pending");
        let (received, sent) = (self.receives.outstanding(None), self.sends.outstanding());
        ensure!(received == 0, "LC-12", "a pause completes while NDIS has {received} indicated NBLs");
        ensure!(!self.receives.is_indicating(), "LC-12", "a pause completes before an indication has returned");
        ensure!(sent == 0, "LC-12", "a pause completes while {sent} sends are not complete");
        Ok(())
    }

    pub(crate) fn finish_restart(&self, status: NDIS_STATUS) -> Checked {
        let to = if status == NDIS_STATUS_SUCCESS { State::Running } else { State::Paused };
        ensure!(self.change_state(State::Restarting, to), "LC-13", "a restart completes that is not pending");
        Ok(())
    }
}

impl Kernel {
    pub(crate) fn initialize(&self, keywords: Keywords) -> Checked<Result<Arc<AdapterState>, NDIS_STATUS>> {
        let adapter = Arc::new(AdapterState::new(keywords));
        let index = {
            let mut adapters = lock(&self.adapters);
            adapters.push(adapter.clone());
            adapters.len() as u32
        };
        let mut parameters = NDIS_MINIPORT_INIT_PARAMETERS {
            Header: header(
                NDIS_OBJECT_TYPE_MINIPORT_INIT_PARAMETERS,
                NDIS_MINIPORT_INIT_PARAMETERS_REVISION_1,
                NDIS_SIZEOF_MINIPORT_INIT_PARAMETER_REVISION_1,
            ),
            IfIndex: index,
            NetLuid: u64::from(IF_TYPE_ETHERNET_CSMACD) << 48 | u64::from(index) << 24,
            ..NDIS_MINIPORT_INIT_PARAMETERS::ZEROED
        };
        let handle = adapter.handle().addr();
        let entry = Entry { initializing: handle, ..Entry::named("Initialize") };
        let mut status = self.start_device(&adapter, &mut parameters)?;
        if status == NDIS_STATUS_SUCCESS {
            let arguments = [handle, self.driver.context(), (&raw mut parameters).addr()];
            // SAFETY: the arguments of MINIPORT_INITIALIZE.
            status = unsafe { self.call(entry, handler!(self, InitializeHandlerEx), arguments) }?;
        }
        if status != NDIS_STATUS_SUCCESS {
            *lock(&adapter.state) = State::Halted;
            self.ensure_nothing_left(Some(handle), "a failed Initialize")?;
            self.remove_device(&adapter)?;
            return Ok(Err(status));
        }
        ensure!(lock(&adapter.attributes).has_general(), "LC-8", "Initialize succeeded without general attributes");
        lock(&adapter.accepted)
            .start(&lock(&adapter.attributes), self.machine.rss_set().first().copied().unwrap_or_default());
        *lock(&adapter.state) = State::Paused;
        Ok(Ok(adapter))
    }

    pub(crate) fn restart(&self, adapter: &AdapterState) -> Checked {
        guard!(adapter.change_state(State::Paused, State::Restarting), "HOST", "only a paused adapter can restart");
        let mut parameters = NDIS_MINIPORT_RESTART_PARAMETERS {
            Header: header(
                NDIS_OBJECT_TYPE_DEFAULT,
                NDIS_MINIPORT_RESTART_PARAMETERS_REVISION_1,
                NDIS_SIZEOF_MINIPORT_RESTART_PARAMETERS_REVISION_1,
            ),
            ..NDIS_MINIPORT_RESTART_PARAMETERS::ZEROED
        };
        let arguments = [adapter.context(), (&raw mut parameters).addr()];
        // SAFETY: the arguments of MINIPORT_RESTART.
        match unsafe { self.call(Entry::named("Restart"), handler!(self, RestartHandler), arguments) }? {
            NDIS_STATUS_PENDING => _ = self.wait_until(|| adapter.state() != State::Restarting)?,
            status => adapter.finish_restart(status)?,
        }
        ensure!(adapter.state() == State::Running, "LC-13", "a restart failed or never completed");
        Ok(())
    }

    pub(crate) fn pause(&self, adapter: &AdapterState) -> Checked {
        guard!(adapter.change_state(State::Running, State::Pausing), "HOST", "only a running adapter can pause");
        let mut parameters = NDIS_MINIPORT_PAUSE_PARAMETERS {
            Header: header(
                NDIS_OBJECT_TYPE_DEFAULT,
                NDIS_MINIPORT_PAUSE_PARAMETERS_REVISION_1,
                NDIS_SIZEOF_MINIPORT_PAUSE_PARAMETERS_REVISION_1,
            ),
            ..NDIS_MINIPORT_PAUSE_PARAMETERS::ZEROED
        };
        let arguments = [adapter.context(), (&raw mut parameters).addr()];
        // SAFETY: the arguments of MINIPORT_PAUSE.
        match unsafe { self.call(Entry::named("Pause"), handler!(self, PauseHandler), arguments) }? {
            NDIS_STATUS_SUCCESS => adapter.finish_pause(),
            NDIS_STATUS_PENDING if self.wait_until(|| adapter.state() == State::Paused)? => Ok(()),
            NDIS_STATUS_PENDING => Err(violation!("LC-12", "a pending pause never completed")),
            status => Err(violation!("LC-12", "Pause returned {status}")),
        }
    }

    /// As NDIS does: gets every NBL back, pauses, undoes filters, VPorts, queues and the switch, then halts (SW-6).
    pub(crate) fn halt(&self, adapter: &AdapterState) -> Checked {
        adapter.ensure_alive()?;
        self.stop_holding(adapter)?;
        if adapter.state() == State::Running {
            self.pause(adapter)?;
        }
        let teardown = lock(&adapter.accepted).teardown();
        teardown.iter().try_for_each(|request| self.request(adapter, request).map(drop))?;
        *lock(&adapter.state) = State::Halting;
        let arguments = [adapter.context(), NdisHaltDeviceDisabled as usize];
        // SAFETY: the arguments of MINIPORT_HALT.
        unsafe { self.call(Entry::named("Halt"), handler!(self, HaltHandlerEx), arguments) }?;
        *lock(&adapter.state) = State::Halted;
        adapter.sends.check_untouched()?;
        adapter.offloads.check_reported()?;
        self.ensure_nothing_left(Some(adapter.handle().addr()), "Halt")?;
        self.remove_device(adapter)
    }

    pub(crate) fn surprise_remove(&self, adapter: &AdapterState) -> Checked {
        adapter.ensure_alive()?;
        let mut event = NET_DEVICE_PNP_EVENT {
            Header: header(
                NDIS_OBJECT_TYPE_DEFAULT,
                NET_DEVICE_PNP_EVENT_REVISION_1,
                NDIS_SIZEOF_NET_DEVICE_PNP_EVENT_REVISION_1,
            ),
            DevicePnPEvent: NdisDevicePnPEventSurpriseRemoved,
            ..NET_DEVICE_PNP_EVENT::ZEROED
        };
        let arguments = [adapter.context(), (&raw mut event).addr()];
        // SAFETY: the arguments of MINIPORT_DEVICE_PNP_EVENT_NOTIFY.
        unsafe {
            self.call(Entry::named("DevicePnPEventNotify"), handler!(self, DevicePnPEventNotifyHandler), arguments)
        }
        .map(drop)
    }

    pub(crate) fn shut_down(&self, adapter: &AdapterState) -> Checked {
        adapter.ensure_alive()?;
        let arguments = [adapter.context(), NdisShutdownPowerOff as usize];
        // SAFETY: the arguments of MINIPORT_SHUTDOWN.
        unsafe { self.call(Entry::named("Shutdown"), handler!(self, ShutdownHandlerEx), arguments) }?;
        *lock(&adapter.state) = State::ShutDown;
        // The power goes next.
        adapter.slot.get().iter().for_each(|slot| slot.unplug());
        Ok(())
    }
}
