use std::{fs::File, os::unix::fs::FileExt};

use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};

use super::{super::format, *};

/// One for each format. They must never change: add a new sample beside them.
const ENTRY_1: &[u8] = include_bytes!("entry-1.bin");
const JOURNAL_1: &[u8] = include_bytes!("journal-1.bin");

const JOURNAL_2: &[u8] = include_bytes!("journal-2.bin");

fn with_sample(journal: &[u8]) -> TempDir {
    let dir = tempdir().unwrap();
    fs::create_dir(dir.path().join("00")).unwrap();
    fs::write(dir.path().join("00/0000000000000000.enroute"), ENTRY_1).unwrap();
    fs::write(dir.path().join("enroute.purges"), journal).unwrap();
    dir
}

#[tokio::test]
async fn the_first_releases_files_still_open() {
    let dir = with_sample(b"");
    // The file has the two numbers as one: 7.
    let found = open(&dir)
        .find(KeyRef::new(OriginId(2), "/a.txt"), VersionId(5), &headers(&[("x-n", "1")]))
        .await
        .unwrap();
    assert_eq!(found.bytes().await.unwrap(), "hello");
    assert_eq!(found.head.header(&http::header::ETAG).unwrap(), "\"1\"");
    assert_eq!(found.head.fresh_until(), Time::from_millis(1_700_000_060_000));
    assert_eq!(found.cost_ms, 10.0);

    let purged = Purged::decode(JOURNAL_1).unwrap();
    assert!(purged.covers(FileId(0), &entry("/b/1")) && !purged.covers(FileId(0), &entry("/c")));
    assert!(!open(&with_sample(JOURNAL_1)).holds("/a.txt", 7));
}

#[test]
fn a_journal_of_format_2_has_every_kind_of_selector() {
    let selectors = vec![
        Selector::Literal("/literal@".into()),
        Selector::exact("/exact@"),
        Selector::path("/path@"),
        Selector::prefix("/prefix@"),
        Selector::Tag("tag".into()),
    ];
    let all = Purge { selectors: vec![Selector::All], before: FileId(1) };
    let written = [all.encode(), Purge { selectors, before: FileId(9) }.encode()].concat();
    assert_eq!(written, JOURNAL_2);

    // An upgraded node appends to what the release before it left.
    let purged = Purged::decode(&[JOURNAL_1, JOURNAL_2].concat()).unwrap();
    let covered = |id, name| purged.covers(FileId(id), &entry(name));
    for name in ["/literal@", "/exact%40", "/path%40?v=1", "/prefix%40/a"] {
        assert!(covered(8, name) && !covered(9, name), "{name}");
    }
    for name in ["/literal%40", "/exact@?v=1", "/path@/a"] {
        assert!(covered(0, name) && !covered(1, name), "{name}");
    }
    assert!(purged.covers(FileId(8), &entry_for("/c", &[], &[("xkey", "other,tag")])));
}

#[test]
fn no_flipped_bit_and_no_cut_goes_unnoticed() {
    let file = tempfile::tempfile().unwrap();
    let is_sound = |bytes: &[u8]| {
        file.write_all_at(bytes, 0).and(file.set_len(bytes.len() as u64)).unwrap();
        format::read_entry(&file).and_then(|(_, body)| format::verify_body(&file, body)).is_ok()
    };
    assert!(is_sound(ENTRY_1) && !is_sound(&[ENTRY_1, b"x"].concat()));
    for at in 0..ENTRY_1.len() {
        let mut flipped = ENTRY_1.to_vec();
        flipped[at] ^= 1 << (at % 8);
        assert!(!is_sound(&flipped) && !is_sound(&ENTRY_1[..at]), "at {at}");
    }
}

#[tokio::test]
async fn a_damaged_entry_is_a_miss_whenever_it_was_damaged() {
    let damages: [fn(&File); 3] = [
        |file| file.write_all_at(b"!", 100).unwrap(),
        |file| file.write_all_at(&[0; 32], 0).unwrap(),
        |file| file.set_len(500).unwrap(),
    ];
    for (length, restart) in [(999, true), (999, false), (LARGE, true), (LARGE, false)] {
        for damage in damages {
            let dir = tempdir().unwrap();
            let mut disk = open(&dir);
            disk.put(entry("/a"), body(length), valid());
            disk.flush().await;
            assert!(served(&disk, "/a").await.is_some());
            let file = File::options().write(true).open(&files(&dir)[0]).unwrap();
            // File times move in ticks, so the first try may not show.
            let written = slot::Stamp::of(&file).unwrap();
            while slot::Stamp::of(&file).unwrap() == written {
                damage(&file);
            }
            if restart {
                drop(disk);
                disk = open(&dir);
            }
            assert_eq!(served(&disk, "/a").await, None);
            drop(disk);
            assert!(files(&dir).is_empty());
        }
    }
}

fn mutated(sample: &'static [u8]) -> impl Strategy<Value = Vec<u8>> {
    (vec(any::<(Index, u8)>(), 0..6), vec(any::<u8>(), 0..3)).prop_map(move |(changes, more)| {
        let mut bytes = [sample, &more].concat();
        changes.into_iter().for_each(|(at, byte)| bytes[at.index(sample.len())] = byte);
        bytes
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn only_the_very_bytes_are_an_entry(bytes in mutated(ENTRY_1).boxed().prop_union(vec(any::<u8>(), 0..99).boxed())) {
        let file = tempfile::tempfile().unwrap();
        file.write_all_at(&bytes, 0).unwrap();
        let body = format::read_entry(&file).and_then(|(_, body)| format::read_body(&file, body));
        prop_assert_eq!(body.is_ok(), bytes == ENTRY_1);
    }

    /// The checksum keeps these from the parser, so they are given to it directly.
    #[test]
    fn a_record_that_parses_can_be_used(record in mutated(&ENTRY_1[37..])) {
        if let Some((entry, body)) = format::parse_record(&record, 5) {
            let slot = Slot::new(FileId(0), &entry, body.length, State::default());
            prop_assert!(slot.cost_ms > 0.0 && slot.can_take(&entry.head));
        }
    }

    #[test]
    fn only_the_very_bytes_are_a_journal(bytes in mutated(JOURNAL_1)) {
        prop_assert_eq!(Purged::decode(&bytes).is_some(), bytes == JOURNAL_1);
    }
}
