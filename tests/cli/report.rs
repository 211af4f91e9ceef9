//! The HTML report, as headless Chromium lays it out.

use serde_json::json;

use crate::browser::inspect;
use crate::sandbox::{Sandbox, capture};

#[test]
fn the_report_fits_a_phone_and_a_laptop_and_needs_nothing_else() {
    let sandbox = Sandbox::new();
    sandbox.run("generate --out . --table-size 2000 --packets 30000").text();
    let files = "--routes routes.txt --traffic traffic.pcap";
    sandbox.run(&format!("replay {files} --policy all --capacity 10..80 --report out.html")).text();
    for (width, columns) in [(375, 1), (1280, 2)] {
        let seen = inspect(
            &sandbox,
            width,
            "{
                charts: all('figcaption').map(caption => caption.textContent),
                columns: new Set(all('svg').map(chart => chart.getBoundingClientRect().x)).size,
                overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
                outside: all('script, [src], [href]').length,
                cut: all('svg > text').filter(text => {
                    const box = text.getBBox(), view = text.ownerSVGElement.viewBox.baseVal;
                    return box.x < 0 || box.x + box.width > view.width || box.y + box.height > view.height;
                }).map(text => text.textContent),
                flushes: all('.mark').length > 0,
            }",
        );
        let charts = ["Miss rate", "Write rate", "Cost", "Entries used", "Misses", "Occupancy"];
        let expected = json!({"charts": charts, "columns": columns, "overflows": false,
            "outside": 0, "cut": [], "flushes": true});
        assert_eq!(seen, expected);
    }
}

#[test]
fn the_report_has_the_answer_the_values_and_file_names_as_text() {
    let (sandbox, name) = (Sandbox::new(), "<img>.pcap");
    sandbox.write("routes", "10.0.0.0/8 a\n10.1.0.0/16 b\n10.1.2.0/24 c\n");
    sandbox.write(name, capture(&[(0, "10.0.0.1"); 4]));
    let flags = "--capacity 3 --alpha 1 --target-miss-rate 80% --report out.html";
    sandbox.run(&format!("replay --routes routes --traffic {name} {flags}")).text();
    let seen = inspect(
        &sandbox,
        1280,
        "[
            all('p')[0].textContent,
            all('.value')[0].textContent,
            frames[0].getComputedStyle(all('.value')[0]).display,
            all('details td').map(cell => cell.textContent),
            all('dt').find(term => term.textContent == 'traffic').nextSibling.textContent,
            all('img').length,
        ]",
    );
    let answer = "A capacity of 3 is enough for a miss rate of at most 80%, with tc at α = 1.";
    let most_missed = ["10.0.0.0/8", "3", "100.00%", "2"];
    assert_eq!(seen, json!([answer, "tc: 75% at 3 slots", "none", most_missed, name, 0]));
}
