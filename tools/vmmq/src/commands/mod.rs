//! One module for each subcommand.

pub mod completions;
pub mod conform;
#[cfg(windows)]
pub mod device;
pub mod explain;
mod flow_frame;
#[cfg(unix)]
pub mod live;
pub mod replay;
