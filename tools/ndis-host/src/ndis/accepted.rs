//! What NDIS remembers of the requests that succeeded: which VPorts, queues and filters exist, and under RSSv2 where
//! each steering parameter points.

use std::collections::{BTreeMap, BTreeSet};

use ndis_abi::*;

use crate::requests::{self, Rss, Slot, entries_of};
use crate::{Attributes, FilterId, Kind, Processor, Reply, Request, VPortId};

/// One entity's steering parameters (V2-2, V2-3).
#[derive(Clone, Debug)]
pub(crate) struct Steering {
    pub(crate) is_enabled: bool,
    pub(crate) primary: Processor,
    pub(crate) default: Processor,
    pub(crate) table: Vec<Processor>,
    pub(crate) queues: u32,
    /// What the upper driver has set.
    pub(crate) parameters: Rss,
}

impl Steering {
    fn on(processor: Processor, queues: u32) -> Self {
        Self {
            is_enabled: false,
            primary: processor,
            default: processor,
            table: vec![processor],
            queues,
            parameters: Rss::default(),
        }
    }

    pub(crate) fn slot(&mut self, slot: Slot) -> Option<&mut Processor> {
        match slot {
            Slot::Primary => Some(&mut self.primary),
            Slot::Default => Some(&mut self.default),
            Slot::Entry(index) => self.table.get_mut(usize::from(index)),
        }
    }

    fn resize(&mut self, entries: u32) {
        self.table = self.table.iter().copied().cycle().take(entries.clamp(1, u16::MAX.into()) as usize).collect();
    }
}

#[derive(Default)]
pub(crate) struct AcceptedRequests {
    base: Processor,
    is_table_size_restricted: bool,
    /// `None` is the adapter itself. VPort 0 is there exactly while a switch is.
    entities: BTreeMap<Option<VPortId>, Steering>,
    queues: BTreeSet<VPortId>,
    /// Each with its classic queue, or 0.
    filters: BTreeMap<FilterId, VPortId>,
    pub(crate) is_asleep: bool,
    pub(crate) last: Option<Request>,
}

fn lowest(affinity: GROUP_AFFINITY) -> Processor {
    let number = PROCESSOR_NUMBER { Group: affinity.Group, Number: affinity.Mask.trailing_zeros() as u8, Reserved: 0 };
    Processor::from_number(number).unwrap_or_default()
}

impl AcceptedRequests {
    pub(crate) fn start(&mut self, attributes: &Attributes, base: Processor) {
        (self.base, self.is_table_size_restricted) = (base, attributes.has_restricted_table_size());
        self.entities.insert(None, Steering::on(base, attributes.rss.map_or(1, |rss| rss.NumberOfReceiveQueues)));
    }

    pub(crate) fn steering(&self, entity: Option<VPortId>) -> Option<Steering> {
        self.entities.get(&entity).cloned()
    }

    pub(crate) fn remember_rss(&mut self, entity: Option<VPortId>, rss: &Rss) {
        self.entities.entry(entity).and_modify(|steering| steering.parameters = rss.or(&steering.parameters));
    }

    /// Whether frames may be indicated with this id.
    pub(crate) fn has_vport(&self, id: VPortId) -> bool {
        id == VPortId::DEFAULT || self.entities.contains_key(&Some(id)) || self.queues.contains(&id)
    }

    fn vports(&self) -> impl DoubleEndedIterator<Item = VPortId> {
        self.entities.keys().flatten().copied()
    }

    /// Indications may resume while the request to wake is still in the driver.
    pub(crate) fn before(&mut self, request: &Request) {
        if request.oid == OID_PNP_SET_POWER && request.read::<u32>() == NdisDeviceStateD0 {
            self.is_asleep = false;
        }
    }

