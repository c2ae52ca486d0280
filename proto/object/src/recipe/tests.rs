use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::*;

fn recipe(text: &str) -> Recipe {
    text.parse().unwrap()
}

fn photo(width: u32, height: u32) -> Original {
    Original::new(Size::new(width, height), Encoding::Jpeg)
}

fn made(text: &str, original: Original) -> Lineage {
    Lineage::predict(&recipe(text), &original).unwrap()
}

/// Not canonical, and with few values for each setting, so that idle ones are common.
fn arbitrary(rng: &mut StdRng) -> Recipe {
    fn pick<T: std::str::FromStr>(rng: &mut StdRng, values: &[&str]) -> Option<T> {
        values.choose(rng).unwrap().parse().ok()
    }
    let sides = ["", "", "1", "30", "100", "333", "900", "5000", "0.5s", "1s", "2s"];
    let colours = ["", "", "", "ffffff", "ff000000", "102030", "10203080"];
    let mut it = Recipe {
        width: pick(rng, &sides),
        height: pick(rng, &sides),
        fit: *[Fit::Inside, Fit::Cover, Fit::Cover, Fit::Contain, Fit::Stretch]
            .choose(rng)
            .unwrap(),
        enlarge: rng.random(),
        gravity: pick(rng, &["", "0:0", "0.5:0.5", "1:0.5", "0.3:0.8"])
            .map_or(Gravity::Smart, Gravity::Point),
        encoding: *Encoding::ALL[..7].choose(rng).unwrap(),
        quality: *[20, 60, 80, 80, 95].choose(rng).unwrap(),
        ..Recipe::default()
    };
    if rng.random_bool(0.5) {
        it.as_stored = rng.random();
        it.turn = Turn::from_exif(rng.random_range(1..=12));
        it.trim = pick(rng, &["", "", "10", "3:ffffff"]);
        it.aspect = pick(rng, &["", "", "16x9", "2x2", "1x7"]);
        it.zoom = pick(rng, &["1", "1", "2.5"]).unwrap();
        it.bounds.max_height = *[0, 0, 50].choose(rng).unwrap();
        it.bounds.min_width = *[0, 0, 200].choose(rng).unwrap();
        it.padding.left = *[0, 0, 7].choose(rng).unwrap();
        it.effects.pixelate = rng.random_range(0..3);
        (it.fill, it.background) = (pick(rng, &colours), pick(rng, &colours));
        let x = pick(rng, &["", "0", "20", "0.25s"]).map_or(Position::End, Position::At);
        let size = pick(rng, &sides).zip(pick(rng, &sides));
        it.rect = size.map(|(width, height)| Rect { x, y: Position::Centre, width, height });
    }
    it
}

fn arbitrary_original(rng: &mut StdRng, trim: Option<Trim>) -> Lineage {
    let side = |rng: &mut StdRng| {
        let most = *[3, 200, 4000].choose(rng).unwrap();
        rng.random_range(1..=most)
    };
    let size = Size::new(side(rng), side(rng));
    let original = Original {
        alpha: rng.random(),
        orientation: Turn::from_exif(rng.random_range(1..=8)),
        ..Original::new(size, Encoding::Png)
    };
    let (x, y) = (rng.random_range(0..size.width), rng.random_range(0..size.height));
    let left = Window { x, y, size: Size::new(size.width - x, size.height - y) };
    let findings = Findings {
        focus: Point::new(rng.random(), rng.random()),
        trimmed: trim.map(|trim| (trim, left)),
    };
    Lineage { findings, ..Lineage::of_original(original) }
}

