//! How much a driver offers, by which the cases choose their sizes.

use ndis_abi::*;
use ndis_host::Attributes;

use crate::{Steering, Testbed};

/// From the hardware's switch capabilities, which the area `capabilities` checks.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) vports: u32,
    pub(crate) queue_pairs: u32,
    pub(crate) pairs_of_the_default_vport: u32,
    pub(crate) pairs_per_vport: u32,
    pub(crate) entries_per_vport: u32,
    pub(crate) has_hash_per_vport: bool,
    pub(crate) has_restricted_table_size: bool,
}

impl Limits {
    pub(crate) fn of(attributes: &Attributes) -> Self {
        let switch = attributes.nic_switch.hardware.unwrap_or(NDIS_NIC_SWITCH_CAPABILITIES::ZEROED);
        let has = |flag| switch.NicSwitchCapabilities & flag != 0;
        Self {
            vports: switch.MaxNumVPorts,
            queue_pairs: switch.MaxNumQueuePairs,
            pairs_of_the_default_vport: switch.MaxNumQueuePairsForDefaultVPort,
            pairs_per_vport: switch.MaxNumQueuePairsPerNonDefaultVPort,
            entries_per_vport: switch.NumberOfIndirectionTableEntriesPerNonDefaultPFVPort,
            has_hash_per_vport: has(NDIS_NIC_SWITCH_CAPS_RSS_PER_PF_VPORT_HASH_KEY_SUPPORTED),
            has_restricted_table_size: has(NDIS_NIC_SWITCH_CAPS_RSS_PER_PF_VPORT_INDIRECTION_TABLE_SIZE_RESTRICTED),
        }
    }
}

impl Testbed {
    pub(crate) fn limits(&self) -> Limits {
        Limits::of(&self.nic.attributes())
    }

    /// `wide` may need eight queue pairs and 128 entries on a VPort. `narrow` gets by with two of each.
    pub(crate) fn wide_or<T>(&self, wide: T, narrow: T) -> T {
        let limits = self.limits();
        if limits.pairs_per_vport >= 8 && limits.entries_per_vport >= 128 { wide } else { narrow }
    }

    /// That many queue pairs for a VPort, or the two of a narrow one.
    pub(crate) fn pairs(&self, wanted: u32) -> u32 {
        self.wide_or(wanted, wanted.min(2))
    }

    /// As [`Steering::new`], with the table cut to the two entries of a narrow VPort.
    pub(crate) fn fitted(&self, table: impl IntoIterator<Item = u16>, default: u16) -> Steering {
        Steering::new(table.into_iter().take(self.wide_or(usize::MAX, 2)), default)
    }
}
