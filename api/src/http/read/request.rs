//! The parameters of a read.

use std::time::Duration;

use axum::http::HeaderMap;
use waystation_node::{Cursor, ReaderBuilder};
use waystation_schema::model::parse_duration;
use waystation_schema::{Filter, InstanceKey, Timestamp};

use super::encoding::Format;
use super::policies::{Policies, not_for_a_data_reader};
use crate::http::error::ApiError;
use crate::http::params::{Params, Query, header_text, invalid};

const DEFAULT_WAIT: Duration = Duration::from_secs(10);

const NAMES: &[&str] = &[
    "follow",
    "latest",
    "last",
    "after",
    "before",
    "limit",
    "instance",
    "where",
    "as_schema",
    "since",
    "until",
    "durable",
    "format",
    "skip_gaps",
    "wait",
    "qos",
    "partition",
];

pub(super) struct Request {
    pub follow: bool,
    pub limit: Option<u64>,
    pub filter: Option<Filter>,
    pub as_schema: Option<String>,
    pub format: Format,
    /// How long to wait for peers, if at all.
    pub wait: Option<Duration>,
    /// Those of the data reader that serves it, unless it is a plain read.
    pub policies: Option<Policies>,
    pub instance: Option<InstanceKey>,
    latest: bool,
    last: Option<u64>,
    after: Option<Cursor>,
    before: Option<Cursor>,
    since: Option<Timestamp>,
    until: Option<Timestamp>,
    durable: Option<String>,
}

impl Request {
    pub fn parse(query: Query, headers: &HeaderMap) -> Result<Self, ApiError> {
        let params = query.only(NAMES)?;
        let (policies, format) = (Policies::parse(&params)?, format(&params, headers)?);
        let (follow, latest) = (params.flag("follow")?, params.flag("latest")?);
        let before = params.get("before")?;
        if follow && before.is_some() {
            return Err(invalid("before", "a read that follows has no end"));
        }
        let as_schema = params.get::<String>("as_schema")?;
        let wait = params.get_with("wait", |text| match text {
            "forever" => Ok(Duration::MAX),
            _ => parse_duration(text),
        })?;
        let count = |name| params.get_with(name, |text| text.parse().or(Err("it takes a count")));
        let last = count("last")?;
        let needs_history =
            !follow || latest || last.is_some() || as_schema.is_some() || policies.is_some();
        // A browser reconnects to the same address, so its header is newer than any `after`.
        let last_event = header_text(headers, "last-event-id")?.filter(|id| !id.is_empty());
        if policies.is_some() && last_event.is_some() {
            return Err(not_for_a_data_reader("Last-Event-ID"));
        } else if policies.is_some() && matches!(format, Format::Csv { .. }) {
            return Err(invalid("format", "CSV cannot show a data reader's statuses"));
        }
        let last_event = last_event.map(str::parse::<Cursor>).transpose();
        let time = |name| params.get_with(name, parse_time);
        Ok(Self {
            follow,
            limit: count("limit")?,
            filter: params.get("where")?,
            as_schema,
            format,
            policies,
            wait: wait.or(needs_history.then_some(DEFAULT_WAIT)),
            latest,
            last,
            before,
            after: last_event
                .map_err(|why| invalid("Last-Event-ID", why))?
                .or(params.get("after")?),
            instance: params.get("instance")?,
            since: time("since")?,
            until: time("until")?,
            durable: params.get("durable")?,
        })
    }

    /// Applies everything that does not depend on the topic's schemas.
    pub fn select(&self, mut reader: ReaderBuilder) -> ReaderBuilder {
        if !self.follow {
            reader = reader.once();
        }
        if self.latest {
            reader = reader.latest();
        }
        reader = self.last.into_iter().fold(reader, ReaderBuilder::last);
        reader = self.after.into_iter().fold(reader, ReaderBuilder::after);
        reader = self.before.into_iter().fold(reader, ReaderBuilder::before);
        reader = self.durable.iter().fold(reader, ReaderBuilder::durable);
        reader = self.instance.iter().fold(reader, ReaderBuilder::instance);
        reader = self.filter.iter().cloned().fold(reader, ReaderBuilder::filter);
        reader = self.since.into_iter().fold(reader, ReaderBuilder::since);
        self.until.into_iter().fold(reader, ReaderBuilder::until)
    }
}

fn parse_time(text: &str) -> Result<Timestamp, String> {
    let advice = if text.contains(' ') { "; in a query, + is written %2B" } else { "" };
    text.parse().map_err(|cause| format!("{cause}{advice}"))
}

fn format(params: &Params, headers: &HeaderMap) -> Result<Format, ApiError> {
    let skips_gaps = params.flag("skip_gaps")?;
    let formats = [
        ("jsonl", Format::JsonLines),
        ("csv", Format::Csv { skips_gaps }),
        ("sse", Format::Events),
    ];
    let accept = header_text(headers, "accept")?.unwrap_or_default().to_ascii_lowercase();
    let format = match params.choice("format", &formats)? {
        Some(format) => format,
        None if accept.contains("text/event-stream") => Format::Events,
        None => Format::JsonLines,
    };
    match format {
        Format::JsonLines | Format::Events if skips_gaps => {
            Err(invalid("skip_gaps", "it applies only to format=csv"))
        }
        _ => Ok(format),
    }
}
