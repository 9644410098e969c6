//! Carries a run's state to or from a checkpoint. One `persist` method a type serves both ways, so
//! the two can never fall out of step.

use std::io::Write;

use bytemuck::Pod;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result, ensure};

pub enum Archive<'a> {
    /// Bytes gather in the buffer, since most writes are of a single number.
    Writing(&'a mut dyn Write, Vec<u8>),
    Reading(&'a [u8]),
}

impl Archive<'_> {
    const BUFFER: usize = 1 << 16;

    pub fn is_reading(&self) -> bool {
        matches!(self, Self::Reading(_))
    }

    #[inline]
    pub fn value<T: Pod>(&mut self, value: &mut T) -> Result<()> {
        self.slice(std::slice::from_mut(value))
    }

    /// A variable's state, which is checked because kernels index by it.
    #[inline]
    pub fn state(&mut self, state: &mut u32, cardinality: usize) -> Result<()> {
        self.value(state)?;
        ensure!((*state as usize) < cardinality, "a state is out of range");
        Ok(())
    }

    /// Items whose number both sides know.
    #[inline]
    pub fn slice<T: Pod>(&mut self, items: &mut [T]) -> Result<()> {
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(items);
        match self {
            Self::Reading(rest) => {
                bytes.copy_from_slice(rest.split_off(..bytes.len()).ok_or_else(truncated)?)
            }
            Self::Writing(_, buffer) if buffer.len() + bytes.len() <= Self::BUFFER => {
                buffer.extend_from_slice(bytes)
            }
            Self::Writing(out, buffer) => {
                out.write_all(buffer)?;
                out.write_all(bytes)?;
                buffer.clear();
            }
        }
        Ok(())
    }

    /// Items after their number.
    pub fn vector<T: Pod>(&mut self, items: &mut Vec<T>) -> Result<()> {
        let mut len = items.len() as u64;
        self.value(&mut len)?;
        if let Self::Reading(rest) = self {
            ensure!(len <= (rest.len() / size_of::<T>()) as u64, "{}", truncated());
            items.resize(len as usize, T::zeroed());
        }
        self.slice(items)
    }

    /// A small structure, as JSON.
    pub fn json<T: Serialize + DeserializeOwned>(&mut self, value: &mut T) -> Result<()> {
        if self.is_reading() {
            *value = self.read_json()?;
            return Ok(());
        }
        self.write_json(value)
    }

    pub fn read_json<T: DeserializeOwned>(&mut self) -> Result<T> {
        let mut text: Vec<u8> = Vec::new();
        self.vector(&mut text)?;
        serde_json::from_slice(&text).map_err(Error::new)
    }

    pub fn write_json(&mut self, value: &impl Serialize) -> Result<()> {
        self.vector(&mut serde_json::to_vec(value).map_err(Error::new)?)
    }

    /// The bytes that are still to be read.
    pub fn unread(&self) -> usize {
        match self {
            Self::Writing(..) => 0,
            Self::Reading(rest) => rest.len(),
        }
    }

    pub fn finish(self) -> Result<()> {
        match self {
            Self::Writing(out, buffer) => out.write_all(&buffer)?,
            Self::Reading(rest) => ensure!(rest.is_empty(), "it holds more than this run needs"),
        }
        Ok(())
    }
}

#[cold]
pub fn truncated() -> Error {
    Error::new("it holds less than this run needs")
}
