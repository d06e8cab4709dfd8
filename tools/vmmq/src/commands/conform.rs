//! `vmmq conform`.

use std::collections::BTreeSet;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use conform::{Case, Subject, Verdict};

use crate::cli::Conform;
use crate::console::{Results, excerpt, printable};
use crate::failure::{Failure, Outcome};
use crate::output_file::OutputFile;
use crate::render::junit::{self, CaseResult};
use crate::render::numbers::counted;

pub fn run(options: &Conform) -> Outcome {
    let cases = select(&options.filters)?;
    // The exit status is a verdict on every case, whether or not anyone reads on.
    let mut stdout = Results::new(true);
    if options.list {
        cases.iter().try_for_each(|case| writeln!(stdout, "{}", junit::title(case)))?;
        return Ok(stdout.flush()?);
    }
    let image = options.driver.image.as_deref();
    let junit_file = options.junit.as_deref().map(|path| OutputFile::claim(path, image.as_slice())).transpose()?;
    let subject = options.driver.device.load(image)?;

    let mut results = Vec::new();
    for case in &cases {
        let result = run_case(case, &subject);
        let (mark, details) = match &result.outcome {
            Ok(Verdict::Passed) => ("ok  ", ""),
            Ok(Verdict::Inapplicable(why)) => ("skip", *why),
            Err(failure) => ("FAIL", failure.as_str()),
        };
        writeln!(stdout, "{mark}  {}", junit::title(case))?;
        details.lines().try_for_each(|line| writeln!(stdout, "        {}", printable(line)))?;
        stdout.flush()?;
        results.push(result);
    }
    junit_file.map_or(Ok(()), |file| file.write(&junit::document(&results)))?;

    let passed: Vec<&Case> =
        results.iter().filter(|result| result.outcome == Ok(Verdict::Passed)).map(|result| result.case).collect();
    let rules: BTreeSet<&str> = passed.iter().flat_map(|case| case.rules.iter().copied()).collect();
    let failed = results.iter().filter(|result| result.outcome.is_err()).count();
    let skipped = match cases.len() - passed.len() - failed {
        0 => String::new(),
        count => format!(" Skipped, for what this device lacks: {count}."),
    };
    let rules = counted(rules.len() as u64, "rule");
    writeln!(stdout, "\n{} passed, {failed} failed. The cases that passed check {rules}.{skipped}", passed.len())?;
    stdout.flush()?;
    if failed == 0 { Ok(()) } else { Err(Failure::Driver(format!("{} failed", counted(failed as u64, "case")))) }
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
fn run_case<'a>(case: &'a Case, subject: &Subject) -> CaseResult<'a> {
    let start = Instant::now();
    let outcome = match catch_unwind(AssertUnwindSafe(|| case.run(subject))) {
        Ok(outcome) => outcome.map_err(|failure| failure.to_string()),
        Err(_) => Err("the case panicked; its message is on standard error".into()),
    };
    CaseResult { case, time: start.elapsed(), outcome }
}
