//! A driver with two cabled adapters, and the checks that most cases share.
//!
//! Each check is exact for this project's drivers, and for another allows all that Microsoft's pages do.

use std::time::Duration;

use ndis_abi::*;
use ndis_host::requests::{self, Rss, Vlan};
use ndis_host::*;

use crate::frames::{Flow, TCP, arp, mac_of, number_of};
use crate::offer::hash_types;
use crate::reference::PLAIN_TYPES;
use crate::{Failure, Outcome, Steering, holds, on, same};

/// More than one tick of Windows' clock, on which a timer fires.
const CLOCK_TICK: Duration = Duration::from_millis(16);

/// `nic` is the adapter under test, and `peer` sends to it.
pub struct Testbed {
    pub nic: Adapter,
    pub peer: Adapter,
    pub host: Host,
    pub(crate) is_ours: bool,
}

impl Testbed {
    pub fn initialize(host: &Host, keywords: &Keywords) -> Outcome<Adapter> {
        host.add_adapter(keywords)?.map_err(|status| Failure::new("Initialize", NDIS_STATUS_SUCCESS, status))
    }

    /// Restarts an adapter and makes it promiscuous.
    pub fn open(adapter: &Adapter) -> Outcome {
        adapter.restart()?;
        let request = requests::packet_filter(NDIS_PACKET_TYPE_PROMISCUOUS);
        same(&request, adapter.request(&request)?.status, NDIS_STATUS_SUCCESS)
    }

    /// Halts and unloads, which checks for leaks.
    pub fn finish(self) -> Outcome {
        Ok(self.host.unload()?)
    }

    /// Lets the driver finish what it has begun. Ours need only DPCs for that; another may use a timer.
    pub(crate) fn settle(&self) -> Outcome {
        self.host.settle()?;
        if !self.is_ours {
            self.host.wait(CLOCK_TICK)?;
        }
        Ok(())
    }

    pub fn expect(&self, request: Request, status: NDIS_STATUS) -> Outcome<Reply> {
        let reply = self.nic.request(&request);
        let reply = reply.map_err(|violation| Failure::new(describe(&request), status, violation))?;
        if reply.status == status { Ok(reply) } else { Err(Failure::new(describe(&request), status, reply.status)) }
    }

    pub fn ok(&self, request: Request) -> Outcome<Reply> {
        self.expect(request, NDIS_STATUS_SUCCESS)
    }

    /// Checks that the request fails: with `ours` in this project's drivers, and in another with `theirs`, if any
    /// are given.
    fn fails(&self, request: Request, ours: NDIS_STATUS, theirs: &[NDIS_STATUS]) -> Outcome<Reply> {
        if self.is_ours {
            return self.expect(request, ours);
        }
        let expected = if theirs.is_empty() { "a refusal".into() } else { format!("one of {theirs:?}") };
        match self.nic.request(&request) {
            Ok(reply) if theirs.contains(&reply.status) || theirs.is_empty() && !reply.is_success() => Ok(reply),
            Ok(reply) => Err(Failure::new(describe(&request), expected, reply.status)),
            Err(violation) => Err(Failure::new(describe(&request), expected, violation)),
        }
    }

    /// Another driver may choose the status.
    pub fn refuses(&self, status: NDIS_STATUS, requests: impl IntoIterator<Item = Request>) -> Outcome {
        requests.into_iter().try_for_each(|request| self.fails(request, status, &[]).map(drop))
    }

    /// Checks that a request cut one byte short of `needed` fails with `status` and asks for that length.
    pub fn needs_length(&self, request: Request, needed: usize, status: NDIS_STATUS) -> Outcome {
        let short = request.with_length(needed - 1);
        let what = format!("BytesNeeded of {short}");
        let either = [NDIS_STATUS_BUFFER_TOO_SHORT, NDIS_STATUS_INVALID_LENGTH];
        let asked = self.fails(short, status, &either)?.bytes_needed as usize;
        // More would suffice too.
        same(what, if self.is_ours { asked } else { asked.min(needed) }, needed)
    }

