//! The one shape of every refusal, and the catalogue of the codes that the HTTP layer adds.

use std::fmt::Display;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::{Value, json};
use waystation_node::ErrorKind;

use crate::feed;

/// A stable name and its status.
#[derive(Debug, Clone, Copy)]
pub(super) struct Code(&'static str, StatusCode);

impl Code {
    pub const INVALID_PARAMETER: Self = Self("invalid_parameter", StatusCode::BAD_REQUEST);
    pub const INVALID_PATH: Self = Self("invalid_path", StatusCode::BAD_REQUEST);
    pub const INVALID_BODY: Self = Self("invalid_body", StatusCode::BAD_REQUEST);
    pub const INVALID_SCHEMA: Self = Self("invalid_schema", StatusCode::BAD_REQUEST);
    pub const INVALID_BUNDLE: Self = Self("invalid_bundle", StatusCode::BAD_REQUEST);
    pub const TLS_REQUIRED: Self = Self("tls_required", StatusCode::BAD_REQUEST);
    pub const TLS_UNAVAILABLE: Self = Self("tls_unavailable", StatusCode::BAD_REQUEST);
    pub const UNAUTHORIZED: Self = Self("unauthorized", StatusCode::UNAUTHORIZED);
    pub const FORBIDDEN: Self = Self("forbidden", StatusCode::FORBIDDEN);
    pub const FORBIDDEN_HOST: Self = Self("forbidden_host", StatusCode::FORBIDDEN);
    pub const FORBIDDEN_ORIGIN: Self = Self("forbidden_origin", StatusCode::FORBIDDEN);
    pub const UNKNOWN_ROUTE: Self = Self("unknown_route", StatusCode::NOT_FOUND);
    pub const UNKNOWN_PEER: Self = Self("unknown_peer", StatusCode::NOT_FOUND);
    pub const UNKNOWN_SCHEMA: Self = Self("unknown_schema", StatusCode::NOT_FOUND);
    pub const UNKNOWN_SUBSCRIBER: Self = Self("unknown_subscriber", StatusCode::NOT_FOUND);
    pub const METHOD_NOT_ALLOWED: Self = Self("method_not_allowed", StatusCode::METHOD_NOT_ALLOWED);
    pub const REQUEST_TIMEOUT: Self = Self("request_timeout", StatusCode::REQUEST_TIMEOUT);
    pub const GAP: Self = Self("gap", StatusCode::CONFLICT);
    pub const LIMIT_REACHED: Self = Self("limit_reached", StatusCode::CONFLICT);
    pub const OUT_OF_RESOURCES: Self = Self("out_of_resources", StatusCode::CONFLICT);
    pub const INVALID_SAMPLE: Self = Self("invalid_sample", StatusCode::UNPROCESSABLE_ENTITY);
    pub const LIMIT_EXCEEDED: Self = Self("limit_exceeded", StatusCode::PAYLOAD_TOO_LARGE);
    pub const INCOMPLETE_IMPORT: Self = Self("incomplete_import", StatusCode::UNPROCESSABLE_ENTITY);
    pub const NOT_REPLICATED: Self = Self("not_replicated", StatusCode::GATEWAY_TIMEOUT);
    pub const BUSY: Self = Self("busy", StatusCode::SERVICE_UNAVAILABLE);
    pub const STARTING: Self = Self("starting", StatusCode::SERVICE_UNAVAILABLE);
    pub const TOKENS_UNUSABLE: Self = Self("tokens_unusable", StatusCode::SERVICE_UNAVAILABLE);
    const CLOSED: Self = Self("closed", StatusCode::SERVICE_UNAVAILABLE);
    const INTERNAL: Self = Self("internal", StatusCode::INTERNAL_SERVER_ERROR);

    pub fn because(self, message: impl Display) -> ApiError {
        ApiError {
            status: self.1,
            details: json!({"code": self.0, "message": message.to_string()}),
        }
    }
}

#[derive(Debug)]
pub(super) struct ApiError {
    status: StatusCode,
    /// `code`, `message`, and the place where it is known.
    details: Value,
}

impl ApiError {
    pub fn stopping() -> Self {
        Code::CLOSED.because("the node is stopping")
    }

    pub fn internal(cause: impl Display) -> Self {
        Code::INTERNAL.because(format!("a fault in Waystation, please report it: {cause}"))
    }

    /// Says which record of a feed the node refused.
    pub fn at(mut self, position: feed::Position) -> Self {
        let message = self.details["message"].as_str().unwrap_or_default();
        self.details["message"] = match position.line {
            Some(line) => format!("line {line}: {message}").into(),
            None => format!("record {}: {message}", position.record).into(),
        };
        self.details["record"] = position.record.into();
        if let Some(line) = position.line {
            self.details["line"] = line.into();
        }
        self
    }

    pub fn and(mut self, remark: &str) -> Self {
        let message = self.details["message"].as_str().unwrap_or_default();
        self.details["message"] = format!("{message}; {remark}").into();
        self
    }

    /// Adds the members of an object, for a request that failed after it had some effect.
    pub fn with(mut self, members: impl Serialize) -> Self {
        if let (Some(details), Value::Object(members)) =
            (self.details.as_object_mut(), json!(members))
        {
            details.extend(members);
        }
        self
    }

    pub fn into_details(self) -> Value {
        self.details
    }

    pub fn code(&self) -> &str {
        self.details["code"].as_str().unwrap_or_default()
    }

    /// A whole HTTP answer, for a connection that gets no other.
    pub fn to_http(&self) -> String {
        let (status, body) = (self.status, self.to_line());
        format!(
            "HTTP/1.1 {status}\r\ncontent-type: application/json\r\n\
             connection: close\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        )
    }

    /// One line of JSON, with its line end.
    pub fn to_line(&self) -> String {
        format!("{{\"error\":{}}}\n", self.details)
    }
}

/// Marks an answer with its error's code, for the metrics.
#[derive(Clone)]
pub(super) struct Refused(pub String);

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        if self.status == StatusCode::INTERNAL_SERVER_ERROR {
            tracing::error!(error = %self.details, "a request failed");
        }
        let mut response =
            (self.status, [(header::CONTENT_TYPE, "application/json")], self.to_line())
                .into_response();
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "1")),
            _ => None,
        };
        response
            .headers_mut()
            .extend(advice.map(|(name, text)| (name, HeaderValue::from_static(text))));
        response.extensions_mut().insert(Refused(self.code().to_owned()));
        response
    }
}

