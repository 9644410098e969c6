//! A synthetic citation-matching model, of the shape and size of CORA-1.
//!
//! Citations fall into canopies, and each pair within one has a `SameBib` variable. That is tied to
//! the pair's `SameAuthor`, `SameTitle` and `SameVenue`. A few spellings are far commoner than the
//! rest, so the field variables are hubs.

use indexmap::IndexMap;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::builder::ModelBuilder;
use super::evidence::Model;
use crate::error::Result;

/// The sizes of the canopies, repeated for a larger model. Together they are [`CITATIONS`].
const CANOPIES: [usize; 12] = [60, 48, 36, 28, 22, 18, 14, 12, 9, 6, 4, 2];
pub const CITATIONS: usize = 259;

struct Attribute {
    name: &'static str,
    /// Citations for each spelling, and the chance that one has its paper's usual spelling.
    crowding: f64,
    usual: f64,
    /// The weights of "same field implies same paper", and of the converse.
    implies: [f64; 2],
}

const FIELDS: [Attribute; 3] = [
    Attribute { name: "Author", crowding: 6.6, usual: 0.9, implies: [1.5, 6.5] },
    Attribute { name: "Title", crowding: 4.8, usual: 0.7, implies: [5.0, 8.0] },
    Attribute { name: "Venue", crowding: 2.95, usual: 0.4, implies: [5.5, 3.5] },
];

pub fn citations(count: usize, seed: u64) -> Result<Model> {
    let (mut rng, mut builder) = (Xoshiro256PlusPlus::seed_from_u64(seed), ModelBuilder::new());
    let mut first = 0;
    for size in CANOPIES.into_iter().cycle() {
        if first >= count {
            break;
        }
        add_canopy(&mut builder, first, size.min(count - first), &mut rng)?;
        first += size;
    }
    Ok(builder.build())
}

fn add_canopy(
    builder: &mut ModelBuilder,
    first: usize,
    size: usize,
    rng: &mut Xoshiro256PlusPlus,
) -> Result<()> {
    let papers: Vec<usize> =
        (0..size).map(|_| (3.0 * rng.random::<f64>().powi(3)) as usize).collect();
    let pairs = || (0..size).flat_map(|a| (0..size).map(move |b| (a, b)));
    let mut add = |(a, b)| {
        builder
            .named_variable(&format!("SameBib(Synthetic{},Synthetic{})", first + a, first + b), 2)
    };
    let bibs: Vec<usize> = pairs().map(&mut add).collect::<Result<_>>()?;
    let mut odds = vec![-1.5; bibs.len()];

    for Attribute { name, crowding, usual, implies } in FIELDS {
        let count = (size as f64 / crowding).round().max(1.0) as usize;
        let mut spell = |citation: usize| match citation {
            _ if citation < count => citation,
            _ if rng.random_bool(usual) => {
                papers[..count].iter().position(|&paper| paper == papers[citation]).unwrap_or(0)
            }
            _ => rng.random_range(0..count),
        };
        let spellings: Vec<usize> = (0..size).map(&mut spell).collect();
        // By pair of spellings: its variable, how alike they look, and how many pairs use it.
        let mut hubs: IndexMap<(usize, usize), (usize, f64, f64)> = IndexMap::new();
        for (index, (a, b)) in pairs().enumerate() {
            let key = (spellings[a], spellings[b]);
            if !hubs.contains_key(&key) {
                let variable = builder.named_variable(
                    &format!("Same{name}(Synthetic{},Synthetic{})", first + key.0, first + key.1),
                    2,
                )?;
                let likeness = if papers[key.0] == papers[key.1] { 1.0 } else { -1.5 }
                    + rng.random_range(-2.0..2.0);
                hubs.insert(key, (variable, if key.0 == key.1 { 4.0 } else { likeness }, 0.0));
            }
            let (hub, likeness, uses) = &mut hubs[&key];
            builder.log_factor(&[bibs[index], *hub], &[0.0, -implies[0], -implies[1], 0.0])?;
            odds[index] += *likeness / 2.0;
            *uses += 1.0;
        }
        hubs.values().try_for_each(|&(hub, likeness, uses)| {
            builder.log_factor(&[hub], &[0.0, likeness * uses])
        })?;
    }
    bibs.iter().zip(odds).try_for_each(|(&bib, odds)| builder.log_factor(&[bib], &[0.0, odds]))
}
