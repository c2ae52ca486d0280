use enroute_cluster_file::ClusterFile;
use enroute_placement::planner::{Heuristic, Routing};
use enroute_placement::qos::Greedy;

const ORIGIN: &str = "[origin]\nurl = \"http://127.0.0.1:9000/\"\n";
const NODE: &str = "[[node]]\nname = \"a\"\n";

fn parse(rest: &str) -> ClusterFile {
    ClusterFile::parse(&format!("{ORIGIN}{rest}")).unwrap()
}

fn sources(file: &ClusterFile) -> Vec<String> {
    file.versions.iter().map(|v| format!("{} < {}", v.name, v.sources.join(" "))).collect()
}

/// Each case follows a valid origin and node, and the line at fault ends in `#!`.
#[test]
fn each_fault_is_named_with_its_line() {
    for (rest, says) in [
        ("colour = 1 #!", "unknown field `colour`"),
        ("capacity = 256MiB #!", "in `capacity` need double quotes"),
        ("capacity = 256 MiB #!", "need double quotes"),
        ("latency = 1.5s #!", "need double quotes"),
        ("listen = 127.0.0.1:80 #!", "need double quotes"),
        ("listen = 8080 #!", "need double quotes"),
        ("parent = b\" #!", "need double quotes"),
        ("disk = { capacity = 1GiB } #!", "in `disk` need double quotes"),
        ("parent = \"b #!", "not closed"),
        ("capacity = \"1G\"; #!", "only a # comment may follow"),
        ("capacity: 1 #!", "`key = value`"),
        ("name = \"b\" #!", "`name` is given twice"),
        ("disk = \"1GiB\" #!", "a table like { capacity"),
        ("[qos] #!\nprefix = \"/\"", "write [[qos]]"),
        ("[[planner]] #!\ninterval = \"1s\"", "write [planner]"),
        ("[origin] #!", "each of several as [[origin]]"),
        ("[cache]\nwidth_parameter = \"on\" #!", "true or false"),
        ("[cache]\ntrusted_proxies = \"::1\" #!", "a list in brackets"),
        ("[limits]\npixels = \"1\" #!", "`pixels` takes a whole number"),
        ("[[version]]\nwidth = \"9px\" #!", "`width` takes a whole number"),
        ("[[qos]]\nalpha = \"1\" #!", "`alpha` takes a number"),
        ("[planer] #!", "unknown field `planer`"),
        ("capacity = \"12 parsecs\" #!", "`12 parsecs` is not a size"),
        ("capacity = -1 #!", "`-1` is not a size"),
        ("latency = 10 #!", "`10` is not a duration"),
        ("bandwidth = \"fast\" #!", "not a bandwidth"),
        ("parent = \"b\" #!", "unknown parent `b`; expected one of a"),
        ("parent = \"a\" #!", "cycle: a -> a"),
        (
            "parent = \"b\"\n[[node]]\nname = \"b\"\nparent = \"c\" #!\n[[node]]\nname = \"c\"\nparent = \"b\"",
            "cycle: b -> c -> b",
        ),
        ("[[node]]\nname = \"a\" #!", "name `a` is repeated"),
        ("[[node]]\nname = \"b; hit\" #!", "cannot name a node"),
        ("listen = \"8080\" #!", "not an address"),
        ("listen = \"127.0.0.1:99999\" #!", "not an address"),
        ("listen = \"127.0.0.1:7420\" #!", "the coordinator has it too"),
        ("listen = \"0.0.0.0:81\"\npeer = \"localhost:81\" #!", "`listen` of node a has it too"),
        (
            "peer = \"h:1\"\n[[node]]\nname = \"b\"\npeer = \"H:1\" #!",
            "`peer` of node a has it too",
        ),
        ("peer = \"0.0.0.0:1\" #!", "peer_listen"),
        ("[planner]\ninterval = \"0s\" #!", "at least 10ms"),
        ("[planner]\nstrategy = \"best\" #!", "expected one of auto, block"),
        ("[cache]\npolicy = \"magic\" #!", "unknown policy"),
        ("[cache]\ntrusted_proxies = [\"10.0.0.0/33\"] #!", "not an address or a range"),
        ("[limits]\nconnections = 0 #!", "at least 1"),
        ("[[version]]\nname = \"original\" #!\nwidth = 9", "choose another name"),
        ("[[version]]\nname = \"v\" #!", "needs a `width`"),
        ("[[version]]\nname = \"v\"\nwidth = 0 #!", "between 1 and"),
        ("[[version]]\nname = \"v\"\nwidth = 9\nformat = \"bmp\" #!", "unknown format `bmp`"),
        ("[[version]]\nname = \"v\"\nwidth = 9\nestimate = { size = nan } #!", "above 0"),
        ("[[version]]\nname = \"v\"\norigin_path = \"/{pth}\" #!", "{path}"),
        (
            "[[version]]\nname = \"v\"\nwidth = 9\nsources = [\"w\"] #!\n[[version]]\nname = \"w\"\nwidth = 8",
            "cannot be made from `w`",
        ),
        ("[[link]]\nbetween = [\"a\", \"a\"] #!\nlatency = \"1ms\"", "two different nodes"),
        ("[[qos]]\nwithin = \"1ms\"\nprefix = \"p/\" #!", "\"/products/\""),
        ("[[qos]]\nwithin = \"1ms\"\nprefix = \"/\"\nnodes = [\"z\"] #!", "unknown node `z`"),
        ("[[qos]]\nwithin = \"1ms\"\nprefix = \"/\"\nversions = [] #!", "empty"),
        ("[[qos]]\nwithin = \"1ms\"\nprefix = \"/\"\nalpha = 2 #!", "between 0 and 1"),
        (
            "[[qos]]\nwithin = \"1ms\"\nprefix = \"/\"\nmethod = \"best\" #!",
            "`replica_aware = true`",
        ),
        (
            "[[qos]]\nwithin = \"1ms\"\nprefix = \"/\"\nreplica_aware = true\nmethod = \"x\" #!",
            "0-greedy-insert",
        ),
        (
            "[[qos]]\nwithin = \"1ms\"\nprefix = \"/p/\"\npaths = [\"/q\"] #!",
            "does not begin with /p/",
        ),
    ] {
        let text = format!("{ORIGIN}{NODE}{rest}\n");
        let error = ClusterFile::parse(&text).expect_err(rest);
        assert!(error.message.contains(says), "{rest}: {error}");
        assert_eq!(
            error.line,
            text.lines().position(|l| l.ends_with("#!")).map(|at| at + 1),
            "{error}"
        );
    }
}

