//! Each kind from its JSON, and what bad input is told.

use serde_json::{Value, json};

use super::solve;

fn path() -> Value {
    json!({"kind": "path", "link_cost": 1, "transcode_cost": 3, "demand": [[0, 0], [2, 1]]})
}

fn node() -> Value {
    json!({"kind": "node", "keep": 1, "link_cost": 10, "transcode_cost": [[0, 2], [null, 0]], "demand": [1, 3]})
}

fn tree() -> Value {
    json!({"kind": "qos-tree", "parent": [null, 0, 0], "distance": [0, 5, 5], "storage": [0, 2, 4], "qos": [0, 1, 1], "update_rate": 1, "alpha": 0.5})
}

fn graph() -> Value {
    with(
        with(tree(), "kind", json!("qos-graph")),
        "links",
        json!([[0, 1, 5], [0, 2, 5], [1, 2, 1]]),
    )
}

fn cluster() -> Value {
    json!({
        "kind": "cluster", "parent": [null, 0], "latency": [80, 10], "capacity": [100, 10], "cost_per_byte": 0, "transcode_cost": 5,
        "objects": [{"sizes": [100, 10], "demand": [[1, 0], [2, 9]]}],
    })
}

fn with(mut problem: Value, key: &str, value: Value) -> Value {
    problem[key] = value;
    problem
}

fn answer(problem: &Value) -> Value {
    serde_json::to_value(solve(&problem.to_string()).unwrap()).unwrap()
}

#[test]
fn each_kind_answers_in_its_own_fields() {
    assert_eq!(answer(&path()), json!({"method": "exact", "cost": 1.0, "versions": [1, 0]}));
    assert_eq!(answer(&with(path(), "method", json!(" Block")))["method"], "block");
    assert_eq!(answer(&node()), json!({"method": "exact", "cost": 6.0, "versions": [0]}));
    assert_eq!(
        answer(&with(node(), "transcode_cost", json!(4))),
        json!({"method": "ladder", "cost": 10.0, "versions": [1]})
    );
    assert_eq!(
        answer(&tree()),
        json!({"method": "replica-blind", "cost": 8.0, "replicas": [1, 2], "update_tree": [1, 2], "unmet": []})
    );
    let sideways = answer(&with(graph(), "method", json!("1-Better-Greedy")));
    assert_eq!(
        (&sideways["method"], &sideways["replicas"], &sideways["cost"]),
        (&json!("1-better-greedy"), &json!([1]), &json!(3.5))
    );
    let planned = answer(&cluster());
    assert_eq!(
        (&planned["placement"], &planned["cost"]),
        (&json!([[0, 0, 0], [1, 0, 1]]), &json!(20.0))
    );
}

#[test]
fn the_text_names_the_bounds_that_cannot_be_met() {
    let no_room = with(with(graph(), "storage", json!([0, 2, null])), "qos", json!([null, 1, 0.5]));
    let text = solve(&format!("\u{feff}{no_room}\r\n")).unwrap().to_string();
    assert!(
        text.contains("(the answer is optimal)\nreplicas     1\nupdate tree  1\nunmet        2"),
        "{text}"
    );
}

