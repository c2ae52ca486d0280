//! `simulate` and `workload`.

use std::io::Write;
use std::process::{Command, Stdio};
use std::{fs, path::Path};

use enroute_test_support::{Output, enroute};
use serde_json::{Value, json};
use tempfile::TempDir;

/// One node, 50 ms from the origin. `small` is a tenth of the original, and takes 31 ms to make.
const LONE_NODE: &str = "[origin]\nurl = 'http://127.0.0.1:9'\n\
    [[version]]\nname = 'small'\nwidth = 320\nestimate = { size = 0.1, encode = '1ms' }\n\
    [[node]]\nname = 'edge'\ncapacity = '10MB'\nlatency = '50ms'\n";

const IMGIX: &str = "[[dialect]]\nkind = 'imgix'\nunsigned = true\n";

/// A folder with `cluster.toml` and `trace.csv`.
struct Inputs(TempDir);

impl Inputs {
    fn of(log: &str) -> Self {
        let dir = TempDir::new().unwrap();
        fs::write(dir.path().join("cluster.toml"), LONE_NODE).unwrap();
        fs::write(dir.path().join("trace.csv"), log).unwrap();
        Self(dir)
    }

    /// The node has these tables too, and room for everything.
    fn with(tables: &str, log: &str) -> Self {
        let inputs = Self::of(log);
        fs::write(inputs.path("cluster.toml"), LONE_NODE.replace("10MB", "1GB") + tables).unwrap();
        inputs
    }

    async fn generated(more: &str) -> Self {
        let inputs = Self(TempDir::new().unwrap());
        let dir = inputs.path("");
        let args: Vec<&str> = ["workload", &dir].into_iter().chain(more.split(' ')).collect();
        enroute!().run(&args).await.success();
        inputs
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().to_owned()
    }

    async fn simulate(&self, more: &[&str]) -> Output {
        let (config, log) = (self.path("cluster.toml"), self.path("trace.csv"));
        enroute!().run(&[&["simulate", "--config", &config, "--log", &log], more].concat()).await
    }

    async fn report(&self, more: &[&str]) -> Value {
        self.simulate(&[more, &["--json"]].concat()).await.success().json()
    }
}

fn figure(report: &Value, policy: &str, name: &str) -> f64 {
    let policies = report["policies"].as_array().unwrap();
    policies.iter().find(|one| one["name"] == policy).unwrap()[name].as_f64().unwrap()
}

#[tokio::test]
async fn the_figures_are_those_worked_out_on_paper() {
    let log = "time,path,version,bytes\n1,/a.jpg,original,1000\n2,/b.jpg,small,2000\n3,/a.jpg,small,1000\n4,/b.jpg,small,2000\n";
    let inputs = Inputs::of(log);
    let report = inputs.report(&["--policy", "none,LRU,resp,lru", "--warmup", "50%"]).await;
    assert_eq!(report["policies"].as_array().unwrap().len(), 3);
    for (policy, expected) in
        [("none", [81.0, 0.0, 3000.0]), ("lru", [40.5, 0.5, 1000.0]), ("resp", [15.5, 1.0, 0.0])]
    {
        let figures =
            ["mean_ms", "hit_ratio", "origin_bytes"].map(|name| figure(&report, policy, name));
        assert_eq!(figures, expected, "{policy}");
    }
    assert_eq!(report["working_set_bytes"], 3300);

    let csv =
        inputs.simulate(&["--policy", "lru", "--warmup", "0.5", "--csv"]).await.success().stdout;
    let lines: Vec<&str> = csv.lines().collect();
    assert!(lines[0].starts_with("name,capacity_bytes,requests,mean_ms,"), "{csv}");
    assert!(lines[1].starts_with("lru,10000000,2,40.5,") && lines.len() == 2, "{csv}");
}

