//! What a miniport says about an adapter while it initializes.

use std::sync::atomic::Ordering::Relaxed;

use ndis_abi::*;
use zerocopy::FromZeros;

use super::{State, offload, read_revisioned};
use crate::Mac;
use crate::kernel::lock;

/// The two forms of one kind of capabilities. `None` was a null pointer.
#[derive(Clone, Copy, Debug)]
pub struct Pair<T> {
    pub hardware: Option<T>,
    pub current: Option<T>,
}

impl<T> Pair<T> {
    /// A driver may give its capabilities in several calls, which add up.
    fn or(self, earlier: Self) -> Self {
        Self { hardware: self.hardware.or(earlier.hardware), current: self.current.or(earlier.current) }
    }
}

/// Copies of the attributes. The pointers inside them are stale; what they pointed to is in the other members.
#[derive(Clone, Debug)]
pub struct Attributes {
    pub registration: NDIS_MINIPORT_ADAPTER_REGISTRATION_ATTRIBUTES,
    pub general: NDIS_MINIPORT_ADAPTER_GENERAL_ATTRIBUTES,
    pub hardware_assist: NDIS_MINIPORT_ADAPTER_HARDWARE_ASSIST_ATTRIBUTES,
    pub oids: Vec<NDIS_OID>,
    pub power: Option<NDIS_PM_CAPABILITIES>,
    pub rss: Option<NDIS_RECEIVE_SCALE_CAPABILITIES>,
    pub receive_filter: Pair<NDIS_RECEIVE_FILTER_CAPABILITIES>,
    pub nic_switch: Pair<NDIS_NIC_SWITCH_CAPABILITIES>,
    pub sriov: Pair<NDIS_SRIOV_CAPABILITIES>,
    /// Its current form is the default configuration.
    pub offload: Pair<NDIS_OFFLOAD>,
}

impl Default for Attributes {
    fn default() -> Self {
        Self {
            registration: NDIS_MINIPORT_ADAPTER_REGISTRATION_ATTRIBUTES::ZEROED,
            general: NDIS_MINIPORT_ADAPTER_GENERAL_ATTRIBUTES::ZEROED,
            hardware_assist: NDIS_MINIPORT_ADAPTER_HARDWARE_ASSIST_ATTRIBUTES::ZEROED,
            oids: Vec::new(),
            power: None,
            rss: None,
            receive_filter: Pair { hardware: None, current: None },
            nic_switch: Pair { hardware: None, current: None },
            sriov: Pair { hardware: None, current: None },
            offload: Pair { hardware: None, current: None },
        }
    }
}

impl Attributes {
    pub(crate) fn has_general(&self) -> bool {
        self.general.Header.Type != 0
    }

    pub fn address(&self) -> Mac {
        Mac(std::array::from_fn(|index| self.general.CurrentMacAddress[index]))
    }

    /// The longest frame, not counting tags.
    pub fn max_frame(&self) -> usize {
        self.general.MtuSize as usize + 14
    }

    /// NDIS then turns RSSv1 requests into RSSv2 ones (V2-1).
    pub fn has_rss_v2(&self) -> bool {
        self.rss.is_some_and(|rss| rss.CapabilitiesFlags & NDIS_RSS_CAPS_SUPPORTS_INDEPENDENT_ENTRY_MOVE != 0)
    }

    /// Whether a flag is set in the current NIC switch capabilities.
    pub fn switch_has(&self, flag: u32) -> bool {
        self.nic_switch.current.is_some_and(|switch| switch.NicSwitchCapabilities & flag != 0)
    }

    pub fn has_restricted_table_size(&self) -> bool {
        self.switch_has(NDIS_NIC_SWITCH_CAPS_RSS_PER_PF_VPORT_INDIRECTION_TABLE_SIZE_RESTRICTED)
    }
}

