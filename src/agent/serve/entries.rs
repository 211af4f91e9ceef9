//! `/entries`, which is listed in many short turns. Entries that change meanwhile may be left out.

use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde::Deserialize;
use serde_json::json;

use super::shared::Shared;
use crate::agent::member::MemberId;
use crate::printable;
use crate::table::Prefix;

const ENTRIES_IN_A_TURN: usize = 500;

#[derive(Deserialize)]
pub struct Narrowing {
    switch: Option<String>,
    prefix: Option<String>,
}

pub async fn list(
    State(shared): State<Shared>,
    Query(Narrowing { switch, prefix }): Query<Narrowing>,
) -> Result<impl IntoResponse, (StatusCode, String)> {
    let area = prefix.map(|text| text.parse::<Prefix>()).transpose();
    let area = area.map_err(|cause| (StatusCode::BAD_REQUEST, format!("prefix: {cause}\n")))?;
    let mut members: Vec<_> = shared.quietly(|agent, _| {
        let devices = agent.routing.present().map(|member| &member.device);
        devices.map(|device| (device.id, device.name.clone())).collect()
    });
    if let Some(switch) = switch {
        let names = Vec::from_iter(members.iter().map(|(_, name)| name.as_str())).join(", ");
        members.retain(|(_, name)| *name == switch);
        if members.is_empty() {
            let names = if names.is_empty() { "none" } else { &names };
            let text =
                printable::line(format!("no switch is named {switch:?}; there are: {names}"));
            return Err((StatusCode::NOT_FOUND, text + "\n"));
        }
    }
    let mut text = String::from("{\"switches\":[");
    for (index, (id, name)) in members.into_iter().enumerate() {
        text += if index == 0 { "" } else { "," };
        text += &format!("{{\"name\":{},\"entries\":[", json!(name));
        add_entries(&shared, (id, area), &mut text).await;
        text += "]}";
    }
    Ok(([(header::CONTENT_TYPE, "application/json")], text + "]}"))
}

async fn add_entries(shared: &Shared, (id, area): (MemberId, Option<Prefix>), text: &mut String) {
    let mut last = None;
    loop {
        let entries = shared.quietly(|agent, now| {
            let place = agent.routing.place(id).ok()?;
            let member = &mut agent.routing.site.members[place];
            Some(member.entries(agent.routing.rib.table(), (area, last, ENTRIES_IN_A_TURN), now))
        });
        for entry in entries.iter().flatten() {
            *text += if last.replace(entry.prefix.into()).is_none() { "" } else { "," };
            *text += &serde_json::to_string(entry).unwrap_or_default();
        }
        tokio::task::yield_now().await;
        if entries.is_none_or(|entries| entries.len() < ENTRIES_IN_A_TURN) {
            return;
        }
    }
}
