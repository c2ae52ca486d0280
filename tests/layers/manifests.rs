//! The checks between crates, from their `Cargo.toml`. Dependencies of tests do not count.

use std::{collections::BTreeSet, fs, path::Path};

use toml::de::{DeTable, DeValue};

use crate::source::Place;

struct Dependency {
    package: String,
    /// The folder of a crate of the workspace.
    folder: Option<String>,
    place: Place,
}

/// Where the crate in `folder` names `package` itself.
pub(crate) fn names(workspace: &Path, folder: &str, package: &str) -> Vec<String> {
    let named = dependencies(workspace, folder).into_iter().filter(|it| it.package == package);
    named.map(|it| format!("{}: `{folder}` must not name {package}", it.place)).collect()
}

/// Where the crate in `folder` comes to depend on that in `other`, itself or through a third.
pub(crate) fn depends_on(workspace: &Path, folder: &str, other: &str) -> Vec<String> {
    let (mut seen, mut open, mut findings) = (BTreeSet::new(), vec![folder.to_owned()], Vec::new());
    while let Some(user) = open.pop() {
        for Dependency { folder: used, place, .. } in dependencies(workspace, &user) {
            if used.as_deref() == Some(other) {
                findings.push(format!("{place}: this makes `{folder}` depend on `{other}`"));
            } else {
                open.extend(used.filter(|used| seen.insert(used.clone())));
            }
        }
    }
    findings
}

fn dependencies(workspace: &Path, folder: &str) -> Vec<Dependency> {
    let file = Path::new(folder).join("Cargo.toml");
    let [text, root] = [&file, Path::new("Cargo.toml")].map(|file| {
        let text = fs::read_to_string(workspace.join(file));
        text.unwrap_or_else(|error| panic!("{}: {error}", file.display()))
    });
    let [manifest, root] =
        [&text, &root].map(|text| DeValue::Table(DeTable::parse(text).unwrap().into_inner()));
    let shared = get(&root, "workspace").and_then(|it| get(it, "dependencies"));

    let targets = get(&manifest, "target").and_then(DeValue::as_table).into_iter().flatten();
    let sections = [&manifest].into_iter().chain(targets.map(|(_, it)| it.get_ref()));
    let tables = sections.filter_map(|section| get(section, "dependencies")?.as_table());
    let dependency = |key: &str, offset: usize, own: &DeValue| {
        let inherited = get(own, "workspace").and(shared).and_then(|it| get(it, key));
        let (entry, base) = inherited.map_or((own, folder), |entry| (entry, ""));
        let text_of = |field| get(entry, field).and_then(DeValue::as_str);
        Dependency {
            package: text_of("package").unwrap_or(key).into(),
            folder: text_of("path").map(|path| within(workspace, &Path::new(base).join(path))),
            place: Place { file: file.clone(), line: text[..offset].matches('\n').count() + 1 },
        }
    };
    let entries = tables.flatten();
    entries.map(|(key, own)| dependency(key.get_ref(), key.span().start, own.get_ref())).collect()
}

fn get<'a, 'i>(table: &'a DeValue<'i>, key: &str) -> Option<&'a DeValue<'i>> {
    Some(table.get(key)?.get_ref())
}

/// The same folder, without `..`.
fn within(workspace: &Path, folder: &Path) -> String {
    let [root, folder] = [workspace, &workspace.join(folder)].map(|it| it.canonicalize().unwrap());
    folder.strip_prefix(root).unwrap_or(&folder).display().to_string()
}
