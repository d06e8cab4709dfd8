//! An adapter, from the side of the protocols above it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::kernel::{Kernel, lock};
use crate::ndis::AdapterState;
use crate::violation::Checked;
use crate::{
    Attributes, Batch, Completed, Processor, Received, Reply, Request, Returns, SendId, SendNbl, StatusIndication,
};

#[derive(Clone)]
pub struct Adapter {
    pub(crate) kernel: Arc<Kernel>,
    pub(crate) state: Arc<AdapterState>,
}

impl Adapter {
    pub fn attributes(&self) -> Attributes {
        lock(&self.state.attributes).clone()
    }

    pub fn restart(&self) -> Checked {
        self.kernel.operate(|| self.kernel.restart(&self.state))
    }

    pub fn pause(&self) -> Checked {
        self.kernel.operate(|| self.kernel.pause(&self.state))
    }

    /// Returns held NBLs, pauses, and undoes filters, VPorts, queues and the switch first, as NDIS does.
    pub fn halt(&self) -> Checked {
        self.kernel.operate(|| self.kernel.halt(&self.state))
    }

    /// Unplugs the device, if there is one, and then tells the driver.
    pub fn surprise_remove(&self) -> Checked {
        self.unplug();
        self.kernel.operate(|| self.kernel.surprise_remove(&self.state))
    }

    /// The driver is then never halted or unloaded (LC-16).
    pub fn shut_down(&self) -> Checked {
        self.kernel.operate(|| self.kernel.shut_down(&self.state))
    }

    /// Issues a regular request at PASSIVE_LEVEL, and waits in virtual time for it to complete.
    pub fn request(&self, request: &Request) -> Checked<Reply> {
        self.kernel.operate(|| self.kernel.request(&self.state, request))
    }

    /// The last regular set or method that the driver accepted, as it was sent.
    pub fn last_request(&self) -> Option<Request> {
        lock(&self.state.accepted).last.clone()
    }

    /// Issues a synchronous request at DISPATCH_LEVEL on `processor`.
    pub fn request_synchronously(&self, processor: Processor, request: &Request) -> Checked<Reply> {
        self.kernel.operate(|| self.kernel.request_synchronously(&self.state, processor, request))
    }

    /// Sends a chain at PASSIVE_LEVEL and returns the id of its first NBL. No DPC runs until the host settles.
    pub fn send(&self, processor: Processor, nbls: &[SendNbl]) -> Checked<SendId> {
        self.kernel.operate(|| self.kernel.send(&self.state, processor, false, nbls))
    }

    /// As [`Self::send`], at DISPATCH_LEVEL.
    pub fn send_raised(&self, processor: Processor, nbls: &[SendNbl]) -> Checked<SendId> {
        self.kernel.operate(|| self.kernel.send(&self.state, processor, true, nbls))
    }

    /// As [`Self::send`] with an NBL for each frame, but in NBLs that are used again, and whose completions are
    /// checked and not recorded.
    pub fn send_burst<'a>(&self, processor: Processor, frames: impl Iterator<Item = &'a [u8]>) -> Checked {
        self.kernel.operate(|| self.kernel.send_burst(&self.state, processor, frames))
    }

    /// Sends a complete batch again, at DISPATCH_LEVEL. An adapter sends either batches or NBLs, not both at once.
    #[inline]
    pub fn send_batch(&self, processor: Processor, batch: &mut Batch) -> Checked {
        self.kernel.operate(|| self.kernel.send_batch(&self.state, processor, batch))
    }

    pub fn cancel_sends(&self, cancel_id: usize) -> Checked {
        self.kernel.operate(|| self.kernel.cancel_sends(&self.state, cancel_id))
    }

    /// The frames indicated since the last call, in order.
    pub fn take_received(&self) -> Vec<Received> {
        self.state.receives.take()
    }

    /// As [`Self::take_received`], in place of earlier `frames`, whose memory then serves for later ones.
    pub fn exchange_received(&self, frames: &mut Vec<Received>) {
        self.state.receives.exchange(frames);
    }

    pub fn take_completed(&self) -> Vec<Completed> {
        self.state.sends.take_completed()
    }

    pub fn take_statuses(&self) -> Vec<StatusIndication> {
        std::mem::take(&mut lock(&self.state.statuses))
    }

    /// Stops recording frames for [`Self::take_received`]. Call it before any traffic.
    pub fn discard_received(&self) {
        self.state.receives.is_discarding.store(true, Relaxed);
    }

    pub fn set_returns(&self, returns: Returns) {
        self.state.receives.set_returns(returns);
    }

    /// How many indicated NBLs the driver has not been given back.
    pub fn nbls_out(&self) -> usize {
        self.state.receives.outstanding(None)
    }

    /// Returns every held NBL in one chain, the last first.
    pub fn return_held(&self, processor: Processor) -> Checked {
        self.kernel.operate(|| self.kernel.return_held(&self.state, processor))
    }

    /// Runs `hook` inside each indication, on its processor. It may send and issue synchronous requests. It must not
    /// panic: the driver's frames cannot be unwound.
    pub fn on_indication(&self, hook: impl Fn(&[Received]) -> Checked + Send + Sync + 'static) {
        self.state.receives.set_hook(Some(Arc::new(hook)));
    }
}
