//! Keeps hyper's read buffers small, without limiting a response's head.
//!
//! hyper doubles a buffer whenever a read fills it. mimalloc puts blocks over 84 KiB on pages of
//! 4 MiB, and one idle connection keeps such a page resident.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    task::{Context, Poll, ready},
};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// Never fills a buffer of 64 KiB.
const LONGEST_READ: usize = (64 << 10) - 1;

pub(super) struct ShortReads<S>(pub(super) S);

impl<S: AsyncRead + Unpin> AsyncRead for ShortReads<S> {
    #[allow(unsafe_code, reason = "zeroing the buffer first would cost as much as the read")]
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut part = buffer.take(LONGEST_READ);
        let lent = (part.filled().as_ptr(), part.capacity());
        ready!(Pin::new(&mut self.0).poll_read(cx, &mut part))?;
        // Safe code can put another buffer in the place of `part`, and fill that one.
        if (part.filled().as_ptr(), part.capacity()) != lent {
            return Poll::Ready(Err(io::Error::other("the reader replaced its buffer")));
        }
        let read = part.filled().len();
        // SAFETY: `part` still lies at the start of the unfilled room, as was just checked, and a
        // `ReadBuf` counts only initialised bytes as filled.
        unsafe { buffer.assume_init(read) };
        buffer.advance(read);
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for ShortReads<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write_vectored(cx, pieces)
    }

    fn is_write_vectored(&self) -> bool {
        self.0.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use http_body_util::{BodyExt, Empty};
    use hyper_util::rt::TokioIo;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn a_reader_that_fills_another_buffer_has_read_nothing() {
        struct Swapping;

        impl AsyncRead for Swapping {
            fn poll_read(
                self: Pin<&mut Self>,
                _: &mut Context<'_>,
                buffer: &mut ReadBuf<'_>,
            ) -> Poll<io::Result<()>> {
                *buffer = ReadBuf::new(vec![0; buffer.capacity()].leak());
                buffer.put_slice(b"elsewhere");
                Poll::Ready(Ok(()))
            }
        }

        let mut room = Vec::with_capacity(100);
        assert!(ShortReads(Swapping).read_buf(&mut room).await.is_err());
        assert_eq!(room.len(), 0);
    }

    #[tokio::test]
    async fn a_long_head_arrives_whole_and_its_body_in_pieces_under_64_kib() {
        let (near, mut far) = tokio::io::duplex(4 << 20);
        let (field, body) = ("x".repeat(100_000), (0..=250).collect::<Vec<u8>>().repeat(4000));
        let head = format!("HTTP/1.1 200 OK\r\na: {field}\r\ncontent-length: 1004000\r\n\r\n");
        let answer = [head.as_bytes(), &body].concat();
        tokio::spawn(async move {
            far.read_u8().await.unwrap();
            far.write_all(&answer).await.unwrap();
        });
        let (mut sender, driver) =
            hyper::client::conn::http1::handshake(TokioIo::new(ShortReads(near))).await.unwrap();
        tokio::spawn(driver);
        let request = http::Request::new(Empty::<bytes::Bytes>::new());
        let mut response = sender.send_request(request).await.unwrap();
        assert!(response.headers()["a"] == field);
        let mut received = Vec::new();
        while let Some(frame) = response.frame().await {
            let piece = frame.unwrap().into_data().unwrap();
            assert!(piece.len() < 64 << 10, "{}", piece.len());
            received.extend(piece);
        }
        assert!(received == body);
    }
}
