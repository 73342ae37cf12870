//! Keeps web pages out. A browser on this machine can reach a loopback node for any site that it shows.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::State;
use super::error::{ApiError, Code, quoted};
use super::params::header_text;

pub(super) async fn guard(api: State, request: Request, next: Next) -> Response {
    let mut response = match check(request.headers(), api.settings.any_host) {
        Ok(()) => next.run(request).await,
        Err(error) => error.into_response(),
    };
    // Samples are other people's text, which a browser must never take for a page or a script.
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

fn check(headers: &HeaderMap, any_host: bool) -> Result<(), ApiError> {
    let host = header_text(headers, "host")?;
    if let Some(host) = host.filter(|host| !any_host && !cannot_be_rebound(host)) {
        return Err(Code::FORBIDDEN_HOST.because(format!(
            "this node does not answer to the host name {}; use localhost or its IP address, or start it with --insecure",
            quoted(host)
        )));
    }
    let is_own = |origin: &str| {
        let site = origin.split_once("://").map(|(_, site)| site);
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
