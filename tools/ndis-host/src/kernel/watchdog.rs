//! Stopping a driver that loops without calling the host.
//!
//! A thread of its own looks at each thread that has entered a driver. The measure is processor time, so a busy
//! machine or a debugger's pause trips nothing.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, Once};
use std::time::Duration;

use super::lock;

pub(crate) const LIMIT: Duration = Duration::from_secs(2);
pub(crate) const SIGNAL: std::ffi::c_int = libc::SIGVTALRM;
const PERIOD: Duration = Duration::from_millis(100);

/// Whose code a thread is running. Setting it is all that a call between the host and the driver pays.
pub(crate) struct Side(AtomicU8);

impl Side {
    const HOST: u8 = 0;
    const DRIVER: u8 = 1;
    /// The driver's, and it has been ever since the watchdog last looked.
    const DRIVER_STILL: u8 = 2;

    pub(crate) const fn new() -> Self {
        Self(AtomicU8::new(Self::HOST))
    }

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

struct Watched {
    side: &'static Side,
    thread: libc::pthread_t,
    /// Its processor time when it was last seen to have entered the driver.
    since: Duration,
}

impl Watched {
    fn processor_time(&self) -> Duration {
        let (mut clock, mut time) = (0, libc::timespec { tv_sec: 0, tv_nsec: 0 });
        // SAFETY: a thread is alive for as long as it is listed.
        unsafe {
            libc::pthread_getcpuclockid(self.thread, &mut clock);
            libc::clock_gettime(clock, &mut time);
        }
        Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
    }

    fn look(&mut self) {
        if self.side.0.compare_exchange(Side::DRIVER, Side::DRIVER_STILL, Relaxed, Relaxed).is_ok() {
            self.since = self.processor_time();
        } else if self.side.is_stuck() && self.processor_time().saturating_sub(self.since) > LIMIT {
            // SAFETY: as in `processor_time`.
            unsafe { libc::pthread_kill(self.thread, SIGNAL) };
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

/// Once for each thread, with that thread's own `side`.
#[cold]
pub(crate) extern "win64" fn watch_this_thread(side: &'static Side) {
    static START: Once = Once::new();
    thread_local!(static LISTING: std::cell::OnceCell<Listing> = const { std::cell::OnceCell::new() });
    LISTING.with(|listing| _ = listing.get_or_init(|| Listing(side)));
    // SAFETY: it has no precondition.
    lock(&WATCHED).push(Watched { side, thread: unsafe { libc::pthread_self() }, since: Duration::ZERO });
    START.call_once(|| {
        std::thread::spawn(|| {
            loop {
                std::thread::sleep(PERIOD);
                lock(&WATCHED).iter_mut().for_each(Watched::look);
            }
        });
    });
}
