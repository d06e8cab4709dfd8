//! From the command line's choice of input to the scenario that runs.

use ndis_host::Mac;

use crate::capture::Source;
use crate::cli::SetUpOptions;
use crate::failure::Outcome;
use crate::host_report;
use crate::scenario::{Scenario, generated};
use crate::survey::Survey;

/// What will be sent through the scenario.
pub enum Traffic<'a> {
    Capture(&'a mut Source),
    /// Frames that do not exist yet, to this address if one is known.
    Future(Option<Mac>),
}

impl Traffic<'_> {
    fn survey(self) -> Outcome<Survey> {
        match self {
            Self::Capture(source) => source.preview(Survey::of),
            Self::Future(address) => Ok(Survey { destinations: address.into_iter().collect(), ..Survey::default() }),
        }
    }
}

/// The scenario, and its text if vmmq made it.
pub fn scenario(options: &SetUpOptions, traffic: Traffic<'_>) -> Outcome<(Scenario, Option<String>)> {
    let nic = options.driver.device.nic()?;
    if let Some(path) = &options.scenario {
        let mut scenario = Scenario::open(path, nic)?;
        let survey = if scenario.lacks_a_key() { traffic.survey()? } else { Survey::default() };
        scenario.fill_in_hashing(&survey.hashes);
        return Ok((scenario, None));
    }
    let described = (!options.host.is_empty()).then(|| host_report::draft(&options.host, options.adapter.as_deref()));
    let (described, survey) = (described.transpose()?, traffic.survey()?);
    let (scenario, text) = described.unwrap_or_else(|| generated::draft(&survey, nic)).finish(&survey.hashes, nic)?;
    Ok((scenario, Some(text)))
}
