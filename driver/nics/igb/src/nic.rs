//! The device as the miniport sees it.

use core::sync::atomic::Ordering::Relaxed;

use kernel::dpc::Reasons;
use kernel::irql::{Dispatch, Passive};
use kernel::nbl::Nbl;
use kernel::pool::Arc;
use kernel::{DriverRegistration, Kernel, out_of_memory};
use miniport::keywords::Keywords;
use miniport::{Description, Keyword, LinkDown, Losses, Nic, ReceivePath, SendBatch, Setup};
use ndis_abi::*;
use steering::{Lock, MacAddress, Processor, ReceiveBatch, RingId, VPortId};

use crate::chip::{self, Chip, MEGABITS};
use crate::device::{Device, Tuning};
use crate::layout::LIMITS;
use crate::programmer::Programmer;
use crate::send_queue::SendQueue;
use crate::vectors;

/// Both are for each ring, and are rounded up to a power of two.
const RECEIVE_BUFFERS: Keyword = Keyword::number("*ReceiveBuffers", 8, 4096, 256);
const TRANSMIT_BUFFERS: Keyword = Keyword::number("*TransmitBuffers", 64, 4096, 512);
const INTERRUPT_MODERATION: Keyword = Keyword::switch("*InterruptModeration", 1);

pub struct IgbNic {
    device: Arc<Device>,
    address: MacAddress,
}

impl IgbNic {
    /// The VPort's ring that interrupts the processor which is to complete the send.
    fn ring_for(&self, vport: VPortId, processor: Processor) -> RingId {
        let vectors = &self.device.vectors;
        let mut rings = vectors.layout.rings_of(vport);
        rings.clone().find(|ring| vectors.processor_of(*ring) == processor).or(rings.next()).unwrap_or_default()
    }

    /// Puts the batch's latest NBL in `queue`, or gives it back to the batch.
    fn take(
        &self,
        dispatch: &Dispatch,
        batch: &mut SendBatch<'_>,
        nbl: Nbl,
        queue: &mut SendQueue,
        to_own_vports: &mut Option<ReceiveBatch<'_, Kernel, ReceivePath>>,
    ) {
        let (device, (vport, processor), frames) = (&*self.device, batch.route(), nbl.frame_count());
        if frames > queue.capacity() {
            return batch.complete(nbl, Err(NDIS_STATUS_RESOURCES));
        }
        if !queue.has_room_for(frames) {
            return batch.put_back(nbl);
        }
        let classifier = &device.receive.receiver.classifier;
        let has_link = device.chip().if_running().is_some() && device.link.is_up();
        let finished = queue.take(dispatch, nbl, processor, |nbl, add| {
            batch.for_each_frame(nbl, |frame| match to_own_vports {
                Some(receiver) if classifier.is_for_another_vport(vport, frame.header) => {
                    frame.copy_into(receiver);
                    Ok(())
                }
                _ => has_link.then(|| add(frame)).ok_or(LinkDown),
            })
        });
        if let Some((nbl, result)) = finished {
            batch.complete(nbl, result);
        }
    }
}

