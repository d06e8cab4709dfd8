//! Receive indications: checking them, recording them, and returning their NBLs as awkwardly as NDIS may.

use std::hash::{DefaultHasher, Hasher};
use std::ptr::null_mut;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex};

use ndis_abi::*;

use super::buffers::{DriverNbl, SharedMemory};
use super::registration::handler;
use super::{AdapterState, State};
use crate::kernel::context::{self, Entry};
use crate::kernel::{Kernel, dpc, lock};
use crate::violation::Checked;
use crate::{ChecksumVerdicts, Processor, VPortId};

/// An NBL's 802.1Q information.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tag {
    pub vlan: u16,
    pub priority: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameHash {
    /// One `NDIS_HASH_*` type.
    pub hash_type: u32,
    pub value: u32,
}

/// A frame, as the host saw it at its indication.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Received {
    pub vport: VPortId,
    /// Where the call ran.
    pub processor: Processor,
    pub hash: Option<FrameHash>,
    pub tag: Tag,
    pub checksums: ChecksumVerdicts,
    pub bytes: Vec<u8>,
    /// The call's `NDIS_RECEIVE_FLAGS_*`.
    pub flags: u32,
    /// Frames of one call have the same number.
    pub indication: u64,
}

/// When indicated NBLs go back to the driver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Returns {
    /// All together, when the DPC that indicated them has ended.
    #[default]
    AfterDpc,
    /// From inside the indication.
    Inline,
    /// Not until they are released: those of one VPort, or all.
    Held(Option<VPortId>),
    /// By chance with this seed: inline, after the DPC, or late, shuffled and on another processor.
    Chaotic(u64),
}

pub(crate) type Hook = Arc<dyn Fn(&[Received]) -> Checked + Send + Sync>;

/// Memory that one indication leaves to the next.
#[derive(Default)]
struct Spares {
    /// Empty between indications.
    frames: Vec<Received>,
    bytes: Vec<Vec<u8>>,
}

#[derive(Default)]
struct Inner {
    returns: Returns,
    chance: Option<fastrand::Rng>,
    /// How many NBLs are out, by VPort.
    outstanding: Vec<usize>,
    held: Vec<usize>,
    received: Vec<Received>,
    spares: Spares,
    hook: Option<Hook>,
}

impl Inner {
    fn outstanding_of(&mut self, vport: VPortId) -> &mut usize {
        let index = vport.0 as usize;
        if self.outstanding.len() <= index {
            self.outstanding.resize(index + 1, 0);
        }
        &mut self.outstanding[index]
    }
}

#[derive(Default)]
pub(crate) struct Receives {
    inner: Mutex<Inner>,
    /// With the checks off, frames are then not even looked at, and go back after the DPC.
    pub(crate) is_discarding: AtomicBool,
    indications: AtomicU64,
    in_progress: AtomicUsize,
}

impl Receives {
    pub(crate) fn set_returns(&self, returns: Returns) {
        let mut inner = lock(&self.inner);
        inner.returns = returns;
        inner.chance = if let Returns::Chaotic(seed) = returns { Some(fastrand::Rng::with_seed(seed)) } else { None };
    }

    pub(crate) fn set_hook(&self, hook: Option<Hook>) {
        let earlier = std::mem::replace(&mut lock(&self.inner).hook, hook);
        drop(earlier);
    }

    pub(crate) fn take(&self) -> Vec<Received> {
        std::mem::take(&mut lock(&self.inner).received)
    }

    pub(crate) fn exchange(&self, frames: &mut Vec<Received>) {
        let mut inner = lock(&self.inner);
        inner.spares.bytes.extend(frames.drain(..).map(|frame| frame.bytes));
        std::mem::swap(&mut inner.received, frames);
    }

    pub(crate) fn outstanding(&self, vport: Option<VPortId>) -> usize {
        let inner = lock(&self.inner);
        match vport {
            Some(vport) => inner.outstanding.get(vport.0 as usize).copied().unwrap_or(0),
            None => inner.outstanding.iter().sum(),
        }
    }

    pub(crate) fn is_indicating(&self) -> bool {
        self.in_progress.load(Acquire) != 0
    }
}

/// NBLs that this thread returns when its DPC ends.
#[derive(Clone, Copy)]
pub(crate) struct DeferredReturns {
    adapter: *const AdapterState,
    first: *mut NET_BUFFER_LIST,
    last: *mut NET_BUFFER_LIST,
}

impl DeferredReturns {
    pub(crate) const NONE: Self = Self { adapter: std::ptr::null(), first: null_mut(), last: null_mut() };
}

