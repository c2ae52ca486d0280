//! The life of a worker's process.
#![allow(unsafe_code, reason = "descriptors, signals and allocators have no safe interface")]

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Write},
    os::{fd::FromRawFd, unix::net::UnixStream},
};

use enroute_imaging::{Rendering, render};

use crate::{
    exchange::Exchange,
    loss::OUT_OF_MEMORY,
    sandbox,
    wire::{Answer, Order},
};

/// Does the node's jobs until the socket closes. No other thread may be running.
pub(crate) fn serve(memory: u64) -> ! {
    set_signals();
    // SAFETY: the node has opened both, and nothing else here uses standard input or output.
    let (socket, file) =
        unsafe { (UnixStream::from_raw_fd(sandbox::SOCKET), File::from_raw_fd(sandbox::EXCHANGE)) };
    let unconfined = sandbox::enter(memory).err().unwrap_or_default();
    let mut exchange = Exchange::new(file);
    let outcome = send(&socket, &Answer::Ready(unconfined))
        .and_then(|()| follow_orders(&socket, &mut exchange));
    exit_if_out_of_memory();
    exit(outcome.is_err().into())
}

fn follow_orders(socket: &UnixStream, exchange: &mut Exchange) -> io::Result<()> {
    let (mut orders, mut line) = (BufReader::new(socket), String::new());
    while orders.read_line(&mut line)? > 0 {
        match Order::read(&line).ok_or(io::ErrorKind::InvalidData)? {
            Order::Rest => release_memory(),
            Order::Render { job, source, watermark } => {
                let input = exchange.input(source + watermark.unwrap_or(0))?;
                let (mut job, (source, rest)) = (job, input.split_at(source));
                job.watermark = watermark.map(|_| rest);
                let outcome = render(source, &job);
                match &outcome {
                    Ok(Rendering::Made(made)) => exchange.output(&made.bytes)?,
                    Ok(_) => {}
                    // A codec that is refused memory blames the image.
                    Err(_) => exit_if_out_of_memory(),
                }
                send(socket, &Answer::of(&outcome))?;
            }
        }
        line.clear();
    }
    Ok(())
}

fn send(mut socket: &UnixStream, answer: &Answer) -> io::Result<()> {
    socket.write_all(answer.to_string().as_bytes())
}

fn set_signals() {
    /// Rust aborts when it is refused memory.
    extern "C" fn aborted(signal: libc::c_int) {
        exit_if_out_of_memory();
        // SAFETY: a handler may call both.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
    // SAFETY: the handler only reads errno and ends the process.
    unsafe {
        libc::signal(libc::SIGABRT, aborted as *const () as libc::sighandler_t);
        // Rust's own handler has nowhere to print, and would swallow one that another process sent.
        libc::signal(libc::SIGSEGV, libc::SIG_DFL);
        libc::signal(libc::SIGBUS, libc::SIG_DFL);
        // A terminal or systemd sends these to all of a node's processes, and a node that drains
        // still needs its workers.
        for signal in [libc::SIGTERM, libc::SIGINT, libc::SIGHUP, libc::SIGUSR1] {
            libc::signal(signal, libc::SIG_IGN);
        }
    }
}

fn exit_if_out_of_memory() {
    if io::Error::last_os_error().raw_os_error() == Some(libc::ENOMEM) {
        exit(OUT_OF_MEMORY);
    }
}

fn exit(code: i32) -> ! {
    // SAFETY: it may be called at any time, and nothing is left to flush.
    unsafe { libc::_exit(code) }
}

/// Rust's, and that of the codecs in C.
fn release_memory() {
    // SAFETY: both may be called at any time, whichever allocator is in use.
    unsafe {
        libmimalloc_sys::mi_collect(true);
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        libc::malloc_trim(0);
    }
}
