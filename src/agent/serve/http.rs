//! The read-only HTTP interface.

use std::net::IpAddr;

use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;
use tokio::net::TcpListener;
use tracing::error;

use super::metrics;
use super::shared::Shared;
use crate::agent::status::{Explanation, Status};

pub async fn serve(shared: Shared, listener: TcpListener) {
    let router = Router::new()
        .route("/status", get(async |State(shared)| Json(status(&shared))))
        .route("/explain", get(explain))
        .route("/metrics", get(metrics))
        .route("/healthz", get(health))
        .with_state(shared);
    if let Err(error) = axum::serve(listener, router).await {
        error!(%error, "HTTP has stopped");
    }
}

fn status(shared: &Shared) -> Status {
    shared.quietly(|agent, now| agent.status(now))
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
        problems => (StatusCode::SERVICE_UNAVAILABLE, problems.join("\n") + "\n"),
    }
}
