//! The states in which cases start.

use super::prelude::*;

/// Where a case's frames go, for a rule that holds however they get there.
pub(super) struct Path {
    pub(super) vport: VPortId,
    /// `None` while RSS is off.
    pub(super) steering: Option<Steering>,
}

impl Path {
    pub(super) fn mac(&self) -> Mac {
        mac_of(self.vport)
    }

    /// Checks that frames arrive as they did when the path was set up.
    pub(super) fn works(&self, testbed: &Testbed) -> Outcome {
        self.steering
            .as_ref()
            .map_or_else(|| testbed.pins(self.vport, 0), |steering| testbed.steers(self.vport, steering))
    }
}

/// What holds a filter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Owners {
    VPorts,
    Queues,
}

impl Owners {
    pub(super) fn set_filter(self, id: u32, owner: VPortId, mac: Mac, vlan: Vlan) -> Request {
        match self {
            Self::VPorts => set_filter(FilterId(id), owner, mac, vlan),
            Self::Queues => set_queue_filter(FilterId(id), owner, mac, vlan),
        }
    }

    pub(super) fn clear_filter(self, id: u32, owner: VPortId) -> Request {
        clear_queue_filter(FilterId(id), if self == Self::Queues { owner } else { HOST })
    }
}

impl Testbed {
    /// As [`Self::add_vport`], for a classic VM queue.
    pub fn add_queue(&self, id: VPortId, processor: u16) -> Outcome {
        self.ok(allocate_queue(id, Processor(processor)))?;
        self.ok(set_queue_filter(FilterId(id.0), id, mac_of(id), Vlan::Untagged))?;
        self.ok(complete_allocation(&[id])).map(drop)
    }

    /// The largest power of two, up to `wanted`, for which native RSS has queues.
    pub(super) fn native_queues(&self, wanted: u16) -> u16 {
        let queues = self.nic.attributes().rss.map_or(1, |rss| rss.NumberOfReceiveQueues).clamp(1, wanted.into());
        if self.is_ours { wanted } else { 1 << queues.ilog2() }
    }

    /// A default processor: for ours one outside the table, which another driver may have no queue for (D-15).
    pub(super) fn spare_or(&self, outside: u16, inside: u16) -> u16 {
        if self.is_ours { outside } else { inside }
    }

    /// To D3 and back, paused if NDIS would pause it (LC-18).
    pub(super) fn sleep_and_wake(&self) -> Outcome {
        let flags = self.nic.attributes().registration.AttributeFlags;
        let pauses = flags & NDIS_MINIPORT_ATTRIBUTES_NO_PAUSE_ON_SUSPEND == 0;
        if pauses {
            self.nic.pause()?;
        }
        self.ok(set_power(NdisDeviceStateD3))?;
        self.host.wait(Duration::from_secs(1))?;
        self.ok(set_power(NdisDeviceStateD0))?;
        if pauses {
            self.nic.restart()?;
        }
        self.settle()
    }
}

impl Subject {
    /// A switch with VPort [`WEB`], whose primary is processor 1 and whose queue pairs spread as returned:
    /// four of them, or the two of a narrow VPort.
    pub(super) fn spreading(&self, keywords: &[(&str, u32)]) -> Outcome<(Testbed, Steering)> {
        self.spreading_over(keywords, &[2, 3])
    }

    /// As [`Self::spreading`], but a narrow VPort starts with one queue pair, so that it can grow.
    pub(super) fn growable(&self, keywords: &[(&str, u32)]) -> Outcome<(Testbed, Steering)> {
        self.spreading_over(keywords, &[3])
    }

    fn spreading_over(&self, keywords: &[(&str, u32)], narrow: &[u16]) -> Outcome<(Testbed, Steering)> {
        let testbed = self.switched(keywords)?;
        let steering = Steering::new(testbed.wide_or(&[2, 3, 4, 5][..], narrow).iter().copied(), 3);
        testbed.add_vport(WEB, 1..8, steering.table.len() as u32)?;
        testbed.spread(WEB, &steering)?;
        Ok((testbed, steering))
    }

    /// Runs `check` on a bare adapter, and again under RSS if there is any: on a VPort if it can be, else natively.
    pub(super) fn on_each_path(&self, check: impl Fn(&Testbed, &Path) -> Outcome) -> Outcome {
        let run = |testbed: Testbed, vport, steering| {
            check(&testbed, &Path { vport, steering })?;
            testbed.finish()
        };
        let offer = self.offer()?;
        run(self.running(&[])?, HOST, None)?;
        // Whatever ours advertise, so that they can lose no check unnoticed.
        if self.is_ours() || offer.has_vmmq() {
            let (testbed, steering) = self.spreading(&[])?;
            run(testbed, WEB, Some(steering))?;
        } else if offer.has_native_rss() {
            let (testbed, steering) = (self.running(&[NATIVE])?, Steering::new([2, 3], 3));
            testbed.spread(None, &steering)?;
            run(testbed, HOST, Some(steering))?;
        }
        Ok(())
    }

    /// Whether frames may be cut into MDLs of this size. Windows never splits the MAC header, and ours take even that.
    pub(super) fn may_cut_at(&self, mdl_bytes: usize) -> bool {
        self.is_ours() || !(1..14).contains(&mdl_bytes)
    }

    /// [`WEB`] on processor 1 and [`DB`] on processor 2, each with a filter of its own id.
    pub(super) fn with_two(&self, owners: Owners) -> Outcome<Testbed> {
        let testbed = if owners == Owners::VPorts { self.switched(&[])? } else { self.running(&[])? };
        for (id, processor) in [(WEB, 1), (DB, 2)] {
            match owners {
                Owners::VPorts => testbed.add_vport(id, [processor], 1)?,
                Owners::Queues => testbed.add_queue(id, processor)?,
            }
        }
        Ok(testbed)
    }

    /// Runs `check` on [`Self::with_two`] VPorts and on two VM queues, as far as the driver has them.
    pub(super) fn with_each_owner(&self, check: impl Fn(&Testbed, Owners) -> Outcome) -> Outcome {
        let offer = self.offer()?;
        for (owners, is_offered) in [(Owners::VPorts, offer.has_switch()), (Owners::Queues, offer.has_vm_queues())] {
            if is_offered || self.is_ours() {
                let testbed = self.with_two(owners)?;
                check(&testbed, owners)?;
                testbed.finish()?;
            }
        }
        Ok(())
    }
}
