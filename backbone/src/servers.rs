//! A list of server URLs, with the credentials taken out of it.

use std::fmt;

use async_nats::ServerAddr;
use percent_encoding::percent_decode_str;

use crate::Result;

pub struct Servers {
    /// These have no credentials, since the client logs them.
    pub addresses: Vec<ServerAddr>,
    pub login: Option<Login>,
}

/// What stood before a URL's `@`.
#[derive(PartialEq)]
pub struct Login {
    pub user_or_token: String,
    pub password: Option<String>,
}

impl Servers {
    /// An error quotes nothing, since any part of a mistyped URL may be its secret.
    pub fn parse(urls: &str) -> Result<Self> {
        let mut servers = Self { addresses: Vec::new(), login: None };
        for (place, url) in (1..).zip(urls.split(',')) {
            let (address, login) = split(url.trim()).ok_or_else(|| {
                format!(
                    "the backbone's URL number {place} is not nats://HOST[:PORT] or \
                     tls://HOST[:PORT]; in a password or token, write `,/?#%` as %2C%2F%3F%23%25"
                )
            })?;
            if login.is_some() && servers.login.is_some() && login != servers.login {
                return Err("the backbone's URLs have different credentials".into());
            }
            servers.login = servers.login.or(login);
            servers.addresses.push(address);
        }
        Ok(servers)
    }

    pub fn ask_for_tls(&self) -> bool {
        self.addresses.iter().any(ServerAddr::tls_required)
    }
}

fn split(text: &str) -> Option<(ServerAddr, Option<Login>)> {
    let (_, rest) =
        text.split_once("://").filter(|(scheme, _)| ["nats", "tls"].contains(scheme))?;
    if rest.strip_suffix('/').unwrap_or(rest).contains(['/', '?', '#']) {
        return None;
    }
    let given: ServerAddr = text.parse().ok()?;
    let decode = |text| Some(percent_decode_str(text).decode_utf8().ok()?.into_owned());
    let login = match (given.username(), given.password()) {
        (None, None) => None,
        (user, None) => Some(Login { user_or_token: decode(user?)?, password: None }),
        (user, Some(password)) => {
            Some(Login { user_or_token: decode(user?)?, password: Some(decode(password)?) })
        }
    };
    let (port, url) = (given.port(), given.clone().into_inner());
    let bare = format!("{}://{}:{port}", url.scheme(), url.host_str()?);
    Some((bare.parse().ok()?, login))
}

impl fmt::Display for Servers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let urls: Vec<_> = self.addresses.iter().map(ServerAddr::as_url_str).collect();
        f.write_str(&urls.join(","))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_decoded_and_hold_for_every_server() {
        let servers = Servers::parse("nats://a/, tls://hub:p%2Cw@[::1]:7").unwrap();
        assert_eq!(servers.to_string(), "nats://a:4222,tls://[::1]:7");
        let Login { user_or_token, password } = servers.login.unwrap();
        assert_eq!((&*user_or_token, password.as_deref()), ("hub", Some("p,w")));
    }

    #[test]
    fn anything_but_a_list_of_servers_is_refused() {
        for urls in ["", "a:4222", "ws://a", "nats://", "nats://a,", "nats://x@a,nats://y@b"] {
            assert!(Servers::parse(urls).is_err(), "{urls}");
        }
    }
}
