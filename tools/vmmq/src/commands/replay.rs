//! `vmmq replay`.

use std::path::Path;

use crate::capture::Source;
use crate::cli::Replay;
use crate::console::{self, printable_path};
use crate::failure::{Failure, Outcome};
use crate::output_file::OutputFile;
use crate::run::{Outputs, Run};
use crate::set_up::{self, Traffic};
use crate::testbed::Pace;

pub fn run(options: &Replay) -> Outcome {
    let mut inputs = options.set_up.files();
    inputs.push(&options.capture);
    let outputs = Outputs::claim(&options.results, &inputs)?;
    let scenario_file = options.write_scenario.as_deref().map(|path| claim_new(path, &inputs, &outputs)).transpose()?;
    let driver = options.set_up.driver.load()?;
    let mut source = Source::open(&options.capture, (&options.selection).into())?;
    let (scenario, made_text) = set_up::scenario(&options.set_up, Traffic::Capture(&mut source))?;
    if let Some(text) = made_text {
        offer_scenario(&text, options.write_scenario.as_deref().zip(scenario_file))?;
    }

    let name = source.name().to_string_lossy().into_owned();
    let mut capture = source.read(scenario.unfiltered_address())?;
    let pace = if options.all_checks { Pace::FrameByFrame } else { Pace::fastest_for(&driver) };
    let mut run = Run::start(&scenario, &driver, pace, outputs)?;
    run.replay(&mut capture)?;
    capture.remark();
    run.finish(name)
}

/// A scenario is written to be edited, so one that exists may hold the user's work.
fn claim_new(path: &Path, inputs: &[&Path], outputs: &Outputs) -> Outcome<OutputFile> {
    let file = OutputFile::claim(path, inputs)?;
    if path.metadata().is_ok_and(|existing| existing.is_file() && existing.len() != 0) {
        return Err(Failure::in_file(path, "it exists already; --write-scenario writes only a new file"));
    }
    if outputs.report.as_ref().is_some_and(|report| report.is_same_as(&file)) {
        return Err(Failure::in_file(path, "it is named for both the scenario and the report"));
    }
    Ok(file)
}

fn offer_scenario(text: &str, copy: Option<(&Path, OutputFile)>) -> Outcome {
    match copy {
        Some((path, file)) => {
            file.write(text)?;
            console::note(&format!(
                "wrote the scenario to {}; edit that and pass it as --scenario",
                printable_path(path)
            ));
        }
        None => console::note("--write-scenario FILE writes the scenario out as a start for your own"),
    }
    Ok(())
}
