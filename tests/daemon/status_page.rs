//! The status page, as headless Chromium lays it out.

use fastrand::Rng;
use serde_json::json;

use crate::exported::config;
use crate::harness::agent::accepting_bgp;
use crate::harness::browser::inspect;
use crate::harness::wait::wait_until;
use crate::network::agent_with;
use crate::routes::{Routes, ip};

#[test]
fn the_page_fits_a_phone_and_a_laptop_answers_lookups_and_needs_nothing_else() {
    let routes = Routes::of(&[("10.0.0.0/8", 1), ("10.1.0.0/16", 2), ("2001:db8::/36", 3)]);
    let sections = accepting_bgp(ip("127.0.0.2")) + "[watch]\ncapacities = [1, 4]\n";
    let agent = agent_with(&(config("tc", 4) + &sections), &routes);
    let rng = &mut Rng::with_seed(1);
    wait_until("a point in the charts", || {
        agent.sample(10, &routes.traffic(50, rng));
        agent.get("/").1.contains("watch-4: ")
    });
    for (width, address, answer) in [
        (
            375,
            "+10.1.0.1",
            "10.1.0.1 follows 10.1.0.0/16 via 192.0.2.2; more-specific routes in it: 0",
        ),
        (1280, "%22%3E%3Cimg%3E", "“\"><img>” is not an IPv4 or IPv6 address."),
    ] {
        agent.folder.write("out.html", agent.get(&format!("/?address={address}")).1);
        let seen = inspect(
            &agent.folder,
            width,
            "{
                parts: all('h2, figcaption').map(title => title.textContent),
                answer: page.getElementById('answer').textContent,
                form: [page.forms[0].method, page.forms[0][0].name],
                missed: all('details[open] td')[0].textContent,
                top: [...all('h1 + *')[0].querySelectorAll('strong, li')].map(part => part.textContent),
                cut: all('.scroll').filter(sheet => sheet.scrollWidth > sheet.clientWidth).length,
                overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth,
                outside: all('script, img, [src], link[href], [href*=\":\"]').length,
            }",
        );
        let parts = ["Look up an address", "The last hour", "Hit rate", "Misses", "Occupancy"];
        let more = ["Writes", "Most-missed routes", "BGP neighbours", "Flow samples", "Interfaces"];
        assert_eq!(seen["parts"], json!([&parts[..], &more].concat()));
        assert_eq!([&seen["answer"], &seen["missed"]], [answer, "10.0.0.0/8"]);
        assert_eq!(
            seen["top"],
            json!(["Not healthy", "no BGP session that feeds the table is up"])
        );
        assert_eq!(seen["cut"], 0);
        assert_eq!(seen["form"], json!(["get", "address"]));
        assert_eq!((&seen["overflows"], &seen["outside"]), (&json!(false), &json!(0)));
    }
}
