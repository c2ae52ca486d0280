//! Versions that are more than a width, and dialects.

use enroute_cluster_file::ClusterFile;
use enroute_proto::{PROTOCOL, Version};

const START: &str = "[origin]\nurl = \"http://127.0.0.1:9000/\"\n[[node]]\nname = \"a\"\n";
const OPEN: &str = "[[dialect]]\nkind = 'imgix'\nunsigned = true\n";

fn parse(rest: &str) -> ClusterFile {
    ClusterFile::parse(&format!("{START}{rest}")).unwrap()
}

/// Its keys are set apart by semicolons.
fn version(name: &str, keys: &str) -> String {
    format!("[[version]]\nname = '{name}'\n{}\n", keys.replace("; ", "\n"))
}

#[test]
fn each_key_reaches_its_setting() {
    for (keys, recipe) in [
        ("height = 40", "h=40,f=source"),
        ("width = 40; format = 'AVIF'; quality = 50", "w=40,q=50,f=avif"),
        (
            "width = 4; height = 3; fit = 'cover'; gravity = 'smart'",
            "w=4,h=3,fit=cover,g=smart,f=source",
        ),
        (
            "width = 4; aspect = '2:1'; fit = 'cover'; gravity = [0.5, 0.3]; zoom = 2",
            "w=4,h=2,fit=cover,g=0.5:0.3,zoom=2,f=source",
        ),
        (
            "width = 4; height = 3; fit = 'contain'; gravity = 'South East'; background = '#f008'",
            "w=4,h=3,fit=contain,g=1:1,bg=ff000088,f=source",
        ),
        (
            "width = 4; height = 6; fit = 'stretch'; enlarge = true; dpr = 1.5; padding = [2, 4]",
            "w=6,h=9,fit=stretch,enlarge=1,pad=3:6:3:6,f=source",
        ),
        ("rect = [10, 'centre', 0.5, 20]; rotate = -90", "rect=10:centre:0.5s:20,turn=8,f=source"),
        ("trim = true; flip = 'horizontal'", "trim=10,turn=2,f=source"),
        ("trim.threshold = 3; trim.colour = 'white'", "trim=3:ffffff,f=source"),
        (
            "blur = 1.5; sharpen = 1; pixelate = 8; grey = true",
            "blur=1.5,sharpen=1,pixelate=8,saturation=-100,f=source",
        ),
        (
            "brightness = 5; contrast = -6; saturation = 7",
            "brightness=5,contrast=-6,saturation=7,f=source",
        ),
        (
            "watermark = { path = '/logo.png', gravity = 'south-east', opacity = 0.5, scale = 0.2 }",
            "mark=/logo.png:0.5:0.2:1:1,f=source",
        ),
        ("recipe = 'stored=1,w=0.5s,f=png'; grey = true", "stored=1,w=0.5s,saturation=-100,f=png"),
    ] {
        let file = parse(&version("v", keys));
        assert_eq!(file.versions[1].recipe, recipe);
        assert!(file.versions[1].any_source && file.warnings().is_empty(), "{keys}");
    }
}

