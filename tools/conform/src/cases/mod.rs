//! The cases, by area. Each cites the rules of `docs/rules.md` that it checks.

/// Lists a module's cases: what they all need of the driver, then each function, its rules, and what else it needs.
macro_rules! cases {
    ($area:literal $(if $($common:ident)&+)?: $($body:ident $rules:literal $(if $($need:ident)&+)?,)*) => {
        pub(super) fn cases() -> Vec<super::Case> {
            let common: &[super::needs::Need] = &[$($(super::needs::$common),+)?];
            vec![$(super::Case {
                name: concat!($area, "/", stringify!($body)),
                rules: $rules.split(' ').collect(),
                needs: [common, &[$($(super::needs::$need),+)?]].concat(),
                body: $body,
            }),*]
        }
    };
}

mod capabilities;
mod filters;
mod general;
mod hardware;
mod hashing;
mod life_cycle;
mod limits;
mod native;
mod needs;
mod offload;
mod offload_settings;
mod promises;
mod receive;
mod rss;
mod rss_moves;
mod rss_v2;
mod send;
mod set_ups;
mod switch;
mod vm_queues;
mod vports;

/// What every area needs.
mod prelude {
    pub(super) use std::time::Duration;

    pub(super) use ndis_abi::*;
    pub(super) use ndis_host::requests::*;
    pub(super) use ndis_host::*;

    pub(super) use super::set_ups::*;
    pub(super) use crate::frames::*;
    pub(super) use crate::reference::*;
    pub(super) use crate::*;

    pub(super) const HOST: VPortId = VPortId::DEFAULT;
    pub(super) const WEB: VPortId = VPortId(1);
    pub(super) const DB: VPortId = VPortId(2);

    pub(super) const NATIVE: (&str, u32) = ("*RssOrVmqPreference", 0);
    pub(super) const V2: (&str, u32) = ("RssV2", 1);
    pub(super) const STRICT: (&str, u32) = ("StrictHostChecks", 1);
    pub(super) const RESTRICTED: (&str, u32) = ("RestrictedTableSize", 1);

    /// Hyper-V leaves VMQ off below 10 Gb/s unless it is told otherwise, and only hardware has a reason to be slower.
    pub(super) fn least_link_speed(subject: &Subject) -> u64 {
        if subject.is_hardware() { 1_000_000_000 } else { 10_000_000_000 }
    }

    /// Eight processors, of which 2, 4 and 6 are for RSS.
    pub(super) fn sparse_machine() -> Machine {
        Machine { rss_processors: Some(on([2, 4, 6])), ..Machine::with_processors(8) }
    }

    pub(super) fn with_header(request: Request, change: impl FnOnce(&mut NDIS_OBJECT_HEADER)) -> Request {
        request.edit(change)
    }

    /// Keeps the adapter's NBLs until a second of virtual time has passed, and checks that `action` waits for them.
    pub(super) fn outwaits_held_nbls(testbed: &Testbed, frame: Vec<u8>, action: impl FnOnce() -> Outcome) -> Outcome {
        testbed.nic.set_returns(Returns::Held(None));
        same("frames held", testbed.deliver_all(vec![frame; 5])?.len(), 5)?;
        let (nic, start) = (testbed.nic.clone(), testbed.host.now());
        testbed.host.after(Duration::from_secs(1), move || nic.return_held(Processor(7)));
        action()?;
        testbed.nic.set_returns(Returns::AfterDpc);
        holds("the time taken", testbed.host.now() - start, "the second for which NBLs were out", |time| {
            time.as_secs() == 1
        })
    }
}

use crate::{Outcome, Subject};

/// How a case ends that does not fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Passed,
    /// The driver or its device lacks something, which this says in words.
    Inapplicable(&'static str),
}

#[derive(Clone)]
pub struct Case {
    /// Its area, a slash, and the behaviour.
    pub name: &'static str,
    pub rules: Vec<&'static str>,
    needs: Vec<needs::Need>,
    body: fn(&Subject) -> Outcome,
}

impl Case {
    /// Loads the driver afresh, so that no case affects another.
    pub fn run(&self, subject: &Subject) -> Outcome<Verdict> {
        for need in &self.needs {
            if !(need.is_met)(subject)? {
                return Ok(Verdict::Inapplicable(need.reason));
            }
        }
        (self.body)(subject).map(|()| Verdict::Passed)
    }
}

pub fn cases() -> Vec<Case> {
    let areas = [
        life_cycle::cases,
        general::cases,
        capabilities::cases,
        switch::cases,
        vports::cases,
        filters::cases,
        vm_queues::cases,
        rss::cases,
        promises::cases,
        native::cases,
        rss_v2::cases,
        rss_moves::cases,
        hashing::cases,
        receive::cases,
        send::cases,
        offload_settings::cases,
        offload::cases,
        limits::cases,
        hardware::cases,
    ];
    areas.iter().flat_map(|cases| cases()).collect()
}
