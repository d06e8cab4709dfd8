//! The chip with its rings: starting, serving, watching and stopping them.

use core::num::NonZeroU32;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicU32};

use kernel::dma::Dma;
use kernel::dpc::{self, Reasons};
use kernel::interrupts::Interrupts;
use kernel::irql::{Dispatch, Passive};
use kernel::locks::SpinLock;
use kernel::out_of_memory;
use kernel::pool::{Arc, PoolVec};
use kernel::ticker::Ticker;
use kernel::work_item::WorkItem;
use miniport::{Completions, Interface, Link, LinkState, Losses, ReceivePath, Setup};
use ndis_abi::*;
use steering::limits::TAG_ROOM;
use steering::{Lock, Padded, Pinned, RingId, try_filled};

use crate::chip::{self, Chip, MEGABITS};
use crate::layout::Layout;
use crate::phy;
use crate::receive_ring::ReceiveRing;
use crate::registers::*;
use crate::send_queue::{LONGEST_SEND, SendQueue};
use crate::vectors::{self, LINK_CHANGED, TICK, Vectors};

const TICK_MILLISECONDS: u32 = 500;
/// A ring that has sent nothing for this long has stopped. No pause frame can hold it up, since none is obeyed.
const TICKS_UNTIL_HUNG: u32 = 4;

/// What the device's own keywords say.
pub(crate) struct Tuning {
    pub(crate) receive_buffers: usize,
    pub(crate) transmit_buffers: usize,
    pub(crate) moderates: bool,
}

pub(crate) struct RingPair {
    pub(crate) receive: Padded<SpinLock<ReceiveRing>>,
    pub(crate) send: Padded<SpinLock<SendQueue>>,
}

/// Invariant: it is stopped when it is dropped. Fields drop in this order, so buffers go before the pool of their NBLs.
pub(crate) struct Device {
    ticker: Ticker,
    pub(crate) interrupts: Interrupts<Vectors>,
    pub(crate) rings: PoolVec<RingPair>,
    pub(crate) vectors: Arc<Vectors>,
    pub(crate) buffer_bytes: usize,
    pub(crate) moderates: AtomicBool,
    /// Names the key that is in the chip, if every VPort that hashes has it, and is 0 otherwise.
    pub(crate) shared_key: AtomicU32,
    /// It has been given addresses since its last reset, whether or not it is still running.
    is_started: AtomicBool,
    is_shut_down: AtomicBool,
    recovery: Arc<WorkItem>,
    /// The chip's counters, added up.
    losses: SpinLock<Losses>,
    interface: Interface,
    pub(crate) link: Arc<Link>,
    completions: Arc<Completions>,
    pub(crate) receive: Arc<ReceivePath>,
}

impl Device {
    /// `chip` has been reset.
    pub(crate) fn new(passive: &Passive, setup: &Setup<'_>, chip: Chip, tuning: &Tuning) -> NdisResult<Arc<Self>> {
        const CRC: usize = 4;
        let layout = Layout::of(setup.config);
        let vectors = Arc::new(Vectors::new(chip, setup.dpcs.clone(), layout, setup.base)).map_err(out_of_memory)?;
        let Some(interrupts) = Interrupts::register(passive, setup.handle, &vectors)? else {
            miniport::trace_adapter_state(setup.interface, "Windows has not granted MSI-X");
            return Err(NDIS_STATUS_FAILURE);
        };
        // The chip counts a buffer in kilobytes.
        let buffer_bytes =
            usize::from(setup.receive.receiver.max_frame).wrapping_add(TAG_ROOM + CRC).div_ceil(1024) << 10;
        let (dma, mut ids) = (Dma::register(passive, setup.handle, LONGEST_SEND)?, layout.rings());
        let rings = try_filled(ids.len(), || {
            let id = ids.next().unwrap_or_default();
            let receive = ReceiveRing::new(passive, &dma, setup.receive, id, tuning.receive_buffers, buffer_bytes)?;
            let send = SendQueue::new(passive, &dma, setup.dpcs, id, tuning.transmit_buffers)?;
            Ok(RingPair { receive: Padded::new(SpinLock::new(receive)), send: Padded::new(SpinLock::new(send)) })
        });
        let device = Self {
            rings: rings.map_err(out_of_memory)?,
            ticker: Ticker::new(setup.handle, setup.dpcs, setup.base, TICK).map_err(out_of_memory)?,
            interrupts,
            vectors,
            buffer_bytes,
            moderates: tuning.moderates.into(),
            shared_key: 0.into(),
            is_started: false.into(),
            is_shut_down: false.into(),
            recovery: setup.recovery.clone(),
            losses: SpinLock::new(Losses::default()),
            interface: setup.interface,
            link: setup.link.clone(),
            completions: setup.completions.clone(),
            receive: setup.receive.clone(),
        };
        Arc::new(device).map_err(out_of_memory)
    }