#[test]
fn a_file_pasted_from_a_web_page_reads_as_meant() {
    let plain = format!("{ORIGIN}{NODE}[[version]]\nname = \"v\"\nwidth = 9\nformat = \"webp\"\n");
    let pasted = plain.replace(" \"", " “").replace("\"\n", "”\n").replace(' ', "\u{a0}");
    let pasted = format!("```toml\n{}```\n", pasted.replace("webp", "WEBP"));
    assert_eq!(ClusterFile::parse(&pasted).unwrap(), ClusterFile::parse(&plain).unwrap());
}

#[test]
fn likely_slips_are_warned_of() {
    let child = "[[node]]\nname = \"b\"\nparent = \"a\"\npeer = \"b.test:1\"\n";
    for (rest, says) in [
        ("capacity = 512", "\"512MiB\""),
        (child, "give a a `peer`"),
        ("[[qos]]\nprefix = \"/p/*\"\nwithin = \"1s\"", "no wildcard"),
    ] {
        let warnings = parse(&format!("{NODE}{rest}")).warnings();
        assert!(warnings.len() == 1 && warnings[0].contains(says), "{warnings:?}");
    }
    assert_eq!(
        parse(&format!("{NODE}capacity = 0\npeer = \"a.test:1\"\n{child}")).warnings(),
        [""; 0]
    );
}

#[test]
fn an_origin_is_a_plain_http_url() {
    for url in ["127.0.0.1:9000", "ftp://a", "http://u:p@a", "http://a/?q", "http://a:port", ""] {
        let error =
            ClusterFile::parse(&format!("[origin]\nurl = \"{url}\"\n{NODE}")).expect_err(url);
        assert_eq!(error.line, Some(2), "{error}");
    }
    assert_eq!(ClusterFile::parse(&format!("{ORIGIN}ttl = 1\n{NODE}")).unwrap_err().line, Some(3));
    assert!(ClusterFile::parse(NODE).unwrap_err().message.contains("no [origin]"));
    assert!(ClusterFile::parse(ORIGIN).unwrap_err().message.contains("no [[node]]"));
}

#[test]
fn origins_are_ordered_most_specific_first() {
    let origin = |keys: &str| format!("[[origin]]\nurl = \"http://o\"\n{keys}\n");
    let text = [origin(""), origin("prefix = \"/img/\""), origin("host = \"A.test\""), NODE.into()];
    let file = ClusterFile::parse(&text.concat()).unwrap();
    let order: Vec<_> = file.origins.iter().map(|o| format!("{}{}", o.host, o.prefix)).collect();
    assert_eq!(order, ["a.test/", "/img/", "/"]);
}

#[test]
fn machines_may_share_a_wildcard_address() {
    let node = |name: &str| {
        format!(
            "[[node]]\nname = \"{name}\"\nlisten = \"0.0.0.0:80\"\npeer = \"{name}:7421\"\npeer_listen = \"0.0.0.0:7421\"\n"
        )
    };
    assert_eq!(parse(&(node("a") + &node("b"))).nodes.len(), 2);
}

