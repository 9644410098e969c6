//! Lane-wise arithmetic that the kernels share.

use fearless_simd::{f32x8, f32x16, i32x16, prelude::*, u32x16};

use super::vector::Vector;

/// Uniform on (0, 1], in steps of 2^-31 near zero.
#[inline(always)]
pub fn uniform<S: Simd>(simd: S, random: &Vector) -> f32x16<S> {
    const STEP: f32 = 1.0 / (1u32 << 31) as f32;
    let bits: i32x16<S> = (u32x16::load_array_ref(simd, &random.0) >> 1).bitcast();
    bits.to_float::<f32x16<S>>().mul_add(STEP, STEP / 2.0)
}

/// 2^x for x ≤ 0, within 3 parts in 10 million. Exactly 0 from x = −100 down, which keeps zeros
/// zero and every product clear of the slow subnormal range.
#[inline(always)]
pub fn exp2<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    /// Adding this leaves the nearest integer in the low bits of the mantissa.
    const ROUND: f32 = (3 << 22) as f32;
    /// The minimax polynomial for 2^f on [−½, ½], highest power first, less its leading term.
    const POLYNOMIAL: [f32; 5] = [0.009_671_513, 0.055_507_336, 0.240_222_42, 0.693_146_94, 1.0];
    let rounded = x + ROUND;
    let fraction = x - (rounded - ROUND);
    let mut power = f32x16::splat(x.simd, 0.001_326_472_7);
    for coefficient in POLYNOMIAL {
        power = power.mul_add(fraction, coefficient);
    }
    let scaled = power.bitcast::<i32x16<S>>() + (rounded.bitcast::<i32x16<S>>() << 23);
    (scaled & x.simd_gt(-100.0).to_vector()).bitcast()
}

/// log₂ x for a positive normal x, within 3 parts in 10 million.
#[inline(always)]
pub fn log2<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    /// The series of log₂((1 + s)/(1 − s))/s in s², highest power first, less its leading term.
    const SERIES: [f32; 4] = [0.412_198_6, 0.577_078, 0.961_796_7, 2.885_39];
    let bits: i32x16<S> = x.bitcast();
    let exponent = (bits - std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa: f32x16<S> = (bits - (exponent << 23)).bitcast();
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let (square, mut series) = (s * s, f32x16::splat(x.simd, 0.320_598_9));
    for coefficient in SERIES {
        series = series.mul_add(square, coefficient);
    }
    s.mul_add(series, exponent.to_float::<f32x16<S>>())
}

/// The entry of the table that the low three bits of each lane pick.
#[inline(always)]
pub fn look_up<S: Simd>(table: f32x8<S>, indices: u32x16<S>) -> f32x16<S> {
    #[cfg(target_arch = "x86_64")]
    if table.simd.level().as_avx2().is_some() {
        let (low, high) = indices.split();
        let (entries, mut halves): ([f32; 8], [[f32; 8]; 2]) = (table.into(), Default::default());
        for (half, indices) in halves.iter_mut().zip([low, high]) {
            let (entries, indices) =
                (bytemuck::cast(entries), bytemuck::cast(<[u32; 8]>::from(indices)));
            // SAFETY: the level proves that this CPU has AVX2.
            *half = bytemuck::cast(unsafe {
                std::arch::x86_64::_mm256_permutevar8x32_ps(entries, indices)
            });
        }
        return f32x8::simd_from(table.simd, halves[0])
            .combine(f32x8::simd_from(table.simd, halves[1]));
    }
    <[u32; 16]>::from(indices).map(|index| table[index as usize % 8]).simd_into(table.simd)
}

/// A running product that cannot overflow, because it keeps its exponents apart.
#[derive(Clone, Copy)]
pub struct Product<S: Simd> {
    mantissas: f32x16<S>,
    exponents: i32x16<S>,
}

impl<S: Simd> Product<S> {
    #[inline(always)]
    pub fn one(simd: S) -> Self {
        Self { mantissas: f32x16::splat(simd, 1.0), exponents: i32x16::splat(simd, 0) }
    }

    /// The factors must lie within 2^±126.
    #[inline(always)]
    pub fn multiply(&mut self, factors: f32x16<S>) {
        const ONE: i32 = 127 << 23;
        let bits: i32x16<S> = (self.mantissas * factors).bitcast();
        self.exponents += (bits - ONE) >> 23;
        self.mantissas = (bits & ((1 << 23) - 1) | ONE).bitcast();
    }

    #[inline(always)]
    pub fn log2(self) -> f64 {
        f64::from(self.exponents.reduce_sum()) + f64::from(self.mantissas.reduce_product().log2())
    }
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};

    use super::*;

    #[test]
    fn log2_is_accurate() {
        for x in (1..100_000).map(|step| (step as f32 * 1e-5).powi(3)) {
            let found = dispatch!(Level::new(), simd => log2(f32x16::splat(simd, x))[0]);
            assert!((f64::from(found) / f64::from(x).log2() - 1.0).abs() < 3e-7, "{x}");
        }
    }

    #[test]
    fn exp2_is_accurate_and_keeps_zeros() {
        let exp2 = |x: f32| dispatch!(Level::new(), simd => exp2(f32x16::splat(simd, x))[0]);
        for step in 0..99_000 {
            let x = step as f32 * -0.001;
            assert!((f64::from(exp2(x)) / f64::from(x).exp2() - 1.0).abs() < 3e-7, "{x}");
        }
        assert_eq!([0.0, -100.0, -1e30, f32::NEG_INFINITY].map(exp2), [1.0, 0.0, 0.0, 0.0]);
    }
}
