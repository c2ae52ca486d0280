use std::collections::HashSet;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use rand::{
    Rng, SeedableRng,
    rngs::StdRng,
    seq::{IndexedRandom, SliceRandom},
};

use crate::{
    Findings, Original, Point, Recipe, Size, Window,
    dialect::{Dialect, Kind, Reading, Refusal, Request, Signatures, SigningKey, Source},
};

/// What imgix's Python SDK 4.0.0 makes with the token `enroute-test-key`, and their sources.
const FROM_THE_SDK: [(&str, &str); 6] = [
    ("/a.jpg?s=76cd35975ac8d3971b6e10fef9b518ea", "/a.jpg"),
    ("/a.jpg?ixlib=python-4.0.0&s=f97a0b786ddaf9610221112dcb3e5770", "/a.jpg"),
    (
        "/%C3%A9%20b%2Bc.jpg?crop=faces%2Ctop&fit=crop&h=300&ixlib=python-4.0.0&w=400&s=d82f0ab8c086c5fa3acc9fdeb44e6206",
        "/%C3%A9%20b%2Bc.jpg",
    ),
    (
        "/https%3A%2F%2Fo.test%2Fa+b.jpg%3Fv%3D1?dl64=w6kuanBn&ixlib=python-4.0.0&w=100&s=3b43aa983771652d395dce05e17acb03",
        "https://o.test/a%20b.jpg?v=1",
    ),
    (
        "/a.jpg?bg=%2380ff0000&ixlib=python-4.0.0&rect=1%2C2%2C30%2C40&v=2&s=c34c4f07483eafb09a2f9f7a6bd6984a",
        "/a.jpg?v=2",
    ),
    (
        "/a.jpg?ar=3%3A2&dpr=5&fit=crop&ixlib=python-4.0.0&q=20&w=100&s=aaa45d10b4327d216f1b6712ffe1d267",
        "/a.jpg",
    ),
];

fn open() -> Dialect {
    Dialect { unsigned: true, ..Dialect::new(Kind::Imgix) }
}

fn keyed() -> Dialect {
    let keys = ["another", "enroute-test-key"].map(SigningKey::new).into();
    Dialect { signatures: Signatures::Checked(keys), ..Dialect::new(Kind::Imgix) }
}

fn read(dialect: &Dialect, target: &str) -> Result<Option<Reading>, Refusal> {
    dialect.read(&Request::new("site.test", target).accepting_webp(true).at(1000))
}

fn reading(query: &str) -> Result<Reading, Refusal> {
    read(&open(), &format!("/a.jpg?ixlib=test&{query}")).map(Option::unwrap)
}

fn source(reading: Reading) -> String {
    let (Source::Path(source) | Source::Url(source)) = reading.source;
    source
}

fn output(recipe: &Recipe) -> Option<Size> {
    let original: Original = "300x200:jpeg:opaque:1".parse().unwrap();
    let trimmed = recipe.trim.map(|trim| (trim, Window::whole(Size::new(77, 33))));
    let findings = Findings { focus: Some(Point::CENTRE), trimmed };
    recipe.layout(&original, &findings).ok().map(|layout| layout.canvas)
}

#[test]
fn each_fit_gives_the_size_that_imgix_documents() {
    for (query, size) in [
        ("w=100&h=100", "100x67"),
        ("w=600", "600x400"),
        ("w=600&fit=max", "300x200"),
        ("w=400&h=100&fit=crop", "400x100"),
        ("w=500&h=200&fit=min", "300x120"),
        ("w=400&h=400&fit=fill", "400x400"),
        ("w=400&h=400&fit=fillmax", "400x400"),
        ("w=400&h=50&fit=scale", "400x50"),
        ("w=0.5", "150x100"),
        ("h=0.25&dpr=2", "150x100"),
        ("w=280&ar=2:1&fit=crop", "280x140"),
        ("w=280&ar=2:1", "280x187"),
        ("w=280&h=100&ar=2:1&fit=crop", "200x100"),
        ("ar=3:1&fit=crop", "300x100"),
        ("h=90&ar=1.5&fit=fill", "135x90"),
        ("w=150&max-h=60&fit=crop", "150x60"),
        ("w=150&min-h=120&fit=crop&dpr=2", "300x240"),
        ("pad=10", "320x220"),
        ("w=100&h=100&fit=crop&pad=10&pad-left=0&dpr=2", "200x200"),
        ("rect=right,0.5,50,full", "50x100"),
        ("orient=90&w=100", "100x150"),
    ] {
        let recipe = reading(query).unwrap().recipe.unwrap();
        assert_eq!(output(&recipe).unwrap().to_string(), size, "{query}");
    }
}

