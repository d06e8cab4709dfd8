//! What a device must do to be a VMMQ adapter.

use kernel::dpc::{Dpcs, Reasons};
use kernel::irql::{Dispatch, Passive};
use kernel::pci::Resources;
use kernel::pool::Arc;
use kernel::work_item::WorkItem;
use kernel::{AdapterHandle, DriverRegistration};
use ndis_abi::NdisResult;
use nic_switch::{Config, Hardware};
use steering::{MacAddress, Processor};

use crate::completions::Completions;
use crate::description::{Description, Interface};
use crate::link::Link;
use crate::receive::ReceivePath;
use crate::send_batch::SendBatch;

/// What a new device is given. It keeps the parts that it needs.
pub struct Setup<'a> {
    pub handle: AdapterHandle,
    pub interface: Interface,
    pub resources: Resources<'a>,
    pub config: &'a Config,
    /// The first RSS processor.
    pub base: Processor,
    /// Queued with reasons, they call [`Nic::serve`].
    pub dpcs: &'a Arc<Dpcs>,
    /// Queued, it puts the device to [`Nic::sleep`] and wakes it, which is how a device gets itself reset.
    pub recovery: &'a Arc<WorkItem>,
    pub receive: &'a Arc<ReceivePath>,
    pub completions: &'a Arc<Completions>,
    pub link: &'a Arc<Link>,
}

/// Frames that a device has lost by itself.
#[derive(Clone, Copy, Default)]
pub struct Losses {
    pub receive_errors: u64,
    pub receive_discards: u64,
    pub send_errors: u64,
}

/// The methods that have a body are for real hardware. It is dropped at PASSIVE_LEVEL, after [`Self::disconnect`].
pub trait Nic: Sized + Sync + 'static {
    const DESCRIPTION: &'static Description;

    /// What all adapters of the driver have in common.
    type Shared: Sync;

    /// The side that requests program, one at a time. It must also keep the classifier of [`Setup::receive`] up to
    /// date, which finishes whatever the device leaves undone.
    type Hardware: Hardware + Send;

    fn load(driver: &DriverRegistration) -> NdisResult<Self::Shared>;

    fn new(
        passive: &mut Passive,
        shared: &'static Self::Shared,
        setup: &Setup<'_>,
    ) -> NdisResult<(Self, Self::Hardware)>;

    fn permanent_address(&self) -> MacAddress;

    /// Brings the link up, as the last step of Initialize that can fail. A failure leaves it disconnected.
    /// [`Self::Hardware`] is programmed afterwards.
    fn connect(&self, passive: &mut Passive) -> NdisResult;

    /// Afterwards the device begins nothing by itself. It may be called again, and with the hardware gone.
    fn disconnect(&self, passive: &mut Passive);

    /// Silences it for good, without waiting for a DPC or a work item (LC-16). [`Self::wake`] may be running meanwhile.
    fn shut_down(&self, passive: &mut Passive);

    /// Takes NBLs from `batch`, and completes each either there or later through [`Setup::completions`].
    fn transmit(&self, dispatch: &Dispatch, batch: &mut SendBatch<'_>);

    /// Waits until every receive batch that began earlier has ended.
    fn outwait_receives(&self, dispatch: &mut Dispatch);

    /// Does a bounded amount of the work for which it has queued this processor's DPC.
    fn serve(&self, _: &Dispatch, _: Reasons) {}

    /// It gives up its sends, and loses all that it was programmed with.
    fn sleep(&self, _: &mut Passive) {}

    /// [`Self::Hardware`] is programmed afresh afterwards.
    fn wake(&self, _: &mut Passive) {}

    /// `None` if it has no interrupts.
    fn moderates_interrupts(&self) -> Option<bool> {
        None
    }

    fn set_moderation(&self, _: bool) {}

    fn losses(&self, _: &Dispatch) -> Losses {
        Losses::default()
    }
}
