//! A peer for the benchmarks: counts the routes in an MRT file with `bgpkit-parser`.

use std::fs::File;
use std::io::BufReader;

fn main() {
    let file = File::open(std::env::args().nth(1).expect("usage: bgpkit-loop FILE")).unwrap();
    println!(
        "{}",
        bgpkit_parser::BgpkitParser::from_reader(BufReader::new(file)).into_iter().count()
    );
}