/// # Safety
/// `first` is null or starts a valid chain, which does not change meanwhile.
pub(crate) unsafe fn chain(first: *mut NET_BUFFER_LIST) -> impl Iterator<Item = *mut NET_BUFFER_LIST> {
    let non_null = |nbl: *mut NET_BUFFER_LIST| (!nbl.is_null()).then_some(nbl);
    // SAFETY: passed on from the caller.
    std::iter::successors(non_null(first), move |nbl| non_null(unsafe { (**nbl).Next }))
}

/// Links NBLs in order, and returns the first.
///
/// # Safety
/// The host owns them all.
pub(crate) unsafe fn link(nbls: impl DoubleEndedIterator<Item = *mut NET_BUFFER_LIST>) -> *mut NET_BUFFER_LIST {
    nbls.rfold(null_mut(), |next, nbl| {
        // SAFETY: passed on from the caller.
        unsafe { (*nbl).Next = next };
        nbl
    })
}

/// The frame, in the memory of `bytes`.
///
/// # Safety
/// `nbl` is the driver's, so a fault in it is reported against the driver.
#[inline(always)]
unsafe fn frame_of(nbl: *mut NET_BUFFER_LIST, mut bytes: Vec<u8>) -> Checked<Vec<u8>> {
    // SAFETY: passed on from the caller.
    unsafe {
        let buffer = (*nbl).FirstNetBuffer;
        guard!(
            !buffer.is_null() && (*buffer).Next.is_null(),
            "RX-2",
            "an indicated NBL does not have exactly one NET_BUFFER"
        );
        let (mut mdl, mut offset, length) =
            ((*buffer).CurrentMdl, (*buffer).CurrentMdlOffset as usize, (*buffer).DataLength as usize);
        let is_consistent = mdl != (*buffer).MdlChain || offset == (*buffer).DataOffset as usize;
        guard!(
            is_consistent && (14..=65535).contains(&length),
            "RX-2",
            "an indicated frame has a bad length or offset"
        );
        bytes.clear();
        while bytes.len() < length {
            guard!(
                !mdl.is_null() && offset < (*mdl).ByteCount as usize,
                "RX-2",
                "an indicated frame is longer than its MDLs"
            );
            let count = ((*mdl).ByteCount as usize - offset).min(length - bytes.len());
            bytes.extend_from_slice(std::slice::from_raw_parts((*mdl).MappedSystemVa.cast::<u8>().add(offset), count));
            (mdl, offset) = ((*mdl).Next, 0);
        }
        Ok(bytes)
    }
}

/// What the driver must leave alone while NDIS has the NBL.
///
/// # Safety
/// As [`frame_of`].
unsafe fn fingerprint(nbl: *mut NET_BUFFER_LIST, frame: &[u8]) -> u32 {
    let mut hasher = DefaultHasher::new();
    // SAFETY: passed on from the caller.
    hasher.write(zerocopy::IntoBytes::as_bytes(unsafe { &(*nbl).NetBufferListInfo }));
    hasher.write(frame);
    hasher.finish() as u32
}

impl Kernel {
    /// Adds the NBL's frame to those of its indication.
    ///
    /// # Safety
    /// As [`frame_of`].
    #[inline(always)]
    unsafe fn observe(
        &self,
        adapter: &AdapterState,
        nbl: *mut NET_BUFFER_LIST,
        flags: u32,
        indication: u64,
        spares: &mut Spares,
    ) -> Checked {
        let bytes = spares.bytes.pop().unwrap_or_default();
        // SAFETY: passed on from the caller.
        let (info, source, bytes) = unsafe { (&(*nbl).NetBufferListInfo, (*nbl).SourceHandle, frame_of(nbl, bytes)?) };
        ensure!(source == adapter.handle(), "RX-2", "an NBL's SourceHandle is not the adapter's handle");
        let filtering = info[NetBufferListFilteringInfo] as u32;
        ensure!(filtering & 0xFFFF == 0, "RX-3", "an NBL's filter id is not 0");
        let vport = VPortId(filtering >> 16);
        ensure!(
            spares.frames.last().is_some_and(|last| last.vport == vport) || lock(&adapter.accepted).has_vport(vport),
            "VP-13",
            "a frame is indicated for VPort or queue {vport}, which does not exist"
        );

        let (hash_info, tag) = (info[NetBufferListHashInfo] as u32, info[Ieee8021QNetBufferListInfo]);
        let hash_type = hash_info & NDIS_HASH_TYPE_MASK;
        let is_well_formed = hash_type == 0
            || hash_type.is_power_of_two() && hash_info & NDIS_HASH_FUNCTION_MASK == NdisHashFunctionToeplitz;
        ensure!(is_well_formed, "RX-4", "hash information {hash_info:#x} is not Toeplitz with one type");
        if flags & NDIS_RECEIVE_FLAGS_SHARED_MEMORY_INFO_VALID != 0 {
            // SAFETY: passed on from the caller; `frame_of` has seen the NET_BUFFER.
            unsafe { self.check_shared_memory(&*(*nbl).FirstNetBuffer) }?;
        }
        spares.frames.push(Received {
            vport,
            processor: context::current().processor.get(),
            hash: (hash_type != 0).then_some(FrameHash { hash_type, value: info[NetBufferListHashValue] as u32 }),
            tag: Tag { vlan: (tag >> 4 & 0xFFF) as u16, priority: (tag & 7) as u8 },
            checksums: adapter.offloads.verdicts(info[TcpIpChecksumNetBufferListInfo] as u32)?,
            bytes,
            flags,
            indication,
        });
        Ok(())
    }

