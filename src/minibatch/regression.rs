//! The Bayesian lasso of Park and Casella (2008), for a numeric response and for a binary one.
//!
//! Coefficient j is N(0, σ²τⱼ²) with τⱼ² ~ Exp(λ²/2), on predictors that are centered and scaled to
//! unit length. In the lasso the local variables are the τⱼ. In the probit model they are the
//! latent responses z, which take the place of y, with σ = 1.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::local_global::LocalGlobal;
use super::variates::Random;
use crate::error::{Result, ensure};
use crate::io::text::quote;

/// The shape and rate of the prior on λ² when it is sampled, which are Park and Casella's.
pub const LAMBDA_PRIOR: [f64; 2] = [1.0, 1.78];
/// The prior standard deviation of the probit intercept. The lasso's is flat.
pub const INTERCEPT_SD: f64 = 10.0;
/// A global update factors a matrix with a row and a column for each predictor.
const MAX_PREDICTORS: usize = 5000;
/// Keeps that matrix positive definite in double precision, however collinear the predictors are.
const LEAST_PRECISION: f64 = 1e-10;

/// A column of data.
pub struct Column {
    /// Its parameter gets the same.
    pub name: String,
    /// By row.
    pub values: Vec<f64>,
}

impl Column {
    /// Centers the column and scales it to unit length. Returns its mean and its length before.
    pub fn standardize(&mut self) -> Result<[f64; 2]> {
        let Self { name, values } = self;
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let length = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt();
        ensure!(
            length > 0.0 && values.iter().any(|&value| value != values[0]),
            "column {} is constant, so it says nothing: remove it",
            quote(name)
        );
        for value in values.iter_mut() {
            *value = (*value - mean) / length;
        }
        Ok([mean, length])
    }
}

pub struct Design {
    names: Vec<String>,
    /// By predictor: its mean and length in the data.
    scales: Vec<[f64; 2]>,
    /// A column for each observation.
    pub points: DMatrix<f64>,
    gram: DMatrix<f64>,
    lambda: Option<f64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct RegressionState {
    pub coefficients: Vec<f64>,
    /// 1/τⱼ².
    pub precisions: Vec<f64>,
    pub intercept: f64,
    pub sigma: f64,
    pub lambda: f64,
    /// For probit: z, then Xᵀz and 1ᵀz.
    pub latents: Vec<f64>,
    pub products: Vec<f64>,
    pub total: f64,
}

pub fn check_lambda(lambda: Option<f64>) -> Result<()> {
    let is_in_range = lambda.is_none_or(|lambda| (1e-30..=1e30).contains(&lambda));
    ensure!(is_in_range, "--lambda must be from 1e-30 to 1e30");
    Ok(())
}

impl Design {
    /// λ is sampled unless it is given.
    pub fn new(mut columns: Vec<Column>, lambda: Option<f64>) -> Result<Self> {
        ensure!(
            (1..=MAX_PREDICTORS).contains(&columns.len()),
            "there must be from 1 to {MAX_PREDICTORS} predictors beside the response"
        );
        ensure!(columns[0].values.len() >= 3, "at least 3 rows of data are needed");
        let scales = columns.iter_mut().map(Column::standardize).collect::<Result<_>>()?;
        let points =
            DMatrix::from_fn(columns.len(), columns[0].values.len(), |j, i| columns[j].values[i]);
        let gram = &points * points.transpose();
        Ok(Self {
            names: columns.into_iter().map(|column| column.name).collect(),
            scales,
            points,
            gram,
            lambda,
        })
    }

    fn start(&self, spread: f64, random: &mut Random) -> RegressionState {
        let count = self.names.len();
        RegressionState {
            coefficients: (0..count).map(|_| spread * random.normal()).collect(),
            precisions: vec![1.0; count],
            intercept: 0.0,
            sigma: 1.0,
            lambda: self.lambda.unwrap_or_else(|| random.normal().exp()),
            latents: Vec::new(),
            products: vec![0.0; count],
            total: 0.0,
        }
    }

    /// Equation 21.
    fn draw_precisions(
        &self,
        state: &mut RegressionState,
        predictors: Range<usize>,
        random: &mut Random,
    ) {
        for j in predictors {
            let mean = (state.lambda * state.sigma / state.coefficients[j].abs()).min(1e100);
            state.precisions[j] =
                random.inverse_gaussian(mean, state.lambda.powi(2)).max(LEAST_PRECISION);
        }
    }

