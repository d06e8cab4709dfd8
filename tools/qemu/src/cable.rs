//! The cables between the devices of one bus.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ndis_host::{Keywords, Mac};

/// The value of the keyword `Cable`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct CableId(u32);

/// Never used again, so that a new peer is told from the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct EndId(u32);

#[derive(Debug)]
struct End {
    cable: CableId,
    peer: Option<EndId>,
    arriving: VecDeque<Vec<u8>>,
}

#[derive(Debug, Default)]
struct Ends {
    ends: BTreeMap<EndId, End>,
    plugged_so_far: u32,
}

/// Two devices whose keyword `Cable` is equal are cabled together, whichever hosts they are in.
#[derive(Clone, Debug, Default)]
pub struct Cables(Arc<Mutex<Ends>>);

/// One device's end of a cable. Dropping it pulls the cable out.
pub struct Plug {
    cables: Cables,
    id: EndId,
    /// The peer that the link was brought up for.
    linked_to: Option<EndId>,
}

impl Cables {
    /// Nothing panics halfway through a change, so poisoning says nothing about the data.
    fn lock(&self) -> MutexGuard<'_, Ends> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// It gets no peer if the cable has two ends already.
    pub fn plug(&self, keywords: &Keywords) -> Plug {
        let cable = CableId(keywords.get("Cable").and_then(|value| value.parse().ok()).unwrap_or(1));
        let mut cables = self.lock();
        cables.plugged_so_far += 1;
        let id = EndId(cables.plugged_so_far);
        let is_joined = cables.ends.values().any(|end| end.cable == cable && end.peer.is_some());
        let waiting = cables.ends.iter_mut().find(|(_, end)| end.cable == cable && !is_joined);
        let peer = waiting.map(|(peer, end)| {
            end.peer = Some(id);
            *peer
        });
        cables.ends.insert(id, End { cable, peer, arriving: VecDeque::new() });
        Plug { cables: self.clone(), id, linked_to: None }
    }
}

impl Plug {
    /// For its device. No other on these cables has it.
    pub fn address(&self) -> Mac {
        let [_, high, middle, low] = self.id.0.to_be_bytes();
        Mac([0x52, 0x54, 0x00, high, middle, low])
    }

    pub fn is_linked(&self) -> bool {
        self.linked_to.is_some()
    }

    /// Says whether the link changed. Between two peers it goes down for a turn.
    pub fn follow_peer(&mut self) -> bool {
        let peer = self.cables.lock().ends.get(&self.id).and_then(|end| end.peer);
        let has_changed = peer != self.linked_to;
        if has_changed {
            self.linked_to = peer.filter(|_| !self.is_linked());
        }
        has_changed
    }

    pub fn send(&self, frames: impl Iterator<Item = Vec<u8>>) {
        let mut cables = self.cables.lock();
        let peer = cables.ends.get(&self.id).and_then(|end| end.peer);
        if let Some(end) = peer.and_then(|peer| cables.ends.get_mut(&peer)) {
            end.arriving.extend(frames);
        }
    }

    pub fn has_arrivals(&self) -> bool {
        self.cables.lock().ends.get(&self.id).is_some_and(|end| !end.arriving.is_empty())
    }

    /// The oldest frames, up to the first that is refused.
    pub fn take_while(&self, mut accepts: impl FnMut(&[u8]) -> bool) -> Vec<Vec<u8>> {
        let mut cables = self.cables.lock();
        let Some(end) = cables.ends.get_mut(&self.id) else { return Vec::new() };
        std::iter::from_fn(|| end.arriving.pop_front_if(|frame| accepts(frame))).collect()
    }

    pub fn pull(&self) {
        let mut cables = self.cables.lock();
        let peer = cables.ends.remove(&self.id).and_then(|end| end.peer);
        if let Some(end) = peer.and_then(|peer| cables.ends.get_mut(&peer)) {
            end.peer = None;
        }
    }
}

impl Drop for Plug {
    fn drop(&mut self) {
        self.pull();
    }
}
