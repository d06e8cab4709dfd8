//! What steering needs from the system it runs in.

use allocator_api2::alloc::Allocator;
use allocator_api2::boxed::Box;
use allocator_api2::vec::Vec;

use crate::{Chain, Checksums, Hash, Linked, Origin, Pinned, Processor, Received, Ticket};

pub trait Platform: Sized + 'static {
    type Allocator: Allocator + Default + Send + Sync;
    type Pinned: Pinned;
    type Lock<T: Send>: Lock<T, Self::Pinned>;
    type Buffer: Buffer;
}

/// A lock that may be taken while pinned, so one that spins.
pub trait Lock<T, P>: Send + Sync {
    fn new(value: T) -> Self;
    fn with<R>(&self, pinned: &P, action: impl FnOnce(&mut T) -> R) -> R;
}

/// Memory for one received frame, in the form in which the system takes it.
pub trait Buffer: Linked + Send {
    fn bytes(&mut self) -> &mut [u8];
    /// Where the frame was last said to start.
    fn offset(&self) -> usize;
    fn ticket(&self) -> &Ticket;
    fn ticket_mut(&mut self) -> &mut Ticket;
    fn set_hash_and_checksums(&mut self, hash: Hash, checksums: Checksums);
    fn address(&self) -> usize;
    /// Starts to fetch the link and the ticket of a buffer that had this address.
    fn prefetch(address: usize);
}

pub type Buffers<P> = Chain<<P as Platform>::Buffer>;

/// What receiving calls on in one adapter.
pub trait ReceiveHooks<P: Platform> {
    /// A buffer for the longest frame and its tags.
    fn allocate_buffer(&self, origin: Origin) -> Result<P::Buffer, OutOfMemory>;
    /// Tells the system of the frame that is in the buffer.
    fn describe(&self, buffer: &mut P::Buffer, received: Received);
    /// Asks `processor` to collect and deliver its frames.
    fn wake(&self, processor: Processor);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutOfMemory;

/// As [`try_filled`], for a length that the compiler can check indexes against.
pub(crate) fn try_array<T, A: Allocator + Default, const LENGTH: usize>(
    item: impl FnMut() -> Result<T, OutOfMemory>,
) -> Result<Box<[T; LENGTH], A>, OutOfMemory> {
    try_filled(LENGTH, item)?.into_boxed_slice().try_into().or(Err(OutOfMemory))
}

/// A vector of `length` items, made one at a time so that the whole is never on the stack.
pub fn try_filled<T, A: Allocator + Default>(
    length: usize,
    mut item: impl FnMut() -> Result<T, OutOfMemory>,
) -> Result<Vec<T, A>, OutOfMemory> {
    let mut items = Vec::new_in(A::default());
    items.try_reserve_exact(length).map_err(|_| OutOfMemory)?;
    for _ in 0..length {
        items.push_within_capacity(item()?).map_err(|_| OutOfMemory)?;
    }
    Ok(items)
}
