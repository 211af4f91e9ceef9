//! The Debian package, the alert rules and the dashboard.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::export::TO_FILE;
use crate::exported::config;
use crate::harness::agent::{Agent, BINARY, accepting_bgp};
use crate::harness::gobgp::Gobgp;
use crate::harness::process::{Process, free_address, output_of, program};
use crate::harness::sandbox::Sandbox;
use crate::harness::wait::{wait_for, wait_until};
use crate::routes::ip;

#[test]
fn the_package_installs_into_a_scratch_root_and_runs_from_there() {
    let folder = Sandbox::new();
    let package = output_of(Command::new("packaging/build").arg(BINARY).arg(folder.path("")));
    let (root, inside) = (folder.path("root"), |path| folder.path("root").join(path));
    ["var/lib/dpkg/info", "var/lib/dpkg/updates"]
        .iter()
        .for_each(|it| fs::create_dir_all(inside(*it)).unwrap());
    let in_root = |name| {
        let mut command = program(name);
        command.arg(format!("--root={}", root.display()));
        command
    };
    let force = [
        "--force-not-root",
        "--force-depends",
        "--force-script-chrootless",
        "--force-bad-path",
        "--log=/dev/null",
    ];
    output_of(in_root("dpkg").args(force).args(["--install", package.trim()]));

    let installed = || Command::new(inside("usr/bin/rulecache"));
    assert!(output_of(installed().arg("demo")).contains("adaptive"));
    let config = inside("etc/rulecache/rulecache.toml");
    assert!(
        output_of(installed().args(["run", "--check", "--config"]).arg(config))
            .contains("is valid")
    );
    assert!(
        output_of(Command::new("zcat").arg(inside("usr/share/man/man1/rulecache.1.gz")))
            .contains(".TH rulecache")
    );
    assert!(
        fs::read_to_string(inside("usr/share/bash-completion/completions/rulecache"))
            .unwrap()
            .contains("--write-delay")
    );

    // What the unit needs from the rest of a system.
    fs::create_dir(inside("bin")).unwrap();
    fs::copy("/bin/true", inside("bin/kill")).unwrap();
    fs::write(inside("lib/systemd/system/sysinit.target"), "[Unit]\n").unwrap();
    let verify = || {
        in_root("systemd-analyze")
            .args(["verify", "--man=no", "rulecache.service"])
            .output()
            .unwrap()
    };
    let outcome = verify();
    assert!(outcome.status.success() && outcome.stderr.is_empty(), "{outcome:?}");
    output_of(in_root("systemd-analyze").args([
        "security",
        "--offline=true",
        "--threshold=25",
        "rulecache.service",
    ]));
    fs::remove_file(inside("usr/bin/rulecache")).unwrap();
    assert!(!verify().status.success());
}

#[test]
fn prometheus_answers_every_query_of_the_dashboard_and_fires_the_alerts_that_are_due() {
    output_of(program("promtool").args(["check", "rules", "packaging/alerts.yml"]));
    let absent = accepting_bgp(ip("127.0.0.2")) + "[bmp]\nlisten = 0\n";
    let agent = Agent::start(&(config("tc", 9) + TO_FILE + &absent), &[]);
    let _router = Gobgp::start(&format!(
        "port = -1\n{}",
        Gobgp::monitored(agent.address("bmp"), "local-rib")
    ));
    let (folder, address) = (Sandbox::new(), free_address());
    let alerts = fs::read_to_string("packaging/alerts.yml").unwrap();
    folder.write("alerts.yml", &alerts).write("prometheus.yml", format!(
        "global: {{scrape_interval: 500ms, evaluation_interval: 500ms}}\nrule_files: [alerts.yml]\n\
         scrape_configs: [{{job_name: rulecache, static_configs: [{{targets: ['{}']}}]}}]\n",
        agent.address("http")
    ));
    let mut command = program("prometheus");
    command
        .current_dir(folder.path(""))
        .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
    let _prometheus =
        Process::spawn(command.arg(format!("--web.listen-address={address}")), folder.path("log"));
    let answer = |query: &str| {
        wait_for(query, || {
            agent.sample(1, &[ip("10.0.0.1")]);
            let request = ureq::get(format!("http://{address}/api/v1/query")).query("query", query);
            let text = request
                .config()
                .proxy(None)
                .build()
                .call()
                .ok()?
                .body_mut()
                .read_to_string()
                .ok()?;
            let answer: Value = serde_json::from_str(&text).ok()?;
            answer["data"]["result"][0]["value"][1]
                .as_str()?
                .parse()
                .ok()
                .filter(|it: &f64| it.is_finite())
        })
    };

    let dashboard: Value =
        serde_json::from_str(include_str!("../../packaging/dashboard.json")).unwrap();
    let targets = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|it| it["targets"].as_array().unwrap());
    let filled = |it: &Value| {
        it["expr"].as_str().unwrap().replace("$instance", ".+").replace("$__rate_interval", "1m")
    };
    let answers: Vec<_> = targets.map(|it| answer(&filled(it))).collect();
    assert_eq!((answers.len(), answers[3]), (13, 1.0), "every packet has missed");

    let words = alerts.split(|c: char| !c.is_alphanumeric() && c != '_');
    words.filter(|it| it.starts_with("rulecache_")).for_each(|metric| _ = answer(metric));
    for due in ["SessionDown", "TableIncomplete", "MissRateHigh"] {
        answer(&format!("ALERTS{{alertname='Rulecache{due}'}}"));
    }
    drop(agent);
    wait_until("the alert for a dead agent", || {
        let request =
            ureq::get(format!("http://{address}/api/v1/alerts")).config().proxy(None).build();
        request.call().unwrap().body_mut().read_to_string().unwrap().contains("RulecacheDown")
    });
}
