//! What the processor can do for audio, found out at run time.

/// Runs `work` as compiled for the widest vectors that this processor has.
///
/// Only what is inlined into `work` gains, so mark it and its helpers `#[inline(always)]`.
#[inline]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx512bw,avx512vl")]
        fn avx512<T>(work: impl FnOnce() -> T) -> T {
            work()
        }

        #[target_feature(enable = "avx2")]
        fn avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }

        if is_x86_feature_detected!("avx512bw") && is_x86_feature_detected!("avx512vl") {
            // SAFETY: the processor has these features.
            return unsafe { avx512(work) };
        }
        if is_x86_feature_detected!("avx2") {
            // SAFETY: as above.
            return unsafe { avx2(work) };
        }
    }
    work()
}

/// Replaces each octet by its entry in `table`.
pub fn translate(table: &[u8; 256], octets: &mut [u8]) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx512vbmi") && is_x86_feature_detected!("avx512bw") {
        // SAFETY: the processor has these features.
        return unsafe { permute(table, octets) };
    }
    octets.iter_mut().for_each(|octet| *octet = table[usize::from(*octet)]);
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512vbmi,avx512bw")]
fn permute(table: &[u8; 256], octets: &mut [u8]) {
    use std::arch::x86_64::*;

    // SAFETY: both are 256 octets, and any bits are a valid vector.
    let [a, b, c, d] = unsafe { std::mem::transmute::<[u8; 256], [__m512i; 4]>(*table) };
    for run in octets.chunks_mut(64) {
        let present = u64::MAX >> (64 - run.len());
        // SAFETY: the mask keeps the load within `run`.
        let places = unsafe { _mm512_maskz_loadu_epi8(present, run.as_ptr().cast()) };
        let (low, high) =
            (_mm512_permutex2var_epi8(a, places, b), _mm512_permutex2var_epi8(c, places, d));
        let entries = _mm512_mask_blend_epi8(_mm512_movepi8_mask(places), low, high);
        // SAFETY: and the store.
        unsafe { _mm512_mask_storeu_epi8(run.as_mut_ptr().cast(), present, entries) };
    }
}

/// Starts to bring `value` into the cache, and does not wait for it.
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};

        const LINE: usize = 64;
        let start = std::ptr::from_ref(value).cast::<i8>();
        let lead = start.addr() % LINE;
        for offset in (0..lead + size_of_val(value)).step_by(LINE) {
            // SAFETY: a prefetch reads nothing and cannot fault, and every x86-64 has it.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(start.wrapping_sub(lead).wrapping_add(offset)) };
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}

#[cfg(test)]
mod tests {
    #[test]
    fn translation_stays_within_any_length() {
        let (mut rng, mut table, mut before) = (fastrand::Rng::with_seed(1), [0; 256], [0; 300]);
        rng.fill(&mut table);
        for length in 0..before.len() {
            rng.fill(&mut before);
            let mut after = before;
            super::translate(&table, &mut after[..length]);
            assert!((0..length).all(|at| after[at] == table[usize::from(before[at])]));
            assert_eq!(after[length..], before[length..]);
        }
    }
}
