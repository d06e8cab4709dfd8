//! Frames in both directions, and stopping them: pause, sleep, removal and a VPort's end (LC-12, LC-13, LC-17, LC-18).
//!
//! Stopping always takes the same three steps: close the way in, outwait those who had passed, then wait for what
//! they left in the queues.

use kernel::dpc::{self, Reasons};
use kernel::irql::{Dispatch, Passive};
use kernel::pool::Arc;
use kernel::work_item::WorkItem;
use ndis_abi::*;
use nic_switch::Hardware;
use steering::VPortId;

use crate::control::Control;
use crate::link::Link;
use crate::nic::Nic;
use crate::receive::ReceivePath;
use crate::run_state::{RunState, Stops};
use crate::send::SendPath;

pub(crate) struct DataPath<N> {
    pub(crate) nic: N,
    pub(crate) run_state: RunState,
    pub(crate) receive: Arc<ReceivePath>,
    pub(crate) link: Arc<Link>,
    pub(crate) send: SendPath,
    /// Whatever else starts or stops the device takes turns with it.
    pub(crate) recovery: Arc<WorkItem>,
}

impl<N: Nic> DataPath<N> {
    /// Each step does a bounded amount of work, and queues the DPC again if it leaves any.
    pub(crate) fn run_dpc(&self, dispatch: &mut Dispatch, reasons: Option<Reasons>) {
        if let Some(reasons) = reasons {
            self.nic.serve(dispatch, reasons);
            self.send.resume_backlog();
        }
        if self.run_state.stops().is_empty() {
            self.link.report(dispatch);
        }
        self.receive.indicate(dispatch);
        self.send.completions.complete_posted(dispatch);
        self.send.serve_backlog(dispatch, &self.run_state, &self.nic);
    }

    /// Returns when every send is complete and every indication has returned. Only a pause also waits for the
    /// indicated NBLs to come back.
    pub(crate) fn stop(&self, passive: &mut Passive, control: &Control<N::Hardware>, stop: Stops) {
        self.set_stop(passive, control, stop, true);
        passive.raised(|dispatch| {
            self.outwait(dispatch);
            self.send.abort_backlog(dispatch, self.run_state.send_refusal().unwrap_or(NDIS_STATUS_FAILURE), |_| true);
        });
        passive.wait_until(|| self.send.completions.are_all_made());
        VPortId::all().for_each(|vport| passive.wait_until(|| self.receive.receiver.queues.is_delivered(vport)));
        // A DPC may still be indicating the last frames, or reporting the link.
        dpc::flush(passive);
        if stop.contains(Stops::PAUSED) {
            VPortId::all().for_each(|vport| passive.wait_until(|| self.receive.receiver.queues.is_idle(vport)));
        }
    }

    pub(crate) fn resume(&self, passive: &mut Passive, control: &Control<N::Hardware>, stop: Stops) {
        self.set_stop(passive, control, stop, false);
        self.link.queue_report();
    }

    pub(crate) fn sleep(&self, passive: &mut Passive, control: &Control<N::Hardware>) {
        if !self.run_state.stops().contains(Stops::ASLEEP) {
            self.stop(passive, control, Stops::ASLEEP);
            self.recovery.in_turn(passive, |passive| self.nic.sleep(passive));
            passive.raised(|dispatch| self.link.report_unknown(dispatch));
        }
    }

    pub(crate) fn wake(&self, passive: &mut Passive, control: &Control<N::Hardware>) {
        if self.run_state.stops().contains(Stops::ASLEEP) {
            self.recovery.in_turn(passive, |passive| self.start_device(passive, control));
            self.resume(passive, control, Stops::ASLEEP);
        }
    }

    /// For the work item.
    pub(crate) fn recover(&self, passive: &mut Passive, control: &Control<N::Hardware>) {
        if !self.run_state.stops().intersects(Stops::ASLEEP | Stops::REMOVED) {
            self.nic.sleep(passive);
            self.start_device(passive, control);
        }
    }

    fn start_device(&self, passive: &mut Passive, control: &Control<N::Hardware>) {
        self.nic.wake(passive);
        control.program_all(passive);
    }

    pub(crate) fn disconnect(&self, passive: &mut Passive) {
        self.recovery.close(passive);
        self.nic.disconnect(passive);
    }

    /// Only closes the ways in. Nothing is freed afterwards, so nobody need be outwaited (LC-16).
    pub(crate) fn shut_down(&self, passive: &mut Passive, control: &Control<N::Hardware>) {
        self.set_stop(passive, control, Stops::REMOVED, true);
        self.nic.shut_down(passive);
    }

    fn set_stop(&self, passive: &mut Passive, control: &Control<N::Hardware>, stop: Stops, applies: bool) {
        passive.raised(|dispatch| {
            control.with(dispatch, |_, hardware| {
                self.run_state.set(stop, applies);
                hardware.set_receiving(self.run_state.stops().is_empty());
            });
        });
    }

    /// For a VPort that no filter leads to any more: returns when all its frames have been indicated.
    pub(crate) fn drain(&self, passive: &mut Passive, vport: VPortId) {
        passive.raised(|dispatch| self.outwait(dispatch));
        passive.wait_until(|| self.receive.receiver.queues.is_delivered(vport));
        dpc::flush(passive);
    }

    /// For a VPort that is gone: cancels its sends, and returns when all its NBLs are back.
    pub(crate) fn release(&self, passive: &mut Passive, vport: VPortId) {
        passive.raised(|dispatch| {
            self.outwait(dispatch);
            self.send.abort_backlog(dispatch, NDIS_STATUS_SEND_ABORTED, |nbl| nbl.vport_number() == vport.number());
        });
        passive.wait_until(|| self.receive.receiver.queues.is_idle(vport));
        // The last of them may have come back inside an indication that is still running.
        dpc::flush(passive);
        self.receive.receiver.forget(vport);
    }

    fn outwait(&self, dispatch: &mut Dispatch) {
        self.run_state.outwait_senders(dispatch);
        self.nic.outwait_receives(dispatch);
    }
}
