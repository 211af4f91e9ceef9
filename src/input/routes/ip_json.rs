//! Reads the output of `ip -j route` one route at a time, since all of it is on one line.

use serde::Deserialize;
use serde_json::Value;

use super::Update;
use super::kernel::{ActiveRoutes, Route};
use super::listing::{Found, gateway};
use crate::input::error::Cause;
use crate::input::log::Log;
use crate::input::stream::{CUT, Stream};
use crate::input::text::encoding::BYTE_ORDER_MARK;
use crate::input::{InputError, MAX_LINE, Position};

const OTHER_JSON: &str = "this is JSON, but not from `ip -j route`; turn it into \
                          `prefix [next-hop]` lines, for example with `jq -r`";

pub fn recognises(head: &[u8]) -> bool {
    match head.strip_prefix(BYTE_ORDER_MARK).unwrap_or(head).trim_ascii_start() {
        [b'[', rest @ ..] => matches!(rest.trim_ascii_start(), [b'{' | b']', ..]),
        other => other.starts_with(b"{"),
    }
}

/// A route, or one of its next hops.
#[derive(Deserialize)]
struct Object {
    #[serde(rename = "type")]
    kind: Option<String>,
    dst: Option<String>,
    gateway: Option<String>,
    via: Option<Via>,
    dev: Option<String>,
    #[serde(default)]
    nexthops: Vec<Object>,
    metric: Option<Value>,
    nhid: Option<Value>,
    table: Option<Value>,
    from: Option<Value>,
    tos: Option<Value>,
    pref: Option<Value>,
    scope: Option<Value>,
    prefsrc: Option<Value>,
}

/// A gateway of the other family.
#[derive(Deserialize)]
struct Via {
    host: String,
}

impl Object {
    fn route(&self) -> Result<Route, &'static str> {
        let destination = self.dst.as_deref().ok_or("the route has no `dst`")?;
        let mut route = Route::new(self.kind.as_deref().unwrap_or("unicast"), destination)?;
        for (key, value) in [
            ("metric", &self.metric),
            ("nhid", &self.nhid),
            ("table", &self.table),
            ("from", &self.from),
            ("tos", &self.tos),
            ("scope", &self.scope),
            ("src", &self.prefsrc),
            ("pref", &self.pref),
        ] {
            match value {
                Some(Value::String(text)) => route.set(key, text)?,
                Some(other) => route.set(key, &other.to_string())?,
                None => {}
            }
        }
        for hop in [self].into_iter().chain(&self.nexthops) {
            let address = hop.via.as_ref().map(|via| &via.host).or(hop.gateway.as_ref());
            let address = address.map(|text| gateway(Some(text))).transpose()?;
            route.add_hop(address, hop.via.is_some(), hop.dev.as_deref())?;
        }
        Ok(route)
    }
}

#[derive(Default)]
pub struct JsonRoutes {
    active: ActiveRoutes,
    found: Found,
    number: u64,
    latest: Option<Position>,
    in_list: bool,
    ended: bool,
}

impl JsonRoutes {
    pub fn position(&self) -> Position {
        self.latest.unwrap_or(Position::Record(0, 0))
    }

    pub fn next(
        &mut self,
        stream: &mut Stream,
        log: &mut Log,
    ) -> Result<Option<Update>, InputError> {
        loop {
            if let Some((at, update)) = self.found.take(log)? {
                self.latest = Some(at);
                return Ok(Some(update));
            }
            if self.ended {
                return Ok(None);
            }
            if !self.read_route(stream, log)? {
                self.ended = true;
                self.active.end(&mut self.found);
            }
        }
    }

    /// Steps over the punctuation between routes, also that of lists that were joined.
    fn skip_to_route(&mut self, stream: &mut Stream) {
        loop {
            let length = match stream.fill(BYTE_ORDER_MARK.len()) {
                [bracket @ (b'[' | b']'), ..] => {
                    self.in_list = *bracket == b'[';
                    1
                }
                [b',' | b' ' | b'\t' | b'\r' | b'\n', ..] => 1,
                rest if rest.starts_with(BYTE_ORDER_MARK) => BYTE_ORDER_MARK.len(),
                _ => return,
            };
            stream.consume(length);
        }
    }

    /// Returns false at the end.
    fn read_route(&mut self, stream: &mut Stream, log: &mut Log) -> Result<bool, InputError> {
        self.skip_to_route(stream);
        self.number += 1;
        let at = Position::Record(self.number, stream.offset());
        let (object, length) = loop {
            let known = stream.window().len();
            let mut objects =
                serde_json::Deserializer::from_slice(stream.window()).into_iter::<Object>();
            match objects.next() {
                Some(Ok(object)) if object.dst.is_some() || self.number > 1 => {
                    break (object, objects.byte_offset());
                }
                Some(Err(error)) if error.is_eof() => {}
                Some(Err(error)) if self.number > 1 => {
                    return log.stop(at, format!("the JSON is damaged ({error})")).map(|()| false);
                }
                Some(_) => return Err(log.error(at, Cause::Refused(OTHER_JSON))),
                None if self.in_list && !stream.has_failed() => {
                    return log.stop(at, CUT).map(|()| false);
                }
                None => {}
            }
            if known > MAX_LINE {
                return Err(log.error(at, Cause::TooLong { what: "the route", limit: MAX_LINE }));
            }
            if stream.fill(2 * known + 1).len() == known {
                return stream.close(at, log).map(|()| false);
            }
        };
        stream.consume(length);
        match object.route() {
            Ok(route) => self.active.add(at, route, &mut self.found),
            Err(reason) => self.found.fault(at, reason.into()),
        }
        Ok(true)
    }
}
