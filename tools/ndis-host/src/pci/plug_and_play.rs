//! What comes before Initialize and after Halt: adding a device, filtering its resources, and removing it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use ndis_abi::*;

use super::{Slot, resources};
use crate::kernel::context::{self, Entry};
use crate::kernel::{Kernel, lock};
use crate::ndis::{AdapterState, read_revisioned};
use crate::violation::Checked;

const SET_OPTIONS: &str = "SetOptions";
const ADD_DEVICE: &str = "AddDevice";

#[derive(Default)]
pub(crate) struct AddDevice {
    context: AtomicUsize,
    has_succeeded: AtomicBool,
    has_started: AtomicBool,
}

/// Owns the pool memory of the device, which outlives that of its adapter.
fn device_owner(adapter: &AdapterState) -> usize {
    adapter.handle().addr() + 1
}

fn entry_for(adapter: &AdapterState, name: &'static str) -> Entry {
    Entry { initializing: device_owner(adapter), ..Entry::named(name) }
}

impl AddDevice {
    pub(super) fn has_started(&self) -> bool {
        self.has_started.load(Relaxed)
    }

    /// Says whether the attributes were those of AddDevice.
    ///
    /// # Safety
    /// `header` starts a set of attributes.
    pub(crate) unsafe fn take_attributes(&self, header: *const NDIS_OBJECT_HEADER) -> Checked<bool> {
        // SAFETY: passed on from the caller.
        if unsafe { (*header).Type } != NDIS_OBJECT_TYPE_MINIPORT_ADD_DEVICE_REGISTRATION_ATTRIBUTES {
            ensure!(self.has_started(), "LC-8", "an adapter's attributes are set before Initialize");
            return Ok(false);
        }
        let is_adding = context::current().entry.get().name == ADD_DEVICE;
        ensure!(is_adding, "PCI", "the attributes of AddDevice are set outside it");
        // SAFETY: the type says which structure it is.
        let attributes =
            unsafe { read_revisioned(header.cast(), NDIS_MINIPORT_ADD_DEVICE_REGISTRATION_ATTRIBUTES::ZEROED) };
        self.context.store(attributes.MiniportAddDeviceContext.expose_provenance(), Relaxed);
        Ok(true)
    }
}

impl Kernel {
    fn pnp_handlers(&self) -> NDIS_MINIPORT_PNP_CHARACTERISTICS {
        lock(&self.driver.pnp).unwrap_or(NDIS_MINIPORT_PNP_CHARACTERISTICS::ZEROED)
    }

    pub(crate) fn set_options(
        &self,
        handler: Option<SET_OPTIONS>,
        driver: NDIS_HANDLE,
        context: PVOID,
    ) -> Checked<NDIS_STATUS> {
        let Some(handler) = handler else { return Ok(NDIS_STATUS_SUCCESS) };
        // SAFETY: the arguments of SET_OPTIONS.
        unsafe { self.call(Entry::named(SET_OPTIONS), handler as usize, [driver.addr(), context.addr()]) }
    }

    /// Takes a device as far as Initialize. With a bus it plugs one in, and the parameters get its resources.
    pub(crate) fn start_device(
        &self,
        adapter: &AdapterState,
        parameters: &mut NDIS_MINIPORT_INIT_PARAMETERS,
    ) -> Checked<NDIS_STATUS> {
        if let Some(bus) = &self.machine.bus {
            let device = bus.plug(&adapter.keywords).map_err(|reason| violation!("DEVICE", "{reason}"))?;
            adapter.slot.get_or_init(|| Slot::new(device));
        }
        let handlers = self.pnp_handlers();
        if let Some(add) = handlers.MiniportAddDeviceHandler {
            let arguments = [adapter.handle().addr(), self.driver.context()];
            // SAFETY: the arguments of MINIPORT_ADD_DEVICE.
            let status = unsafe { self.call(entry_for(adapter, ADD_DEVICE), add as usize, arguments) }?;
            if status != NDIS_STATUS_SUCCESS {
                return Ok(status);
            }
        }
        adapter.add_device.has_succeeded.store(true, Relaxed);

        if let Some(slot) = adapter.slot.get() {
            let granted = resources::grant(&self.machine, &slot.bars, &self.filter_requirements(adapter, slot)?)?;
            if granted.messages.is_empty() {
                slot.reach(|device| device.use_line_interrupt())?;
            }
            parameters.AllocatedResources = slot.granted.get_or_init(|| granted).translated.as_ptr().cast_mut().cast();
        }
        if let Some(start) = handlers.MiniportStartDeviceHandler {
            let mut irp = IRP::ZEROED;
            let status = self.pass_irp(adapter, "StartDevice", start, &mut irp)?;
            if status != NDIS_STATUS_SUCCESS {
                return Ok(status);
            }
        }
        adapter.add_device.has_started.store(true, Relaxed);
        parameters.MiniportAddDeviceContext = adapter.add_device.context.load(Relaxed) as PVOID;
        Ok(NDIS_STATUS_SUCCESS)
    }

