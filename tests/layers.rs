//! The modules use one another only as `docs/architecture.md` says, which allows no circle.

use std::fs;
use std::path::Path;

/// The code at `path`, without its tests.
fn code(path: &Path) -> String {
    if path.file_name().unwrap().to_string_lossy().contains("test") {
        String::new()
    } else if path.is_dir() {
        fs::read_dir(path).unwrap().map(|entry| code(&entry.unwrap().path())).collect()
    } else {
        fs::read_to_string(path).unwrap().split("\nmod tests {").next().unwrap().into()
    }
}

#[test]
fn each_module_uses_only_what_the_architecture_page_lists_and_nothing_listed_after_it() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let rows = page.lines().skip_while(|line| !line.starts_with("| `src/`")).skip(2);
    let mut earlier = Vec::new();
    for row in rows.take_while(|line| line.starts_with('|')) {
        let [_, file, _, uses, _] = row.split('|').map(str::trim).collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let (file, uses) = (file.trim_matches('`'), Vec::from_iter(uses.split(", ")));
        let (name, code) =
            (file.split(['/', '.']).next().unwrap(), code(&root.join("src").join(file)));
        for path in code.split("crate::").skip(1).map(|path| path.trim_start_matches('{')) {
            let used = path.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap();
            let is_listed = uses.contains(&used) || uses == ["any above"];
            assert!(used == name || is_listed && earlier.contains(&used), "{name} uses {used:?}");
        }
        earlier.push(name);
    }
    for entry in fs::read_dir(root.join("src")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        assert!(
            earlier.contains(&name) || ["lib", "main", "fuzzing", "testing"].contains(&name),
            "{name}"
        );
        let uses_tokio =
            code(&path).replace(&code(&root.join("src/agent/serve")), "").contains("tokio::");
        assert!(!uses_tokio, "{name} uses tokio");
    }
}
