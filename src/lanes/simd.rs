//! The vector instruction set, chosen at run time.

use fearless_simd::Level;

/// The best level that this CPU has, unless `HEATBATH_SIMD` is `portable` or `avx2`.
pub fn level() -> Level {
    match std::env::var_os("HEATBATH_SIMD") {
        Some(choice) if choice == "portable" => Level::baseline(),
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Some(choice) if choice == "avx2" => {
            Level::new().as_avx2().map_or(Level::new(), Level::Avx2)
        }
        _ => Level::new(),
    }
}

pub fn name(level: Level) -> &'static str {
    match level {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Avx512(_) => "avx512",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Avx2(_) => "avx2",
        #[cfg(target_arch = "aarch64")]
        Level::Neon(_) => "neon",
        _ => "portable",
    }
}

/// There masks have registers of their own, and sixteen whole vectors fit with some to spare.
#[inline(always)]
pub fn is_avx512(level: Level) -> bool {
    match level {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Avx512(_) => true,
        _ => false,
    }
}

/// Asks for the cache line of `items[index]`, which need not exist.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing, and never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(items.as_ptr().wrapping_add(index).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (items, index);
}