    /// # Safety
    /// As [`frame_of`].
    unsafe fn check_shared_memory(&self, buffer: &NET_BUFFER) -> Checked {
        // SAFETY: passed on from the caller.
        unsafe {
            guard!(!buffer.SharedMemoryInfo.is_null(), "RX-7", "an NBL has no shared-memory information");
            let (mut segment, mut mdl) = (buffer.SharedMemoryInfo, buffer.MdlChain);
            let mut left = buffer.DataOffset as usize + buffer.DataLength as usize;
            // Each MDL that the frame reaches has a segment of its own.
            while left > 0 {
                let untrue = || violation!("RX-7", "an NBL's shared-memory information does not describe its frame");
                let (own, piece) = segment.as_ref().zip(mdl.as_ref()).ok_or_else(untrue)?;
                let memory: &SharedMemory = self.object(own.SharedMemoryHandle)?;
                let (offset, length) = (own.SharedMemoryOffset as usize, own.SharedMemoryLength as usize);
                let used = left.min(piece.ByteCount as usize);
                if piece.MappedSystemVa.addr() != memory.start() + offset
                    || offset + length > memory.length
                    || !(1..=length).contains(&used)
                {
                    return Err(untrue());
                }
                (segment, mdl, left) = (own.NextSharedMemorySegment, piece.Next, left - used);
            }
        }
        Ok(())
    }

    /// # Safety
    /// As [`frame_of`], for each.
    #[inline(never)]
    unsafe extern "win64" fn receive(
        &self,
        adapter: &AdapterState,
        first: *mut NET_BUFFER_LIST,
        last: *mut NET_BUFFER_LIST,
        flags: u32,
    ) -> Checked {
        let (receives, state) = (&adapter.receives, adapter.state());
        let may_indicate = matches!(state, State::Restarting | State::Running | State::Pausing);
        ensure!(may_indicate, "LC-13", "a frame is indicated while the adapter is {state:?}");
        ensure!(!lock(&adapter.accepted).is_asleep, "LC-18", "a frame is indicated in a low power state");
        let indication = receives.indications.fetch_add(1, Relaxed);
        let is_lent_only = flags & NDIS_RECEIVE_FLAGS_RESOURCES != 0;
        // Taken out, because no lock may be held while the driver's pointers are followed.
        let (mut spares, hook) = {
            let mut inner = lock(&receives.inner);
            (std::mem::take(&mut inner.spares), inner.hook.clone())
        };
        // SAFETY: passed on from the caller.
        unsafe {
            for nbl in chain(first) {
                let record: &DriverNbl = if self.costly_checks() { self.object(nbl.cast())? } else { &*nbl.cast() };
                guard!(!record.is_with_ndis.load(Relaxed), "RX-8", "an NBL is indicated that NDIS has not returned");
                record.is_with_ndis.store(!is_lent_only, Relaxed);
                self.observe(adapter, nbl, flags, indication, &mut spares)?;
                let frame = &spares.frames[spares.frames.len() - 1];
                record.vport.store(frame.vport.0 as u16, Relaxed);
                if self.costly_checks() {
                    record.fingerprint.store(fingerprint(nbl, &frame.bytes), Relaxed);
                }
            }
        }
        let frames = &mut spares.frames;
        check_chain_flags(frames, flags)?;

        receives.in_progress.fetch_add(1, Acquire);
        hook.map_or(Ok(()), |hook| hook(frames))?;
        let mut inner = lock(&receives.inner);
        let when = match inner.returns {
            Returns::Held(Some(vport)) if frames.iter().all(|frame| frame.vport != vport) => Returns::AfterDpc,
            Returns::Chaotic(_) => [Returns::Inline, Returns::AfterDpc, Returns::Held(None)]
                [inner.chance.as_mut().map_or(0, |chance| chance.usize(..3))],
            returns => returns,
        };
        if !is_lent_only {
            if matches!(when, Returns::Held(_)) {
                // SAFETY: the chain has just been walked.
                inner.held.extend(unsafe { chain(first) }.map(|nbl| nbl.addr()));
            }
            for run in frames.chunk_by(|one, next| one.vport == next.vport) {
                *inner.outstanding_of(run[0].vport) += run.len();
            }
        }
        if receives.is_discarding.load(Relaxed) {
            frames.clear();
        }
        inner.received.append(frames);
        inner.spares = spares;
        drop(inner);
        // SAFETY: without RESOURCES, the chain is the host's now.
        unsafe {
            match when {
                _ if is_lent_only => {}
                Returns::Inline => self.return_nbls(adapter, first)?,
                Returns::AfterDpc => self.defer_return(adapter, first, last)?,
                _ => {}
            }
        }
        receives.in_progress.fetch_sub(1, Release);
        Ok(())
    }

