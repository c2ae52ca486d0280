use rand::{Rng, SeedableRng, rngs::StdRng};

use super::*;
use crate::selection::tests as drawn;

const OBJECTS: [&str; 4] = ["/a/1", "/a/2?v=1", "/b/tagged", "/c"];

fn filled() -> TempDir {
    let dir = tempdir().unwrap();
    let disk = open(&dir);
    for object in OBJECTS {
        let tag = if object == "/b/tagged" { "red shoes" } else { "red" };
        for version in [0, 7] {
            let entry = Entry {
                version: OriginVersion(version),
                ..entry_for(object, &[], &[("surrogate-key", tag)])
            };
            disk.put(entry, body(100), valid());
        }
    }
    dir
}

fn cases() -> [(Selector, &'static [&'static str]); 7] {
    [
        (Selector::Literal("/a/%31".into()), &OBJECTS),
        (Selector::exact("/a/%31"), &OBJECTS[1..]),
        (Selector::path("/%61/2"), &["/a/1", "/b/tagged", "/c"]),
        (Selector::Literal("/a/1".into()), &["/a/2?v=1", "/b/tagged", "/c"]),
        (Selector::Prefix("/a/".into()), &["/b/tagged", "/c"]),
        (Selector::Tag("shoes".into()), &["/a/1", "/a/2?v=1", "/c"]),
        (Selector::All, &[]),
    ]
}

fn left(disk: &Disk) -> Vec<&'static str> {
    OBJECTS.into_iter().filter(|object| disk.holds(object, 0) || disk.holds(object, 7)).collect()
}

/// Runs `work`, then puts back every file that it removed, as a loss of power might.
async fn losing_removals(dir: &TempDir, work: impl AsyncFnOnce()) {
    let saved: Vec<_> =
        files(dir).into_iter().map(|path| (fs::read(&path).unwrap(), path)).collect();
    work().await;
    saved.into_iter().for_each(|(bytes, path)| fs::write(path, bytes).unwrap());
}

/// Purges with a worker that stops as soon as its queue is empty, before it syncs any removal.
async fn purge_and_stop(
    dir: &TempDir,
    loaded: bool,
    before: impl FnOnce(&Disk),
    selector: Selector,
) {
    let (shared, mut worker) = prepare(dir.path(), CAPACITY, PolicyKind::Lru).unwrap();
    if loaded {
        worker.load_until(Instant::now());
    }
    let disk = Disk::without_worker(shared);
    before(&disk);
    let (_, durable) = purge::sweep(&disk.shared, vec![selector]);
    drop(disk);
    std::thread::spawn(|| worker.run()).join().unwrap();
    durable.await.unwrap().unwrap();
}

#[tokio::test]
async fn a_purge_covers_every_version_of_what_it_selects() {
    for (selector, kept) in cases() {
        let dir = filled();
        let disk = open(&dir);
        disk.purge(&[selector]).await.unwrap();
        assert_eq!(left(&disk), kept);
        drop(disk);
        assert_eq!(files(&dir).len(), 2 * kept.len());
    }
}

#[tokio::test]
async fn a_crash_before_the_files_are_gone_brings_none_back() {
    for loaded in [true, false] {
        for (selector, kept) in cases() {
            let dir = filled();
            losing_removals(&dir, async || purge_and_stop(&dir, loaded, |_| (), selector).await)
                .await;
            assert_eq!(left(&open(&dir)), kept);
        }
    }
}

#[tokio::test]
async fn a_purge_covers_a_file_that_was_evicted_just_before() {
    let dir = filled();
    let evict = |disk: &Disk| {
        [0, 7].into_iter().for_each(|version| disk.remove(key("/c"), VersionId(version)))
    };
    let purge = Selector::Literal("/c".into());
    losing_removals(&dir, async || purge_and_stop(&dir, true, evict, purge).await).await;
    assert_eq!(left(&open(&dir)), OBJECTS[..3]);
}

