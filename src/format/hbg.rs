//! `.hbg`: a model laid out to be mapped and used in place. `docs/formats.md` specifies it.

use std::fs::File;
use std::io::{BufRead, Read, Write};
use std::path::Path;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable, bytes_of, cast_slice};
use crc32fast::Hasher;
use memmap2::Mmap;
use rayon::prelude::*;

use crate::error::{Error, Result, ensure};
use crate::io::text;
use crate::lanes::simd;
use crate::machine::limits;
use crate::model::validate::ValueSurvey;
use crate::model::{Array, Arrays, Graph, Mapping, Model, Names, Strip};

pub const MAGIC: [u8; 8] = *b"\x89HBG\r\n\x1a\n";
const VERSION: u32 = 1;
const ALIGNMENT: usize = 64;
const SECTIONS: usize = 8;
/// The bytes that are hashed at a time. They stay in a core's cache.
const CHUNK: usize = 1 << 18;
/// The checksum covers everything from here on.
const CHECKED_FROM: usize = std::mem::offset_of!(Header, lengths);

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    version: u32,
    checksum: u32,
    /// The bytes in each section. A section starts at the next multiple of the alignment.
    lengths: [u64; SECTIONS],
}

/// `reader` is the file as [`text::open`] gives it.
pub fn read(path: &Path, mut reader: Box<dyn BufRead>) -> Result<Model> {
    ensure!(
        reader.fill_buf()?.starts_with(&MAGIC),
        "this is not a .hbg file, or its start is damaged"
    );
    let file = match open_in_place(path)? {
        Some(file) => file,
        None => {
            // Gzip, or a pipe: there is nothing to map until it is copied out.
            let mut copy = tempfile::tempfile()?;
            std::io::copy(&mut reader.take(limits::memory()), &mut copy)?;
            copy
        }
    };
    // SAFETY: the file must not change while it is mapped, which the manual asks of users. Our
    // own writers replace a file by renaming, and so leave a mapped one as it was.
    let map = unsafe { Mmap::map(&file) }?;
    from_mapping(Mapping::new(map))
}

/// The file itself, if it is a plain one that can be mapped.
fn open_in_place(path: &Path) -> Result<Option<File>> {
    if text::is_standard_input(path) || !path.is_file() {
        return Ok(None);
    }
    let (file, mut start) = (File::open(path)?, Vec::new());
    (&file).take(MAGIC.len() as u64).read_to_end(&mut start)?;
    Ok((start == MAGIC).then_some(file))
}

pub fn from_bytes(bytes: &[u8]) -> Result<Model> {
    from_mapping(Mapping::of_bytes(bytes)?)
}

fn from_mapping(map: Mapping) -> Result<Model> {
    let map = Arc::new(map);
    ensure!(cfg!(target_endian = "little"), ".hbg files need a little-endian machine");
    let damaged = |error: Error| error.about("the file is damaged");
    let header =
        map.get(..size_of::<Header>()).ok_or_else(|| damaged(Error::new("it is truncated")));
    let header: Header = bytemuck::pod_read_unaligned(header?);
    ensure!(
        header.version == VERSION,
        "the file has format version {}, and this heatbath reads version {VERSION}: \
         it is damaged, or from a later release",
        header.version
    );
    adopt(&map, &header).map_err(damaged)
}

fn adopt(map: &Arc<Mapping>, header: &Header) -> Result<Model> {
    let mut end = size_of::<Header>();
    let [cardinalities, scope_starts, scopes, tables, values, evidence, colors, names] =
        header.lengths.map(|length| {
            let start = end.min(map.len() + 1).next_multiple_of(ALIGNMENT);
            end = start.saturating_add(length.try_into().unwrap_or(usize::MAX));
            start..end
        });
    ensure!(end <= map.len(), "it is truncated at {} bytes", map.len());
    ensure!(end == map.len(), "it has {} bytes too many", map.len() - end);

    let ragged = || Error::new("a section has a ragged length");
    let (before, after) = (&map[CHECKED_FROM..values.start], &map[values.end..]);
    let values = Array::mapped(map, values).ok_or_else(ragged)?;
    let (of_values, survey) = hash_and_survey(&values, map);
    let whole = [hash([before], Some(map)), of_values, hash([after], Some(map))];
    let checksum = whole.into_iter().fold(Hasher::new(), join).finalize();
    ensure!(checksum == header.checksum, "its checksum does not match");

    let words = |bytes| Array::<u32>::mapped(map, bytes).ok_or_else(ragged);
    let arrays = Arrays {
        cardinalities: words(cardinalities)?,
        scope_starts: words(scope_starts)?,
        scopes: words(scopes)?,
        tables: words(tables)?,
        values,
    };
    let graph = Graph::validated(arrays, survey)?;
    let names = if names.is_empty() {
        Names::default()
    } else {
        let (variables, states) = serde_json::from_slice(&map[names]).map_err(Error::new)?;
        Names::from_lists(variables, states, graph.cardinalities())?
    };

    let mut model = Model::new(graph, names);
    for &[variable, state] in Array::<[u32; 2]>::mapped(map, evidence).ok_or_else(ragged)?.iter() {
        model.observe(variable as usize, state as usize)?;
    }
    if !colors.is_empty() {
        let colors = words(colors)?;
        ensure!(colors.len() == model.variable_count(), "the colors do not match the variables");
        model.colors = Some(colors);
    }
    Ok(model)
}

