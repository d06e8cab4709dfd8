//! Carry-less multiplication by PCLMULQDQ. It uses XMM registers only, which the Windows kernel lets a driver use
//! without saving state.

#![allow(unsafe_code, reason = "an instruction that is detected at run time")]

use core::arch::asm;
use core::arch::x86_64::*;

use crate::toeplitz::ProductSum;

/// Proof that the processor has PCLMULQDQ and SSSE3.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Available(());

impl Available {
    pub(crate) fn detect() -> Option<Self> {
        const PCLMULQDQ_AND_SSSE3: u32 = 0x202;
        (__cpuid(1).ecx & PCLMULQDQ_AND_SSSE3 == PCLMULQDQ_AND_SSSE3).then_some(Self(()))
    }

    #[inline(always)]
    pub(crate) fn zero(self) -> Sum {
        // SAFETY: SSE2 is part of x86-64.
        Sum(unsafe { _mm_setzero_si128() })
    }
}

/// Invariant: only [`Available`] makes one.
#[derive(Clone, Copy)]
pub(crate) struct Sum(__m128i);

impl ProductSum for Sum {
    // The intrinsics would need `#[target_feature]`, which keeps the hash from being inlined into its caller.
    #[inline(always)]
    fn add(self, word: u32, window: u64) -> Self {
        // SAFETY: by the invariant the instruction exists; it touches only the registers named here.
        unsafe {
            let mut product = _mm_cvtsi64_si128(word.into());
            asm!(
                "pclmulqdq {product}, {window}, 0",
                product = inout(xmm_reg) product,
                window = in(xmm_reg) _mm_cvtsi64_si128(window.cast_signed()),
                options(pure, nomem, nostack, preserves_flags),
            );
            Self(_mm_xor_si128(self.0, product))
        }
    }

    /// Reverses each nibble by table, joins the nibbles of each byte the other way round, and gathers bytes 7 to 4.
    #[inline(always)]
    fn hash(self) -> u32 {
        // SAFETY: as in `add`.
        unsafe {
            let nibbles = _mm_and_si128(_mm_unpacklo_epi8(self.0, _mm_srli_epi16::<4>(self.0)), _mm_set1_epi8(0x0F));
            let mut reversed = _mm_setr_epi8(0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15);
            asm!(
                "pshufb {reversed}, {nibbles}",
                "pmaddubsw {reversed}, {weights}",
                "pshufb {reversed}, {order}",
                reversed = inout(xmm_reg) reversed,
                nibbles = in(xmm_reg) nibbles,
                weights = in(xmm_reg) _mm_set1_epi16(0x0110),
                order = in(xmm_reg) _mm_set1_epi32(0x080A_0C0E),
                options(pure, nomem, nostack, preserves_flags),
            );
            _mm_cvtsi128_si32(reversed).cast_unsigned()
        }
    }
}
