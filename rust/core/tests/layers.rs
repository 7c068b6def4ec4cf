//! No circle of imports among the crate's modules, at any depth, and lower layers stay lower.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

type Module = Vec<String>;

/// A module may import only from earlier layers, and its own.
const LAYERS: [&[&str]; 7] = [
    &["error", "lanes", "logs", "random"],
    &["model", "stats"],
    &["run"],
    &["exact"],
    &["calls", "stationary"],
    &["auto"],
    &["methods"],
];

fn sources(folder: &Path, module: &Module, found: &mut BTreeMap<Module, String>) {
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let own =
            if name == "mod" { module.clone() } else { [module.clone(), vec![name]].concat() };
        if path.is_dir() {
            sources(&path, &own, found);
        } else if !path.ends_with("tests.rs") {
            let text = std::fs::read_to_string(&path).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
            found.insert(
                own,
                code.filter(|l| !l.trim().starts_with("//")).collect::<Vec<_>>().join(" "),
            );
        }
    }
}

/// The paths that start with `crate` or `super`, with one level of braces spread out.
fn mentions(module: &Module, text: &str) -> Vec<Module> {
    let text = text
        .replace(", ", ",")
        .replace("::{", "{")
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    let text = text.replace("{ ", "{").replace(", ", ",");
    let mut paths = Vec::new();
    for word in text.split(|c: char| !(c.is_alphanumeric() || "_:{,".contains(c))) {
        let (stem, names) = word.split_once('{').unwrap_or((word, ""));
        let Some(start) = stem.find("crate").or(stem.find("super")) else { continue };
        for name in names.split(',') {
            let mut path = module.clone();
            for step in stem[start..].split("::").chain(name.split("::")) {
                match step.trim_end_matches(',') {
                    "crate" => path.clear(),
                    "super" => drop(path.pop()),
                    step => path.push(step.to_owned()),
                }
            }
            paths.push(path);
        }
    }
    paths
}

#[test]
fn imports_go_down_and_never_round() {
    let mut files = BTreeMap::new();
    sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &Vec::new(), &mut files);
    // An import links the two siblings under which its ends lie.
    let mut edges = BTreeSet::new();
    for (module, text) in &files {
        for path in mentions(module, text) {
            let depth = module.iter().zip(&path).take_while(|(a, b)| a == b).count();
            if depth < module.len().min(path.len()) && files.contains_key(&path[..=depth]) {
                edges.insert((module[..=depth].join("::"), path[..=depth].join("::")));
            }
        }
    }
    assert!(edges.contains(&("methods".into(), "run".into())), "imports were not understood");
    let layer = |name: &str| LAYERS.iter().position(|layer| layer.contains(&name));
    for (from, to) in edges.iter().filter(|(from, _)| !from.contains("::")) {
        assert!(layer(to).is_some() && layer(to) <= layer(from), "{from} imports {to}");
    }
    // Modules that import nothing are on no circle. Peel them off until none is left.
    while !edges.is_empty() {
        let importers: BTreeSet<_> = edges.iter().map(|edge| edge.0.clone()).collect();
        let before = edges.len();
        edges.retain(|edge| importers.contains(&edge.1));
        assert!(edges.len() < before, "these imports lead into a circle: {edges:#?}");
    }
}

#[test]
fn no_message_spells_out_the_number_of_a_class_or_link() {
    let mut files = BTreeMap::new();
    sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &Vec::new(), &mut files);
    for (module, text) in files {
        let is_spelt = text.contains("class #{") || text.contains("link #{");
        assert!(!is_spelt, "{module:?} should use `Message`, so that users see their own names");
    }
}
