//! Receive-side scaling as Windows defines it: which bytes of a frame are hashed, and the Toeplitz hash of them.
//!
//! ```
//! use rss::{HashTypes, Hasher, Key, Tunnels};
//!
//! let mut frame = [0u8; 60];
//! frame[12..15].copy_from_slice(&[0x08, 0x00, 0x45]); // IPv4
//! frame[26..34].copy_from_slice(&[66, 9, 149, 187, 161, 142, 100, 80]);
//!
//! let flow = rss::classify(&frame, HashTypes::IPV4, Tunnels::Outer).unwrap();
//! assert_eq!(Hasher::detect().hash(&Key::new(&rss::VERIFICATION_KEY), &flow), 0x323e_8fc2);
//! ```

#![no_std]

#[cfg(target_arch = "x86_64")]
mod clmul;
mod flow;
mod shortcuts;
mod toeplitz;
mod walk;

pub use flow::{Addresses, Flow, Hash, HashTypes};
pub use toeplitz::{Hasher, KEY_BYTES, KEY_WINDOWS, Key, KeyWindows, VERIFICATION_KEY};
pub use walk::Tunnels;

/// Finds what is hashed of an Ethernet frame, or `None` if no enabled type applies.
#[inline]
pub fn classify(frame: &[u8], enabled: HashTypes, tunnels: Tunnels) -> Option<Flow<'_>> {
    shortcuts::classify(frame, enabled, tunnels).or_else(|| walk::classify_stripped(frame, 0, enabled, tunnels))
}
