//! A node's workers: what they are given, and what it costs when one is killed, hangs or starves.
//! The sandbox itself is tried from the inside in `node/worker`.
#![cfg(target_os = "linux")]

mod rig;

use std::{fs, io::ErrorKind, thread};

use enroute_imaging::{OutputFormat, sample_picture};
use enroute_test_support::{Origin, Reply, Server, Signal, enroute, photo, until};
use rustix::process::{Resource, Rlimit, prlimit};
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use rig::{
    ENDLESS, Rig, assert_thumbnail, assert_thumbnails, assert_unavailable, only_failure, workers_of,
};

#[tokio::test]
async fn one_confined_worker_does_job_after_job_and_holds_nothing_of_the_nodes() {
    let rig = Rig::with("").await;
    assert_eq!(workers_of(&rig.node), []);
    let worker = rig.warm("/a").await;
    assert_eq!(rig.warm("/b").await, worker);
    assert_eq!(rig.node.metric(r#"enroute_workers_started_total{sandbox="full"}"#).await, 1.0);
    assert_eq!([worker.status("Seccomp"), worker.status("NoNewPrivs")], ["2", "1"]);
    let stat = fs::read_to_string(worker.path("stat")).unwrap();
    let policy = stat.rsplit_once(") ").unwrap().1.split(' ').nth(38).unwrap();
    assert_eq!(policy, libc::SCHED_BATCH.to_string());
    // Only root may look into a process that is not dumpable.
    match fs::read(worker.path("environ")) {
        Err(error) => assert_eq!(error.kind(), ErrorKind::PermissionDenied),
        Ok(environment) => {
            assert!(environment.is_empty() && rustix::process::geteuid().is_root());
            assert_eq!(fs::read_dir(worker.path("fd")).unwrap().count(), 3);
        }
    }
}

#[tokio::test]
async fn a_worker_that_dies_under_load_costs_one_request() {
    for (signal, cause, why) in
        [(Signal::KILL, "killed", "was killed"), (Signal::ABORT, "crash", "crashed")]
    {
        let rig = Rig::with("").await;
        let victim = rig.ask(ENDLESS);
        let worker = rig.busy_worker().await;
        let queued = rig.queue(8).await;
        worker.signal(signal);
        assert_unavailable(&victim.await.unwrap(), why);
        assert_thumbnails(queued).await;
        assert_eq!(rig.restarts(cause).await, 1.0);
        rig.node.process.logged("/slow").await;
    }
}

#[tokio::test]
async fn a_worker_that_hangs_under_load_costs_one_request_while_hits_flow() {
    let rig = Rig::with("transcode_timeout = '5s'").await;
    let worker = rig.warm("/held").await;
    worker.signal(Signal::STOP);
    let asked: Vec<_> = (0..8).map(|n| rig.ask(&format!("/{n}?as=thumb"))).collect();
    assert!(rig.node.get("/held?as=thumb").await.is_hit());
    let (n, answer) = only_failure(asked).await;
    assert_unavailable(&answer, "`transcode_timeout`");
    assert_eq!(rig.restarts("timeout").await, 1.0);
    // Nothing is held against the image.
    assert_ne!(rig.warm(&format!("/{n}")).await, worker);
    assert!(worker.has_ended());
}

#[tokio::test]
async fn a_starved_worker_costs_one_request_and_its_image_is_not_blamed() {
    let rig = Rig::with("").await;
    let worker = rig.warm("/a").await;
    // From here on the kernel gives it no more memory.
    let nothing = Rlimit { current: Some(1), maximum: Some(1) };
    prlimit(Some(worker.0), Resource::Data, nothing).unwrap();
    // libwebp decodes into memory of its own, and would call the file damaged.
    rig.origin.set("/large", Reply::cacheable(sample_picture(1, 1500, 1000, OutputFormat::WebP)));
    worker.signal(Signal::STOP);
    let paths = ["/large", "/1", "/2", "/3", "/4", "/5"].map(|path| format!("{path}?as=thumb"));
    let asked = paths.iter().map(|path| rig.ask(path)).collect();
    rig.node.reaches("enroute_transcodes_waiting", 5.0).await;
    worker.signal(Signal::CONT);
    let (n, answer) = only_failure(asked).await;
    assert_unavailable(&answer, "memory");
    assert_eq!(rig.restarts("memory").await, 1.0);
    rig.node.get(&paths[n]).await.ok();
}

#[tokio::test]
async fn a_worker_that_is_killed_while_idle_costs_nothing() {
    let rig = Rig::with("").await;
    for n in 0..10 {
        rig.warm(&format!("/{n}")).await.signal(Signal::KILL);
    }
    rig.warm("/last").await;
    assert_eq!((rig.restarts("idle").await, rig.restarts("killed").await), (10.0, 0.0));
}

#[tokio::test]
async fn a_crowd_that_asks_for_a_deadly_image_costs_two_workers() {
    let rig = Rig::with("").await;
    let crowd: Vec<_> = (0..20).map(|_| rig.ask(ENDLESS)).collect();
    rig.node.reaches("enroute_fill_followers_total", 19.0).await;
    for killed in [1.0, 2.0] {
        rig.busy_worker().await.signal(Signal::KILL);
        until("the loss is counted", async || rig.restarts("killed").await == killed).await;
    }
    for answer in crowd {
        assert_unavailable(&answer.await.unwrap(), "worker");
    }
    assert_unavailable(&rig.node.get(ENDLESS).await, "is not tried again for");
    assert_eq!(workers_of(&rig.node), []);
    rig.node.get("/slow?as=thumb").await.ok();
}

#[tokio::test]
async fn no_worker_outlives_its_node() {
    for end in [Signal::KILL, Signal::TERM] {
        let rig = Rig::with("").await;
        let worker = rig.warm("/a").await;
        // A stopped one does not see its socket close.
        worker.signal(Signal::STOP);
        rig.node.process.signal(end);
        until("the worker ends", async || worker.has_ended()).await;
    }
}

#[tokio::test]
async fn a_worker_stays_through_the_signals_that_make_its_node_drain() {
    let rig = Rig::with("").await;
    let worker = rig.warm("/a").await;
    [Signal::TERM, Signal::INT, Signal::HUP].into_iter().for_each(|it| worker.signal(it));
    assert_eq!(rig.warm("/b").await, worker);
}

#[tokio::test]
async fn an_idle_worker_gives_its_memory_back() {
    let rig = Rig::with("").await;
    rig.origin.set("/large", Reply::cacheable(sample_picture(1, 3000, 2500, OutputFormat::Png)));
    rig.node.get("/large?as=thumb").await.ok();
    let worker = workers_of(&rig.node)[0];
    assert!(worker.kilobytes("VmHWM") > 22_000);
    until("the worker is small", async || {
        worker.kilobytes("RssAnon") + worker.kilobytes("RssShmem") < 5_000
    })
    .await;
    assert_eq!(rig.warm("/a").await, worker);
}

#[tokio::test]
async fn where_the_kernel_refuses_the_sandbox_the_node_says_so_once_and_goes_on() {
    let origin = Origin::start().await;
    origin.set("*", Reply::jpeg(photo(400, 300, 90)));
    let url = origin.url();
    // As a container's own filter may. It holds for that thread, and for what it starts.
    let process = thread::spawn(move || {
        let (calls, refuse) =
            ([(libc::SYS_seccomp, vec![])], SeccompAction::Errno(libc::ENOSYS as u32));
        let processor = std::env::consts::ARCH.try_into().unwrap();
        let filter = SeccompFilter::new(calls.into(), SeccompAction::Allow, refuse, processor);
        seccompiler::apply_filter(&BpfProgram::try_from(filter.unwrap()).unwrap()).unwrap();
        enroute!().spawn(&["node", "--origin", &url, "--listen", "127.0.0.1:0"])
    });
    let node = Server::ready(process.join().unwrap()).await;
    for path in ["/a", "/b", "/c"] {
        assert_thumbnail(node.get(&format!("{path}?as=thumb")).await);
        workers_of(&node).into_iter().for_each(|worker| worker.signal(Signal::KILL));
    }
    let log = node.process.terminate().await.stderr;
    assert_eq!(log.matches("without a full sandbox").count(), 1, "{log}");
    assert!(log.contains("seccomp"), "{log}");
}
