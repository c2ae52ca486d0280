//! The HTTP API: the calls of `admin.proto` in JSON, and the dashboard's history.

use std::sync::Arc;

use axum::{
    Json, Router,
    body::Bytes,
    extract::{DefaultBodyLimit, Query, State, rejection::QueryRejection},
    routing::{get, post},
};
use enroute_cluster_file::decode_text;
use enroute_proto::{
    ClusterStatus, Explanation, Replanned, Selector, UpdateOutcome, selector::Kind,
};
use http::StatusCode;
use serde::{Deserialize, de::DeserializeOwned};

use crate::{refusal::Refusal, term::Leadership, view::Sample};

/// As in gRPC. It is room for a purge of 10,000 long paths.
const LARGEST_BODY: usize = 4 << 20;

type Answer<T> = Result<Json<T>, Refusal>;
type UpdateAnswer = Result<(StatusCode, Json<UpdateOutcome>), Refusal>;
type Parameters<T> = Result<Query<T>, QueryRejection>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Object {
    path: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Purge {
    path: Option<String>,
    paths: Option<Vec<String>>,
    #[serde(default)]
    exact: bool,
    prefix: Option<String>,
    tag: Option<String>,
    #[serde(default)]
    all: bool,
}

#[derive(Deserialize)]
struct Since {
    #[serde(default)]
    after: u64,
}

pub(super) fn routes() -> Router<Leadership> {
    Router::new()
        .route("/api/status", get(status))
        .route("/api/history", get(history))
        .route("/api/explain", get(explain))
        .route("/api/replan", post(replan))
        .route("/api/update", post(update))
        .route("/api/purge", post(purge))
        .layer(DefaultBodyLimit::max(LARGEST_BODY))
}

async fn status(State(leadership): State<Leadership>) -> Answer<ClusterStatus> {
    Ok(Json(leadership.term()?.overview.status()))
}

async fn history(
    State(leadership): State<Leadership>,
    since: Parameters<Since>,
) -> Answer<Vec<Sample>> {
    Ok(Json(leadership.term()?.history.after(parameters(since)?.after)))
}

async fn explain(
    State(leadership): State<Leadership>,
    object: Parameters<Object>,
) -> Answer<Explanation> {
    Ok(Json(leadership.term()?.explainer.explain(&parameters(object)?.path).await?))
}

async fn replan(State(leadership): State<Leadership>) -> Answer<Replanned> {
    Ok(Json(leadership.term()?.planning.replan().await?))
}

async fn update(State(leadership): State<Leadership>, body: Bytes) -> UpdateAnswer {
    let Object { path } = json(&body)?;
    Arc::clone(&leadership.term()?.updates).update(&path).await.map(with_status)
}

async fn purge(State(leadership): State<Leadership>, body: Bytes) -> UpdateAnswer {
    let selectors = json::<Purge>(&body)?.selectors()?;
    leadership.term()?.updates.purge(&selectors).await.map(with_status)
}

impl Purge {
    fn selectors(self) -> Result<Vec<Selector>, Refusal> {
        let Self { path, paths, exact, prefix, tag, all } = self;
        if exact && path.is_none() && paths.is_none() {
            return Err(Refusal::Invalid("`exact` goes with `path` or `paths`".into()));
        }
        let named = if exact { Kind::Exact } else { Kind::Path };
        let all = all.then_some(Kind::All(true));
        let single = [path.map(named), prefix.map(Kind::Prefix), tag.map(Kind::Tag), all];
        let listed = paths.map(|paths| paths.into_iter().map(named).collect());
        let mut given = single.into_iter().flatten().map(|kind| vec![kind]).chain(listed);
        match (given.next(), given.next()) {
            (None, _) => Ok(vec![Selector::default()]),
            (Some(kinds), None) => {
                Ok(kinds.into_iter().map(|kind| Selector { kind: Some(kind) }).collect())
            }
            _ => Err(Refusal::Invalid(
                "give only one of `path`, `paths`, `prefix`, `tag` and `all`".into(),
            )),
        }
    }
}

fn with_status(outcome: UpdateOutcome) -> (StatusCode, Json<UpdateOutcome>) {
    let status = if outcome.unreached.is_empty() { StatusCode::OK } else { StatusCode::ACCEPTED };
    (status, Json(outcome))
}

fn parameters<T>(query: Parameters<T>) -> Result<T, Refusal> {
    query.map(|Query(it)| it).map_err(|rejection| Refusal::Invalid(rejection.body_text()))
}

fn json<T: DeserializeOwned>(body: &[u8]) -> Result<T, Refusal> {
    let invalid = |why: String| {
        Refusal::Invalid(format!(r#"{why}; send JSON such as {{"path": "/photos/a.jpg"}}"#))
    };
    // A file that PowerShell wrote may be UTF-16, or have a byte-order mark.
    let text = decode_text(body).map_err(|error| invalid(error.to_string()))?;
    // Left to itself, serde would also fill the fields from an array.
    let object = serde_json::from_str::<serde_json::Map<_, _>>(&text);
    object.and_then(|_| serde_json::from_str(&text)).map_err(|error| invalid(error.to_string()))
}
