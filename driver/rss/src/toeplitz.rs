//! The Toeplitz hash.
//!
//! Number the input and key bits from the top bit of their first byte. The hash is the XOR, over every set input
//! bit `i`, of key bits `i` to `i + 31`. So 32-bit input word `n` meets only key bits `32n` to `32n + 62`, its
//! *window*. With that window bit-reversed, the word's share of the hash is a slice of one carry-less product.

use crate::walk::classify_stripped;
use crate::{Addresses, Flow, Hash, HashTypes, Tunnels, shortcuts};

pub const KEY_BYTES: usize = 40;

/// One window for each word of the longest input: two IPv6 addresses and the ports.
pub const KEY_WINDOWS: usize = 9;

/// The key of Microsoft's page "Verifying the RSS hash calculation". It is public, so unfit for a real network.
pub const VERIFICATION_KEY: [u8; KEY_BYTES] = [
    0x6d, 0x5a, 0x56, 0xda, 0x25, 0x5b, 0x0e, 0xc2, 0x41, 0x67, 0x25, 0x3d, 0x43, 0xa3, 0x8f, 0xb0, 0xd0, 0xca, 0x2b,
    0xcb, 0xae, 0x7b, 0x30, 0xb4, 0x77, 0xcb, 0x2d, 0xa3, 0x80, 0x30, 0xf2, 0x0c, 0x6a, 0x42, 0xb7, 0x3b, 0xbe, 0xac,
    0x01, 0xfa,
];

/// Where a hasher reads a prepared key from. Implement it to keep the windows of a [`Key`] elsewhere, such as in
/// atomics.
pub trait KeyWindows {
    /// Window `index`, which is below [`KEY_WINDOWS`].
    fn window(&self, index: usize) -> u64;
}

/// A secret key, prepared for hashing. It has no `Debug`, so it cannot slip into a log.
#[derive(Clone, Copy)]
pub struct Key([u64; KEY_WINDOWS]);

impl Key {
    pub fn new(bytes: &[u8; KEY_BYTES]) -> Self {
        let mut windows = [0; KEY_WINDOWS];
        for (window, bytes) in windows.iter_mut().zip(bytes.windows(8).step_by(4)) {
            *window = bytes.first_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes).reverse_bits() << 1);
        }
        Self(windows)
    }
}

impl KeyWindows for Key {
    #[inline]
    fn window(&self, index: usize) -> u64 {
        self.0.get(index).copied().unwrap_or(0)
    }
}

/// A sum of carry-less products, of which only bits 32 to 63 matter.
pub(crate) trait ProductSum: Copy {
    fn add(self, word: u32, window: u64) -> Self;
    /// Those bits, reversed.
    fn hash(self) -> u32;
}

#[derive(Clone, Copy)]
struct ShiftAndXor(u64);

impl ProductSum for ShiftAndXor {
    #[inline]
    fn add(self, word: u32, window: u64) -> Self {
        Self((0..u32::BITS).fold(self.0, |sum, bit| sum ^ (window << bit).wrapping_mul(u64::from(word >> bit & 1))))
    }

    #[inline]
    fn hash(self) -> u32 {
        self.0.reverse_bits() as u32
    }
}

/// Computes Toeplitz hashes with the instructions this processor has.
#[derive(Clone, Copy, Debug)]
pub struct Hasher {
    #[cfg(target_arch = "x86_64")]
    clmul: Option<crate::clmul::Available>,
}

impl Hasher {
    /// Uses PCLMULQDQ if the processor has it. This runs CPUID, so keep the result.
    pub fn detect() -> Self {
        Self {
            #[cfg(target_arch = "x86_64")]
            clmul: crate::clmul::Available::detect(),
        }
    }

    /// Uses integer instructions only.
    pub fn portable() -> Self {
        Self {
            #[cfg(target_arch = "x86_64")]
            clmul: None,
        }
    }

    pub fn uses_carry_less_multiply(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        return self.clmul.is_some();
        #[cfg(not(target_arch = "x86_64"))]
        false
    }

    #[inline(always)]
    pub fn hash(self, key: &impl KeyWindows, flow: &Flow<'_>) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if let Some(clmul) = self.clmul {
            return hash_flow(clmul.zero(), key, flow);
        }
        hash_portably(key, *flow)
    }

    /// [`crate::classify`] and [`Self::hash`] in one, and faster. A VLAN tag that has been stripped from the frame
    /// counts against the limit of two.
    #[inline(always)]
    pub fn hash_frame(
        self,
        key: &impl KeyWindows,
        frame: &[u8],
        was_tagged: bool,
        enabled: HashTypes,
        tunnels: Tunnels,
    ) -> Hash {
        #[cfg(target_arch = "x86_64")]
        if let Some(clmul) = self.clmul
            && let Some(flow) = shortcuts::plain_ipv4(frame, enabled)
        {
            return Hash { hash_type: flow.hash_type, value: hash_flow(clmul.zero(), key, &flow) };
        }
        self.hash_other_frame(key, frame, was_tagged, enabled, tunnels)
    }

    /// Apart from the walk, so that it has few registers to save.
    #[inline(never)]
    fn hash_other_frame(
        self,
        key: &impl KeyWindows,
        frame: &[u8],
        was_tagged: bool,
        enabled: HashTypes,
        tunnels: Tunnels,
    ) -> Hash {
        #[cfg(target_arch = "x86_64")]
        if let Some(clmul) = self.clmul
            && let Some(flow) = shortcuts::classify(frame, enabled, tunnels)
        {
            return Hash { hash_type: flow.hash_type, value: hash_flow(clmul.zero(), key, &flow) };
        }
        self.hash_any_frame(key, frame, was_tagged, enabled, tunnels)
    }

    #[inline(never)]
    fn hash_any_frame(
        self,
        key: &impl KeyWindows,
        frame: &[u8],
        was_tagged: bool,
        enabled: HashTypes,
        tunnels: Tunnels,
    ) -> Hash {
        let flow = classify_stripped(frame, was_tagged.into(), enabled, tunnels);
        flow.map_or_else(Hash::default, |flow| Hash { hash_type: flow.hash_type, value: self.hash(key, &flow) })
    }
}

#[inline(never)]
fn hash_portably(key: &impl KeyWindows, flow: Flow<'_>) -> u32 {
    hash_flow(ShiftAndXor(0), key, &flow)
}

#[inline(always)]
fn hash_flow<S: ProductSum>(zero: S, key: &impl KeyWindows, flow: &Flow<'_>) -> u32 {
    let add = |sum: S, bytes: &[u8], first_window: usize| {
        let words = bytes.as_chunks().0.iter().zip(first_window..KEY_WINDOWS);
        words.fold(sum, |sum, (word, index)| sum.add(u32::from_be_bytes(*word), key.window(index)))
    };
    // Zero bits add nothing, so absent ports need no branch of their own.
    let ports = flow.ports.unwrap_or(&[0; 4]);
    let sum = match flow.addresses {
        Addresses::V4 { source, destination } => add(add(add(zero, source, 0), destination, 1), ports, 2),
        Addresses::V6 { source, destination } => add(add(add(zero, source, 0), destination, 4), ports, 8),
    };
    sum.hash()
}
