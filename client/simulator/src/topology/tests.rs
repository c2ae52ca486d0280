//! Small maps in each format, with what real ones have wrong.

use super::*;

fn options(origin: Option<&str>) -> Options {
    Options {
        origin: origin.map(str::to_owned),
        origin_url: "http://127.0.0.1:9000".into(),
        origin_latency: Duration::from_millis(1),
        unknown_latency: None,
        capacity: 1 << 20,
        sideways: true,
    }
}

/// Each node as `name<parent:latency`, then each sideways link as `name=name:latency`.
fn outline(conversion: &Conversion) -> String {
    let file = ClusterFile::parse(&conversion.cluster_file).unwrap();
    let name = |node: usize| file.nodes[node].name.as_str();
    let nodes = file.nodes.iter().map(|node| {
        format!(
            "{}<{}:{:.1}",
            node.name,
            node.parent.map_or("", name),
            node.link.latency_ms.unwrap()
        )
    });
    let links = file.sideways.iter().map(|side| {
        format!(
            "{}={}:{:.1}",
            name(side.ends[0]),
            name(side.ends[1]),
            side.link.latency_ms.unwrap()
        )
    });
    nodes.chain(links).collect::<Vec<_>>().join(" ")
}

fn converted(map: impl AsRef<[u8]>, origin: &str) -> Conversion {
    convert(map.as_ref(), &options(Some(origin))).unwrap()
}

/// On the equator, where nine degrees are 1,000 km and so 10 ms there and back.
const GML: &str = r#"# A comment [
Creator "someone"
graph [
  label "Sample"
  node [ id 0 label "S&#227;o Tom&eacute;" Latitude 0 Longitude 171 graphics [ id 9 ] ]
  node [ id 1 label "None" hyperedge 1 ]
  node [ id 2 label "East" Latitude 0.0 Longitude -171 ]
  node [ id 3 label "None" ]
  node [ id 4 label "Island" Latitude 5 Longitude 5 ]
  node [ id 5 label "Next door" Latitude 0 Longitude -171 ]
  edge [ source 0 target 1 LinkSpeedRaw 8000000.0 ]
  edge [ source 1 target 0 LinkSpeedRaw 80000000.0 ]
  edge [ source 1 target 2 ]
  edge [ source 2 target 2 ]
  edge [ source 2 target 3 ]
  edge [ source 2 target 5 ]
]"#;

const GRAPHML: &str = r#"<?xml version="1.0" encoding="ISO-8859-1"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d0" for="node" attr.name="label"/>
  <key id="d1" for="node" attr.name="Latitude"><default>0</default></key>
  <key id="d2" for="node" attr.name="Longitude"/>
  <key id="d3" for="edge" attr.name="delay"/>
  <key id="d4" for="node" attr.name="id"/>
  <graph edgedefault="undirected">
    <edge source="a" target="b"/>
    <node id="a"><data key="d4">7</data><data key="d0">Zürich</data><data key="d2">0</data></node>
    <node id="b"><data key="d2"> 9 </data></node>
    <node id="c"><data key="d0">C "3"&#10;[x]</data><data key="d2">18</data></node>
    <edge source="b" target="c"/>
    <edge source="a" target="c"><data key="d3">15ms</data></edge>
  </graph>
</graphml>"#;

#[test]
fn gml_says_what_it_did_about_each_flaw() {
    let conversion = converted(GML, "São Tomé");
    assert_eq!(
        outline(&conversion),
        "sao-tome<:1.0 none-1<sao-tome:10.0 east<none-1:10.0 next-door<east:0.1 none-3<east:10.0"
    );
    assert!(conversion.cluster_file.contains("bandwidth = \"10MB/s\""));
    assert_eq!(
        conversion.notes,
        [
            "Nodes from GML: 5. The origin is at sao-tome.",
            "No coordinates, so placed between neighbours: 1 (none-1).",
            "No coordinates, and links of an assumed 10.008ms (--unknown-latency sets it): 1 (none-3).",
            "Repeated labels, told apart by id: 2 (none-1, none-3).",
            "No path to the origin, so left out: 1 (island).",
            "Parallel links and loops, left out: 2.",
            "Very short links, raised to 0.1ms: 1.",
        ]
    );
}