    fn pass_irp(
        &self,
        adapter: &AdapterState,
        name: &'static str,
        handler: MINIPORT_PNP_IRP,
        irp: &mut IRP,
    ) -> Checked<NDIS_STATUS> {
        let arguments = [adapter.add_device.context.load(Relaxed), std::ptr::from_mut(irp).expose_provenance()];
        // SAFETY: the arguments of MINIPORT_PNP_IRP.
        unsafe { self.call(entry_for(adapter, name), handler as usize, arguments) }
    }

    /// If the driver's filter fails, the bus driver's list stands.
    fn filter_requirements(&self, adapter: &AdapterState, slot: &Slot) -> Checked<Vec<u8>> {
        let original = resources::requirements(&slot.bars, slot.interrupts.table_entries());
        let Some(filter) = self.pnp_handlers().MiniportFilterResourceRequirementsHandler else { return Ok(original) };
        let mut irp = IRP::ZEROED;
        irp.IoStatus.Information = self.lend_pool_block(&original, device_owner(adapter));
        let status = self.pass_irp(adapter, "FilterResourceRequirements", filter, &mut irp)?;
        let filtered = self.take_pool_block(irp.IoStatus.Information)?;
        let filtered = filtered.ok_or_else(|| violation!("PCI", "the filtered list is not an allocated pool block"))?;
        Ok(if status == NDIS_STATUS_SUCCESS { filtered } else { original })
    }

    /// After Halt, or after a failure on the way to it.
    pub(crate) fn remove_device(&self, adapter: &AdapterState) -> Checked {
        let was_added = adapter.add_device.has_succeeded.load(Relaxed);
        if let Some(remove) = self.pnp_handlers().MiniportRemoveDeviceHandler.filter(|_| was_added) {
            // SAFETY: the argument of MINIPORT_REMOVE_DEVICE.
            unsafe {
                self.call(Entry::named("RemoveDevice"), remove as usize, [adapter.add_device.context.load(Relaxed)])
            }?;
        }
        if let Some(slot) = adapter.slot.get() {
            slot.drop_device();
            *lock(&slot.dma) = Default::default();
        }
        self.ensure_nothing_left(
            Some(device_owner(adapter)),
            if was_added { "RemoveDevice" } else { "a failed AddDevice" },
        )
    }
}

exports! {
    "ntoskrnl.exe" fn IoGetDeviceProperty(kernel, physical: PVOID, property: u32, room: u32, buffer: *mut u8, length: *mut u32) -> NDIS_STATUS, PASSIVE_LEVEL {
        let adapter = kernel.adapters().into_iter().find(|adapter| adapter.device_objects()[0] == physical);
        let adapter = adapter.ok_or_else(|| violation!("HANDLE", "{physical:?} is not a physical device object"))?;
        let is_known = property == DevicePropertyHardwareID && adapter.slot.get().is_some();
        guard!(is_known, "IMPORT", "of a device's properties, the host has only a PCI device's hardware id");
        let byte = |offset| Ok(adapter.pci()?.reach(|device| device.read_configuration(offset))?.unwrap_or(u8::MAX));
        let list = format!("PCI\\VEN_{:02X}{:02X}&DEV_{:02X}{:02X}\0\0", byte(1)?, byte(0)?, byte(3)?, byte(2)?);
        let list: Vec<u8> = list.encode_utf16().flat_map(u16::to_le_bytes).collect();
        length.write(list.len() as u32);
        if (room as usize) < list.len() {
            return Ok(NDIS_STATUS(STATUS_BUFFER_TOO_SMALL));
        }
        buffer.copy_from_nonoverlapping(list.as_ptr(), list.len());
        Ok(NDIS_STATUS_SUCCESS)
    }

    "NDIS.SYS" fn NdisSetOptionalHandlers(kernel, driver: NDIS_HANDLE, header: *const NDIS_OBJECT_HEADER) -> NDIS_STATUS, PASSIVE_LEVEL {
        ensure!(context::current().entry.get().name == SET_OPTIONS, "PCI", "optional handlers are set outside SetOptions");
        kernel.object::<crate::ndis::registration::Registration>(driver)?;
        if (*header).Type != NDIS_OBJECT_TYPE_MINIPORT_PNP_CHARACTERISTICS {
            return Ok(NDIS_STATUS_NOT_SUPPORTED);
        }
        let handlers = read_revisioned(header.cast(), NDIS_MINIPORT_PNP_CHARACTERISTICS::ZEROED);
        if !kernel.grant_allocation() {
            return Ok(NDIS_STATUS_RESOURCES);
        }
        *lock(&kernel.driver.pnp) = Some(handlers);
        Ok(NDIS_STATUS_SUCCESS)
    }
}
