//! Steering's synchronization under loom, which tries every interleaving and every allowed reordering.
//!
//! `RUSTFLAGS="--cfg loom" cargo test -p steering --test loom`

#![allow(
    clippy::arithmetic_side_effects,
    clippy::indexing_slicing,
    clippy::unwrap_used,
    reason = "it does not run in the kernel"
)]
#![cfg(loom)]
#![allow(unsafe_code, reason = "a platform vouches for its processors")]

use std::ptr::NonNull;
use std::sync::Arc;

use allocator_api2::alloc::Global;
use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicBool;
use loom::sync::atomic::Ordering::AcqRel;
use loom::sync::{Mutex, RwLock};
use loom::thread;
use steering::*;

struct Model;
struct On(u16);
struct ModelLock<T>(Mutex<T>);
struct Bytes(Box<Node>);

struct Node {
    next: *mut Node,
    bytes: Vec<u8>,
    ticket: Ticket,
}

impl Bytes {
    fn new(origin: Origin) -> Self {
        Self(Box::new(Node { next: std::ptr::null_mut(), bytes: vec![0; 68], ticket: origin.into() }))
    }
}

// SAFETY: only the chain that owns a node follows its link.
unsafe impl Send for Bytes {}

// SAFETY: a box does not move its contents.
unsafe impl Linked for Bytes {
    type Node = Node;
    fn into_node(self) -> NonNull<Node> {
        Box::leak(self.0).into()
    }

    unsafe fn from_node(node: NonNull<Node>) -> Self {
        // SAFETY: passed on from the caller.
        Self(unsafe { Box::from_raw(node.as_ptr()) })
    }

    unsafe fn link(node: *mut Node) -> *mut *mut Node {
        // SAFETY: passed on from the caller.
        unsafe { &raw mut (*node).next }
    }
}

// SAFETY: each test gives a processor to one thread.
unsafe impl Pinned for On {
    fn processor(&self) -> Processor {
        Processor(self.0)
    }
}

impl<T: Send> Lock<T, On> for ModelLock<T> {
    fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    fn with<R>(&self, _: &On, action: impl FnOnce(&mut T) -> R) -> R {
        action(&mut self.0.lock().unwrap())
    }
}

impl Buffer for Bytes {
    fn bytes(&mut self) -> &mut [u8] {
        &mut self.0.bytes
    }

    fn offset(&self) -> usize {
        0
    }

    fn ticket(&self) -> &Ticket {
        &self.0.ticket
    }

    fn ticket_mut(&mut self) -> &mut Ticket {
        &mut self.0.ticket
    }

    fn set_hash_and_checksums(&mut self, _: Hash, _: Checksums) {}

    fn address(&self) -> usize {
        0
    }

    fn prefetch(_: usize) {}
}

impl Platform for Model {
    type Allocator = Global;
    type Pinned = On;
    type Lock<T: Send> = ModelLock<T>;
    type Buffer = Bytes;
}

/// Stands for memory that a teardown frees. Loom fails a use that is not ordered before the free.
struct Freeable(UnsafeCell<bool>);

// SAFETY: loom checks every access for races.
unsafe impl Sync for Freeable {}

impl Freeable {
    fn touch(&self) {
        // SAFETY: as above.
        assert!(!self.0.with(|is_freed| unsafe { *is_freed }), "used after it was freed");
    }

    fn free(&self) {
        // SAFETY: as above.
        self.0.with_mut(|is_freed| unsafe { *is_freed = true });
    }
}

/// A receiver, used as the miniport uses it. Every queue is on processor 0.
struct Nic {
    receiver: Receiver<Model>,
    batches: BatchStates<Model>,
    /// Held shared by whoever takes frames in.
    way_in: RwLock<()>,
    is_dpc_queued: AtomicBool,
    memory: Freeable,
}

impl ReceiveHooks<Model> for Nic {
    fn allocate_buffer(&self, origin: Origin) -> Result<Bytes, OutOfMemory> {
        Ok(Bytes::new(origin))
    }

    fn describe(&self, _: &mut Bytes, _: Received) {}

    fn wake(&self, _: Processor) {
        self.is_dpc_queued.swap(true, AcqRel);
    }
}

const NO_HASHING: Hashing = Hashing { types: rss::HashTypes::empty(), tunnels: rss::Tunnels::Outer, key: [0; 40] };

fn vport() -> VPortId {
    VPortId::new(1).unwrap()
}

impl Nic {
    /// Receiving, with a filter that gives every frame to VPort 1.
    fn new(uses_reserved_buffers: bool) -> Arc<Self> {
        let nic = Self {
            receiver: Receiver::new(2, 60).unwrap(),
            batches: BatchStates::new(2).unwrap(),
            way_in: RwLock::new(()),
            is_dpc_queued: AtomicBool::new(false),
            memory: Freeable(UnsafeCell::new(false)),
        };
        let address = Some(MacAddress::default());
        nic.set_filter(Some(FilterRule { vport: vport(), address, vlan: Some(0), uses_reserved_buffers }));
        nic.receiver.classifier.set_receiving(true);
        Arc::new(nic)
    }

    fn set_filter(&self, rule: Option<FilterRule>) {
        let mut packet_filter = PacketFilter::default();
        packet_filter.types = PacketTypes::BROADCAST;
        self.receiver.classifier.set_filters(&packet_filter, rule.into_iter());
    }

    fn send(&self, on: &On, numbers: &[u8]) {
        let _way_in = self.way_in.read().unwrap();
        let mut batch = self.batches.begin(on, &self.receiver, self).unwrap();
        for number in numbers {
            batch.copy_in(&FrameHeader::read(&[0; 18], 60, None), |bytes| bytes[59] = *number);
        }
    }

