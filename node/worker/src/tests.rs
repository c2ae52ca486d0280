//! Real processes: this test program starts itself, to play one of the ignored tests below.

use std::{
    env,
    fs::{self, File},
    io::{self, BufRead, ErrorKind, Write},
    net::{TcpListener, TcpStream},
    os::unix::{fs::FileExt, net::UnixStream},
    process::{self, Command},
    time::Duration,
};

use enroute_imaging::{
    Error, Job, OutputFormat, Rendered, Rendering, probe, render, sample_picture,
};
use enroute_object::{Encoding, Point, Recipe, Size, Trim, Window};
use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::{Loss, Worker, sandbox, serve::serve, wire::Answer};

const MEMORY: u64 = 256 << 20;
const PATIENCE: Duration = Duration::from_secs(120);

/// `argument` is one more filter, which matches no test.
fn playing(part: &str, argument: &str) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--ignored", "--exact", "--nocapture", "--test-threads=1"]);
    command.args([&format!("tests::{part}"), &format!("part:{argument}")]);
    command
}

/// `None` unless this process was started to play a part.
fn argument() -> Option<String> {
    Some(env::args().next_back()?.strip_prefix("part:")?.into())
}

fn worker(memory: u64) -> Worker {
    Worker::spawn(playing("a_worker", &memory.to_string()), memory).unwrap()
}

fn ask(worker: &mut Worker, file: &[u8], job: &Job<'_>) -> Result<Result<Rendering, Error>, Loss> {
    worker.render((file, &probe(file).unwrap().unwrap()), job, PATIENCE)
}

fn job(recipe: &str) -> Job<'static> {
    Job::new(recipe.parse().unwrap())
}

fn timeless(outcome: Result<Rendering, Error>) -> Result<Rendered, Error> {
    let Rendering::Made(mut made) = outcome? else { panic!("nothing was made") };
    (made.decode_time, made.encode_time) = Default::default();
    Ok(made)
}

#[test]
#[ignore = "other tests start it"]
fn a_worker() {
    if let Some(memory) = argument() {
        serve(memory.parse().unwrap());
    }
}

#[test]
fn a_worker_gives_what_rendering_in_process_gives() {
    let mut worker = worker(MEMORY);
    assert_eq!(worker.unconfined(), None);
    let mark = sample_picture(9, 20, 10, OutputFormat::Png);
    let recipes = [
        "w=50,f=source",
        "w=500,q=100,f=source",
        "w=40,h=40,fit=cover,g=smart,f=webp",
        "trim=10,turn=6,blur=2,pad=1:2:3:4,f=progressive-jpeg",
        "w=60,mark=/a%20b.png:0.5:0.2:1:1,f=lossless-webp",
        "rect=900:900:5:5,f=png",
        "w=40,f=avif",
        "w=40,pad=2:2:2:2,f=avif",
        "w=32,f=blurhash",
        "f=json",
    ];
    let widest = Job::new(Recipe::of_width(u32::MAX, Encoding::Png, 70));
    for (seed, format) in (0..).zip([OutputFormat::WebP, OutputFormat::Jpeg, OutputFormat::Png]) {
        let whole = sample_picture(seed, 100 + 60 * seed as u32, 90, format);
        let mut damaged = whole.clone();
        damaged[whole.len() / 2..whole.len() - 20].fill(0);
        for file in [&whole, &damaged].into_iter().filter(|file| probe(file).is_ok()) {
            for job in recipes.map(job).into_iter().chain([widest.clone()]) {
                let mut job = job;
                job.watermark = job.recipe.watermark.as_ref().map(|_| &mark[..]);
                let theirs = timeless(ask(&mut worker, file, &job).unwrap());
                assert!(theirs == timeless(render(file, &job)), "{format:?} {}", job.recipe);
            }
        }
        worker.rest();
    }
}

#[test]
fn a_worker_that_outgrows_its_memory_is_ended() {
    let file = sample_picture(1, 64, 64, OutputFormat::Png);
    let (mut worker, large) = (worker(32 << 20), job("w=6000,enlarge=1,blur=5,f=lossless-webp"));
    assert!(ask(&mut worker, &file, &job("w=32,f=png")).is_ok());
    assert_eq!(ask(&mut worker, &file, &large), Err(Loss::Memory));
    assert_eq!(ask(&mut worker, &file, &job("w=32,f=png")), Err(Loss::Idle));
}

#[test]
fn an_allocation_that_the_kernel_refuses_is_told_from_a_crash() {
    let (file, mut huge) =
        (sample_picture(1, 64, 64, OutputFormat::Png), job("pad=16383:16383:16383:16383,f=png"));
    huge.output_pixels = u64::MAX;
    assert_eq!(ask(&mut worker(MEMORY), &file, &huge), Err(Loss::Memory));
}

/// Tries what a worker must not be able to do, and exits with a bit for each thing that worked.
#[test]
#[ignore = "other tests start it"]
#[allow(unsafe_code, reason = "exit handlers may need what the sandbox forbids")]
fn an_intruder() {
    let Some(argument) = argument() else { return };
    let [confined, address, path] = argument.splitn(3, ' ').collect::<Vec<_>>()[..] else { return };
    let (inherited, parent) = (File::open(path).unwrap(), rustix::process::getppid().unwrap());
    if confined == "true" {
        sandbox::enter(MEMORY).unwrap();
    }
    let worked = [
        TcpStream::connect(address).is_ok(),
        fs::read(path).is_ok(),
        fs::write(format!("{path}.new"), "x").is_ok(),
        inherited.read_at(&mut [0], 0).is_ok(),
        rustix::process::test_kill_process(parent).is_ok(),
        Command::new("true").status().is_ok(),
    ];
    // SAFETY: it may be called at any time.
    unsafe { libc::_exit(worked.into_iter().fold(0, |bits, it| bits << 1 | i32::from(it))) }
}

