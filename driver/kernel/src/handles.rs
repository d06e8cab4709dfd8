//! The handles by which NDIS knows a driver and an adapter, and the calls up into NDIS.
//!
//! Those calls borrow the token mutably, which shows that no lock is held.

use core::ptr::{from_mut, null_mut};

use ndis_abi::*;
use steering::{Chain, List};

use crate::imports::*;
use crate::irql::{Dispatch, Passive};
use crate::nbl::NblChain;
use crate::receive_buffer::ReceiveBuffer;
use crate::succeeded;

/// Invariant: dropped at PASSIVE_LEVEL, once no adapter is left.
pub struct DriverRegistration(NDIS_HANDLE);

impl DriverRegistration {
    /// # Safety
    /// Called from DriverEntry with its arguments, and the invariant will hold.
    pub unsafe fn new(
        object: *mut DRIVER_OBJECT,
        path: *mut UNICODE_STRING,
        mut characteristics: NDIS_MINIPORT_DRIVER_CHARACTERISTICS,
    ) -> NdisResult<Self> {
        let mut handle = null_mut();
        // SAFETY: NDIS copies the characteristics.
        let status =
            unsafe { NdisMRegisterMiniportDriver(object, path, null_mut(), &raw mut characteristics, &raw mut handle) };
        succeeded(status).map(|()| Self(handle))
    }

    pub(crate) fn raw(&self) -> NDIS_HANDLE {
        self.0
    }
}

impl Drop for DriverRegistration {
    fn drop(&mut self) {
        // SAFETY: by the invariant.
        unsafe { NdisMDeregisterMiniportDriver(self.0) };
    }
}

/// Invariant: valid, which it is from Initialize to the end of Halt.
#[derive(Clone, Copy)]
pub struct AdapterHandle(NDIS_HANDLE);

// SAFETY: NDIS takes it on any processor, from several at once.
unsafe impl Send for AdapterHandle {}
// SAFETY: as above.
unsafe impl Sync for AdapterHandle {}

impl AdapterHandle {
    /// # Safety
    /// `handle` was passed to Initialize, and no copy of the result outlives that adapter.
    pub unsafe fn new(handle: NDIS_HANDLE) -> Self {
        Self(handle)
    }

    pub(crate) fn raw(self) -> NDIS_HANDLE {
        self.0
    }

    /// # Safety
    /// `attributes` is one of the attribute structures, and what it points to is alive.
    pub unsafe fn set_attributes<T>(self, _: &Passive, mut attributes: T) -> NdisResult {
        // SAFETY: the token proves the IRQL, and NDIS copies what it keeps.
        succeeded(unsafe { NdisMSetMiniportAttributes(self.0, from_mut(&mut attributes).cast()) })
    }

    /// With the RESOURCES flag, the NBLs are the driver's again at once (RX-8), and are returned.
    pub fn indicate_receive(
        self,
        _: &mut Dispatch,
        nbls: Chain<ReceiveBuffer>,
        flags: u32,
    ) -> Option<List<ReceiveBuffer>> {
        let (count, first) = (nbls.len() as u32, nbls.into_iter().into_raw());
        let flags = flags | NDIS_RECEIVE_FLAGS_DISPATCH_LEVEL;
        // SAFETY: the chain is owned, and NDIS keeps it only without that flag.
        unsafe {
            NdisMIndicateReceiveNetBufferLists(self.0, first, NDIS_DEFAULT_PORT_NUMBER, count, flags);
            (flags & NDIS_RECEIVE_FLAGS_RESOURCES != 0).then(|| List::from_raw(first))
        }
    }

    pub fn complete_sends(self, _: &mut Dispatch, nbls: NblChain) {
        if !nbls.is_empty() {
            // SAFETY: the chain is owned.
            unsafe {
                NdisMSendNetBufferListsComplete(
                    self.0,
                    nbls.into_iter().into_raw(),
                    NDIS_SEND_COMPLETE_FLAGS_DISPATCH_LEVEL,
                )
            };
        }
    }

    pub fn indicate_status<T: zerocopy::IntoBytes>(self, _: &mut Dispatch, code: NDIS_STATUS, mut details: T) {
        let mut indication = NDIS_STATUS_INDICATION {
            SourceHandle: self.0,
            StatusCode: code,
            StatusBuffer: from_mut(&mut details).cast(),
            StatusBufferSize: size_of::<T>() as u32,
            ..NDIS_STATUS_INDICATION::EMPTY
        };
        // SAFETY: the buffers outlive the call.
        unsafe { NdisMIndicateStatusEx(self.0, &raw mut indication) };
    }
}
