//! The ways in which a worker is lost.

use std::{os::unix::process::ExitStatusExt, process::ExitStatus};

/// How a worker exits when it is refused memory.
pub(crate) const OUT_OF_MEMORY: i32 = 12;

/// Why a job has no answer. The worker has ended, and is of no more use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Loss {
    /// It never read the job, which another worker can do.
    #[error("the worker had ended before it took the image")]
    Idle,
    /// Most likely by a decoder's bug.
    #[error("the worker crashed ({0})")]
    Crashed(ExitStatus),
    /// By an operator, or by the kernel when memory ran short.
    #[error("the worker was killed")]
    Killed,
    #[error("the worker did not finish within the limit `transcode_timeout`")]
    Timeout,
    #[error("the worker outgrew the limit `transcode_memory`, or was refused memory")]
    Memory,
    #[error("the worker's answer was refused: {0}")]
    BadAnswer(&'static str),
    /// The fault is the node's, and says nothing of the image.
    #[error("the image could not be handed to a worker: {0}")]
    HandOver(std::io::ErrorKind),
}

impl Loss {
    /// Of a worker that ended during a job.
    pub(crate) fn of(status: ExitStatus) -> Self {
        match (status.code(), status.signal()) {
            (Some(OUT_OF_MEMORY), _) | (_, Some(libc::SIGXFSZ)) => Self::Memory,
            (_, Some(libc::SIGKILL)) => Self::Killed,
            _ => Self::Crashed(status),
        }
    }
}