    /// # Safety
    /// The host owns the chain.
    #[inline(always)]
    unsafe fn defer_return(
        &self,
        adapter: &AdapterState,
        first: *mut NET_BUFFER_LIST,
        last: *mut NET_BUFFER_LIST,
    ) -> Checked {
        let context = context::current();
        let earlier = context.deferred_returns.get();
        // SAFETY: passed on from the caller, and so for the chain that is already deferred.
        unsafe {
            if std::ptr::eq(earlier.adapter, adapter) {
                (*earlier.last).Next = first;
                context.deferred_returns.set(DeferredReturns { last, ..earlier });
            } else if earlier.adapter.is_null() && context.dpc_work.get().is_some() {
                context.deferred_returns.set(DeferredReturns { adapter, first, last });
            } else {
                self.return_nbls(adapter, first)?;
            }
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn return_deferred(&self) -> Checked {
        let deferred = context::current().deferred_returns.replace(DeferredReturns::NONE);
        // SAFETY: the kernel keeps every adapter, and the host has owned the chain since it was deferred.
        unsafe { deferred.adapter.as_ref().map_or(Ok(()), |adapter| self.return_nbls(adapter, deferred.first)) }
    }

    /// # Safety
    /// The host owns the chain, which this adapter indicated.
    #[inline(never)]
    unsafe extern "win64" fn return_nbls(&self, adapter: &AdapterState, first: *mut NET_BUFFER_LIST) -> Checked {
        // SAFETY: passed on from the caller; then the arguments of MINIPORT_RETURN_NET_BUFFER_LISTS.
        unsafe {
            if self.checks() || !adapter.receives.is_discarding.load(Relaxed) {
                // Under `protected`, because the driver may have freed the frames' memory.
                let intact = crate::kernel::unwind::protected(|| self.release(adapter, first));
                intact
                    .unwrap_or_else(|_| Err(violation!("RX-8", "a frame's memory was freed while NDIS had its NBL")))?;
            }
            let has_dispatch_flag = context::is_at_dispatch();
            let flags = if has_dispatch_flag { NDIS_RETURN_FLAGS_DISPATCH_LEVEL } else { 0 };
            let entry = Entry { has_dispatch_flag, ..Entry::named("ReturnNetBufferLists") };
            self.call(
                entry,
                handler!(self, ReturnNetBufferListsHandler),
                [adapter.context(), first.addr(), flags as usize],
            )
            .map(drop)
        }
    }

    /// # Safety
    /// NDIS has the chain, whose NBLs the driver allocated.
    unsafe fn release(&self, adapter: &AdapterState, first: *mut NET_BUFFER_LIST) -> Checked {
        // SAFETY: passed on from the caller.
        unsafe {
            let vport_of = |nbl: *mut NET_BUFFER_LIST| (*nbl.cast::<DriverNbl>()).vport.load(Relaxed);
            let mut run = 0;
            for nbl in chain(first) {
                let (record, next) = (&*nbl.cast::<DriverNbl>(), (*nbl).Next);
                let is_intact = record.is_with_ndis.load(Relaxed)
                    && (!self.costly_checks()
                        || record.fingerprint.load(Relaxed) == fingerprint(nbl, &frame_of(nbl, Vec::new())?));
                ensure!(is_intact, "RX-8", "an NBL was changed while NDIS had it");
                record.is_with_ndis.store(false, Relaxed);
                run += 1;
                if next.is_null() || vport_of(next) != vport_of(nbl) {
                    let (vport, mut inner) = (VPortId(vport_of(nbl).into()), lock(&adapter.receives.inner));
                    let outstanding = inner.outstanding_of(vport);
                    *outstanding = outstanding.saturating_sub(std::mem::take(&mut run));
                }
            }
        }
        Ok(())
    }

    /// Returns every held NBL in one chain, the last first.
    pub(crate) fn return_held(&self, adapter: &AdapterState, processor: Processor) -> Checked {
        let held = std::mem::take(&mut lock(&adapter.receives.inner).held);
        self.return_late(adapter, held, processor, false)
    }

    pub(crate) fn stop_holding(&self, adapter: &AdapterState) -> Checked {
        adapter.receives.set_hook(None);
        adapter.receives.set_returns(Returns::AfterDpc);
        self.return_held(adapter, context::current().processor.get())
    }

    /// Under [`Returns::Chaotic`], returns some of the held NBLs.
    pub(crate) fn return_some_late(&self, adapter: &AdapterState) -> Checked {
        let mut inner = lock(&adapter.receives.inner);
        let Inner { chance: Some(chance), held, .. } = &mut *inner else { return Ok(()) };
        chance.shuffle(held);
        let some = held.split_off(chance.usize(..=held.len() / 2));
        let (processor, is_raised) = (Processor(chance.u16(..self.machine.processors)), chance.bool());
        drop(inner);
        self.return_late(adapter, some, processor, is_raised)
    }

    fn return_late(&self, adapter: &AdapterState, nbls: Vec<usize>, processor: Processor, is_raised: bool) -> Checked {
        if nbls.is_empty() {
            return Ok(());
        }
        // SAFETY: held NBLs are the host's.
        self.on(processor, is_raised, || unsafe {
            self.return_nbls(adapter, link(nbls.iter().rev().map(|nbl| *nbl as *mut _)))
        })
    }
}

fn check_chain_flags(frames: &[Received], flags: u32) -> Checked {
    let is_true = |flag: u32, of: fn(&Received) -> u32| {
        flags & flag == 0 || frames.iter().all(|frame| of(frame) == of(&frames[0]))
    };
    let ether_type = |frame: &Received| u16::from_be_bytes([frame.bytes[12], frame.bytes[13]]).into();
    ensure!(
        is_true(NDIS_RECEIVE_FLAGS_SINGLE_QUEUE, |frame| frame.vport.0),
        "RX-6",
        "SINGLE_QUEUE is set on a mixed chain"
    );
    ensure!(
        is_true(NDIS_RECEIVE_FLAGS_SINGLE_VLAN, |frame| frame.tag.vlan.into()),
        "RX-5",
        "SINGLE_VLAN is set on a mixed chain"
    );
    ensure!(
        is_true(NDIS_RECEIVE_FLAGS_SINGLE_ETHER_TYPE, ether_type),
        "RX-5",
        "SINGLE_ETHER_TYPE is set on a mixed chain"
    );
    Ok(())
}

exports! {
    "NDIS.SYS" fn NdisMIndicateReceiveNetBufferLists(kernel, handle: NDIS_HANDLE, first: *mut NET_BUFFER_LIST, port: u32, count: u32, flags: u32), DISPATCH_LEVEL {
        let adapter = kernel.adapter(handle)?;
        context::ensure_no_lock_is_held()?;
        let is_truthful = flags & NDIS_RECEIVE_FLAGS_DISPATCH_LEVEL == 0 || context::is_at_dispatch();
        ensure!(is_truthful && port == NDIS_DEFAULT_PORT_NUMBER, "RX-5", "the dispatch flag or the port number is wrong");
        let count = count as usize;
        let (length, last) = chain(first).take(count + 1).fold((0, null_mut()), |(length, _), nbl| (length + 1, nbl));
        guard!(length == count && count != 0, "RX-2", "the count is 0 or is not the length of the chain");
        dpc::charge_dpc(count)?;
        if kernel.checks() || !adapter.receives.is_discarding.load(Relaxed) {
            kernel.receive(adapter, first, last, flags)
        } else if flags & NDIS_RECEIVE_FLAGS_RESOURCES == 0 {
            kernel.defer_return(adapter, first, last)
        } else {
            Ok(())
        }
    }
}
