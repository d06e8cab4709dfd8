//! Traffic passing through a scenario: its steps run when they are due, and each frame's fate is recorded.

use std::io::Write;
use std::path::Path;

use conform::Subject;
use ndis_host::Received;

use crate::capture::{Capture, Frame};
use crate::cli::{Format, ResultOptions};
use crate::console::{self, Results};
use crate::failure::Outcome;
use crate::output_file::OutputFile;
use crate::render::numbers::counted;
use crate::render::{csv, html, json, sentences, table};
use crate::scenario::{Assumptions, Scenario, Step};
use crate::tally::{LeftOutFrames, Tally};
use crate::testbed::{Batch, Pace, Testbed};

/// Where a run's results go.
pub struct Outputs {
    format: Format,
    pub report: Option<OutputFile>,
}

impl Outputs {
    pub fn claim(options: &ResultOptions, inputs: &[&Path]) -> Outcome<Self> {
        let report = options.report.as_deref().map(|path| OutputFile::claim(path, inputs)).transpose()?;
        Ok(Self { format: options.format, report })
    }
}

pub struct Run<'a> {
    pub testbed: Testbed,
    pace: Pace,
    waiting_steps: &'a [Step],
    assumptions: &'a Assumptions,
    frames: u64,
    left_out: LeftOutFrames,
    outputs: Outputs,
    stdout: Results,
    /// CSV alone needs none.
    tally: Option<Tally>,
}

impl<'a> Run<'a> {
    pub fn start(scenario: &'a Scenario, driver: &Subject, pace: Pace, outputs: Outputs) -> Outcome<Self> {
        let (testbed, mut stdout) = (Testbed::new(scenario, driver, pace)?, Results::new(outputs.report.is_some()));
        if outputs.format == Format::Csv {
            stdout.write_all(csv::HEADER.as_bytes())?;
        }
        let tally = (outputs.format != Format::Csv || outputs.report.is_some()).then(Tally::default);
        Ok(Self {
            testbed,
            pace,
            waiting_steps: &scenario.steps,
            assumptions: &scenario.assumptions,
            frames: 0,
            left_out: LeftOutFrames::default(),
            outputs,
            stdout,
            tally,
        })
    }

    pub fn frames(&self) -> u64 {
        self.frames
    }

    pub fn replay(&mut self, capture: &mut Capture) -> Outcome {
        if self.pace == Pace::InBatches {
            return self.replay_in_batches(capture);
        }
        while let Some((frame, bytes)) = capture.next_frame()? {
            self.receive(frame, bytes)?;
        }
        Ok(())
    }

    pub fn receive(&mut self, frame: Frame, bytes: &[u8]) -> Outcome<Option<Received>> {
        self.run_steps_before(self.frames + 1)?;
        let received = if frame.is_replayed() { self.testbed.receive(bytes)? } else { None };
        self.record(&frame, received.as_ref())?;
        Ok(received)
    }

    fn replay_in_batches(&mut self, capture: &mut Capture) -> Outcome {
        let mut batch = Batch::new(self.testbed.machine());
        loop {
            let (frame, bytes) = match capture.next_frame() {
                Ok(Some(next)) => next,
                // The frames before any damage still get their rows.
                end => return self.pass(&mut batch).and(end.map(drop)),
            };
            let number = self.frames + batch.len() as u64 + 1;
            if batch.is_full() || self.waiting_steps.first().is_some_and(|step| step.before_frame <= number) {
                self.pass(&mut batch)?;
                self.run_steps_before(number)?;
            }
            let bytes = if frame.is_replayed() { Some(self.testbed.cut_to_fit(bytes)) } else { None };
            while !batch.try_add(frame, bytes) {
                self.pass(&mut batch)?;
            }
        }
    }

    /// Sends the batch, records its frames and empties it.
    fn pass(&mut self, batch: &mut Batch) -> Outcome {
        self.testbed.receive_batch(batch)?;
        batch.fates().try_for_each(|(frame, received)| self.record(frame, received))?;
        batch.clear();
        Ok(())
    }

    fn record(&mut self, frame: &Frame, received: Option<&Received>) -> Outcome {
        self.frames += 1;
        if self.outputs.format == Format::Csv {
            csv::write_row(&mut self.stdout, self.frames, received)?;
        }
        self.left_out.count(frame);
        if let Some(tally) = &mut self.tally {
            tally.count_frame(&self.testbed, frame, received);
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Outcome {
        Ok(self.stdout.flush()?)
    }

    fn run_steps_before(&mut self, frame: u64) -> Outcome {
        while let Some((step, later)) = self.waiting_steps.split_first().filter(|(step, _)| step.before_frame <= frame)
        {
            self.waiting_steps = later;
            self.testbed.run_step(step)?;
            if let Some(tally) = &mut self.tally {
                let is_refused = step.expect != ndis_abi::NDIS_STATUS_SUCCESS;
                tally.count_step(format!("{}{}", step.title, if is_refused { " (refused)" } else { "" }));
            }
        }
        Ok(())
    }

    /// Runs the steps that are left, so that no `expect` goes unchecked, then unloads and gives the results.
    pub fn finish(mut self, source: String) -> Outcome {
        self.run_steps_before(self.frames + 1)?;
        if let Some(step) = self.waiting_steps.first() {
            let (place, frames) = (&step.place, counted(self.frames, "frame"));
            console::note(&format!(
                "{place}: the traffic ended after {frames}, so this step and any later ones run now"
            ));
            self.run_steps_before(u64::MAX)?;
        }
        if self.outputs.format == Format::Csv {
            sentences::left_out(self.left_out.sent, self.left_out.copies).inspect(|sentence| console::note(sentence));
        }
        let summary = self
            .tally
            .map(|tally| tally.summary(source, &self.testbed, self.left_out, self.assumptions))
            .transpose()?;
        self.testbed.finish()?;
        if let Some(summary) = &summary {
            self.outputs.report.map_or(Ok(()), |report| report.write(&html::page(summary)))?;
            match self.outputs.format {
                Format::Table => self.stdout.write_all(table::text(summary, console::width()).as_bytes())?,
                Format::Json => self.stdout.write_all(json::document(summary).as_bytes())?,
                Format::Csv => {}
            }
        }
        Ok(self.stdout.flush()?)
    }
}
