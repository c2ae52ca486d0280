//! The node's end of one worker. It believes nothing that the worker says.

use std::{
    env,
    fs::File,
    io::{self, ErrorKind, Read, Write},
    marker::PhantomData,
    os::{
        fd::OwnedFd,
        unix::{fs::FileExt, net::UnixStream, process::CommandExt},
    },
    process::{Child, Command, ExitStatus, Stdio},
    time::{Duration, Instant},
};

use enroute_imaging::{Claim, Error, Job, Probe, Rendering};

use crate::{
    Loss, SUBCOMMAND, are_workers_enabled, exchange,
    wire::{Answer, LONGEST_LINE, Order},
};

/// How often a busy worker's memory and deadline are looked at.
const WATCH_INTERVAL: Duration = Duration::from_millis(25);
const START_TIME: Duration = Duration::from_secs(30);

/// A worker's process, which is killed when this is dropped. Every call blocks.
pub struct Worker {
    process: Child,
    socket: UnixStream,
    exchange: File,
    /// Its `statm`, where the system shows that.
    usage: Option<File>,
    memory: u64,
    unconfined: Option<String>,
    /// The kernel kills the worker when the thread that started it ends, so this stays there.
    _thread: PhantomData<*const ()>,
}

impl Worker {
    /// Starts this program again, as a worker that may hold `memory` bytes. It is scheduled as the
    /// calling thread is.
    pub fn start(memory: u64) -> io::Result<Self> {
        if !are_workers_enabled() {
            return Err(io::Error::other("this program cannot start itself as a worker"));
        }
        // The link leads to the running release, even once an upgrade has replaced the file.
        let program =
            if cfg!(target_os = "linux") { "/proc/self/exe".into() } else { env::current_exe()? };
        let mut command = Command::new(program);
        command.arg0("enroute").arg(SUBCOMMAND).arg(memory.to_string());
        Self::spawn(command, memory)
    }

    pub(crate) fn spawn(mut command: Command, memory: u64) -> io::Result<Self> {
        let ((socket, other_end), exchange) = (UnixStream::pair()?, exchange::create()?);
        socket.set_read_timeout(Some(WATCH_INTERVAL))?;
        socket.set_write_timeout(Some(WATCH_INTERVAL))?;
        command.stdin(OwnedFd::from(other_end)).stdout(exchange.try_clone()?).stderr(Stdio::null());
        // No `pre_exec`: it would take a `fork`, which copies the page tables of the whole cache.
        let process = command.env_clear().spawn()?;
        // It holds the other end, which must close when the worker ends.
        drop(command);
        let usage = File::open(format!("/proc/{}/statm", process.id())).ok();
        let (unconfined, _thread) = (None, PhantomData);
        let mut worker = Self { process, socket, exchange, usage, memory, unconfined, _thread };
        match worker.receive(START_TIME) {
            Ok(Answer::Ready(why)) => worker.unconfined = Some(why).filter(|why| !why.is_empty()),
            Ok(_) => return Err(ErrorKind::InvalidData.into()),
            Err(Loss::Timeout) => return Err(ErrorKind::TimedOut.into()),
            Err(loss) => return Err(io::Error::other(loss)),
        }
        Ok(worker)
    }

    /// What it was started with.
    pub fn memory(&self) -> u64 {
        self.memory
    }

    /// Which parts of the sandbox the system refused, if any.
    pub fn unconfined(&self) -> Option<&str> {
        self.unconfined.as_deref()
    }