impl From<waystation_node::Error> for ApiError {
    fn from(error: waystation_node::Error) -> Self {
        use ErrorKind::*;
        let status = match error.kind() {
            InvalidSetting | InvalidTopicName | InvalidDefinition | InvalidSchema
            | InvalidBundle | InconsistentPolicy => StatusCode::BAD_REQUEST,
            BuiltInTopic => StatusCode::FORBIDDEN,
            UnknownTopic | UnknownInstance => StatusCode::NOT_FOUND,
            IncompatibleSchema | LimitReached | DurabilityInUse | TopicFull | ImmutablePolicy
            | OutOfResources => StatusCode::CONFLICT,
            StaleCursor => StatusCode::GONE,
            SampleTooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            InvalidSample | IdempotencyKeyReused | NewerFormat => StatusCode::UNPROCESSABLE_ENTITY,
            Closed | BackboneUnavailable => StatusCode::SERVICE_UNAVAILABLE,
            NotReplicated => StatusCode::GATEWAY_TIMEOUT,
            StorageFull => StatusCode::INSUFFICIENT_STORAGE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Code(error.kind().code(), status).because(error)
    }
}

impl From<feed::Error> for ApiError {
    fn from(error: feed::Error) -> Self {
        let status = StatusCode::from_u16(error.kind().http_status());
        Self { status: status.unwrap_or(StatusCode::BAD_REQUEST), details: json!(error) }
    }
}

/// Quotes a client's text for a message, which must stay small whatever was sent.
pub(super) fn quoted(text: &str) -> String {
    match text.char_indices().nth(100) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
