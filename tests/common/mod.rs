//! Runs the binary as a user would.

use std::path::Path;
use std::process::Command;

pub struct Outcome {
    pub code: Option<i32>,
    /// Standard output, then standard error.
    pub text: String,
}

pub fn esgw(dir: &Path, arguments: &str) -> Outcome {
    let mut command = Command::new(env!("CARGO_BIN_EXE_esgw"));
    let output = command.current_dir(dir).args(arguments.split(' ')).output().expect("esgw runs");
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    Outcome { code: output.status.code(), text }
}