    /// What [`enroute_imaging::render`] gives for `source`, whose header says `probe`.
    pub fn render(
        &mut self,
        (source, probe): (&[u8], &Probe),
        job: &Job<'_>,
        timeout: Duration,
    ) -> Result<Result<Rendering, Error>, Loss> {
        let start = Instant::now();
        let answer = self.send(source, probe, job).and_then(|()| self.receive(timeout));
        let claim = Claim::new(job, probe, source.len());
        let outcome = answer.and_then(|answer| match answer {
            Answer::Made { length, lineage, times } => {
                let bytes = self.read_output(length, claim.most_bytes())?;
                let times = times.map(|time| time.min(start.elapsed()));
                claim.made(bytes, lineage, times).map(Ok).map_err(Loss::BadAnswer)
            }
            Answer::AsIs => claim.as_is().map(Ok).map_err(Loss::BadAnswer),
            Answer::Corrupt(detail) => Ok(Err(Error::Corrupt { format: probe.format, detail })),
            Answer::TooManyPixels => {
                Ok(Err(Error::TooManyPixels { size: probe.size, limit: job.source_pixels }))
            }
            Answer::Output(detail) => Ok(Err(Error::Output(detail))),
            Answer::Ready(_) => Err(Loss::BadAnswer("it is out of turn")),
        });
        outcome.inspect_err(|_| drop(self.end()))
    }

    /// Gives back the memory that its jobs have left behind. The next one is a little slower for it.
    pub fn rest(&mut self) {
        if self.exchange.set_len(0).and(self.socket.write_all(Order::REST.as_bytes())).is_err() {
            // The next job finds it gone, and goes to another.
            drop(self.end());
        }
    }

    fn send(&mut self, source: &[u8], probe: &Probe, job: &Job<'_>) -> Result<(), Loss> {
        let watermark = job.watermark.unwrap_or_default();
        (self.exchange.write_all_at(source, 0))
            .and_then(|()| self.exchange.write_all_at(watermark, source.len() as u64))
            .map_err(|error| Loss::HandOver(error.kind()))?;
        let line = Order::line(job, job.lineage_of(probe.original()), source.len());
        self.socket.write_all(line.as_bytes()).map_err(|_| Loss::Idle)
    }

    fn receive(&mut self, timeout: Duration) -> Result<Answer, Loss> {
        let (start, mut line, mut length) = (Instant::now(), [0; LONGEST_LINE], 0);
        while length < LONGEST_LINE {
            match self.socket.read(&mut line[length..]).map_err(|error| error.kind()) {
                Ok(0) => return Err(self.end().map_or(Loss::Killed, Loss::of)),
                Ok(read) => length += read,
                Err(ErrorKind::WouldBlock | ErrorKind::TimedOut) => {}
                // This process may have been stopped, and the answer have been there all along.
                Err(ErrorKind::Interrupted) => continue,
                // A socket is reset if it closes with something unread: the job.
                Err(ErrorKind::ConnectionReset) => return Err(Loss::Idle),
                Err(kind) => return Err(Loss::HandOver(kind)),
            }
            if line[..length].contains(&b'\n') {
                break;
            } else if self.resident().is_some_and(|bytes| bytes > self.memory) {
                return Err(Loss::Memory);
            } else if start.elapsed() >= timeout {
                return Err(Loss::Timeout);
            }
        }
        Answer::read(&line[..length]).ok_or(Loss::BadAnswer("it cannot be read"))
    }

    fn read_output(&self, length: u64, most: u64) -> Result<Vec<u8>, Loss> {
        if length > most {
            return Err(Loss::BadAnswer("the file is too long"));
        }
        let mut bytes = vec![0; length as usize];
        let read = self.exchange.read_exact_at(&mut bytes, 0);
        read.map(|()| bytes)
            .map_err(|_| Loss::BadAnswer("the file is shorter than it was said to be"))
    }

    /// The memory that it holds, apart from the program and the memory file.
    pub(crate) fn resident(&self) -> Option<u64> {
        let mut text = [0; 128];
        let length = self.usage.as_ref()?.read_at(&mut text, 0).ok()?;
        let mut pages = str::from_utf8(&text[..length]).ok()?.split(' ').map(str::parse::<u64>);
        let (resident, shared) = (pages.nth(1)?.ok()?, pages.next()?.ok()?);
        Some(resident.saturating_sub(shared) * page_size())
    }

    /// A process that was ending already keeps its own status.
    fn end(&mut self) -> io::Result<ExitStatus> {
        self.process.kill().and_then(|()| self.process.wait())
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        drop(self.end());
    }
}

#[allow(unsafe_code, reason = "no crate in use wraps sysconf")]
fn page_size() -> u64 {
    // SAFETY: it takes no pointer.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as u64 }
}
