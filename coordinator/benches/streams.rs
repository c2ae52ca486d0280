//! One coordinator, the streams and reports of many simulated nodes, and the time that a purge
//! takes to reach them all while rounds run.
//!
//! `cargo bench -p enroute-coordinator --bench streams [-- NODES [SECONDS]]`

use std::{
    env, fs,
    path::Path,
    process::Stdio,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use enroute_coordinator::Options;
use enroute_proto::{
    Applied, Filled, Hello, Listening, NodeMessage, NodeStats, ObjectReport, PurgeRequest, Report,
    Security, Selector, StatusRequest, Verdict, VersionReport, admin_client::AdminClient,
    control_client::ControlClient, coordinator_message::Kind as Down, node_message::Kind as Up,
    selector,
};
use rand::{Rng, SeedableRng, rngs::StdRng};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::Command,
    sync::mpsc,
    task::JoinSet,
    time::{interval_at, sleep},
};
use tonic::transport::{Channel, Endpoint};

const OBJECTS: f64 = 10_000.0;
/// Each node reports this many requests once a second.
const REQUESTS: u64 = 100;
const FAN_OUT: usize = 24;
const VERSIONS: [(&str, u64); 4] =
    [("large", 120_000), ("medium", 40_000), ("small", 14_000), ("thumb", 5_000)];
const PURGE_PAUSE: Duration = Duration::from_millis(100);
/// Set for the copy of this program that is the coordinator.
const DIRECTORY: &str = "STREAMS_BENCH_DIRECTORY";

#[tokio::main]
async fn main() -> Result<()> {
    if let Some(directory) = env::var_os(DIRECTORY) {
        let directory = Path::new(&directory);
        let (config, data_dir) = (directory.join("cluster.toml"), Some(directory.into()));
        let options = Options { config, data_dir, listen: None, security: Security::default() };
        return enroute_coordinator::run(options).await;
    }
    let mut numbers = env::args().skip(1).filter_map(|argument| argument.parse().ok());
    let (nodes, seconds) = (numbers.next().unwrap_or(500), numbers.next().unwrap_or(40));

    // Beside the build, since /tmp may be memory, where syncing costs nothing.
    let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    fs::write(directory.path().join("cluster.toml"), cluster_file(nodes))?;
    let mut command = Command::new(env::current_exe()?);
    command.env(DIRECTORY, directory.path()).stdout(Stdio::piped()).kill_on_drop(true);
    let mut coordinator = command.spawn()?;
    let stdout = BufReader::new(coordinator.stdout.take().context("no pipe")?);
    let line = stdout.lines().next_line().await?.context("the coordinator did not start")?;
    let endpoint = Security::default().endpoint(line.trim_start_matches("listening on "))?;

    let mut running = JoinSet::new();
    for number in 0..nodes {
        running.spawn(node(endpoint.clone(), number));
    }
    let admin = AdminClient::new(endpoint.connect().await?);
    tokio::select! {
        measured = measure(admin, nodes, Duration::from_secs(seconds as u64)) => measured?,
        Some(ended) = running.join_next() => return ended?.context("a node lost its stream"),
    }
    print_usage(coordinator.id().context("the coordinator has ended")?);
    Ok(())
}

/// Regions next to the origin, each with `FAN_OUT` edges.
fn cluster_file(nodes: usize) -> String {
    let node = |number: usize| {
        let region = number - number % (FAN_OUT + 1);
        let link = if number == region {
            "latency = '80ms'".into()
        } else {
            format!("latency = '15ms'\nparent = 'node-{region}'")
        };
        format!(
            "[[node]]\nname = 'node-{number}'\n{link}\ncapacity = '32MiB'\n\
             listen = 'node-{number}.invalid:80'\npeer = 'node-{number}.invalid:7421'\n"
        )
    };
    let head = "coordinator.listen = '127.0.0.1:0'\norigin.url = 'http://origin.invalid'\n";
    head.to_owned() + &(0..nodes).map(node).collect::<String>()
}

