//! Images through a real node. `enroute-imaging` has the tests of each format, colour and damage.

use enroute_imaging::{Format, OutputFormat, Size, probe, sample_picture};
use enroute_test_support::{Answer, Origin, Picture, Reply, Server, enroute, photo};

const PLACE: &[u8] = b"51.5007N 0.1246W";

async fn node_of(files: &[(&str, &str, &[u8])]) -> (Origin, Server) {
    let origin = Origin::start().await;
    for (path, content_type, body) in files {
        origin.set(path, Reply::cacheable(body.to_vec()).header("content-type", content_type));
    }
    let node = enroute!().lone_node(&origin, &[]).await;
    (origin, node)
}

fn tells_the_place(answer: &Answer) -> bool {
    answer.body.windows(PLACE.len()).any(|window| window == PLACE)
}

#[tokio::test]
async fn the_bytes_decide_the_format() {
    let [jpeg, png, webp] = [OutputFormat::Jpeg, OutputFormat::Png, OutputFormat::WebP]
        .map(|format| sample_picture(1, 400, 300, format));
    let (_origin, node) = node_of(&[
        ("/a.png", "image/png", &jpeg),
        ("/b.jpg", "application/octet-stream", &png),
        ("/c", "text/plain", &webp),
    ])
    .await;
    for (path, format) in [("/a.png", Format::Jpeg), ("/b.jpg", Format::Png), ("/c", Format::WebP)]
    {
        let thumb = node.get(&format!("{path}?as=thumb")).await.ok();
        let seen = probe(&thumb.body).unwrap().unwrap();
        assert_eq!((seen.format, seen.size), (format, Size::new(160, 120)));
        assert_eq!(thumb.header("content-type"), format.content_type());
    }
}

#[tokio::test]
async fn a_phones_picture_is_turned_once_and_only_the_original_says_where_it_was_taken() {
    let sideways = b"Exif\0\0MM\0\x2a\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
    let (stored, length) = (photo(900, 700, 90), (2 + sideways.len() + PLACE.len()) as u8);
    let file = [&stored[..2], &[0xff, 0xe1, 0, length], sideways, PLACE, &stored[2..]].concat();
    let (origin, node) = node_of(&[("/a.jpg", "image/jpeg", &file)]).await;
    for (version, size) in [("large", (700, 900)), ("small", (320, 411)), ("thumb", (160, 206))] {
        let answer = node.get(&format!("/a.jpg?as={version}")).await.ok();
        let Picture { width, height, .. } = Picture::of(&answer.body);
        assert!((width, height) == size && !tells_the_place(&answer), "{version}");
    }
    assert_eq!(node.get("/a.jpg").await.ok().body, file);
    assert_eq!(origin.count("/a.jpg"), 1);
}

#[tokio::test]
async fn an_animation_stays_animated_in_every_version() {
    let frame = b"\x2c\0\0\0\0\x01\0\x01\0\0\x02\x02\x44\x01\0";
    let frames = [&b"GIF89a\x01\0\x01\0\x80\0\0\0\0\0\xff\xff\xff"[..], frame, frame].concat();
    let plain = [&frames[..], b";"].concat();
    let located = [&frames[..], b"\x21\xfe\x10", PLACE, b"\0;"].concat();
    let (_origin, node) =
        node_of(&[("/a", "image/gif", &plain), ("/b", "image/gif", &located)]).await;
    for target in ["/a?as=large", "/a?as=thumb", "/b?as=large", "/b?as=thumb"] {
        let answer = node.get(target).await.ok();
        assert!(answer.body == plain && answer.header("content-type") == "image/gif", "{target}");
    }
}

#[tokio::test]
async fn a_damaged_picture_is_an_error_that_harms_nothing_else() {
    let whole = photo(640, 480, 90);
    let cut = &whole[..whole.len() / 2];
    let mut vast = whole.to_vec();
    let frame = vast.windows(2).position(|pair| pair == b"\xff\xc0").unwrap();
    vast[frame + 5..frame + 9].fill(0xf0);
    let (_origin, node) = node_of(&[
        ("/cut", "image/jpeg", cut),
        ("/closed", "image/jpeg", &[cut, b"\xff\xd9"].concat()),
        ("/vast", "image/jpeg", &vast),
        ("/whole", "image/jpeg", &whole),
    ])
    .await;
    for (path, cause) in
        [("/cut", "truncated JPEG"), ("/closed", "truncated JPEG"), ("/vast", "`pixels`")]
    {
        let answer = node.get(&format!("{path}?as=thumb")).await;
        assert!(answer.status == 422 && answer.text().contains(cause), "{answer:?}");
    }
    assert_eq!(node.get("/cut").await.ok().body, cut);
    Picture::of(&node.get("/whole?as=thumb").await.ok().body).assert_shows(160, 90);
    assert!(!node.process.log().contains("panicked"));
}
