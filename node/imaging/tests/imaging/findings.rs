//! What is chosen by content: the focus, and what trimming leaves.

use enroute_imaging::sample_picture;
use enroute_object::{Point, Size, Turn, Window};
use jpeg_encoder::ColorType;

use crate::{make::*, *};

fn focus(source: &[u8]) -> Point {
    made(source, &job("w=8,h=8,fit=cover,g=smart")).lineage.findings.focus.unwrap()
}

fn trimmed(source: &[u8], trim: &str) -> Window {
    made(source, &job(&format!("trim={trim}"))).lineage.window
}

#[test]
fn the_focus_is_on_detail_on_colour_or_on_skin() {
    type Paint = fn(u32, u32) -> [u8; 4];
    let subjects: [(&str, Paint); 3] = [
        (
            "detail",
            |x, y| if (x / 6 + y / 6) % 2 == 0 { [90, 90, 90, 255] } else { [190, 190, 190, 255] },
        ),
        ("colour", |_, _| [40, 170, 250, 255]),
        ("skin", |_, _| [170, 128, 105, 255]),
    ];
    for (name, subject) in subjects {
        for (left, top) in [(20, 30), (230, 120), (130, 10)] {
            let source =
                painted(300, 200, |x, y| match (x.wrapping_sub(left), y.wrapping_sub(top)) {
                    (0..40, 0..40) => subject(x, y),
                    // A horizon is no subject.
                    _ if y > 100 => [125, 125, 125, 255],
                    _ => [150, 150, 150, 255],
                });
            let found = focus(&source);
            let off = (found.x.of(300).abs_diff(left + 20), found.y.of(200).abs_diff(top + 20));
            assert!(off.0 <= 12 && off.1 <= 12, "{name} at {left}, {top}: {found}");
        }
    }
    assert_eq!(focus(&painted(300, 200, |_, _| [9, 9, 9, 255])), Point::CENTRE);
}

#[test]
fn findings_do_not_depend_on_the_size_that_is_made() {
    for format in FORMATS {
        let original = sample_picture(4, 1100, 300, format);
        let findings = ["w=9", "w=150", "w=400", "rect=5:5:90:90", "turn=6,w=30"].map(|size| {
            let mut job = job(&format!("trim=60,{size},f=jpeg"));
            job.survey = true;
            made(&original, &job).lineage.findings
        });
        assert!(findings.iter().all(|found| *found == findings[0]), "{format:?}: {findings:?}");
        assert_eq!(findings[0].focus, Some(focus(&original)));
    }
}

#[test]
fn lent_findings_are_used_and_nothing_is_sought_unasked() {
    let source = sample_picture(4, 300, 100, OutputFormat::Jpeg);
    assert_eq!(made(&source, &job("w=50")).lineage.findings, Default::default());
    let mut smart = job("w=50,h=50,fit=cover,g=smart");
    smart.findings.focus = Point::new(1.0, 0.5);
    assert_eq!(made(&source, &smart).lineage.window.x, 200);
}

#[test]
fn findings_are_in_the_upright_picture() {
    let stored = Window { x: 61, y: 10, size: Size::new(21, 15) };
    let inside = |at: u32| (61..82).contains(&(at % 96)) && (10..25).contains(&(at / 96));
    let data: Vec<_> =
        (0..96 * 64).flat_map(|at| if inside(at) { [30; 3] } else { [255; 3] }).collect();
    for value in 1..=8 {
        let (tag, turn) = (exif(value, true), Turn::from_exif(value));
        let (upright, size) =
            (turn.window(stored, Size::new(96, 64)), turn.size(Size::new(96, 64)));
        // The ripples around a JPEG's edges are border too.
        let mut source = Vec::new();
        let mut encoder = jpeg_encoder::Encoder::new(&mut source, 75);
        encoder.add_exif_metadata(&tag).unwrap();
        encoder.encode(&data, WIDTH, HEIGHT, ColorType::Rgb).unwrap();
        assert_eq!(trimmed(&source, "10"), upright, "orientation {value}");
        let found = focus(&source);
        let pixel =
            Window { x: found.x.of(size.width), y: found.y.of(size.height), size: Size::new(1, 1) };
        assert!(upright.covers(pixel), "orientation {value}: {found}");
    }
}

#[test]
fn trimming_follows_its_threshold_and_colour() {
    let nested = |outer: fn(u32) -> [u8; 4]| {
        painted(40, 30, move |x, y| match (x, y) {
            (10..20, 12..13) => [0, 0, 0, 255],
            (5..30, 4..20) => [240, 240, 240, 255],
            _ => outer(x),
        })
    };
    let [card, line, whole] =
        ["25x16+5+4", "10x1+10+12", "40x30+0+0"].map(|it| it.parse().unwrap());
    let (white, clear) = (nested(|_| [255; 4]), nested(|x| [x as u8 * 6, 0, 0, 0]));
    assert_eq!(
        ["14", "15", "10:000000", "255"].map(|trim| trimmed(&white, trim)),
        [card, line, whole, whole]
    );
    assert_eq!(["0", "0:f0f0f0"].map(|trim| trimmed(&clear, trim)), [card, line]);
}
