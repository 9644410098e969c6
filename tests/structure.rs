//! Holds the source to the shape that `docs/architecture.md` describes.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use syn::visit::{self, Visit};

/// A module imports only those before it.
const LAYERS: [&str; 28] = [
    "error",
    "machine",
    "lanes",
    "io",
    "model",
    "logic",
    "format",
    "chain",
    "junction",
    "chromatic",
    "dense",
    "replica",
    "splash",
    "cluster",
    "tempering",
    "annealing",
    "search",
    "baseline",
    "dogs",
    "estimate",
    "diagnostics",
    "session",
    "minibatch",
    "report",
    "cli",
    "bindings",
    "fuzz",
    "main",
];

/// A path from the crate's root, such as `["io", "text"]`.
type ModulePath = Vec<String>;

/// The crate's source by module, without its root and without what only tests compile.
fn sources() -> BTreeMap<ModulePath, String> {
    fn read(folder: &Path, module: &[String], found: &mut BTreeMap<ModulePath, String>) {
        for entry in fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_stem().unwrap().to_str().unwrap();
            let inner = [module, &[name.to_owned()]].concat();
            if path.is_dir() {
                read(&path, &inner, found);
            } else if path.extension().unwrap() == "rs"
                && !["lib", "tests", "testing"].contains(&name)
            {
                let own = if name == "mod" { module.to_vec() } else { inner };
                found.insert(own, fs::read_to_string(&path).unwrap());
            }
        }
    }
    let mut found = BTreeMap::new();
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut found);
    assert!(found.len() > 100);
    found
}

/// What one file names, in `use` or in place, and the types that it defines.
#[derive(Default)]
struct Names {
    paths: Vec<Vec<String>>,
    types: Vec<String>,
}

impl Names {
    fn of(source: &str) -> Self {
        let mut names = Self::default();
        names.visit_file(&syn::parse_file(source).unwrap());
        names
    }

    fn add_tree(&mut self, prefix: &[String], tree: &syn::UseTree) {
        let with = |name: &syn::Ident| [prefix, &[name.to_string()]].concat();
        match tree {
            syn::UseTree::Path(path) => self.add_tree(&with(&path.ident), &path.tree),
            syn::UseTree::Name(name) => self.paths.push(with(&name.ident)),
            syn::UseTree::Rename(rename) => self.paths.push(with(&rename.ident)),
            syn::UseTree::Glob(_) => self.paths.push(prefix.to_vec()),
            syn::UseTree::Group(group) => {
                for item in &group.items {
                    self.add_tree(prefix, item);
                }
            }
        }
    }
}

impl Visit<'_> for Names {
    fn visit_item(&mut self, item: &syn::Item) {
        match item {
            syn::Item::Mod(module) if module.ident == "tests" => return,
            syn::Item::Use(import) => self.add_tree(&[], &import.tree),
            syn::Item::Struct(syn::ItemStruct { ident, .. })
            | syn::Item::Enum(syn::ItemEnum { ident, .. })
            | syn::Item::Trait(syn::ItemTrait { ident, .. })
            | syn::Item::Type(syn::ItemType { ident, .. }) => self.types.push(ident.to_string()),
            _ => {}
        }
        visit::visit_item(self, item);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            self.paths
                .push(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        }
        visit::visit_path(self, path);
    }

    /// `pub(super)` imports nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}

/// For each file, the others that it imports. The crate's root is the empty path.
fn imports(sources: &BTreeMap<ModulePath, String>) -> BTreeMap<ModulePath, BTreeSet<ModulePath>> {
    let mut imports = BTreeMap::new();
    for (module, source) in sources {
        let mut imported = BTreeSet::new();
        for path in Names::of(source).paths {
            let mut file = module.clone();
            for segment in path {
                match segment.as_str() {
                    "crate" => file.clear(),
                    "super" => _ = file.pop(),
                    "self" => {}
                    _ => {
                        file.push(segment);
                        if !sources.contains_key(&file) {
                            file.pop();
                            break;
                        }
                    }
                }
            }
            imported.insert(file);
        }
        imported.remove(module);
        imports.insert(module.clone(), imported);
    }
    imports
}

/// The imports of a later layer, or through the crate's root, which holds them all.
fn upward_imports(sources: &BTreeMap<ModulePath, String>) -> Vec<String> {
    let layer = |module: &ModulePath| match module.first() {
        Some(top) => {
            LAYERS.iter().position(|layer| layer == top).expect("every module has a layer")
        }
        None => LAYERS.len(),
    };
    let mut faults = Vec::new();
    for (module, imported) in imports(sources) {
        for other in imported.iter().filter(|other| layer(other) > layer(&module)) {
            faults.push(format!("{} imports crate::{}", module.join("::"), other.join("::")));
        }
    }
    faults
}

/// The files that lie on a cycle of imports.
fn files_in_cycles(sources: &BTreeMap<ModulePath, String>) -> Vec<String> {
    let imports = imports(sources);
    let mut faults = Vec::new();
    for (module, direct) in &imports {
        let (mut reached, mut agenda) = (BTreeSet::new(), Vec::from_iter(direct));
        while let Some(next) = agenda.pop() {
            if reached.insert(next) {
                agenda.extend(imports.get(next).into_iter().flatten());
            }
        }
        if reached.contains(module) {
            faults.push(module.join("::"));
        }
    }
    faults
}

/// The source with a line added to one file.
fn with_line(module: &str, line: &str) -> BTreeMap<ModulePath, String> {
    let mut sources = sources();
    *sources.get_mut(&Vec::from_iter(module.split("::").map(String::from))).unwrap() += line;
    sources
}

#[test]
fn modules_import_only_earlier_ones() {
    assert_eq!(upward_imports(&sources()), [""; 0]);
    assert_eq!(
        upward_imports(&with_line("io::text", "fn f() { crate::format::mar::parse(\"\"); }")),
        ["io::text imports crate::format::mar"]
    );
    assert_eq!(
        upward_imports(&with_line("io::text", "use crate::Model;")),
        ["io::text imports crate::"]
    );
}

#[test]
fn no_file_imports_itself_through_others() {
    assert_eq!(files_in_cycles(&sources()), [""; 0]);
    assert_eq!(
        files_in_cycles(&with_line("model::factor", "use super::{graph::Graph, lists};")),
        ["model::factor", "model::graph"]
    );
}

#[test]
fn no_two_types_share_a_name() {
    let mut homes = BTreeMap::new();
    for (module, source) in sources() {
        for name in Names::of(&source).types {
            let other = homes.insert(name.clone(), module.clone());
            assert!(other.is_none(), "{name} is in both {module:?} and {other:?}");
        }
    }
}

#[test]
fn signals_belong_to_the_command_line() {
    for (module, source) in sources() {
        let handles_signals = Names::of(&source).paths.iter().any(|path| path[0] == "signal_hook");
        assert_eq!(handles_signals, module == ["cli", "signals"], "{module:?}");
    }
}
