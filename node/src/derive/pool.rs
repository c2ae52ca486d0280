//! The queue for transcodes, and the threads that each hand them to one worker.

use std::{
    collections::VecDeque,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use parking_lot::{Condvar, Mutex, MutexGuard};
use tokio::sync::oneshot;

use super::{priority::give_way, seat::Seat};
use crate::{failure::Failure, settings::Limits};

/// A worker with nothing to do for this long gives its memory back.
const REST: Duration = Duration::from_secs(1);
/// And after this long it ends.
const IDLE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Pool(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    /// Unsigned recipes have the second queue to themselves. The two take turns.
    queues: [VecDeque<Job>; 2],
    turn: usize,
    threads: usize,
    /// `transcode_workers`, as of the latest job.
    most_threads: usize,
    running: usize,
    memory: u64,
    ended: u64,
}

struct Job {
    memory: u64,
    limits: Limits,
    work: Box<dyn FnOnce(&mut Seat) + Send>,
}

impl Pool {
    /// Runs `work`, which needs `memory` bytes, once a worker and that memory are free. Past a
    /// limit it fails at once; for an unsigned recipe, past half of `transcode_queue`.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        limits: Limits,
        memory: u64,
        is_unsigned: bool,
        work: impl FnOnce(&mut Seat) -> T + Send + 'static,
    ) -> Result<T, Failure> {
        if memory > limits.transcode_memory_bytes {
            return Err(Failure::TranscodeMemory {
                needed: memory,
                limit: limits.transcode_memory_bytes,
            });
        }
        let (done, result) = oneshot::channel();
        let work = Box::new(move |seat: &mut Seat| {
            if !done.is_closed() {
                let _ = done.send(work(seat));
            }
        });
        self.submit(Job { memory, limits, work }, is_unsigned)?;
        result.await.map_err(|_| Failure::Internal("the transcode ended without a result"))
    }

    pub(crate) fn waiting(&self) -> usize {
        self.0.state.lock().waiting()
    }

    pub(crate) fn ended(&self) -> u64 {
        self.0.state.lock().ended
    }

    fn submit(&self, job: Job, is_unsigned: bool) -> Result<(), Failure> {
        let Limits { transcode_workers: workers, transcode_queue: queue, .. } = job.limits;
        let mut state = self.0.state.lock();
        state.most_threads = workers;
        let jobs = state.running + state.waiting();
        if jobs >= workers.saturating_add(if is_unsigned { queue / 2 } else { queue }) {
            return Err(Failure::Overloaded("transcode_queue"));
        }
        if state.threads <= jobs && state.threads < workers {
            let shared = Arc::clone(&self.0);
            match thread::Builder::new().name("transcode".into()).spawn(move || shared.work()) {
                Ok(_) => state.threads += 1,
                Err(_) if state.threads > 0 => {}
                Err(_) => return Err(Failure::Internal("no thread could be started to transcode")),
            }
        }
        state.queues[usize::from(is_unsigned)].push_back(job);
        self.0.changed.notify_one();
        Ok(())
    }
}

impl Shared {
    fn work(&self) {
        // The worker inherits this.
        give_way();
        let (mut seat, mut last_job, mut has_rested) = (Seat::default(), Instant::now(), true);
        let mut state = self.state.lock();
        while state.threads <= state.most_threads {
            if let Some(Job { memory, limits, work }) = state.start_next() {
                // What all workers keep between jobs must fit the budget too.
                has_rested =
                    memory > limits.transcode_memory_bytes / state.most_threads.max(4) as u64;
                MutexGuard::unlocked(&mut state, || {
                    drop(catch_unwind(AssertUnwindSafe(|| work(&mut seat))));
                    if has_rested {
                        seat.rest();
                    }
                });
                last_job = Instant::now();
                state.running -= 1;
                state.ended += 1;
                state.memory -= memory;
                self.changed.notify_all();
            } else if !has_rested && last_job.elapsed() >= REST {
                has_rested = true;
                MutexGuard::unlocked(&mut state, || seat.rest());
            } else if last_job.elapsed() >= IDLE && state.waiting() == 0 {
                break;
            } else {
                self.changed.wait_for(&mut state, REST);
            }
        }
        state.threads -= 1;
        // This thread may have been woken for a job that it leaves to the others.
        self.changed.notify_all();
        drop(state);
    }
}

