//! Receive filters.

use ndis_abi::*;
use zerocopy::IntoBytes;

use super::request_of;
use crate::{FilterId, Kind, Mac, Request, VPortId};

/// Where a filter's first field test lies. The tests need 8-byte alignment.
pub const FIELD_TESTS_OFFSET: usize = size_of::<NDIS_RECEIVE_FILTER_PARAMETERS>().next_multiple_of(8);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Vlan {
    /// Untagged frames and VLAN 0 (RF-5).
    #[default]
    Untagged,
    Any,
    Id(u16),
}

fn field_test(field: u32, flags: u32, value: &[u8]) -> NDIS_RECEIVE_FILTER_FIELD_PARAMETERS {
    let revision = NDIS_RECEIVE_FILTER_FIELD_PARAMETERS_REVISION_2;
    NDIS_RECEIVE_FILTER_FIELD_PARAMETERS {
        Header: header(NDIS_OBJECT_TYPE_DEFAULT, revision, NDIS_SIZEOF_RECEIVE_FILTER_FIELD_PARAMETERS_REVISION_2),
        Flags: flags,
        FrameHeader: NdisFrameHeaderMac,
        ReceiveFilterTest: NdisReceiveFilterTestEqual,
        HeaderField: field,
        FieldValue: std::array::from_fn(|index| value.get(index).copied().unwrap_or(0)),
        ..NDIS_RECEIVE_FILTER_FIELD_PARAMETERS::ZEROED
    }
}

pub fn set_filter(id: FilterId, vport: VPortId, mac: Mac, vlan: Vlan) -> Request {
    let flags = if vlan == Vlan::Untagged { NDIS_RECEIVE_FILTER_FIELD_MAC_HEADER_VLAN_UNTAGGED_OR_ZERO } else { 0 };
    let mut tests = vec![field_test(NdisMacHeaderFieldDestinationAddress, flags, &mac.0)];
    if let Vlan::Id(id) = vlan {
        tests.push(field_test(NdisMacHeaderFieldVlanId, 0, &id.to_le_bytes()));
    }
    let revision = NDIS_RECEIVE_FILTER_PARAMETERS_REVISION_2;
    let filter = NDIS_RECEIVE_FILTER_PARAMETERS {
        Header: header(NDIS_OBJECT_TYPE_DEFAULT, revision, NDIS_SIZEOF_RECEIVE_FILTER_PARAMETERS_REVISION_2),
        FilterType: NdisReceiveFilterTypeVMQueue,
        FilterId: id.0,
        FieldParametersArrayOffset: FIELD_TESTS_OFFSET as u32,
        FieldParametersArrayNumElements: tests.len() as u32,
        FieldParametersArrayElementSize: size_of::<NDIS_RECEIVE_FILTER_FIELD_PARAMETERS>() as u32,
        VPortId: vport.0,
        ..NDIS_RECEIVE_FILTER_PARAMETERS::ZEROED
    };
    let mut request = request_of(Kind::Method, OID_RECEIVE_FILTER_SET_FILTER, &filter).with_length(FIELD_TESTS_OFFSET);
    request.data.extend(tests.as_bytes());
    request
}

/// As [`set_filter`], for a classic VM queue.
pub fn set_queue_filter(id: FilterId, queue: VPortId, mac: Mac, vlan: Vlan) -> Request {
    set_filter(id, VPortId::DEFAULT, mac, vlan)
        .edit(|filter: &mut NDIS_RECEIVE_FILTER_PARAMETERS| filter.QueueId = queue.0)
}

pub fn clear_filter(id: FilterId) -> Request {
    clear_queue_filter(id, VPortId::DEFAULT)
}

/// The filter of a classic VM queue is cleared with that queue's id.
pub fn clear_queue_filter(id: FilterId, queue: VPortId) -> Request {
    let revision = NDIS_RECEIVE_FILTER_CLEAR_PARAMETERS_REVISION_1;
    let filter = NDIS_RECEIVE_FILTER_CLEAR_PARAMETERS {
        Header: header(NDIS_OBJECT_TYPE_DEFAULT, revision, NDIS_SIZEOF_RECEIVE_FILTER_CLEAR_PARAMETERS_REVISION_1),
        QueueId: queue.0,
        FilterId: id.0,
        ..NDIS_RECEIVE_FILTER_CLEAR_PARAMETERS::ZEROED
    };
    request_of(Kind::Set, OID_RECEIVE_FILTER_CLEAR_FILTER, &filter)
}

pub fn move_filter(id: FilterId, from: VPortId, to: VPortId) -> Request {
    let revision = NDIS_RECEIVE_FILTER_MOVE_FILTER_PARAMETERS_REVISION_1;
    let filter = NDIS_RECEIVE_FILTER_MOVE_FILTER_PARAMETERS {
        Header: header(
            NDIS_OBJECT_TYPE_DEFAULT,
            revision,
            NDIS_SIZEOF_RECEIVE_FILTER_MOVE_FILTER_PARAMETERS_REVISION_1,
        ),
        FilterId: id.0,
        SourceVPortId: from.0,
        DestVPortId: to.0,
        ..NDIS_RECEIVE_FILTER_MOVE_FILTER_PARAMETERS::ZEROED
    };
    request_of(Kind::Set, OID_RECEIVE_FILTER_MOVE_FILTER, &filter)
}
