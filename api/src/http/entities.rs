//! The participants, data writers and data readers that the node knows of.

use std::collections::HashSet;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::response::Response;
use serde::Serialize;
use waystation_node::EntityKey;
use waystation_schema::TopicName;

use super::State;
use super::access::{Caller, Role, Who};
use super::error::ApiError;
use super::openapi::{parameters, qos as shapes};
use super::page::Page;
use super::params::Query;

/// The part of a list that a request asks for.
pub(super) struct Wanted {
    topic: Option<TopicName>,
    page: Page,
}

impl<S: Send + Sync> FromRequestParts<S> for Wanted {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        let query = Query::from_request_parts(parts, state).await?;
        let params = query.only(&[&["topic"][..], &Page::NAMES].concat())?;
        Ok(Self { topic: params.get("topic")?, page: Page::parse(&params, parts.uri.clone())? })
    }
}

impl Wanted {
    fn covers(&self, topic: &TopicName, caller: &Caller) -> bool {
        self.topic.as_ref().is_none_or(|only| only == topic) && caller.sees(topic.as_str())
    }

    fn page_of<T: Serialize>(
        &self,
        mut rows: Vec<T>,
        place: impl Fn(&T) -> String,
    ) -> Result<Response, ApiError> {
        rows.retain(|row| self.page.is_ahead(&place(row)));
        rows.sort_by_cached_key(&place);
        self.page.of(rows.into_iter().map(Ok), place)
    }
}

/// No topic's name has a control character, so these sort by topic first.
fn place(topic: &TopicName, key: EntityKey) -> String {
    format!("{}\t{key}", topic.as_str())
}

/// The participants, by key. With `topic`, or for a caller who may not read `*`, only those that
/// have a data writer or data reader on such a topic.
#[utoipa::path(get, path = "/v1/participants", operation_id = "list_participants",
    params(parameters::OfTopic, parameters::Page),
    responses((status = 200, body = [shapes::Participant])))]
pub(super) async fn participants(
    api: State,
    caller: Who,
    wanted: Wanted,
) -> Result<Response, ApiError> {
    let mut rows = api.node.participants()?;
    if wanted.topic.is_some() || !caller.grants.cover_all(Some(Role::Read)) {
        let writers = api.node.publications()?.into_iter().map(|it| (it.topic_name, it.key));
        let readers = api.node.subscriptions()?.into_iter().map(|it| (it.topic_name, it.key));
        let entities = writers.chain(readers).filter(|(topic, _)| wanted.covers(topic, &caller));
        let involved: HashSet<_> = entities.map(|(_, key)| key.participant).collect();
        rows.retain(|row| involved.contains(&row.key));
    }
    wanted.page_of(rows, |row| row.key.to_string())
}

/// The data writers of the topics that the caller may see, by topic.
#[utoipa::path(get, path = "/v1/publications", operation_id = "list_publications",
    params(parameters::OfTopic, parameters::Page),
    responses((status = 200, body = [shapes::Publication])))]
pub(super) async fn publications(
    api: State,
    caller: Who,
    wanted: Wanted,
) -> Result<Response, ApiError> {
    let mut rows = api.node.publications()?;
    rows.retain(|row| wanted.covers(&row.topic_name, &caller));
    wanted.page_of(rows, |row| place(&row.topic_name, row.key))
}

/// The data readers of the topics that the caller may see, by topic.
#[utoipa::path(get, path = "/v1/subscriptions", operation_id = "list_subscriptions",
    params(parameters::OfTopic, parameters::Page),
    responses((status = 200, body = [shapes::Subscription])))]
pub(super) async fn subscriptions(
    api: State,
    caller: Who,
    wanted: Wanted,
) -> Result<Response, ApiError> {
    let mut rows = api.node.subscriptions()?;
    rows.retain(|row| wanted.covers(&row.topic_name, &caller));
    wanted.page_of(rows, |row| place(&row.topic_name, row.key))
}