    /// Draws λ, and then the coefficients (equation 22) given Xᵀy. In between, `sigma` draws σ from
    /// yᵀXA⁻¹Xᵀy, that is with the coefficients integrated out, which mixes faster than equation
    /// 20.
    fn draw_coefficients(
        &self,
        state: &mut RegressionState,
        products: &[f64],
        random: &mut Random,
        sigma: impl FnOnce(f64, &mut Random) -> f64,
    ) {
        if self.lambda.is_none() {
            let rate = LAMBDA_PRIOR[1]
                + state.precisions.iter().map(|precision| 0.5 / precision).sum::<f64>();
            state.lambda = (random.gamma(LAMBDA_PRIOR[0] + products.len() as f64) / rate).sqrt();
        }
        let mut a = self.gram.clone();
        for (j, precision) in state.precisions.iter().enumerate() {
            a[(j, j)] += precision;
        }
        let (root, mut w) =
            (nalgebra::Cholesky::new_unchecked(a), DVector::from_column_slice(products));
        root.l_dirty().solve_lower_triangular_unchecked_mut(&mut w);
        state.sigma = sigma(w.norm_squared(), random);
        for entry in w.iter_mut() {
            *entry += state.sigma * random.normal();
        }
        root.l_dirty().tr_solve_lower_triangular_unchecked_mut(&mut w);
        state.coefficients.copy_from_slice(w.as_slice());
    }

    /// The coefficients, the intercept, and then any other parameters.
    fn names(&self, with_sigma: bool) -> Vec<String> {
        let others =
            [("intercept", true), ("sigma", with_sigma), ("lambda", self.lambda.is_none())]
                .into_iter()
                .filter(|other| other.1);
        let unique = |name: &str| {
            if self.names.iter().any(|column| column == name) {
                format!("({name})")
            } else {
                name.into()
            }
        };
        self.names.iter().cloned().chain(others.map(|other| unique(other.0))).collect()
    }

    /// In the data's own units.
    fn parameters(&self, state: &RegressionState, others: &[f64], values: &mut [f64]) {
        let (slopes, rest) = values.split_at_mut(self.names.len());
        rest[0] = state.intercept;
        for ((slope, coefficient), [mean, length]) in
            slopes.iter_mut().zip(&state.coefficients).zip(&self.scales)
        {
            *slope = coefficient / length;
            rest[0] -= *slope * mean;
        }
        for (value, other) in rest[1..].iter_mut().zip(others) {
            *value = *other;
        }
    }

    /// With the τⱼ integrated out.
    fn log_prior(&self, state: &RegressionState) -> f64 {
        let rate = state.lambda / state.sigma;
        let hyper = if self.lambda.is_some() {
            0.0
        } else {
            (2.0 * LAMBDA_PRIOR[0] - 1.0) * state.lambda.ln()
                - LAMBDA_PRIOR[1] * state.lambda.powi(2)
        };
        hyper + state.coefficients.iter().map(|w| rate.ln() - rate * w.abs()).sum::<f64>()
    }

    fn global_cost(&self) -> f64 {
        let count = self.names.len() as f64;
        300.0 + count * (40.0 + count * (2.0 + count / 10.0))
    }
}

pub struct Lasso {
    design: Design,
    /// The response's mean and length, and Xᵀy for the centered response.
    scale: [f64; 2],
    products: DVector<f64>,
}

impl Lasso {
    pub fn new(design: Design, mut response: Column) -> Result<Self> {
        let scale = response.standardize()?;
        Ok(Self {
            products: &design.points * DVector::from_vec(response.values) * scale[1],
            design,
            scale,
        })
    }
}

impl LocalGlobal for Lasso {
    type State = RegressionState;

    fn local_count(&self) -> usize {
        self.products.len()
    }

    fn start(&self, random: &mut Random) -> RegressionState {
        let sigma = self.scale[1] / (self.design.points.ncols() as f64).sqrt();
        RegressionState {
            sigma,
            intercept: self.scale[0],
            ..self.design.start(self.scale[1], random)
        }
    }

