//! Every conformance case as a test of its own, on each device, linked in and through the image. Then the suite as
//! another driver meets it, on our images in disguise.

use std::path::Path;
use std::process::{Command, ExitCode, Stdio};
use std::sync::Arc;

use conform::{Case, Outcome, Subject, Verdict, holds, same};
use libtest_mimic::{Arguments, Trial};
use ndis_host::{Driver, Image};

/// Exactly the cases that our drivers skip, so that no other becomes a skip unnoticed.
fn is_skipped(nic: &str, case: &Case) -> bool {
    const ON_IGB: [&str; 3] = [
        "capabilities/the_restricted_size_follows_its_keyword",
        "vports/the_queue_budget_is_kept",
        "receive/a_flooded_vport_does_not_starve_another",
    ];
    if nic == "igb" { ON_IGB.contains(&case.name) } else { case.name.starts_with("hardware/") }
}

fn run(nic: &str, case: &Case, subject: &Subject) -> Outcome {
    same("whether the driver is recognised as ours", subject.is_ours(), true)?;
    let (verdict, is_skipped) = (case.run(subject)?, is_skipped(nic, case));
    holds(case.name, verdict, if is_skipped { "a skip" } else { "a pass" }, |it| (*it != Verdict::Passed) == is_skipped)
}

/// A disguise: its name, device and keywords, the areas to run or none for all, and how many cases must pass.
type Disguise = (&'static str, &'static str, &'static [(&'static str, u32)], &'static [&'static str], usize);

const DISGUISES: [Disguise; 4] = [
    ("vmmq", "sim", &[], &[], 152),
    ("rss_v2", "sim", &[("RssV2", 1)], &[], 147),
    ("no_switch", "sim", &[("*VMQ", 0)], &[], 88),
    ("hardware", "igb", &[], &["hardware/"], 13),
];

fn run_disguised(ours: &Subject, image: &Path, (_, _, keywords, areas, passes): Disguise) -> Outcome {
    let image = Image::parse(&end_to_end::disguised(image), image).expect("the image still loads");
    let keywords = keywords.iter().fold(ours.defaults().clone(), |all, (name, value)| all.with(name, value));
    let subject = ours.clone().with_driver(Driver::Image(Arc::new(image))).with_defaults(keywords).waiving([]);
    same("whether the driver is recognised as ours", subject.is_ours(), false)?;
    let (mut passed, mut failures) = (0, Vec::new());
    let is_chosen = |case: &&Case| areas.is_empty() || areas.iter().any(|area| case.name.starts_with(area));
    for case in conform::cases().iter().filter(is_chosen) {
        match case.run(&subject) {
            Ok(verdict) => passed += usize::from(verdict == Verdict::Passed),
            Err(failure) => failures.push((case.name, failure)),
        }
    }
    same("failures, warnings and passes", (failures, subject.take_warnings(), passed), (vec![], vec![], passes))
}

/// Names the share of the tests that a process runs.
const SHARE: &str = "VMMQ_TEST_SHARE";

/// Threads of one process would queue for its page tables, which the host changes at every allocation.
fn run_in_processes(count: usize) -> ExitCode {
    let run_share = |share: usize| {
        let mut command = Command::new(std::env::current_exe().expect("the test's own path"));
        command.args(std::env::args_os().skip(1)).arg("--test-threads=1").env(SHARE, share.to_string());
        let output = command.stderr(Stdio::inherit()).output().expect("the test starts itself");
        println!("{}Share {share}: {}", String::from_utf8_lossy(&output.stdout), output.status);
        output.status.success()
    };
    let have_passed = std::thread::scope(|scope| {
        let shares: Vec<_> = (0..count).map(|share| scope.spawn(move || run_share(share))).collect();
        shares.into_iter().all(|share| share.join().unwrap_or(false))
    });
    if have_passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn main() -> ExitCode {
    // For mutation testing, where the first failure says all there is to know.
    let stops_early = std::env::var_os("VMMQ_FAIL_FAST").is_some();
    let (arguments, shares) = (Arguments::from_args(), std::thread::available_parallelism().map_or(1, usize::from));
    if !stops_early && !arguments.list && arguments.filter.is_none() && arguments.test_threads.is_none() {
        return run_in_processes(shares);
    }
    let mut trials = Vec::new();
    let subjects = [("sim", end_to_end::subjects()), ("igb", end_to_end::igb_subjects())];
    for case in conform::cases() {
        for (nic, (way, subject)) in
            subjects.iter().flat_map(|(nic, ways)| ways.iter().cloned().map(move |way| (*nic, way)))
        {
            let case = case.clone();
            trials.push(Trial::test(format!("{nic}::{way}::{}", case.name), move || match run(nic, &case, &subject) {
                Err(failure) if stops_early => {
                    eprintln!("{}:\n{failure}", case.name);
                    std::process::exit(1)
                }
                outcome => Ok(outcome?),
            }));
        }
    }
    for disguise @ (name, nic, ..) in DISGUISES {
        let image = if nic == "igb" { end_to_end::igb_image_path() } else { end_to_end::image_path() };
        let ours = subjects.iter().find(|(device, _)| *device == nic).and_then(|(_, ways)| ways.first().cloned());
        if let Some(((_, ours), image)) = ours.zip(image) {
            trials.push(Trial::test(format!("disguised::{name}"), move || Ok(run_disguised(&ours, &image, disguise)?)));
        }
    }
    if let Some(share) = std::env::var(SHARE).ok().and_then(|share| share.parse().ok()) {
        // A case has up to four tests, two of them slow, so each case starts one share later.
        let mut index = 0..;
        trials.retain(|_| index.next().is_some_and(|index: usize| (index + index / 4) % shares == share));
    }
    libtest_mimic::run(&arguments, trials).exit_code()
}
