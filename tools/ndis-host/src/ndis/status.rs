//! Status indications.

use ndis_abi::*;
use zerocopy::FromBytes;

use super::State;
use crate::kernel::{context, lock};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StatusIndication {
    pub code: NDIS_STATUS,
    pub data: Vec<u8>,
}

impl StatusIndication {
    pub fn read<T: FromBytes>(&self) -> Option<T> {
        T::read_from_prefix(&self.data).ok().map(|(value, _)| value)
    }
}

exports! {
    "NDIS.SYS" fn NdisMIndicateStatusEx(kernel, handle: NDIS_HANDLE, indication: *const NDIS_STATUS_INDICATION), DISPATCH_LEVEL {
        let (adapter, indication) = (kernel.adapter(handle)?, *indication);
        context::ensure_no_lock_is_held()?;
        let is_early = adapter.state() == State::Initializing && adapter.context() == 0;
        ensure!(!is_early, "LC-8", "a status is indicated before the registration attributes are set");
        let is_untimely = lock(&adapter.accepted).is_asleep || adapter.state() == State::Halting;
        ensure!(indication.StatusCode != NDIS_STATUS_LINK_STATE || !is_untimely, "LINK", "the link state is reported during sleep or Halt");
        let is_well_formed = indication.Header.Type == NDIS_OBJECT_TYPE_STATUS_INDICATION
            && (indication.SourceHandle == handle || indication.SourceHandle.is_null())
            && indication.StatusBufferSize <= u16::MAX.into();
        guard!(is_well_formed, "HANDLE", "a status indication has the wrong type, source handle or size");
        advise!(!indication.SourceHandle.is_null(), "HANDLE", "a status indication has no source handle");
        let data: Vec<u8> = (0..indication.StatusBufferSize as usize).map(|index| *indication.StatusBuffer.cast::<u8>().add(index)).collect();
        if indication.StatusCode == NDIS_STATUS_TASK_OFFLOAD_CURRENT_CONFIG {
            adapter.offloads.note_report(&data)?;
        }
        lock(&adapter.statuses).push(StatusIndication { code: indication.StatusCode, data });
        Ok(())
    }

    "NDIS.SYS" fn NdisMNetPnPEvent(kernel, handle: NDIS_HANDLE, _event: PVOID) -> NDIS_STATUS, PASSIVE_LEVEL {
        kernel.adapter(handle)?;
        advise!(!context::current().entry.get().is_oid_request, "VT-5", "a PnP event is raised inside an OID request");
        Ok(NDIS_STATUS_SUCCESS)
    }
}