impl Nic for IgbNic {
    const DESCRIPTION: &'static Description = &Description {
        name: c"VMMQ Intel 82576 NIC",
        limits: LIMITS,
        link_speed: MEGABITS,
        attributes: NDIS_MINIPORT_ATTRIBUTES_HARDWARE_DEVICE
            | NDIS_MINIPORT_ATTRIBUTES_BUS_MASTER
            | NDIS_MINIPORT_ATTRIBUTES_SURPRISE_REMOVE_OK
            | NDIS_MINIPORT_ATTRIBUTES_NO_PAUSE_ON_SUSPEND,
        bus: NdisInterfacePci,
        has_msi_x: true,
        keywords: &[RECEIVE_BUFFERS, TRANSMIT_BUFFERS, INTERRUPT_MODERATION],
    };

    type Shared = ();
    type Hardware = Programmer;

    fn load(_: &DriverRegistration) -> NdisResult {
        Ok(())
    }

    fn new(passive: &mut Passive, (): &(), setup: &Setup<'_>) -> NdisResult<(Self, Programmer)> {
        let keywords = Keywords::open(passive, setup.handle, setup.interface)?;
        let tuning = Tuning {
            receive_buffers: keywords.value(&RECEIVE_BUFFERS)? as usize,
            transmit_buffers: keywords.value(&TRANSMIT_BUFFERS)? as usize,
            moderates: keywords.value(&INTERRUPT_MODERATION)? == 1,
        };
        drop(keywords);
        let chip = Chip::map(passive, setup)?;
        let Some(address) = chip.reset(passive).and_then(chip::permanent_address) else {
            miniport::trace_adapter_state(setup.interface, "the device does not give its address");
            return Err(NDIS_STATUS_FAILURE);
        };
        let device = Device::new(passive, setup, chip, &tuning)?;
        Ok((Self { device: device.clone(), address }, Programmer::new(device).map_err(out_of_memory)?))
    }

    fn permanent_address(&self) -> MacAddress {
        self.address
    }

    fn connect(&self, passive: &mut Passive) -> NdisResult {
        self.device.start(passive)
    }

    fn disconnect(&self, passive: &mut Passive) {
        self.device.stop(passive);
    }

    fn shut_down(&self, passive: &mut Passive) {
        self.device.shut_down(passive);
    }

    /// To the chip, or in software to another VPort: the chip's own loopback would return broadcasts to their sender.
    fn transmit(&self, dispatch: &Dispatch, batch: &mut SendBatch<'_>) {
        let device = &*self.device;
        let classifier = &device.receive.receiver.classifier;
        let mut to_own_vports = classifier.forwards_between_vports().then(|| device.receive.batch(dispatch)).flatten();
        let (mut used, mut next) = (0, batch.next_nbl());
        while next.is_some() {
            let route @ (vport, processor) = batch.route();
            let ring = self.ring_for(vport, processor);
            let Some(pair) = device.rings.get(ring.index()) else {
                next.into_iter().for_each(|nbl| batch.complete(nbl, Err(NDIS_STATUS_FAILURE)));
                next = batch.next_nbl();
                continue;
            };
            used |= vectors::serving(ring).0;
            // Neighbouring NBLs mostly go the same way, so the ring is locked once for each run of them.
            pair.send.with(dispatch, |queue| {
                while let Some(nbl) = next.take_if(|_| batch.route() == route) {
                    self.take(dispatch, batch, nbl, queue, &mut to_own_vports);
                    next = batch.next_nbl();
                }
            });
        }
        for (_, pair) in RingId::all().zip(&device.rings).filter(|(ring, _)| used & vectors::serving(*ring).0 != 0) {
            pair.send.with(dispatch, |queue| device.chip().if_running().map(|registers| queue.send(registers)));
        }
    }

    fn outwait_receives(&self, dispatch: &mut Dispatch) {
        self.device.rings.iter().for_each(|pair| pair.receive.with(dispatch, |_| ()));
    }

    fn serve(&self, dispatch: &Dispatch, reasons: Reasons) {
        self.device.serve(dispatch, reasons);
    }

    fn sleep(&self, passive: &mut Passive) {
        self.device.stop(passive);
    }

    /// Waking cannot be refused. A chip that does not start has its link down, and a trace says why.
    fn wake(&self, passive: &mut Passive) {
        _ = self.device.start(passive);
    }

    fn moderates_interrupts(&self) -> Option<bool> {
        Some(self.device.moderates.load(Relaxed))
    }

    fn set_moderation(&self, is_on: bool) {
        self.device.moderates.store(is_on, Relaxed);
        self.device.chip().if_running().inspect(|registers| vectors::moderate(registers, is_on));
    }

    fn losses(&self, dispatch: &Dispatch) -> Losses {
        self.device.losses(dispatch)
    }
}
