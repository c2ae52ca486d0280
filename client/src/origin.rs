//! `enroute origin`: a small file server, to try a cluster without a site behind it.

use std::{
    convert::Infallible,
    fs, io,
    path::{Component, Path, PathBuf},
    sync::Arc,
    time::{Duration, UNIX_EPOCH},
};

use anyhow::{Context, ensure};
use bytes::Bytes;
use enroute_cluster_file::parse_address;
use enroute_imaging::{Format, OutputFormat, sample_picture};
use http::{HeaderValue, Method, Request, Response, StatusCode, header, request::Parts};
use http_body_util::Full;
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use percent_encoding::percent_decode_str;
use tokio::{net::TcpListener, sync::Semaphore, task::spawn_blocking};

use crate::{output::print, signal};

const CACHE_CONTROL: &str = "public, max-age=3600";
const MOST_CONNECTIONS: usize = 1024;
/// Files are read whole.
const LARGEST_FILE: u64 = 256 << 20;
pub(crate) const GENERATED_PICTURES: u64 = 48;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The directory to serve [default: generated pictures, /photos/1.jpg to /photos/48.jpg]
    #[arg(long, env = "ENROUTE_IMAGES", value_name = "DIR")]
    images: Option<PathBuf>,
    /// Where to listen
    #[arg(long, env = "ENROUTE_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:9000", value_parser = parse_address)]
    listen: String,
    /// Fill the directory's photos/ with generated pictures first, keeping those that exist
    #[arg(long, requires = "images")]
    generate: bool,
}

pub(crate) async fn run(args: Args) -> anyhow::Result<()> {
    let scratch = args.images.is_none().then(tempfile::tempdir).transpose()?;
    let root = scratch.as_ref().map(|dir| dir.path().into()).or(args.images).unwrap_or_default();
    if scratch.is_some() || args.generate {
        generate(&root.join("photos"))
            .with_context(|| format!("cannot write to {}", root.display()))?;
    }
    ensure!(root.is_dir(), "{} is not a directory", root.display());
    let listener = TcpListener::bind(&args.listen)
        .await
        .with_context(|| format!("cannot listen on {}", args.listen))?;
    let stopped = signal::stop()?;
    print(format!("listening on http://{}", listener.local_addr()?))?;
    tokio::select! {
        result = serve(listener, root.into()) => result,
        () = stopped => Ok(()),
    }
}

/// Writes `1.jpg` and onwards into `dir`.
pub(crate) fn generate(dir: &Path) -> io::Result<()> {
    fs::create_dir_all(dir)?;
    let files = (1..=GENERATED_PICTURES).map(|seed| (seed, dir.join(format!("{seed}.jpg"))));
    files
        .filter(|(_, file)| !file.exists())
        .try_for_each(|(seed, file)| fs::write(file, picture(seed)))
}

pub(crate) fn picture(seed: u64) -> Vec<u8> {
    sample_picture(seed, 1920, 1280, OutputFormat::Jpeg)
}

async fn serve(listener: TcpListener, root: Arc<Path>) -> anyhow::Result<()> {
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    loop {
        let place = places.clone().acquire_owned().await?;
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, most likely; some will free up.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        let root = root.clone();
        let service = service_fn(move |request: Request<Incoming>| {
            let (root, head) = (root.clone(), request.into_parts().0);
            async move {
                let response = spawn_blocking(move || answer(&root, &head)).await;
                Ok::<_, Infallible>(
                    response
                        .unwrap_or(Err(StatusCode::INTERNAL_SERVER_ERROR))
                        .unwrap_or_else(plain),
                )
            }
        });
        tokio::spawn(async move {
            let _ = http1::Builder::new()
                .timer(TokioTimer::new())
                .serve_connection(TokioIo::new(stream), service)
                .await;
            drop(place);
        });
    }
}

fn answer(root: &Path, request: &Parts) -> Result<Response<Full<Bytes>>, StatusCode> {
    if request.method != Method::GET && request.method != Method::HEAD {
        return Err(StatusCode::METHOD_NOT_ALLOWED);
    }
    if request.uri.path() == "/healthz" {
        return Ok(plain(StatusCode::OK));
    }
    let file = inside(root, request.uri.path()).ok_or(StatusCode::NOT_FOUND)?;
    let facts =
        fs::metadata(&file).ok().filter(|facts| facts.is_file()).ok_or(StatusCode::NOT_FOUND)?;
    if facts.len() > LARGEST_FILE {
        return Err(StatusCode::FORBIDDEN);
    }
    let modified = facts.modified().unwrap_or(UNIX_EPOCH).max(UNIX_EPOCH);
    let nanos = modified.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos();
    let etag = format!("\"{nanos:x}-{:x}\"", facts.len());
    let unchanged = request.headers.get(header::IF_NONE_MATCH).is_some_and(|held| *held == etag);
    let head = Response::builder()
        .header(header::ETAG, etag)
        .header(header::LAST_MODIFIED, httpdate::fmt_http_date(modified))
        .header(header::CACHE_CONTROL, CACHE_CONTROL);
    let response = if unchanged {
        head.status(StatusCode::NOT_MODIFIED).body(Full::default())
    } else {
        let body = fs::read(&file).map_err(|_| StatusCode::FORBIDDEN)?;
        let is_page = file.extension().is_some_and(|extension| extension == "html");
        let other = if is_page { "text/html" } else { "application/octet-stream" };
        let kind = Format::of(&body).map_or(other, Format::content_type);
        head.header(header::CONTENT_TYPE, kind).body(body.into())
    };
    response.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
}

/// The file that `path` names, unless it leads out of `root` or to a hidden file.
fn inside(root: &Path, path: &str) -> Option<PathBuf> {
    let decoded = percent_decode_str(path).decode_utf8().ok()?;
    let relative = Path::new(decoded.trim_start_matches('/'));
    let visible = |part| matches!(part, Component::Normal(name) if !name.as_encoded_bytes().starts_with(b"."));
    relative.components().all(visible).then(|| root.join(relative))
}

fn plain(status: StatusCode) -> Response<Full<Bytes>> {
    let mut response = Response::new(format!("{status}\n").into());
    *response.status_mut() = status;
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static("text/plain"));
    response
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_path_leads_out_of_the_directory() {
        let root = Path::new("/srv");
        assert_eq!(inside(root, "//a/b%20c.jpg"), Some("/srv/a/b c.jpg".into()));
        for path in ["/../x", "/a/%2e%2e/%2e%2e/x", "/.git/config", "/%ff"] {
            assert_eq!(inside(root, path), None, "{path}");
        }
    }
}
