//! Imports run down the table of modules in `docs/architecture.md`.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::Path;

use walkdir::WalkDir;

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(root().join(path)).unwrap()
}

/// The crate's top-level modules, from the top of the table down.
fn layers() -> Vec<String> {
    let name = |row: &str| Some(row.strip_prefix("| `src/")?.split(['/', '.']).next()?.to_owned());
    read("docs/architecture.md").lines().filter_map(name).collect()
}

/// The words and marks of `source` outside its comments.
fn tokens(source: &str) -> Vec<&str> {
    let in_word = |c: char| c.is_alphanumeric() || c == '_';
    let mut tokens = Vec::new();
    for line in source.lines() {
        let mut rest = line.split("//").next().unwrap_or_default().trim();
        while let Some(first) = rest.chars().next() {
            let len = match first {
                _ if in_word(first) => rest.find(|c| !in_word(c)).unwrap_or(rest.len()),
                _ if rest.starts_with("::") => 2,
                _ => first.len_utf8(),
            };
            tokens.push(&rest[..len]);
            rest = rest[len..].trim_start();
        }
    }
    tokens
}

/// The first word of the path that `tokens` begin with, or of each path in their braces.
fn heads<'a>(tokens: &[&'a str]) -> Vec<&'a str> {
    let (mut heads, mut depth, mut at_head) = (Vec::new(), 0, true);
    for &token in tokens {
        match token {
            "{" => depth += 1,
            "}" => depth -= 1,
            _ if at_head => heads.push(token),
            _ => {}
        }
        at_head = depth == 1 && matches!(token, "{" | ",");
        if depth == 0 {
            break;
        }
    }
    heads
}

/// The names that a module `depth` levels below the crate's root takes from that root.
fn imports(source: &str, depth: usize) -> Vec<&str> {
    let (tokens, upward) = (tokens(source), ["super", "::"].repeat(depth));
    let prefixes = [&["crate", "::"][..], &["workhive", "::"], &upward];
    let paths =
        (0..tokens.len()).flat_map(|at| prefixes.map(|prefix| tokens[at..].strip_prefix(prefix)));
    paths.flatten().flat_map(heads).collect()
}

/// The module behind each name in the crate's root.
fn homes(layers: &[String]) -> HashMap<String, String> {
    let mut homes: HashMap<_, _> = layers.iter().map(|it| (it.clone(), it.clone())).collect();
    homes.insert("__private".to_owned(), "private".to_owned());
    let source = read("src/lib.rs");
    for statement in tokens(&source).split(|token| *token == ";") {
        if let ["pub", "use", module, "::", names @ ..] = statement {
            homes.extend(heads(names).iter().map(|name| (name.to_string(), module.to_string())));
        }
    }
    homes
}

#[test]
fn the_table_lists_every_module() {
    let files = fs::read_dir(root().join("src")).unwrap().map(|entry| entry.unwrap().path());
    let modules = files.map(|path| path.file_stem().unwrap().to_str().unwrap().to_owned());
    let modules: BTreeSet<_> = modules.filter(|module| module != "lib").collect();
    assert_eq!(modules, BTreeSet::from_iter(layers()));
}

#[test]
fn no_import_runs_upward() {
    let (layers, src) = (layers(), root().join("src"));
    let homes = homes(&layers);
    let mut upward = BTreeSet::new();
    for entry in WalkDir::new(&src).into_iter().map(Result::unwrap) {
        if entry.path().extension().is_none_or(|extension| extension != "rs") {
            continue;
        }
        let file = entry.path().strip_prefix(&src).unwrap();
        let module = file.with_extension("");
        let Some(rank) = layers.iter().position(|layer| module.starts_with(layer)) else {
            continue;
        };
        let depth = entry.depth() - usize::from(module.ends_with("mod"));
        for name in imports(&read(entry.path()), depth) {
            if let Some(home) = homes.get(name).filter(|home| layers[..rank].contains(home)) {
                upward.insert(format!("src/{} takes `{name}` from `{home}`", file.display()));
            }
        }
    }
    assert!(upward.is_empty(), "these imports run upward: {upward:#?}");
}

#[test]
fn every_form_of_import_is_seen() {
    let source = "
        use crate::{Pool, actor::{Topic, Timer},
            worker::Core}; // crate::comment
        use super::sibling;
        pub(crate) fn f() -> super::super::sync::Frozen<u8> { ::workhive::testing::settle() }
    ";
    assert_eq!(imports(source, 2), ["Pool", "actor", "worker", "sync", "testing"]);
    assert_eq!(homes(&layers())["Pool"], "actor");
}
