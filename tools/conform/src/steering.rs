//! How an entity is expected to steer.

use std::collections::BTreeMap;

use ndis_host::requests::{self, Rss};
use ndis_host::{Processor, Request, VPortId};

use crate::frames::Flow;
use crate::reference::{KEY, Key, PLAIN_TYPES, toeplitz};

pub fn on(processors: impl IntoIterator<Item = u16>) -> Vec<Processor> {
    processors.into_iter().map(Processor).collect()
}

/// How an entity is expected to steer while RSS is on.
#[derive(Clone, Debug)]
pub struct Steering {
    pub key: Key,
    pub table: Vec<Processor>,
    pub default: Processor,
}

impl Steering {
    /// With the published key.
    pub fn new(table: impl IntoIterator<Item = u16>, default: u16) -> Self {
        Self { key: KEY, table: on(table), default: Processor(default) }
    }

    pub fn processor_of(&self, hash: u32) -> Processor {
        self.table[hash as usize % self.table.len()]
    }

    /// The parameters that ask for it, with all six plain hash types.
    pub fn parameters(&self) -> Rss {
        Rss {
            types: Some(PLAIN_TYPES),
            key: Some(self.key.into()),
            table: Some(self.table.clone()),
            default: Some(self.default),
        }
    }

    pub fn request(&self, entity: impl Into<Option<VPortId>>) -> Request {
        requests::update_rss(entity.into(), &self.parameters(), &self.parameters())
    }

    /// The first TCP flow that lands on each entry, in the table's order.
    pub fn probes(&self) -> Vec<(Flow, u32)> {
        let mut found = BTreeMap::new();
        for flow in (0..).map(Flow::v4) {
            let hash = toeplitz(&self.key, &flow.addresses_and_ports());
            // At least 16 entries, so that a table which is longer than it should be shows too.
            found.entry(hash as usize % self.table.len().max(16)).or_insert((flow, hash));
            if found.len() == self.table.len().max(16) {
                break;
            }
        }
        found.into_values().collect()
    }
}
