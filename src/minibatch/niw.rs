//! A Gaussian cluster under a normal-inverse-Wishart prior, on standardized data.

use std::f64::consts::PI;

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};
use serde::{Deserialize, Serialize};
use statrs::function::gamma::ln_gamma;

use super::variates::Random;

/// The prior has mean 0, this many pseudo-points for the mean, d + 2 degrees of freedom, and this
/// times the identity as its scale. So a cluster is expected to have a tenth of the data's
/// variance.
const KAPPA: f64 = 0.05;
const SCALE: f64 = 0.1;

/// The sufficient statistics of some points.
#[derive(Clone, Serialize, Deserialize)]
pub struct Moments {
    pub count: usize,
    sums: Vec<f64>,
    products: Vec<f64>,
}

/// A normal density, or Student's t if it has degrees of freedom.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Density {
    center: Vec<f64>,
    /// R, row by row, with RᵀR the inverse of the scale matrix.
    root: Vec<f64>,
    pub log_peak: f64,
    freedom: Option<f64>,
}

pub struct NormalInverseWishart {
    pub mean: DVector<f64>,
    kappa: f64,
    freedom: f64,
    scale: Cholesky<f64, Dyn>,
}

impl Moments {
    pub fn empty(dimensions: usize) -> Self {
        Self { count: 0, sums: vec![0.0; dimensions], products: vec![0.0; dimensions * dimensions] }
    }

    /// Adds a point with sign 1, or removes it with sign −1.
    pub fn add(&mut self, point: &[f64], sign: isize) {
        self.count = self.count.wrapping_add_signed(sign);
        for ((sum, row), x) in
            self.sums.iter_mut().zip(self.products.chunks_exact_mut(point.len())).zip(point)
        {
            *sum += sign as f64 * x;
            for (product, y) in row.iter_mut().zip(point) {
                *product += sign as f64 * x * y;
            }
        }
    }

    pub fn posterior(&self) -> NormalInverseWishart {
        let (d, kappa) = (self.sums.len(), KAPPA + self.count as f64);
        let entry = |i: usize, j: usize| {
            self.products[i * d + j] - self.sums[i] * self.sums[j] / kappa
                + if i == j { SCALE } else { 0.0 }
        };
        let mean = DVector::from_fn(d, |i, _| self.sums[i] / kappa);
        NormalInverseWishart {
            mean,
            kappa,
            freedom: (d + 2 + self.count) as f64,
            scale: Cholesky::new_unchecked(DMatrix::from_fn(d, d, entry)),
        }
    }

    /// The log density of the points, with the mean and the covariance integrated out.
    pub fn log_evidence(&self) -> f64 {
        let normalizer = |p: NormalInverseWishart| {
            let gammas: f64 = (0..p.mean.len())
                .map(|i| ln_gamma((p.freedom - i as f64) / 2.0) - p.kappa.ln() / 2.0)
                .sum();
            gammas - p.freedom / 2.0 * p.scale.ln_determinant()
        };
        let d = self.sums.len();
        normalizer(self.posterior())
            - normalizer(Self::empty(d).posterior())
            - (self.count * d) as f64 / 2.0 * PI.ln()
    }
}

impl NormalInverseWishart {
    pub fn mean_covariance(&self) -> DMatrix<f64> {
        self.scale.l() * self.scale.l().transpose() / (self.freedom - self.mean.len() as f64 - 1.0)
    }

    fn inverse_root(&self) -> DMatrix<f64> {
        let mut inverse = DMatrix::identity(self.mean.len(), self.mean.len());
        self.scale.l_dirty().solve_lower_triangular_unchecked_mut(&mut inverse);
        inverse
    }

    /// The density of one more point.
    pub fn predictive(&self) -> Density {
        let (d, freedom) = (self.mean.len() as f64, self.freedom - self.mean.len() as f64 + 1.0);
        let root = self.inverse_root() * (self.kappa * freedom / (self.kappa + 1.0)).sqrt();
        let constant =
            ln_gamma((freedom + d) / 2.0) - ln_gamma(freedom / 2.0) - d / 2.0 * (freedom * PI).ln();
        Density::new(&self.mean, &root, constant, Some(freedom))
    }

    /// A normal density with its mean and covariance drawn, by Bartlett's decomposition. Its
    /// degrees of freedom are taken in rising order, so that the root stays lower triangular.
    pub fn draw(&self, random: &mut Random) -> Density {
        let d = self.mean.len();
        let entry = |i: usize, j: usize| match i.cmp(&j) {
            std::cmp::Ordering::Less => 0.0,
            std::cmp::Ordering::Equal => {
                (2.0 * random.gamma((self.freedom - (d - 1 - i) as f64) / 2.0)).sqrt()
            }
            std::cmp::Ordering::Greater => random.normal(),
        };
        let root = DMatrix::from_fn(d, d, entry) * self.inverse_root();
        let mut shift = DVector::from_fn(d, |_, _| random.normal() / self.kappa.sqrt());
        root.solve_lower_triangular_unchecked_mut(&mut shift);
        Density::new(&(shift + &self.mean), &root, -(d as f64) / 2.0 * (2.0 * PI).ln(), None)
    }
}

impl Density {
    fn new(
        center: &DVector<f64>,
        root: &DMatrix<f64>,
        constant: f64,
        freedom: Option<f64>,
    ) -> Self {
        let log_peak = constant + root.diagonal().iter().map(|entry| entry.ln()).sum::<f64>();
        Self {
            center: center.as_slice().into(),
            root: root.transpose().as_slice().into(),
            log_peak,
            freedom,
        }
    }

    #[inline]
    pub fn log(&self, point: &[f64]) -> f64 {
        let along = |(i, row): (usize, &[f64])| {
            row[..=i]
                .iter()
                .zip(point)
                .zip(&self.center)
                .map(|((r, x), m)| r * (x - m))
                .sum::<f64>()
                .powi(2)
        };
        let distance: f64 = self.root.chunks_exact(point.len()).enumerate().map(along).sum();
        self.log_peak
            - self.freedom.map_or(distance, |freedom| {
                (freedom + point.len() as f64) * (distance / freedom).ln_1p()
            }) / 2.0
    }
}
