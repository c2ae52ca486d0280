//! What a worker adds to a resize, in CPU time of both processes. Linux only.
//!
//! `hand_over PHOTO.jpg` makes each version in this process and in a worker by turns, so that a
//! busy machine disturbs both alike, and prints the median of the rounds.

use std::{env, error::Error, fs, time::Duration};

use enroute_imaging::{Job, Rendering, probe, render};
use enroute_worker::{Worker, enable_workers};
use rustix::time::{ClockId, clock_gettime};

/// The node's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ROUNDS: usize = 41;

type Outcome<T> = Result<T, Box<dyn Error>>;

fn main() -> Outcome<()> {
    enable_workers();
    #[cfg(target_os = "linux")]
    #[allow(unsafe_code, reason = "a node turns huge pages off too")]
    // SAFETY: it takes no pointer.
    unsafe {
        libc::prctl(libc::PR_SET_THP_DISABLE, 1_u64, 0_u64, 0_u64, 0_u64);
    }
    let photo = fs::read(env::args().nth(1).ok_or("expected the path of a JPEG")?)?;
    let Rendering::Made(small) = render(&photo, &Job::new("w=320,f=jpeg".parse()?))? else {
        return Err("it is no still picture".into());
    };
    for (file, recipe, jobs) in [
        (&photo, "w=512,f=jpeg", 4),
        (&photo, "w=512,f=webp", 4),
        (&small.bytes, "w=160,f=jpeg", 50),
    ] {
        compare(file, recipe, jobs)?;
    }
    Ok(())
}

fn compare(file: &[u8], recipe: &str, jobs: u32) -> Outcome<()> {
    let (job, probe) = (Job::new(recipe.parse()?), probe(file)?.ok_or("it is no picture")?);
    let (before, mut worker) = (cpu_time()?, Worker::start(2 << 30)?);
    let start = cpu_time()? - before;
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let here = time(jobs, || Ok(render(file, &job)?))?;
        let there = time(jobs, || Ok(worker.render((file, &probe), &job, Duration::MAX)??))?;
        rounds.push((here, there));
    }
    let median = |of: fn(&(f64, f64)) -> f64| {
        let mut values: Vec<_> = rounds.iter().map(of).collect();
        values.sort_by(f64::total_cmp);
        values[ROUNDS / 2]
    };
    println!(
        "{} ({} kB) to {recipe}: {:.2} ms in process, {:+.3} ms ({:+.1}%) in a worker, which took {:.1} ms to start",
        probe.size,
        file.len() / 1000,
        median(|round| round.0),
        median(|round| round.1 - round.0),
        median(|round| (round.1 / round.0 - 1.0) * 100.0),
        start.as_secs_f64() * 1e3,
    );
    Ok(())
}

/// Milliseconds for each of `jobs`.
fn time(jobs: u32, mut work: impl FnMut() -> Outcome<Rendering>) -> Outcome<f64> {
    let before = cpu_time()?;
    (0..jobs).try_for_each(|_| work().map(drop))?;
    Ok((cpu_time()? - before).as_secs_f64() * 1e3 / f64::from(jobs))
}

/// Of this process and its worker.
fn cpu_time() -> Outcome<Duration> {
    let mut total = Duration::ZERO;
    for child in fs::read_to_string("/proc/thread-self/children")?.split_whitespace() {
        // The kernel brings the figure up to date when the worker goes to sleep.
        while fs::read_to_string(format!("/proc/{child}/stat"))?.contains(") R ") {
            std::thread::sleep(Duration::from_millis(1));
        }
        let times = fs::read_to_string(format!("/proc/{child}/schedstat"))?;
        total += Duration::from_nanos(times.split(' ').next().unwrap_or_default().parse()?);
    }
    Ok(total + Duration::try_from(clock_gettime(ClockId::ProcessCPUTime))?)
}
