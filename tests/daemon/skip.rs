//! For tests that need a privilege which the user may lack.

use std::io::Write;

/// Says that the test is skipped. With `CI=true` it fails.
pub fn skip(reason: &str) {
    assert!(std::env::var("CI").as_deref() != Ok("true"), "{reason}");
    let note = format!("skipped {}: {reason}\n", std::thread::current().name().unwrap_or("test"));
    // Not `eprintln!`, which the test harness hides for a test that passes.
    std::io::stderr().write_all(note.as_bytes()).unwrap();
}