    pub(crate) fn chip(&self) -> &Chip {
        &self.vectors.chip
    }

    /// It receives nothing until its filters are programmed. A failure leaves it stopped.
    pub(crate) fn start(&self, passive: &mut Passive) -> NdisResult {
        self.try_to_start(passive).map_err(|why| {
            miniport::trace_adapter_state(self.interface, why);
            self.chip().reset(passive);
            NDIS_STATUS_FAILURE
        })
    }

    fn try_to_start(&self, passive: &mut Passive) -> Result<(), &'static str> {
        let registers = self.chip().reset(passive).ok_or("the device does not answer")?;
        chip::configure(registers, self.vectors.layout, self.buffer_bytes);
        phy::start_negotiation(passive, registers).then_some(()).ok_or("the PHY does not answer")?;
        self.chip().configuration.set_bus_master(true);
        // Either this sees a shutdown, or the shutdown sees the line above and undoes it.
        if self.is_shut_down.fetch_or(false, AcqRel) {
            return Err("the machine is shutting down");
        }
        let start = |pair: &RingPair, dispatch: &Dispatch| {
            pair.receive.with(dispatch, |ring| ring.start(dispatch, registers))
                && pair.send.with(dispatch, |queue| queue.ring.start(dispatch, registers))
        };
        let are_started = self.rings.iter().all(|pair| passive.raised(|dispatch| start(pair, dispatch)));
        are_started.then_some(()).ok_or("a ring does not start")?;
        vectors::moderate(registers, self.moderates.load(Relaxed));
        self.vectors.start(registers, &self.interrupts);
        self.chip().open();
        self.is_started.store(true, Release);
        // Its first message may have come too early.
        self.vectors.dpcs.queue_for(self.vectors.base, LINK_CHANGED);
        self.ticker.start(passive, TICK_MILLISECONDS);
        Ok(())
    }

    /// Afterwards the chip touches no memory, and every send is on its way to completion.
    pub(crate) fn stop(&self, passive: &mut Passive) {
        let was_started = self.is_started.swap(false, AcqRel);
        self.chip().close();
        self.ticker.stop(passive);
        // For DPCs and senders that still saw it running.
        dpc::flush(passive);
        passive.raised(|dispatch| self.rings.iter().for_each(|pair| pair.send.with(dispatch, |_| ())));
        if was_started {
            self.chip().reset(passive);
        }
        passive.raised(|dispatch| self.drop_sends(dispatch));
    }

    /// Afterwards the chip touches no memory, whatever a DPC or a reset that is under way still writes to it. The
    /// ticker goes on, because cancelling a periodic timer waits for every processor's DPCs.
    pub(crate) fn shut_down(&self, passive: &mut Passive) {
        self.is_shut_down.swap(true, AcqRel);
        self.chip().close();
        if self.is_started.swap(false, AcqRel) {
            self.chip().reset(passive);
        } else {
            self.chip().configuration.set_bus_master(false);
        }
    }

    /// For a chip that no longer obeys. The next tick has it reset.
    #[cold]
    fn give_up(&self, dispatch: &Dispatch, why: &'static str) {
        if self.chip().close() {
            self.chip().configuration.set_bus_master(false);
            miniport::trace_adapter_state(self.interface, why);
            self.drop_sends(dispatch);
        }
    }

    fn drop_sends(&self, dispatch: &Dispatch) {
        self.link.set(LinkState::full_duplex(false, MEGABITS));
        for pair in &self.rings {
            pair.send.with(dispatch, |queue| {
                queue.retire(dispatch, &self.completions);
                queue.drop_all();
                queue.retire(dispatch, &self.completions);
            });
        }
    }

    pub(crate) fn serve(&self, dispatch: &Dispatch, reasons: Reasons) {
        if reasons.0 & (LINK_CHANGED.0 | TICK.0) != 0 {
            self.watch(dispatch, reasons.0 & TICK.0 != 0);
        }
        let mut unfinished = 0;
        for (id, pair) in RingId::all().zip(&self.rings).filter(|(id, _)| reasons.0 & vectors::serving(*id).0 != 0) {
            pair.send.with(dispatch, |queue| {
                queue.retire(dispatch, &self.completions);
                self.chip().if_running().inspect(|registers| queue.send(registers));
            });
            let poll = |ring: &mut ReceiveRing| {
                let key = NonZeroU32::new(self.shared_key.load(Acquire));
                self.chip().if_running().is_some_and(|registers| ring.poll(dispatch, registers, &self.receive, key))
            };
            if pair.receive.with(dispatch, poll) {
                unfinished |= vectors::serving(id).0;
            }
        }
        let masked = vectors::vectors_masked_for(reasons);
        if unfinished != 0 {
            self.vectors.dpcs.queue_for(dispatch.processor(), Reasons(unfinished | vectors::unmasking(masked).0));
        } else if let Some(registers) = self.chip().if_running().filter(|_| masked != 0) {
            registers.write(EIMS, masked);
        }
    }

    /// Only the base processor runs it, so the link's states are set in order.
    #[cold]
    fn watch(&self, dispatch: &Dispatch, is_tick: bool) {
        let Some(registers) = self.chip().if_running() else {
            if is_tick && self.is_started.load(Acquire) {
                self.recovery.queue(dispatch);
            }
            return;
        };
        registers.read(ICR);
        let Some(link) = chip::link_state(registers) else {
            return self.give_up(dispatch, "the device has stopped answering");
        };
        self.link.set(link);
        if is_tick {
            self.losses(dispatch);
        }
        for (id, pair) in RingId::all().zip(&self.rings) {
            let is_stuck = pair.send.with(dispatch, |queue| {
                queue.retire(dispatch, &self.completions);
                queue.idle_ticks = queue.idle_ticks.saturating_add((is_tick && queue.is_chip_sending()).into());
                // Without a link, the chip keeps what it has been given until it is reset.
                queue.is_chip_sending() && (queue.idle_ticks > TICKS_UNTIL_HUNG || !link.is_up)
            });
            if is_stuck {
                return self.give_up(dispatch, "a transmit ring has stopped");
            }
            // This also makes up for a lost interrupt.
            self.vectors.queue_dpc_of(id);
        }
    }

    pub(crate) fn losses(&self, dispatch: &Dispatch) -> Losses {
        let mut losses = self.losses.with(dispatch, |losses| {
            if let Some(registers) = self.chip().if_running() {
                let add = |total: u64, counter: Register| {
                    total.wrapping_add(
                        Some(registers.read(counter)).filter(|count| *count != NO_ANSWER).unwrap_or(0).into(),
                    )
                };
                let drops = self.vectors.layout.rings().map(|ring| RingRegisters::receive(ring).drops());
                losses.receive_errors = RECEIVE_ERRORS.into_iter().fold(losses.receive_errors, add);
                losses.receive_discards = drops.chain([MPC]).fold(losses.receive_discards, add);
                losses.send_errors = SEND_ERRORS.into_iter().fold(losses.send_errors, add);
            }
            *losses
        });
        for pair in &self.rings {
            losses.receive_errors = losses.receive_errors.wrapping_add(pair.receive.with(dispatch, |ring| ring.errors));
            losses.send_errors = losses.send_errors.wrapping_add(pair.send.with(dispatch, |queue| queue.errors));
        }
        losses
    }
}
