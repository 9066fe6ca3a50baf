//! Keeps the source in the shape that docs/architecture.md describes.

mod imports;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use imports::{Graph, Module};

/// Each may import only those after it. So the server, from `web` on, never imports a tool.
const LAYERS: [&str; 9] = [
    "cli", "tools", "web", "flows", "state", "supabase", "postgres", "config", "shared",
];

fn source() -> BTreeMap<Module, String> {
    let mut files = imports::rust_files(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"));
    files.remove(&vec!["main".to_owned()]);
    files
}

fn upward_imports(graph: &Graph) -> Vec<String> {
    let layer = |module: &Module| {
        let name = module.first()?;
        Some(
            LAYERS
                .iter()
                .position(|layer| layer == name)
                .expect("a new folder needs a layer"),
        )
    };
    let pairs = graph
        .iter()
        .flat_map(|(from, targets)| targets.iter().map(move |to| (from, to)));
    pairs
        .filter(|(from, to)| layer(from) > layer(to))
        .map(|(from, to)| format!("{} -> {}", from.join("/"), to.join("/")))
        .collect()
}

/// The files, and the folders at any depth, that reach themselves through their imports.
fn in_circles(graph: &Graph) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for depth in 1..=graph.keys().map(Vec::len).max().unwrap() {
        let name = |module: &Module| module[..module.len().min(depth)].join("/");
        let mut edges = BTreeMap::<_, BTreeSet<_>>::new();
        for (from, targets) in graph {
            let others = targets.iter().map(name).filter(|to| *to != name(from));
            edges.entry(name(from)).or_default().extend(others);
        }
        for start in edges.keys() {
            let (mut reached, mut queue) = (BTreeSet::new(), vec![start]);
            while let Some(next) = queue.pop() {
                queue.extend(edges[next].iter().filter(|to| reached.insert(*to)));
            }
            if reached.contains(start) {
                found.insert(start.clone());
            }
        }
    }
    found
}

fn mentions(folders: &[&str], words: &[&str]) -> Vec<String> {
    let mut found = Vec::new();
    for (module, text) in source() {
        if module
            .first()
            .is_some_and(|name| folders.contains(&name.as_str()))
        {
            let code = text
                .lines()
                .filter(|line| !line.trim_start().starts_with("//"));
            let lines = code.filter(|line| words.iter().any(|word| line.contains(word)));
            found.extend(lines.map(|line| format!("{}: {}", module.join("/"), line.trim())));
        }
    }
    found
}

#[test]
fn imports_go_one_way() {
    assert_eq!(upward_imports(&imports::graph(&source())), [""; 0]);
}

#[test]
fn nothing_imports_in_a_circle() {
    assert_eq!(in_circles(&imports::graph(&source())), BTreeSet::new());
}

#[test]
fn the_checks_see_through_re_exports_and_macros() {
    let files = [
        ("", "mod tools; mod web;"),
        ("tools", "mod dev; pub use dev::*;"),
        ("tools/dev", "use crate::web; pub fn run() { web::serve() }"),
        ("web", "mod a; mod b; pub use a::serve;"),
        (
            "web/a",
            "pub fn serve() { println!(\"{}\", super::b::name()) }",
        ),
        ("web/b", "use crate::tools::run; pub fn name() {}"),
    ];
    let module = |name: &str| name.split_terminator('/').map(str::to_owned).collect();
    let graph = imports::graph(
        &files
            .map(|(name, text)| (module(name), text.to_owned()))
            .into(),
    );
    assert_eq!(upward_imports(&graph), ["web/b -> tools/dev"]);
    assert_eq!(
        Vec::from_iter(in_circles(&graph)),
        ["tools", "tools/dev", "web", "web/a", "web/b"]
    );
}

#[test]
fn the_server_reads_auths_tables_only_through_sql_auth() {
    let tables = [
        "auth.users",
        "auth.sessions",
        "auth.identities",
        "auth.mfa_",
    ];
    let uses = ["from", "join", "update", "into"]
        .map(|verb| tables.map(|table| format!("{verb} {table}")));
    let uses: Vec<_> = uses.iter().flatten().map(String::as_str).collect();
    assert_eq!(mentions(&LAYERS[2..], &uses), [""; 0]);
}

#[test]
fn flows_choose_no_words_cookies_or_replies() {
    let skin_work = [
        "in_english",
        "set_flow",
        "clear_flow",
        "SET_COOKIE",
        "Response",
        "\"/auth/",
    ];
    assert_eq!(mentions(&["flows"], &skin_work), [""; 0]);
}
