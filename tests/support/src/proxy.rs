//! A link that a test can cut, and whose far end can move.

use std::{net::SocketAddr, sync::Arc};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
    sync::watch,
    task::{JoinHandle, JoinSet},
};

#[derive(Default)]
struct Link {
    target: Mutex<Option<SocketAddr>>,
    cut: watch::Sender<bool>,
    /// What has gone toward the target, while that is being recorded.
    recording: Mutex<Option<Vec<u8>>>,
}

/// Passes TCP connections on to a target, until dropped.
pub struct Proxy {
    pub address: SocketAddr,
    link: Arc<Link>,
    server: JoinHandle<()>,
}

impl Proxy {
    /// It hangs up on everyone until it has a target.
    pub async fn start() -> Self {
        Self::listen(Link::default()).await
    }

    /// Another, with a target of its own, that is cut and mended with this one.
    pub(crate) async fn twin(&self) -> Self {
        Self::listen(Link { cut: self.link.cut.clone(), ..Link::default() }).await
    }

    async fn listen(link: Link) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let link = Arc::new(link);
        Self { address, server: tokio::spawn(serve(listener, Arc::clone(&link))), link }
    }

    /// Where new connections go. `None` keeps them from a port that may now be someone else's.
    /// Returns where they went before.
    pub fn point_at(&self, target: Option<SocketAddr>) -> Option<SocketAddr> {
        std::mem::replace(&mut self.link.target.lock(), target)
    }

    /// Like a pulled cable: nothing passes either way, and nobody is told.
    pub fn cut(&self) {
        self.link.cut.send_replace(true);
    }

    /// What was held back passes now.
    pub fn mend(&self) {
        self.link.cut.send_replace(false);
    }

    /// Starts to record what goes toward the target, afresh.
    pub fn record(&self) {
        *self.link.recording.lock() = Some(Vec::new());
    }

    pub fn recorded(&self) -> Vec<u8> {
        self.link.recording.lock().clone().expect("`record` comes first")
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.server.abort();
    }
}

async fn serve(listener: TcpListener, link: Arc<Link>) {
    let mut connections = JoinSet::new();
    while let Ok((near, _)) = listener.accept().await {
        while connections.try_join_next().is_some() {}
        connections.spawn(connect(near, Arc::clone(&link)));
    }
}

async fn connect(near: TcpStream, link: Arc<Link>) -> Option<()> {
    link.whole().await;
    let target = (*link.target.lock())?;
    let far = TcpStream::connect(target).await.ok()?;
    near.set_nodelay(true).and(far.set_nodelay(true)).ok()?;
    let ((from_near, to_near), (from_far, to_far)) = (near.into_split(), far.into_split());
    tokio::join!(link.carry(from_near, to_far, true), link.carry(from_far, to_near, false));
    Some(())
}

impl Link {
    async fn whole(&self) {
        self.cut.subscribe().wait_for(|&cut| !cut).await.unwrap();
    }

    async fn carry(&self, mut from: OwnedReadHalf, mut to: OwnedWriteHalf, toward_target: bool) {
        let mut buffer = vec![0; 32 << 10];
        loop {
            let bytes = from.read(&mut buffer).await.unwrap_or(0);
            self.whole().await;
            if toward_target && let Some(recording) = &mut *self.recording.lock() {
                recording.extend_from_slice(&buffer[..bytes]);
            }
            if bytes == 0 || to.write_all(&buffer[..bytes]).await.is_err() {
                return;
            }
        }
    }
}
