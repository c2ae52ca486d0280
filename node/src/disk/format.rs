//! The layout of an entry's file: a header of fixed size, the body as it is sent, then a record.
//!
//! The body lies in one piece, so that the kernel can send it. The record comes last because it is
//! known last, and so that a 304 can replace it without moving the body. The header is written
//! after both: until then the file starts with zeros and is no entry.

use std::{fs::File, io, os::unix::fs::FileExt};

use prost::Message;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::{Entry, OriginVersion};
use crate::caching::{Clock, Stored};

/// Where the body starts, which is the header's size.
pub(super) const BODY_START: u64 = 32;

const MAGIC: [u8; 8] = *b"enroute\n";
/// Raised only for a change that older releases would misread; they skip fields that they lack.
const FORMAT: u32 = 1;
/// Far above any head that a node accepts. It bounds what a damaged header can make us allocate.
const LONGEST_RECORD: u32 = 16 << 20;
const READ_BYTES: usize = 256 << 10;

/// A body's length and XXH3 checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Digest {
    pub(super) length: u64,
    pub(super) checksum: u64,
}

impl Digest {
    pub(super) fn of(body: &[u8]) -> Self {
        Self { length: body.len() as u64, checksum: xxh3_64(body) }
    }
}

#[derive(Message)]
struct Record {
    #[prost(string, tag = "1")]
    object: String,
    #[prost(fixed64, tag = "2")]
    version: u64,
    #[prost(bytes = "vec", tag = "3")]
    head: Vec<u8>,
    #[prost(double, tag = "4")]
    cost_ms: f64,
    #[prost(fixed64, tag = "5")]
    body_checksum: u64,
}

/// Makes `file`, which has its body, an entry. It may have been one with another head before.
pub(super) fn seal(file: &File, entry: &Entry, body: Digest) -> io::Result<()> {
    let record = Record {
        object: entry.object.to_string(),
        version: entry.version.0,
        head: entry.head.encode(Clock::current()),
        cost_ms: entry.cost_ms,
        body_checksum: body.checksum,
    }
    .encode_to_vec();
    let header = [
        &MAGIC[..],
        &FORMAT.to_le_bytes(),
        &(record.len() as u32).to_le_bytes(),
        &body.length.to_le_bytes(),
        &xxh3_64(&record).to_le_bytes(),
    ];
    let end = BODY_START + body.length + record.len() as u64;
    file.write_all_at(&record, BODY_START + body.length)?;
    if file.metadata()?.len() != end {
        file.set_len(end)?;
    }
    file.write_all_at(&header.concat(), 0)
}

/// Reads and checks all of an entry but its body.
pub(super) fn read_entry(file: &File) -> io::Result<(Entry, Digest)> {
    let mut header = [0; BODY_START as usize];
    file.read_exact_at(&mut header, 0)?;
    let (format, record_length) = (field(&header, 8), u32::from_le_bytes(field(&header, 12)));
    let [length, checksum] = [16, 24].map(|at| u64::from_le_bytes(field(&header, at)));
    if field(&header, 0) != MAGIC {
        return Err(damaged("it was never finished"));
    }
    if u32::from_le_bytes(format) != FORMAT {
        return Err(damaged("it is in another release's format"));
    }
    let end = length.checked_add(BODY_START + u64::from(record_length));
    if record_length > LONGEST_RECORD || end != Some(file.metadata()?.len()) {
        return Err(damaged("its length is wrong"));
    }
    let mut record = vec![0; record_length as usize];
    file.read_exact_at(&mut record, BODY_START + length)?;
    if xxh3_64(&record) != checksum {
        return Err(damaged("its record does not match its checksum"));
    }
    parse_record(&record, length).ok_or_else(|| damaged("its record cannot be read"))
}

pub(super) fn parse_record(record: &[u8], length: u64) -> Option<(Entry, Digest)> {
    let Record { object, version, head, cost_ms, body_checksum } = Record::decode(record).ok()?;
    let head = Stored::decode(&head, Clock::current())?;
    let entry = Entry {
        object: object.into(),
        version: OriginVersion(version),
        head,
        cost_ms,
        on_probation: false,
    };
    Some((entry, Digest { length, checksum: body_checksum }))
}

/// Reads and checks a whole body.
pub(super) fn read_body(file: &File, digest: Digest) -> io::Result<Vec<u8>> {
    let mut body = vec![0; usize::try_from(digest.length).map_err(io::Error::other)?];
    file.read_exact_at(&mut body, BODY_START)?;
    compare(xxh3_64(&body), digest).map(|()| body)
}

/// Checks a body of any size, in bounded memory.
pub(super) fn verify_body(file: &File, digest: Digest) -> io::Result<()> {
    let (mut hasher, mut buffer) = (Xxh3::new(), vec![0; READ_BYTES]);
    for at in (0..digest.length).step_by(READ_BYTES) {
        let piece = &mut buffer[..(digest.length - at).min(READ_BYTES as u64) as usize];
        file.read_exact_at(piece, BODY_START + at)?;
        hasher.update(piece);
    }
    compare(hasher.digest(), digest)
}

fn compare(checksum: u64, digest: Digest) -> io::Result<()> {
    if checksum == digest.checksum {
        Ok(())
    } else {
        Err(damaged("its body does not match its checksum"))
    }
}

pub(super) fn damaged(why: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why)
}

fn field<const N: usize>(header: &[u8; BODY_START as usize], at: usize) -> [u8; N] {
    std::array::from_fn(|byte| header[at + byte])
}