#[test]
fn each_parameter_reaches_its_setting() {
    const BOX: &str = "w=9,h=9,fit=cover,enlarge=1";
    for (query, text) in [
        ("w=9&h=9&fit=crop&crop=top,right", format!("{BOX},g=1:0,q=75,f=source")),
        ("w=9&h=9&fit=crop&crop=faces,top", format!("{BOX},g=smart,q=75,f=source")),
        (
            "w=9&h=9&fit=crop&crop=focalpoint&fp-x=.2&fp-z=2",
            format!("{BOX},g=0.2:0.5,zoom=2,q=75,f=source"),
        ),
        ("w=9&h=9&fit=crop&fp-x=0.2&fp-z=2", format!("{BOX},q=75,f=source")),
        (
            "w=9&h=9&fit=fillmax&fill-color=Gold&fm=png",
            "w=9,h=9,fit=contain,fill=ffd700,f=png".into(),
        ),
        ("bg=8f00&fm=png", "bg=ff000088,f=png".into()),
        ("bg=80112233&fm=png", "bg=11223380,f=png".into()),
        ("rot=90&fm=png", "turn=8,f=png".into()),
        ("orient=6&flip=h&fm=png", "stored=1,turn=5,f=png".into()),
        ("trim=color&trim-color=fff&trim-tol=4&fm=png", "trim=4:ffffff,f=png".into()),
        (
            "blur=20&sharp=20&px=4&bri=5&con=-6&sat=-100&fm=png",
            "blur=4,sharpen=1,pixelate=4,brightness=5,contrast=-6,saturation=-100,f=png".into(),
        ),
        ("auto=compress&auto=enhance,format&fm=jpg", "q=45,f=webp".into()),
        ("auto=compress&q=0&fm=pjpg", "q=1,f=progressive-jpeg".into()),
        ("auto=format&lossless=1", "f=lossless-webp".into()),
        ("auto=format&fm=json&w=9", "f=json".into()),
    ] {
        assert_eq!(reading(query).unwrap().recipe.unwrap().to_string(), text, "{query}");
    }
    for query in
        ["", "fit=crop&dpr=2", "w=1&blur=0&exp=0", "dl=a.jpg&expires=1000&cs=srgb&market=uk"]
    {
        assert_eq!(reading(query).unwrap().recipe, None, "{query}");
    }
}

#[test]
fn only_auto_format_listens_to_accept() {
    for (query, with, without) in [
        ("auto=format&fm=png", "webp", "png"),
        ("auto=format", "webp", "source"),
        ("auto=format&fm=webp", "webp", "webp"),
        ("auto=compress", "source", "source"),
    ] {
        let target = format!("/a.jpg?{query}");
        let formats = [true, false].map(|webp| {
            let reading = open().read(&Request::new("", &target).accepting_webp(webp));
            let reading = reading.unwrap().unwrap();
            assert_eq!(reading.negotiated, with != without, "{query}");
            reading.recipe.unwrap().encoding.name()
        });
        assert_eq!(formats, [with, without], "{query}");
    }
}

#[test]
fn a_bad_parameter_is_named() {
    let bad = "w=wide w= w=0 width=-1 w=8193 h=nan w=1e999 dpr=0 dpr=6 q=101 fit=facearea fit=clamp \
        ar=0:1 crop=up fp-x=2 fp-z=0 max-w=0 rect=1,2,3 rect=0,0,0,5 rect=-1,0,5,5 pad=-1 bg=nope bg=12345 \
        fill=blur orient=9 flip=x rot=45 blur=2001 sat=101 trim=yes fm=gif auto=all lossless=2 expires=soon \
        w64=* w64=_w txt=a txt64=YQ txtsize=9 mark=/a.png mark-w=9 blend=f00 mask=ellipse bg-remove=1 \
        face-blur=9 lp-blur=9 fill-gen-prompt=a video-codec=av1 sepia=50 as=small";
    let together = ["w=5000&dpr=2", "pad=50&w=100", "ar=1:99&w=900&fit=crop", "ar=1&fit=fill"];
    for query in bad.split(' ').chain(together) {
        let (refusal, name) = (reading(query).expect_err(query), query.split('=').next().unwrap());
        assert_eq!(refusal.status, 400);
        assert!(refusal.message.starts_with(&format!("`{name}` ")), "{query}: {refusal}");
    }
}

