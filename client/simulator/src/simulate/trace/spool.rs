//! The log's requests in a temporary file, so that a pipe can be replayed and memory stays flat.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::num::NonZeroU16;
use std::os::unix::fs::FileExt;
use std::time::Duration;

use super::BATCH;
use super::sizes::SizeRef;

const RECORD_BYTES: usize = 32;
const RECORDS_PER_READ: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Record {
    pub(super) time: Duration,
    pub(super) object: u64,
    pub(super) size: SizeRef,
    pub(super) node: usize,
    pub(super) version: usize,
    pub(super) qos: Option<usize>,
    pub(super) is_update: bool,
}

impl Record {
    #[inline]
    fn pack(&self) -> [u64; 4] {
        let (size, kind) = match self.size {
            SizeRef::Listed(row) => (row as u64, 0),
            SizeRef::Own { bytes, is_image, of_version, width } => {
                let width = u64::from(width.map_or(0, NonZeroU16::get));
                (bytes << 16 | width, 1 | u64::from(is_image) << 1 | u64::from(of_version) << 2)
            }
        };
        let small = self.node as u64
            | self.qos.map_or(0, |rule| rule as u64 + 1) << 20
            | (self.version as u64) << 40
            | kind << 60
            | u64::from(self.is_update) << 63;
        [self.time.as_micros() as u64, self.object, size, small]
    }

    #[inline]
    fn unpack([time, object, size, small]: [u64; 4]) -> Self {
        let bit = |at: u32| small >> at & 1 == 1;
        Self {
            time: Duration::from_micros(time),
            object,
            size: match bit(60) {
                false => SizeRef::Listed(size as usize),
                true => SizeRef::Own {
                    bytes: size >> 16,
                    is_image: bit(61),
                    of_version: bit(62),
                    width: NonZeroU16::new(size as u16),
                },
            },
            node: (small & 0xf_ffff) as usize,
            qos: ((small >> 20 & 0xf_ffff) as usize).checked_sub(1),
            version: (small >> 40 & 0xf_ffff) as usize,
            is_update: bit(63),
        }
    }
}

pub(super) struct Writer {
    file: BufWriter<File>,
    bytes: u64,
}

impl Writer {
    pub(super) fn new() -> io::Result<Self> {
        let file = BufWriter::with_capacity(RECORD_BYTES * RECORDS_PER_READ, tempfile::tempfile()?);
        Ok(Self { file, bytes: 0 })
    }

    #[inline]
    pub(super) fn push(&mut self, record: &Record) -> io::Result<()> {
        self.bytes += RECORD_BYTES as u64;
        self.file.write_all(record.pack().map(u64::to_le_bytes).as_flattened())
    }

    pub(super) fn finish(self) -> io::Result<Spool> {
        Ok(Spool { file: self.file.into_inner()?, bytes: self.bytes })
    }
}

pub(super) struct Spool {
    file: File,
    bytes: u64,
}

impl Spool {
    /// Passes every record to `take`, in batches. Several threads may do this at once.
    pub(super) fn for_each(&self, mut take: impl FnMut(&[Record])) -> io::Result<()> {
        let mut buffer = vec![0; RECORD_BYTES * RECORDS_PER_READ];
        let mut records = Vec::new();
        for offset in (0..self.bytes).step_by(buffer.len()) {
            buffer.truncate((self.bytes - offset).try_into().unwrap_or(usize::MAX));
            self.file.read_exact_at(&mut buffer, offset)?;
            for batch in buffer.as_chunks::<8>().0.as_chunks::<4>().0.chunks(BATCH) {
                records.clear();
                records.extend(
                    batch.iter().map(|words| Record::unpack(words.map(u64::from_le_bytes))),
                );
                take(&records);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_come_back_as_they_went_in() {
        let record = |at: usize| Record {
            time: Duration::from_micros(at as u64 * 7),
            object: u64::MAX - at as u64,
            size: match at % 5 {
                0 => SizeRef::Listed(at),
                kind => SizeRef::Own {
                    bytes: 5 << 32,
                    is_image: kind > 2,
                    of_version: kind % 2 == 0,
                    width: NonZeroU16::new(at as u16 % 3 * 30_000),
                },
            },
            node: at,
            version: at * 100,
            qos: (at % 3).checked_sub(1),
            is_update: at.is_multiple_of(7),
        };
        let written: Vec<Record> = (0..RECORDS_PER_READ + 9).map(record).collect();
        let mut writer = Writer::new().unwrap();
        written.iter().for_each(|record| writer.push(record).unwrap());
        let mut read = Vec::new();
        writer.finish().unwrap().for_each(|records| read.extend_from_slice(records)).unwrap();
        assert_eq!(read, written);
    }
}
