//! The listings in `tests/examples/tables.txt`. A name that ends in `--vrf NAME` is read so.

use crate::input::{ReadOptions, Source, load_routes};
use crate::rib::Rib;
use crate::testing::{TABLES, assert_outcome, examples};

#[test]
fn each_listing_gives_its_table_with_any_line_ends() {
    for (name, text, expected) in examples(TABLES) {
        let options = ReadOptions {
            vrf: name.split_once("--vrf ").map(|it| it.1.into()),
            ..ReadOptions::default()
        };
        for text in [format!("{text}\n"), text.replace('\n', "\r\n")] {
            let mut rib = Rib::default();
            let outcome = load_routes(&mut rib, &Source::Bytes(text.as_bytes().into()), &options);
            let table = rib.table();
            let line = |(prefix, route)| {
                let next_hop = table.resolve(table.next_hop(route));
                next_hop.map_or(format!("{prefix}"), |next_hop| format!("{prefix} {next_hop}"))
            };
            let outcome =
                outcome.map(|remarks| (table.iter().map(line).collect(), remarks.warnings));
            assert_outcome(name, outcome.map_err(|error| error.to_string()), expected);
        }
    }
}
