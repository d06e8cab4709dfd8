//! How the replay's hashes compare with what the real NIC did, or may have done.

use ndis_host::Received;

use crate::render::numbers::{counted, grouped};

/// Counts of frames.
#[derive(Default)]
pub(super) struct HashChecks {
    recorded: u64,
    reproduced: u64,
    /// Hashed in the replay, and recorded as having no hash.
    recorded_without: u64,
    inside_tunnels: u64,
}

impl HashChecks {
    pub(super) fn count(&mut self, received: &Received, recorded: Option<u32>) {
        let hash = received.hash.map(|hash| hash.value);
        self.recorded += u64::from(recorded.is_some_and(|recorded| recorded != 0));
        self.reproduced += u64::from(recorded.is_some_and(|recorded| recorded != 0 && hash == Some(recorded)));
        self.recorded_without += u64::from(recorded == Some(0) && hash.is_some());
    }

    pub(super) fn count_inside_tunnel(&mut self) {
        self.inside_tunnels += 1;
    }

    pub(super) fn assumptions(&self) -> impl Iterator<Item = String> {
        let (same, all) = (grouped(self.reproduced), counted(self.recorded, "frame"));
        let compared = format!("The replay gave the recorded hash to {same} of the {all} that have one.");
        let tunnels =
            "The NIC hashes the inner headers of VXLAN and NVGRE. Set HashInnerHeaders = 0 for one that does not.";
        [(self.recorded, compared), (self.inside_tunnels, tunnels.into())]
            .into_iter()
            .filter(|(frames, _)| *frames != 0)
            .map(|(_, text)| text)
    }

    /// A sign that the host was not set up like the scenario, if most of the `frames` show it.
    pub(super) fn doubt(&self, frames: u64) -> Option<String> {
        if self.recorded_without * 2 > frames {
            let count = counted(self.recorded_without, "frame");
            return Some(format!(
                "The capture records no hash for {count} that the replay hashed, so RSS or VMMQ may have been off on the host."
            ));
        }
        let differing = self.recorded - self.reproduced;
        (differing * 2 > frames).then(|| {
            format!(
                "The replay did not give {} their recorded hash, so the host's RSS settings may differ from these.",
                counted(differing, "frame")
            )
        })
    }
}
