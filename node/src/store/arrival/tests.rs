use futures_util::future::{join, join_all};
use rand::{Rng, SeedableRng, rngs::StdRng};

use super::*;
use crate::{body::Body, failure::next_piece};

/// Reads at a pace of its own, and leaves after `pieces`.
async fn read(mut body: Body, pauses: usize, pieces: usize) -> Result<Vec<u8>, Failure> {
    let mut bytes = Vec::new();
    for _ in 0..pieces {
        for _ in 0..pauses {
            tokio::task::yield_now().await;
        }
        let Some(piece) = next_piece(&mut body).await? else { break };
        bytes.extend_from_slice(&piece);
    }
    Ok(bytes)
}

/// Keeps the first `kept` bytes in memory, and passes the rest on in step.
async fn write(writer: Writer, whole: Bytes, piece: usize, kept: usize) {
    for (at, piece) in whole.chunks(piece).enumerate().map(|(n, bytes)| (n * piece, bytes)) {
        match at < kept {
            true => writer.push_to_memory(whole.slice_ref(piece), whole.len()),
            false => drop(writer.push_in_step(whole.slice_ref(piece)).await),
        }
        tokio::task::yield_now().await;
    }
    match kept >= whole.len() {
        true => {
            let whole = writer.assemble(&[]).bytes();
            writer.finish_in_memory(whole, None);
        }
        false => writer.finish(Ok(())),
    }
}

#[tokio::test]
async fn every_reader_gets_its_range_whatever_the_pace_of_the_others() {
    let whole: Bytes = (0..200).collect();
    for seed in 0..300 {
        let mut random = StdRng::seed_from_u64(seed);
        let (writer, reader) = arrival(None);
        let mut pick = |below: usize| random.random_range(0..below);
        let ranges: Vec<_> = (0..4).map(|_| (pick(200), pick(250) + 1, pick(5))).collect();
        let range =
            |&(start, length, _): &(usize, usize, usize)| start as u64..(start + length) as u64;
        let readers: Vec<_> =
            ranges.iter().map(|r| read(reader.body(range(r)), r.2, usize::MAX)).collect();
        let leaver = read(reader.body(0..u64::MAX), pick(5), pick(4));
        drop(reader);
        let all = join(
            join_all(readers),
            join(leaver, write(writer, whole.clone(), pick(40) + 1, pick(300))),
        );
        let (read, _) =
            tokio::time::timeout(std::time::Duration::from_secs(60), all).await.unwrap();
        for (&(start, length, _), read) in ranges.iter().zip(read) {
            assert_eq!(read.unwrap(), whole[start..(start + length).min(200)], "seed {seed}");
        }
    }
}

#[tokio::test]
async fn a_writer_that_vanishes_is_no_proper_end() {
    let (writer, reader) = arrival(None);
    writer.push_to_memory("half".into(), 4);
    drop(writer);
    assert!(read(reader.body(0..u64::MAX), 0, usize::MAX).await.is_err());
}
