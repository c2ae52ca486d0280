//! `init`, `check` and `solve`, and the example files in the repository.

use std::{fs, path::Path};

use enroute_test_support::enroute;
use serde_json::json;

use crate::Input;

#[tokio::test]
async fn init_writes_a_file_that_checks_and_never_overwrites() {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("enroute.toml");
    let file = file.to_str().unwrap();
    let init = ["init", "--origin", "https://img.example.com/static/", file];
    enroute!().run(&init).await.success();

    let checked = enroute!().run(&["check", file, "--json"]).await.success().json();
    assert_eq!(checked["origins"], json!(["https://img.example.com/static"]));
    assert_eq!(checked["versions"], json!(["original", "large", "medium", "small", "thumb"]));

    // The settings that it shows as comments are valid too.
    let is_setting = |line: &&str| {
        line.starts_with('[') || line.split_once(" = ").is_some_and(|(key, _)| !key.contains(' '))
    };
    let text = fs::read_to_string(file).unwrap();
    let lines: Vec<_> = text
        .lines()
        .map(|line| line.strip_prefix("# ").filter(is_setting).unwrap_or(line))
        .collect();
    fs::write(file, lines.join("\n")).unwrap();
    let checked = enroute!().run(&["check", file, "--json"]).await.success().json();
    assert_eq!((&checked["qos_rules"], &checked["warnings"]), (&json!(1), &json!([])));
    assert_eq!(checked["recipes"], json!({"square": "w=400,h=400,fit=cover,g=smart,f=source"}));
    let said = enroute!().run(&["check", file]).await.success().stdout;
    assert!(
        said.contains("imgix at /img/, signed (1 key") && said.contains("in 3 sizes"),
        "{said}"
    );

    let again = enroute!().run(&init).await;
    assert!(again.code == Some(1) && again.stderr.contains("--force"), "{}", again.stderr);
    assert_eq!(fs::read_to_string(file).unwrap(), lines.join("\n"));
}

#[tokio::test]
async fn every_example_cluster_file_is_valid() {
    let deploy = Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy");
    let listed = ["clusters", "kubernetes"]
        .into_iter()
        .flat_map(|dir| fs::read_dir(deploy.join(dir)).unwrap());
    let files: Vec<_> = listed
        .map(|entry| entry.unwrap().path())
        .filter(|f| f.extension().unwrap() == "toml")
        .collect();
    assert!(files.len() >= 4, "{files:?}");
    for file in files {
        enroute!().run(&["check", file.to_str().unwrap()]).await.success();
    }
}

#[tokio::test]
async fn a_file_saved_on_windows_reads_as_meant() {
    let text = "\u{feff}[origin]\r\nurl = \"http://127.0.0.1:1\"\r\n[planner]\r\ninterval = \"1.5s\"\r\n\
                [[node]]\r\nname = \"a\"\r\ncapacity = \"256mb\"\r\n[[node]]\r\nname = \"b\"\r\ncapacity = \"256 MiB\"\r\n";
    let file = Input::of(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let read = enroute!().run(&["check", file.path(), "--json"]).await.success().json();
    assert_eq!(read["interval_ms"], 1500);
    assert_eq!(
        [&read["nodes"][0]["capacity_bytes"], &read["nodes"][1]["capacity_bytes"]],
        [256_000_000, 256 << 20]
    );
}

#[tokio::test]
async fn a_bad_cluster_file_is_refused_with_its_name_and_line() {
    let file = Input::of(
        "[origin]\nurl = \"http://127.0.0.1:1\"\n[[node]]\nname = \"a\"\nparent = \"b\"\n",
    );
    let name = file.path();
    for command in
        [&["check", name][..], &["coordinator", "--config", name], &["node", "--config", name]]
    {
        let refused = enroute!().run(command).await;
        assert_eq!((refused.code, refused.stdout.as_str()), (Some(1), ""));
        assert!(
            refused.stderr.contains(&format!("{name}, line 5: unknown parent `b`")),
            "{}",
            refused.stderr
        );
    }
}

#[tokio::test]
async fn solve_answers_a_problem_and_names_a_bad_field() {
    let solve = async |demand| {
        let problem = json!({"kind": "path", "method": "block", "link_cost": 10, "transcode_cost": 1, "demand": demand});
        let file = Input::of(format!("\u{feff}{problem}"));
        enroute!().run(&["solve", file.path(), "--json"]).await
    };
    // The first node serves both versions; the second wants only the smaller.
    let answer = solve(json!([[1, 2], [0, 5]])).await.success().json();
    assert_eq!((&answer["versions"], answer["cost"].as_f64()), (&json!([0, 1]), Some(2.0)));

    let refused = solve(json!([[1, 2], [0]])).await;
    assert!(refused.code == Some(1) && refused.stderr.contains("demand[1]"), "{}", refused.stderr);
}
