//! The buffers of classic VM queues, whose frames must lie in the queue's shared memory (SW-10, D-9).

use kernel::AdapterHandle;
use kernel::irql::Passive;
use kernel::locks::SpinLock;
use kernel::pool::PoolVec;
use kernel::shared_memory::SharedMemory;
use ndis_abi::*;
use steering::limits::{HELD_FRAMES, VPORTS};
use steering::{Chain, Lock, Origin, OutOfMemory, VPortId, try_filled};

use crate::data_path::DataPath;
use crate::nic::Nic;
use crate::receive::ReceivePath;

/// Twice what the stack may hold, so that a queue that is short can still receive.
const BUFFERS: usize = HELD_FRAMES as usize * 2;

/// Invariant: it outlives the receive path that it supplies.
pub(crate) struct VmQueues {
    memories: SpinLock<PoolVec<Option<SharedMemory>>>,
    handle: AdapterHandle,
}

impl VmQueues {
    pub(crate) fn new(handle: AdapterHandle) -> Result<Self, OutOfMemory> {
        Ok(Self { memories: SpinLock::new(try_filled(VPORTS, || Ok(None))?), handle })
    }

    pub(crate) fn supply(
        &self,
        passive: &mut Passive,
        receive: &ReceivePath,
        queue: VPortId,
    ) -> Result<(), OutOfMemory> {
        let stride = receive.receiver.buffer_bytes().checked_next_multiple_of(64).ok_or(OutOfMemory)?;
        let memory = SharedMemory::allocate(passive, self.handle, queue, stride.wrapping_mul(BUFFERS))?;
        let (origin, mut buffers) = (Origin::reserved_for(queue), Chain::default());
        for index in 0..BUFFERS {
            // SAFETY: the pieces do not overlap. The memory outlives them here, in `release` and by the invariant.
            buffers.append(unsafe { memory.buffer(&receive.nbl_pool, origin, index.wrapping_mul(stride), stride) }?);
        }
        passive.raised(|dispatch| receive.receiver.buffers.put(dispatch, origin, buffers));
        self.swap_memory(passive, queue, Some(memory));
        Ok(())
    }

    pub(crate) fn release(&self, passive: &mut Passive, data_path: &DataPath<impl Nic>, queue: VPortId) {
        let state = NDIS_RECEIVE_QUEUE_STATE {
            Header: NDIS_RECEIVE_QUEUE_STATE::EMPTY.Header,
            Flags: 0,
            QueueId: queue.number(),
            QueueState: NdisReceiveQueueOperationalStateDmaStopped,
        };
        data_path.drain(passive, queue);
        passive.raised(|dispatch| self.handle.indicate_status(dispatch, NDIS_STATUS_RECEIVE_QUEUE_STATE, state));
        data_path.release(passive, queue);
        drop(
            passive
                .raised(|dispatch| data_path.receive.receiver.buffers.take_all(dispatch, Origin::reserved_for(queue))),
        );
        self.swap_memory(passive, queue, None);
    }

    /// Frees the memory that was there, once the lock is released and the IRQL is low again.
    fn swap_memory(&self, passive: &mut Passive, queue: VPortId, mut memory: Option<SharedMemory>) {
        passive.raised(|dispatch| {
            self.memories.with(dispatch, |memories| {
                memories.get_mut(queue.index()).map(|slot| core::mem::swap(slot, &mut memory))
            })
        });
    }
}
