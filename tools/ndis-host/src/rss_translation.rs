//! RSS parameters as an upper driver sets them. For a miniport that has RSSv2, NDIS turns them into RSSv2 requests
//! (V2-1). No source gives its algorithm, so this one only keeps the rules that bind the issuer.

use std::collections::BTreeMap;

use ndis_abi::*;

use crate::kernel::lock;
use crate::ndis::accepted::Steering;
use crate::requests::{self, Move, Rss, RssV2, Slot};
use crate::violation::Checked;
use crate::{Adapter, Processor, Request, VPortId};

impl Adapter {
    /// Enables or updates RSS on a VPort, or on the adapter itself. Returns the first refusal's status.
    pub fn set_rss(&self, entity: Option<VPortId>, rss: &Rss) -> Checked<NDIS_STATUS> {
        let status = match self.has_rss_v2() {
            true => self.set_rss_by_v2(entity, rss)?,
            false => self.request(&self.rss_update(entity, rss))?.status,
        };
        if status == NDIS_STATUS_SUCCESS {
            lock(&self.state.accepted).remember_rss(entity, rss);
        }
        Ok(status)
    }

    /// The RSSv1 request for these changes, with every other part as the driver last accepted it (RSS-8).
    pub fn rss_update(&self, entity: Option<VPortId>, changes: &Rss) -> Request {
        let earlier = self.steering(entity).map(|steering| steering.parameters).unwrap_or_default();
        requests::update_rss(entity, changes, &earlier)
    }

    /// The same for RSSv2.
    pub fn rss_v2_update(&self, entity: Option<VPortId>, changes: &RssV2) -> Request {
        let earlier = self.steering(entity).map(|now| RssV2 {
            is_enabled: now.is_enabled,
            types: now.parameters.types,
            key: now.parameters.key,
            queues: Some(now.queues),
            entries: Some(now.table.len() as u32),
        });
        requests::update_rss_v2(entity, changes, &earlier.unwrap_or_default())
    }

    fn request_v2(&self, entity: Option<VPortId>, rss: &RssV2) -> Checked<NDIS_STATUS> {
        Ok(self.request(&self.rss_v2_update(entity, rss))?.status)
    }

    fn set_rss_by_v2(&self, entity: Option<VPortId>, rss: &Rss) -> Checked<NDIS_STATUS> {
        let entries = rss.table.as_ref().map(|table| table.len() as u32);
        let last = RssV2 { is_enabled: true, types: rss.types, key: rss.key.clone(), queues: None, entries };
        // With no such VPort or no possible table there is nothing to move, and the driver says what is wrong.
        let Some(before) = self.steering(entity).filter(|_| entries.is_none_or(u32::is_power_of_two)) else {
            return self.request_v2(entity, &last);
        };

        let mut status = self.steer_like(
            entity,
            rss.table.as_ref().unwrap_or(&before.table),
            rss.default.unwrap_or(before.default),
        )?;
        if status == NDIS_STATUS_SUCCESS {
            status = self.request_v2(entity, &last)?;
        }
        if status != NDIS_STATUS_SUCCESS {
            // The upper driver sent one request, so a refusal has to leave nothing of it (RSS-7).
            self.steer_like(entity, &before.table, before.default)?;
            if self.steering(entity).is_some_and(|now| now.table.len() != before.table.len()) {
                self.resize_table(entity, &before, before.table.len())?;
            }
        }
        Ok(status)
    }

    pub fn disable_rss(&self, entity: Option<VPortId>) -> Checked<NDIS_STATUS> {
        if self.has_rss_v2() {
            return self.request_v2(entity, &RssV2::default());
        }
        Ok(self.request(&requests::disable_rss(entity))?.status)
    }

    /// Where one of an entity's RSSv2 parameters points, by the moves that have succeeded. A move of it has to be
    /// issued on that processor (V2-20).
    pub fn rss_position(&self, entity: Option<VPortId>, slot: Slot) -> Option<Processor> {
        self.steering(entity)?.slot(slot).copied()
    }

    /// Issues one group of moves, and returns its status.
    pub fn move_entries(&self, actor: Processor, moves: &[Move]) -> Checked<NDIS_STATUS> {
        let reply = self.request_synchronously(actor, &requests::move_entries(moves))?;
        let failure =
            [reply.status].into_iter().chain(reply.entry_statuses()).find(|status| *status != NDIS_STATUS_SUCCESS);
        Ok(failure.unwrap_or(NDIS_STATUS_SUCCESS))
    }

    fn has_rss_v2(&self) -> bool {
        lock(&self.state.attributes).has_rss_v2()
    }

    fn steering(&self, entity: Option<VPortId>) -> Option<Steering> {
        lock(&self.state.accepted).steering(entity)
    }

    fn resize_table(&self, entity: Option<VPortId>, now: &Steering, entries: usize) -> Checked<NDIS_STATUS> {
        let resize = RssV2 { is_enabled: now.is_enabled, entries: Some(entries as u32), ..RssV2::default() };
        self.request_v2(entity, &resize)
    }

    /// Makes the driver's table, grown if need be, a repetition of `table`.
    ///
    /// Moving straight to the targets could pass through more processors than there are queues. So everything that
    /// moves is first gathered on one processor that is in use anyway, and goes from there as one group.
    fn steer_like(&self, entity: Option<VPortId>, table: &[Processor], default: Processor) -> Checked<NDIS_STATUS> {
        let Some(now) = self.steering(entity) else { return Ok(NDIS_STATUS_INVALID_PORT) };
        if table.len() > now.table.len() {
            match self.resize_table(entity, &now, table.len())? {
                NDIS_STATUS_SUCCESS => {}
                refusal => return Ok(refusal),
            }
        }
        let pairs = now.table.iter().cycle().zip(table.iter().cycle()).take(table.len().max(now.table.len()));
        let entries = pairs.enumerate().map(|(index, (from, to))| (Slot::Entry(index as u16), *from, *to));
        let mut by_actor = BTreeMap::<Processor, Vec<Move>>::new();
        for (slot, from, to) in
            entries.chain([(Slot::Default, now.default, default)]).filter(|(_, from, to)| from != to)
        {
            by_actor.entry(from).or_default().push(Move { vport: entity.unwrap_or_default(), slot, to });
        }
        let Some(&hub) = by_actor.keys().next() else { return Ok(NDIS_STATUS_SUCCESS) };
        for (actor, moves) in by_actor.iter().skip(1) {
            let gathered: Vec<Move> = moves.iter().map(|one| Move { to: hub, ..*one }).collect();
            match self.move_entries(*actor, &gathered)? {
                NDIS_STATUS_SUCCESS => {}
                refusal => return Ok(refusal),
            }
        }
        self.move_entries(hub, &by_actor.into_values().flatten().collect::<Vec<_>>())
    }
}
