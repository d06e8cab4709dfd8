//! The driver under test, and the ways to start it.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use ndis_abi::*;
use ndis_host::*;

use crate::offer::Offer;
use crate::{Outcome, Testbed};

/// A driver, and the keywords that its INF installs. Two adapters with the same keywords must be joined by a cable.
#[derive(Clone)]
pub struct Subject {
    pub driver: Driver,
    defaults: Keywords,
    new_bus: Option<NewBus>,
    is_ours: bool,
    leniency: Option<Arc<Leniency>>,
    offer: Arc<OnceLock<Outcome<Offer>>>,
}

/// Each machine gets a bus of its own, so that no cable leads to another machine.
pub type NewBus = Arc<dyn Fn() -> Arc<dyn Bus> + Send + Sync>;

/// Whether the version resource names this project as the company.
fn is_built_here(image: &Image) -> bool {
    // A key is padded to a multiple of four bytes.
    let entry: Vec<u8> = "CompanyName\0\0VMMQ Driver Project\0".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let resources = image.sections().iter().filter(|section| section.name == ".rsrc");
    resources.flat_map(|section| image.bytes()[section.range.clone()].windows(entry.len())).any(|bytes| bytes == entry)
}

impl Subject {
    /// `new_bus` is for a driver of hardware. Every broken rule stops its machines.
    pub fn new(driver: Driver, defaults: Keywords, new_bus: Option<NewBus>) -> Self {
        let is_ours = match &driver {
            Driver::Linked(_) => true,
            Driver::Image(image) => is_built_here(image),
        };
        Self { driver, defaults, new_bus, is_ours, leniency: None, offer: Arc::default() }
    }

    pub fn with_driver(self, driver: Driver) -> Self {
        Self::new(driver, self.defaults, self.new_bus)
    }

    pub fn with_defaults(self, defaults: Keywords) -> Self {
        Self { defaults, offer: Arc::default(), ..self }
    }

    pub fn with_bus(self, new_bus: NewBus) -> Self {
        Self { new_bus: Some(new_bus), offer: Arc::default(), ..self }
    }

    /// The host then only warns of these rules, and of advice unless the driver is ours.
    pub fn waiving(self, rules: impl IntoIterator<Item = String>) -> Self {
        Self { leniency: Some(Leniency::new(rules, self.is_ours)), offer: Arc::default(), ..self }
    }

    /// The warnings since the last call.
    pub fn take_warnings(&self) -> Vec<Violation> {
        self.leniency.as_ref().map_or(Vec::new(), |leniency| leniency.take_warnings())
    }

    /// This project's drivers are held to its decisions too, and to the exact statuses that it chose.
    pub fn is_ours(&self) -> bool {
        self.is_ours
    }

    pub fn is_hardware(&self) -> bool {
        self.new_bus.is_some()
    }

    pub fn defaults(&self) -> &Keywords {
        &self.defaults
    }

    /// The defaults, with the preference that a Hyper-V switch sets, and then these. Another driver gets only the
    /// standard ones of them.
    pub fn keywords(&self, changes: &[(&str, u32)]) -> Keywords {
        let preferred = self.defaults.clone().with("*RssOrVmqPreference", 1);
        let known = changes.iter().filter(|(name, _)| self.is_ours || name.starts_with('*') || *name == "VlanID");
        known.fold(preferred, |keywords, (name, value)| keywords.with(name, value))
    }

    pub(crate) fn offer(&self) -> Outcome<&Offer> {
        self.offer.get_or_init(|| Offer::of(self)).as_ref().map_err(Clone::clone)
    }

    pub fn boot(&self, machine: Machine) -> Result<Host, BootError> {
        let bus = self.new_bus.as_ref().map(|new_bus| new_bus());
        Host::boot(Machine { bus, leniency: self.leniency.clone().or(machine.leniency), ..machine }, &self.driver)
    }

    /// Both adapters just initialized, and so paused.
    pub fn paused_on(&self, machine: Machine, keywords: &Keywords) -> Outcome<Testbed> {
        let host = self.boot(machine)?;
        // Another driver may give every adapter the same address.
        let far_end = if self.is_ours { keywords } else { &keywords.clone().with("NetworkAddress", "02155D7AFFFE") };
        let (nic, peer) = (Testbed::initialize(&host, keywords)?, Testbed::initialize(&host, far_end)?);
        Ok(Testbed { nic, peer, host, is_ours: self.is_ours })
    }

    /// Both adapters running and promiscuous, with no switch.
    pub fn running_on(&self, machine: Machine, keywords: &[(&str, u32)]) -> Outcome<Testbed> {
        let testbed = self.paused_on(machine, &self.keywords(keywords))?;
        for adapter in [&testbed.nic, &testbed.peer] {
            Testbed::open(adapter)?;
        }
        testbed.settle()?;
        if !self.is_ours && testbed.nic.attributes().general.MediaConnectState != MediaConnectStateConnected {
            testbed.host.wait(Duration::from_secs(1))?;
        }
        Ok(testbed)
    }

    /// As [`Self::running_on`] eight processors.
    pub fn running(&self, keywords: &[(&str, u32)]) -> Outcome<Testbed> {
        self.running_on(Machine::with_processors(8), keywords)
    }

    /// With a switch whose default VPort has one queue pair.
    pub fn switched_on(&self, machine: Machine, keywords: &[(&str, u32)]) -> Outcome<Testbed> {
        let testbed = self.running_on(machine, keywords)?;
        testbed.ok(requests::create_switch(1))?;
        Ok(testbed)
    }

    pub fn switched(&self, keywords: &[(&str, u32)]) -> Outcome<Testbed> {
        self.switched_on(Machine::with_processors(8), keywords)
    }
}
