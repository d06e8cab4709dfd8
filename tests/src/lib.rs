//! What the end-to-end tests share: the two ways of running the driver, and the inputs that may be absent.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use conform::{Failure, NewBus, Outcome, Subject, Testbed};
use miniport::Nic;
use miniport::counters::{OID_VMMQ_COUNTERS, QueueCounters, Summary, VPortCounters};
use ndis_host::{Driver, Image, Keywords, Request};
#[cfg(unix)]
use qemu::Qemu;
#[cfg(unix)]
use qemu_igb::{IGB, IgbBus};
use zerocopy::FromBytes;

pub const INF: &str = include_str!("../../inf/vmmqnic.inx");
pub const IGB_INF: &str = include_str!("../../inf/vmmqigb.inx");

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("the package is in the workspace")
}

/// Says that something is skipped for lack of an input. In CI that is a failure.
pub fn missing<T>(what: &str) -> Option<T> {
    assert!(std::env::var_os("CI").is_none(), "{what}");
    skipped(what)
}

/// The public captures, which lie beside the repository. A CI that cannot have them sets VMMQ_NO_SHARED_CAPTURES.
pub fn shared_captures() -> Option<std::fs::ReadDir> {
    let lack = if std::env::var_os("VMMQ_NO_SHARED_CAPTURES").is_some() { skipped } else { missing };
    std::fs::read_dir(root().join("../shared/captures")).ok().or_else(|| lack("../shared/captures is absent"))
}

fn skipped<T>(what: &str) -> Option<T> {
    // Past the test harness, which hides what a passing test prints.
    _ = writeln!(std::io::stderr(), "skipped: {what}");
    None
}

/// Of the simulated NIC. The other image lies beside it.
pub fn image_path() -> Option<PathBuf> {
    static PATH: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
        let path = std::env::var_os("VMMQ_IMAGE").map(PathBuf::from);
        path.or_else(|| missing("tests of the images, since VMMQ_IMAGE is not set (`cargo xtask test` sets it)"))
    });
    PATH.clone()
}

pub fn igb_image_path() -> Option<PathBuf> {
    image_path().map(|path| path.with_file_name("vmmqigb.sys"))
}

fn open(path: PathBuf) -> Arc<Image> {
    Arc::new(Image::open(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display())))
}

pub fn image() -> Option<Arc<Image>> {
    image_path().map(open)
}

/// Of every device.
pub fn images() -> Vec<Arc<Image>> {
    [image_path(), igb_image_path()].into_iter().flatten().map(open).collect()
}

#[cfg(unix)]
pub fn qemu() -> Option<Qemu> {
    static QEMU: LazyLock<Option<Qemu>> = LazyLock::new(|| {
        Qemu::find(&IGB).map_or_else(|error| missing(&format!("tests of the Intel 82576: {error}")), Some)
    });
    QEMU.clone()
}

fn linked_and_image<N: Nic>(
    image: Option<PathBuf>,
    inf: &str,
    new_bus: Option<NewBus>,
) -> Vec<(&'static str, Subject)> {
    let drivers = [
        Some(("linked", Driver::Linked(miniport::self_binding_entry::<N>))),
        image.map(|path| ("image", Driver::Image(open(path)))),
    ];
    let defaults = Keywords::from_inf(inf, None).unwrap_or_else(|error| panic!("the INF: {error}"));
    let subject = |driver| Subject::new(driver, defaults.clone(), new_bus.clone());
    drivers.into_iter().flatten().map(|(name, driver)| (name, subject(driver))).collect()
}

/// The simulated NIC's driver linked in, and its image if there is one.
pub fn subjects() -> Vec<(&'static str, Subject)> {
    linked_and_image::<sim_nic::SimNic>(image_path(), INF, None)
}

/// The same for the Intel 82576, if there is a QEMU.
#[cfg(unix)]
pub fn igb_subjects() -> Vec<(&'static str, Subject)> {
    qemu().map_or(Vec::new(), |qemu| {
        linked_and_image::<igb_nic::IgbNic>(
            igb_image_path(),
            IGB_INF,
            Some(Arc::new(move || IgbBus::new(qemu.clone()))),
        )
    })
}

/// QEMU's devices run on Linux only.
#[cfg(windows)]
pub fn igb_subjects() -> Vec<(&'static str, Subject)> {
    Vec::new()
}

/// The image with another company in its version resource, so that the suite takes it for someone else's.
pub fn disguised(image: &Path) -> Vec<u8> {
    let wide = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let (ours, theirs) = (wide("VMMQ Driver Project"), wide("Another Corporation"));
    let mut file = std::fs::read(image).unwrap_or_else(|error| panic!("{}: {error}", image.display()));
    let at = file.windows(ours.len()).rposition(|bytes| bytes == ours).expect("the image names its company");
    file[at..][..theirs.len()].copy_from_slice(&theirs);
    file
}

pub fn both_ways(test: impl Fn(&Subject) -> Outcome) {
    on_each(subjects(), test);
}

pub fn on_igb(test: impl Fn(&Subject) -> Outcome) {
    on_each(igb_subjects(), test);
}

fn on_each(subjects: Vec<(&str, Subject)>, test: impl Fn(&Subject) -> Outcome) {
    for (name, subject) in subjects {
        test(&subject).unwrap_or_else(|failure| panic!("{name}:\n{failure}"));
    }
}

/// The answer to the driver's private query.
#[derive(Debug, PartialEq, Eq)]
pub struct Counters {
    pub summary: Summary,
    pub vports: Vec<VPortCounters>,
    pub queues: Vec<QueueCounters>,
}

impl Counters {
    /// Asks for the size first, as WMI does.
    pub fn of(testbed: &Testbed) -> Outcome<Self> {
        let needed =
            testbed.expect(Request::query(OID_VMMQ_COUNTERS, 0), ndis_abi::NDIS_STATUS_BUFFER_TOO_SHORT)?.bytes_needed;
        let reply = testbed.ok(Request::query(OID_VMMQ_COUNTERS, needed as usize))?;
        Self::parse(reply.written())
            .ok_or_else(|| Failure::new("the counters", "the stated records", format!("{needed} bytes")))
    }

    fn parse(mut bytes: &[u8]) -> Option<Self> {
        fn take<T: FromBytes>(bytes: &mut &[u8], count: u32) -> Option<Vec<T>> {
            (0..count).map(|_| T::read_from_bytes(bytes.split_off(..size_of::<T>())?).ok()).collect()
        }
        let summary: Summary = take(&mut bytes, 1)?.pop()?;
        let (vports, queues) = (take(&mut bytes, summary.vport_count)?, take(&mut bytes, summary.queue_count)?);
        bytes.is_empty().then_some(Self { summary, vports, queues })
    }

    /// Received frames that were dropped, for all reasons together.
    pub fn dropped(&self) -> u64 {
        let all = &self.summary;
        all.drop_not_running + all.drop_filtered + all.drop_too_long + all.drop_queue_full + all.drop_no_buffer
    }
}