#[test]
fn graphml_follows_shortest_paths_however_it_was_saved() {
    let windows = format!("\u{feff}\r\n{}", GRAPHML.replace('\n', "\r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for map in [GRAPHML.as_bytes(), windows.as_bytes(), &utf16, &WINDOWS_1252.encode(GRAPHML).0] {
        assert_eq!(
            outline(&converted(map, "a")),
            "zurich<:1.0 b<zurich:10.0 c-3-x<b:10.0 zurich=c-3-x:30.0"
        );
    }
    let latin = WINDOWS_1252.encode("graph [ node [ id 0 label \"Zürich\" ] ]").0;
    assert_eq!(outline(&converted(latin, "0")), "zurich<:1.0");
}

#[test]
fn rocketfuel_latencies_are_one_way_and_the_default_origin_is_central() {
    let map = "X1 Y2 1\nNew+York,+NY3 B4 7\nB4 New+York,+NY3 7\n\nB4\tC5 2.5 # near\nC5 New+York,+NY3 20\n";
    let conversion =
        convert(map.as_bytes(), &Options { sideways: false, ..options(None) }).unwrap();
    assert_eq!(outline(&conversion), "b4<:1.0 c5<b4:5.0 new-york-ny3<b4:14.0");
    assert_eq!(conversion.unreachable, ["x1", "y2"]);
    assert_eq!(conversion.notes.len(), 3, "{:?}", conversion.notes);
}

#[test]
fn a_rocketfuel_router_map_takes_the_assumed_latency() {
    let map = "1 @Perth,+Australia + bb\t(1) &1 -> <2> {-9} =a.example r0\n\
               2 @Darwin (1) -> <1> =b.example! r0\n-9 =c.example r1\n";
    let options = Options { unknown_latency: Some(Duration::from_millis(3)), ..options(Some("1")) };
    assert_eq!(
        outline(&convert(map.as_bytes(), &options).unwrap()),
        "perth-australia-1<:1.0 darwin-2<perth-australia-1:3.0"
    );
}

#[test]
fn names_stay_valid_and_apart_whatever_the_labels() {
    let long = "x".repeat(200);
    let labels = ["a", "A", "a-0", "", "?", &long, &long, "北京"];
    let node =
        |(id, label)| format!("node [ id {id} label \"{label}\" ] edge [ source 0 target {id} ]");
    let map: String = labels.iter().enumerate().map(node).collect();
    let outline = outline(&converted(format!("graph [ {map} ]"), "a-0_0"));
    assert_eq!(outline.split(' ').count(), labels.len());
    assert!(outline.starts_with("a-0_0<:1.0 a-1<") && outline.contains(" bei-jing<"), "{outline}");
}

#[test]
fn a_bad_map_is_refused_with_its_line() {
    let chain: String = (0..4096).map(|at| format!("{at} {} 1\n", at + 1)).collect();
    let nested = format!("<graphml>{}", "<graph>".repeat(100_000));
    let cases = [
        ("", "0", "it has no nodes"),
        ("a b 1\na c\n", "a", "line 2: expected `from to latency`"),
        ("a b 7,5", "a", "line 1: the latency in ms must be a number"),
        ("a b -1", "a", "from 0 to"),
        ("<html/>", "0", "not <graphml>"),
        (&GRAPHML[..500], "a", "read as GraphML"),
        (&nested, "a", "read as GraphML"),
        (&GRAPHML.replace("target=\"c\"/", "target=\"z\"/"), "a", "line 13: the target \"z\""),
        (&GML.replace("id 2", "id 1"), "0", "line 7: the node id \"1\" is repeated"),
        (&GML.replace("Latitude 5", "Latitude 95"), "0", "line 9: Latitude must be"),
        (&GML[..GML.len() - 1], "0", "line 3: the list \"graph\" is not closed"),
        ("graph [\nlabel \"open ]", "0", "line 2: this quotation is not closed"),
        (GML, "None", "is ambiguous; name one of none-1, none-3"),
        (GML, "door", "is no node's name, label or id; try next-door"),
        (&chain, "0", "at most 4096 nodes"),
    ];
    for (map, origin, told) in cases {
        let error = format!("{:#}", convert(map.as_bytes(), &options(Some(origin))).unwrap_err());
        assert!(error.contains(told), "{error}");
    }
}

#[test]
fn a_map_cut_anywhere_is_refused() {
    for map in [GML.as_bytes(), GRAPHML.as_bytes()] {
        for end in 1..map.len() {
            assert!(convert(&map[..end], &options(None)).is_err(), "{end}");
        }
    }
}
