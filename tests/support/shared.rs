//! Finds the real data and expected results, which are kept outside the project.

use std::env;
use std::io::Write;
use std::path::{Path, PathBuf};

/// The folder named by `RULECACHE_SHARED`, or `../shared`. Where it is absent the test is
/// skipped, and with `CI=true` it fails.
pub fn shared() -> Option<PathBuf> {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared");
    let folder = env::var_os("RULECACHE_SHARED").map_or_else(beside, PathBuf::from);
    if folder.join("cases").is_dir() {
        return Some(folder);
    }
    assert!(env::var("CI").as_deref() != Ok("true"), "{} is missing", folder.display());
    let test = std::thread::current();
    // Not `eprintln!`, which the test harness hides for a test that passes.
    let note = format!("skipped {}: no {}\n", test.name().unwrap_or("test"), folder.display());
    std::io::stderr().write_all(note.as_bytes()).unwrap();
    None
}