#[test]
fn the_default_versions_form_a_ladder() {
    assert_eq!(
        sources(&parse(NODE)),
        [
            "original < ",
            "large < original",
            "medium < original large",
            "small < original large medium",
            "thumb < original large medium small"
        ]
    );
}

#[test]
fn sources_keep_quality_and_transparency() {
    let version = |name: &str, width: u32, keys: &str| {
        format!("[[version]]\nname = \"{name}\"\nwidth = {width}\n{keys}\n")
    };
    let file = parse(
        &[
            NODE.into(),
            version("s", 300, "format = \"auto\""),
            version("j", 1000, "format = \"jpeg\""),
            version("m", 599, ""),
            version("l", 600, "format = \"auto\""),
            version("t", 100, "sources = [\"m\"]\norigin_path = \"/t{path}\""),
        ]
        .concat(),
    );
    assert_eq!(
        sources(&file)[1..],
        [
            "j < original",
            "l < original",
            "l:webp < original",
            "m < original",
            "s < original l",
            "s:webp < original l l:webp",
            "t < m"
        ]
    );
}

#[test]
fn a_version_that_the_origin_makes_is_opaque_unless_sources_say_otherwise() {
    let file = parse(&format!(
        "{NODE}[[version]]\nname = 'crop'\nwidth = 800\norigin_path = '/crop{{path}}'\n\
         [[version]]\nname = 'plain'\nwidth = 200\n\
         [[version]]\nname = 'listed'\nwidth = 150\nsources = ['crop']\n"
    ));
    assert_eq!(sources(&file)[1..], ["crop < ", "plain < original", "listed < original crop"]);
    let planned = enroute_placement::model::Versions::new(file.version_estimates());
    let can_derive = |from, to| planned.transcode().cost(from, to).is_finite();
    assert_eq!([can_derive(0, 1), can_derive(1, 2), can_derive(1, 3)], [false, false, true]);
}

#[test]
fn a_tls_name_is_a_bare_name_for_an_https_origin_and_leaves_its_id_alone() {
    let origin = |url: &str, keys: &str| {
        let file = ClusterFile::parse(&format!("[origin]\nurl = '{url}'\n{keys}\n{NODE}"));
        file.map(|file| file.origins[0].id()).map_err(|error| error.line)
    };
    assert_eq!(origin("https://o", "tls_name = 'a.test'"), Ok(origin("https://o", "").unwrap()));
    assert_eq!(origin("https://o", "tls_name = 'a.test:443'"), Err(Some(3)));
    assert_eq!(origin("http://o", "tls_name = 'a.test'"), Err(Some(3)));
}

#[test]
fn a_node_learns_its_ancestors_and_neighbours() {
    let file = parse(
        r#"
        [[node]]
        name = "edge"
        parent = "mid"
        latency = "10ms"
        bandwidth = "1MB/s"
        [[node]]
        name = "mid"
        parent = "top"
        peer = "127.0.0.1:7001"
        latency = "30ms"
        bandwidth = "5MB/s"
        [[node]]
        name = "top"
        latency = "80ms"
        [[node]]
        name = "other"
        [[link]]
        between = ["other", "mid"]
        latency = "2ms"
        "#,
    );
    let names: Vec<_> = file.nodes.iter().map(|node| node.name.as_str()).collect();
    assert_eq!(names, ["top", "mid", "edge", "other"]);

    let edge = file.node_config(2);
    let ancestors: Vec<_> = (edge.ancestors.iter())
        .map(|p| {
            (
                p.name.as_str(),
                p.address.as_str(),
                p.link.unwrap().latency_ms(),
                p.link.unwrap().bytes_per_second(),
            )
        })
        .collect();
    assert_eq!(ancestors, [("mid", "127.0.0.1:7001", 10.0, 1e6), ("top", "", 40.0, 1e6)]);
    assert_eq!(edge.origin_link.unwrap().latency_ms, Some(80.0));

    let neighbours: Vec<_> =
        file.node_config(1).neighbours.into_iter().map(|peer| peer.name).collect();
    assert_eq!(neighbours, ["other", "edge"]);
}

#[test]
fn a_replica_aware_rule_may_name_its_method() {
    let rule = "[[qos]]\nwithin = \"1ms\"\nprefix = \"/\"\nreplica_aware = true\n";
    let file = parse(&format!("{NODE}{rule}{rule}method = \"1-better-greedy\"\n"));
    let methods = [Heuristic::Best, Heuristic::Greedy(Greedy::Better1)];
    assert_eq!([file.qos[0].routing, file.qos[1].routing], methods.map(Routing::Aware));
}
