//! What the conformance suite cannot ask of any driver: this one's files, counters, traces and endurance.

mod abi;
mod allocations;
mod chains;
mod counters;
mod field_reports;
#[cfg(unix)]
mod igb;
mod image;
mod inf;
mod installation;
mod layering;
mod model;
mod natvis;
mod rss_requests;
mod rules;
mod small_device;
mod soak;
mod traces;
mod yielding;
