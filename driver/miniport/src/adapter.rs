//! An adapter: putting its parts together, and taking them apart.

use kernel::dpc::Dpcs;
use kernel::irql::{Dispatch, Passive};
use kernel::kmdf::{FrameworkDevice, FrameworkDriver};
use kernel::pci::Resources;
use kernel::pool::{Arc, Pool, PoolBox};
use kernel::work_item::WorkItem;
use kernel::{AdapterHandle, out_of_memory, processors};
use ndis_abi::*;
use steering::MacAddress;

use crate::completions::Completions;
use crate::control::{self, Control};
use crate::data_path::DataPath;
use crate::description::Interface;
use crate::keywords::Keywords;
use crate::link::Link;
use crate::nic::{Nic, Setup};
use crate::oid::{OffloadControl, OidServer};
use crate::receive::ReceivePath;
use crate::run_state::RunState;
use crate::send::SendPath;
use crate::vm_queues::VmQueues;
use crate::{attributes, trace};

/// Fields drop in this order, so buffers go before the VM queues' memory.
pub(crate) struct Adapter<N: Nic> {
    pub(crate) control: Control<N::Hardware>,
    pub(crate) data_path: DataPath<N>,
    pub(crate) oids: OidServer,
    pub(crate) interface: Interface,
    dpcs: Arc<Dpcs>,
    _framework: FrameworkDevice,
}

/// What Initialize knows before it starts.
pub(crate) struct Arrival<'a, N: Nic> {
    pub(crate) handle: AdapterHandle,
    pub(crate) interface: Interface,
    pub(crate) resources: Resources<'a>,
    pub(crate) framework: FrameworkDriver,
    pub(crate) shared: &'static N::Shared,
}

impl<N: Nic> Adapter<N> {
    /// On success the adapter is Paused, and must be stopped before it is dropped. A failure frees all that was
    /// taken (LC-11).
    pub(crate) fn initialize(passive: &mut Passive, arrival: &Arrival<'_, N>) -> NdisResult<PoolBox<Self>> {
        let mut place = PoolBox::<Self>::try_new_uninit_in(Pool::default()).or(Err(NDIS_STATUS_RESOURCES))?;
        // First, because NDIS gives a device its registers, DMA and interrupts only after these.
        // SAFETY: NDIS uses the context only if Initialize succeeds, and then it is the adapter until Halt.
        unsafe { attributes::set_registration(passive, arrival.handle, N::DESCRIPTION, place.as_mut_ptr().cast()) }?;
        Self::assemble(passive, arrival, &mut place)?;
        // SAFETY: `assemble` has written it.
        let adapter = unsafe { place.assume_init() };
        match adapter.start(passive, arrival.handle) {
            Ok(()) => Ok(adapter),
            Err(status) => {
                adapter.dpcs.stop(passive);
                Err(status)
            }
        }
    }

    fn assemble(
        passive: &mut Passive,
        arrival: &Arrival<'_, N>,
        place: &mut core::mem::MaybeUninit<Self>,
    ) -> NdisResult {
        let &Arrival { handle, interface, resources, framework, shared } = arrival;
        let mut settings = Keywords::open(passive, handle, interface)?.settings(N::DESCRIPTION)?;
        let (topology, processors) = (control::topology(handle)?, processors::maximum_count());
        let _framework = framework.create_device(passive, handle)?;
        let dpcs = Dpcs::new(handle, processors, run_dpc::<N>).map_err(out_of_memory)?;
        let recovery = WorkItem::new(handle, recover::<N>).map_err(out_of_memory)?;
        let receive = ReceivePath::new(handle, processors, settings.max_frame, dpcs.clone()).map_err(out_of_memory)?;
        let completions = Completions::new(handle, processors, dpcs.clone()).map_err(out_of_memory)?;
        let link = Link::new(handle, interface, N::DESCRIPTION.link_speed, topology.base(), dpcs.clone());
        let link = Arc::new(link).map_err(out_of_memory)?;

        let setup = Setup {
            handle,
            interface,
            resources,
            config: &settings.switch,
            base: topology.base(),
            dpcs: &dpcs,
            recovery: &recovery,
            receive: &receive,
            completions: &completions,
            link: &link,
        };
        let (nic, hardware) = N::new(passive, shared, &setup)?;
        if settings.switch.address == MacAddress::default() {
            settings.switch.address = nic.permanent_address();
        }
        let control = Control::new(settings.switch, topology, hardware)?;
        let offloads = OffloadControl::new(handle, settings.offloads, &receive.receiver);
        let oids = OidServer::new(settings, interface, VmQueues::new(handle).map_err(out_of_memory)?, offloads);
        let run_state = RunState::paused(handle).map_err(out_of_memory)?;
        let send = SendPath::new(completions, receive.clone(), dpcs.clone());
        let data_path = DataPath { nic, run_state, receive, link, send, recovery };
        place.write(Self { control, data_path, oids, interface, dpcs, _framework });
        Ok(())
    }

    fn start(&self, passive: &mut Passive, handle: AdapterHandle) -> NdisResult {
        let (settings, nic) = (&self.oids.settings, &self.data_path.nic);
        // SAFETY: the adapter is in its final place, and its DPCs are stopped before it is dropped.
        unsafe { self.dpcs.start(core::ptr::from_ref(self).cast_mut().cast()) };
        let oids = crate::oid::supported(&settings.switch);
        attributes::set_general(passive, handle, N::DESCRIPTION, settings, nic.permanent_address(), oids)?;
        attributes::set_hardware_assist(passive, handle, &settings.switch)?;
        attributes::set_offloads(passive, handle, settings.offloads)?;
        nic.connect(passive)?;
        self.control.program_all(passive);
        // SAFETY: as for the DPCs, and nothing can fail any more.
        unsafe { self.data_path.recovery.open(core::ptr::from_ref(self).cast_mut().cast()) };
        Ok(())
    }

    fn run_dpc(&self, dispatch: &mut Dispatch) {
        self.data_path.run_dpc(dispatch, self.dpcs.take_reasons(dispatch));
    }

    /// Frames and sends that are waiting stay where they are, since the machine is going down.
    pub(crate) fn shut_down(&self, passive: &mut Passive) {
        self.dpcs.silence();
        self.data_path.shut_down(passive, &self.control);
        trace::adapter_state(self.interface, "shut down");
    }

    /// Makes the adapter unreachable, so that Halt can free it. It is already Paused, so no frame is in it.
    pub(crate) fn stop(&self, passive: &mut Passive) {
        self.data_path.disconnect(passive);
        self.dpcs.stop(passive);
        trace::adapter_state(self.interface, "halted");
    }
}

/// # Safety
/// `context` is a live adapter.
unsafe fn run_dpc<N: Nic>(context: PVOID, dispatch: &mut Dispatch) {
    // SAFETY: passed on from the caller.
    unsafe { &*context.cast::<Adapter<N>>() }.run_dpc(dispatch);
}

/// # Safety
/// `context` is a live adapter.
unsafe fn recover<N: Nic>(context: PVOID, passive: &mut Passive) {
    // SAFETY: passed on from the caller.
    let adapter = unsafe { &*context.cast::<Adapter<N>>() };
    adapter.data_path.recover(passive, &adapter.control);
}
