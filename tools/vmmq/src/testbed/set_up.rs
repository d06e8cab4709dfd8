//! Bringing the adapters up as a scenario describes them, in the order in which Hyper-V does it.

use std::collections::BTreeMap;

use conform::Subject;
use ndis_abi::{NDIS_PACKET_TYPE_PROMISCUOUS, NDIS_STATUS_SUCCESS};
use ndis_host::requests;
use ndis_host::{Adapter, FilterId, Host, Keywords, Machine, Request, VPortId};
use rss::Tunnels;

use super::verdict::reasons;
use super::{Pace, Testbed, VPortRecord};
use crate::console;
use crate::failure::{Failure, Outcome};
use crate::scenario::{Place, Scenario, VPort, is_processor_keyword};

/// Both ends of a cable have to agree on these.
const SHARED_KEYWORDS: [&str; 2] = ["Cable", "*JumboPacket"];

impl Testbed {
    pub fn new(scenario: &Scenario, driver: &Subject, pace: Pace) -> Outcome<Self> {
        let machine = Machine { costly_checks: pace == Pace::FrameByFrame, ..scenario.machine.clone() };
        let host = driver.boot(machine).map_err(|error| Failure::Driver(error.to_string()))?;
        let mut keywords = driver.keywords(&[("StrictHostChecks", 1)]);
        let mut peer_keywords = driver.defaults().clone();
        for keyword in &scenario.keywords {
            keywords = keywords.with(&keyword.name, &keyword.value);
            if SHARED_KEYWORDS.contains(&keyword.name.as_str()) {
                peer_keywords = peer_keywords.with(&keyword.name, &keyword.value);
            }
        }
        let nic = start_adapter(&host, &keywords)?;
        warn_of_idle_keywords(&host, scenario);
        let peer = start_adapter(&host, &peer_keywords)?;
        host.settle()?;

        let attributes = nic.attributes();
        let has_switch = attributes.nic_switch.current.is_some_and(|switch| switch.MaxNumSwitches != 0);
        let hashes_inner = has_switch && keywords.get("HashInnerHeaders") != Some("0");
        let mut testbed = Self {
            nic,
            peer,
            host,
            vports: BTreeMap::from([(VPortId::DEFAULT, VPortRecord { queue_pairs: 1, ..VPortRecord::default() })]),
            rss_set: scenario.machine.rss_set(),
            filters_made: 0,
            has_switch,
            tunnels: if hashes_inner { Tunnels::Inner } else { Tunnels::Outer },
            max_frame: attributes.max_frame(),
            has_cut_a_frame: false,
        };
        testbed.create_switch(scenario.vports.iter().find(|vport| vport.id == VPortId::DEFAULT))?;
        scenario.vports.iter().try_for_each(|vport| testbed.add_vport(vport))?;
        Ok(testbed)
    }

    fn create_switch(&mut self, default: Option<&VPort>) -> Outcome {
        if !self.has_switch {
            return Ok(());
        }
        let request = requests::create_switch(default.map_or(1, |vport| vport.queue_pairs));
        self.require(default.map(|vport| &vport.place), "the NIC switch", &request)
    }

    fn add_vport(&mut self, vport: &VPort) -> Outcome {
        let (id, place) = (vport.id, Some(&vport.place));
        if id != VPortId::DEFAULT {
            let affinity = vport.affinity.as_deref().unwrap_or_default();
            let creation = requests::create_vport(id, &vport.name, affinity, vport.queue_pairs);
            self.require(place, &format!("VPort {id}"), &creation)?;
            self.require(place, &format!("the activation of VPort {id}"), &requests::set_vport_active(id, true))?;
        } else if let Some(affinity) = vport.affinity.as_ref().filter(|_| self.has_switch) {
            self.require(place, "the affinity of VPort 0", &requests::set_affinity(id, affinity))?;
        }

        let mut filters = Vec::new();
        for filter in &vport.filters {
            self.filters_made += 1;
            let request = requests::set_filter(FilterId(self.filters_made), id, filter.mac, filter.vlan);
            self.require(Some(&filter.place), &format!("the filter for {} on VPort {id}", filter.mac), &request)?;
            filters.push((FilterId(self.filters_made), filter.clone()));
        }
        let (name, queue_pairs) = (vport.name.clone(), vport.queue_pairs);
        self.vports.insert(id, VPortRecord { name, queue_pairs, filters, ..VPortRecord::default() });

        let Some((place, rss)) = &vport.rss else { return Ok(()) };
        let what = format!("the RSS parameters of VPort {id}");
        self.judge(Some(place), &what, &[NDIS_STATUS_SUCCESS], |testbed| testbed.set_rss(id, rss))
    }

    fn require(&mut self, place: Option<&Place>, what: &str, request: &Request) -> Outcome {
        self.judge(place, what, &[NDIS_STATUS_SUCCESS], |testbed| testbed.status_of(request))
    }
}

/// Returns it running and promiscuous.
fn start_adapter(host: &Host, keywords: &Keywords) -> Outcome<Adapter> {
    let refusal = |what: &str, status| {
        Failure::Driver(format!("the driver refused {what} with {status}{}", reasons(&host.take_traces(), "Refusal")))
    };
    let adapter = host.add_adapter(keywords)?.map_err(|status| refusal("to initialize an adapter", status))?;
    adapter.restart()?;
    match adapter.request(&requests::packet_filter(NDIS_PACKET_TYPE_PROMISCUOUS))?.status {
        NDIS_STATUS_SUCCESS => Ok(adapter),
        status => Err(refusal("a promiscuous packet filter", status)),
    }
}

fn warn_of_idle_keywords(host: &Host, scenario: &Scenario) {
    let events = host.take_traces();
    for keyword in &scenario.keywords {
        let name = keyword.name.as_str();
        let ignored = events.iter().find(|event| event.name == "IgnoredKeyword" && event.text("Keyword") == Some(name));
        if let Some(reason) = ignored.and_then(|event| event.text("Reason")) {
            console::warn(&keyword.place.with(format!("the driver ignored {name}: {reason}")));
        } else if !scenario.nic.reads_keyword(name) && !is_processor_keyword(name) {
            let why = match scenario.nic.declares_keyword(name) {
                true => "`rss_processors` gives the RSS set",
                false => "it is a keyword of another --nic",
            };
            console::warn(&keyword.place.with(format!("{name} has no effect here; {why}")));
        }
    }
}
