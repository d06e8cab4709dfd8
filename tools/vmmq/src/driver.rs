//! Which driver runs on which device, and the keywords that it has.

use std::path::Path;
use std::sync::Arc;

use conform::{NewBus, Subject};
use igb_nic::IgbNic;
use miniport::{Description, Nic as _};
use ndis_host::{Driver, Image, Keywords, inf_keywords};
use sim_nic::SimNic;

use crate::failure::{Failure, Outcome};

/// The one keyword whose value is not a number.
pub const NETWORK_ADDRESS: &str = "NetworkAddress";

const OWN_INF: &str = "the tests read the INFs that are built in";

#[derive(Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Device {
    /// The simulated NIC of vmmqnic.sys
    #[default]
    Sim,
    /// The Intel 82576 of vmmqigb.sys, emulated by a QEMU: VMMQ_QEMU, or qemu-system-x86_64 on the PATH
    Igb,
    /// That QEMU's virtio-net. Only for `conform`, with the driver and the INF of someone else
    Virtio,
}

/// A device for which we have a driver.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Nic {
    Sim,
    Igb,
}

impl Device {
    pub fn nic(self) -> Outcome<Nic> {
        match self {
            Self::Sim => Ok(Nic::Sim),
            Self::Igb => Ok(Nic::Igb),
            Self::Virtio => Err(Failure::Unusable(
                "vmmq has no driver for --nic virtio; only `vmmq conform` takes it, with --driver and --inf".into(),
            )),
        }
    }

    /// With the image at `path`, or the driver that is linked in.
    pub fn load(self, path: Option<&Path>) -> Outcome<Subject> {
        let driver = match path {
            Some(path) => Driver::Image(Arc::new(self.open(path)?)),
            None => self.nic()?.linked(),
        };
        let defaults = self.nic().map_or(Ok(Keywords::default()), |nic| Keywords::from_inf(nic.inf(), None));
        Ok(Subject::new(driver, defaults.expect(OWN_INF), self.new_bus()?))
    }

    /// How the ids start by which an INF names it.
    pub fn hardware_id(self) -> Option<&'static str> {
        match self {
            Self::Sim => None,
            Self::Igb => Some(r"PCI\VEN_8086&DEV_10C9"),
            Self::Virtio => Some(r"PCI\VEN_1AF4&DEV_1041"),
        }
    }

    fn open(self, path: &Path) -> Outcome<Image> {
        let image = Image::open(path).map_err(|error| Failure::in_file(path, error))?;
        match (image.imports().iter().any(|import| import.name == "NdisMMapIoSpace"), self) {
            (true, Self::Sim) => Err(Failure::in_file(path, "it drives a PCI device; add --nic igb or --nic virtio")),
            (false, Self::Igb) => Err(Failure::in_file(path, "it drives no PCI device; leave out --nic igb")),
            (false, Self::Virtio) => Err(Failure::in_file(path, "it drives no PCI device; leave out --nic virtio")),
            _ => Ok(image),
        }
    }

    #[cfg(windows)]
    fn new_bus(self) -> Outcome<Option<NewBus>> {
        if self == Self::Sim { Ok(None) } else { Err(Failure::only_on("Linux", "a --nic that QEMU emulates")) }
    }

    #[cfg(unix)]
    fn new_bus(self) -> Outcome<Option<NewBus>> {
        use qemu::Qemu;
        use qemu_igb::{IGB, IgbBus};
        use qemu_virtio::{VIRTIO_NET, VirtioBus};

        let find = |model| Qemu::find(model).map_err(|error| Failure::Unusable(error.to_string()));
        Ok(match self {
            Self::Sim => None,
            Self::Igb => Some(find(&IGB).map(|qemu| Arc::new(move || IgbBus::new(qemu.clone()) as _))?),
            Self::Virtio => Some(find(&VIRTIO_NET).map(|qemu| Arc::new(move || VirtioBus::new(qemu.clone()) as _))?),
        })
    }
}

impl Nic {
    pub fn description(self) -> &'static Description {
        match self {
            Self::Sim => SimNic::DESCRIPTION,
            Self::Igb => IgbNic::DESCRIPTION,
        }
    }

    fn inf(self) -> &'static str {
        match self {
            Self::Sim => include_str!("../../../inf/vmmqnic.inx"),
            Self::Igb => include_str!("../../../inf/vmmqigb.inx"),
        }
    }

    fn linked(self) -> Driver {
        match self {
            Self::Sim => Driver::Linked(miniport::self_binding_entry::<SimNic>),
            Self::Igb => Driver::Linked(miniport::self_binding_entry::<IgbNic>),
        }
    }

    pub fn declares_keyword(self, name: &str) -> bool {
        inf_keywords(self.inf()).expect(OWN_INF).iter().any(|keyword| keyword.name == name)
    }

    /// The other keywords that it declares are for NDIS, which makes the RSS set out of them.
    pub fn reads_keyword(self, name: &str) -> bool {
        let mut numeric = miniport::keywords::in_inf(self.description()).chain(miniport::keywords::PREFERENCES);
        name == NETWORK_ADDRESS || numeric.any(|keyword| keyword.name == name)
    }
}

/// Of every device, so that a scenario can be read whichever runs it.
pub fn keyword_names() -> Vec<String> {
    let [sim, mut igb] = [Nic::Sim, Nic::Igb].map(|nic| inf_keywords(nic.inf()).expect(OWN_INF));
    igb.retain(|keyword| sim.iter().all(|known| known.name != keyword.name));
    let declared = sim.into_iter().chain(igb).map(|keyword| keyword.name);
    declared.chain(miniport::keywords::PREFERENCES.iter().map(|keyword| keyword.name.to_owned())).collect()
}