#[test]
fn the_sdks_signatures_pass_and_any_change_fails() {
    let mounted = Dialect { prefix: "/ix/".into(), ..keyed() };
    for (target, expected) in FROM_THE_SDK {
        let reading = read(&keyed(), target).unwrap().unwrap();
        assert!(reading.signed);
        assert_eq!(read(&mounted, &format!("/ix{target}")), Ok(Some(reading.clone())));
        let trusting = Dialect { signatures: Signatures::Trusted, ..keyed() };
        assert_eq!(read(&trusting, &format!("{target}0")), Ok(Some(reading.clone())));
        assert_eq!(source(reading), expected);

        let changed =
            (1..target.len()).map(|at| format!("{}~{}", &target[..at], &target[at + 1..]));
        let longer = ["&w=9", "&s=", "0"].map(|more| format!("{target}{more}"));
        for target in changed.chain(longer) {
            let refusal = read(&mounted, &format!("/ix{target}")).expect_err(&target);
            assert!(refusal.status == 403 && refusal.message.starts_with("`s` "), "{refusal}");
        }
    }
}

#[test]
fn a_wrong_signature_fails_even_where_none_is_needed() {
    let either = Dialect { unsigned: true, sizes: vec!["9x".parse().unwrap()], ..keyed() };
    let status =
        |target| read(&either, target).map(|it| it.unwrap().signed).map_err(|it| it.status);
    assert_eq!(status(FROM_THE_SDK[2].0), Ok(true));
    assert_eq!(status("/a.jpg?w=9"), Ok(false));
    assert_eq!(status("/a.jpg?w=10"), Err(400));
    assert_eq!(status("/a.jpg?w=9&s=0"), Err(403));
}

#[test]
fn a_url_works_until_it_expires_and_its_download_name_is_plain() {
    let found = reading("expires=1000&dl=../a%0D%0A+%C3%A9.jpg").unwrap();
    assert_eq!((found.expires, found.download.as_deref()), (Some(1000), Some(".._a__ é.jpg")));
    assert_eq!(reading("expires=999").unwrap_err().status, 404);
    assert!(open().read(&Request::new("", "/a.jpg?expires=999")).is_ok());
}

#[test]
fn other_parameters_reach_the_source_only_if_signed_or_listed() {
    let target = "/a.jpg?z=1&w=9&v=2&dl=a&ixlib=x&z=0&expires=2000&s=x";
    let of = |dialect: Dialect| source(read(&dialect, target).unwrap().unwrap());
    assert_eq!(of(open()), "/a.jpg");
    assert_eq!(of(Dialect { keep: vec!["v".into()], ..open() }), "/a.jpg?v=2");
    assert_eq!(of(Dialect { signatures: Signatures::Trusted, ..open() }), "/a.jpg?v=2&z=1&z=0");
    let refusal = read(&open(), "/https%3A%2F%2Fo.test%2Fa%3Fjunk%3D1").unwrap_err();
    assert!(refusal.message.starts_with("`junk` "), "{refusal}");
}

#[test]
fn at_the_root_it_leaves_the_rest_of_the_site_alone() {
    let site = Dialect { width_parameter: true, ..keyed() };
    let theirs = "/a.jpg /a.jpg?v=2 /a.jpg?t=1700000000 /a.jpg?as=small /a.jpg?w=500&v=2 /a.css?w=9&h=9 \
        /?s=shoes /search?q=shoes&page=2 /photos/?h=9";
    for target in theirs.split(' ') {
        assert_eq!(read(&site, target), Ok(None), "{target}");
    }
    for target in
        ["/a.JPG?q=50", "/a.jpg?w=500&ixlib=x", "/a.jpg?txt=a", "/photo-1?h=9", "/a.php?ixlib=x"]
    {
        assert_eq!(read(&site, target).unwrap_err().status, 403, "{target}");
    }
    let mounted = Dialect { prefix: "/ix/".into(), host: "site.test".into(), ..keyed() };
    assert_eq!(read(&mounted, "/ix/a.css").unwrap_err().status, 403);
    assert_eq!(read(&mounted, "/ixa.jpg?w=9"), Ok(None));
    assert_eq!(mounted.read(&Request::new("other.test", "/ix/a.jpg")), Ok(None));
    assert!(mounted.read(&Request::new("SITE.test.:80", "/ix/a.jpg")).is_err());
}

