//! The read-only HTTP interface.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse};
use axum::routing::get;
use axum::{Extension, Json, Router};
use serde::Deserialize;
use tokio::sync::Mutex;
use tokio::time::sleep;

use super::clients::{self, LastRequest};
use super::gate::Gate;
use super::history::{History, READING_INTERVAL};
use super::shared::Shared;
use super::{entries, metrics, page};
use crate::log;
use crate::printable;
use crate::status::{Explanation, Status};

const SWITCHES_IN_A_TURN: usize = 16;

pub async fn serve(shared: Shared, gate: Gate<LastRequest>) {
    let history = Arc::new(Mutex::new(History::default()));
    tokio::spawn(keep_history(shared.clone(), history.clone()));
    let router = Router::new()
        .route("/", get(status_page))
        .route("/status", get(status_json))
        .route("/explain", get(explain))
        .route("/entries", get(entries::list))
        .route("/metrics", get(metrics))
        .route("/healthz", get(health))
        .layer(Extension(history))
        .with_state(shared.clone());
    clients::accept(shared, gate, router).await;
}

fn status(shared: &Shared) -> Status {
    Status { dropped_log_lines: log::dropped_lines(), ..shared.status() }
}

async fn detailed_status(shared: &Shared) -> Status {
    let mut status = status(shared);
    for some in status.switches.chunks_mut(SWITCHES_IN_A_TURN) {
        shared.quietly(|agent, _| some.iter_mut().for_each(|switch| agent.add_most_missed(switch)));
        tokio::task::yield_now().await;
    }
    status
}

async fn status_json(
    State(shared): State<Shared>,
    Extension(history): Extension<Arc<Mutex<History>>>,
) -> Json<Status> {
    let mut status = detailed_status(&shared).await;
    history.lock().await.add_recent_rates(&mut status);
    Json(status)
}

async fn keep_history(shared: Shared, history: Arc<Mutex<History>>) {
    loop {
        history.lock().await.record(&status(&shared));
        sleep(READING_INTERVAL).await;
    }
}

#[derive(Deserialize)]
struct Form {
    address: Option<String>,
}

async fn status_page(
    State(shared): State<Shared>,
    Extension(history): Extension<Arc<Mutex<History>>>,
    Query(form): Query<Form>,
) -> impl IntoResponse {
    let lookup = form.address.map(|text| {
        let address = text.trim().parse().ok();
        let answer = address.map(|address| shared.quietly(|agent, _| agent.explain(address)));
        page::Lookup { text, answer }
    });
    let (mut status, history) = (detailed_status(&shared).await, history.lock().await);
    history.add_recent_rates(&mut status);
    let page = page::render(&status, &history, lookup.as_ref());
    ([(header::CACHE_CONTROL, "no-store")], Html(page))
}

#[derive(Deserialize)]
struct Lookup {
    address: IpAddr,
}

async fn explain(State(shared): State<Shared>, Query(lookup): Query<Lookup>) -> Json<Explanation> {
    Json(shared.quietly(|agent, _| agent.explain(lookup.address)))
}

async fn metrics(State(shared): State<Shared>) -> impl IntoResponse {
    let text = metrics::encode(status(&shared)).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR);
    ([(header::CONTENT_TYPE, metrics::CONTENT_TYPE)], text)
}

async fn health(State(shared): State<Shared>) -> (StatusCode, String) {
    match &status(&shared).problems[..] {
        [] => (StatusCode::OK, "ok\n".into()),
        problems => {
            let lines = problems.iter().map(|problem| printable::line(problem) + "\n");
            (StatusCode::SERVICE_UNAVAILABLE, lines.collect())
        }
    }
}
