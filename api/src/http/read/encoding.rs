//! How events, failures and silence are spelled in each format of a read.

use waystation_node::{Cursor, Event, Gap, NOWHERE};
use waystation_schema::Schema;

use crate::feed::CsvWriter;
use crate::http::error::{ApiError, Code};

#[derive(Clone, Copy)]
pub(super) enum Format {
    JsonLines,
    /// Server-sent events.
    Events,
    Csv {
        skips_gaps: bool,
    },
}

impl Format {
    pub fn media_type(self) -> &'static str {
        match self {
            Self::JsonLines => "application/x-ndjson",
            Self::Events => "text/event-stream",
            Self::Csv { .. } => "text/csv; charset=utf-8",
        }
    }
}

pub(super) enum Encoder {
    JsonLines,
    Events,
    Csv { table: CsvWriter<Vec<u8>>, skips_gaps: bool },
}

impl Encoder {
    pub fn new(format: Format, shapes: &[Schema]) -> Self {
        match format {
            Format::JsonLines => Self::JsonLines,
            Format::Events => Self::Events,
            Format::Csv { skips_gaps } => {
                let columns = shapes.iter().flat_map(|shape| shape.fields().names());
                Self::Csv { table: CsvWriter::with_columns(Vec::new(), columns), skips_gaps }
            }
        }
    }

    /// Says whether the event counts towards the read's limit.
    pub fn event(&mut self, event: &Event, out: &mut Vec<u8>) -> Result<bool, ApiError> {
        match (self, event) {
            (Self::Csv { table, .. }, Event::Sample(sample)) => {
                table.write(&sample.data).map_err(ApiError::internal)?;
                out.append(table.get_mut());
            }
            (Self::Csv { skips_gaps: false, .. }, Event::Gap(gap)) => return Err(unshowable(gap)),
            (Self::Csv { .. }, _) => return Ok(false),
            (lines, _) => {
                let cursor = Some(event.cursor()).filter(|cursor| *cursor != NOWHERE);
                lines.envelope(cursor, |out| event.write_json(out), out);
            }
        }
        Ok(!matches!(event, Event::Gap(_)))
    }

    /// Frames a JSON object, in any format but CSV.
    pub fn envelope(
        &self,
        cursor: Option<Cursor>,
        write: impl FnOnce(&mut Vec<u8>),
        out: &mut Vec<u8>,
    ) {
        let is_event = matches!(self, Self::Events);
        if let Some(cursor) = cursor.filter(|_| is_event) {
            out.extend(format!("id: {cursor}\n").bytes());
        }
        let (opening, ending) = if is_event { ("data: ", "\n\n") } else { ("", "\n") };
        out.extend_from_slice(opening.as_bytes());
        write(out);
        out.extend_from_slice(ending.as_bytes());
    }

    /// What keeps a proxy from taking a quiet stream for a dead one. The other formats have no
    /// line that every reader would pass over.
    pub fn keep_alive(&self) -> Option<&'static [u8]> {
        matches!(self, Self::Events).then_some(b":\n\n")
    }

    pub fn end(&mut self, out: &mut Vec<u8>) {
        if let Self::Csv { table, .. } = self {
            let table = std::mem::replace(table, CsvWriter::new(Vec::new()));
            out.extend(table.finish().unwrap_or_default());
        }
    }

    pub fn failure(&self, error: &ApiError, out: &mut Vec<u8>) {
        match self {
            Self::Events => {
                out.extend(format!("event: error\ndata: {}\n", error.to_line()).bytes())
            }
            Self::JsonLines => out.extend(error.to_line().bytes()),
            // The message may quote a sample, and would be read as cells. The cut has to do.
            Self::Csv { .. } => {}
        }
    }
}

fn unshowable(Gap { first_seq, last_seq, participant, reason, .. }: &Gap) -> ApiError {
    Code::GAP.because(format!(
        "samples {first_seq} to {last_seq} of {participant} are missing ({reason}), which CSV cannot show; add skip_gaps=true to read the rest"
    ))
}
