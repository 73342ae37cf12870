//! A request's path, query and headers, read strictly: nothing is guessed at and nothing ignored.

use std::fmt::Display;
use std::str::FromStr;

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::request::Parts;
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;

use super::error::{ApiError, Code, quoted};

const ENCODING_RULE: &str = "is not percent-encoded UTF-8; a % of its own is written %25";

/// The names in a route's path, decoded.
pub(super) struct Path<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Path<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        if let Some(segment) = parts.uri.path().split('/').find(|part| decode(part).is_none()) {
            let message = format!("{} in the path {ENCODING_RULE}", quoted(segment));
            return Err(Code::INVALID_PATH.because(message));
        }
        let path = axum::extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0)).map_err(|cause| Code::INVALID_PATH.because(cause))
    }
}

/// The query's parameters, by name. Take them through [`Query::only`].
pub(super) struct Query(Params);

pub(super) struct Params(Vec<(String, String)>);

/// For a route that takes no parameters.
pub(super) struct NoQuery;

impl<S: Send + Sync> FromRequestParts<S> for Query {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        let pieces = parts.uri.query().unwrap_or_default().split('&');
        let pairs = pieces.filter(|piece| !piece.is_empty()).map(|piece| {
            let spaced = piece.replace('+', " ");
            let (name, value) = spaced.split_once('=').unwrap_or((&spaced, ""));
            decode(name).zip(decode(value)).ok_or_else(|| {
                let message = format!("{} in the query {ENCODING_RULE}", quoted(piece));
                Code::INVALID_PARAMETER.because(message)
            })
        });
        let mut pairs = pairs.collect::<Result<Vec<_>, _>>()?;
        pairs.sort();
        match pairs.array_windows().find(|[one, next]| one.0 == next.0) {
            Some([(name, _), _]) => Err(Code::INVALID_PARAMETER
                .because(format!("the parameter {} is given twice", quoted(name)))),
            None => Ok(Self(Params(pairs))),
        }
    }
}

impl<S: Send + Sync> FromRequestParts<S> for NoQuery {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        Query::from_request_parts(parts, state).await?.only(&[]).map(|_| Self)
    }
}

impl Query {
    /// The parameters, if they are all among these.
    pub fn only(self, known: &[&str]) -> Result<Params, ApiError> {
        let Some((name, _)) = self.0.pairs().find(|(name, _)| !known.contains(name)) else {
            return Ok(self.0);
        };
        let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
        let message = format!("there is no parameter {}; this route takes {known}", quoted(name));
        Err(Code::INVALID_PARAMETER.because(message))
    }
}

impl Params {
    /// In the order of their names.
    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    pub fn without(mut self, names: &[&str]) -> Self {
        self.0.retain(|(name, _)| !names.contains(&name.as_str()));
        self
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.pairs().find(|&(given, _)| given == name).map(|(_, value)| value)
    }

    pub fn get<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, ApiError> {
        self.get_with(name, str::parse)
    }

    pub fn get_with<T, E: Display>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, ApiError> {
        self.text(name).map(parse).transpose().map_err(|cause| invalid(name, cause))
    }

    /// A name with no value counts as true.
    pub fn flag(&self, name: &str) -> Result<bool, ApiError> {
        let flag = self.get_with(name, |text| match text.to_ascii_lowercase().as_str() {
            "" | "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err(format!("it takes true or false, not {}", quoted(text))),
        });
        Ok(flag?.unwrap_or(false))
    }

    /// The names in `partition`, which has commas between them. Empty is the default partition.
    pub fn partition(&self) -> Option<Vec<&str>> {
        let text = self.text("partition")?;
        Some(text.split(',').filter(|_| !text.is_empty()).collect())
    }

    pub fn choice<T: Copy>(&self, name: &str, among: &[(&str, T)]) -> Result<Option<T>, ApiError> {
        self.get_with(name, |text| {
            among.iter().find(|&&(word, _)| word == text).map(|&(_, choice)| choice).ok_or_else(
                || {
                    let words: Vec<_> = among.iter().map(|&(word, _)| word).collect();
                    format!("it takes one of {}, not {}", words.join(", "), quoted(text))
                },
            )
        })
    }
}

pub(super) fn invalid(name: &str, cause: impl Display) -> ApiError {
    Code::INVALID_PARAMETER.because(format!("`{name}`: {cause}"))
}

pub(super) fn header_text<'a>(
    headers: &'a HeaderMap,
    name: &str,
) -> Result<Option<&'a str>, ApiError> {
    let text = headers.get(name).map(|value| str::from_utf8(value.as_bytes())).transpose();
    text.map_err(|_| invalid(name, "the header is not UTF-8"))
}

fn decode(text: &str) -> Option<String> {
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    let decoded = percent_decode_str(text).decode_utf8().ok()?;
    text.split('%').skip(1).all(is_escape).then(|| decoded.into_owned())
}
