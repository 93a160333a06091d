//! Imports run down the tables of modules in `docs/architecture.md`, and form no circle.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use walkdir::WalkDir;

/// A module's or an item's path from the crate's root.
type Name = Vec<String>;

/// The folders in which no two files may import each other, however indirectly.
const WITHOUT_CIRCLES: [&str; 8] = [
    "cluster/host",
    "cluster/model",
    "cluster/router",
    "cluster/runner",
    "cluster/store",
    "cluster/transport",
    "scheduler",
    "worker",
];

/// A handle and its builder may name each other.
const HANDLES_AND_BUILDERS: [[&str; 2]; 2] =
    [["scheduler/client/builder", "scheduler/client/handle"], ["worker/builder", "worker/handle"]];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn name(path: &str) -> Name {
    let parts = path.trim_end_matches(".rs").split('/');
    parts.filter(|part| !["", "mod", "lib"].contains(part)).map(str::to_owned).collect()
}

/// The row of each module in the tables.
fn rows() -> BTreeMap<Name, usize> {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let cells = page.lines().filter_map(|line| line.strip_prefix("| `src/")?.split('|').next());
    let modules = |cell: &str| {
        let paths = cell.split('`').step_by(2).map(|path| path.trim_start_matches("src/"));
        paths.map(name).collect::<Vec<_>>()
    };
    cells
        .enumerate()
        .flat_map(|(row, cell)| modules(cell).into_iter().map(move |it| (it, row)))
        .collect()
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

/// Adds each path of the tree that `tokens` begin with, and gives the tokens after it.
fn expand<'t>(mut path: Name, mut tokens: &'t [&'t str], paths: &mut Vec<Name>) -> &'t [&'t str] {
    loop {
        match tokens[0] {
            "{" => {
                while tokens[0] != "}" && tokens[1] != "}" {
                    tokens = expand(path.clone(), &tokens[1..], paths);
                }
                return &tokens[1 + usize::from(tokens[0] != "}")..];
            }
            "crate" | "workhive" => path.clear(),
            "super" => drop(path.pop()),
            "self" => {}
            "__private" => path.push("private".to_owned()),
            word => path.push(word.to_owned()),
        }
        if tokens.get(1) != Some(&"::") {
            paths.push(path);
            return &tokens[if tokens.get(1) == Some(&"as") { 3 } else { 1 }..];
        }
        tokens = &tokens[2..];
    }
}

/// The paths that the source of `module` names. Those of other crates come out as names of its own.
fn paths(source: &str, module: &Name) -> Vec<Name> {
    let (tokens, mut paths) =
        (tokens(source.split("#[cfg(test)]\nmod").next().unwrap()), Vec::new());
    let mut rest = &tokens[..];
    while !rest.is_empty() {
        rest = match rest {
            ["pub", "(", "in", ..] => &rest[4..],
            ["use", "<", ..] => &rest[1..],
            ["use", ..] => expand(module.clone(), &rest[1..], &mut paths),
            ["crate" | "workhive" | "super", "::", ..] => expand(module.clone(), rest, &mut paths),
            _ => &rest[1..],
        };
    }
    paths
}

/// The paths that each file names, by its module.
struct Sources(BTreeMap<Name, Vec<Name>>);

impl Sources {
    fn read() -> Self {
        let src = root().join("src");
        let files = WalkDir::new(&src).into_iter().map(|entry| entry.unwrap().into_path());
        let files = files.filter(|file| file.extension().is_some_and(|it| it == "rs"));
        // The command line is a crate of its own, which can use only the public API.
        let files = files.filter(|file| !file.starts_with(src.join("bin")));
        let read = files.map(|file| {
            let module = name(file.strip_prefix(&src).unwrap().to_str().unwrap());
            let paths = paths(&fs::read_to_string(file).unwrap(), &module);
            (module, paths)
        });
        Self(read.collect())
    }

    /// The file that defines an item, behind any re-exports.
    fn home(&self, path: &[String]) -> Name {
        let length =
            (0..=path.len()).rfind(|length| self.0.contains_key(&path[..*length])).unwrap();
        let (module, item) = (&path[..length], path.get(length));
        let is_source = |other: &&Name| {
            other.last() == item
                && other.len() > length + 1
                && other.starts_with(module)
                && self.0.contains_key(&other[..=length])
        };
        self.0[module].iter().find(is_source).map_or(module.to_vec(), |source| self.home(source))
    }

    /// The other files from which each file takes something.
    fn imports(&self) -> BTreeMap<Name, BTreeSet<Name>> {
        let homes = |(file, paths): (&Name, &Vec<Name>)| {
            (
                file.clone(),
                paths.iter().map(|path| self.home(path)).filter(|it| it != file).collect(),
            )
        };
        self.0.iter().map(homes).collect()
    }
}

/// The sets of files that all reach each other.
fn circles(imports: &BTreeMap<Name, BTreeSet<Name>>) -> BTreeSet<Vec<String>> {
    let reach = |from: &Name| {
        let (mut reached, mut next) = (BTreeSet::new(), vec![from]);
        while let Some(file) = next.pop() {
            next.extend(imports[file].iter().filter(|to| reached.insert((*to).clone())));
        }
        reached
    };
    let reaches: BTreeMap<_, _> = imports.keys().map(|file| (file, reach(file))).collect();
    let circle = |file: &Name| {
        reaches[file]
            .iter()
            .filter(|it| reaches[it].contains(file))
            .map(|it| it.join("/"))
            .collect()
    };
    imports.keys().map(circle).filter(|circle: &Vec<_>| !circle.is_empty()).collect()
}

#[test]
fn a_table_lists_every_module_of_its_folder() {
    let listed: BTreeSet<_> = rows().into_keys().collect();
    let folders: BTreeSet<_> = listed.iter().map(|module| &module[..module.len() - 1]).collect();
    let is_in_a_folder =
        |module: &Name| module.split_last().is_some_and(|it| folders.contains(it.1));
    assert_eq!(listed, Sources::read().0.into_keys().filter(is_in_a_folder).collect());
    assert!(WITHOUT_CIRCLES.iter().all(|folder| listed.contains(&name(folder))));
}

#[test]
fn no_import_runs_upward() {
    let (rows, mut upward) = (rows(), Vec::new());
    for (file, homes) in Sources::read().imports() {
        for home in homes {
            let fork = file.iter().zip(&home).take_while(|(a, b)| a == b).count();
            let row = |module: &Name| rows.get(module.get(..=fork)?);
            if row(&file).zip(row(&home)).is_some_and(|(from, to)| to < from) {
                upward.push(format!("{} uses {}", file.join("/"), home.join("/")));
            }
        }
    }
    assert!(upward.is_empty(), "these imports run upward: {upward:#?}");
}

#[test]
fn the_only_circles_are_a_handle_with_its_builder() {
    let is_checked = |file: &String| WITHOUT_CIRCLES.iter().any(|folder| file.starts_with(folder));
    let found = circles(&Sources::read().imports());
    let found: Vec<_> = found.iter().filter(|circle| circle.iter().any(is_checked)).collect();
    assert_eq!(found, HANDLES_AND_BUILDERS.iter().collect::<Vec<_>>());
}

#[test]
fn every_form_of_import_is_seen() {
    let source = "
        use crate::{Pool, actor::{Topic as Other, Timer,},
            worker::Core}; // crate::comment
        use super::sibling::{self};
        pub(in crate::a) fn f() -> super::super::sync::Frozen<u8> { ::workhive::testing::settle() }
    ";
    let found: Vec<_> = paths(source, &name("a/b.rs")).iter().map(|path| path.join("/")).collect();
    let expected = "Pool actor/Topic actor/Timer worker/Core a/sibling sync/Frozen testing/settle";
    assert_eq!(found.join(" "), expected);
    assert_eq!(Sources::read().home(&name("Tell")), name("worker/call/send.rs"));
}
