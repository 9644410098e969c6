//! Streams draws to a NumPy `.npy` file, whose first axis grows.

use std::fs::File;
use std::io::{BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use crate::error::{Result, ensure, with_file};

/// The header has room for any count, so that it can be rewritten in place.
const HEADER: usize = 128;

/// One draw of every chain.
#[derive(Clone, Copy)]
pub struct DrawShape {
    pub chains: usize,
    pub width: usize,
    /// NumPy's letter for the kind of number, and its bytes.
    pub kind: char,
    pub bytes: usize,
}

/// A number that a draw may hold.
pub trait Element: Copy + Send {
    /// Its bytes, least significant first.
    fn bytes(self) -> impl AsRef<[u8]>;
}

impl Element for u32 {
    fn bytes(self) -> impl AsRef<[u8]> {
        self.to_le_bytes()
    }
}

impl Element for f64 {
    fn bytes(self) -> impl AsRef<[u8]> {
        self.to_le_bytes()
    }
}

pub struct Npy {
    path: PathBuf,
    out: BufWriter<File>,
    shape: DrawShape,
    /// The chains' draws so far, one to a row.
    rows: u64,
    row: Vec<u8>,
}

impl Npy {
    /// Keeps the first `count` draws of the file, and goes on after them.
    pub fn open(path: &Path, shape: DrawShape, count: u64) -> Result<Self> {
        let file = with_file(path, || {
            let file = File::options().write(true).create(true).truncate(false).open(path)?;
            let len = count
                .saturating_mul((shape.chains * shape.width * shape.bytes) as u64)
                .saturating_add(HEADER as u64);
            ensure!(
                count == 0 || file.metadata()?.len() >= len,
                "the file lacks draws that the checkpoint counts"
            );
            file.set_len(len)?;
            Ok(file)
        })?;
        let (out, rows) = (BufWriter::with_capacity(1 << 16, file), count * shape.chains as u64);
        let mut npy = Self { path: path.into(), out, shape, rows, row: Vec::new() };
        npy.make_whole()?;
        Ok(npy)
    }

    /// Adds the next chain's draw, with each number cut to the file's bytes.
    pub fn append(&mut self, draw: &[impl Element]) -> Result<()> {
        self.row.clear();
        if self.shape.bytes == 1 {
            self.row.extend(draw.iter().map(|number| number.bytes().as_ref()[0]));
        } else {
            for number in draw {
                self.row.extend_from_slice(&number.bytes().as_ref()[..self.shape.bytes]);
            }
        }
        self.rows += 1;
        with_file(&self.path, || Ok(self.out.write_all(&self.row)?))
    }

    /// Makes the file whole on disk, with the draws so far.
    pub fn make_whole(&mut self) -> Result<()> {
        let DrawShape { chains, width, kind, bytes } = self.shape;
        let count = self.rows / chains as u64;
        let facts = format!(
            "{{'descr': '<{kind}{bytes}', 'fortran_order': False, 'shape': ({count}, {chains}, {width}), }}"
        );
        let header = [
            b"\x93NUMPY\x01\x00",
            &(HEADER as u16 - 10).to_le_bytes()[..],
            format!("{facts:<0$}\n", HEADER - 11).as_bytes(),
        ]
        .concat();
        with_file(&self.path, || {
            self.out.rewind()?;
            self.out.write_all(&header)?;
            self.out.seek(SeekFrom::End(0))?;
            Ok(self.out.get_ref().sync_data()?)
        })
    }
}
