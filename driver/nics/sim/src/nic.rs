//! The device as the miniport sees it.

use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use kernel::irql::{Dispatch, Passive};
use kernel::locks::ReadMostlyLock;
use kernel::{DriverRegistration, Kernel, out_of_memory};
use miniport::keywords::Keywords;
use miniport::{Description, Keyword, LinkDown, LinkState, Nic, ReceivePath, SendBatch, Setup};
use ndis_abi::*;
use steering::{MacAddress, ReceiveBatch};

use crate::cable::{CableId, Cables, End, EndId};
use crate::programmer::Programmer;
use crate::registers::LIMITS;

const CABLE: Keyword = Keyword::number("Cable", 1, 255, 1);

/// Hyper-V leaves VMQ off on slower links (D-6). The cable itself has no speed.
const MEGABITS: u32 = 10_000;

const UNPLUGGED: usize = usize::MAX;

pub struct SimNic {
    /// Every sender holds it shared. Taking it exclusively therefore waits for all frames on their way to a queue.
    cables: &'static ReadMostlyLock<Cables>,
    own: End,
    /// An [`EndId`]. Written only under the exclusive lock.
    plugged_as: AtomicUsize,
    address: MacAddress,
}

impl Nic for SimNic {
    const DESCRIPTION: &'static Description = &Description {
        name: c"VMMQ simulated NIC",
        limits: LIMITS,
        link_speed: MEGABITS,
        attributes: NDIS_MINIPORT_ATTRIBUTES_NDIS_WDM
            | NDIS_MINIPORT_ATTRIBUTES_SURPRISE_REMOVE_OK
            | NDIS_MINIPORT_ATTRIBUTES_NO_PAUSE_ON_SUSPEND,
        bus: NdisInterfaceInternal,
        has_msi_x: false,
        keywords: &[CABLE],
    };

    type Shared = ReadMostlyLock<Cables>;
    type Hardware = Programmer;

    fn load(driver: &DriverRegistration) -> NdisResult<Self::Shared> {
        Cables::new().and_then(|cables| ReadMostlyLock::of_driver(driver, cables)).map_err(out_of_memory)
    }

    fn new(passive: &mut Passive, cables: &'static Self::Shared, setup: &Setup<'_>) -> NdisResult<(Self, Programmer)> {
        let cable = CableId(Keywords::open(passive, setup.handle, setup.interface)?.value(&CABLE)?);
        let own = End { cable, receive: setup.receive.clone(), link: setup.link.clone() };
        // Locally administered, and made of the LUID's 24-bit index, which lasts across reboots.
        let [_, _, _, low, middle, high, ..] = setup.interface.luid.to_le_bytes();
        let address = MacAddress([0x02, b'V', b'M', high, middle, low]);
        let programmer = Programmer::new(setup.receive.clone()).map_err(out_of_memory)?;
        Ok((Self { cables, own, plugged_as: AtomicUsize::new(UNPLUGGED), address }, programmer))
    }

    fn permanent_address(&self) -> MacAddress {
        self.address
    }

    fn connect(&self, passive: &mut Passive) -> NdisResult {
        passive.raised(|dispatch| {
            self.cables.write(dispatch, |cables| {
                let id = cables.plug(self.own.clone()).ok_or(NDIS_STATUS_RESOURCES)?;
                self.plugged_as.store(id.0, Relaxed);
                if let Some(peer) = cables.peer(id) {
                    [&self.own, peer].iter().for_each(|end| end.link.set(LinkState::full_duplex(true, MEGABITS)));
                }
                Ok(())
            })
        })
    }

    fn disconnect(&self, passive: &mut Passive) {
        passive.raised(|dispatch| {
            self.cables.write(dispatch, |cables| {
                let id = EndId(self.plugged_as.swap(UNPLUGGED, Relaxed));
                cables.peer(id).inspect(|peer| peer.link.set(LinkState::full_duplex(false, MEGABITS)));
                cables.unplug(id);
            });
        });
    }

    fn shut_down(&self, passive: &mut Passive) {
        self.disconnect(passive);
    }

    /// Onto the cable, or to another VPort of the same adapter.
    fn transmit(&self, dispatch: &Dispatch, batch: &mut SendBatch<'_>) {
        let classifier = &self.own.receive.receiver.classifier;
        self.cables.read(dispatch, |cables| {
            let peer = cables.peer(EndId(self.plugged_as.load(Relaxed)));
            let mut to_cable = peer.and_then(|peer| peer.receive.batch(dispatch));
            let mut to_own_vports =
                classifier.forwards_between_vports().then(|| self.own.receive.batch(dispatch)).flatten();
            loop {
                if let (Some(to_cable), None) = (&mut to_cable, &to_own_vports) {
                    send_plain(batch, to_cable);
                }
                let Some(nbl) = batch.next_nbl() else { break };
                let (vport, _) = batch.route();
                let result = batch.for_each_frame(&nbl, |frame| {
                    let stays_inside = to_own_vports.is_some() && classifier.is_for_another_vport(vport, frame.header);
                    let receiver = if stays_inside { &mut to_own_vports } else { &mut to_cable };
                    receiver.as_mut().map(|receiver| frame.copy_into(receiver)).ok_or(LinkDown)
                });
                batch.complete(nbl, result);
            }
        });
    }

    fn outwait_receives(&self, dispatch: &mut Dispatch) {
        self.cables.write(dispatch, |_| ());
    }
}

/// A function of its own, so that its loop has the registers to itself.
#[inline(never)]
fn send_plain(batch: &mut SendBatch<'_>, to_cable: &mut ReceiveBatch<'_, Kernel, ReceivePath>) {
    batch.send_plain(|header, frame| to_cable.copy_in(header, |to| frame.copy_to(to)));
}
