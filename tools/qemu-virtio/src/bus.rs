//! The bus that makes a device for each adapter.

use std::sync::Arc;

use ndis_host::{Bus, Keywords, PciDevice};
use qemu::{Cables, Qemu};

use crate::device::VirtioNet;

/// Two of its devices whose keyword `Cable` is equal are cabled together, whichever hosts they are in.
#[derive(Debug)]
pub struct VirtioBus {
    qemu: Qemu,
    cables: Cables,
}

impl VirtioBus {
    pub fn new(qemu: Qemu) -> Arc<Self> {
        Arc::new(Self { qemu, cables: Cables::default() })
    }
}

impl Bus for VirtioBus {
    fn plug(&self, keywords: &Keywords) -> Result<Box<dyn PciDevice>, String> {
        Ok(Box::new(VirtioNet::start(&self.qemu, self.cables.plug(keywords)).map_err(|violation| violation.detail)?))
    }
}
