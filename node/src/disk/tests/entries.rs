use super::*;

#[tokio::test]
async fn entries_are_found_before_and_after_they_are_written_and_after_a_restart() {
    let dir = tempdir().unwrap();
    let lengths = [0, 1, 5000, LARGE];
    let check = async |disk: &Disk| {
        for length in lengths {
            assert_eq!(served(disk, &format!("/{length}")).await, Some(body(length)));
        }
        let found =
            disk.find(key(&format!("/{LARGE}")), VersionId(0), &HeaderMap::new()).await.unwrap();
        assert_eq!(*found.head, entry("").head);
        assert_eq!(found.bytes().await.unwrap(), body(LARGE));
        assert_eq!(found.body(7..99).collect().await.unwrap().to_bytes(), body(LARGE)[7..99]);
        assert!(!disk.holds("/1", 1));
    };
    let (shared, worker) = prepare(dir.path(), CAPACITY, PolicyKind::Resp).unwrap();
    let waiting = Disk::without_worker(shared);
    for length in lengths {
        assert!(waiting.put(entry(&format!("/{length}")), body(length), valid()));
    }
    check(&waiting).await;
    assert!(files(&dir).is_empty());
    let disk = Disk::start(Arc::clone(&waiting.shared), worker).unwrap();
    disk.flush().await;
    check(&disk).await;
    drop((disk, waiting));
    check(&open(&dir)).await;
}

#[tokio::test]
async fn each_variant_answers_its_own_requests_and_their_number_is_bounded() {
    let dir = tempdir().unwrap();
    let disk = open(&dir);
    for n in 0..20 {
        let varied = entry_for("/a", &[("x-n", &n.to_string())], &[("vary", "x-n")]);
        disk.put(varied, body(n % 2 * LARGE + n), valid());
    }
    drop(disk);
    let disk = open(&dir);
    for n in (0..20).chain(0..20) {
        let found = disk.find(key("/a"), VersionId(0), &headers(&[("x-n", &n.to_string())])).await;
        assert_eq!(found.map(|found| found.length as usize), (n >= 4).then_some(n % 2 * LARGE + n));
    }
}

#[tokio::test]
async fn a_304_renews_only_the_body_that_it_is_about() {
    let dir = tempdir().unwrap();
    let disk = open(&dir);
    let head = async |disk: &Disk| {
        disk.find(key("/a"), VersionId(0), &HeaderMap::new()).await.unwrap().head
    };
    let first = entry_for("/a", &[], &[("etag", "\"1\""), ("x-long", &"x".repeat(999))]);
    disk.put(first, body(LARGE), valid());
    disk.flush().await;
    head(&disk).await;
    let renewed = entry_for("/a", &[], &[("etag", "\"1\"")]);
    assert!(disk.refresh(renewed.clone(), valid()));
    assert_eq!(*head(&disk).await, renewed.head);
    drop(disk);

    let disk = open(&dir);
    assert_eq!(*head(&disk).await, renewed.head);
    assert_eq!(served(&disk, "/a").await, Some(body(LARGE)));
    assert!(!disk.refresh(entry_for("/a", &[], &[("etag", "\"2\"")]), valid()));
    assert!(!disk.holds("/a", 0));
}

#[tokio::test]
async fn every_policy_stays_within_the_capacity_and_keeps_what_is_pinned() {
    for policy in PolicyKind::ALL {
        let dir = tempdir().unwrap();
        let disk = Disk::open(dir.path(), 1 << 20, policy).unwrap();
        disk.pin(key("/before"), VersionId(0), true);
        disk.put(entry("/before"), body(90_000), valid());
        disk.put(entry("/after"), body(90_000), valid());
        disk.pin(key("/after"), VersionId(0), true);
        for n in 0..100 {
            disk.put(entry(&format!("/{n}")), body(50_000), valid());
            disk.touch(key(&format!("/{n}")), VersionId(0), 5);
        }
        disk.flush().await;
        let on_disk: u64 = files(&dir).iter().map(|file| file.metadata().unwrap().len()).sum();
        assert!((800_000..=disk.used()).contains(&on_disk) && disk.used() <= 1 << 20, "{policy}");
        assert!(disk.holds("/before", 0) && disk.holds("/after", 0), "{policy}");

        disk.pin(key("/after"), VersionId(0), false);
        disk.resize(100_000);
        assert!(disk.holds("/before", 0) && !disk.holds("/after", 0), "{policy}");
        disk.resize(0);
        drop(disk);
        assert!(files(&dir).is_empty(), "{policy}");
    }
}

#[test]
fn the_queue_is_bounded_and_a_dropped_write_leaves_no_older_revision() {
    let dir = tempdir().unwrap();
    let (shared, _never_runs) = prepare(dir.path(), 1 << 40, PolicyKind::Lru).unwrap();
    let disk = Disk::without_worker(shared);
    let mebibyte = Bytes::from(vec![0; 1 << 20]);
    let put = |n: &i32| disk.put(entry(&format!("/{n}")), mebibyte.clone(), valid());
    assert_eq!((0..100).filter(put).count(), 63);
    assert!(disk.holds("/0", 0) && !put(&0) && !disk.holds("/0", 0));
}

