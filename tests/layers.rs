//! Imports run one way, as the table in docs/architecture.md says.

use std::fs;
use std::path::{Path, PathBuf};

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().flat_map(|entry| sources(&entry.path())).collect(),
        Err(_) => {
            Vec::from_iter(path.extension().is_some_and(|it| it == "rs").then(|| path.into()))
        }
    }
}

/// The module that a path starts with, or each in a list such as `{ali, io}`.
fn modules_named(path: &str) -> impl Iterator<Item = &str> {
    let list = path.strip_prefix('{').and_then(|rest| rest.split('}').next());
    list.or(path.split(|c: char| !c.is_alphanumeric()).next()).unwrap_or_default().split(", ")
}

#[test]
fn each_module_imports_only_from_the_rows_below_its_own() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let manual = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    let table = manual.split("## ").find(|section| section.starts_with("Modules")).unwrap();
    let rows: Vec<_> = table.lines().filter_map(|line| line.split('|').nth(1)).collect();
    let row_of = |module: &str| {
        let row = rows.iter().position(|row| row.contains(&format!("`{module}`")));
        row.unwrap_or_else(|| panic!("the table lacks `{module}`"))
    };
    let (mut imports, mut upward) = (0, Vec::new());
    for folder in fs::read_dir(root.join("src")).unwrap().flatten().filter(|it| it.path().is_dir())
    {
        let module = folder.file_name().into_string().unwrap();
        for file in sources(&folder.path()) {
            for path in fs::read_to_string(&file).unwrap().split("crate::").skip(1) {
                for other in modules_named(path).filter(|&other| other != module) {
                    imports += 1;
                    if row_of(other) <= row_of(&module) {
                        upward.push(format!("{} uses {other}", file.display()));
                    }
                }
            }
        }
    }
    assert!(imports > 0 && upward.is_empty(), "{upward:#?}");
}
