//! Serves the web console, whose files in `api/console` are part of the binary. They need no token and
//! no participant, so that the page can ask for the one and wait for the other.

use axum::http::header;
use axum::response::{IntoResponse, Response};

use super::error::{ApiError, Code, quoted};
use super::params::{NoQuery, Path};

/// The page runs its own files, talks to its own node, and cannot turn text into markup or script.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; worker-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types download-worker";

macro_rules! files {
    ($($name:literal)*) => { &[$(($name, include_str!(concat!("../../console/", $name)))),*] };
}

const FILES: &[(&str, &str)] = files! {
    "api.js" "backbone.js" "bar.js" "base.css" "changes.js" "chart.js" "dom.js" "download-worker.js"
    "download.js" "entities.js" "filter.js" "format.js" "history.js" "icon.svg" "json.js"
    "latest.js" "links.js" "live.js" "main.js" "overview.js" "parts.css" "plot.js" "problems.js"
    "publish.js" "qos.js" "rates.js" "retention.js" "route.js" "sample-table.js" "samples.js"
    "schemas.js" "session.js" "shape.js" "sign-in.js" "states.js" "topic-list.js" "topic.js"
    "views.css" "widgets.js"
};

/// The web console.
#[utoipa::path(get, path = "/", operation_id = "console",
    responses((status = 200, body = String, content_type = "text/html")))]
pub(super) async fn page(_: NoQuery) -> Response {
    answer("text/html; charset=utf-8", include_str!("../../console/index.html"))
}

/// One of the console's scripts, styles or images.
#[utoipa::path(get, path = "/console/{file}", operation_id = "console_file",
    responses((status = 200,
        content((String = "text/javascript"), (String = "text/css"), (String = "image/svg+xml")))))]
pub(super) async fn file(Path(name): Path<String>, _: NoQuery) -> Result<Response, ApiError> {
    let (_, text) = FILES.iter().find(|(known, _)| *known == name).ok_or_else(|| {
        Code::UNKNOWN_ROUTE
            .because(format!("the console has no file {}; it is at /", quoted(&name)))
    })?;
    let media_type = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(answer(media_type, text))
}

fn answer(media_type: &'static str, text: &'static str) -> Response {
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "no-referrer"),
    ];
    (headers, text).into_response()
}
