//! Running measures in turn, so that a change in the machine's speed falls on all of them.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

const ROUNDS: usize = 31;
pub const SAMPLE: Duration = Duration::from_millis(25);

pub struct Measure<'a> {
    pub name: &'static str,
    /// Takes one sample, in nanoseconds for each item.
    pub sample: Box<dyn FnMut() -> Result<f64> + 'a>,
}

impl<'a> Measure<'a> {
    /// Times `pass`, which handles `items` items. Each sample begins with an untimed pass that warms the caches.
    pub fn of_passes(name: &'static str, items: usize, mut pass: impl FnMut() -> Result<()> + 'a) -> Self {
        let sample = move || {
            pass()?;
            let (start, mut passes) = (Instant::now(), 0);
            while start.elapsed() < SAMPLE {
                pass()?;
                passes += 1;
            }
            Ok(start.elapsed().as_nanos() as f64 / (passes * items) as f64)
        };
        Self { name, sample: Box::new(sample) }
    }
}

pub fn interleaved_medians(mut measures: Vec<Measure<'_>>) -> Result<BTreeMap<&'static str, f64>> {
    let mut samples = BTreeMap::<_, Vec<f64>>::new();
    for _ in 0..ROUNDS {
        for measure in &mut measures {
            samples.entry(measure.name).or_default().push((measure.sample)()?);
        }
    }
    let finite = |(name, samples)| match median(samples) {
        time if time.is_finite() => Ok((name, time)),
        _ => bail!("most samples of {name} did not get their work done"),
    };
    samples.into_iter().map(finite).collect()
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
