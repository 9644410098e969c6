//! The checkpoint file: a magic number, a version, a CRC-32 of the rest, and then an [`Archive`].

use std::io::{self, Seek, Write};
use std::path::Path;

use super::archive::Archive;
use super::staged::Staged;
use crate::error::{Result, ensure, with_file};

const MAGIC: [u8; 8] = *b"\x89HBC\r\n\x1a\n";
/// Every version from 1 to this is read.
const VERSION: u32 = 5;
const HEADER: usize = 16;

/// The old checkpoint stays until the new one is whole and on disk.
pub fn write(path: &Path, persist: impl FnOnce(&mut Archive<'_>) -> Result<()>) -> Result<()> {
    let mut sum = crc32fast::Hasher::new();
    let staged = Staged::create(path)?.fill(|out| {
        out.write_all(&[&MAGIC[..], &VERSION.to_le_bytes(), &[0; 4]].concat())?;
        let mut out = Summing { out, sum: &mut sum };
        let mut archive = Archive::Writing(&mut out, Vec::new());
        persist(&mut archive)?;
        archive.finish()
    })?;
    with_file(path, || {
        let mut file = staged.file();
        file.seek(io::SeekFrom::Start(HEADER as u64 - 4))?;
        Ok(file.write_all(&sum.finalize().to_le_bytes())?)
    })?;
    staged.commit()
}

/// The version and the archive in a checkpoint's bytes, once they have passed their checks.
pub fn open(bytes: &[u8]) -> Result<(u32, &[u8])> {
    ensure!(
        bytes.len() >= HEADER && bytes.starts_with(&MAGIC),
        "the checkpoint is damaged, or this is none"
    );
    let [version, sum] =
        [8, 12].map(|at| u32::from_le_bytes([0, 1, 2, 3].map(|byte| bytes[at + byte])));
    ensure!(
        (1..=VERSION).contains(&version),
        "the checkpoint has format version {version}, and this heatbath reads \
         versions 1 to {VERSION}: it is damaged, or from a later release"
    );
    ensure!(
        crc32fast::hash(&bytes[HEADER..]) == sum,
        "the checkpoint is damaged: its checksum does not match"
    );
    Ok((version, &bytes[HEADER..]))
}

struct Summing<'a> {
    out: &'a mut dyn Write,
    sum: &'a mut crc32fast::Hasher,
}

impl Write for Summing<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes).inspect(|&written| self.sum.update(&bytes[..written]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
