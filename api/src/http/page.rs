//! Cutting a list into pages. A page is an array like the whole, with a `Link` to the next.

use axum::Json;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderValue, Uri, header};
use axum::response::{IntoResponse, Response};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;

use super::error::ApiError;
use super::params::{Params, Query, invalid};

const MAX_LIMIT: usize = 10_000;

/// The part of a list that a request asks for. As an extractor it allows no other parameters.
pub(super) struct Page {
    /// `None` for the whole list.
    pub limit: Option<usize>,
    pub after: Option<String>,
    /// The address of any page, up to its `limit` and `after`.
    stem: String,
}

impl<S: Send + Sync> FromRequestParts<S> for Page {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        let params = Query::from_request_parts(parts, state).await?.only(&Self::NAMES)?;
        Self::parse(&params, parts.uri.clone())
    }
}

impl Page {
    pub const NAMES: [&str; 2] = ["limit", "after"];

    pub fn parse(params: &Params, uri: Uri) -> Result<Self, ApiError> {
        let limit = params.get_with("limit", |text| {
            let limit = text.parse().ok().filter(|limit| (1..=MAX_LIMIT).contains(limit));
            limit.ok_or_else(|| format!("it takes a count from 1 to {MAX_LIMIT}"))
        })?;
        let others = params.pairs().filter(|(name, _)| !Self::NAMES.contains(name));
        let others: String = others
            .map(|(name, value)| {
                format!("{name}={}&", utf8_percent_encode(value, NON_ALPHANUMERIC))
            })
            .collect();
        match params.get("after")? {
            Some(_) if limit.is_none() => Err(invalid("after", "it needs `limit`")),
            after => Ok(Self { limit, after, stem: format!("{}?{others}", uri.path()) }),
        }
    }

    /// In a list that is sorted by name, whether this one comes after the earlier pages.
    pub fn is_ahead(&self, name: &str) -> bool {
        self.after.as_deref().is_none_or(|after| name > after)
    }

    /// Answers with the first of `rest`, which follow the earlier pages. `place` gives the `after`
    /// that leads past an item.
    pub fn of<T: Serialize>(
        &self,
        rest: impl IntoIterator<Item = Result<T, ApiError>>,
        place: impl FnOnce(&T) -> String,
    ) -> Result<Response, ApiError> {
        let mut rest = rest.into_iter();
        let items = rest.by_ref().take(self.limit.unwrap_or(usize::MAX));
        let items = items.collect::<Result<Vec<_>, _>>()?;
        self.answer(&items, rest.next().and(items.last()).map(place))
    }

    pub fn answer<T: Serialize + ?Sized>(
        &self,
        items: &T,
        next: Option<String>,
    ) -> Result<Response, ApiError> {
        let mut response = Json(items).into_response();
        if let Some((after, limit)) = next.zip(self.limit) {
            let (stem, after) = (&self.stem, utf8_percent_encode(&after, NON_ALPHANUMERIC));
            let link = format!("<{stem}limit={limit}&after={after}>; rel=\"next\"");
            let link = HeaderValue::try_from(link).map_err(ApiError::internal)?;
            response.headers_mut().insert(header::LINK, link);
        }
        Ok(response)
    }
}

pub(super) fn unknown_place() -> ApiError {
    invalid("after", "it is no place in this list; take it from the Link header of a page")
}