/// The line at fault ends in `#!`.
#[test]
fn each_fault_names_its_key_and_line() {
    let keys = "height = 0; height = '9px'; fit = 'crop'; gravity = 'up'; gravity = [2, 0]; zoom = 0.5; \
        enlarge = 'yes'; dpr = 0; rect = [0, 0, 0, 9]; rect = [1, 2, 3]; trim = { limit = 3 }; rotate = 45; \
        flip = true; padding = -1; padding = []; background = '#12345'; blur = nan; sharpen = 11; \
        brightness = 1.2; contrast = 101; aspect = 1.5; host = 'https://a.test/'; host = '*.a.test'; \
        prefix = 'p/'; prefix = '/a=b'; watermark = '/logo.png'";
    let named = keys.split("; ").map(|key| {
        let says = format!("`{}`", key.split(' ').next().unwrap());
        (version("v", &format!("width = 9; {key} #!")), says)
    });
    let dialect = |keys: &str| format!("[[dialect]]\nkind = 'imgix'\n{keys} #!\n");
    let rule = |versions: &str| {
        format!("[[qos]]\nprefix = '/'\nwithin = '1s'\nversions = [{versions}] #!\n")
    };
    let others = [
        (version("v", "watermark = { path = '/a', opacity = 50 } #!"), "`watermark.opacity`"),
        (version("v", "watermark = { path = 'logo.png' } #!"), "`path`"),
        (version("v", "recipe = 'w=0' #!"), "`width`"),
        ("[[version]]\nname = 'v' #!\nwidth = 9000\ndpr = 2".into(), "`width`"),
        ("[[version]]\nname = 'v' #!\nwidth = 9\nheight = 9\nfit = 'contain'\n[limits]\noutput_pixels = 80".into(), "limit of 80"),
        (version("v", "width = 9; host = 'a'") + "[[version]]\nname = 'v' #!\nwidth = 8\nhost = 'A'", "repeated"),
        (version("c", "width = 90; height = 9") + &version("v", "width = 9; sources = ['c'] #!"), "plain width"),
        (version("c", "width = 90; host = 'a'") + &version("v", "width = 9; sources = ['c'] #!"), "another `host`"),
        ("[[dialect]]\nkind = 'imgix' #!".into(), "`unsigned = true`"),
        ("[[dialect]]\nkind = 'thumbs' #!".into(), "expected imgix"),
        (format!("{OPEN}[[dialect]]\nkind = 'imgix' #!\nprefix = '/'\nunsigned = true"), "earlier dialect"),
        (dialect("keys = ['hunter2']"), "never what it is"),
        (dialect("keys = [{ key = 'hunter2' }]"), "never what it is"),
        (dialect("keys = [{ key = { env = 'K' }, salt = { env = 'S' } }]"), "`salt`"),
        (dialect("unsigned = true\nsizes = []"), "`sizes`"),
        (dialect("unsigned = true\nsizes = ['400x0']"), "`sizes`"),
        (dialect("unsigned = true\nkeep = ['w']"), "`keep`"),
        (rule("'w=9'"), "[[dialect]]"),
        (rule("'?w=wide'") + OPEN, "`w` must be"),
    ];
    for (rest, says) in named.chain(others.map(|(rest, says)| (rest, says.into()))) {
        let text = format!("{START}{rest}\n");
        let error = ClusterFile::parse(&text).expect_err(&rest);
        assert!(
            error.message.contains(&says) && !error.message.contains("hunter2"),
            "{rest}: {error}"
        );
        let line = text.lines().position(|line| line.ends_with("#!")).map(|at| at + 1);
        assert_eq!(error.line, line, "{rest}: {error}");
    }
}

#[test]
fn a_key_that_has_no_say_is_warned_of() {
    let signed =
        "[[dialect]]\nkind = 'imgix'\nkeys = [{ key = { file = '/no/such' } }]\nsizes = [9]";
    for (rest, says) in [
        (version("v", "width = 9; height = 9; gravity = 'smart'"), "`gravity`"),
        (version("v", "width = 9; fit = 'cover'"), "`fit`"),
        (signed.into(), "`sizes`"),
    ] {
        let warnings = parse(&rest).warnings();
        assert!(warnings.len() == 1 && warnings[0].contains(says), "{warnings:?}");
    }
}

#[test]
fn plain_widths_keep_their_settings_beside_recipes_and_alone_know_nothing_of_them() {
    let plain = version("p", "width = 90; format = 'png'; quality = 7")
        + &version("q", "width = 9; format = 'auto'");
    let (before, after) = (parse(&plain).node_config(0), parse(&(plain + OPEN)).node_config(0));
    assert_eq!((before.limits.unwrap().output_pixels, before.dialects.len()), (0, 0));
    assert!(before.versions.iter().all(|it| !it.any_source && it.recipe.is_empty()));
    assert_eq!(before.versions[1].quality, 7);
    for (old, new) in before.versions.into_iter().zip(after.versions).skip(1) {
        assert_eq!(new, Version { sources: Vec::new(), any_source: true, ..old });
    }
}

