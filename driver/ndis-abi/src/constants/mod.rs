//! Constants. A structure's length on the wire is its `NDIS_SIZEOF_..._REVISION_n`, not its size.

mod enumerators;
mod flags;
pub(crate) mod oid;
mod other_drivers;
mod pci;
mod revisions;
pub(crate) mod status;

pub use {enumerators::*, flags::*, oid::*, other_drivers::*, pci::*, revisions::*, status::*};

pub(crate) static ALL: &[&[(&str, u64)]] = &[
    enumerators::CONSTANTS,
    flags::CONSTANTS,
    oid::CONSTANTS,
    other_drivers::CONSTANTS,
    pci::CONSTANTS,
    revisions::CONSTANTS,
    status::CONSTANTS,
];
