//! Structures. The number after each member is its offset. Of a union, the member in use is declared.

mod buffers;
mod general;
mod kernel;
mod miniport;
mod nic_switch;
mod offload;
mod oid_request;
mod other_drivers;
mod pci;
mod receive_filter;
mod rss;
mod unmeasured;

pub use {
    buffers::*, general::*, kernel::*, miniport::*, nic_switch::*, offload::*, oid_request::*, other_drivers::*,
    pci::*, receive_filter::*, rss::*, unmeasured::*,
};

pub(crate) use offload::BIT_FIELDS;

pub(crate) static ALL: [&[crate::catalog::Layout]; 12] = [
    buffers::LAYOUTS,
    general::LAYOUTS,
    kernel::LAYOUTS,
    miniport::LAYOUTS,
    nic_switch::LAYOUTS,
    offload::LAYOUTS,
    oid_request::LAYOUTS,
    other_drivers::LAYOUTS,
    pci::LAYOUTS,
    receive_filter::LAYOUTS,
    rss::LAYOUTS,
    unmeasured::LAYOUTS,
];
