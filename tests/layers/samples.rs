//! The checks on small workspaces, each with a known fault or none.

use std::fs;

use tempfile::TempDir;

use crate::{manifests, modules, source::Crate};

const ROWS: &[&[&str]] = &[&["top"], &["left", "middle", "right"], &["low"]];
const ROOT: &str = "mod top; mod left; mod middle; mod right; mod low;";
const NONE: [&str; 0] = [];

/// Of two files with one name, the later counts.
fn workspace(folder: &str, files: &[(&str, &str)]) -> TempDir {
    let workspace = TempDir::new().unwrap();
    for (name, text) in files {
        let file = workspace.path().join(folder).join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, text).unwrap();
    }
    workspace
}

/// A crate `c` with the modules of [`ROWS`], empty but for `files`.
fn sample(files: &[(&str, &str)]) -> Crate {
    let empty = ["top.rs", "left.rs", "middle.rs", "right.rs", "low.rs"].map(|name| (name, ""));
    let files = [&[("lib.rs", ROOT)], &empty[..], files].concat();
    Crate::read(workspace("c/src", &files).path(), "c")
}

fn findings(files: &[(&str, &str)]) -> Vec<String> {
    modules::against_rows(&sample(files), ROWS)
}

#[test]
fn a_module_may_use_lower_rows_and_one_way_its_own() {
    let files = [
        ("top.rs", "use crate::{left::A, low::{self, B}, right};"),
        ("left.rs", "use super::right::C; pub(in crate::left) fn f() { crate::low::g() }"),
        ("low.rs", "mod top { pub struct T; } use self::top::T; mod m { use super::top::*; }"),
        ("right.rs", "/// See [`crate::top`].\nconst S: &str = \"crate::top\";"),
    ];
    assert_eq!(findings(&files), NONE);
}

#[test]
fn a_use_of_a_higher_row_is_found_however_it_is_written() {
    for code in [
        "\nuse crate::top::T;",
        "use crate::{low::X, {\ntop::{a::B}}};",
        "\nuse super::top as other;",
        "\nuse crate::top::*;",
        "mod inner {\nuse super::super::top::T; }",
        "fn f() {\ncrate::top::g(); }",
        "struct S(\nVec<Option<crate::top::T>>);",
        "fn f() { println!(\"{}\", (1,\ncrate::top::N)); }",
        "macro_rules! m { () => { S { field:\n$crate::top::N } } }",
        "#[cfg(not(test))]\nuse crate::top::T;",
        "#[cfg(any(test, unix))]\nuse crate::top::T;",
    ] {
        let expected = ["c/src/low.rs:2: `low` uses `top`, which is above it"];
        assert_eq!(findings(&[("low.rs", code)]), expected, "{code}");
    }
    let nested = [
        ("low/mod.rs", "mod a;"),
        ("low/a.rs", "mod b;"),
        ("low/a/b.rs", "use super::super::super::top;"),
    ];
    assert_eq!(findings(&nested), ["c/src/low/a/b.rs:1: `low` uses `top`, which is above it"]);
}

#[test]
fn the_crates_root_is_no_way_round() {
    let with_root =
        |root: &str, low| findings(&[("lib.rs", &format!("{ROOT}\n{root}")), ("low.rs", low)]);
    assert_eq!(with_root("struct T; fn run() { top::run(T) }", "use crate::T;"), NONE);
    for root in
        ["pub use top::T;", "use top::U; struct T(U);", "struct T; impl T { fn f(_: top::U) {} }"]
    {
        let expected = ["c/src/low.rs:1: `low` uses `top`, which is above it"];
        assert_eq!(with_root(root, "use crate::T;"), expected, "{root}");
    }
    for low in ["use super::*;", "use crate as root;"] {
        let expected = ["c/src/low.rs:1: importing the crate's root hides what is used"];
        assert_eq!(with_root("", low), expected);
    }
    let expected = ["c/src/lib.rs:2: a glob in the crate's root hides what is used"];
    assert_eq!(with_root("use top::*;", ""), expected);
}