#[test]
fn tiny_entries_cannot_outgrow_the_index() {
    let objects = Arc::new(Objects::default());
    let mut index = Index::new(Arc::clone(&objects), 1 << 30, PolicyKind::Lru);
    let mut long = entry("");
    for n in 0..2000 {
        long.object = format!("/{n}/{}", "x".repeat(60_000)).into();
        index.insert(&Slot::new(FileId(n), &long, 1, State::default()));
    }
    let weight: u64 = objects.iter().map(|slots| slots[0].weight()).sum();
    assert!((60 << 20..=64 << 20).contains(&weight), "{weight}");
}

#[test]
fn a_dozen_tags_cost_an_entry_nothing_and_thousands_cost_what_they_take() {
    let kept_of_100 = |tags: u32, capacity| {
        let objects = Arc::new(Objects::default());
        let mut index = Index::new(Arc::clone(&objects), 1 << 32, PolicyKind::Lru);
        let line = Vec::from_iter((0..tags).map(|tag| tag.to_string())).join(" ");
        for n in 0..100 {
            let entry = entry_for(&format!("/{n:03}"), &[], &[("xkey", &line)]);
            index.insert(&Slot::new(FileId(n), &entry, 1, State::default()));
        }
        // Entries keep the charge that they came in with.
        index.resize(capacity);
        objects.len()
    };
    // What the first release charged, so that a tier that it filled opens whole.
    assert_eq!(kept_of_100(12, 100 * 64 * (600 + 4)), 100);
    assert_eq!(kept_of_100(2000, 10 * 64 * (70 + 4 + 2000 * 44)), 10);
}

#[tokio::test]
async fn a_streamed_body_can_be_followed_and_is_kept_only_when_whole() {
    let dir = tempdir().unwrap();
    let disk = open(&dir);
    let stream = async |object, announced| {
        let mut writer = disk.writer(entry(object), announced).unwrap();
        for piece in body(LARGE).chunks(70_000) {
            writer.write(Bytes::copy_from_slice(piece)).await.unwrap();
        }
        assert!(!disk.holds(object, 0));
        writer
    };
    let (whole, dropped) = (stream("/whole", None).await, stream("/dropped", None).await);
    let tails = [whole.tail(), dropped.tail()];
    assert!(whole.commit(valid()).unwrap());
    drop(dropped);
    assert!(stream("/short", Some(LARGE as u64 + 1)).await.commit(valid()).is_err());
    assert!(!stream("/overtaken", None).await.commit(Box::new(|| false)).unwrap());
    assert!(disk.writer(entry("/huge"), Some(CAPACITY / 2 + 1)).is_none());
    assert_eq!(served(&disk, "/whole").await, Some(body(LARGE)));
    disk.flush().await;
    for tail in tails {
        assert_eq!(tail.read(100, 2 * LARGE).await.unwrap(), body(LARGE)[100..]);
        assert!(tail.read(LARGE as u64, 1).await.is_err());
    }
    assert_eq!(disk.used(), LARGE as u64 + 4096);
    drop(disk);
    assert_eq!(files(&dir).len(), 1);
    assert_eq!(served(&open(&dir), "/whole").await, Some(body(LARGE)));
}

#[tokio::test]
async fn a_full_file_system_shrinks_the_tier_so_that_new_entries_replace_old_ones() {
    let dir = tempdir().unwrap();
    let disk = open(&dir);
    (0..32).for_each(|n| assert!(disk.put(entry(&format!("/{n}")), body(100), valid())));
    disk.flush().await;
    disk.shared.write_failed(FileId(0), &io::ErrorKind::StorageFull.into());
    disk.put(entry("/new"), body(100), valid());
    disk.flush().await;
    assert_eq!(files(&dir).len(), 30);
    assert!(disk.holds("/new", 0));
}

#[tokio::test]
async fn files_of_others_are_left_alone_and_one_node_has_the_directory() {
    let dir = tempdir().unwrap();
    let others =
        ["notes.txt", "0000000000000000.enroute", "00/a.jpg", "00/0000000000000001.enroute"];
    fs::create_dir(dir.path().join("00")).unwrap();
    others.iter().for_each(|name| fs::write(dir.path().join(name), "mine").unwrap());
    let disk = open(&dir);
    let second = Disk::open(dir.path(), CAPACITY, PolicyKind::Lru).err().unwrap();
    assert!(format!("{second:#}").ends_with("another node is using it"));
    disk.put(entry("/a"), body(10), valid());
    disk.purge(&[Selector::All]).await.unwrap();
    drop(disk);
    for name in others {
        assert_eq!(fs::read(dir.path().join(name)).unwrap(), b"mine");
    }
}