#[test]
fn a_relocated_url_asks_the_same_of_the_new_source() {
    let dialect = Dialect { prefix: "/ix/".into(), ..keyed() };
    let target = format!("/ix{}", FROM_THE_SDK[4].0);
    let request = Request::new("", &target);
    let moved = dialect.relocated(&request, "/b.jpg?id=7").unwrap();
    let [before, after] = [&target, &moved].map(|it| read(&dialect, it).unwrap().unwrap());
    assert_eq!((&after.recipe, after.signed), (&before.recipe, true));
    assert_eq!(source(after), "/b.jpg?id=7");
    assert_eq!(dialect.relocated(&request, "/b.jpg?w=7"), None);
    assert_eq!(dialect.relocated(&Request::new("", "/ix/a.jpg?w=7"), "/b.jpg"), None);
}

/// For each parameter: its names, then groups of values that mean the same. The first group is its
/// default, where `-` stands for leaving it out.
const SPELLINGS: [(&str, &[&str]); 16] = [
    ("fit f", &["- clip CLIP", "crop", "max", "min", "fill", "fillmax", "scale"]),
    ("crop", &["- center", "top,left left,top", "entropy edges faces,bottom", "focalpoint"]),
    ("fp-x", &["- 0.5 .50", "0.25"]),
    ("fp-z", &["- 1", "2 2.0"]),
    ("ar", &["-", "3:2 6:4 1.5:1 1.5"]),
    ("rect", &["- 0,0,full,full left,top,1.0,1.0", "0,5,90,60 left,5,90,60"]),
    ("trim", &["-", "auto"]),
    ("bg", &["- 0fff 00123456 transparent", "f00 FF0000 #ff0000 red ffff0000"]),
    ("orient or", &["-", "6 90", "0 1"]),
    ("rot", &["- 0 360", "90 -270"]),
    ("flip", &["-", "hv vh"]),
    ("blur", &["- 0", "20 2e1"]),
    ("px", &["- 0 1", "8"]),
    ("q", &["75 75.0", "40"]),
    ("fm", &["-", "jpg jpeg", "png png32", "webp"]),
    ("auto", &["- enhance", "format,compress compress,format"]),
];
const HARMLESS: [&str; 6] = ["ixlib=js-1", "s=0", "dl=a.jpg", "expires=2000", "utm_source=a", ""];

/// One of the many queries that mean `meaning`, which seeds what is asked for.
fn spelt(meaning: u64, random: &mut StdRng) -> String {
    let mut meant = StdRng::seed_from_u64(meaning);
    let mut pairs: Vec<(&str, String)> = Vec::new();
    let pick = |words: &'static str, random: &mut StdRng| {
        *words.split(' ').collect::<Vec<_>>().choose(random).unwrap()
    };
    for (names, groups) in SPELLINGS {
        let group =
            if meant.random_bool(0.6) { groups[0] } else { groups.choose(&mut meant).unwrap() };
        pairs.push((pick(names, random), pick(group, random).into()));
    }
    let dpr = *[0.5, 1.0, 1.5, 2.0, 3.0].choose(random).unwrap();
    pairs.push(("dpr", dpr.to_string()));
    let sides = [("w width", 60, 0.8), ("h height", 60, 0.6)];
    let mut has_a_side = false;
    for (names, step, chance) in
        sides.into_iter().chain([("pad", 6, 0.2), ("max-h max-height", 90, 0.2)])
    {
        if meant.random_bool(chance) && (has_a_side || step == 60) {
            let pixels = f64::from(step * meant.random_range(1..4));
            pairs.push((pick(names, random), (pixels / dpr).to_string()));
            has_a_side = true;
        }
    }
    let escaped = |text: &str, random: &mut StdRng| -> String {
        let spell = |b: u8| {
            if b == b'#' || random.random_bool(0.2) {
                format!("%{b:02x}")
            } else {
                char::from(b).into()
            }
        };
        text.bytes().map(spell).collect()
    };
    let mut query: Vec<String> = HARMLESS.choose_multiple(random, 2).map(|&it| it.into()).collect();
    for (name, value) in pairs.into_iter().filter(|(_, value)| value != "-") {
        query.push(if random.random_bool(0.2) {
            format!("{name}64={}", URL_SAFE_NO_PAD.encode(value))
        } else {
            format!("{}={}", escaped(name, random), escaped(&value, random))
        });
    }
    query.shuffle(random);
    query.join("&")
}

