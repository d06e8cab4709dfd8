//! NBLs of one plain frame each, which the host sends again and again with its checks on.

use std::ptr::null_mut;

use ndis_abi::*;

use super::buffers::describe;
use crate::violation::Checked;

/// It starts with the NBL, so the one address serves for both.
#[repr(C)]
struct Slot {
    nbl: NET_BUFFER_LIST,
    net_buffer: NET_BUFFER,
    mdl: MDL,
    length: u32,
    is_in_flight: bool,
}

impl Slot {
    fn unused() -> Self {
        let nbl = NET_BUFFER_LIST { Next: COMPLETED, Status: NDIS_STATUS_PENDING, ..NET_BUFFER_LIST::ZEROED };
        Self { nbl, net_buffer: NET_BUFFER::ZEROED, mdl: MDL::ZEROED, length: 0, is_in_flight: false }
    }

    fn ensure_untouched(&self) -> Checked {
        let is_untouched = (self.nbl.Next, self.nbl.Status) == (COMPLETED, NDIS_STATUS_PENDING);
        ensure!(is_untouched, "TX-1", "an NBL was written after its completion");
        Ok(())
    }
}

/// In place of the next NBL. A driver that still follows it faults.
const COMPLETED: *mut NET_BUFFER_LIST = std::ptr::dangling_mut();

#[derive(Default)]
pub(super) struct Burst {
    slots: Vec<Slot>,
    /// The frames, back to back.
    bytes: Vec<u8>,
    in_flight: usize,
}

impl Burst {
    pub(super) fn in_flight(&self) -> usize {
        self.in_flight
    }

    /// Returns the chain to send. None of the last one may be in flight.
    pub(super) fn load<'a>(&mut self, frames: impl Iterator<Item = &'a [u8]>) -> Checked<*mut NET_BUFFER_LIST> {
        self.bytes.clear();
        for frame in frames {
            if self.slots.len() == self.in_flight {
                self.slots.push(Slot::unused());
            }
            self.slots[self.in_flight].length = frame.len() as u32;
            self.bytes.extend_from_slice(frame);
            self.in_flight += 1;
        }
        let (mut next, mut address) = (null_mut(), self.bytes.as_ptr_range().end.expose_provenance());
        for slot in self.slots[..self.in_flight].iter_mut().rev() {
            slot.ensure_untouched()?;
            address -= slot.length as usize;
            slot.mdl = describe(address, slot.length as usize, true);
            let (buffer, mdl) = (&mut slot.net_buffer, &raw mut slot.mdl);
            (buffer.MdlChain, buffer.CurrentMdl, buffer.CurrentMdlOffset) = (mdl, mdl, 0);
            buffer.DataLength = slot.length;
            (slot.nbl.Next, slot.nbl.FirstNetBuffer, slot.is_in_flight) = (next, buffer, true);
            next = &raw mut slot.nbl;
        }
        Ok(next)
    }

    /// Takes an NBL back, and returns its status and the next of its chain. `None` unless it is in flight from here.
    #[inline]
    pub(super) fn complete(
        &mut self,
        nbl: *mut NET_BUFFER_LIST,
    ) -> Checked<Option<(NDIS_STATUS, *mut NET_BUFFER_LIST)>> {
        let index = nbl.addr().wrapping_sub(self.slots.as_ptr().addr()) / size_of::<Slot>();
        let Some(slot) = self.slots.get_mut(index).filter(|slot| std::ptr::eq(&slot.nbl, nbl) && slot.is_in_flight)
        else {
            return Ok(None);
        };
        let buffer = &slot.net_buffer;
        let is_unaltered = std::ptr::eq(slot.nbl.FirstNetBuffer, buffer)
            && std::ptr::eq(buffer.MdlChain, &slot.mdl)
            && (buffer.Next, buffer.DataOffset, buffer.DataLength) == (null_mut(), 0, slot.length);
        ensure!(is_unaltered, "TX-1", "an NBL is completed with its NET_BUFFERs altered");
        let completion = (slot.nbl.Status, slot.nbl.Next);
        (slot.nbl.Status, slot.nbl.Next, slot.nbl.FirstNetBuffer) =
            (NDIS_STATUS_PENDING, COMPLETED, std::ptr::dangling_mut());
        slot.is_in_flight = false;
        self.in_flight -= 1;
        Ok(Some(completion))
    }

    pub(super) fn ensure_untouched(&self) -> Checked {
        self.slots.iter().filter(|slot| !slot.is_in_flight).try_for_each(Slot::ensure_untouched)
    }
}
