//! A blocking HTTP/1.1 client that keeps its connection. In a build without optimisation, hyper
//! would take more of the machine than the whole cluster does.

use std::{
    error::Error,
    io::{BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpStream},
};

use bytes::Bytes;
use enroute_test_support::PATIENCE;

pub(crate) type Failure = Box<dyn Error>;

#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) head: String,
    pub(crate) body: Bytes,
}

impl Answer {
    pub(crate) fn is_ok(&self) -> bool {
        self.head.starts_with("HTTP/1.1 200 ")
    }

    /// A field that holds a number. `start` is a line break, its name in lower case, and `: `.
    pub(crate) fn number(&self, start: &str) -> Option<usize> {
        self.head.split_once(start)?.1.split_once('\r')?.0.parse().ok()
    }
}

pub(crate) struct Connection(BufReader<TcpStream>);

impl Connection {
    pub(crate) fn open(address: SocketAddr) -> Result<Self, Failure> {
        let stream = TcpStream::connect(address)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(stream)))
    }

    pub(crate) fn get(&mut self, target: &str) -> Result<Answer, Failure> {
        let request = format!("GET {target} HTTP/1.1\r\nhost: faults.test\r\n\r\n");
        self.0.get_mut().write_all(request.as_bytes())?;
        let mut answer = Answer { head: String::new(), body: Bytes::new() };
        while !answer.head.ends_with("\r\n\r\n") {
            self.line(&mut answer.head)?;
        }
        let body = match answer.number("\ncontent-length: ") {
            Some(length) => self.bytes(length),
            None => self.chunks(),
        };
        answer.body = body.map_err(|error| format!("{error}, after {:?}", answer.head))?.into();
        Ok(answer)
    }

    fn chunks(&mut self) -> Result<Vec<u8>, Failure> {
        let mut body = Vec::new();
        loop {
            let mut size = String::new();
            self.line(&mut size)?;
            let size = usize::from_str_radix(size.trim(), 16)?;
            body.extend_from_slice(&self.bytes(size + 2)?[..size]);
            if size == 0 {
                return Ok(body);
            }
        }
    }

    fn line(&mut self, text: &mut String) -> Result<(), Failure> {
        if self.0.read_line(text)? == 0 { Err("the connection ended".into()) } else { Ok(()) }
    }

    fn bytes(&mut self, count: usize) -> Result<Vec<u8>, Failure> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes)?;
        Ok(bytes)
    }
}
