//! `vmmq live`: wire TAP <-> peer adapter <-> cable <-> the scenario's adapter <-> guest TAP.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use ndis_host::{Mac, Received, Tag};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use signal_hook::consts::{SIGINT, SIGTERM};
use tun_rs::{DeviceBuilder, Layer, SyncDevice};

use crate::capture::Frame;
use crate::cli::{Format, Live};
use crate::console::{self, Progress, excerpt};
use crate::ethernet;
use crate::failure::{Failure, Outcome};
use crate::render::numbers::grouped;
use crate::run::{Outputs, Run};
use crate::set_up::{self, Traffic};
use crate::testbed::Pace;

/// The first address of Hyper-V's range.
const GUEST_ADDRESS: Mac = Mac([0x00, 0x15, 0x5D, 0, 0, 1]);

/// How long a quiet wait lasts before the limits are looked at again.
const PATIENCE: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

pub fn run(options: &Live) -> Outcome {
    let outputs = Outputs::claim(&options.results, &options.set_up.files())?;
    let driver = options.set_up.driver.load()?;
    let (scenario, _) = set_up::scenario(&options.set_up, Traffic::Future(Some(GUEST_ADDRESS)))?;
    if options.wire == options.guest {
        return Err(Failure::Unusable("--wire and --guest need different names".into()));
    }
    let is_interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, is_interrupted.clone())
            .map_err(|error| Failure::Unusable(format!("cannot catch signal {signal}: {error}")))?;
    }

    let mut run = Run::start(&scenario, &driver, Pace::FrameByFrame, outputs)?;
    let guest_address = scenario.filters().map(|filter| filter.mac).find(|mac| ethernet::is_unicast(*mac));
    let mut wire = Tap::create(&options.wire, run.testbed.mtu(), None)?;
    let mut guest = Tap::create(&options.guest, run.testbed.mtu(), guest_address)?;
    console::note(&format!("{} and {} are ready; Ctrl-C ends the run and shows the results", wire.name, guest.name));

    let (start, progress) = (Instant::now(), Progress::new("Live:", None));
    let is_over = |run: &Run<'_>| {
        is_interrupted.load(Ordering::Relaxed)
            || options.seconds.is_some_and(|seconds| start.elapsed() >= Duration::from_secs(seconds))
            || options.frames.is_some_and(|frames| run.frames() >= frames)
    };
    while !is_over(&run) && !wire.is_gone && !guest.is_gone {
        if !relay(&mut run, &mut wire, &mut guest, start)? {
            run.flush()?;
            // A signal ends the wait with an error, and any other trouble shows in the next read.
            _ = poll(&mut [&wire, &guest].map(|tap| PollFd::new(&tap.device, PollFlags::IN)), Some(&PATIENCE));
        }
        // Rows on the same terminal would be drawn over.
        if options.results.format != Format::Csv {
            progress.update(0, grouped(run.frames()));
        }
    }
    drop(progress);
    run.finish(options.wire.clone())
}

/// Passes on a frame in each direction, and says whether there was any.
fn relay(run: &mut Run<'_>, wire: &mut Tap, guest: &mut Tap, start: Instant) -> Outcome<bool> {
    let (inbound, outbound) = (wire.read(), guest.read());
    let was_busy = inbound.is_some() || outbound.is_some();
    if let Some(bytes) = inbound {
        let frame = Frame::from_the_wire(&bytes, start.elapsed().as_nanos() as u64);
        run.receive(frame, &bytes)?.into_iter().for_each(|received| guest.write(received));
    }
    if let Some(bytes) = outbound {
        let [on_the_wire, for_another_vport] = run.testbed.transmit(&bytes)?;
        on_the_wire.into_iter().for_each(|received| wire.write(received));
        for_another_vport.into_iter().for_each(|received| guest.write(received));
    }
    Ok(was_busy)
}

/// It exists until it is dropped.
struct Tap {
    name: String,
    device: SyncDevice,
    buffer: Vec<u8>,
    is_gone: bool,
}

impl Tap {
    fn create(name: &str, mtu: u16, address: Option<Mac>) -> Outcome<Self> {
        let failure =
            |cause: String| Failure::Unusable(format!("cannot create the TAP device {}: {cause}", excerpt(name)));
        // Linux would attach to a TAP device that exists, and its address and MTU would then be changed.
        if is_in_use(name) {
            return Err(failure("a network device has that name already".into()));
        }
        let mut builder = DeviceBuilder::new().name(name).layer(Layer::L2).mtu(mtu).enable(false);
        if let Some(address) = address {
            builder = builder.mac_addr(address.0);
        }
        let device = builder.build_sync().and_then(|device| device.set_nonblocking(true).map(|()| device));
        let device = device.map_err(|error| match error.kind() {
            io::ErrorKind::PermissionDenied => failure(format!("{error}; it takes root or CAP_NET_ADMIN")),
            io::ErrorKind::NotFound => failure("there is no /dev/net/tun".into()),
            _ => failure(error.to_string()),
        })?;
        Ok(Self { name: excerpt(name), device, buffer: vec![0; 1 << 17], is_gone: false })
    }

    fn read(&mut self) -> Option<Vec<u8>> {
        match self.device.recv(&mut self.buffer) {
            Ok(length) => return Some(self.buffer[..length].to_vec()),
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {}
            Err(error) => {
                console::warn(&format!("{} is gone, which ends the run: {error}", self.name));
                self.is_gone = true;
            }
        }
        None
    }

    /// Puts back the VLAN tag that the adapter moved into the NBL.
    fn write(&self, received: Received) {
        let Received { mut bytes, tag, .. } = received;
        if tag != Tag::default() {
            ethernet::insert_tag(&mut bytes, u16::from(tag.priority) << 13 | tag.vlan);
        }
        // A device that is down loses its frames, as on any link.
        _ = self.device.send(&bytes);
    }
}

/// In this process's network namespace.
fn is_in_use(name: &str) -> bool {
    let devices = std::fs::read_to_string("/proc/self/net/dev").unwrap_or_default();
    devices.lines().filter_map(|line| line.split_once(':')).any(|(device, _)| device.trim() == name)
}
