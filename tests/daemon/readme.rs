//! The README's transcripts. Its `sh` blocks need cargo or baresip: see tests/interop/test_readme.py.

use std::path::Path;
use std::process::Command;

#[test]
fn each_command_prints_what_the_readme_shows() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let binaries = Path::new(env!("CARGO_BIN_EXE_tariffgate"))
        .parent()
        .unwrap();
    let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
    let readme = std::fs::read_to_string(root.join("README.md")).unwrap();
    let blocks = readme.split("```console").skip(1);
    let blocks = blocks.map(|block| block.split_once("\n```").unwrap().0);
    let steps: Vec<_> = blocks
        .flat_map(|block| block.split("\n$ ").skip(1))
        .collect();
    assert!(!steps.is_empty());
    for step in steps {
        let (command, shown) = step.split_once('\n').unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("({command}) 2>&1")]);
        let output = shell
            .env("PATH", &path)
            .current_dir(&root)
            .output()
            .unwrap();
        assert_eq!(
            String::from_utf8_lossy(&output.stdout).trim_end(),
            shown,
            "{command}"
        );
    }
}
