//! The one thread that brings the files in line with the index.

use std::{
    collections::{BTreeSet, VecDeque},
    io,
    mem::take,
    os::unix::fs::FileExt,
    sync::Arc,
    time::{Duration, Instant},
};

use super::{
    folder::{FileId, Shard},
    format::{self, BODY_START, Digest},
    journal::{Journal, Purged},
    shared::{Job, Shared, Swept},
    slot::{Slot, Stamp, State},
};

/// Files that are removed or loaded before the worker turns to other work.
const BATCH: usize = 64;
/// The journal is cleared when it is this long, or when there has been no work for this long.
const JOURNAL_BYTES: u64 = 64 << 10;
const IDLE: Duration = Duration::from_secs(1);

pub(super) struct Worker {
    shared: Arc<Shared>,
    journal: Journal,
    /// Files of earlier runs that are not in the index yet.
    unread: VecDeque<FileId>,
    doomed: Vec<FileId>,
    /// Shards whose removals a loss of power could undo.
    unsynced: BTreeSet<Shard>,
    /// Files that would not go. While there are any, the journal is all that keeps them out.
    stuck: Vec<FileId>,
}

/// What the worker found to do.
struct Turn {
    purges: Vec<Swept>,
    job: Option<Job>,
    idle: bool,
}

impl Worker {
    pub(super) fn new(shared: Arc<Shared>, journal: Journal, files: Vec<FileId>) -> Self {
        // An earlier run may have been killed with removals that are not durable yet.
        let unsynced = Shard::all().collect();
        Self { shared, journal, unread: files.into(), doomed: vec![], unsynced, stuck: vec![] }
    }

    pub(super) fn load_until(&mut self, deadline: Instant) {
        self.load_some();
        while !self.unread.is_empty() && Instant::now() < deadline {
            self.load_some();
        }
    }

    pub(super) fn run(mut self) {
        while let Some(turn) = self.next_turn() {
            self.record(turn.purges);
            self.remove_some();
            match turn.job {
                Some(Job::Write(slot, bytes)) => self.write(&slot, bytes),
                Some(Job::Flush(done)) => done.send(()).unwrap_or(()),
                None => {}
            }
            if !self.unread.is_empty() {
                self.load_some();
            } else if self.doomed.is_empty()
                && self.journal.length() > if turn.idle { 0 } else { JOURNAL_BYTES }
            {
                // On failure the journal stays, which is safe.
                self.settle().unwrap_or(());
            }
        }
    }

    /// Waits for work. `None` once the tier is closing and nothing is left to write or remove.
    fn next_turn(&mut self) -> Option<Turn> {
        let mut tier = self.shared.tier.lock();
        let mut idle = false;
        loop {
            tier.recover();
            self.doomed.append(&mut tier.index.doomed);
            let purges = take(&mut tier.purges);
            let job = if self.doomed.len() <= BATCH { tier.jobs.pop_front() } else { None };
            let busy = job.is_some() || !purges.is_empty() || !self.doomed.is_empty();
            if !busy && tier.closing {
                return None;
            }
            if busy || idle || !self.unread.is_empty() {
                return Some(Turn { purges, job, idle });
            }
            idle = self.shared.work.wait_for(&mut tier, IDLE).timed_out();
        }
    }

    /// Makes purges durable, all with one write.
    fn record(&mut self, mut purges: Vec<Swept>) {
        if purges.is_empty() {
            return;
        }
        purges.iter_mut().for_each(|swept| self.doomed.append(&mut swept.files));
        // Even a purge that selected nothing needs the journal, as long as a crash could bring back
        // an evicted file or some files are unread: it might select those.
        let settled = self.doomed.is_empty()
            && self.unsynced.is_empty()
            && self.stuck.is_empty()
            && self.unread.is_empty();
        let records: Vec<u8> = purges.iter().flat_map(|swept| swept.purge.encode()).collect();
        let result = if settled {
            Ok(())
        } else {
            self.journal.append(&self.shared.folder, &records).or_else(|_| self.without_journal())
        };
        for swept in purges {
            let copied = |error: &io::Error| io::Error::new(error.kind(), error.to_string());
            swept.durable.send(result.as_ref().copied().map_err(copied)).unwrap_or(());
        }
    }