#[test]
fn equal_requests_have_equal_recipes() {
    let (mut random, mut recipes) = (StdRng::seed_from_u64(1), HashSet::new());
    for meaning in 0..1500 {
        let queries = [(); 2].map(|()| spelt(meaning, &mut random));
        let [one, other] = queries.each_ref().map(|query| {
            reading(query).map(|it| (it.recipe, it.source, it.negotiated)).map_err(|it| it.status)
        });
        assert_eq!(one, other, "{queries:?}");
        recipes.extend(one.ok().and_then(|(recipe, ..)| recipe));
    }
    assert!(recipes.len() > 1000, "{}", recipes.len());
}

#[test]
fn listed_sizes_bound_the_outputs() {
    let sizes = ["120x120", "180x", "x60"].map(|size| size.parse().unwrap()).into();
    let (dialect, mut random) = (Dialect { sizes, ..open() }, StdRng::seed_from_u64(2));
    let tricks = [
        "",
        "",
        "",
        "&w=0.4",
        "&min-w=500",
        "&pad-top=7",
        "&rect=0,0,3,97",
        "&ar=7:3",
        "&dpr=1.01",
    ];
    let mut outputs = HashSet::new();
    for meaning in 0..5000 {
        let (query, trick) = (spelt(meaning, &mut random), tricks.choose(&mut random).unwrap());
        if let Ok(Some(reading)) = read(&dialect, &format!("/a.jpg?{query}{trick}")) {
            outputs.insert(output(&reading.recipe.unwrap()).unwrap().to_string());
        }
    }
    // Each listed size, of the original upright and on its side.
    let expected = ["120x120", "120x80", "80x120", "180x120", "180x270", "90x60", "40x60"];
    assert_eq!(outputs, expected.map(String::from).into());
    assert_eq!(read(&dialect, "/a.jpg?dl=a").unwrap().unwrap().recipe, None);
}

#[test]
fn any_url_gives_a_sound_recipe_or_a_plain_refusal() {
    let names: Vec<_> =
        "w h dpr fit ar crop fp-x fp-z min-w max-h rect trim trim-tol or rot pad pad-left bg \
        blur sharp px sat fm auto q dl expires w64 s txt%0A<%ff"
            .split(' ')
            .collect();
    let values: Vec<_> =
        "0 1 2 5 0.5 0.0000001 90 8192 -1 -0 1e308 NaN 4294967296 crop fill auto focalpoint \
        1:100000 100000:0.001 1,1,1,1 0.5,0.5,0.0000001,1.0 fff %ff % %0d%0a é MTAw"
            .split(' ')
            .collect();
    let paths =
        ["/a.jpg", "/http%3A", "/https%3A%2F%2F%ff", "/httpé", "/", "", "*", "/http://a/?#"];
    let (mut random, mut recipes) = (StdRng::seed_from_u64(3), 0);
    for _ in 0..15_000 {
        let pairs = (0..random.random_range(0..5)).map(|_| {
            format!(
                "{}={}",
                names.choose(&mut random).unwrap(),
                values.choose(&mut random).unwrap()
            )
        });
        let query = pairs.collect::<Vec<_>>().join("&");
        let path = if random.random() { paths[0] } else { paths.choose(&mut random).unwrap() };
        match read(&open(), &format!("{path}?{query}")).map(|it| it?.recipe) {
            Ok(Some(recipe)) => {
                assert_eq!(recipe.to_string().parse().as_ref(), Ok(&recipe), "{query}");
                output(&recipe);
                recipes += 1;
            }
            Ok(None) => {}
            Err(Refusal { message, .. }) => {
                let is_plain = |b: u8| (b' '..=b'~').contains(&b) && b != b'<';
                assert!(message.len() < 200 && message.bytes().all(is_plain), "{message}");
            }
        }
    }
    assert!(recipes > 200, "{recipes}");
}