async fn measure(mut admin: AdminClient<Channel>, nodes: usize, time: Duration) -> Result<()> {
    let began = Instant::now();
    while !admin.status(StatusRequest {}).await?.get_ref().nodes.iter().all(|node| node.connected) {
        sleep(Duration::from_millis(20)).await;
    }
    println!("{nodes} nodes joined in {:.2?}", began.elapsed());

    let mut times = Vec::new();
    while began.elapsed() < time {
        let kind = Some(selector::Kind::Tag(format!("tag-{}", times.len())));
        let asked = Instant::now();
        let outcome = admin.purge(PurgeRequest { selector: Some(Selector { kind }) }).await?;
        times.push(asked.elapsed());
        ensure!(outcome.get_ref().reached.len() == nodes, "a purge did not reach every node");
        sleep(PURGE_PAUSE).await;
    }
    times.sort();
    let at = |share: f64| times[((times.len() - 1) as f64 * share) as usize];
    let (count, median, p99, slowest) = (times.len(), at(0.5), at(0.99), at(1.0));
    println!(
        "{count} purges reached all: median {median:.1?}, p99 {p99:.1?}, slowest {slowest:.1?}"
    );

    let status = admin.status(StatusRequest {}).await?.into_inner();
    let (plan, traffic) = (status.plan.unwrap_or_default(), status.traffic.unwrap_or_default());
    println!(
        "{:.0} requests/s reported for {} objects; {} rounds, the last with {} copies in {:.0} ms",
        traffic.requests_per_second, status.known_objects, status.epoch, plan.copies, plan.solve_ms
    );
    Ok(())
}

/// Answers at once, as a node with nothing to do would.
async fn node(endpoint: Endpoint, number: usize) -> Result<()> {
    let (up, mut outgoing) = mpsc::unbounded_channel();
    let send = |kind| up.send(NodeMessage { kind: Some(kind) }).ok().context("it was closed");
    send(Up::Hello(Hello { name: format!("node-{number}"), ..Hello::default() }))?;
    let outgoing = futures_util::stream::poll_fn(move |context| outgoing.poll_recv(context));
    let mut control = ControlClient::new(endpoint.connect().await?);
    let mut incoming = control.join(outgoing).await?.into_inner();

    let mut random = StdRng::seed_from_u64(number as u64);
    let first = Instant::now() + Duration::from_secs_f64(random.random());
    let mut reports = interval_at(first.into(), Duration::from_secs(1));
    let mut stats = NodeStats::default();
    loop {
        let message = tokio::select! {
            _ = reports.tick() => {
                stats.requests += REQUESTS;
                let objects = (0..REQUESTS).map(|_| request(&mut random)).collect();
                send(Up::Report(Report { objects, stats: Some(stats), ..Report::default() }))?;
                continue;
            }
            message = incoming.message() => message?.context("the stream has ended")?,
        };
        match message.kind {
            Some(Down::Config(_)) => send(Up::Listening(Listening::default()))?,
            Some(Down::Invalidations(log)) => {
                let sequence = log.entries.last().map(|entry| entry.sequence).or(log.reset_to);
                send(Up::Applied(Applied { sequence: sequence.unwrap_or_default() }))?;
            }
            Some(Down::Plan(plan)) if !plan.more => {
                send(Up::Verdict(Verdict { epoch: plan.epoch, ..Verdict::default() }))?;
                send(Up::Filled(Filled { epoch: plan.epoch, ..Filled::default() }))?;
            }
            _ => {}
        }
    }
}

/// Popularity falls as one over rank.
fn request(random: &mut StdRng) -> ObjectReport {
    let rank = OBJECTS.powf(random.random()) as u64;
    let (version, bytes) = VERSIONS[random.random_range(0..VERSIONS.len())];
    ObjectReport {
        object: format!("/photos/{rank}.jpg"),
        versions: vec![VersionReport { version: version.into(), requests: 1, bytes }],
        original_bytes: 400_000,
        ..ObjectReport::default()
    }
}

/// Where the system has /proc.
fn print_usage(process: u32) {
    let read =
        |name: &str| fs::read_to_string(format!("/proc/{process}/{name}")).unwrap_or_default();
    let (stat, status) = (read("stat"), read("status"));
    let ticks = stat.rsplit(") ").next().unwrap_or_default().split(' ').skip(11).take(2);
    let seconds = ticks.filter_map(|ticks| ticks.parse::<f64>().ok()).sum::<f64>() / 100.0;
    if let Some(peak) = status.lines().find_map(|line| line.strip_prefix("VmHWM:")) {
        println!(
            "the coordinator used {seconds:.1} s of CPU, and at most {} of memory",
            peak.trim()
        );
    }
}
