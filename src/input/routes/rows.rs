//! Parses text whose lines stand alone: `prefix [next-hop]`, CSV, aligned columns such as those of
//! `route -n` and `show ip cef`, and the lines of BGP tools.

use std::net::IpAddr;

use super::columns::{Columns, ROUTES, is_default};
use super::found::{BLACKHOLE, Found, Parser, Rank, UNREACHABLE};
use super::paths::text;
use super::update::SENT_BY_COLLECTOR;
use super::values::{self, NO_PREFIX, UNKNOWN_FAMILY};
use super::{bgpdump, elements};
use crate::input::Position;
use crate::input::text::fields::{Fields, Separator};
use crate::input::text::lines::{Head, LineError};
use crate::input::text::sheet::{Preview, Row, Sheet, TITLE, cell, is_address, is_among};
use crate::table::{Family, NextHop, Prefix};

/// What routers and kernels print around their rows.
const PROSE: [&str; 6] =
    ["Kernel IP", "Routing tables", "Internet", "Total number", "Destinations ", "Route Flags"];
/// What stands in place of a gateway where the interface is the next hop.
const NO_GATEWAY: [&str; 7] =
    ["", "-", "*", "attached", "connected", "directly connected", "on-link"];

#[derive(Clone)]
pub struct Rows {
    sheet: Sheet,
    /// `None` from a new header until the row after it.
    columns: Option<Columns>,
    /// Whether the layout is `prefix [next-hop]`.
    is_plain: bool,
    /// The BGP tool whose lines these are.
    program: Option<&'static str>,
    /// The only one that the rows at hand have.
    family: Option<Family>,
    /// The indent of the last route that had a next hop, and the rank of its path.
    above: Option<(usize, Option<Rank>)>,
}

fn program(line: &str) -> Option<&'static str> {
    bgpdump::recognises(line).then_some("`bgpdump -m`").or_else(|| elements::program(line))
}

impl Rows {
    pub fn new(head: &Head) -> Result<Self, (Position, String)> {
        // A BGP tool's lines would pass for rows split by `|`, so such a file is not surveyed. Any
        // other line in it is read as `prefix [next-hop]`.
        let program = head.lines.iter().find_map(|line| program(line.trim_ascii()));
        let nothing = Head { lines: Vec::new(), is_whole: true };
        let (sheet, preview) =
            Sheet::survey(if program.is_some() { &nothing } else { head }, ROUTES);
        let prefixes = preview.rows.iter().flatten().filter_map(|text| text.parse::<Prefix>().ok());
        let family =
            prefixes.map(|it| Some(it.family())).reduce(|a, b| a.filter(|_| a == b)).flatten();
        let at = Position::Line(preview.first_line);
        let columns = Columns::find(&sheet, preview).map_err(|reason| (at, reason))?;
        let is_plain = columns == Columns::plain()
            && sheet.width <= 2
            && matches!(sheet.separator, Separator::Blanks | Separator::Mark('\t'));
        Ok(Self { sheet, columns: Some(columns), is_plain, program, family, above: None })
    }

    /// The usual line, read without allocating.
    #[inline]
    fn tidy(&self, line: &str, found: &Found) -> Option<(Prefix, Option<NextHop>)> {
        if let Some((prefix, next_hop, [])) = values::ipv4_route(line.trim_ascii_end().as_bytes()) {
            return Some((prefix, Some(NextHop::Address(next_hop.into()))));
        }
        let mut words = line.split_ascii_whitespace();
        let prefix = words.next()?.parse().ok()?;
        let Some(word) = words.next() else { return Some((prefix, None)) };
        let next_hop = found.labels.known(word)?;
        words.next().is_none().then_some((prefix, Some(next_hop)))
    }

    /// Takes note of a line that a router prints around its rows, and returns whether it is one.
    fn prose(&mut self, text: &str, found: &mut Found) -> bool {
        if let Some((_, vrf)) =
            text.strip_prefix("Routing Table").and_then(|rest| rest.split_once(':'))
        {
            found.vrfs.announce(vrf.trim());
        } else if !PROSE.iter().any(|start| text.starts_with(start)) || text.contains('/') {
            return false;
        } else if text.starts_with("Kernel") || text.starts_with("Internet") {
            self.family = Some(if text.contains('6') { Family::V6 } else { Family::V4 });
        }
        true
    }

