//! Small line and scatter plots, as SVG.

use std::fmt::Write;

const SIZE: [f64; 2] = [520.0, 300.0];
/// Left, right, top and bottom.
const MARGINS: [f64; 4] = [78.0, 18.0, 12.0, 42.0];
/// The Okabe–Ito colors, which color-blind readers can tell apart, and two more.
const COLORS: [&str; 9] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c6d31",
    "#444444",
];

pub type Series = Vec<[f64; 2]>;

/// Text for HTML or SVG, in an element or a quoted attribute.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    Lines,
    Dots,
}

/// Points that are not finite are left out.
pub fn plot(series: &[Series], mark: Mark, [x_label, y_label]: [&str; 2]) -> String {
    let ([width, height], [left, right, top, bottom]) = (SIZE, MARGINS);
    let is_finite = |point: &&[f64; 2]| point.iter().all(|value| value.is_finite());
    let along = |axis: usize, pixels| {
        Axis::new(series.iter().flatten().filter(is_finite).map(|point| point[axis]), pixels)
    };
    let (x, y) = (along(0, [left, width - right]), along(1, [height - bottom, top]));
    let [x_label, y_label] = [x_label, y_label].map(escape);
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" role="img" aria-label="{y_label} against {x_label}" font-family="sans-serif" font-size="11" text-anchor="middle"><rect width="{width}" height="{height}" fill="white"/>"#
    );
    let mut add =
        |text: std::fmt::Arguments<'_>| svg.write_fmt(text).expect("a string takes any text");
    for (at, label) in x.ticks() {
        add(format_args!(
            r##"<path d="M{at:.1} {top}V{}" stroke="#e4e4e4"/><text x="{at:.1}" y="{}">{label}</text>"##,
            height - bottom,
            height - bottom + 15.0
        ));
    }
    for (at, label) in y.ticks() {
        add(format_args!(
            r##"<path d="M{left} {at:.1}H{}" stroke="#e4e4e4"/><text x="{}" y="{:.1}" text-anchor="end">{label}</text>"##,
            width - right,
            left - 5.0,
            at + 4.0
        ));
    }
    add(format_args!(
        r#"<text x="{}" y="{}">{x_label}</text>"#,
        (left + width - right) / 2.0,
        height - 7.0
    ));
    add(format_args!(
        r#"<text transform="translate(12 {}) rotate(-90)">{y_label}</text>"#,
        (top + height - bottom) / 2.0
    ));
    for (points, color) in series.iter().zip(COLORS.iter().cycle()) {
        let is_dotted = mark == Mark::Dots || points.len() == 1;
        let stroke = if mark == Mark::Lines && !is_dotted {
            1.1
        } else if points.len() == 1 {
            8.0
        } else {
            3.5
        };
        add(format_args!(
            r#"<path fill="none" stroke="{color}" stroke-width="{stroke}" stroke-linecap="round" stroke-opacity="0.8" d=""#
        ));
        for (index, point) in points.iter().filter(is_finite).enumerate() {
            let (command, dot) = if is_dotted || index == 0 { ('M', "h0") } else { ('L', "") };
            add(format_args!("{command}{:.1} {:.1}{dot}", x.pixel(point[0]), y.pixel(point[1])));
        }
        add(format_args!(r#""/>"#));
    }
    svg + "</svg>"
}

struct Axis {
    low: f64,
    high: f64,
    pixels: [f64; 2],
}

impl Axis {
    fn new(values: impl Iterator<Item = f64> + Clone, pixels: [f64; 2]) -> Self {
        let [low, high] =
            [f64::min, f64::max].map(|pick| values.clone().reduce(pick).unwrap_or(0.0));
        let pad = if high - low > 1e-9 * high.abs() {
            0.03 * (high - low)
        } else {
            (1e-6 * high.abs()).max(1.0)
        };
        Self { low: low - pad, high: high + pad, pixels }
    }

    fn pixel(&self, value: f64) -> f64 {
        self.pixels[0]
            + (value - self.low) / (self.high - self.low) * (self.pixels[1] - self.pixels[0])
    }

    /// At the multiples of 1, 2 or 5 times a power of ten.
    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let rough = (self.high - self.low) / 6.0;
        let unit = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|times| times * unit)
            .into_iter()
            .find(|&step| step >= rough)
            .unwrap_or(10.0 * unit);
        let decimals = (-step.log10()).ceil().max(0.0) as usize;
        let values = (0..8)
            .map(move |index| ((self.low / step).ceil() + f64::from(index)) * step)
            .filter(|&value| value <= self.high);
        values.map(move |value| (self.pixel(value), format!("{value:.decimals$}")))
    }
}
