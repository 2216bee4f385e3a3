//! The secret that every change needs.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use subtle::ConstantTimeEq;
use tracing::warn;

use crate::config::text;
use crate::console::{Settings, token_paths};

const MIN_LENGTH: usize = 16;
const MAX_FILE: u64 = 1024;

pub struct Token {
    secret: String,
    /// The file that this process wrote, and removes when it stops.
    written: Option<PathBuf>,
}

impl Token {
    pub fn open(settings: &Settings, state_dir: Option<&Path>) -> io::Result<Self> {
        if let Some(file) = &settings.token_file {
            return Self::read(file);
        }
        let mut random = [0; 24];
        getrandom::fill(&mut random).map_err(|error| io::Error::other(error.to_string()))?;
        let secret = BASE64_URL_SAFE_NO_PAD.encode(random);
        // A full disk must not keep the gateway from starting.
        let written = token_paths(settings, state_dir).into_iter().find(|path| {
            write(path, &secret)
                .inspect_err(|error| warn!(path = %path.display(), %error, "cannot save the token"))
                .is_ok()
        });
        Ok(Self { secret, written })
    }

    fn read(file: &Path) -> io::Result<Self> {
        let text =
            text::read(file, MAX_FILE).map_err(|problem| io::Error::other(problem.to_string()))?;
        let secret = text.trim();
        if secret.len() < MIN_LENGTH || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(io::Error::other(format!(
                "{}: a token is one ASCII word of at least {MIN_LENGTH} characters; \
                 make one with `openssl rand -hex 24`",
                file.display()
            )));
        }
        Ok(Self { secret: secret.into(), written: None })
    }

    /// Judges the value of an Authorization header.
    pub fn accepts(&self, authorization: &str) -> bool {
        authorization.split_once(' ').is_some_and(|(scheme, token)| {
            scheme.eq_ignore_ascii_case("Bearer")
                && token.trim().as_bytes().ct_eq(self.secret.as_bytes()).into()
        })
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        if let Some(path) = &self.written {
            let _ = fs::remove_file(path);
        }
    }
}

/// Makes the file anew, so that it never follows a link or keeps another's permissions.
fn write(path: &Path, secret: &str) -> io::Result<()> {
    let _ = fs::remove_file(path);
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
    writeln!(file, "{secret}").inspect_err(|_| _ = fs::remove_file(path))
}
