//! A conformance suite for NDIS miniports. It drives a driver through NDIS alone, one named case for each behaviour.
//!
//! Expected hashes come from [`reference`], which follows the definition bit by bit and shares no code with a driver.

mod cases;
mod failure;
pub mod frames;
mod limits;
mod offer;
pub mod packets;
pub mod reference;
mod steering;
mod subject;
mod testbed;

pub use cases::{Case, Verdict, cases};
pub use failure::{Failure, Outcome, holds, same};
pub use steering::{Steering, on};
pub use subject::{NewBus, Subject};
pub use testbed::Testbed;
