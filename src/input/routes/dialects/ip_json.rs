//! Parses the output of `ip -j route`.

use serde::Deserialize;
use serde_json::Value;

use super::JsonParser;
use super::kernel::{Hop, Route, Routes};
use crate::input::InputError;
use crate::input::log::Log;
use crate::input::routes::found::Found;
use crate::input::routes::values::gateway;
use crate::input::stream::Stream;
use crate::input::text::json::Records;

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
    #[serde(default)]
    flags: Vec<String>,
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
        route.doubt = self.describe(&mut route).err();
        Ok(route)
    }

    fn describe(&self, route: &mut Route) -> Result<(), &'static str> {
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
        for object in [self].into_iter().chain(&self.nexthops) {
            let address = object.via.as_ref().map(|via| &via.host).or(object.gateway.as_ref());
            let mut hop = Hop::default();
            hop.gateway = address.map(|text| gateway(Some(text))).transpose()?;
            (hop.is_foreign, hop.device) = (object.via.is_some(), object.dev.clone());
            object.flags.iter().for_each(|flag| hop.flag(flag));
            route.add_hop(hop)?;
        }
        Ok(())
    }
}

#[derive(Default)]
pub struct IpJson {
    records: Records,
    routes: Routes,
}

impl JsonParser for IpJson {
    fn read(
        &mut self,
        stream: &mut Stream,
        found: &mut Found,
        log: &mut Log,
    ) -> Result<bool, InputError> {
        let Some((at, object)) = self.records.next::<Object>(stream, log)? else {
            self.routes.end(found);
            return Ok(false);
        };
        match object.route() {
            Ok(route) => self.routes.add(at, route, found),
            Err(reason) => {
                found.close();
                found.fault(at, reason.into());
            }
        }
        Ok(true)
    }

    fn name(&self) -> &'static str {
        "Linux's `ip -j route`"
    }
}