pub fn write(model: &Model, out: &mut dyn Write) -> Result<()> {
    ensure!(cfg!(target_endian = "little"), ".hbg files need a little-endian machine");
    let evidence: Vec<[u32; 2]> = model.evidence.iter().map(|(&v, &state)| [v, state]).collect();
    let names = if model.names.is_empty() {
        Vec::new()
    } else {
        serde_json::to_vec(&model.names.lists()).map_err(Error::new)?
    };
    let arrays = model.graph.arrays();
    let sections: [&[u8]; SECTIONS] = [
        cast_slice(&arrays.cardinalities),
        cast_slice(&arrays.scope_starts),
        cast_slice(&arrays.scopes),
        cast_slice(&arrays.tables),
        cast_slice(&arrays.values),
        cast_slice(&evidence),
        cast_slice(model.colors.as_deref().unwrap_or_default()),
        &names,
    ];
    let lengths = sections.map(|section| section.len() as u64);
    let mut pieces: Vec<&[u8]> = vec![bytes_of(&lengths)];
    let mut end = size_of::<Header>();
    for section in sections {
        let padding = end.next_multiple_of(ALIGNMENT) - end;
        pieces.extend([&[0; ALIGNMENT][..padding], section]);
        end += padding + section.len();
    }
    let checksum = checksum(pieces.iter().copied());
    out.write_all(bytes_of(&Header { magic: MAGIC, version: VERSION, checksum, lengths }))?;
    Ok(pieces[1..].iter().try_for_each(|piece| out.write_all(piece))?)
}

/// Identifies a model with its evidence, whatever file it came from.
pub fn fingerprint(model: &Model) -> String {
    let (arrays, evidence) = (
        model.graph.arrays(),
        Vec::from_iter(model.evidence.iter().map(|(&v, &state)| [v, state])),
    );
    let pieces = [&arrays.cardinalities, &arrays.scope_starts, &arrays.scopes];
    let shape = hash(pieces.map(|array| cast_slice(array)), arrays.scopes.mapping()).finalize();
    // By factor, since which tables share their entries is no part of the model.
    let mix = |hash: u64, entry: &f64| {
        (hash.rotate_left(23) ^ entry.to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    };
    let mixed =
        |index: u32| mix(model.graph.factor(index).entries().iter().fold(index.into(), mix), &0.0);
    let of_strip = |strip: Strip<'_>| strip.factors.map(mixed).fold(0, u64::wrapping_add);
    let tables = model.graph.par_strips().map(of_strip).reduce(|| 0, u64::wrapping_add);
    format!("{shape:08x}{tables:016x}{:08x}", checksum([cast_slice(&evidence)]))
}

/// The CRC-32 of the pieces joined, computed on all workers.
pub fn checksum<'a>(pieces: impl IntoIterator<Item = &'a [u8]>) -> u32 {
    hash(pieces, None).finalize()
}

/// The same, for pieces that may lie in a mapped file.
fn hash<'a>(pieces: impl IntoIterator<Item = &'a [u8]>, mapping: Option<&Mapping>) -> Hasher {
    let chunks: Vec<&[u8]> = pieces.into_iter().flat_map(|piece| piece.chunks(CHUNK)).collect();
    chunks.par_iter().map(|chunk| hash_chunk(chunk, mapping)).reduce(Hasher::new, join)
}

fn hash_and_survey(values: &[f64], mapping: &Mapping) -> (Hasher, ValueSurvey) {
    let level = simd::level();
    let read = |chunk: &[f64]| {
        let survey = ValueSurvey::of(chunk, level);
        (hash_chunk(cast_slice(chunk), Some(mapping)), survey)
    };
    values.par_chunks(CHUNK / size_of::<f64>()).map(read).reduce(
        || (Hasher::new(), ValueSurvey::EMPTY),
        |left, right| (join(left.0, right.0), left.1.join(right.1)),
    )
}

fn hash_chunk(chunk: &[u8], mapping: Option<&Mapping>) -> Hasher {
    let mut hasher = Hasher::new();
    hasher.update(chunk);
    if let Some(mapping) = mapping {
        mapping.pass_over(chunk.len());
    }
    hasher
}

fn join(mut left: Hasher, right: Hasher) -> Hasher {
    left.combine(&right);
    left
}