#[test]
fn each_fit_has_its_window_and_size() {
    for (text, window, canvas) in [
        ("w=100,h=100", "300x200+0+0", "100x67"),
        ("h=50", "300x200+0+0", "75x50"),
        ("w=600", "300x200+0+0", "300x200"),
        ("w=600,enlarge=1", "300x200+0+0", "600x400"),
        ("w=0.5s", "300x200+0+0", "150x100"),
        ("w=100,h=100,fit=cover", "200x200+50+0", "100x100"),
        ("w=100,h=100,fit=cover,g=1:0.5", "200x200+100+0", "100x100"),
        ("w=100,h=100,fit=cover,g=0.4:0", "200x200+20+0", "100x100"),
        ("w=400,h=400,fit=cover", "200x200+50+0", "200x200"),
        ("w=50,h=50,fit=cover,zoom=2,g=0.5:1", "100x100+100+100", "50x50"),
        ("aspect=3x1,fit=cover", "300x100+0+50", "300x100"),
        ("w=150,bounds=0:0:0:50,fit=cover", "300x100+0+50", "150x50"),
        ("w=100,h=100,fit=contain", "300x200+0+0", "100x100"),
        ("w=100,h=400,fit=stretch", "300x200+0+0", "100x200"),
        ("w=100,h=400,fit=stretch,enlarge=1", "300x200+0+0", "100x400"),
        ("rect=250:10:100:20", "50x20+250+10", "50x20"),
        ("rect=centre:end:0.5s:50,w=30", "150x50+75+150", "30x10"),
        ("w=100,pad=1:2:3:4", "300x200+0+0", "106x71"),
        // After a clockwise turn, the top was the left.
        ("turn=6,w=100,h=100,fit=cover,g=0.5:0", "200x200+0+0", "100x100"),
        ("turn=8,w=100,h=100,fit=cover,g=0.5:0", "200x200+100+0", "100x100"),
        ("turn=6,w=100", "300x200+0+0", "100x150"),
    ] {
        let made = made(text, photo(300, 200));
        assert_eq!([made.window.to_string(), made.size.to_string()], [window, canvas], "{text}");
    }
}

#[test]
fn stored_pixels_are_turned_back() {
    let original = Original { orientation: Turn::clockwise(1), ..photo(200, 300) };
    let layout = recipe("stored=1,rect=0:0:30:20").layout(&original, &Findings::default()).unwrap();
    assert_eq!((layout.turn, layout.canvas), (Turn::clockwise(3), Size::new(30, 20)));
    assert_eq!(layout.window.to_string(), "20x30+180+0");
}

#[test]
fn a_plain_width_has_the_size_that_it_always_had() {
    let mut rng = StdRng::seed_from_u64(1);
    for _ in 0..5000 {
        let (original, width) = (arbitrary_original(&mut rng, None), rng.random_range(1..2000));
        let Size { width: across, height: down } = original.size;
        let height =
            ((f64::from(down) * f64::from(width) / f64::from(across)).round() as u32).max(1);
        let expected = if width < across { Size::new(width, height) } else { original.size };
        assert_eq!(
            original.then(&Recipe::of_width(width, Encoding::Png, 80)).unwrap().size,
            expected
        );
    }
}

#[test]
fn what_is_written_never_changes() {
    for text in [
        "f=source",
        "w=400,h=400,fit=cover,g=smart,q=75,f=webp",
        "stored=1,trim=10:ffffff,rect=centre:0.25s:100:0.5s,turn=6,w=0.5s,aspect=16x9,\
         bounds=1:2:3:4,fit=cover,enlarge=1,g=0:0.3,zoom=1.5,blur=2.5,sharpen=1,pixelate=8,\
         brightness=-5,contrast=6,saturation=-100,pad=1:2:3:4,bg=10203080,\
         mark=/a%20b%2C.png:0.5:0.2:1:1,f=png",
        "w=10,h=10,fit=contain,fill=00000000,bg=000000,f=avif",
    ] {
        assert_eq!(recipe(text).to_string(), text);
    }
    let lineage =
        "3000x2000:jpeg:opaque:6/2000x2000+500+0/400x400/webp/2/10/75/0.25:0.5/10@9x8+1+2";
    assert_eq!(lineage.parse::<Lineage>().unwrap().to_string(), lineage);
    assert_eq!(format!("{lineage}/later").parse::<Lineage>(), lineage.parse());
}

