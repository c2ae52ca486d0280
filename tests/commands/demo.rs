//! `enroute demo`, on a few small pictures.

use std::{fs, net::TcpStream};

use enroute_imaging::{Size, probe};
use enroute_test_support::{Signal, enroute, get, photo, until};
use serde_json::Value;
use tempfile::TempDir;

fn pictures() -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("a b.JPG"), photo(400, 300, 60)).unwrap();
    fs::write(dir.path().join("notes.txt"), "this is not a picture").unwrap();
    dir
}

#[tokio::test(flavor = "multi_thread")]
async fn once_reports_a_plan_and_an_update_and_leaves_the_pictures_alone() {
    let dir = pictures();
    let args =
        ["demo", "--once", "--json", "--requests", "150", "--images", dir.path().to_str().unwrap()];
    let summary = enroute!().run(&args).await.success().json();
    assert_eq!([&summary["errors"], &summary["after"]["requests"]], [0, 150]);
    assert!(summary["epoch"].as_u64().unwrap() > 0 && summary["mean_ms"].as_f64().unwrap() > 0.0);
    let tree = summary["explain"]["update_tree"].as_array().unwrap();
    let hops = summary["update"]["hops"].as_array().unwrap();
    assert!(!tree.is_empty() && hops.len() == tree.len(), "{summary}");
    assert_eq!(fs::read(dir.path().join("a b.JPG")).unwrap(), photo(400, 300, 60));
}

#[tokio::test(flavor = "multi_thread")]
async fn it_stays_up_with_a_page_of_crops_and_no_process_outlives_it() {
    for signal in [Signal::INT, Signal::KILL] {
        let (dir, scratch) = (pictures(), tempfile::tempdir().unwrap());
        let demo = enroute!().env("TMPDIR", scratch.path().to_str().unwrap());
        let demo =
            demo.spawn(&["demo", "--requests", "10", "--images", dir.path().to_str().unwrap()]);
        demo.announced("The cluster stays up").await;
        until("the invitation", async || demo.stdout().contains("enroute purge")).await;
        let text = demo.stdout();
        let urls: Vec<_> =
            text.split_whitespace().filter(|word| word.starts_with("http://")).collect();
        let picture = urls.iter().find(|url| url.ends_with("?as=medium")).unwrap();
        assert_eq!(get(picture).await.ok().header("content-type"), "image/jpeg");
        let dashboard = text.split("ENROUTE_COORDINATOR=").nth(1).unwrap().lines().next().unwrap();
        until("more requests than the story made", async || {
            let status = get(&format!("{dashboard}/api/status")).await.ok().text();
            let status: Value = serde_json::from_str(&status).unwrap();
            let edges = status["nodes"].as_array().unwrap().iter().skip(3);
            edges.filter_map(|edge| edge["stats"]["requests"].as_u64()).sum::<u64>() > 50
        })
        .await;

        if signal == Signal::INT {
            let edge = urls.iter().find_map(|url| url.strip_suffix("/crops.html")).unwrap();
            assert_pictures_have_their_stated_sizes(edge).await;
        }

        demo.signal(signal);
        demo.finish().await;
        assert!(urls.len() > 8, "{text}");
        for address in urls.iter().map(|url| url.split('/').nth(2).unwrap()) {
            until("the demo's servers to end", async || TcpStream::connect(address).is_err()).await;
        }
        if signal == Signal::INT {
            assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 0);
        }
    }
}

async fn assert_pictures_have_their_stated_sizes(edge: &str) {
    let page = get(&format!("{edge}/crops.html")).await.ok();
    assert_eq!(page.header("content-type"), "text/html");

    let (page, mut stated) = (page.text().replace("&amp;", "&"), Vec::new());
    for tag in page.split("<img").skip(1).map(|rest| rest.split('>').next().unwrap()) {
        let attribute = |name| tag.split(&format!(" {name}=\"")).nth(1)?.split('"').next();
        let pixels = |name| attribute(name).unwrap().parse().unwrap();
        stated.extend(
            attribute("src").map(|url| (url, Size::new(pixels("width"), pixels("height")))),
        );
        for candidate in attribute("srcset").into_iter().flat_map(|all| all.split(", ")) {
            let (url, width) = candidate.trim_end_matches('w').split_once(' ').unwrap();
            let width: u32 = width.parse().unwrap();
            stated.push((url, Size::new(width, (width + 1) / 3)));
        }
    }
    assert!(stated.len() > 30, "{page}");
    for (url, size) in stated {
        let picture = get(&format!("{edge}{url}")).await.ok();
        assert_eq!(probe(&picture.body).unwrap().unwrap().original().size, size, "{url}");
    }
}

#[tokio::test]
async fn a_directory_without_pictures_is_refused() {
    let dir = tempfile::tempdir().unwrap();
    let output = enroute!().run(&["demo", "--images", dir.path().to_str().unwrap()]).await;
    assert!(output.code == Some(1) && output.stderr.contains("holds no JPEG"), "{}", output.stderr);
}