    pub fn query<T: zerocopy::FromBytes>(&self, oid: NDIS_OID) -> Outcome<T> {
        let reply = self.ok(Request::query(oid, size_of::<T>()))?;
        reply.read().ok_or_else(|| Failure::new(oid, format!("{} bytes", size_of::<T>()), reply.bytes_written))
    }

    /// Creates and activates a VPort, with a filter of its own id for untagged frames to [`mac_of`] it.
    pub fn add_vport(&self, id: VPortId, affinity: impl IntoIterator<Item = u16>, queue_pairs: u32) -> Outcome {
        self.ok(requests::create_vport(id, "test", &on(affinity), queue_pairs))?;
        self.ok(requests::set_vport_active(id, true))?;
        self.ok(requests::set_filter(FilterId(id.0), id, mac_of(id), Vlan::Untagged)).map(drop)
    }

    /// Those of [`Steering::parameters`], less the hash types that another driver lacks.
    pub(crate) fn parameters(&self, steering: &Steering) -> Rss {
        let types = self.nic.attributes().rss.filter(|_| !self.is_ours).map_or(PLAIN_TYPES, |rss| hash_types(&rss));
        Rss { types: Some(types & PLAIN_TYPES), ..steering.parameters() }
    }

    /// Sets RSS parameters as an upper driver would, and so through RSSv2 if the driver has it.
    pub fn spread(&self, entity: impl Into<Option<VPortId>>, steering: &Steering) -> Outcome {
        let entity = entity.into();
        same(steering.request(entity), self.nic.set_rss(entity, &self.parameters(steering))?, NDIS_STATUS_SUCCESS)
    }

    /// Sends from the peer, and returns what the adapter indicated.
    pub fn deliver_all(&self, frames: impl IntoIterator<Item = Vec<u8>>) -> Outcome<Vec<Received>> {
        self.queue_up(frames)?;
        self.settle()?;
        self.peer.take_completed();
        Ok(self.nic.take_received())
    }

    /// Sends from the peer, and runs no DPC.
    pub fn queue_up(&self, frames: impl IntoIterator<Item = Vec<u8>>) -> Outcome {
        let takes_tags = !self.is_ours && self.peer.attributes().general.MacOptions & NDIS_MAC_OPTION_8021Q_VLAN != 0;
        let nbls: Vec<_> = frames.into_iter().map(if takes_tags { with_tag_aside } else { SendNbl::from }).collect();
        Ok(self.peer.send(Processor(0), &nbls).map(drop)?)
    }

    /// Sends from the peer, and goes only as far as the adapter's filters. Those of our software adapter act within
    /// the send, so no DPC runs. Any other's frames stay on the wire until the host settles.
    pub(crate) fn pass_to_filters(&self, frames: impl IntoIterator<Item = Vec<u8>>) -> Outcome {
        self.queue_up(frames)?;
        if self.host.machine().bus.is_some() || !self.is_ours {
            self.settle()?;
        }
        Ok(())
    }

    pub fn deliver(&self, frame: &[u8]) -> Outcome<Received> {
        let mut received = self.deliver_all([frame.to_vec()])?;
        same(format!("indications of {}", hex(frame)), received.len(), 1)?;
        Ok(received.remove(0))
    }

    pub fn drops(&self, frame: &[u8]) -> Outcome {
        same(format!("indications of {}", hex(frame)), self.deliver_all([frame.to_vec()])?.len(), 0)
    }

    /// `None` for any. No page says where the default queue starts, so only ours must start on the first RSS
    /// processor (D-20).
    fn required(&self, vport: VPortId, processor: u16) -> Option<Processor> {
        let is_start =
            vport == VPortId::DEFAULT && self.host.machine().rss_set().first() == Some(&Processor(processor));
        (self.is_ours || !is_start).then_some(Processor(processor))
    }

    pub fn lands(&self, frame: &[u8], vport: VPortId, processor: u16) -> Outcome {
        let received = self.deliver(frame)?;
        same(
            format!("VPort and processor of {}", hex(frame)),
            (received.vport, received.processor),
            (vport, self.required(vport, processor).unwrap_or(received.processor)),
        )
    }

