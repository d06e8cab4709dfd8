//! Which broken rules are only warnings.

use std::sync::{Arc, Mutex};

use crate::Violation;
use crate::kernel::{context, lock};
use crate::violation::Checked;

/// Different warnings that are kept of one rule. Details with addresses or counts in them could differ without end.
const KEPT_PER_RULE: usize = 8;

/// Any number of machines can share one, and their warnings outlive them.
#[derive(Debug)]
pub struct Leniency {
    waived: Vec<String>,
    is_advice_fatal: bool,
    /// Each with its whereabouts, which are slow to find and so not part of what is compared.
    warnings: Mutex<Vec<(Violation, String)>>,
}

impl Leniency {
    /// Advice is what Microsoft recommends or the host budgets, and neither Windows nor Driver Verifier would stop.
    pub fn new(waived: impl IntoIterator<Item = String>, is_advice_fatal: bool) -> Arc<Self> {
        Arc::new(Self { waived: waived.into_iter().collect(), is_advice_fatal, warnings: Mutex::default() })
    }

    /// The warnings since the last call, each once.
    pub fn take_warnings(&self) -> Vec<Violation> {
        let warnings = std::mem::take(&mut *lock(&self.warnings)).into_iter();
        warnings.map(|(warning, place)| Violation { detail: warning.detail + &place, ..warning }).collect()
    }

    pub(crate) fn waives(&self, rule: &str) -> bool {
        self.waived.iter().any(|waived| waived.eq_ignore_ascii_case(rule))
    }

    fn warn(&self, warning: Violation, place: impl FnOnce() -> String) {
        let mut warnings = lock(&self.warnings);
        let kept = warnings.iter().filter(|(kept, _)| kept.rule == warning.rule);
        if kept.clone().count() < KEPT_PER_RULE && kept.clone().all(|(kept, _)| *kept != warning) {
            warnings.push((warning, place()));
        }
    }
}

/// Returns the violation, unless this thread's machine takes it as a warning.
#[cold]
#[inline(never)]
pub(crate) extern "win64" fn unless_tolerated(violation: Violation, is_advice: bool) -> Checked {
    let Some(kernel) = context::kernel() else { return Err(violation) };
    match &kernel.machine.leniency {
        Some(leniency) if leniency.waives(violation.rule) || is_advice && !leniency.is_advice_fatal => {
            leniency.warn(violation, || context::whereabouts(kernel, None));
            Ok(())
        }
        _ => Err(violation),
    }
}