impl State {
    fn waiting(&self) -> usize {
        self.queues.iter().map(VecDeque::len).sum()
    }

    /// Strictly in turn, so that small images cannot starve a large one of memory.
    fn start_next(&mut self) -> Option<Job> {
        let queue = if self.queues[self.turn].is_empty() { 1 - self.turn } else { self.turn };
        let job = self.queues[queue].pop_front_if(|job| {
            self.running < job.limits.transcode_workers
                && self.memory.saturating_add(job.memory) <= job.limits.transcode_memory_bytes
        })?;
        self.turn = 1 - queue;
        self.running += 1;
        self.memory += job.memory;
        Some(job)
    }
}

#[cfg(test)]
mod tests {
    use std::{pin::pin, sync::mpsc};

    use futures_util::FutureExt;

    use super::*;
    use crate::settings::example;

    fn limits(workers: usize, queue: usize) -> Limits {
        let limits = example().limits;
        Limits {
            transcode_workers: workers,
            transcode_queue: queue,
            transcode_memory_bytes: 10,
            ..limits
        }
    }

    #[tokio::test]
    async fn a_full_queue_refuses_at_once_and_then_recovers() {
        let (pool, limits) = (Pool::default(), limits(1, 1));
        let (release, held) = mpsc::channel();
        let mut first = pin!(pool.run(limits, 1, false, move |_| held.recv().unwrap()));
        let mut second = pin!(pool.run(limits, 1, false, |_| 2));
        assert!((&mut first).now_or_never().is_none() && (&mut second).now_or_never().is_none());
        let third = pool.run(limits, 1, false, |_| 3).now_or_never().unwrap();
        assert!(matches!(third, Err(Failure::Overloaded("transcode_queue"))));
        release.send(1).unwrap();
        assert_eq!((first.await.unwrap(), second.await.unwrap()), (1, 2));
        assert_eq!(pool.run(limits, 1, false, |_| 4).await.unwrap(), 4);
    }

    #[tokio::test]
    async fn unsigned_recipes_get_half_of_the_queue_and_every_other_turn() {
        let (pool, limits, order) =
            (Pool::default(), limits(1, 6), Arc::new(Mutex::new(Vec::new())));
        let ((release, held), (begin, begun)) = (mpsc::channel(), mpsc::channel());
        let mut first = pin!(pool.run(limits, 1, true, move |_| (begin.send(()), held.recv())));
        assert!((&mut first).now_or_never().is_none());
        begun.recv().unwrap();
        let run = |name: char| {
            let order = Arc::clone(&order);
            pool.run(limits, 1, name.is_lowercase(), move |_| order.lock().push(name))
        };
        let mut all = pin!(futures_util::future::join_all("abcdAB".chars().map(run)));
        assert!((&mut all).now_or_never().is_none());
        release.send(()).unwrap();
        let refused: Vec<_> = all.await.iter().map(Result::is_err).collect();
        assert_eq!(refused, [false, false, false, true, false, false]);
        assert_eq!(String::from_iter(order.lock().iter()), "AaBbc");
    }

    #[test]
    fn a_job_waits_for_memory_even_when_a_worker_is_free() {
        let job = |memory| Job { memory, limits: limits(4, 4), work: Box::new(|_| ()) };
        let mut state =
            State { queues: [[job(6), job(5), job(1)].into(), [].into()], ..State::default() };
        assert_eq!(state.start_next().map(|job| job.memory), Some(6));
        assert!(state.start_next().is_none());
    }

    #[tokio::test]
    async fn a_panic_costs_only_its_own_job() {
        let (pool, limits) = (Pool::default(), limits(1, 1));
        assert!(pool.run(limits, 10, false, |_| panic!("a decoder's bug")).await.is_err());
        assert_eq!(pool.run(limits, 10, false, |_| 1).await.unwrap(), 1);
    }
}
