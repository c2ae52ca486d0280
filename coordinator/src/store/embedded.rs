//! State in one redb file, whose lock keeps a second coordinator out.

use std::{fs, path::Path, sync::Arc};

use anyhow::{Context, Result, anyhow};
use parking_lot::Mutex;
use redb::{
    Database, DatabaseError, ReadableTable, StorageError, TableDefinition,
    backends::InMemoryBackend,
};
use tokio::task::spawn_blocking;

use super::{Pairs, Write};

const FILE: &str = "coordinator.redb";
const TABLE: TableDefinition<&str, &[u8]> = TableDefinition::new("state");

/// The state is read once a term, so a larger cache would only hold memory.
const CACHE_BYTES: usize = 4 << 20;

/// `None` once closed.
pub(crate) struct Embedded(Arc<Mutex<Option<Database>>>);

impl Embedded {
    pub(super) fn in_memory() -> Result<Self> {
        let mut builder = Database::builder();
        let database =
            builder.set_cache_size(CACHE_BYTES).create_with_backend(InMemoryBackend::new());
        Ok(Self::new(database?))
    }

    pub(super) async fn open(directory: &Path) -> Result<Self> {
        let directory = directory.to_owned();
        let database = spawn_blocking(move || {
            fs::create_dir_all(&directory)
                .with_context(|| format!("cannot create {}", directory.display()))?;
            let path = directory.join(FILE);
            let database = Database::builder().set_cache_size(CACHE_BYTES).create(&path);
            let database = database.map_err(|error| cannot_open(&path, &error))?;
            // A new file is durable only once its directory's entry is.
            fs::File::open(&directory)?.sync_all()?;
            anyhow::Ok(database)
        });
        Ok(Self::new(database.await??))
    }

    fn new(database: Database) -> Self {
        Self(Arc::new(Mutex::new(Some(database))))
    }

    pub(super) async fn read(&self) -> Result<Pairs> {
        let read = self.with_database(|database| {
            // A write transaction, since the table may not exist yet.
            let transaction = database.begin_write()?;
            let mut pairs = Pairs::new();
            for pair in transaction.open_table(TABLE)?.iter()? {
                let (key, value) = pair?;
                pairs.insert(key.value().to_owned(), value.value().to_vec());
            }
            Ok(pairs)
        });
        read.await.context("cannot read the data directory")
    }

    pub(super) async fn write(&self, write: Write) -> Result<()> {
        let written = self.with_database(move |database| {
            let transaction = database.begin_write()?;
            let mut table = transaction.open_table(TABLE)?;
            for (key, value) in &write.put {
                table.insert(key.as_str(), value.as_slice())?;
            }
            if let Some(keys) = &write.delete {
                table.retain_in(keys.start.as_str()..keys.end.as_str(), |_, _| false)?;
            }
            drop(table);
            Ok(transaction.commit()?)
        });
        written.await.context("cannot write to the data directory")
    }

    /// Waits for a write under way, and releases the file.
    pub(super) async fn close(&self) {
        let database = Arc::clone(&self.0);
        let _ = spawn_blocking(move || drop(database.lock().take())).await;
    }

    async fn with_database<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Database) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let database = Arc::clone(&self.0);
        spawn_blocking(move || work(database.lock().as_ref().context("the term has ended")?))
            .await?
    }
}

fn cannot_open(path: &Path, error: &DatabaseError) -> anyhow::Error {
    let path = path.display();
    match error {
        DatabaseError::DatabaseAlreadyOpen => {
            anyhow!("another coordinator is using {path}: give each its own --data-dir")
        }
        // The system's refusal, where redb's own finding of damage has no code.
        DatabaseError::Storage(StorageError::Io(error)) if error.raw_os_error().is_some() => {
            anyhow!("cannot open {path}: {error}. Give a --data-dir that this user can write to")
        }
        _ => anyhow!(
            "cannot open {path}: {error}. If it is damaged, move it away; the nodes will then \
             fetch everything anew"
        ),
    }
}