/// # Safety
/// `from` is null or points to a revisioned structure.
unsafe fn copy_of<T: FromZeros>(from: *mut T) -> Option<T> {
    // SAFETY: passed on from the caller.
    (!from.is_null()).then(|| unsafe { read_revisioned(from, T::new_zeroed()) })
}

/// # Safety
/// As [`copy_of`], for both.
unsafe fn pair<T: FromZeros>(hardware: *mut T, current: *mut T) -> Pair<T> {
    // SAFETY: passed on from the caller.
    unsafe { Pair { hardware: copy_of(hardware), current: copy_of(current) } }
}

exports! {
    "NDIS.SYS" fn NdisMSetMiniportAttributes(kernel, handle: NDIS_HANDLE, header: *const NDIS_OBJECT_HEADER) -> NDIS_STATUS, PASSIVE_LEVEL {
        let adapter = kernel.adapter(handle)?;
        ensure!(adapter.state() == State::Initializing, "LC-8", "attributes are set outside Initialize");
        if !kernel.grant_allocation() {
            return Ok(NDIS_STATUS_RESOURCES);
        }
        if adapter.add_device.take_attributes(header)? {
            return Ok(NDIS_STATUS_SUCCESS);
        }
        let mut all = lock(&adapter.attributes).clone();
        match (*header).Type {
            NDIS_OBJECT_TYPE_MINIPORT_ADAPTER_REGISTRATION_ATTRIBUTES => {
                all.registration = read_revisioned(header.cast(), all.registration);
                adapter.context.store(all.registration.MiniportAdapterContext.expose_provenance(), Relaxed);
            }
            NDIS_OBJECT_TYPE_MINIPORT_ADAPTER_GENERAL_ATTRIBUTES => {
                ensure!(all.registration.Header.Type != 0, "LC-8", "general attributes come before registration attributes");
                all.general = read_revisioned(header.cast(), all.general);
                let oids = all.general.SupportedOidListLength as usize / size_of::<NDIS_OID>();
                guard!(oids <= 4096, "LC-10", "the list of supported OIDs claims {oids} entries");
                all.oids = (0..oids).map(|index| *all.general.SupportedOidList.add(index)).collect();
                all.power = copy_of(all.general.PowerManagementCapabilitiesEx);
                all.rss = copy_of(all.general.RecvScaleCapabilities);
                let can_move = kernel.driver.characteristics().SynchronousOidRequestHandler.is_some();
                ensure!(can_move || !all.has_rss_v2(), "LC-5", "RSSv2 is advertised without a synchronous OID handler");
            }
            other => {
                ensure!(all.has_general(), "LC-8", "attributes of type {other:#x} come before the general attributes");
                if other == NDIS_OBJECT_TYPE_MINIPORT_ADAPTER_HARDWARE_ASSIST_ATTRIBUTES {
                    let assist = read_revisioned(header.cast(), NDIS_MINIPORT_ADAPTER_HARDWARE_ASSIST_ATTRIBUTES::ZEROED);
                    all.receive_filter = pair(assist.HardwareReceiveFilterCapabilities, assist.CurrentReceiveFilterCapabilities).or(all.receive_filter);
                    all.nic_switch = pair(assist.HardwareNicSwitchCapabilities, assist.CurrentNicSwitchCapabilities).or(all.nic_switch);
                    all.sriov = pair(assist.HardwareSriovCapabilities, assist.CurrentSriovCapabilities).or(all.sriov);
                    all.hardware_assist = assist;
                } else if other == NDIS_OBJECT_TYPE_MINIPORT_ADAPTER_OFFLOAD_ATTRIBUTES {
                    let given = read_revisioned(header.cast(), NDIS_MINIPORT_ADAPTER_OFFLOAD_ATTRIBUTES::ZEROED);
                    all.offload = pair(given.HardwareOffloadCapabilities, given.DefaultOffloadConfiguration);
                    offload::check_attributes(&all.offload)?;
                }
            }
        }
        *lock(&adapter.attributes) = all;
        Ok(NDIS_STATUS_SUCCESS)
    }
}
