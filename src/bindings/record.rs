//! A result as named texts and arrays.

use std::io::Write;

use serde::Serialize;

use crate::error::{Error, Result};

#[derive(Default)]
pub struct Record(pub Vec<(&'static str, Field)>);

pub enum Field {
    Text(String),
    Texts(Vec<String>),
    Count(u64),
    Bytes(Vec<u8>),
    Indices(Vec<u32>),
    Singles(Vec<f32>),
    Doubles(Vec<f64>),
}

impl Record {
    pub(super) fn add(&mut self, name: &'static str, field: Field) {
        self.0.push((name, field));
    }
}

impl Field {
    pub(super) fn json(value: &impl Serialize) -> Result<Self> {
        Ok(Self::Text(serde_json::to_string(value).map_err(Error::new)?))
    }

    /// Of variables or of states, which all fit.
    pub(super) fn indices(indices: &[usize]) -> Self {
        Self::Indices(indices.iter().map(|&index| index as u32).collect())
    }
}

pub fn written(write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<String> {
    let mut bytes = Vec::new();
    write(&mut bytes)?;
    String::from_utf8(bytes).map_err(Error::new)
}