#[test]
fn settings_that_change_nothing_make_no_other_recipe() {
    for (text, same) in [
        ("w=300,fit=cover,g=smart", "w=300"),
        ("w=300,h=200,g=0:0,zoom=3,fill=000000", "h=200,w=300"),
        ("w=320,aspect=32x18,fit=cover", "w=320,h=180,fit=cover"),
        ("w=900,h=900,bounds=0:500:0:0,fit=cover", "w=500,h=900,fit=cover"),
        ("w=1s,enlarge=1,rect=0s:centre:1s:1s,pixelate=1", "f=source"),
        ("q=30,f=png", "f=png"),
        ("bg=ffffff,f=jpeg", "bg=12345600,f=jpeg"),
        ("w=5,blur=3,f=json", "f=json"),
    ] {
        assert_eq!(recipe(text), recipe(same), "{text}");
    }
}

#[test]
fn a_bad_setting_is_named() {
    for (text, named) in [
        ("w=0", "width"),
        ("h=16384", "height"),
        ("w=-1", "w"),
        ("blur=NaN", "blur"),
        ("zoom=0.5", "zoom"),
        ("q=0", "quality"),
        ("g=2:0", "g"),
        ("bg=+12345", "bg"),
        ("rect=0:0:0:5", "rect"),
        ("w=9000,aspect=1x9,fit=cover", "height"),
        ("mark=logo.png:1:0:0:0", "watermark"),
        ("colour=red", "colour"),
    ] {
        assert_eq!(text.parse::<Recipe>().unwrap_err().setting, named, "{text}");
    }
    assert!(recipe("w=2000,h=2000,fit=contain").check(3_999_999).is_err());
    assert!(recipe("w=2000,h=2000,fit=cover").check(100).is_ok());
    let outside = recipe("rect=300:0:5:5").layout(&photo(300, 200), &Findings::default());
    assert_eq!(outside, Err(LayoutError::Empty(Size::new(300, 200))));
}

#[test]
fn the_canonical_form_keeps_the_layout_and_survives_as_text() {
    let mut rng = StdRng::seed_from_u64(2);
    for _ in 0..20_000 {
        let given = arbitrary(&mut rng);
        let canonical = given.clone().canonical();
        assert_eq!(canonical.clone().canonical(), canonical);
        if canonical.check(u64::MAX).is_ok() {
            assert_eq!(recipe(&canonical.to_string()), canonical);
        }
        // Only `Cover` reads these.
        let aspect = given.aspect.filter(|_| given.fit == Fit::Cover);
        let Lineage { original, findings, .. } = arbitrary_original(&mut rng, given.trim);
        let layout = Recipe { aspect, ..given.clone() }.layout(&original, &findings);
        assert_eq!(canonical.layout(&original, &findings), layout, "{given} of {original}");
        let Ok(Layout { window, scaled, canvas, offset: (x, y), frame, turn, .. }) = layout else {
            continue;
        };
        assert!(window.size.pixels() > 0 && Window::whole(original.size).covers(window));
        assert!(scaled.pixels() > 0 && frame.covers(Window { x, y, size: scaled }), "{given}");
        assert!(Window::whole(canvas).covers(frame));
        assert!(given.enlarge || scaled.fits_in(turn.size(window.size)), "{given} of {original}");
    }
}

#[test]
fn any_allowed_source_gives_the_window_and_size_that_the_original_does() {
    let (mut rng, mut derived) = (StdRng::seed_from_u64(3), 0);
    for _ in 0..30_000 {
        let wanted = arbitrary(&mut rng).canonical();
        let original = arbitrary_original(&mut rng, wanted.trim);
        let Ok(mut source) = original.then(&arbitrary(&mut rng).canonical()) else { continue };
        if rng.random_bool(0.2) {
            source.findings = Findings::default();
        }
        assert_eq!(source.to_string().parse(), Ok(source));
        if source.can_yield(&wanted) {
            let (direct, made) = (original.then(&wanted).unwrap(), source.then(&wanted).unwrap());
            let shown = |it: Lineage| (it.window, it.size, it.encoding, it.plain, it.flattened);
            assert_eq!(shown(made), shown(direct), "{wanted} from {source}");
            assert!(source.window.covers(made.window));
            derived += 1;
        }
    }
    assert!(derived > 1000, "{derived}");
}

