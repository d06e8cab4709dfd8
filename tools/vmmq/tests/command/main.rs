//! Tests that drive the `vmmq` binary as its users do.

mod batches;
mod captures;
mod command_line;
mod conformance;
mod diagnosis;
mod explain;
mod files;
mod host_reports;
#[cfg(unix)]
mod igb;
#[cfg(unix)]
mod live;
mod other_drivers;
mod received;
mod recorded_hashes;
mod replay;
mod report;
mod shorthand;
mod spellings;
mod steps;
mod support;
#[cfg(unix)]
mod virtio;
#[cfg(unix)]
mod wine;
