use enroute_imaging::*;
#[test]
fn every_format_becomes_every_other() {
    let formats = [OutputFormat::Jpeg, OutputFormat::Png, OutputFormat::WebP];
    for from in formats {
        for to in formats {
            let target = Target { format: Some(to), ..Target::new(100) };
            let Ok(Outcome::Image(image)) = transcode(&sample_picture(1, 333, 200, from), &target)
            else {
                panic!("{from:?} to {to:?}")
            };
            let probe = probe(&image.bytes).unwrap().unwrap();
            assert_eq!((probe.format, probe.size), (to.into(), Size::new(100, 60)));
        }
    }
}
