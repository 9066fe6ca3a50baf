//! Reads which source file uses which.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use syn::visit::{self, Visit};
use syn::{Item, UseTree};

/// A module's path from the crate's root, such as `["web", "jar"]`.
pub type Module = Vec<String>;
pub type Graph = BTreeMap<Module, BTreeSet<Module>>;

#[derive(Default)]
struct Source {
    /// What each imported name stands for.
    imported: BTreeMap<String, Vec<String>>,
    globs: Vec<Vec<String>>,
    defined: BTreeSet<String>,
    /// The paths in its code and its private imports. A re-export is no use of the item.
    used: Vec<Vec<String>>,
}

pub fn rust_files(root: &Path) -> BTreeMap<Module, String> {
    let mut files = BTreeMap::new();
    let mut folders = vec![root.to_owned()];
    while let Some(folder) = folders.pop() {
        for entry in folder.read_dir().unwrap() {
            let path = entry.unwrap().path();
            if path.is_dir() {
                folders.push(path);
            } else if path.extension().is_some_and(|kind| kind == "rs") {
                let name = path.strip_prefix(root).unwrap().with_extension("");
                let parts = name.iter().map(|part| part.to_str().unwrap().to_owned());
                let module = parts
                    .filter(|part| part != "mod" && part != "lib")
                    .collect();
                files.insert(module, std::fs::read_to_string(&path).unwrap());
            }
        }
    }
    files
}

/// For each file, the files that define what it uses.
pub fn graph(files: &BTreeMap<Module, String>) -> Graph {
    let mut sources = BTreeMap::new();
    for (module, text) in files {
        let mut source = Source::default();
        source.visit_file(&syn::parse_file(text).unwrap());
        sources.insert(module.clone(), source);
    }
    let mut graph = Graph::new();
    for (module, source) in &sources {
        let targets = source
            .used
            .iter()
            .filter_map(|path| definer(&sources, module, path, true));
        graph.insert(
            module.clone(),
            targets.filter(|target| target != module).collect(),
        );
    }
    graph
}

/// None for another crate's item, a local name, or a path that ends at a module.
fn definer(
    sources: &BTreeMap<Module, Source>,
    from: &Module,
    path: &[String],
    is_start: bool,
) -> Option<Module> {
    let (first, rest) = path.split_first()?;
    let source = &sources[from];
    let child = [&from[..], std::slice::from_ref(first)].concat();
    match first.as_str() {
        "crate" => return definer(sources, &Vec::new(), rest, false),
        "super" => return definer(sources, &from[..from.len() - 1].to_vec(), rest, false),
        "self" => return definer(sources, from, rest, false),
        _ if sources.contains_key(&child) && !rest.is_empty() => {
            return definer(sources, &child, rest, false);
        }
        _ if source.defined.contains(first) => return Some(from.clone()),
        _ => {}
    }
    if let Some(imported) = source.imported.get(first) {
        let is_itself = imported.first() == Some(first) && !sources.contains_key(&child);
        return if is_itself {
            Some(from.clone())
        } else {
            definer(sources, from, &[imported, rest].concat(), true)
        };
    }
    let through_glob = |glob: &Vec<String>| definer(sources, from, &[glob, path].concat(), true);
    if is_start {
        None
    } else {
        source.globs.iter().find_map(through_glob)
    }
}

impl Source {
    fn import(&mut self, tree: &UseTree, prefix: &[String], is_private: bool) {
        let with = |name: &syn::Ident| {
            if name == "self" {
                prefix.to_vec()
            } else {
                [prefix, &[name.to_string()]].concat()
            }
        };
        let (name, path) = match tree {
            UseTree::Path(step) => return self.import(&step.tree, &with(&step.ident), is_private),
            UseTree::Group(group) => {
                return group
                    .items
                    .iter()
                    .for_each(|item| self.import(item, prefix, is_private));
            }
            UseTree::Glob(_) => return self.globs.push(prefix.to_vec()),
            UseTree::Name(leaf) => (with(&leaf.ident).pop().unwrap(), with(&leaf.ident)),
            UseTree::Rename(leaf) => (leaf.rename.to_string(), with(&leaf.ident)),
        };
        if is_private {
            self.used.push(path.clone());
        }
        self.imported.insert(name, path);
    }
}

impl Visit<'_> for Source {
    fn visit_item(&mut self, item: &Item) {
        let name = match item {
            Item::Use(import) => {
                return self.import(
                    &import.tree,
                    &[],
                    matches!(import.vis, syn::Visibility::Inherited),
                );
            }
            Item::Mod(inline) if inline.ident == "tests" => return,
            Item::Const(item) => Some(item.ident.to_string()),
            Item::Enum(item) => Some(item.ident.to_string()),
            Item::Fn(item) => Some(item.sig.ident.to_string()),
            Item::Static(item) => Some(item.ident.to_string()),
            Item::Struct(item) => Some(item.ident.to_string()),
            Item::Trait(item) => Some(item.ident.to_string()),
            Item::Type(item) => Some(item.ident.to_string()),
            _ => None,
        };
        self.defined.extend(name);
        visit::visit_item(self, item);
    }

    /// Reads the paths in a macro's tokens, and the types that it defines.
    fn visit_macro(&mut self, call: &syn::Macro) {
        let text = call.tokens.to_string().replace(" :: ", "::");
        let words: Vec<_> = text
            .split(|c: char| !c.is_alphanumeric() && !"_:".contains(c))
            .collect();
        let paths = words.iter().filter(|word| word.contains("::"));
        self.used
            .extend(paths.map(|path| path.split("::").map(str::to_owned).collect()));
        let types = words
            .windows(2)
            .filter(|pair| matches!(pair[0], "enum" | "struct"));
        self.defined.extend(types.map(|pair| pair[1].to_owned()));
        visit::visit_macro(self, call);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.used.push(
            path.segments
                .iter()
                .map(|segment| segment.ident.to_string())
                .collect(),
        );
        visit::visit_path(self, path);
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}
