//! What real flow tools make of a capture must replay as the capture does.

use std::process::Command;

use serde_json::Value;

use crate::sandbox::Sandbox;

struct Exports(Sandbox);

impl Exports {
    fn new() -> Self {
        let sandbox = Sandbox::new();
        let flags = "--table-size 300 --packets 2000 --packets-per-second 100";
        sandbox.run(&format!("generate --out . {flags}")).text();
        Self(sandbox)
    }

    fn shell(&self, command: &str) {
        let mut shell = Command::new("sh");
        shell
            .arg("-c")
            .arg(format!("PATH=$PATH:/usr/sbin; {command}"))
            .current_dir(self.0.path(""));
        let output = shell.output().unwrap();
        assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
    }

    /// The counts that do not depend on the order of the packets, but on each one's destination.
    fn counts(&self, traffic: &str) -> [Value; 3] {
        let flags = "--routes routes.txt --policy static --capacity 30 --strict --format json";
        let results = self.0.run(&format!("replay --traffic {traffic} {flags}")).json();
        assert_eq!(results["input"]["warnings"], Value::Array(vec![]));
        let seconds = results["input"]["seconds"].as_f64().unwrap().round();
        [results["input"]["packets"].clone(), seconds.into(), results["runs"][0]["misses"].clone()]
    }

    fn assert_like_capture(&self, command: &str) {
        self.shell(command);
        assert_eq!(self.counts("export"), self.counts("traffic.pcap"), "{command}");
    }
}

#[test]
fn nfdump_is_read_in_each_form() {
    let exports = Exports::new();
    exports.shell("mkdir flows && nfpcapd -r traffic.pcap -w flows");
    for flags in
        ["-6 -o line", "-6 -o extended", "-6 -B -o bilong", "-6 -A dstip", "-o csv", "-o json"]
    {
        exports.assert_like_capture(&format!("nfdump -R flows {flags} > export"));
    }
}

#[test]
fn pmacct_is_read_in_each_form() {
    let exports = Exports::new();
    for form in ["csv", "json", "formatted"] {
        let config = format!(
            "pcap_savefile: traffic.pcap\nplugins: print\nprint_output: {form}\n\
             aggregate: src_host, dst_host, timestamp_start, timestamp_end\n\
             print_output_file: {}\n",
            exports.0.path("export").display()
        );
        exports.0.write("pmacct.conf", config);
        exports.assert_like_capture("rm -f export; pmacctd -f pmacct.conf");
    }
}

#[test]
fn tshark_is_read_in_each_form() {
    let exports = Exports::new();
    for flags in [
        "-T fields -E header=y -e frame.time_epoch -e ip.dst -e ipv6.dst -e frame.len",
        "-T fields -E header=y -e frame.time -e ip.src -e ip.dst -e ipv6.dst -e _ws.col.Info",
        "-T json",
    ] {
        exports.assert_like_capture(&format!("tshark -n -r traffic.pcap {flags} > export"));
    }
}