#[test]
fn a_source_is_plain_covers_the_window_and_has_the_detail_and_the_alpha() {
    let (photo, logo) = (photo(3000, 2001), Original { alpha: true, ..photo(3000, 2000) });
    for (source, wanted, original, allowed) in [
        ("w=1280", "w=640", photo, true),
        ("w=1279", "w=640", photo, false),
        ("w=1280", "w=400,h=400,fit=cover,blur=3,turn=6", photo, true),
        ("w=1280", "w=440,h=440,fit=cover", photo, false),
        ("w=1280", "w=200,h=200,fit=cover,zoom=3", photo, false),
        ("w=700,f=png", "w=640", photo, true),
        ("w=600,f=png", "w=640", photo, false),
        ("w=3000,f=png", "w=4000,enlarge=1", photo, true),
        ("w=800,h=800,fit=cover", "w=400,h=400,fit=cover", photo, true),
        ("w=800,h=800,fit=cover", "w=100,h=200,fit=cover", photo, true),
        ("w=800,h=800,fit=cover", "w=100", photo, false),
        ("w=800,h=800,fit=cover", "w=100,h=100,fit=cover,g=smart", photo, false),
        ("w=800,h=800,fit=cover,g=smart", "w=100,h=100,fit=cover,g=smart", photo, true),
        ("w=1280", "w=100,h=100,fit=cover,g=smart", photo, true),
        ("w=1280", "w=100,trim=10", photo, false),
        ("w=1280,saturation=-100", "w=100,saturation=-100", photo, false),
        ("w=1280,pad=1:0:0:0", "w=100", photo, false),
        ("w=1280,mark=/a:1:0:0:0", "w=100", photo, false),
        ("w=1280,q=50", "w=100", photo, false),
        ("w=1280,q=50", "w=100,q=45", photo, true),
        ("w=1280,f=avif", "w=100", photo, false),
        ("w=1280,f=jpeg", "w=100,f=webp", logo, false),
        ("w=1280,f=jpeg", "w=100,f=jpeg", logo, true),
        ("w=1280,f=jpeg", "w=100,bg=000000,f=jpeg", logo, false),
        ("w=1280,f=webp", "w=100,f=png", logo, true),
    ] {
        let found = may_yield(&recipe(source), &recipe(wanted), &original);
        assert_eq!(found, allowed, "{wanted} from {source}");
    }
}

#[test]
fn a_source_is_at_most_two_steps_old_and_knows_what_was_found() {
    let first = made("w=2400", photo(4000, 3000));
    let second = first.then(&recipe("w=1200")).unwrap();
    let third = second.then(&recipe("w=600")).unwrap();
    assert_eq!([first, second, third].map(|it| it.can_yield(&recipe("w=50"))), [true, true, false]);
    let smart = recipe("w=50,h=50,fit=cover,g=smart");
    let unsurveyed = Lineage { findings: Findings::default(), ..first };
    assert!(first.can_yield(&smart) && !unsurveyed.can_yield(&smart));
}

#[test]
fn turns_compose_as_they_move_a_window() {
    let (picture, window) = (Size::new(30, 20), "4x3+1+2".parse().unwrap());
    for (first, second) in
        (0..64).map(|at| (Turn::from_exif(1 + at / 8), Turn::from_exif(1 + at % 8)))
    {
        let in_steps = second.window(first.window(window, picture), first.size(picture));
        assert_eq!(first.then(second).window(window, picture), in_steps);
        assert_eq!(first.then(first.inverse()), Turn::NONE);
    }
}

#[test]
fn no_text_panics() {
    let mut rng = StdRng::seed_from_u64(4);
    let pieces = ["4294967295", "0", "s", ":", ",", "=", "x", "é", "-", "4294.9", "/", "%ff", "+"];
    let mut read = 0;
    for _ in 0..20_000 {
        let mut text = arbitrary(&mut rng).to_string();
        text.insert_str(rng.random_range(0..=text.len()), pieces.choose(&mut rng).unwrap());
        if let Ok(recipe) = text.parse::<Recipe>() {
            let huge = photo(u32::MAX, *[1, u32::MAX].choose(&mut rng).unwrap());
            read += usize::from(Lineage::predict(&recipe, &huge).is_some());
        }
    }
    assert!(read > 100, "{read}");
}