#[tokio::test]
async fn sizes_come_from_the_whole_log_and_belong_to_the_version_that_a_url_names() {
    let line = |target: &str, status: u16, bytes: &str| {
        format!(
            "192.0.2.1 - - [17/May/2015:10:05:03 +0000] \"GET {target} HTTP/1.1\" {status} {bytes}\n"
        )
    };
    let log =
        [line("/a.css", 304, "-"), line("/a.css", 200, "700"), line("/b.jpg?as=small", 200, "500")];
    let inputs = Inputs::of(&log.concat());
    let origin_bytes =
        async |more: &[&str]| figure(&inputs.report(more).await, "lru", "origin_bytes");
    assert_eq!(origin_bytes(&[]).await, 700.0 + 5000.0);
    assert_eq!(origin_bytes(&["--bytes-of", "original"]).await, 700.0 + 500.0);
}

#[tokio::test]
async fn a_version_of_a_narrow_original_is_no_source() {
    // The edge has no room for an original, so only `large` could yield `small`.
    let cluster =
        LONE_NODE.replace("10MB", "500kB") + "[[version]]\nname = 'large'\nwidth = 1280\n";
    for (width, hit_ratio) in [("", 0.5), ("640", 0.5), ("639 px", 0.0)] {
        let inputs = Inputs::of(&format!(
            "path,version,bytes,Original width\n/a.jpg,large,1MB,\n/a.jpg,small,1MB,{width}\n"
        ));
        fs::write(inputs.path("cluster.toml"), &cluster).unwrap();
        assert_eq!(figure(&inputs.report(&[]).await, "resp", "hit_ratio"), hit_ratio, "{width}");
    }
}

#[tokio::test]
async fn a_piped_list_of_paths_is_enough_and_the_report_says_what_was_assumed() {
    let inputs = Inputs::of("");
    let mut child = Command::new(env!("CARGO_BIN_EXE_enroute"))
        .args([
            "simulate",
            "--config",
            &inputs.path("cluster.toml"),
            "--log",
            "-",
            "--warmup",
            "0.5",
        ])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(b"path\n/a.jpg\n/b.jpg\n/a.jpg\n/c.jpg\n").unwrap();
    let table = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    let lru = table.lines().find(|line| line.starts_with("lru ")).unwrap();
    assert_eq!(lru.split_whitespace().nth(1), Some("25.0"), "{table}");
    for assumed in ["--version-mix", "spread evenly", "100000 bytes", "--rate"] {
        assert!(table.contains(assumed), "{assumed} in {table}");
    }
}

#[tokio::test]
async fn a_log_of_years_has_few_rounds_and_one_of_a_moment_says_so() {
    let log = |step: f64| {
        let line = |at: u32| format!("{},/{}.css,10\n", f64::from(at) * step, at % 7);
        Inputs::of(&("time,path,bytes\n".to_owned() + &(0..2_000).map(line).collect::<String>()))
    };
    let long = log(86_400.0).report(&["--policy", "planned", "--max-rounds", "20"]).await;
    assert!((20.0..45.0).contains(&figure(&long, "planned", "rounds")), "{long}");
    assert!(long["assumptions"].to_string().contains("--max-rounds"), "{long}");
    let short = log(0.001).report(&["--policy", "planned"]).await;
    assert!(short["assumptions"].to_string().contains("--interval"), "{short}");
}

#[tokio::test]
async fn the_page_stands_alone_and_keeps_a_logs_text_as_text() {
    let inputs = Inputs::of("time,path,bytes\n1,/a.jpg,1000\n<script>,/b.jpg,1\n2,/a.jpg,1000\n");
    let page = inputs.path("report.html");
    let output = inputs.simulate(&["--policy", "all", "--html", &page, "--json"]).await.success();
    assert!(output.stderr.contains("line 3"), "{}", output.stderr);
    let report = output.json();
    assert_eq!(report["policies"].as_array().unwrap().len(), 13);
    assert_eq!(report["sweep"][4]["capacity_bytes"], json!(100));
    let page = fs::read_to_string(page).unwrap();
    assert_eq!(page.matches("<svg").count(), 6);
    assert!(page.contains("&lt;script&gt;"));
    for unwanted in ["<script", "src=", "href=", "url(", "NaN"] {
        assert!(!page.contains(unwanted), "{unwanted}");
    }
}