#[test]
fn bad_input_names_its_field() {
    let object = |object: Value| with(cluster(), "objects", json!([object]));
    let cases = [
        (json!([]), "the problem must be a JSON object"),
        (json!({}), "`kind` is missing"),
        (json!({"kind": "ring"}), "`kind` must be one of path, node, qos-tree, qos-graph, cluster"),
        (with(path(), "method", json!("fast")), "`method` must be one of block, exact"),
        (with(path(), "links", json!([])), "`links` is not a known key"),
        (with(path(), "demand", json!([])), "`demand` must not be empty"),
        (with(path(), "demand", json!([[]])), "`demand[0]` must not be empty"),
        (
            with(path(), "demand", json!([[1, 2], [3]])),
            "`demand[1]` must have one entry per version: 2, not 1",
        ),
        (
            with(path(), "demand", json!([[1, -2]])),
            "`demand[0][1]` must be a number that is not negative",
        ),
        (with(path(), "link_cost", json!(1e308)), "`link_cost` must be at most 1e90"),
        (with(path(), "link_cost", json!([[1, 1]])), "`link_cost` must have one entry per node"),
        (
            with(node(), "keep", json!("1")),
            "`keep` must be a whole number that is not negative, not the text",
        ),
        (with(node(), "keep", json!(1.5)), "`keep` must be a whole number"),
        (
            with(node(), "transcode_cost", json!([[0, 1], [1, null]])),
            "`transcode_cost[1][1]` must be 0",
        ),
        (with(tree(), "parent", json!([null, 2, 0])), "`parent[1]` must be an earlier node"),
        (with(tree(), "parent", json!([0, 0, 0])), "`parent[0]` must be null"),
        (with(tree(), "qos", json!([1, 1])), "`qos` must have one entry per node"),
        (with(tree(), "alpha", json!(2)), "`alpha` must be at most 1"),
        (with(graph(), "links", json!([[0, 3, 1]])), "`links[0][1]` must be a node from 0 to 2"),
        (with(graph(), "links", json!([[0, 1]])), "`links[0]` must be a list of three"),
        (
            with(graph(), "method", json!("2-greedy-insert")),
            "`method` must be one of best, 0-greedy-insert",
        ),
        (
            with(cluster(), "parent", json!([null, 1])),
            "`parent[1]` must be null or an earlier node",
        ),
        (
            object(json!({"sizes": [1, 1], "demand": [[1, 1], [1]]})),
            "`objects[0].demand[1]` must have",
        ),
        (
            object(json!({"sizes": vec![1; 33], "demand": []})),
            "`objects[0].sizes` may have at most 32",
        ),
    ];
    let texts = [
        (" \n", "the problem is empty"),
        ("// no\n{}", "the problem is not valid JSON: expected value at line 1"),
        ("{} {}", "the problem must be the only one"),
        (
            r#"{"kind": "node", "demand": [1, 1e999]}"#,
            "`demand[1]` is not valid JSON, or not a finite number",
        ),
        (
            r#"{"kind": "node", "link_cost": NaN}"#,
            "`link_cost` is not valid JSON, or not a finite number",
        ),
    ];
    let cases = cases.map(|(problem, told)| (problem.to_string(), told));
    for (problem, told) in
        cases.into_iter().chain(texts.map(|(text, told)| (text.to_owned(), told)))
    {
        let error = solve(&problem).unwrap_err().to_string();
        assert!(error.starts_with(told), "{problem}: {error}");
    }
}

fn pointers(value: &Value, at: String, all: &mut Vec<String>) {
    match value {
        Value::Array(entries) => entries
            .iter()
            .enumerate()
            .for_each(|(index, entry)| pointers(entry, format!("{at}/{index}"), all)),
        Value::Object(fields) => {
            fields.iter().for_each(|(key, entry)| pointers(entry, format!("{at}/{key}"), all))
        }
        _ => {}
    }
    all.push(at);
}

#[test]
fn any_odd_value_anywhere_is_refused_or_costed_finitely() {
    let odd = json!([
        null,
        true,
        "1",
        [],
        [[]],
        {},
        -1,
        -0.0,
        0,
        1,
        2,
        0.5,
        5e-324,
        1e12,
        1e90,
        1.7e308,
        u64::MAX
    ]);
    for problem in
        [path(), with(path(), "method", json!("block")), node(), tree(), graph(), cluster()]
    {
        let mut places = Vec::new();
        pointers(&problem, String::new(), &mut places);
        for (place, value) in places
            .iter()
            .flat_map(|place| odd.as_array().unwrap().iter().map(move |value| (place, value)))
        {
            let mut changed = problem.clone();
            *changed.pointer_mut(place).unwrap() = value.clone();
            if let Ok(found) = solve(&changed.to_string()) {
                let fields = serde_json::to_value(&found).unwrap();
                let cost = fields["cost"].as_f64().unwrap_or_else(|| panic!("{changed}: {found}"));
                assert!(
                    fields
                        .get("lower_bound")
                        .is_none_or(|bound| bound.as_f64().is_some_and(|bound| bound <= cost)),
                    "{changed}: {found}"
                );
            }
        }
    }
}
