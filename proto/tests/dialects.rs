//! From a dialect's URL to an object, with keys from this machine.

use enroute_object::dialect::Request;
use enroute_proto::{Dialect, Dialects, NodeConfig, Origin, Secret, SigningKey, secret::Place};

fn imgix(keys: &[Place]) -> Dialect {
    let key =
        |place: &Place| SigningKey { key: Some(Secret { place: Some(place.clone()) }), salt: None };
    Dialect {
        kind: "imgix".into(),
        prefix: "/ix/".into(),
        unsigned: keys.is_empty(),
        keys: keys.iter().map(key).collect(),
        ..Default::default()
    }
}

fn origins() -> Vec<Origin> {
    let origin = |url: &str, host: &str, prefix: &str| Origin {
        url: url.into(),
        host: host.into(),
        prefix: prefix.into(),
        ..Default::default()
    };
    vec![
        origin("http://10.0.0.1:81", "shop.test", "/"),
        origin("https://bucket.test/public", "", "/p/"),
        origin("https://main.test", "", "/"),
    ]
}

#[test]
fn a_source_is_an_object_of_a_configured_origin_or_is_refused() {
    let dialects = Dialects::trusting(&[imgix(&[Place::Env("K".into())])], &origins(), false);
    for (host, source, expected) in [
        ("SHOP.test:8080", "a.jpg", Ok((0, "shop.test/a.jpg"))),
        ("other.test", "p/a.jpg", Ok((1, "/p/a.jpg"))),
        ("", "https%3A%2F%2Fmain.test%2Fa%20b.jpg%3Fv%3D1", Ok((2, "/a%20b.jpg?v=1"))),
        ("", "HTTPS://Main.test:443/a.jpg", Ok((2, "/a.jpg"))),
        ("", "https://shop.test/a.jpg", Ok((0, "shop.test/a.jpg"))),
        ("", "http://10.0.0.1:81/a.jpg", Ok((0, "shop.test/a.jpg"))),
        ("", "https://bucket.test/public/p/a.jpg", Ok((1, "/p/a.jpg"))),
        ("", "https://bucket.test/publicity/p/a.jpg", Err(403)),
        ("", "https://bucket.test/public/a.jpg", Err(403)),
        ("", "https://main.test/p/a.jpg", Err(403)),
        ("", "http://main.test/a.jpg", Err(403)),
        ("", "http://10.0.0.1:82/a.jpg", Err(403)),
        ("", "https://main.test.other.test/a.jpg", Err(403)),
        ("", "https://main.test@other.test/a.jpg", Err(400)),
        ("", "https://main.test:1@main.test/a.jpg", Err(400)),
        ("", "https://main.test", Err(400)),
        ("", "https:///a.jpg", Err(400)),
        ("", "https%3A%2F%2Fmain.test%2Fa.jpg%3Fas%3Dsmall", Err(400)),
    ] {
        let target = format!("/ix/{source}?w=100");
        let found = dialects.read(&Request::new(host, &target)).map(Option::unwrap);
        let found = found.as_ref().map(|it| (it.origin, &*it.object)).map_err(|it| it.status);
        assert_eq!(found, expected, "{source}");
    }
}

#[test]
fn a_key_is_read_as_an_editor_saves_it_and_a_missing_one_is_named() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("key").to_str().unwrap().to_owned();
    let verifying = |place: Place| {
        let dialects = vec![imgix(&[place])];
        Dialects::verifying(&NodeConfig { dialects, origins: origins(), ..Default::default() })
    };
    let error = |place| verifying(place).unwrap_err().to_string();
    assert!(error(Place::Env("ENROUTE_NO_SUCH_KEY".into())).contains("NO_SUCH_KEY is not set"));
    assert!(error(Place::File(path.clone())).contains(&path));
    std::fs::write(&path, " \n").unwrap();
    assert!(error(Place::File(path.clone())).ends_with("is empty"));

    std::fs::write(&path, "\u{feff}enroute-test-key\r\n").unwrap();
    let dialects = verifying(Place::File(path)).unwrap();
    let signed = "/ix/a%20b.jpg?auto=format%2Ccompress&fit=crop&ixlib=python-4.0.0&w=300\
                  &s=0400e86ce73e6a82fb14bf0d5097c8d6";
    assert!(dialects.read(&Request::new("", signed)).unwrap().unwrap().reading.signed);
    assert!(format!("{dialects:?}").contains("[SigningKey(..)]"));
}
