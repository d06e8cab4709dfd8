//! Answering the private query for counters by VPort and queue.

use core::cell::Cell;

use kernel::Kernel;
use kernel::irql::Passive;
use nic_switch::wire::{answer, room};
use nic_switch::{Done, Hardware, Mode, Outcome};
use steering::limits::QUEUES_PER_VPORT;
use steering::{DropReason, Processor, QueueId, Receiver, VPortId};
use zerocopy::{Immutable, IntoBytes};

use crate::control::Control;
use crate::counters::{QueueCounters, Summary, VPortCounters};

/// Writes records one after another, and goes on counting where they no longer fit.
struct Records<'a> {
    buffer: &'a mut [u8],
    end: usize,
}

impl Records<'_> {
    fn push<T: IntoBytes + Immutable>(&mut self, record: &T, count: &mut u32) {
        _ = record.write_to_prefix(self.buffer.get_mut(self.end..).unwrap_or_default());
        (self.end, *count) = (self.end.saturating_add(size_of::<T>()), count.wrapping_add(1));
    }
}

/// `known` has the members that are not about receiving. The lock is taken for one VPort at a time, to keep the
/// synchronous OID from waiting long.
pub(super) fn query(
    passive: &mut Passive,
    control: &Control<impl Hardware + Send>,
    receiver: &Receiver<Kernel>,
    known: Summary,
    buffer: &mut [u8],
) -> Outcome {
    let counters = &receiver.counters;
    let mut summary = passive.raised(|dispatch| {
        control.with(dispatch, |switch, _| Summary {
            version: 1,
            mode: match switch.mode() {
                Mode::Open => 0,
                Mode::NicSwitch => 1,
                Mode::VmQueues => 2,
            },
            queue_pairs_used: switch.queue_pairs_in_use(),
            queue_pairs_total: switch.config().limits.queue_pairs,
            drop_not_running: counters.dropped(DropReason::NotRunning),
            drop_filtered: counters.dropped(DropReason::Filtered),
            drop_too_long: counters.dropped(DropReason::TooLong),
            drop_queue_full: counters.dropped(DropReason::QueueFull),
            drop_no_buffer: counters.dropped(DropReason::NoBuffer),
            ..known
        })
    });
    let mut records = Records { buffer, end: size_of::<Summary>() };
    for vport in VPortId::all() {
        let state = passive.raised(|dispatch| {
            control.with(dispatch, |switch, _| Some((switch.summary(vport)?, switch.filter_count(vport))))
        });
        let Some((state, filters)) = state else { continue };
        let delivered = receiver.queues.delivered(vport);
        let record = VPortCounters {
            vport: vport.number(),
            queue_pairs: state.queue_pairs,
            rss_enabled: state.is_rss_enabled.into(),
            filters: filters as u32,
            frames: delivered.frames,
            bytes: delivered.bytes,
            dropped: counters.dropped_by(vport),
        };
        records.push(&record, &mut summary.vport_count);
    }
    for vport in VPortId::all() {
        let processors: [Cell<Option<Processor>>; QUEUES_PER_VPORT] = core::array::from_fn(|_| Cell::new(None));
        let note = |route: steering::Route| {
            _ = processors.get(route.queue().index()).map(|it| it.set(Some(route.processor())))
        };
        passive.raised(|dispatch| {
            control.with(dispatch, |switch, _| {
                switch.summary(vport).map(|_| receiver.classifier.for_each_route(vport, note))
            })
        });
        for (queue, processor) in QueueId::all().zip(&processors).filter_map(|(queue, it)| Some((queue, it.get()?))) {
            let totals = receiver.queues.totals(vport, queue);
            let record = QueueCounters {
                vport: vport.number(),
                queue: queue.number(),
                processor: processor.0.into(),
                outstanding: totals.outstanding as u32,
                frames: totals.accepted,
            };
            records.push(&record, &mut summary.queue_count);
        }
    }
    answer(room(records.buffer, records.end)?, &summary)?;
    Ok(Done::default().having_written(records.end))
}