    fn row(
        &mut self,
        line: &str,
        row: &Fields,
        at: Position,
        found: &mut Found,
    ) -> Result<(), LineError> {
        let Some(columns) = &self.columns else { return Ok(()) };
        let (indent, above) = (indent(line), self.above.take());
        let is_lone = matches!(&row[..], [word] if is_address(word));
        // With IOS-XR's mark of a backup, a further path has as many words as a whole row.
        let is_backup = line.trim_ascii_end().ends_with("(!)");
        if let Some((_, rank)) =
            above.filter(|&(start, _)| (is_lone || is_backup) && indent > start + 1)
        {
            self.above = above;
            return Ok(if is_backup {
                found.path(None)
            } else {
                found.path(rank).and_then(|()| found.label(&row[0]))
            }?);
        }
        let paths = &columns.paths;
        if row.len() > self.sheet.width.max(2) {
            return Err(
                "the line has too many fields; put a next hop with a separator in quotes".into()
            );
        }
        let lacks_only_hop =
            columns.next_hop == Some(row.len()) && row.len() + 1 == self.sheet.width;
        if self.sheet.is_short(row) && !lacks_only_hop {
            return Err("the line has too few fields".into());
        }
        let (gateway, interface) = (text(row, columns.next_hop), text(row, paths.interface));
        let gateway =
            if paths.interface.is_some() { values::without_host_length(gateway) } else { gateway };
        let goes_on = above.filter(|_| cell(row, columns.prefix).is_empty());
        let mut rank = paths.rank(row, &self.sheet.header)?;
        if let Some((_, first)) = goes_on {
            rank = first.filter(|_| rank.is_some());
            found.path(rank)?;
        } else if paths.has_any() {
            let prefix = self.prefix(row, columns)?;
            // Each next hop of a route has a row, but for IPv4 on Linux, which has a column of masks.
            // macOS marks with I a route that serves only one interface.
            let flags = paths.kernel_flags(row);
            let is_shared = flags.contains('G')
                && !flags.contains('I')
                && (prefix.family() == Family::V6 || columns.length.is_none());
            if let Position::Line(number) = at
                && let Some(rank) = rank.as_mut().filter(|_| paths.is_kernel() && !is_shared)
            {
                rank.order = number;
            }
            // CEF's words for a prefix that it has no path for.
            rank =
                rank.filter(|_| gateway != "no route" && (gateway, interface) != ("no", "route"));
            paths.vrf.inspect(|&column| found.vrfs.enter(cell(row, column)));
            if gateway.is_empty() && interface.is_empty() && rank.is_some() {
                found.route(at, prefix, None);
            } else {
                found.resume(at, prefix);
                found.path_of_kind(rank, paths.kind(row))?;
            }
        } else {
            let prefix = self.prefix(row, columns)?;
            let next_hop =
                (!gateway.is_empty()).then(|| found.labels.next_hop(gateway)).transpose()?;
            self.above = next_hop.is_some().then_some((indent, Some(Rank::default())));
            found.route(at, prefix, next_hop);
            return Ok(());
        }
        self.above = Some(goes_on.unwrap_or((indent, rank)));
        let gateway = if paths.is_connected(row) && !interface.is_empty() { "" } else { gateway };
        Ok(hops(gateway, interface, paths.kernel_flags(row), found)?)
    }

    /// Opens the route of a row that is not understood, if the row gives its prefix in full or
    /// goes on with the route above.
    fn keep(&self, row: &Fields, at: Position, found: &mut Found) {
        let Some(columns) = &self.columns else { return found.close() };
        let written = cell(row, columns.prefix);
        let is_full = written.contains('/') || columns.length.is_some() || is_default(written);
        match self.prefix(row, columns) {
            Ok(prefix) if is_full => {
                columns.paths.vrf.inspect(|&column| found.vrfs.enter(cell(row, column)));
                found.resume(at, prefix);
            }
            _ if written.is_empty() && self.above.is_some() => {}
            _ => found.close(),
        }
    }

    fn prefix(&self, row: &Fields, columns: &Columns) -> Result<Prefix, LineError> {
        let (text, length, hop) =
            (cell(row, columns.prefix), text(row, columns.length), text(row, columns.next_hop));
        if is_default(text) {
            let family = [length, hop]
                .iter()
                .find_map(|it| it.split('%').next()?.parse().ok())
                .map(Family::of);
            let family = if columns.paths.is_kernel() {
                self.family.or(family)
            } else {
                family.or(self.family)
            };
            return family
                .map(Prefix::all)
                .ok_or_else(|| LineError::Refusal(UNKNOWN_FAMILY.into()));
        }
        let is_mask = ["255.", "0."].iter().any(|start| hop.starts_with(start)) && hop != "0.0.0.0";
        let could_be_length = is_mask || !self.sheet.has_header() && values::length(hop).is_some();
        Ok(match (columns.length, text.contains('/')) {
            (None, _) if columns.paths.is_kernel() => abbreviated(text).ok_or(NO_PREFIX),
            (None, false) if could_be_length && is_address(text) => {
                Err("what follows the address could be its length or mask; write address/length")
            }
            (Some(_), false) => values::with_length(text, length).ok_or(NO_PREFIX),
            (Some(_), true) if !length.is_empty() => Some(values::prefix(text)?)
                .filter(|prefix| Some(prefix.length()) == values::length(length))
                .ok_or("the prefix and the length column disagree"),
            _ => values::prefix(text),
        }?)
    }
}

