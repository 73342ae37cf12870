//! An answer laid out for people: an object as names and values, and a list as a table.

use bytesize::ByteSize;
use unicode_width::UnicodeWidthStr;
use waystation::{Record, Timestamp, Value};

use super::output::printable;
use super::table::Table;

/// A heading, and the dotted path of the member under it.
pub type Column<'a> = (&'a str, &'a str);

const NOTHING: &str = "-";

/// A member's value in words. Its name says whether it is a size, a rate or a time.
pub fn cell(name: &str, value: &Value) -> String {
    let is_time = name.ends_with("_at")
        || name.ends_with("_time")
        || ["not_before", "not_after", "last_contact"].contains(&name);
    match (value, value.as_u64()) {
        (Value::Null, _) => NOTHING.to_owned(),
        (Value::Bool(yes), _) => if *yes { "yes" } else { "no" }.to_owned(),
        (_, Some(bytes)) if name.ends_with("bytes") => ByteSize(bytes).to_string(),
        (_, Some(rate)) if name == "bandwidth" => format!("{}/s", ByteSize(rate).display().si()),
        (Value::String(text), _) if is_time => to_the_second(text).unwrap_or_else(|| text.clone()),
        // An instance is shown as `--instance` and `topic dispose` take it.
        _ if ["instance_key", "disposed", "unregistered"].contains(&name) => value.to_text(),
        (Value::Sequence(items), _) if items.is_empty() => NOTHING.to_owned(),
        (Value::Sequence(items), _) => {
            items.iter().map(Value::to_text).collect::<Vec<_>>().join(", ")
        }
        _ => value.to_text(),
    }
}

fn to_the_second(time: &str) -> Option<String> {
    let (seconds, _) = time.parse::<Timestamp>().ok()?.to_unix();
    Some(Timestamp::from_unix(seconds, 0)?.to_string())
}

/// A column in which every row has null is left out.
pub fn table(rows: &[Value], columns: &[Column]) -> String {
    let rows = || rows.iter().filter_map(Value::as_record);
    let is_used = |path| rows().any(|row| row.get_path(path).is_some_and(|value| !value.is_null()));
    let columns: Vec<_> = columns.iter().filter(|(_, path)| is_used(path)).collect();
    if columns.is_empty() {
        return "(none)\n".to_owned();
    }
    let mut table = Table::default();
    for row in rows() {
        let text = |path| cell(path, row.get_path(path).unwrap_or(&Value::Null));
        table.push(&columns.iter().map(|(name, path)| (name.to_uppercase(), text(path))).collect());
    }
    table.take_text()
}

/// A line for each member. Inner objects are indented, and a list of objects is a table.
pub fn object(record: &Record) -> String {
    let mut lines = Vec::new();
    describe(record, "", &mut lines);
    let labels = lines.iter().filter(|(_, value)| value.is_some());
    let width = labels.map(|(label, _)| label.width()).max().unwrap_or(0);
    let line = |(label, value): (String, Option<String>)| match value {
        Some(value) => {
            format!("{label}{}  {}\n", " ".repeat(width - label.width()), printable(&value))
        }
        None => label + "\n",
    };
    lines.into_iter().map(line).collect()
}

fn describe(record: &Record, indent: &str, lines: &mut Vec<(String, Option<String>)>) {
    let deeper = format!("{indent}  ");
    for (name, value) in record.iter() {
        let label = format!("{indent}{}", printable(name));
        match value {
            Value::Record(inner) => {
                lines.push((label, None));
                describe(inner, &deeper, lines);
            }
            Value::Sequence(rows) if rows.iter().any(|row| row.as_record().is_some()) => {
                let mut columns = Vec::new();
                for name in rows.iter().filter_map(Value::as_record).flat_map(Record::names) {
                    if !columns.contains(&(name, name)) {
                        columns.push((name, name));
                    }
                }
                lines.push((label, None));
                lines.extend(
                    table(rows, &columns).lines().map(|row| (format!("{deeper}{row}"), None)),
                );
            }
            // These are sentences.
            Value::Sequence(items)
                if !items.is_empty() && ["problems", "warnings"].contains(&&**name) =>
            {
                lines.push((label, None));
                lines.extend(
                    items
                        .iter()
                        .map(|item| (format!("{deeper}{}", printable(&item.to_text())), None)),
                );
            }
            _ => lines.push((label, Some(cell(name, value)))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::output::parse;

    #[test]
    fn an_object_is_aligned_and_its_text_cannot_command_the_terminal() {
        let json = br#"{"name":"a\u001b[2J\nb","qos":{"lifespan":null},"stored_bytes":2048,
            "created_at":"2026-01-05T09:00:00.25Z","fields":[{"name":"x"},{"name":"y","required":true}]}"#;
        let lines = [
            r"name          a\u{1b}[2J\nb",
            "qos",
            "  lifespan    -",
            "stored_bytes  2.0 KiB",
            "created_at    2026-01-05T09:00:00Z",
            "fields",
            "  NAME  REQUIRED",
            "  x     -",
            "  y     yes",
        ];
        let text = object(parse(json).unwrap().as_record().unwrap());
        assert_eq!(text.lines().collect::<Vec<_>>(), lines);
    }

    #[test]
    fn a_table_has_only_the_columns_that_say_something() {
        let columns = [("cert", "certificate.name"), ("cap", "bandwidth"), ("error", "error")];
        let rows = parse(br#"[{"certificate":{"name":"hub"},"bandwidth":64000,"error":null}]"#);
        assert_eq!(
            table(rows.unwrap().as_sequence().unwrap(), &columns),
            "CERT  CAP\nhub   64.0 kB/s\n"
        );
        assert_eq!(table(&[], &columns), "(none)\n");
    }
}
