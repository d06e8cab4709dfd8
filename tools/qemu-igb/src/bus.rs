//! The bus that makes a device for each adapter.

use std::sync::Arc;

use ndis_host::{Bus, Keywords, PciDevice};
use qemu::{Cables, Checked, Emulator, Qemu};

use crate::{IGB, Igb};

/// Two of its devices whose keyword `Cable` is equal are cabled together, whichever hosts they are in.
#[derive(Debug)]
pub struct IgbBus {
    qemu: Qemu,
    cables: Cables,
    #[cfg(feature = "composed")]
    is_composed: bool,
}

impl IgbBus {
    pub fn new(qemu: Qemu) -> Arc<Self> {
        Arc::new(Self {
            qemu,
            cables: Cables::default(),
            #[cfg(feature = "composed")]
            is_composed: false,
        })
    }

    /// Its devices hash within pools, which QEMU's own do not.
    #[cfg(feature = "composed")]
    pub fn composed(qemu: Qemu) -> Arc<Self> {
        Arc::new(Self { qemu, cables: Cables::default(), is_composed: true })
    }

    /// As [`Bus::plug`], for use without a host.
    pub fn plug_igb(&self, keywords: &Keywords) -> Checked<Igb> {
        let plug = self.cables.plug(keywords);
        let address = plug.address();
        let device = Igb::new(Emulator::start(&self.qemu, &IGB, address)?, plug);
        #[cfg(feature = "composed")]
        if self.is_composed {
            return Ok(device.composed_with(crate::composed::Classifier::start(&self.qemu, address)?));
        }
        Ok(device)
    }
}

impl Bus for IgbBus {
    fn plug(&self, keywords: &Keywords) -> Result<Box<dyn PciDevice>, String> {
        Ok(Box::new(self.plug_igb(keywords).map_err(|violation| violation.detail)?))
    }
}