    /// A driver of before NDIS 6.60 is given none.
    pub(crate) fn has_default_processor(&self) -> bool {
        self.is_ours || self.nic.attributes().rss.is_some_and(|rss| rss.Header.Revision >= 3)
    }

    /// Checks every table entry and the default processor.
    pub fn steers(&self, vport: VPortId, steering: &Steering) -> Outcome {
        for (flow, value) in steering.probes() {
            let received = self.deliver(&flow.frame(mac_of(vport), TCP))?;
            let processor = steering.processor_of(value);
            let expected = (vport, processor, Some(FrameHash { hash_type: NDIS_HASH_TCP_IPV4, value }));
            same(
                format!("VPort, processor and hash of {flow:?}"),
                (received.vport, received.processor, received.hash),
                expected,
            )?;
        }
        let received = self.deliver(&arp(mac_of(vport)))?;
        same(
            "VPort, processor and hash of ARP",
            (received.vport, received.processor, received.hash),
            (vport, if self.has_default_processor() { steering.default } else { received.processor }, None),
        )
    }

    /// Checks that RSS is off: all frames arrive unhashed on one processor.
    pub fn pins(&self, vport: VPortId, processor: u16) -> Outcome {
        let frames = (0..8).map(|number| Flow::v4(number).frame(mac_of(vport), TCP)).chain([arp(mac_of(vport))]);
        let required = self.required(vport, processor);
        let place = |frame: &Received| (frame.vport, required.and(Some(frame.processor)), frame.hash);
        let places = self.deliver_all(frames)?.iter().map(place).collect();
        same("VPort, processor and hash with RSS off", places, vec![(vport, required, None); 9])
    }

    /// Checks the order of a burst of frames that are [`crate::frames::numbered`] from 0. Another driver may run out of
    /// buffers after the first few.
    pub(crate) fn got_burst(&self, received: &[Received], count: u64) -> Outcome {
        let numbers: Vec<u64> = received.iter().map(|frame| number_of(&frame.bytes)).collect();
        let least = if self.is_ours { count } else { count.min(16) };
        let first_missing = (0..least).find(|number| numbers.get(*number as usize) != Some(number));
        let first_late = numbers.windows(2).position(|pair| pair[0] >= pair[1]);
        same(
            "the first frame of a burst that is missing, and that is late",
            (first_missing, first_late),
            (None, None),
        )?;
        holds("the last frame's number", numbers.last(), "one that was sent", |last| last.is_some_and(|it| *it < count))
    }

    /// Sends from the adapter under test, and returns the completions.
    pub fn transmit(&self, nbls: &[SendNbl]) -> Outcome<Vec<Completed>> {
        self.nic.send(Processor(1), nbls)?;
        self.settle()?;
        Ok(self.nic.take_completed())
    }

    pub fn transmits(&self, nbl: SendNbl, status: NDIS_STATUS) -> Outcome<Completed> {
        let completed = self.transmit(&[nbl])?;
        same("the completions of a send", completed.iter().map(|one| one.status).collect(), vec![status])?;
        Ok(completed[0])
    }
}

/// As Windows hands a tagged frame down. A tag that the NBL cannot express stays in the frame.
fn with_tag_aside(frame: Vec<u8>) -> SendNbl {
    match frame.get(12..16) {
        Some(&[0x81, 0x00, high, low]) if high & 0x10 == 0 && [high, low] != [0, 0] => {
            let tag = Tag { vlan: u16::from_be_bytes([high & 0x0F, low]), priority: high >> 5 };
            SendNbl { tag, ..[&frame[..12], &frame[16..]].concat().into() }
        }
        _ => frame.into(),
    }
}

fn describe(request: &Request) -> String {
    format!("{request}: {}", hex(&request.data))
}

/// Long runs of zeros, such as unused names, are left out.
fn hex(bytes: &[u8]) -> String {
    let runs = bytes.chunk_by(|a, b| *a == 0 && *b == 0).take(160);
    runs.map(|run| {
        if run.len() > 8 {
            format!("(00 x {})", run.len())
        } else {
            run.iter().map(|byte| format!("{byte:02x}")).collect()
        }
    })
    .collect()
}
