//! Stopping a driver that loops without calling the host.
//!
//! A thread of its own looks at each thread that has entered a driver. The measure is processor time, so a busy
//! machine or a debugger's pause trips nothing.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, Once};
use std::time::Duration;

use super::lock;
use crate::os::Thread;

pub(crate) const LIMIT: Duration = Duration::from_secs(2);
const PERIOD: Duration = Duration::from_millis(100);

/// Whose code a thread is running. Setting it is all that a call between the host and the driver pays.
#[repr(align(128))]
pub(crate) struct Side(AtomicU8);

impl Side {
    const HOST: u8 = 0;
    const DRIVER: u8 = 1;
    /// The driver's, and it has been ever since the watchdog last looked.
    const DRIVER_STILL: u8 = 2;

    #[inline(always)]
    pub(crate) fn enter_driver(&self) {
        self.0.store(Self::DRIVER, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn enter_host(&self) {
        self.0.store(Self::HOST, Relaxed);
    }

    pub(crate) fn is_stuck(&self) -> bool {
        self.0.load(Relaxed) == Self::DRIVER_STILL
    }
}

/// Stands in until a thread first enters a driver.
pub(crate) static UNWATCHED: Side = Side(AtomicU8::new(Side::HOST));

struct Watched {
    side: &'static Side,
    thread: Thread,
    /// Its processor time when it was last seen to have entered the driver.
    since: Duration,
}

impl Watched {
    fn look(&mut self) {
        if self.side.0.compare_exchange(Side::DRIVER, Side::DRIVER_STILL, Relaxed, Relaxed).is_ok() {
            self.since = self.thread.processor_time();
        } else if self.side.is_stuck() && self.thread.processor_time().saturating_sub(self.since) > LIMIT {
            self.thread.interrupt_if(|| self.side.is_stuck());
        }
    }
}

static WATCHED: Mutex<Vec<Watched>> = Mutex::new(Vec::new());

/// Takes a thread off the list when it ends.
struct Listing(&'static Side);

impl Drop for Listing {
    fn drop(&mut self) {
        lock(&WATCHED).retain(|watched| !std::ptr::eq(watched.side, self.0));
    }
}

/// Once for each thread. Its side is never freed, since thread-local values end in no fixed order.
#[cold]
pub(crate) extern "win64" fn watch_this_thread() -> &'static Side {
    static START: Once = Once::new();
    let side = &*Box::leak(Box::new(Side(AtomicU8::new(Side::HOST))));
    thread_local!(static LISTING: std::cell::OnceCell<Listing> = const { std::cell::OnceCell::new() });
    LISTING.with(|listing| _ = listing.get_or_init(|| Listing(side)));
    lock(&WATCHED).push(Watched { side, thread: Thread::prepare_current(), since: Duration::ZERO });
    START.call_once(|| {
        std::thread::spawn(|| {
            loop {
                std::thread::sleep(PERIOD);
                lock(&WATCHED).iter_mut().for_each(Watched::look);
            }
        });
    });
    side
}
