//! The Internet checksum of RFC 1071.

/// A one's complement sum. It adds in the processor's byte order, which only swaps the result.
#[derive(Clone, Copy, Debug, Default)]
pub struct InternetSum(u64);

impl InternetSum {
    /// Only the last bytes that are added may be of an odd length.
    pub fn with_bytes(self, bytes: &[u8]) -> Self {
        // It sums 32-bit halves, which leaves the carries room, so the loop needs no order. The sum of the low halves
        // is what remains of the words' own sum without the high ones, and that spares a step for each word.
        let (words, tail) = bytes.as_chunks::<8>();
        let (whole, high) = words
            .iter()
            .map(|word| u64::from_le_bytes(*word))
            .fold((0u64, 0u64), |(whole, high), word| (whole.wrapping_add(word), high.wrapping_add(word >> 32)));
        let (half, tail) = tail.split_first_chunk().map_or((0, tail), |(half, tail)| (u32::from_le_bytes(*half), tail));
        let last = match *tail {
            [first] => u32::from(first),
            [first, second] => u32::from_le_bytes([first, second, 0, 0]),
            [first, second, third] => u32::from_le_bytes([first, second, third, 0]),
            _ => 0,
        };
        let low = whole.wrapping_sub(high << 32);
        Self([low, high, half.into(), last.into()].into_iter().fold(self.0, u64::wrapping_add))
    }

    /// Without options its length is known, and it needs no loop.
    #[inline(always)]
    pub(super) fn of_ipv4_header(header: &[u8]) -> Self {
        match <&[u8; 20]>::try_from(header) {
            Ok(header) => {
                let words = header.as_chunks().0.iter().map(|word| u64::from(u32::from_le_bytes(*word)));
                Self(words.fold(0, u64::wrapping_add))
            }
            Err(_) => Self::default().with_bytes(header),
        }
    }

    pub fn with_number(self, number: u16) -> Self {
        Self(self.0.wrapping_add(number.swap_bytes().into()))
    }

    /// The value for a header's field. It is 0 if the sum has covered a field that was right.
    pub fn checksum(self) -> u16 {
        let (sum, carry) = (self.0 as u32).overflowing_add((self.0 >> 32) as u32);
        let sum = sum.wrapping_add(carry.into());
        let (sum, carry) = (sum as u16).overflowing_add((sum >> 16) as u16);
        !sum.wrapping_add(carry.into()).swap_bytes()
    }
}
