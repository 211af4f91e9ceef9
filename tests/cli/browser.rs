//! Lays a page out in headless Chromium.

use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use assert_cmd::Command;
use serde_json::Value;

use super::sandbox::Sandbox;

/// `out.html` may run no script, so a page around it evaluates `expression` on its `page`.
pub fn inspect(sandbox: &Sandbox, width: u32, expression: &str) -> Value {
    let probe = format!(
        "<iframe src=out.html width={width} height=800></iframe><pre></pre><script>onload = () => {{
            const page = frames[0].document, all = query => [...page.querySelectorAll(query)];
            document.querySelector('pre').textContent = JSON.stringify({expression});
        }}</script>"
    );
    sandbox.write("probe.html", probe);
    let is_root = sandbox.path("probe.html").metadata().unwrap().uid() == 0;
    let output = Command::new(std::env::var_os("CHROMIUM").unwrap_or("chromium".into()))
        .args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"])
        .args(["--disable-background-networking", "--disable-component-update"])
        .args(["--host-resolver-rules=MAP * ~NOTFOUND", "--allow-file-access-from-files"])
        .args(is_root.then_some("--no-sandbox"))
        .arg(format!("--user-data-dir={}", sandbox.path("profile").display()))
        .arg("--dump-dom")
        .arg(sandbox.path("probe.html"))
        .timeout(Duration::from_secs(120))
        .output()
        .expect("install chromium, or name it in CHROMIUM");
    let dom = String::from_utf8(output.stdout).unwrap();
    let found = dom.split_once("<pre>").and_then(|(_, rest)| rest.split_once("</pre>"));
    let (text, _) = found.unwrap_or_else(|| panic!("{}", String::from_utf8_lossy(&output.stderr)));
    serde_json::from_str(&text.replace("&lt;", "<").replace("&gt;", ">")).unwrap()
}