    /// Runs the DPC if it is queued.
    fn indicate(&self) -> Chain<Bytes> {
        let (on, mut frames) = (&On(0), Chain::default());
        if self.is_dpc_queued.swap(false, AcqRel) {
            self.receiver.mailboxes.collect(on);
            while let Some(delivery) = self.receiver.deliver(on, 8) {
                self.memory.touch();
                assert!(!delivery.frames.is_empty());
                frames.append(delivery.frames);
            }
        }
        frames
    }

    /// Indicates the frames and takes them back.
    fn run_dpc(&self) -> Vec<u8> {
        let mut frames: Vec<Bytes> = self.indicate().into_iter().collect();
        let numbers = frames.iter_mut().map(|frame| frame.bytes()[59]).collect();
        self.receiver.take_back(&On(0), Chain::from_iter(frames).into_iter());
        numbers
    }
}

fn explore(test: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.max_branches = 100_000;
    builder.preemption_bound = Some(3);
    builder.check(test);
}

#[test]
fn a_table_commit_is_seen_whole() {
    fn commit(classifier: &Classifier<Global>, processors: &[u16]) {
        let table = QueueId::all().zip(processors).map(|(queue, processor)| Route::new(queue, Processor(*processor)));
        classifier.set_vport(vport(), true, &NO_HASHING, table, Route::default());
    }

    explore(|| {
        let classifier = Arc::new(Classifier::<Global>::new().unwrap());
        commit(&classifier, &[10, 11]);
        let reader = thread::spawn({
            let classifier = classifier.clone();
            move || classifier.transmit_route(1, Some(1)).1
        });
        // The second commit overwrites the copy that a slow reader is in.
        commit(&classifier, &[20]);
        commit(&classifier, &[30]);
        assert!([11, 20, 30].contains(&reader.join().unwrap().0));
    });
}

#[test]
fn frames_are_handed_over_once_and_in_order() {
    explore(|| {
        let nic = Nic::new(false);
        let sender = thread::spawn({
            let nic = nic.clone();
            move || nic.send(&On(1), &[1, 2, 3])
        });
        nic.send(&On(0), &[9]);
        let mut numbers = nic.run_dpc();
        sender.join().unwrap();
        numbers.extend(nic.run_dpc());
        assert_eq!(numbers.iter().filter(|number| **number != 9).collect::<Vec<_>>(), [&1, &2, &3]);
        assert!(numbers.len() == 4 && nic.receiver.queues.is_idle(vport()));
    });
}

#[test]
fn frames_may_come_back_on_two_processors_at_once() {
    explore(|| {
        let nic = Nic::new(false);
        nic.send(&On(0), &[1, 2]);
        let mut frames = nic.indicate();
        let first = frames.take_front(1);
        let elsewhere = thread::spawn({
            let nic = nic.clone();
            move || nic.receiver.take_back(&On(1), first.into_iter())
        });
        nic.receiver.take_back(&On(0), frames.into_iter());
        elsewhere.join().unwrap();
        assert!(nic.receiver.queues.is_idle(vport()));
    });
}

#[test]
fn a_frame_is_delivered_while_its_queue_stops_being_short() {
    explore(|| {
        let nic = Nic::new(false);
        nic.send(&On(0), &[1]);
        let held = nic.indicate();
        nic.send(&On(0), &[2]);
        let elsewhere = thread::spawn({
            let nic = nic.clone();
            move || nic.receiver.take_back(&On(1), held.into_iter())
        });
        assert_eq!(nic.run_dpc(), [2]);
        elsewhere.join().unwrap();
    });
}

#[test]
fn a_frame_is_counted_once_while_its_queue_is_renumbered_and_queried() {
    explore(|| {
        let nic = Nic::new(false);
        let frames_of =
            |nic: &Nic| QueueId::all().map(|queue| nic.receiver.queues.totals(vport(), queue).accepted).sum::<u64>();
        nic.send(&On(0), &[1]);
        let query = thread::spawn({
            let nic = nic.clone();
            move || nic.receiver.queues.totals(vport(), QueueId::default()).accepted
        });
        let route = Route::new(QueueId::new(1).unwrap(), Processor(0));
        nic.receiver.set_vport(vport(), true, &NO_HASHING, [route].into_iter(), route);
        nic.send(&On(0), &[2]);
        query.join().unwrap();
        assert_eq!(frames_of(&nic), 2);
    });
}

/// A frame goes all the way on one thread while another closes the way, outwaits senders, and frees if it sees idle.
fn tear_down(nic: &Arc<Nic>, close: impl FnOnce(), when_idle: impl FnOnce()) {
    let worker = thread::spawn({
        let nic = nic.clone();
        move || {
            nic.send(&On(0), &[1]);
            nic.run_dpc();
        }
    });
    close();
    drop(nic.way_in.write().unwrap());
    if nic.receiver.queues.is_idle(vport()) {
        nic.memory.free();
        when_idle();
    }
    worker.join().unwrap();
    assert!(nic.receiver.queues.is_idle(vport()));
}

#[test]
fn nothing_is_indicated_after_a_pause() {
    explore(|| {
        let nic = Nic::new(false);
        tear_down(&nic, || nic.receiver.classifier.set_receiving(false), || ());
    });
}

#[test]
fn a_deleted_vport_has_all_its_buffers_back() {
    explore(|| {
        let nic = Nic::new(true);
        let buffers = &nic.receiver.buffers;
        let origin = Origin::reserved_for(vport());
        buffers.put(&On(1), origin, Bytes::new(origin).into());
        tear_down(&nic, || nic.set_filter(None), || assert_eq!(buffers.take_all(&On(1), origin).len(), 1));
    });
}