#[test]
fn the_sandbox_leaves_no_way_to_a_socket_a_file_or_another_process() {
    let (server, folder) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), tempfile::tempdir().unwrap());
    server.set_nonblocking(true).unwrap();
    let path = folder.path().join("secret");
    fs::write(&path, "secret").unwrap();
    let intrude = |confined: bool| {
        let argument = format!("{confined} {} {}", server.local_addr().unwrap(), path.display());
        playing("an_intruder", &argument).output().unwrap().status.code()
    };
    assert_eq!(intrude(true), Some(0));
    assert_eq!(server.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    // Without the sandbox, all of it works.
    assert_eq!(intrude(false), Some(0b11_1111));
    assert!(server.accept().is_ok());
}

/// Does one job well, but for the lie that it is told to tell.
#[test]
#[ignore = "other tests start it"]
fn a_liar() {
    use std::os::fd::AsFd;

    let Some(lie) = argument() else { return };
    let mut socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned().unwrap());
    let file = File::from(io::stdout().as_fd().try_clone_to_owned().unwrap());
    socket.write_all(b"ready \n").unwrap();
    io::stdin().lock().read_line(&mut String::new()).unwrap();
    let (source, asked) = lied_about();
    let Rendered { mut bytes, mut lineage, .. } = timeless(render(&source, &asked)).unwrap();
    match &*lie {
        "other size" => bytes = sample_picture(1, 33, 33, OutputFormat::Jpeg),
        "other format" => bytes = sample_picture(1, 32, 24, OutputFormat::Png),
        "a page" => bytes = b"<script>".into(),
        "lossless" => lineage.quality = None,
        "the original" => lineage.steps = 0,
        "other original" => lineage.original.alpha = true,
        "unasked focus" => lineage.findings.focus = Some(Point::CENTRE),
        "unasked trim" => {
            lineage.findings.trimmed = Some((Trim::new(10, None), Window::whole(Size::new(1, 1))));
        }
        _ => {}
    }
    file.write_all_at(&bytes, 0).unwrap();
    let length = if lie == "huge" { u64::MAX } else { bytes.len() as u64 };
    let mut line = Answer::Made { length, lineage, times: [PATIENCE; 2] }.to_string();
    match &*lie {
        "shrunk" => file.set_len(10).unwrap(),
        "as is" => line = Answer::AsIs.to_string(),
        "endless" => line = "x".repeat(10_000),
        "crash" => process::abort(),
        _ => {}
    }
    socket.write_all(line.as_bytes()).unwrap();
    io::stdin().lock().read_line(&mut String::new()).unwrap();
}

fn lied_about() -> (Vec<u8>, Job<'static>) {
    (sample_picture(1, 64, 48, OutputFormat::Jpeg), job("w=32,f=jpeg"))
}

#[test]
fn nothing_that_a_worker_says_is_believed() {
    let (source, job) = lied_about();
    let told =
        |lie| ask(&mut Worker::spawn(playing("a_liar", lie), MEMORY).unwrap(), &source, &job);
    let Ok(Ok(Rendering::Made(made))) = told("only the times") else { panic!("it was refused") };
    assert!(made.decode_time < PATIENCE && made.encode_time < PATIENCE);
    let files = ["other size", "other format", "a page", "huge", "shrunk", "as is", "endless"];
    let lineages = ["lossless", "the original", "other original", "unasked focus", "unasked trim"];
    for lie in files.into_iter().chain(lineages) {
        assert!(matches!(told(lie), Err(Loss::BadAnswer(_))), "{lie}");
    }
    assert!(matches!(told("crash"), Err(Loss::Crashed(_))));
}

#[test]
fn a_damaged_answer_is_refused_or_harmless() {
    let (source, _) = lied_about();
    let (job, probe) = (job("trim=10,w=20,h=20,fit=cover,g=smart,f=png"), probe(&source));
    let (outcome, probe) = (render(&source, &job), probe.unwrap().unwrap());
    let (line, made) = (Answer::of(&outcome).to_string(), timeless(outcome).unwrap());
    let (claim, mut random) =
        (enroute_imaging::Claim::new(&job, &probe, source.len()), StdRng::seed_from_u64(1));
    for _ in 0..20_000 {
        let (mut line, pieces) = (line.clone(), ["", "0", "9", "4294967295", "-", "/", " ", "\n"]);
        let at = random.random_range(0..line.len());
        line.replace_range(at..=at, pieces[random.random_range(0..pieces.len())]);
        if let Some(Answer::Made { lineage, times, .. }) = Answer::read(line.as_bytes())
            && claim.made(made.bytes.clone(), lineage, times).is_ok()
        {
            assert_eq!((lineage.size, lineage.original), (made.lineage.size, probe.original()));
            assert!(Window::whole(probe.size).covers(lineage.window), "{line}");
        }
    }
    let detail = Answer::read(b"output a\r\x1b[2Jb\n");
    assert_eq!(detail, Some(Answer::Output("a  [2Jb".into())));
}
