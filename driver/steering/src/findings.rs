//! What a device has worked out about a frame, and when software may rely on it.

use rss::{Addresses, Hash, HashTypes, Tunnels};

/// The default is that it has worked out nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Findings {
    /// Under every VPort's key, of the first IP header's own addresses. An IPv6 type is named without `_EX`.
    pub hash: Hash,
    /// It has found the checksum of the TCP or UDP right.
    pub is_checksum_right: bool,
}

/// The device's hash, if it covers the very bytes that software would hash. The walk also names the type.
pub(crate) fn usable_hash(of_device: Hash, frame: &[u8], enabled: HashTypes, tunnels: Tunnels) -> Option<Hash> {
    let flow = rss::classify(frame, enabled, tunnels)?;
    let lies_at = |offset: usize, address: &[u8]| frame.as_ptr().wrapping_add(offset) == address.as_ptr();
    let is_first_header = match flow.addresses {
        Addresses::V4 { source, .. } => lies_at(26, source),
        Addresses::V6 { source, destination } => lies_at(22, source) && lies_at(38, destination),
    };
    let plain_type = match flow.hash_type {
        HashTypes::IPV6_EX => HashTypes::IPV6,
        HashTypes::TCP_IPV6_EX => HashTypes::TCP_IPV6,
        HashTypes::UDP_IPV6_EX => HashTypes::UDP_IPV6,
        plain => plain,
    };
    (is_first_header && plain_type == of_device.hash_type).then_some(Hash { hash_type: flow.hash_type, ..of_device })
}