    /// Returns the VPorts and queues, other than the default, that the request removed.
    pub(crate) fn after(&mut self, request: &Request, reply: &Reply) -> Vec<VPortId> {
        let mut removed = Vec::new();
        if !reply.is_success() || request.kind == Kind::Query {
            return removed;
        }
        self.last = Some(request.clone());
        match request.oid {
            OID_PNP_SET_POWER => self.is_asleep = request.read::<u32>() != NdisDeviceStateD0,
            OID_NIC_SWITCH_CREATE_SWITCH => {
                let switch: NDIS_NIC_SWITCH_PARAMETERS = request.read();
                let queues = if switch.Header.Revision >= 2 { switch.NumQueuePairsForDefaultVPort } else { 1 };
                self.entities.insert(Some(VPortId::DEFAULT), Steering::on(self.base, queues));
            }
            OID_NIC_SWITCH_DELETE_SWITCH => {
                removed.extend(self.vports().skip(1));
                self.entities.retain(|entity, _| entity.is_none());
            }
            OID_NIC_SWITCH_CREATE_VPORT => {
                let vport: NDIS_NIC_SWITCH_VPORT_PARAMETERS = request.read();
                let steering = Steering::on(lowest(vport.ProcessorAffinity), vport.NumQueuePairs);
                self.entities.insert(Some(VPortId(vport.VPortId)), steering);
            }
            OID_NIC_SWITCH_VPORT_PARAMETERS => self.change_vport(&request.read()),
            OID_NIC_SWITCH_DELETE_VPORT => {
                let id = VPortId(request.read::<NDIS_NIC_SWITCH_DELETE_VPORT_PARAMETERS>().VPortId);
                removed.extend(self.entities.remove(&Some(id)).map(|_| id));
            }
            OID_RECEIVE_FILTER_ALLOCATE_QUEUE => {
                _ = self.queues.insert(VPortId(request.read::<NDIS_RECEIVE_QUEUE_PARAMETERS>().QueueId))
            }
            OID_RECEIVE_FILTER_FREE_QUEUE => {
                removed
                    .extend(self.queues.take(&VPortId(request.read::<NDIS_RECEIVE_QUEUE_FREE_PARAMETERS>().QueueId)));
            }
            OID_RECEIVE_FILTER_SET_FILTER => {
                let filter: NDIS_RECEIVE_FILTER_PARAMETERS = request.read();
                self.filters.insert(FilterId(filter.FilterId), VPortId(filter.QueueId));
            }
            OID_RECEIVE_FILTER_CLEAR_FILTER => {
                self.filters.remove(&FilterId(request.read::<NDIS_RECEIVE_FILTER_CLEAR_PARAMETERS>().FilterId));
            }
            OID_GEN_RECEIVE_SCALE_PARAMETERS => self.remember_rss(request.vport, &Rss::changed_by(request)),
            OID_GEN_RECEIVE_SCALE_PARAMETERS_V2 => {
                self.remember_rss(request.vport, &Rss::changed_by_v2(request));
                let parameters: NDIS_RECEIVE_SCALE_PARAMETERS_V2 = request.read();
                if let Some(steering) = self.entities.get_mut(&request.vport) {
                    steering.is_enabled = parameters.Flags & NDIS_RECEIVE_SCALE_PARAM_ENABLE_RSS != 0;
                    if parameters.Flags & NDIS_RECEIVE_SCALE_PARAM_NUMBER_OF_QUEUES_CHANGED != 0 {
                        steering.queues = parameters.NumberOfQueues;
                    }
                    if parameters.Flags & NDIS_RECEIVE_SCALE_PARAM_NUMBER_OF_ENTRIES_CHANGED != 0 {
                        steering.resize(parameters.NumberOfIndirectionTableEntries);
                    }
                }
            }
            _ => {}
        }
        removed
    }

    fn change_vport(&mut self, vport: &NDIS_NIC_SWITCH_VPORT_PARAMETERS) {
        let Some(steering) = self.entities.get_mut(&Some(VPortId(vport.VPortId))) else { return };
        if vport.Flags & NDIS_NIC_SWITCH_VPORT_PARAMS_PROCESSOR_AFFINITY_CHANGED != 0 {
            steering.primary = lowest(vport.ProcessorAffinity);
        }
        if vport.Flags & NDIS_NIC_SWITCH_VPORT_PARAMS_NUM_QUEUE_PAIRS_CHANGED != 0 {
            steering.queues = vport.NumQueuePairs;
        }
        if vport.Flags & NDIS_NIC_SWITCH_VPORT_PARAMS_NUM_QUEUE_PAIRS_CHANGED != 0 && self.is_table_size_restricted {
            steering
                .resize(vport.NumQueuePairs.checked_next_power_of_two().unwrap_or(0).max(steering.table.len() as u32));
        }
    }

    pub(crate) fn after_moves(&mut self, reply: &Reply) {
        let has_switch = self.vports().next().is_some();
        for entry in entries_of(&reply.data).iter().filter(|entry| entry.EntryStatus == NDIS_STATUS_SUCCESS) {
            if let Some(steering) = self.entities.get_mut(&has_switch.then_some(VPortId(entry.VPortId)))
                && let Some(slot) = steering.slot(Slot::of(entry))
                && let Some(target) = Processor::from_number(entry.TargetProcessorNumber)
            {
                *slot = target;
            }
        }
    }

    /// The requests that undo everything, in the order that NDIS promises (SW-6, VP-12).
    pub(crate) fn teardown(&self) -> Vec<Request> {
        let delete = |id| if id == VPortId::DEFAULT { requests::delete_switch() } else { requests::delete_vport(id) };
        let filters = self.filters.iter().map(|(id, queue)| requests::clear_queue_filter(*id, *queue));
        filters
            .chain(self.queues.iter().copied().map(requests::free_queue))
            .chain(self.vports().rev().map(delete))
            .collect()
    }
}
