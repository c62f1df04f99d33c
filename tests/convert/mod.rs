//! Golden pairs and the convert command.

mod command;
mod golden;
mod input;
mod lines;

use std::path::{Path, PathBuf};

fn path(relative: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../tests")
        .join(relative)
}

fn fixture(relative: &str) -> String {
    std::fs::read_to_string(path(relative)).unwrap()
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

struct Run {
    status: i32,
    stdout: Vec<u8>,
    stderr: String,
}

impl Run {
    /// The output of a run that must have succeeded without a note.
    #[track_caller]
    fn clean(self) -> String {
        assert_eq!((self.status, self.stderr.as_str()), (0, ""));
        String::from_utf8(self.stdout).unwrap()
    }

    /// The error of a run that must have ended with `status` and printed no result.
    #[track_caller]
    fn failed(self, status: i32) -> String {
        assert_eq!(self.status, status, "{}", self.stderr);
        assert!(self.stdout.is_empty());
        self.stderr
    }
}

fn convert(arguments: &str, stdin: impl Into<Vec<u8>>) -> Run {
    let mut command = crate::tariffgate();
    command.current_dir(path("")).arg("convert");
    let output = crate::run_with_input(command.args(arguments.split_whitespace()), stdin.into());
    Run {
        status: output.status.code().unwrap(),
        stdout: output.stdout,
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}
