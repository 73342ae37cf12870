//! Keeps web pages out. A browser on this machine can reach a loopback node for any site that it shows.

use std::net::IpAddr;
use std::sync::Arc;

use axum::body::HttpBody;
use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::Settings;
use super::access::Identified;
use super::error::{ApiError, Code, quoted};
use super::params::header_text;
use super::server::Front;

/// Samples are other people's text, which a browser must never take for a page or a script, nor
/// hand to another site.
const HEADERS: [(&str, &str); 4] = [
    ("x-content-type-options", "nosniff"),
    ("cache-control", "no-store"),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-frame-options", "DENY"),
];

pub(super) async fn guard(front: State<Arc<Front>>, request: Request, next: Next) -> Response {
    let has_body = !request.body().is_end_stream();
    let mut response = match check(request.headers(), &front.settings) {
        Ok(()) => next.run(request).await,
        Err(error) => error.into_response(),
    };
    front.traffic.count(&response);
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    // Otherwise a stranger could keep a connection for ever, by asking and never reading.
    let is_stranger =
        front.settings.tokens.is_some() && response.extensions().get::<Identified>().is_none();
    // hyper ends a connection whose body was left unread. A client that is not told loses its next request.
    let may_leave_body = has_body && !response.status().is_success();
    if is_stranger || may_leave_body {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

fn check(headers: &HeaderMap, settings: &Settings) -> Result<(), ApiError> {
    // A page that has rebound its name to the node still has no token.
    let any_host = settings.any_host || settings.tokens.is_some();
    let host = header_text(headers, "host")?;
    if let Some(host) = host.filter(|host| !any_host && !cannot_be_rebound(host)) {
        return Err(Code::FORBIDDEN_HOST.because(format!(
            "this node does not answer to the host name {}; use localhost or its IP address, or start it with --tokens",
            quoted(host)
        )));
    }
    let is_own = |origin: &str| {
        let parts = origin.split_once("://");
        let site = parts.filter(|&(scheme, _)| scheme == "https" || settings.tls.is_none());
        let site = site.map(|(_, site)| site);
        site.zip(host).is_some_and(|(site, host)| site.eq_ignore_ascii_case(host))
    };
    // A page's images and scripts are fetched with no Origin. Following a link shows it nothing.
    let is_embedded =
        matches!(header_text(headers, "sec-fetch-site")?, Some("cross-site" | "same-site"))
            && header_text(headers, "sec-fetch-dest")? != Some("document");
    if is_embedded || header_text(headers, "origin")?.is_some_and(|origin| !is_own(origin)) {
        return Err(Code::FORBIDDEN_ORIGIN.because("a page of another origin cannot use this node"));
    }
    Ok(())
}

/// Whether no outsider's DNS server can point this name at the node.
fn cannot_be_rebound(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host();
        name.eq_ignore_ascii_case("localhost")
            || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    })
}
