//! PNG pictures, in and out.

use std::fs::File;
use std::io::{BufReader, Write};
use std::path::Path;

use png::{ColorType, Transformations};

use crate::error::{Error, Result, ensure, with_file};

pub const MAX_PIXELS: usize = 1 << 25;

/// Brightness from 0 to 1, row by row.
pub struct Picture {
    pub width: usize,
    pub pixels: Vec<f64>,
}

impl Picture {
    /// Reads any PNG as gray. Transparency is ignored.
    pub fn read(path: &Path) -> Result<Self> {
        let damaged = |error| Error::new(error).about("this is not a whole PNG picture");
        with_file(path, || {
            let mut decoder = png::Decoder::new(BufReader::new(File::open(path)?));
            decoder.set_transformations(Transformations::normalize_to_color8());
            let (width, height) = decoder.read_header_info().map_err(damaged)?.size();
            ensure!(
                u64::from(width) * u64::from(height) <= MAX_PIXELS as u64,
                kind = Limit,
                "a picture of {width}×{height} is over the limit of {MAX_PIXELS} pixels"
            );
            let mut reader = decoder.read_info().map_err(damaged)?;
            let mut bytes = vec![0; reader.output_buffer_size().unwrap_or_default()];
            let frame = reader.next_frame(&mut bytes).map_err(damaged)?;
            let luma = |pixel: &[u8]| match *pixel {
                [r, g, b, ..] => 0.299 * f64::from(r) + 0.587 * f64::from(g) + 0.114 * f64::from(b),
                _ => f64::from(pixel[0]),
            };
            let pixels = bytes[..frame.buffer_size()].chunks(frame.color_type.samples());
            Ok(Self {
                width: frame.width as usize,
                pixels: pixels.map(|p| luma(p) / 255.0).collect(),
            })
        })
    }

    pub fn write(&self, out: &mut dyn Write) -> Result<()> {
        let bytes: Vec<u8> =
            self.pixels.iter().map(|pixel| (pixel * 255.0).round() as u8).collect();
        let mut encoder =
            png::Encoder::new(out, self.width as u32, (bytes.len() / self.width) as u32);
        encoder.set_color(ColorType::Grayscale);
        let mut writer = encoder.write_header().map_err(Error::new)?;
        writer.write_image_data(&bytes).and_then(|()| writer.finish()).map_err(Error::new)
    }
}
