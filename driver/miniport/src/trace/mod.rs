//! TraceLogging events: each request, refusal and change of state, and nothing for a frame.
//!
//! No function here can be given a hash key: they take numbers and static text only.

#[cfg(not(feature = "in-kernel"))]
#[macro_use]
mod linked;

use ndis_abi::{NDIS_OID, NDIS_STATUS};
use nic_switch::{Kind, Refusal, VPortSummary};
use steering::VPortId;

#[cfg(not(feature = "in-kernel"))]
pub(crate) use self::linked::{register, unregister};
use crate::description::Interface;

tracelogging::define_provider!(PROVIDER, "Vmmq.Miniport");

/// # Safety
/// [`unregister`] is called before the driver unloads.
#[cfg(feature = "in-kernel")]
#[inline(never)]
pub(crate) unsafe fn register() {
    // SAFETY: passed on from the caller. If it fails, events are simply not written.
    unsafe { PROVIDER.register() };
}

#[cfg(feature = "in-kernel")]
pub(crate) fn unregister() {
    PROVIDER.unregister();
}

#[cfg(feature = "in-kernel")]
macro_rules! event {
    ($name:tt, $level:ident, $($type:ident($field:tt, $value:expr)),+) => {
        tracelogging::write_event!(PROVIDER, $name, level($level), keyword(1), $($type($field, $value)),+)
    };
}

/// The request that an event is about.
#[derive(Clone, Copy)]
pub(crate) struct Subject {
    pub(crate) interface: Interface,
    pub(crate) oid: NDIS_OID,
    pub(crate) vport: Option<u32>,
}

impl Subject {
    /// All ones if the request names no VPort.
    fn vport(self) -> u32 {
        self.vport.unwrap_or(u32::MAX)
    }
}

pub(crate) fn request(subject: Subject, kind: Option<Kind>, status: NDIS_STATUS) {
    let kind = match kind {
        Some(Kind::Query) => "query",
        Some(Kind::Set) => "set",
        Some(Kind::Method) => "method",
        None => "other",
    };
    event!(
        "Request",
        Verbose,
        u32("IfIndex", &subject.interface.index),
        u32_hex("Oid", &subject.oid.0),
        str8("Type", kind),
        u32("VPort", &subject.vport()),
        u32_hex("Status", &status.0)
    );
}

#[inline(never)]
pub(crate) fn refusal(subject: Subject, refusal: &Refusal) {
    let mut room = [0; 128];
    let reason = core::str::from_utf8(refusal.describe(&mut room)).unwrap_or(refusal.reason);
    event!(
        "Refusal",
        Warning,
        u32("IfIndex", &subject.interface.index),
        u32_hex("Oid", &subject.oid.0),
        u32("VPort", &subject.vport()),
        u32_hex("Status", &refusal.status.0),
        str8("Reason", reason)
    );
}

pub(crate) fn broken_promise(subject: Subject, reason: &'static str) {
    event!(
        "BrokenPromise",
        Warning,
        u32("IfIndex", &subject.interface.index),
        u32_hex("Oid", &subject.oid.0),
        u32("VPort", &subject.vport()),
        str8("Reason", reason)
    );
}

pub(crate) fn ignored_keyword(interface: Interface, keyword: &'static str, reason: &'static str) {
    event!(
        "IgnoredKeyword",
        Warning,
        u32("IfIndex", &interface.index),
        str8("Keyword", keyword),
        str8("Reason", reason)
    );
}

pub fn adapter_state(interface: Interface, state: &'static str) {
    event!("AdapterState", Informational, u32("IfIndex", &interface.index), str8("State", state));
}

pub(crate) fn filter_state(interface: Interface, filters: u32, packet_filter: u32) {
    event!(
        "FilterState",
        Informational,
        u32("IfIndex", &interface.index),
        u32("Filters", &filters),
        u32_hex("PacketFilter", &packet_filter)
    );
}

pub(crate) fn vport_state(interface: Interface, vport: VPortId, state: Option<VPortSummary>) {
    let Some(state) = state else {
        event!("VPortDeleted", Informational, u32("IfIndex", &interface.index), u32("VPort", &vport.number()));
        return;
    };
    event!(
        "VPortState",
        Informational,
        u32("IfIndex", &interface.index),
        u32("VPort", &vport.number()),
        u32("Active", &state.is_active.into()),
        u32("RssEnabled", &state.is_rss_enabled.into()),
        u32("QueuePairs", &state.queue_pairs),
        u32("TableEntries", &state.table_entries),
        u32("PrimaryProcessor", &state.primary.0.into()),
        u32("DefaultProcessor", &state.default.0.into())
    );
}
