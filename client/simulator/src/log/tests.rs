use std::io::{Cursor, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;

const CSV: &str = "time,path,version,node,bytes\n10,/a.jpg,small,edge-1,1000\n11.5,/b.css?v=2,original,edge-2,20\n";

fn layout() -> Layout {
    Layout {
        versions: ["original", "large", "small"].map(String::from).into(),
        widths: vec![0, 1280, 320],
        nodes: ["top", "edge-1", "edge-2"].map(String::from).into(),
        entries: vec![1, 2],
        mix: VersionMix::default(),
    }
}

fn read_with(
    bytes: impl Into<Vec<u8>>,
    layout: Layout,
) -> anyhow::Result<(Vec<(String, Request)>, Summary)> {
    let mut reader = Reader::new("the log", Cursor::new(bytes.into()), layout)?;
    let mut requests = Vec::new();
    while let Some(request) = reader.next_request()? {
        requests.push((reader.path().to_owned(), request));
    }
    Ok((requests, reader.summary().clone()))
}

fn read(bytes: impl Into<Vec<u8>>) -> (Vec<(String, Request)>, Summary) {
    read_with(bytes, layout()).unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn columns_become_a_request() {
    let (requests, summary) = read(CSV);
    let brief = |(path, r): &(String, Request)| {
        (r.time.unwrap().as_millis(), path.clone(), r.version, r.node, r.bytes, r.is_image)
    };
    let expected = [
        (0, "/a.jpg".into(), 2, 1, Some(1000), true),
        (1500, "/b.css?v=2".into(), 0, 2, Some(20), false),
    ];
    assert_eq!(requests.iter().map(brief).collect::<Vec<_>>(), expected);
    assert!(summary.assumptions(&VersionMix::default()).is_empty());
}

#[test]
fn how_a_file_was_saved_changes_nothing() {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<_>>()
    };
    let marked = format!("\u{feff}{CSV}");
    let (header, rows) = CSV.split_at(29);
    let texts = [
        marked.clone(),
        CSV.replace('\n', "\r\n"),
        CSV.replace('\n', "\r"),
        CSV.replace('\n', "\n\n  \n,,,,\n"),
        CSV.trim_end().to_owned(),
        CSV.replace(',', "\t"),
        CSV.replace(',', ", "),
        format!("sep=;\n{}", CSV.replace(',', ";").replace("11.5", "11,5")),
        format!("# exported\n{header}\u{feff}{header}{rows}"),
        format!("#Version: 1.0\n#Fields: {}{}", header.replace(',', " "), rows.replace(',', "\t")),
        "Size (bytes),Note,\"URL\",Edge,Rendition,Timestamp\n\"1,000\",\"two\nlines, \"\"quoted\"\"\",https://example.com/a.jpg,EDGE-1,Small,2024-01-01T00:00:00Z\n\
         20,,/b.css?v=2,edge-2,original,2024-01-01T01:00:01.5+01:00\n"
            .into(),
        r#"{"time":10,"path":"/a.jpg","version":"small","node":"edge-1","bytes":1000,"host":"example.com"}
           {"ts":11.5,"request":{"uri":"/b.css?v=2","version":"2"},"version":"original","node":"edge-2","size":"20","tags":[1]}"#
            .into(),
    ];
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CSV, u16::to_le_bytes),
        gzip(&utf16(&marked, u16::to_le_bytes)),
        [gzip(header.as_bytes()), gzip(rows.as_bytes())].concat(),
    ];
    for bytes in texts.into_iter().map(String::into_bytes).chain(encoded) {
        let (requests, summary) = read(bytes.clone());
        assert_eq!(requests, read(CSV).0, "{}", String::from_utf8_lossy(&bytes));
        assert_eq!(summary.unreadable, 0, "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn common_and_combined_lines_are_read_with_their_quirks() {
    let (requests, summary) = read(
        r#"one - - [17/May/2015:10:05:03 +0000] "GET /a.jpg?x=1&as=small&y=2 HTTP/1.1" 200 512
site:443 one - bob [17/May/2015:10:05:43 +0000] "GET /caf\xC3\xA9 \"q\".jpg?w=500 HTTP/2.0" 304 0 "-" "unclosed
two - - [17/May/2015:10:05:13 +0000] "HEAD /a.jpg?x=1&y=2 HTTP/1.1" 200 - "-" "curl"
two - - [17/May/2015:10:05:44 +0000] "PURGE /a.jpg HTTP/1.1" 200 2
two - - [17/May/2015:10:05:44 +0000] "OPTIONS * HTTP/1.1" 200 0
two - - [17/May/2015:10:05:45 +0000] "\x16\x03\x01" 400 0
"#,
    );
    let brief = |(path, r): &(String, Request)| {
        (r.time.unwrap().as_secs(), path.clone(), r.version, r.bytes, r.action)
    };
    let expected = [
        (0, "/a.jpg?x=1&y=2".into(), 2, Some(512), Action::Read),
        (40, "/caf%C3%A9%20%22q%22.jpg".into(), 1, None, Action::Read),
        (40, "/a.jpg?x=1&y=2".into(), 0, None, Action::Read),
        (41, "/a.jpg".into(), 0, None, Action::Update),
    ];
    assert_eq!(requests.iter().map(brief).collect::<Vec<_>>(), expected);
    assert_eq!(requests[0].1.object, requests[2].1.object);
    assert_eq!(requests[0].1.node, requests[1].1.node);
    assert_eq!((summary.requests, summary.other_methods, summary.unreadable), (3, 1, 1));
}

#[test]
fn unreadable_lines_are_counted_and_the_first_is_shown() {
    let long = format!("1,/{},small,edge-1,5\n", "x".repeat(200_000));
    let bad = [
        "\n12,/c.jpg,huge\x1b,edge-1,5\n",
        "13,\"/d.jpg,small,edge-1,5\n",
        "soon,/e.jpg,small,edge-1,5\n",
        &long,
    ];
    let (requests, summary) = read(format!("{CSV}{}14,/f.jpg,small,edge-1,5\n", bad.concat()));
    assert_eq!(requests.last().unwrap().0, "/f.jpg");
    assert_eq!(
        summary.warning().unwrap(),
        "4 unreadable lines were skipped; the first is line 5, where it has the unknown version `huge\\u{1b}`; \
         the versions are original, large, small: `12,/c.jpg,huge\\u{1b},edge-1,5`"
    );
}

#[test]
fn a_damaged_row_is_not_taken_for_a_comment_or_another_method() {
    let rows = "# a note\n1,GET,/a\n2,PROPFIND,/a\n#N/A,GET,/a\n#DIV/0!,GET,/a\n3,GET\0,/a\n";
    let (_, summary) = read(format!("time,method,path\n{rows}"));
    assert_eq!((summary.requests, summary.other_methods, summary.unreadable), (2, 1, 2));
}

#[test]
fn lines_keep_their_numbers_and_their_breaks_across_blocks() {
    let rows = "/é,\"two\r\n\r\nlines\"\r\n\r\n".repeat(20_000);
    let (requests, summary) = read(format!("path,note\r\n{rows}/a,b,c\r\n"));
    assert_eq!(requests.iter().filter(|(path, _)| path == "/%C3%A9").count(), 20_000);
    assert!(summary.warning().unwrap().contains("skipped: line 80002,"), "{summary:?}");
}

#[test]
fn a_log_without_a_readable_request_is_an_error() {
    let cut_off = gzip(CSV.repeat(500).as_bytes());
    for (bytes, cause) in [
        (&b""[..], "it is empty"),
        (b"Dear diary,\nthe file was big.\n", "no readable line"),
        (b"when,what\n1,/a\n", "begins `when,what`"),
        (b"time,path\n", "no GET or HEAD request"),
        (b"time,path\nsoon,/a\n", "line 2, where `soon` is not a time"),
        (b"\x28\xb5\x2f\xfd....", "zstd"),
        (&cut_off[..cut_off.len() - 12], "cannot read the log"),
    ] {
        let error = format!("{:#}", read_with(bytes, layout()).unwrap_err());
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn paths_alone_are_spread_over_entries_and_the_mix() {
    let mixed = || Layout { mix: "small=3, large=1".parse().unwrap(), ..layout() };
    let (requests, summary) = read_with("/a.jpg\n/index.html\n".repeat(2000), mixed()).unwrap();
    let count =
        |keep: fn(&Request) -> bool| requests.iter().filter(|(_, request)| keep(request)).count();
    assert!((1400..1600).contains(&count(|r| r.version == 2)));
    assert_eq!(count(|r| r.version == 0), 2000);
    assert!((1900..2100).contains(&count(|r| r.node == 1)));
    assert_eq!(count(|r| r.node == 0 || r.time.is_some()), 0);
    assert!(summary.assumptions(&mixed().mix)[0].ends_with("small 75%, large 25%."));

    let unknown = Layout { mix: "tiny".parse().unwrap(), ..layout() };
    assert!(read_with("/a", unknown).unwrap_err().to_string().contains("unknown version `tiny`"));
}

#[test]
fn damaged_logs_never_panic() {
    let common = "h - - [17/May/2015:10:05:03 +0000] \"GET /é?as=small HTTP/1.1\" 200 5\n";
    let json = "{\"time\":\"2024-01-01 1:00:01 PM +01:00\",\"path\":\"/é\",\"status\":200}\n";
    let mut rng = StdRng::seed_from_u64(1);
    for sample in [CSV, common, json] {
        for _ in 0..500 {
            let mut bytes = sample.repeat(2).into_bytes();
            for _ in 0..4 {
                let (from, to) =
                    (rng.random_range(0..bytes.len()), rng.random_range(0..bytes.len()));
                bytes[to] = if rng.random() { bytes[from] } else { rng.random() };
            }
            if let Ok((requests, _)) = read_with(bytes, layout()) {
                assert!(requests.iter().all(|(path, _)| path.starts_with('/') && path.is_ascii()));
            }
        }
    }
}

#[test]
fn a_padded_header_and_indented_json_read_as_the_plain_table() {
    let padded =
        CSV.replacen("time,path,version,node,bytes", "time ,path ,version ,node ,bytes ", 1);
    let indented = serde_json::to_string_pretty(&serde_json::json!([
        {"time": 10, "path": "/a.jpg", "version": "small", "node": "edge-1", "sent": {"bytes": 1000}},
        {"time": 11.5, "path": "/b.css?v=2", "version": "original", "node": "edge-2", "bytes": 20},
    ]));
    for log in [padded, indented.unwrap()] {
        let (requests, summary) = read(log);
        assert_eq!((requests, summary.unreadable), (read(CSV).0, 0));
    }
}

#[test]
fn one_nodes_requests_to_another_are_not_demand() {
    let line = |listener| format!("{{\"listener\":\"{listener}\",\"path\":\"/a.jpg?as=small\"}}\n");
    let (requests, summary) = read(line("peer") + &line("client"));
    assert_eq!((requests.len(), summary.between_nodes), (1, 1));
}
