//! Tells from its first lines which program wrote a text table.

use super::bird::{self, Bird};
use super::columns::{self, Columns};
use super::ip_route::{self, IpRoute};
use super::listed::ListedParser;
use super::listing::{Found, Listing};
use super::show_bgp::{self, ShowBgp};
use crate::input::Position;
use crate::input::text::lines::Head;
use crate::input::text::sheet::Sheet;

const SHOW_IP_ROUTE: &str = "this is the output of `show ip route`, which is not read; give that \
    of `show ip bgp` or of Linux's `ip route`, or rewrite it as `prefix [next-hop]` lines";
const JUNOS: &str = "this is the output of `show route` on Junos, which is not read; give an MRT \
    dump, or rewrite it as `prefix [next-hop]` lines";

pub enum Layout {
    /// Each line stands alone: a row of a table, or a line of `bgpdump -m`.
    Rows(Box<ListedParser>),
    Listing(Box<dyn Listing>, Box<Found>),
}

impl Layout {
    pub fn of(head: &Head) -> Result<Self, (Position, &'static str)> {
        let lines = || {
            let lines = head.lines.iter().map(String::as_str).zip(1..);
            lines.filter(|(line, _)| line.trim_start().starts_with(|c| !matches!(c, '#' | ';')))
        };
        for (line, number) in lines() {
            if line.starts_with("Codes: ") || line.starts_with("Gateway of last resort") {
                return Err((Position::Line(number), SHOW_IP_ROUTE));
            } else if line.starts_with("inet") && line.contains(" destinations, ") {
                return Err((Position::Line(number), JUNOS));
            }
        }
        let count = |test: fn(&str) -> bool| lines().filter(|(line, _)| test(line)).count();
        let listing: Box<dyn Listing> = if count(bird::recognises) > 0 {
            Box::<Bird>::default()
        } else if count(show_bgp::recognises) > 0 {
            Box::<ShowBgp>::default()
        } else if count(ip_route::recognises) * 2 >= lines().count().max(1) {
            Box::<IpRoute>::default()
        } else {
            return Self::rows(head, count(super::bgpdump::recognises) > 0);
        };
        Ok(Self::Listing(listing, Box::default()))
    }

    fn rows(head: &Head, is_bgpdump: bool) -> Result<Self, (Position, &'static str)> {
        // bgpdump's lines would pass for rows split by `|`, so such a file is not surveyed. Any
        // other line in it is read as `prefix [next-hop]`.
        let nothing = Head { lines: Vec::new(), is_whole: true };
        let (sheet, preview) =
            Sheet::survey(if is_bgpdump { &nothing } else { head }, columns::PREFIX);
        let columns = Columns::find(&sheet, &preview)
            .map_err(|reason| (Position::Line(preview.first_line), reason))?;
        Ok(Self::Rows(Box::new(ListedParser::new(sheet, columns))))
    }
}
