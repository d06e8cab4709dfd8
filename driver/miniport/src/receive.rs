//! Taking frames from a device, and indicating them.

use kernel::dpc::Dpcs;
use kernel::irql::Dispatch;
use kernel::pool::Arc;
use kernel::receive_buffer::{NblPool, ReceiveBuffer};
use kernel::{AdapterHandle, Kernel};
use ndis_abi::*;
use steering::limits::FRAMES_PER_DPC;
use steering::{BatchStates, Origin, OutOfMemory, Pinned, Processor, ReceiveBatch, ReceiveHooks, Received, Receiver};

/// A VPort's turn.
const FRAMES_PER_CHAIN: usize = 64;

/// Fields drop in this order, so buffers go before the pool of their NBLs.
pub struct ReceivePath {
    pub receiver: Receiver<Kernel>,
    batches: BatchStates<Kernel>,
    pub nbl_pool: NblPool,
    dpcs: Arc<Dpcs>,
    handle: AdapterHandle,
}

impl ReceiveHooks<Kernel> for ReceivePath {
    fn allocate_buffer(&self, origin: Origin) -> Result<ReceiveBuffer, OutOfMemory> {
        self.nbl_pool.allocate(origin, self.receiver.buffer_bytes())
    }

    #[inline]
    fn describe(&self, buffer: &mut ReceiveBuffer, received: Received) {
        buffer.describe(received, self.handle);
    }

    fn wake(&self, processor: Processor) {
        self.dpcs.queue(processor);
    }
}

impl ReceivePath {
    pub(crate) fn new(
        handle: AdapterHandle,
        processors: u16,
        max_frame: u16,
        dpcs: Arc<Dpcs>,
    ) -> Result<Arc<Self>, OutOfMemory> {
        let (batches, nbl_pool) = (BatchStates::new(processors)?, NblPool::new(handle)?);
        Arc::new(Self { receiver: Receiver::new(processors, max_frame)?, batches, nbl_pool, dpcs, handle })
    }

    /// The way in for a device's frames. `None` if this processor has begun one already.
    pub fn batch<'a>(&'a self, dispatch: &'a Dispatch) -> Option<ReceiveBatch<'a, Kernel, Self>> {
        self.batches.begin(dispatch, &self.receiver, self)
    }

    pub(crate) fn indicate(&self, dispatch: &mut Dispatch) {
        self.receiver.mailboxes.collect(dispatch);
        let mut allowance = FRAMES_PER_DPC;
        while allowance > 0
            && let Some(delivery) = self.receiver.deliver(dispatch, allowance.min(FRAMES_PER_CHAIN))
        {
            allowance = allowance.saturating_sub(delivery.frames.len());
            let flag_if = |is_true: bool, flag: u32| if is_true { flag } else { 0 };
            let flags = flag_if(delivery.is_of_one_vport, NDIS_RECEIVE_FLAGS_SINGLE_QUEUE)
                | flag_if(delivery.is_reserved, NDIS_RECEIVE_FLAGS_SHARED_MEMORY_INFO_VALID)
                | flag_if(delivery.is_short_of_buffers, NDIS_RECEIVE_FLAGS_RESOURCES);
            if let Some(back) = self.handle.indicate_receive(dispatch, delivery.frames, flags) {
                self.receiver.take_back(dispatch, back);
            }
        }
        if self.receiver.mailboxes.has_undelivered(dispatch) {
            self.dpcs.queue(dispatch.processor());
        }
    }
}