    fn update_locals(
        &self,
        state: &mut RegressionState,
        locals: Range<usize>,
        random: &mut Random,
    ) {
        self.design.draw_precisions(state, locals, random);
    }

    fn update_global(&self, state: &mut RegressionState, random: &mut Random) {
        let (rows, total) = (self.design.points.ncols() as f64, self.scale[1].powi(2));
        let sigma = |explained: f64, random: &mut Random| {
            ((total - explained).max(1e-14 * total) / 2.0 / random.gamma((rows - 1.0) / 2.0)).sqrt()
        };
        self.design.draw_coefficients(state, self.products.as_slice(), random, sigma);
        state.intercept = self.scale[0] + state.sigma * random.normal() / rows.sqrt();
    }

    fn parameter_names(&self) -> Vec<String> {
        self.design.names(true)
    }

    fn parameters(&self, state: &RegressionState, values: &mut [f64]) {
        self.design.parameters(state, &[state.sigma, state.lambda], values);
    }

    fn log_weight(&self, state: &RegressionState) -> f64 {
        let w = DVector::from_column_slice(&state.coefficients);
        let squares =
            self.scale[1].powi(2) - 2.0 * w.dot(&self.products) + w.dot(&(&self.design.gram * &w));
        self.design.log_prior(state)
            - self.design.points.ncols() as f64 * state.sigma.ln()
            - squares / (2.0 * state.sigma.powi(2))
    }

    fn costs(&self) -> [f64; 2] {
        [40.0, self.design.global_cost()]
    }
}

pub struct Probit {
    pub design: Design,
    /// ±1.
    pub signs: Vec<f64>,
}

impl Probit {
    fn point(&self, i: usize) -> &[f64] {
        let count = self.design.names.len();
        &self.design.points.as_slice()[i * count..][..count]
    }

    pub fn predictor(&self, state: &RegressionState, i: usize) -> f64 {
        self.point(i)
            .iter()
            .zip(&state.coefficients)
            .fold(state.intercept, |sum, (x, w)| sum + x * w)
    }
}

impl LocalGlobal for Probit {
    type State = RegressionState;

    fn local_count(&self) -> usize {
        self.signs.len()
    }

    fn start(&self, random: &mut Random) -> RegressionState {
        let spread = (self.signs.len() as f64 / self.design.names.len() as f64).sqrt();
        let mut state = RegressionState {
            latents: vec![0.0; self.signs.len()],
            ..self.design.start(spread, random)
        };
        self.update_locals(&mut state, 0..self.signs.len(), random);
        state
    }

    fn update_locals(
        &self,
        state: &mut RegressionState,
        locals: Range<usize>,
        random: &mut Random,
    ) {
        for i in locals {
            let latent =
                self.signs[i] * random.normal_excess(-self.signs[i] * self.predictor(state, i));
            let change = latent - std::mem::replace(&mut state.latents[i], latent);
            state.total += change;
            for (product, x) in state.products.iter_mut().zip(self.point(i)) {
                *product += change * x;
            }
        }
    }

    fn update_global(&self, state: &mut RegressionState, random: &mut Random) {
        self.design.draw_precisions(state, 0..self.design.names.len(), random);
        let products = std::mem::take(&mut state.products);
        self.design.draw_coefficients(state, &products, random, |_, _| 1.0);
        state.products = products;
        // The predictors are centered, so the intercept is independent of the coefficients.
        let precision = self.signs.len() as f64 + INTERCEPT_SD.powi(-2);
        state.intercept = state.total / precision + random.normal() / precision.sqrt();
    }

    fn parameter_names(&self) -> Vec<String> {
        self.design.names(false)
    }

    fn parameters(&self, state: &RegressionState, values: &mut [f64]) {
        self.design.parameters(state, &[state.lambda], values);
    }

    /// With the latent responses, which makes it far cheaper than the likelihood of the signs.
    fn log_weight(&self, state: &RegressionState) -> f64 {
        let squares: f64 = state
            .latents
            .iter()
            .enumerate()
            .map(|(i, z)| (z - self.predictor(state, i)).powi(2))
            .sum();
        self.design.log_prior(state) - (squares + (state.intercept / INTERCEPT_SD).powi(2)) / 2.0
    }

    fn costs(&self) -> [f64; 2] {
        [20.0 + self.design.names.len() as f64, self.design.global_cost()]
    }
}
