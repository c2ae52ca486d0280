//! The certificate shown to clients. It follows its files, so a renewal needs no restart.

use std::{
    fs,
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use enroute_proto::{ClientTls, Security, SecurityError};
use parking_lot::Mutex;
use rustls::ServerConfig;

const LOOK_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Certificate {
    files: ClientTls,
    current: Mutex<Current>,
}

struct Current {
    config: Arc<ServerConfig>,
    modified: [Option<SystemTime>; 2],
    looked: Instant,
}

impl Certificate {
    pub(super) fn load(files: &ClientTls) -> Result<Self, SecurityError> {
        let current =
            Current { modified: modified(files), config: read(files)?, looked: Instant::now() };
        Ok(Self { files: files.clone(), current: Mutex::new(current) })
    }

    /// Files that cannot be used, such as a new certificate beside the old key, change nothing.
    pub(super) fn current(&self) -> Arc<ServerConfig> {
        let mut current = self.current.lock();
        if current.looked.elapsed() > LOOK_EVERY {
            current.looked = Instant::now();
            let modified = modified(&self.files);
            if std::mem::replace(&mut current.modified, modified) != modified {
                match read(&self.files) {
                    Ok(config) => current.config = config,
                    Err(error) => tracing::warn!("keeping the old certificate: {error}"),
                }
            }
        }
        Arc::clone(&current.config)
    }
}

fn read(files: &ClientTls) -> Result<Arc<ServerConfig>, SecurityError> {
    Security::listener_tls(files.cert_file.as_ref(), files.key_file.as_ref())
}

fn modified(files: &ClientTls) -> [Option<SystemTime>; 2] {
    [&files.cert_file, &files.key_file].map(|path| fs::metadata(path).ok()?.modified().ok())
}
