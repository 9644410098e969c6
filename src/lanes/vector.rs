//! The width of every vector kernel.

use bytemuck::{Pod, Zeroable};

/// One AVX-512 register, two of AVX2 or four of NEON.
pub const LANES: usize = 16;

/// One 32-bit value for each lane, on a cache line of its own.
#[derive(Clone, Copy, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Vector(pub [u32; LANES]);

impl Vector {
    pub const ZERO: Self = Self([0; LANES]);
}
