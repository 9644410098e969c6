//! Lane-wise arithmetic that the kernels share.

use fearless_simd::{f32x8, f32x16, i32x16, prelude::*, u32x16};

use super::vector::{LANES, Vector};

pub type Floats = [f32; LANES];

/// [`gather`] may read this many entries, however few its table has.
pub const GATHER_PADDING: usize = 32;

/// Uniform on (0, 1], in steps of 2^-31 near zero.
#[inline(always)]
pub fn uniform<S: Simd>(simd: S, random: &Vector) -> f32x16<S> {
    const STEP: f32 = 1.0 / (1u32 << 31) as f32;
    let bits: i32x16<S> = (u32x16::load_array_ref(simd, &random.0) >> 1).bitcast();
    bits.to_float::<f32x16<S>>().mul_add(STEP, STEP / 2.0)
}

/// 2^x for x ≤ 0, within 3 parts in 10 million. Exactly 0 from x = −110 down, which keeps zeros
/// zero and every probability clear of the slow subnormal range.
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
    (scaled & x.simd_gt(-110.0).to_vector()).bitcast()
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
    if table.simd.level().as_avx512().is_some() {
        let twice = bytemuck::cast(Floats::from(table.combine(table)));
        let indices = bytemuck::cast(<[u32; LANES]>::from(indices));
        // SAFETY: the level proves that this CPU has AVX-512.
        let picked = unsafe { std::arch::x86_64::_mm512_permutexvar_ps(indices, twice) };
        return bytemuck::cast::<_, Floats>(picked).simd_into(table.simd);
    } else if table.simd.level().as_avx2().is_some() {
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

/// The entry that each lane's index picks, among the first `len` of `table`.
#[inline(always)]
pub fn gather<S: Simd>(table: &[f32], len: usize, indices: i32x16<S>) -> f32x16<S> {
    let simd = indices.simd;
    let head: &[f32; GATHER_PADDING] = table.first_chunk().expect("tables are padded");
    #[cfg(target_arch = "x86_64")]
    if len <= GATHER_PADDING && simd.level().as_avx512().is_some() {
        let [low, high] = bytemuck::cast(*head);
        let indices = bytemuck::cast(<[i32; LANES]>::from(indices));
        // SAFETY: the level proves that this CPU has AVX-512.
        let picked = unsafe { std::arch::x86_64::_mm512_permutex2var_ps(low, indices, high) };
        return bytemuck::cast::<_, Floats>(picked).simd_into(simd);
    }
    if len <= 8 {
        return look_up(f32x8::from_slice(simd, &head[..8]), indices.bitcast());
    }
    let mut picked = [0.0; LANES];
    for (entry, index) in picked.iter_mut().zip(<[i32; LANES]>::from(indices)) {
        *entry = table[index as usize];
    }
    picked.simd_into(simd)
}

/// log₂(1 + x) for x from 0 to 1, within 5 in 10 million.
#[inline(always)]
pub fn log2_1p<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    /// The minimax polynomial, divided by x. Highest power first, less its leading term.
    const POLYNOMIAL: [f32; 6] =
        [-0.079_557_59, 0.194_294_14, -0.325_901_87, 0.473_553_36, -0.720_585_47, 1.442_667_8];
    let mut quotient = f32x16::splat(x.simd, 0.015_529_874);
    for coefficient in POLYNOMIAL {
        quotient = quotient.mul_add(x, coefficient);
    }
    quotient * x
}

/// A running sum for each lane, in double precision.
#[derive(Clone, Copy, Default)]
pub struct DoubleSum(pub [f64; LANES]);

impl DoubleSum {
    #[inline(always)]
    pub fn add<S: Simd>(&mut self, terms: f32x16<S>) {
        for (sum, term) in self.0.iter_mut().zip(Floats::from(terms)) {
            *sum += f64::from(term);
        }
    }

    #[inline(always)]
    pub fn rounded<S: Simd>(self, simd: S) -> f32x16<S> {
        let mut rounded = [0.0; LANES];
        for (rounded, sum) in rounded.iter_mut().zip(self.0) {
            *rounded = sum as f32;
        }
        rounded.simd_into(simd)
    }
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
    fn log2_1p_is_accurate() {
        for x in (0..=10_000).map(|step| step as f32 * 1e-4) {
            let found = dispatch!(Level::new(), simd => log2_1p(f32x16::splat(simd, x))[0]);
            assert!((f64::from(found) - f64::from(x).ln_1p() / 2f64.ln()).abs() < 5e-7, "{x}");
        }
    }

    #[test]
    fn gather_picks_from_tables_of_every_size() {
        let table: Vec<f32> = (0..100).map(|entry| entry as f32).collect();
        for (len, level) in (1..=60).flat_map(|len| [(len, Level::new()), (len, Level::baseline())])
        {
            let indices: [i32; LANES] =
                std::array::from_fn(|lane| (len - 1 - lane * 7 % len) as i32);
            let found: Floats =
                dispatch!(level, simd => gather(&table, len, indices.simd_into(simd)).into());
            assert_eq!(found, indices.map(|index| index as f32));
        }
    }

    #[test]
    fn exp2_is_accurate_and_keeps_zeros() {
        let exp2 = |x: f32| dispatch!(Level::new(), simd => exp2(f32x16::splat(simd, x))[0]);
        for step in 0..109_000 {
            let x = step as f32 * -0.001;
            assert!((f64::from(exp2(x)) / f64::from(x).exp2() - 1.0).abs() < 3e-7, "{x}");
        }
        assert_eq!([0.0, -110.0, -1e30, f32::NEG_INFINITY].map(exp2), [1.0, 0.0, 0.0, 0.0]);
    }
}