#[tokio::test]
async fn a_purge_covers_files_that_are_not_read_yet() {
    for (selector, kept) in cases() {
        let dir = filled();
        let (shared, mut worker) = prepare(dir.path(), CAPACITY, PolicyKind::Lru).unwrap();
        let _durable = purge::sweep(&shared, vec![selector]);
        worker.load_until(Instant::now());
        assert_eq!(left(&Disk::start(shared, worker).unwrap()), kept);
    }
}

#[tokio::test]
async fn what_is_stored_after_a_purge_outlives_its_journal() {
    let dir = filled();
    purge_and_stop(&dir, true, |_| (), Selector::All).await;
    open(&dir).put(entry("/c"), body(5), valid());
    assert_eq!(served(&open(&dir), "/c").await, Some(body(5)));
}

#[tokio::test]
async fn a_damaged_journal_could_have_covered_anything() {
    let dir = filled();
    purge_and_stop(&dir, true, |_| (), Selector::Literal("/c".into())).await;
    let journal = dir.path().join("enroute.purges");
    let whole = fs::read(&journal).unwrap();
    fs::write(&journal, &whole[..whole.len() - 1]).unwrap();
    assert!(left(&open(&dir)).is_empty());
}

#[tokio::test]
async fn a_purge_that_cannot_be_made_durable_says_so_and_still_removes() {
    let dir = filled();
    let disk = open(&dir);
    let journal = dir.path().join("enroute.purges");
    fs::remove_file(&journal).unwrap();
    fs::create_dir(&journal).unwrap();
    assert!(disk.purge(&[Selector::All]).await.is_err());
    assert!(left(&disk).is_empty() && files(&dir).is_empty());
}

#[test]
fn an_overtaken_entry_is_not_stored() {
    let dir = tempdir().unwrap();
    let disk = open(&dir);
    assert!(!disk.put(entry("/a"), body(1), Box::new(|| false)) && !disk.holds("/a", 0));
}

#[test]
fn the_index_selects_just_what_a_selector_selects() {
    for (seed, policy) in (0..).zip(PolicyKind::ALL) {
        let random = &mut StdRng::seed_from_u64(seed);
        let objects = Arc::new(Objects::default());
        let (mut index, mut entries) = (Index::new(Arc::clone(&objects), 1 << 19, policy), vec![]);
        let mut total = 0;
        for id in 0..1500 {
            let (name, version) = (drawn::name(random), OriginVersion(random.random_range(0..2)));
            let entry = entry_for(&name, &[], &[("xkey", &drawn::tags(random))]);
            entries.push(Entry { version, ..entry });
            index.insert(&Slot::new(FileId(id), &entries[id as usize], 100, State::default()));
            match random.random_range(0..50) {
                0 => index.resize(random.random_range(0..1 << 20)),
                1..5 => index.pin(&name, version, random.random()),
                _ => {}
            }
            let selector = drawn::selector(random);
            let is_selected = |id: &FileId| {
                let Entry { object, head, .. } = &entries[id.0 as usize];
                selector.selects(object, |tag| head.has_tag(tag))
            };
            let held = objects.iter().flat_map(|slots| slots.clone()).map(|slot| slot.id);
            let mut expected = Vec::from_iter(held.filter(is_selected));
            drawn::VISITS.set(0);
            let mut found = Vec::from_iter(index.selected(&selector, 999).iter().map(|it| it.id));
            expected.sort_unstable();
            found.sort_unstable();
            assert_eq!((drawn::VISITS.get(), found), (expected.len(), expected), "{selector:?}");
            total += drawn::VISITS.get();
        }
        assert!(total > 3000, "{total}");
    }
}

#[tokio::test]
async fn a_purge_of_more_than_one_turns_entries_removes_them_all() {
    let dir = tempdir().unwrap();
    let disk = open(&dir);
    assert!((0..600).all(|n| disk.put(entry(&format!("/a?{n}")), body(1), valid())));
    assert_eq!(disk.purge(&[Selector::path("/a")]).await.unwrap().len(), 600);
    assert_eq!(disk.used(), 0);
}