#[tokio::test]
async fn bad_input_is_named() {
    let inputs = Inputs::of("path\n/a\n");
    let log = inputs.path("trace.csv");
    for (more, complaint) in [
        (&["--policy", "lfu"][..], "s3fifo"),
        (&["--warmup", "1"], "share"),
        (&["--cache", "0%"], "above 0"),
        (&["--version-mix", "huge=1"], "original, small"),
        (&["--json", "--csv"], "one form"),
        (&["--csv", &log], "is an input"),
        (&["--html", "no/such/folder.html"], "cannot write no/such"),
    ] {
        let output = inputs.simulate(more).await;
        assert!(
            output.code != Some(0) && output.stderr.contains(complaint),
            "{more:?}: {output:?}"
        );
    }
    assert_eq!(fs::read_to_string(log).unwrap(), "path\n/a\n");
    let output = Inputs::of("not a log at all\n").simulate(&[]).await;
    assert!(output.code == Some(1) && output.stderr.contains("trace.csv"), "{output:?}");
}

#[tokio::test]
async fn a_workload_repeats_by_its_seed_and_overwrites_nothing() {
    let log = |inputs: &Inputs| fs::read(Path::new(&inputs.path("trace.csv"))).unwrap();
    let first = Inputs::generated("--requests 100").await;
    assert_eq!(log(&first), log(&Inputs::generated("--requests 100").await));
    assert_ne!(log(&first), log(&Inputs::generated("--requests 100 --seed 2").await));
    let again = enroute!().run(&["workload", &first.path("")]).await;
    assert!(again.code == Some(1) && again.stderr.contains("--force"), "{again:?}");
}

#[tokio::test]
async fn planning_keeps_up_with_independent_caches_on_every_shape() {
    for shape in ["steady", "regional", "flash", "drift", "scan"] {
        let size = "--objects 100 --requests 16000 --rate 8 --cache 2%";
        let inputs = Inputs::generated(&format!("--shape {shape} {size}")).await;
        let report = inputs.report(&["--policy", "lru,gdsf,resp,planned", "--warmup", "0.5"]).await;
        let mean = |policy| figure(&report, policy, "mean_ms");
        assert!(mean("planned") < mean("lru"), "{shape}: {report}");
        assert!(mean("planned") < 1.02 * mean("gdsf").min(mean("resp")), "{shape}: {report}");
        // Steady demand may leave the plan as it was in the warm-up.
        assert!(shape == "steady" || figure(&report, "planned", "fill_bytes") > 0.0, "{shape}");
    }
}

#[tokio::test]
async fn urls_that_mean_the_same_share_a_copy_whatever_their_signature() {
    let signed = "[[dialect]]\nkind = 'imgix'\nkeys = [{ key = { env = 'NOT_SET_ANYWHERE' } }]\n\
        [[version]]\nname = 'square'\nwidth = 400\nheight = 400\nfit = 'cover'\nquality = 75\n";
    let log = "path,method\n/a.jpg?w=400&h=400&fit=min&s=00,\n/a.jpg?fit=min&dpr=2&h=200&w=200&q=75&s=11,\n\
        /a.jpg?as=square,\n/a.jpg?w=wide&s=22,\n/a.jpg,PURGE\n/a.jpg?as=square,\n";
    let report = Inputs::with(signed, log).report(&[]).await;
    assert_eq!((&report["objects"], &report["log"]["unreadable"]), (&json!(1), &json!(1)));
    assert!(report["log"]["first_unreadable"]["reason"].as_str().unwrap().contains("`w`"));
    for policy in ["lru", "s3fifo", "gdsf", "resp", "planned"] {
        assert_eq!(figure(&report, policy, "exact_hit_ratio"), 0.5, "{policy}");
    }
}

#[tokio::test]
async fn a_crop_is_derived_only_from_a_copy_that_the_lineage_rule_allows() {
    for (first, hit_ratio) in
        [("w=1600", 0.5), ("w=800", 0.0), ("w=1600&blur=50", 0.0), ("w=1600&h=400&fit=crop", 0.0)]
    {
        let inputs = Inputs::of(&format!(
            "path,bytes,original_width\n/a.jpg?{first},2MB,3000\n/a.jpg?w=400&h=400&fit=crop,2MB,\n"
        ));
        // There is no room for the original.
        fs::write(inputs.path("cluster.toml"), LONE_NODE.replace("10MB", "1MB") + IMGIX).unwrap();
        assert_eq!(figure(&inputs.report(&[]).await, "resp", "hit_ratio"), hit_ratio, "{first}");
    }
}

