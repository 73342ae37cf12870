//! The routes' parameters, for the description. The handlers read them by name, and a test holds
//! the two lists together.

#![expect(dead_code, reason = "these types are only described")]

use serde_json::{Value, json};
use utoipa::IntoParams;

pub(super) fn in_path(name: &str) -> Value {
    let description = match name {
        "topic" => "The topic's name, percent-encoded.",
        "version" => "`latest`, a schema_seq, or KEY:SEQ.",
        "address" => "The peer's address, as it was given.",
        _ => "Its name, percent-encoded.",
    };
    let schema = json!({"type": "string", "minLength": 1});
    json!({"name": name, "in": "path", "required": true, "description": description, "schema": schema})
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Page {
    /// The size of a page. Without it, the answer is the whole list.
    #[param(minimum = 1, maximum = 10000)]
    limit: Option<u32>,
    /// Where the page starts, from the `Link` header of the one before it.
    after: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct DryRun {
    /// Say what would happen, and change nothing.
    dry_run: Option<bool>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Replicas {
    /// Wait until this many other nodes have it on disk.
    replicas: Option<u64>,
    /// The longest wait for them, such as `30s`.
    replicas_timeout: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Instance {
    /// Only this instance: the values of its key as a JSON array, such as `["Seoul"]`.
    instance: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct End {
    /// The values of the instance's key as a JSON array.
    #[param(example = "[\"Seoul\"]")]
    instance: String,
    /// Only say that this node will write no more to it.
    unregister: Option<bool>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Read {
    /// Go on past the end of the history.
    follow: Option<bool>,
    /// In place of the history, the newest sample of each live instance.
    latest: Option<bool>,
    /// Start at the last N samples, counted before any filter.
    last: Option<u64>,
    /// Resume after the envelope that had this cursor.
    after: Option<String>,
    /// End just before the envelope that had this cursor. With `last`, it pages backwards.
    before: Option<String>,
    /// End after this many envelopes, not counting gaps and statuses.
    limit: Option<u64>,
    /// A filter, such as `celsius > 20`.
    r#where: Option<String>,
    /// Give every sample in the shape of this schema version.
    as_schema: Option<String>,
    /// The earliest source time, in RFC 3339.
    since: Option<String>,
    /// The source time at which to stop, in RFC 3339.
    until: Option<String>,
    /// Resume after what this durable subscriber acknowledged.
    durable: Option<String>,
    /// JSON Lines, CSV or server-sent events.
    #[param(pattern = "^(jsonl|csv|sse)$")]
    format: Option<String>,
    /// In CSV, pass over gaps.
    skip_gaps: Option<bool>,
    /// How long to wait for peers first, such as `10s`, or `forever`.
    wait: Option<String>,
    /// Read through a data reader, with the topic's policies and these: a JSON object with any
    /// members of ReaderQos and GroupQos, such as `{"deadline":"1s"}`, or `{}`.
    qos: Option<String>,
    /// Read through a data reader in these partitions, with commas between them.
    partition: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Partition {
    /// The partitions to write in, with commas between them.
    partition: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct OfTopic {
    /// Only those of this topic.
    topic: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Feed {
    /// `csv`, `tsv`, `json`, `jsonl`, `msgpack`, `xml` or `xlsx`, ahead of any `Content-Type`.
    format: Option<String>,
    /// The dotted path to the records inside a wrapper.
    records: Option<String>,
    /// Whether cells are typed. By default they are.
    infer: Option<bool>,
    /// `fail` refuses the request at a bad record, and `skip` leaves it out.
    on_error: Option<String>,
    /// The key fields, with commas between them. By default, the topic's.
    key: Option<String>,
    /// The columns to keep as text.
    text: Option<String>,
    /// The names of the columns, for a table with no header.
    columns: Option<String>,
    /// The character between cells, or `tab`.
    delimiter: Option<String>,
    /// The text encoding, by its WHATWG label.
    encoding: Option<String>,
    /// The decimal mark: `point` or `comma`.
    decimal: Option<String>,
    /// The line of the header, from 1.
    header_line: Option<u64>,
    /// A workbook's sheet, by name or by number from 1.
    sheet: Option<String>,
    /// `day_first` or `month_first`.
    date_order: Option<String>,
    /// Where the body lies in a larger input. Only `waystation pub` sets it.
    part: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Export {
    /// The DCPSSchema record, a JSON Schema, or OMG IDL.
    #[param(pattern = "^(json|json_schema|idl)$")]
    format: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Diff {
    /// The version to compare with. By default, the one listed before.
    from: Option<String>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Declare {
    /// The key fields, in place of the schema's.
    key: Option<String>,
    /// Which struct of an IDL file, if several could be meant.
    r#struct: Option<String>,
    /// Which event of a function block. By default, the only one, or the one that the topic's name ends in.
    event: Option<String>,
    /// Key a function block's event on a first field `tID`.
    tid: Option<bool>,
}
