//! The chip's one key, one set of hash types and one redirection table.

use rss::{HashTypes, KEY_BYTES};
use steering::{Hashing, RingId};

use crate::layout::Layout;
use crate::registers::*;

/// MRQC's bits. QEMU hashes TCP over IPv6 only by the bit of its `_EX` type, so either type sets both.
const TYPE_BITS: [(HashTypes, u32); 9] = [
    (HashTypes::TCP_IPV4, 1 << 16),
    (HashTypes::IPV4, 1 << 17),
    (HashTypes::TCP_IPV6_EX, 1 << 18 | 1 << 21),
    (HashTypes::IPV6_EX, 1 << 19),
    (HashTypes::IPV6, 1 << 20),
    (HashTypes::TCP_IPV6, 1 << 18 | 1 << 21),
    (HashTypes::UDP_IPV4, 1 << 22),
    (HashTypes::UDP_IPV6, 1 << 23),
    (HashTypes::UDP_IPV6_EX, 1 << 24),
];

/// What has been written to the chip since its reset. Most changes are of a table, and leave both as they are.
#[derive(Default)]
pub(crate) struct HashRegisters {
    key: Option<[u8; KEY_BYTES]>,
    control: Option<u32>,
}

impl HashRegisters {
    /// With `None`, nothing is hashed.
    pub(crate) fn load(&mut self, registers: &Registers, layout: Layout, hashing: Option<&Hashing>) {
        let mut control = if layout == Layout::Pools { MRQC_POOLS_WITH_RSS } else { MRQC_RSS };
        if let Some(Hashing { types, key, .. }) = hashing {
            if self.key.replace(*key) != Some(*key) {
                let words = key.as_chunks().0.iter().copied().map(u32::from_le_bytes);
                words.enumerate().for_each(|(index, word)| registers.write(RSSRK.at(index), word));
            }
            control =
                TYPE_BITS.iter().filter(|(one, _)| types.contains(*one)).fold(control, |all, (_, bits)| all | bits);
        }
        if self.control.replace(control) != Some(control) {
            registers.write(MRQC, control);
        }
    }
}

/// `rings` is repeated to the table's length.
pub(crate) fn write_table(registers: &Registers, rings: impl Iterator<Item = RingId> + Clone) {
    let mut entries = rings.map(|ring| ring.index() as u8).cycle();
    for word in 0..RETA_ENTRIES >> 2 {
        registers.write(RETA.at(word), u32::from_le_bytes([(); 4].map(|()| entries.next().unwrap_or(0))));
    }
}

/// With pools, the table alternates for good, so that a pool's rings are the two entries of its VPort's table. The
/// chip picks the second ring by an entry's bit 3, and QEMU would by bit 0.
pub(crate) fn write_pool_table(registers: &Registers) {
    write_table(registers, [0, 9].map(RingId::wrapping).into_iter());
}