#[tokio::test]
async fn many_sizes_of_one_photo_cost_one_fetch_and_few_decodes_of_the_original() {
    let lines = (200..500).map(|width| format!("/a.jpg?w={width}&h=200&fit=crop,4MB,6000\n"));
    let log = format!("path,bytes,original_width\n{}", lines.collect::<String>());
    let report = Inputs::with(IMGIX, &log).report(&[]).await;
    assert_eq!(figure(&report, "resp", "origin_bytes"), 4e6);
    assert_eq!(figure(&report, "lru", "origin_bytes"), 300.0 * 4e6);
    assert!(
        figure(&report, "resp", "transcode_ms") < 0.25 * figure(&report, "lru", "transcode_ms")
    );
}

#[tokio::test]
async fn a_scoped_version_goes_by_the_host_and_path_of_each_line() {
    let scoped = "[[version]]\nname = 'card'\nwidth = 100\nhost = 'a.test'\n\
        [[version]]\nname = 'card'\nwidth = 200\nprefix = '/shop/'\n";
    let line = |host: &str, path: &str| json!({ "host": host, "path": path }).to_string() + "\n";
    let log = [
        line("a.test", "/shop/1.jpg?as=card"),
        line("b.test", "/shop/1.jpg?as=card"),
        line("b.test", "http://A.test:8080/shop/1.jpg?as=card"),
        line("b.test", "/blog/1.jpg?as=card"),
    ];
    let report = Inputs::with(scoped, &log.concat()).report(&[]).await;
    assert_eq!(report["log"]["first_unreadable"]["line"], 4);
    assert_eq!(figure(&report, "lru", "hit_ratio"), 1.0 / 3.0);
}

#[tokio::test]
async fn a_rule_on_a_recipe_is_met_and_an_update_refreshes_its_copy() {
    let rule =
        "[[qos]]\nprefix = '/'\nversions = ['w=300,h=300,fit=cover,f=webp']\nwithin = '1ms'\n";
    let log = "time,path,version,method\n0,/a.jpg,small,\n1000,/a.jpg,\"w=300,h=300,fit=cover,f=webp\",\n\
        1001,/a.jpg,,PURGE\n1002,/a.jpg,\"w=300,h=300,fit=cover,f=webp\",\n";
    let report = Inputs::with(&format!("{IMGIX}{rule}"), log).report(&[]).await;
    assert_eq!(["resp", "planned"].map(|it| figure(&report, it, "qos_violations")), [2.0, 0.0]);
    assert!(figure(&report, "planned", "update_bytes") > 0.0);
}

#[tokio::test]
async fn the_papers_policies_are_left_out_of_a_file_with_recipes() {
    let inputs = Inputs::with(IMGIX, "/a.jpg?w=100\n");
    assert_eq!(inputs.report(&["--policy", "all"]).await["policies"].as_array().unwrap().len(), 7);
    let output = inputs.simulate(&["--policy", "lru,ov"]).await;
    assert!(output.code == Some(1) && output.stderr.contains("`ov` needs"), "{output:?}");
}

#[tokio::test]
async fn planning_wins_in_a_shop_whether_its_versions_have_names_or_not() {
    let mut baselines = Vec::new();
    for site in ["shop", "named-shop"] {
        let size = "--objects 30 --requests 6000 --rate 12 --cache 2%";
        let inputs = Inputs::generated(&format!("--site {site} {size}")).await;
        let report = inputs.report(&["--policy", "lru,resp,planned", "--warmup", "0.5"]).await;
        let mean = |policy| figure(&report, policy, "mean_ms");
        assert!(mean("planned") < mean("resp") && mean("resp") < mean("lru"), "{site}: {report}");
        let [capacity, all] = ["capacity_bytes", "working_set_bytes"].map(|it| report[it].as_f64());
        assert!((capacity.unwrap() / all.unwrap() - 0.02).abs() < 1e-6, "{site}: {report}");
        baselines.push(mean("lru"));
    }
    assert_eq!(baselines[0], baselines[1]);
}
