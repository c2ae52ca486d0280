//! One request as a line of the access log. Whatever a client sends stays inside its field.

use std::{
    io::{self, Write},
    net::IpAddr,
};

use http::{HeaderValue, Method, Request, Uri, Version, header};
use jiff::Timestamp;

use super::Answered;

/// The width in pixels of the original that a response was derived from. It travels in the
/// response's extensions to the access log, where the simulator reads it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OriginalWidth(pub(crate) u32);

/// What the log says of a request.
#[derive(Debug)]
pub(crate) struct Asked {
    time: Timestamp,
    client: IpAddr,
    method: Method,
    target: Uri,
    protocol: Version,
    id: HeaderValue,
    host: Option<HeaderValue>,
    referer: Option<HeaderValue>,
    user_agent: Option<HeaderValue>,
}

impl Asked {
    pub(crate) fn new<B>(request: &Request<B>, client: IpAddr, id: HeaderValue) -> Self {
        let field = |name| request.headers().get(name).cloned();
        Self {
            time: Timestamp::now(),
            client,
            method: request.method().clone(),
            target: request.uri().clone(),
            protocol: request.version(),
            id,
            host: field(header::HOST),
            referer: field(header::REFERER),
            user_agent: field(header::USER_AGENT),
        }
    }

    pub(super) fn combined(&self, to: &mut Vec<u8>, how: &Answered, bytes: u64) -> io::Result<()> {
        let time = self.time.strftime("%d/%b/%Y:%H:%M:%S +0000");
        write!(to, "{} - - [{time}] \"{} ", self.client, self.method)?;
        escape(to, self.target().as_bytes())?;
        write!(to, " {:?}\" {} {bytes}", self.protocol, how.status.as_u16())?;
        for field in [&self.referer, &self.user_agent] {
            to.write_all(b" \"")?;
            escape(to, field.as_ref().map_or(b"-", HeaderValue::as_bytes))?;
            to.write_all(b"\"")?;
        }
        writeln!(to)
    }

    pub(super) fn json(
        &self,
        to: &mut Vec<u8>,
        node: &str,
        how: &Answered,
        bytes: u64,
    ) -> io::Result<()> {
        write!(to, r#"{{"time":"{:.3}","client":"{}""#, self.time, self.client)?;
        let texts = [
            ("node", Some(node.as_bytes())),
            ("listener", Some(how.listener().as_bytes())),
            ("request_id", Some(self.id.as_bytes())),
            ("method", Some(self.method.as_str().as_bytes())),
            ("host", self.host.as_ref().map(HeaderValue::as_bytes)),
            ("path", Some(self.target().as_bytes())),
            ("referer", self.referer.as_ref().map(HeaderValue::as_bytes)),
            ("user_agent", self.user_agent.as_ref().map(HeaderValue::as_bytes)),
        ];
        for (key, text) in texts {
            write!(to, r#","{key}":"#)?;
            serde_json::to_writer(&mut *to, &text.map(String::from_utf8_lossy))?;
        }
        let (status, cache) = (how.status.as_u16(), how.outcome.label());
        write!(to, r#","protocol":"{:?}","status":{status},"bytes":{bytes}"#, self.protocol)?;
        if let Some(OriginalWidth(width)) = how.original_width {
            write!(to, r#","original_width":{width}"#)?;
        }
        writeln!(to, r#","cache":"{cache}","wait_ms":{:.3}}}"#, how.took.as_secs_f64() * 1e3)
    }

    fn target(&self) -> &str {
        self.target.path_and_query().map_or("-", |target| target.as_str())
    }
}

/// As nginx does, so that the same tools read it.
fn escape(to: &mut Vec<u8>, text: &[u8]) -> io::Result<()> {
    for &byte in text {
        match byte {
            b'"' | b'\\' | ..b' ' | 0x7f.. => write!(to, "\\x{byte:02X}")?,
            _ => to.push(byte),
        }
    }
    Ok(())
}
