//! The vector instruction set, chosen at run time.

use fearless_simd::Level;

/// The best level that this CPU has, or the portable one if `HEATBATH_SIMD` is `portable`.
pub fn level() -> Level {
    match std::env::var_os("HEATBATH_SIMD") {
        Some(choice) if choice == "portable" => Level::baseline(),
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