    /// Makes purges durable by removing their files and syncing that, which needs no free space.
    /// Files that are still unread go too, since nothing would say which of them were purged.
    fn without_journal(&mut self) -> io::Result<()> {
        self.doomed.extend(self.unread.drain(..));
        self.shared.tier.lock().loading = None;
        self.settle()
    }

    /// Removes all that is doomed, for good, and then clears the journal.
    fn settle(&mut self) -> io::Result<()> {
        self.remove(usize::MAX);
        while let Some(&id) = self.stuck.last() {
            self.shared.folder.remove(id)?;
            self.stuck.pop();
            self.unsynced.insert(id.shard());
        }
        self.unsynced.iter().try_for_each(|&shard| self.shared.folder.sync(shard))?;
        self.unsynced.clear();
        self.journal.clear(&self.shared.folder)
    }

    /// Looks for purges after each file. A removal can take milliseconds, and a large purge that comes
    /// in parts would otherwise wait, at each part, for the files of the part before.
    fn remove_some(&mut self) {
        for _ in 0..BATCH.min(self.doomed.len()) {
            self.remove(1);
            let mut tier = self.shared.tier.lock();
            self.doomed.append(&mut tier.index.doomed);
            let purges = take(&mut tier.purges);
            drop(tier);
            self.record(purges);
        }
    }

    fn remove(&mut self, most: usize) {
        for id in self.doomed.split_off(self.doomed.len().saturating_sub(most)) {
            self.unsynced.insert(id.shard());
            if let Err(error) = self.shared.folder.remove(id) {
                self.shared.report("remove", id, &error);
                self.stuck.push(id);
            }
        }
    }

    fn write(&self, slot: &Slot, queued_bytes: u64) {
        let written = self.write_file(slot);
        self.shared.tier.lock().queued_bytes -= queued_bytes;
        if let Err(error) = written {
            self.shared.tier.lock().index.remove(slot);
            self.shared.write_failed(slot.id, &error);
        }
    }

    fn write_file(&self, slot: &Slot) -> io::Result<()> {
        let _turn = slot.turn.blocking_lock();
        let (head, body) = match &*slot.state.lock() {
            State { gone: false, unwritten_head: Some(head), unwritten_body, .. } => {
                (Arc::clone(head), unwritten_body.clone())
            }
            _ => return Ok(()),
        };
        let (file, digest) = match body {
            Some(body) => {
                let file = self.shared.folder.create(slot.id)?;
                file.write_all_at(&body, BODY_START)?;
                (file, Digest::of(&body))
            }
            None => (self.shared.folder.write(slot.id)?, slot.digest()),
        };
        let before = Stamp::of(&file)?;
        format::seal(&file, &slot.entry((*head).clone()), digest)?;
        let after = Stamp::of(&file)?;

        let mut state = slot.state.lock();
        state.verified = (state.verified == Some(before)).then_some(after);
        state.checksum = digest.checksum;
        state.unwritten_body = None;
        state.unwritten_head.take_if(|newest| Arc::ptr_eq(newest, &head));
        Ok(())
    }

    fn load_some(&mut self) {
        for id in self.unread.drain(..BATCH.min(self.unread.len())) {
            let read = self.shared.folder.read(id).and_then(|file| format::read_entry(&file));
            let mut tier = self.shared.tier.lock();
            let wanted = read.ok().filter(|(entry, _)| {
                let purged = |purged: &Purged| purged.covers(id, entry);
                let rival = tier.index.get(&entry.object, entry.version, entry.head.variant());
                !tier.loading.as_ref().is_none_or(purged) && rival.is_none_or(|it| it.id < id)
            });
            match wanted {
                Some((entry, Digest { length, checksum })) => {
                    let state = State { checksum, ..State::default() };
                    tier.index.insert(&Slot::new(id, &entry, length, state));
                }
                None => self.doomed.push(id),
            }
        }
        if self.unread.is_empty() {
            self.unread.shrink_to_fit();
            self.shared.tier.lock().loading = None;
        }
    }
}