impl Parser for Rows {
    #[inline]
    fn line(&mut self, line: &str, at: Position, found: &mut Found) -> Result<(), LineError> {
        if self.is_plain
            && let Some((prefix, next_hop)) = self.tidy(line, found)
        {
            self.above = next_hop.is_some().then(|| (indent(line), Some(Rank::default())));
            found.route(at, prefix, next_hop);
            return Ok(());
        }
        let (text, Position::Line(number)) = (line.trim_ascii(), at) else { return Ok(()) };
        if program(text).is_some() {
            found.close();
            let text = text[..memchr::memchr(b'#', text.as_bytes()).unwrap_or(text.len())]
                .trim_ascii_end();
            let update = match bgpdump::recognises(text) {
                true if bgpdump::is_sent(text) => {
                    found.note(at, SENT_BY_COLLECTOR);
                    None
                }
                true => bgpdump::parse(text)?,
                false => elements::parse(text)?,
            };
            if let Some(update) = update.map(|it| it.tagged(text, &found.pinned)) {
                found.update(at, update);
            }
            return Ok(());
        } else if self.prose(text, found) {
            return Ok(());
        }
        let row = self.sheet.row(line, number).inspect_err(|_| {
            self.keep(&text.split([' ', '\t', ',', ';', '|']).map(Into::into).collect(), at, found)
        });
        match row? {
            Row::Data(row) => {
                if self.columns.is_none() {
                    let preview = Preview { rows: vec![row.clone()], first_line: number };
                    self.columns =
                        Some(Columns::find(&self.sheet, preview).map_err(LineError::Refusal)?);
                }
                if let Some(Columns { paths, .. }) =
                    self.columns.as_ref().filter(|it| it.paths.has_any())
                    && !found.is_scattered
                {
                    (found.is_scattered, found.unrankable) =
                        (true, paths.unrankable(&self.sheet.header));
                }
                return self.row(line, &row, at, found).inspect_err(|_| self.keep(&row, at, found));
            }
            Row::Title => found.note(at, TITLE),
            Row::Header => (self.columns, self.is_plain) = (None, false),
            Row::Nothing => {}
        }
        Ok(())
    }

    fn is_plain(&self) -> bool {
        self.is_plain
    }

    fn is_bgp(&self) -> bool {
        self.program.is_some()
    }

    fn name(&self) -> String {
        let columns = self.columns.as_ref().map(|it| it.describe(&self.sheet)).unwrap_or_default();
        self.program
            .map_or_else(|| format!("a table with {columns}"), |it| format!("the lines of {it}"))
    }
}

#[inline]
fn indent(line: &str) -> usize {
    line.len() - line.trim_ascii_start().len()
}

/// Adds the next hops of a row. SONiC has a list in each of the two cells.
fn hops(
    gateway: &str,
    interface: &str,
    flags: &str,
    found: &mut Found,
) -> Result<(), &'static str> {
    if flags.starts_with('!') || flags.contains('R') {
        return found.label(UNREACHABLE);
    } else if flags.contains('B') || !flags.is_empty() && interface == "*" {
        return found.label(BLACKHOLE);
    }
    let mut interfaces = interface.split(',').map(str::trim).filter(|name| !name.is_empty());
    let is_direct = is_among(gateway, &NO_GATEWAY) || !flags.is_empty() && !flags.contains('G');
    if is_direct && !interface.is_empty() {
        return interfaces.try_for_each(|name| found.via(None, Some(name)));
    }
    match gateway.split(',').map(|it| it.trim().parse()).collect::<Result<Vec<IpAddr>, _>>() {
        Ok(all) => all.into_iter().try_for_each(|address| match interfaces.next() {
            None => found.hop(NextHop::Address(address)),
            interface => found.via(Some(address), interface),
        }),
        Err(_) if gateway.is_empty() => Ok(()),
        Err(_) => found.label(gateway),
    }
}

/// BSD leaves out the zeros at the end of a network, and with them its length, and adds a zone to
/// a link-local one.
fn abbreviated(text: &str) -> Option<Prefix> {
    let (address, length) =
        text.split_once('/').map_or((text, None), |(it, length)| (it, Some(length)));
    let address = address.split('%').next()?;
    let missing =
        if address.contains(':') { 0 } else { 3usize.checked_sub(address.matches('.').count())? };
    let address: IpAddr = format!("{address}{}", ".0".repeat(missing)).parse().ok()?;
    Prefix::new(
        address,
        length.map_or(Some(Family::of(address).bits() - 8 * missing as u8), values::length)?,
    )
}
