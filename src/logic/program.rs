//! A parsed program: types with their constants, predicates and rules.

use indexmap::{IndexMap, IndexSet};
use rustc_hash::FxBuildHasher;

use super::formula::Rule;
use crate::error::{Result, bail, ensure};
use crate::io::text::quote;

#[derive(Default)]
pub struct Program {
    /// By name: the constants, which the evidence and the query may add to.
    pub types: IndexMap<String, IndexSet<String, FxBuildHasher>>,
    pub predicates: IndexMap<String, Predicate, FxBuildHasher>,
    pub rules: Vec<Rule>,
}

pub struct Predicate {
    pub types: Vec<usize>,
    /// By argument: whether it is marked `!`. Exactly one atom is true for each setting of the
    /// rest.
    pub exclusive: Vec<bool>,
    /// Whether it is marked `*`, as closed-world.
    pub starred: bool,
}

impl Program {
    pub fn type_named(&mut self, name: &str) -> usize {
        self.types
            .get_index_of(name)
            .unwrap_or_else(|| self.types.insert_full(name.into(), IndexSet::default()).0)
    }

    pub fn constant(&mut self, kind: usize, name: &str) -> u32 {
        let constants = &mut self.types[kind];
        constants.get_index_of(name).unwrap_or_else(|| constants.insert_full(name.into()).0) as u32
    }

    pub fn add_domain(&mut self, (name, constants): (&str, Vec<String>)) {
        let kind = self.type_named(name);
        self.types[kind].extend(constants);
    }

    /// The number of a declared predicate, checking its count of arguments if one is given.
    pub fn predicate(&self, name: &str, arguments: Option<usize>) -> Result<usize> {
        let Some((index, _, predicate)) = self.predicates.get_full(name) else {
            let near = self.predicates.keys().find(|known| known.eq_ignore_ascii_case(name));
            let hint =
                near.map_or(String::new(), |near| format!(" (letter case matters: `{near}` is)"));
            bail!("the predicate {} is not declared{hint}", quote(name));
        };
        let declared = predicate.types.len();
        let given = arguments.unwrap_or(declared);
        ensure!(
            given == declared,
            "wrong argument count: `{name}` takes {declared}, and has {given} here"
        );
        Ok(index)
    }

    pub fn size(&self, kind: usize) -> u32 {
        self.types[kind].len() as u32
    }

    /// An atom as it is written. An argument that `hide` picks appears as `_`.
    pub fn atom_name(
        &self,
        predicate: usize,
        arguments: &[u32],
        hide: impl Fn(usize) -> bool,
    ) -> String {
        let (name, Predicate { types, .. }) =
            self.predicates.get_index(predicate).expect("a predicate's number");
        let argument = |place: usize| {
            if hide(place) { "_" } else { &self.types[types[place]][arguments[place] as usize] }
        };
        format!("{name}({})", Vec::from_iter((0..types.len()).map(argument)).join(","))
    }
}