#[test]
fn test_code_may_use_anything() {
    let low = "#[cfg(test)] mod tests; #[cfg(all(test, unix))] mod more { use crate::top; }
        impl S { #[cfg(test)] fn f(_: crate::top::T) {} } mod helpers;";
    let helpers = "#![cfg(test)] use crate::top;";
    let files = [("low.rs", low), ("low/tests.rs", "use crate::top;"), ("low/helpers.rs", helpers)];
    assert_eq!(findings(&files), NONE);
}

#[test]
fn a_cycle_within_a_row_is_found_at_each_of_its_steps() {
    let files = [
        ("left.rs", "use crate::middle;"),
        ("middle.rs", "use crate::right;"),
        ("right.rs", "use crate::low;\nuse crate::left;"),
    ];
    let expected = [
        "c/src/left.rs:1: a cycle, left -> middle -> right -> left",
        "c/src/middle.rs:1: a cycle, middle -> right -> left -> middle",
        "c/src/right.rs:2: a cycle, right -> left -> middle -> right",
    ];
    assert_eq!(findings(&files), expected);
}

#[test]
fn the_rows_list_every_module_and_nothing_else() {
    let root = "mod top; mod left; mod middle; mod right;\nmod new {}";
    let expected =
        ["c/src/lib.rs:2: `new` is in no row", "the rows have `low`, which is not a module"];
    assert_eq!(findings(&[("lib.rs", root)]), expected);
}

#[test]
fn a_types_methods_may_lie_in_two_files_but_not_three() {
    let with_third = |third| {
        sample(&[
            ("low.rs", "mod a; mod b; mod c; pub use a::S;"),
            ("low/a.rs", "pub struct S<T>(T); impl S<u8> {} impl S<u16> {}"),
            ("low/b.rs", "use super::*; impl<T> S<T> {}"),
            ("low/c.rs", third),
        ])
    };
    for third in [
        "struct S; impl S {}",
        "impl Clone for super::S<u8> {}",
        "#[cfg(test)] impl super::S<u8> {}",
    ] {
        assert_eq!(modules::scattered_types(&with_third(third), &[]), NONE, "{third}");
    }
    let source = with_third("use crate::low::S as Other;\nimpl Other<u32> {}");
    let places = "c/src/low/a.rs:1, c/src/low/b.rs:1, c/src/low/c.rs:2";
    let expected = [format!("`low::a::S` has methods in 3 files: {places}")];
    assert_eq!(modules::scattered_types(&source, &[]), expected);
    assert_eq!(modules::scattered_types(&source, &["low::a::S"]), NONE);
    let expected = ["`low::a::S` needs no exception"];
    assert_eq!(modules::scattered_types(&with_third(""), &["low::a::S"]), expected);
}

fn crates(a: &str, b: &str) -> TempDir {
    let root =
        "[workspace.dependencies]\nthe-b = { path = 'b' }\nthe-c = { path = 'c' }\ntokio = '1'";
    let files =
        [("Cargo.toml", root), ("a/Cargo.toml", a), ("b/Cargo.toml", b), ("c/Cargo.toml", "")];
    workspace("", &files)
}

#[test]
fn a_dependency_on_another_crate_is_found_through_a_third() {
    let found = |a, b| manifests::depends_on(crates(a, b).path(), "a", "c");
    let on_b = "[dependencies]\nthe-b.workspace = true";
    assert_eq!(found(on_b, "[dev-dependencies]\nthe-c.workspace = true"), NONE);
    let expected = ["a/Cargo.toml:2: this makes `a` depend on `c`"];
    assert_eq!(found("[dependencies]\nthe-c.workspace = true", ""), expected);
    let expected = ["b/Cargo.toml:3: this makes `a` depend on `c`"];
    assert_eq!(found(on_b, "[dependencies]\n\nother = { path = '../c' }"), expected);
}

#[test]
fn a_package_is_found_under_any_name_but_only_where_it_is_named() {
    let found = |a| manifests::names(crates(a, "dependencies.tokio = '1'").path(), "a", "tokio");
    assert_eq!(found("dependencies.the-b.workspace = true\ndev-dependencies.tokio = '1'"), NONE);
    for manifest in [
        "[dependencies]\ntokio.workspace = true",
        "[dependencies]\nruntime = { package = 'tokio', version = '1' }",
        "[target.'cfg(unix)'.dependencies]\ntokio = '1'",
    ] {
        assert_eq!(found(manifest), ["a/Cargo.toml:2: `a` must not name tokio"], "{manifest}");
    }
}
