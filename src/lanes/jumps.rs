//! Long jumps of xoshiro256, from a table of polynomials.
//!
//! `rand_xoshiro` works out the polynomial of every jump afresh, which takes a millisecond. That
//! would be most of a small run.

use std::sync::LazyLock;

/// A state, or a polynomial over GF(2) with its low terms first.
type Words = [u64; 4];

/// The generator's characteristic polynomial, less its leading term.
const CHARACTERISTIC: Words =
    [0x9d11_6f2b_b0f0_f001, 0x0280_002b_cefd_1a5e, 0x04b4_edcf_2625_9f85, 0x0003_c03c_3f3e_cb19];
const DEGREE: usize = 256;
/// A jump is a multiple of 2 to this power.
pub const UNIT: u32 = 160;

/// By bit of that multiple: x to the power of its draws, modulo the characteristic polynomial.
static POLYNOMIALS: LazyLock<Vec<Words>> = LazyLock::new(|| {
    let squares = std::iter::successors(Some([2, 0, 0, 0]), |&own| Some(square(own)));
    squares.skip(UNIT as usize).take(u64::BITS as usize).collect()
});

/// The state that comes `multiple` times 2^[`UNIT`] draws later.
pub fn jump_ahead(mut state: Words, multiple: u64) -> Words {
    for (bit, &polynomial) in POLYNOMIALS.iter().enumerate() {
        if multiple >> bit & 1 == 1 {
            state = evaluate(polynomial, state, next_state);
        }
    }
    state
}

fn square(polynomial: Words) -> Words {
    evaluate(polynomial, polynomial, times_x)
}

/// Applies a polynomial in the linear map `step` to `words`.
fn evaluate(polynomial: Words, mut words: Words, step: impl Fn(Words) -> Words) -> Words {
    let mut sum = [0; 4];
    for term in 0..DEGREE {
        let coefficient = polynomial[term / 64] >> (term % 64) & 1;
        sum = add_multiple(sum, words, coefficient);
        words = step(words);
    }
    sum
}

fn add_multiple(sum: Words, words: Words, coefficient: u64) -> Words {
    std::array::from_fn(|index| sum[index] ^ (words[index] * coefficient))
}

fn times_x([a, b, c, d]: Words) -> Words {
    let shifted = [a << 1, b << 1 | a >> 63, c << 1 | b >> 63, d << 1 | c >> 63];
    add_multiple(shifted, CHARACTERISTIC, d >> 63)
}

fn next_state([a, b, c, d]: Words) -> Words {
    [a ^ b ^ d, a ^ b ^ c, a ^ c ^ (b << 17), (b ^ d).rotate_left(45)]
}
