//! `vmmq conform`.

use std::collections::BTreeSet;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::Instant;

use conform::{Case, Subject, Verdict};
use ndis_host::{HOST_RULES, Keywords};

use crate::cli::Conform;
use crate::console::{self, Results, excerpt, printable};
use crate::failure::{Failure, Outcome};
use crate::output_file::OutputFile;
use crate::render::junit::{self, CaseResult, Ending};
use crate::render::numbers::counted;
use crate::text_file;

pub fn run(options: &Conform) -> Outcome {
    let cases = select(&options.filters)?;
    let waived = options.waived.iter().map(|rule| known_rule(rule)).collect::<Outcome<Vec<_>>>()?;
    // The exit status is a verdict on every case, whether or not anyone reads on.
    let mut stdout = Results::new(true);
    if options.list {
        cases.iter().try_for_each(|case| writeln!(stdout, "{}", junit::title(case)))?;
        return Ok(stdout.flush()?);
    }
    let inputs: Vec<&Path> =
        [&options.driver.image, &options.inf].into_iter().flatten().map(PathBuf::as_path).collect();
    let junit_file = options.junit.as_deref().map(|path| OutputFile::claim(path, &inputs)).transpose()?;
    let subject = load(options)?.waiving(waived.iter().map(ToString::to_string));

    let mut results = Vec::new();
    for case in &cases {
        let result = run_case(case, &subject, &waived);
        let (mark, details) = match &result.ending {
            Ending::Passed => ("ok  ", ""),
            Ending::Skipped(why) => ("skip", *why),
            Ending::Waived(failure) => ("warn", failure.as_str()),
            Ending::Failed(failure) => ("FAIL", failure.as_str()),
        };
        writeln!(stdout, "{mark}  {}", junit::title(case))?;
        let mut lines = details.lines().chain(result.warnings.iter().flat_map(|warning| warning.lines()));
        lines.try_for_each(|line| writeln!(stdout, "        {}", printable(line)))?;
        stdout.flush()?;
        results.push(result);
    }
    junit_file.map_or(Ok(()), |file| file.write(&junit::document(&results)))?;

    writeln!(stdout, "\n{}", summary(&results, &subject))?;
    stdout.flush()?;
    match results.iter().filter(|result| result.has_failed()).count() {
        0 => Ok(()),
        failed => Err(Failure::Driver(format!("{} failed", counted(failed as u64, "case")))),
    }
}

fn load(options: &Conform) -> Outcome<Subject> {
    let device = options.driver.device;
    if options.inf.is_none() {
        // Only our own devices have an INF that is built in.
        device.nic()?;
    }
    let installed = options.inf.as_deref().map(|path| {
        // An INF in an old code page has odd bytes only in its prose.
        let inf = text_file::read(path, "an INF")?.text;
        Keywords::from_inf(&inf, device.hardware_id()).map_err(|error| Failure::in_file(path, error))
    });
    let installed = installed.transpose()?;
    let subject = device.load(options.driver.image.as_deref())?;
    if installed.is_none() && !subject.is_ours() {
        console::note("this is not one of vmmq's drivers; give it its own keywords with --inf");
    }
    let defaults = installed.unwrap_or_else(|| subject.defaults().clone());
    let keywords = options.keywords.iter().fold(defaults, |keywords, (name, value)| keywords.with(name, value));
    Ok(subject.with_defaults(keywords))
}

fn summary(results: &[CaseResult<'_>], subject: &Subject) -> String {
    let count = |is_it: fn(&Ending) -> bool| results.iter().filter(|result| is_it(&result.ending)).count();
    let passed = results.iter().filter(|result| matches!(result.ending, Ending::Passed));
    let rules: BTreeSet<&str> = passed.clone().flat_map(|result| result.case.rules.iter().copied()).collect();
    let (failed, rules) = (count(|ending| matches!(ending, Ending::Failed(_))), counted(rules.len() as u64, "rule"));
    let skipped =
        if subject.is_ours() { "Skipped, for what this device lacks" } else { "Skipped, as not for this driver" };
    let others = [
        (skipped, count(|ending| matches!(ending, Ending::Skipped(_)))),
        ("Waived", count(|ending| matches!(ending, Ending::Waived(_)))),
        ("Warnings", results.iter().map(|result| result.warnings.len()).sum()),
    ];
    let others = others.iter().filter(|(_, count)| *count > 0).map(|(what, count)| format!(" {what}: {count}."));
    let start = format!("{} passed, {failed} failed. The cases that passed check {rules}.", passed.count());
    [start].into_iter().chain(others).collect()
}

/// As the host or a case spells it.
fn known_rule(rule: &str) -> Outcome<&'static str> {
    let mut known = conform::cases().into_iter().flat_map(|case| case.rules).chain(HOST_RULES.iter().copied());
    known.find(|known| known.eq_ignore_ascii_case(rule)).ok_or_else(|| {
        let rule = excerpt(rule);
        Failure::Unusable(format!(
            "--waive: neither the host nor a case checks a rule `{rule}`; a failure names its rules"
        ))
    })
}

fn matches(case: &Case, filter: &str) -> bool {
    let folded = |name: &str| name.to_ascii_lowercase().replace('-', "_");
    case.rules.iter().any(|rule| rule.eq_ignore_ascii_case(filter)) || folded(case.name).contains(&folded(filter))
}

/// A filter that matches nothing is an error, so that a typing mistake cannot pass for success.
fn select(filters: &[String]) -> Outcome<Vec<Case>> {
    let mut cases = conform::cases();
    if let Some(idle) = filters.iter().find(|filter| !cases.iter().any(|case| matches(case, filter))) {
        let idle = excerpt(idle);
        return Err(Failure::Unusable(format!("no case has the name or the rule `{idle}`; --list prints them all")));
    }
    cases.retain(|case| filters.is_empty() || filters.iter().any(|filter| matches(case, filter)));
    Ok(cases)
}

/// An answer that a case was not written for fails that case, and the others still run.
fn run_case<'a>(case: &'a Case, subject: &Subject, waived: &[&str]) -> CaseResult<'a> {
    let start = Instant::now();
    let failed = |how: String| match case.rules.iter().find(|rule| waived.contains(rule)) {
        Some(rule) => Ending::Waived(format!("waived:   {rule}\n{how}")),
        None => Ending::Failed(how),
    };
    let ending = match catch_unwind(AssertUnwindSafe(|| case.run(subject))) {
        Ok(Ok(Verdict::Passed)) => Ending::Passed,
        Ok(Ok(Verdict::Inapplicable(why))) => Ending::Skipped(why),
        Ok(Err(failure)) => failed(failure.to_string()),
        Err(_) => failed("the case panicked; its message is on standard error".into()),
    };
    let warnings = subject.take_warnings().iter().map(|warning| format!("warning:  {warning}")).collect();
    CaseResult { case, time: start.elapsed(), ending, warnings }
}
