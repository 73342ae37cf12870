//! How a hub signs in.

use std::path::{Path, PathBuf};

use async_nats::ConnectOptions;

use crate::Result;
use crate::servers::Login;

#[derive(Default)]
pub struct Credentials {
    pub file: Option<PathBuf>,
    pub secret: Option<String>,
    pub secret_file: Option<PathBuf>,
}

impl Credentials {
    pub fn options(&self, login: Option<&Login>) -> Result<ConnectOptions> {
        let name = login.map(|login| login.user_or_token.clone());
        let password = login.and_then(|login| login.password.clone());
        let secret = match (password, &self.secret, &self.secret_file, &self.file) {
            (password, None, None, None) => password,
            (None, Some(secret), None, None) => Some(secret.clone()),
            (None, None, Some(path), None) => {
                Some(read(path)?.trim_end_matches(['\r', '\n']).into())
            }
            (None, None, None, Some(path)) if name.is_none() => return signing(path),
            _ => {
                return Err("sign in to the backbone in one way: by its URL, a secret, a secret \
                            file or a credentials file"
                    .into());
            }
        };
        match (name, secret) {
            (_, Some(secret)) if secret.is_empty() => Err("the backbone's secret is empty".into()),
            (Some(user), Some(password)) => {
                Ok(ConnectOptions::with_user_and_password(user, password))
            }
            (Some(token), None) | (None, Some(token)) => Ok(ConnectOptions::with_token(token)),
            (None, None) => Ok(ConnectOptions::new()),
        }
    }
}

pub fn read(path: &Path) -> Result<String> {
    std::fs::read_to_string(path).map_err(|cause| format!("{}: {cause}", path.display()))
}

fn signing(path: &Path) -> Result<ConnectOptions> {
    // The client's parser needs the last line to be ended.
    let text = read(path)? + "\n";
    let options = if text.contains("USER JWT") {
        ConnectOptions::with_credentials(&text).ok()
    } else {
        let is_seed =
            |line: &&str| line.starts_with("SU") && nkeys::KeyPair::from_seed(line).is_ok();
        text.lines().map(str::trim).find(is_seed).map(|seed| ConnectOptions::with_nkey(seed.into()))
    };
    options.ok_or_else(|| {
        format!("{}: it is neither a whole .creds file nor a user's nkey seed", path.display())
    })
}