#[test]
fn anything_new_is_too_new_for_released_nodes() {
    let widths =
        |count| (1..=count).map(|n| version(&format!("v{n}"), &format!("width = {n}"))).collect();
    for (rest, says) in [
        (OPEN.into(), "[[dialect]]"),
        (version("v", "height = 9"), "`height` in version v"),
        (version("v", "width = 9; format = 'avif'"), "`format`"),
        (version("v", "width = 9; prefix = '/p/'"), "`prefix`"),
        ("[limits]\noutput_pixels = 9".into(), "`output_pixels`"),
        (widths(32), "over 31 versions"),
    ] {
        let reasons = [0, 1, PROTOCOL].map(|protocol| parse(&rest).too_new_for("a", protocol));
        assert!(reasons[..2].iter().all(|it| it.as_ref().unwrap().contains(says)), "{reasons:?}");
        assert_eq!(reasons[2], None);
    }
    assert_eq!(parse(&widths(31)).too_new_for("a", 0), None);

    let most = parse(&(widths(4096) + "[[qos]]\nprefix = '/'\nwithin = '1s'"));
    assert!(most.versions.iter().all(|version| version.sources.is_empty()));
    assert_eq!((most.version_estimates().len(), most.qos[0].versions.len()), (4097, 4097));
    let error = ClusterFile::parse(&format!("{START}{}", widths(4097))).unwrap_err();
    assert!(error.message.contains("at most 4096"), "{error}");
}

#[test]
fn sites_share_a_name_and_a_rule_covers_it_in_each() {
    let file = parse(
        &[
            version("big", "width = 90"),
            version("big", "width = 80; host = 'Shop.test:80'"),
            version(
                "v",
                "width = 9; format = 'auto'; host = 'shop.test'; prefix = '/p/'; sources = ['big']",
            ),
            version("v", "width = 8; prefix = '/q/'"),
            "[[qos]]\nprefix = '/'\nwithin = '1s'\nversions = ['v']".into(),
        ]
        .concat(),
    );
    let names: Vec<_> =
        file.versions.iter().map(|it| format!("{} {}", it.name, it.public_name)).collect();
    assert_eq!(
        names[1..],
        ["big ", "big@shop.test big", "v@shop.test/p/ v", "v@shop.test/p/:webp v:webp", "v@/q/ v"]
    );
    assert_eq!(file.versions[3].webp_variant, file.versions[4].name);
    assert_eq!(file.versions[3].sources, ["original", "big@shop.test"]);
    assert_eq!(file.qos[0].versions, [3, 4, 5]);
}

#[test]
fn a_rule_takes_recipes_and_queries_and_knows_those_that_have_names() {
    let versions = "['f=png,h=9', 'w=320', '?w=160&fit=max&q=80&auto=format']";
    let file = parse(&format!("{OPEN}[[qos]]\nprefix = '/'\nwithin = '1s'\nversions = {versions}"));
    let named = ["small", "thumb"].map(|name| file.version_index(name).unwrap());
    assert_eq!(file.qos[0].versions, named);
    assert_eq!(file.qos[0].recipes, ["h=9,f=png", "w=160,f=webp"]);
}

#[test]
fn dialects_reach_nodes_longest_prefix_first_with_their_keys_unread() {
    let file = parse(&format!(
        "{OPEN}host = 'A.test'\nsizes = [400, '40 X 30', [4, 3], 'x9', 'full']\n\
         [[dialect]]\nkind = 'Imgix'\nprefix = '/img'\n[[dialect.keys]]\nkey = {{ env = 'UNSET' }}\n"
    ));
    let [signed, open] = &file.node_config(0).dialects[..] else { panic!("{:?}", file.dialects) };
    assert_eq!((&*signed.prefix, signed.keys.len(), &*open.host), ("/img/", 1, "a.test"));
    assert_eq!(open.sizes, ["400x", "40x30", "4x3", "x9", "full"]);
    let request = enroute_object::dialect::Request::new("a.test", "/img/a.jpg?w=9&v=2");
    assert_eq!(file.dialect_reader().read(&request).unwrap().unwrap().object, "/a.jpg?v=2");
}
