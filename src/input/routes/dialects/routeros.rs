//! Parses `/ip route print terse` of RouterOS 6 and 7, and `print detail`, which wraps its lines:
//!
//! ```text
//!  0 A S  dst-address=10.0.0.0/8 gateway=192.0.2.1,192.0.2.2 distance=1
//!    DAb+ dst-address=::/0 routing-table=main gateway=fe80::1%ether1 distance=20
//! ```

use crate::input::routes::found::{BLACKHOLE, Found, Parser, Rank};
use crate::input::routes::values;
use crate::input::text::lines::{Head, LineError};
use crate::input::{MAX_LINE, Position};

const DESTINATION: &str = "dst-address";
const FLAGS: &str = "XIADCSBUPHFcsrbodvmyiegnal+*";

pub fn parser(head: &Head) -> Option<Box<dyn Parser>> {
    head.find(|line| line.contains("dst-address=")).map(|_| Box::<RouterOs>::default() as _)
}

#[derive(Default)]
struct RouterOs {
    /// The place, the flags and the properties of the route that more lines may add to.
    open: Option<(Position, String, String)>,
}

impl Parser for RouterOs {
    fn line(&mut self, line: &str, at: Position, found: &mut Found) -> Result<(), LineError> {
        // The routes of a prefix are listed by their origin.
        found.is_scattered = true;
        let (line, comment) =
            line.split_once(";;;").map_or((line, false), |(start, _)| (start, true));
        let lead = line
            .split_once('=')
            .map_or(line, |(start, _)| start.rsplit_once(' ').map_or("", |it| it.0));
        let is_flag = |c: char| c == ' ' || c.is_ascii_digit() || FLAGS.contains(c);
        let has_flags =
            !lead.trim().is_empty() && lead.chars().all(is_flag) && !lead.contains("via");
        let has_destination = |text: &str| value(text, DESTINATION).is_some();
        let goes_on = self
            .open
            .as_ref()
            .is_some_and(|open| !has_destination(&open.2) || !has_destination(line));
        if has_flags && (comment || line.contains('=')) || !goes_on && has_destination(line) {
            self.end(found);
            self.open = Some((at, lead.into(), line[lead.len()..].into()));
        } else if let Some((.., text)) = self.open.as_mut().filter(|it| it.2.len() < MAX_LINE)
            && line.starts_with(' ')
        {
            text.push_str(line);
        } else {
            self.end(found);
        }
        Ok(())
    }

    fn end(&mut self, found: &mut Found) {
        if let Some((at, flags, text)) = self.open.take()
            && let Err(reason) = route(at, &flags, &text, found)
        {
            found.fault(at, reason.into());
        }
    }

    fn name(&self) -> String {
        "RouterOS's `route print`".into()
    }
}

/// The last value of `key`, since a comment comes first and may hold anything.
fn value<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    let value = text.rsplit(' ').find_map(|word| word.strip_prefix(key)?.strip_prefix('='))?;
    Some(value.trim_matches('"'))
}

fn route(at: Position, flags: &str, text: &str, found: &mut Found) -> Result<(), &'static str> {
    let prefix = values::prefix(value(text, DESTINATION).unwrap_or_default())
        .inspect_err(|_| found.close())?;
    found
        .vrfs
        .enter(value(text, "routing-table").or(value(text, "routing-mark")).unwrap_or("main"));
    found.resume(at, prefix);
    found.path(flags.contains('A').then(Rank::default))?;
    if let Some(kind) = value(text, "type").filter(|&kind| kind != "unicast") {
        return found.label(kind);
    } else if flags.contains('B')
        || text.split(' ').any(|word| matches!(word, BLACKHOLE | "blackhole=yes"))
    {
        return found.label(BLACKHOLE);
    }
    for name in
        value(text, "gateway").unwrap_or_default().split(',').filter(|name| !name.is_empty())
    {
        let is_dead = |start| text.contains(&format!("{start}{name} unreachable"));
        if is_dead("gateway-status=") || is_dead(",") {
            continue;
        }
        let name = name.split_once('@').map_or(name, |(gateway, _table)| gateway);
        let (address, interface) =
            name.split_once('%').map_or((name, None), |(it, zone)| (it, Some(zone)));
        match address.parse() {
            Ok(address) => found.via(Some(address), interface),
            Err(_) => found.label(name),
        }?;
    }
    Ok(())
}
