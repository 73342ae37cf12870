//! Writing one sheet of a workbook as CSV, so that it is read exactly as the same table saved as CSV is.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, Cursor, Read};

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};

use super::error::{Error, ErrorKind, Warning, listed, quoted};
use super::{Format, Limits, Options, cell};

const MILLIS_PER_DAY: f64 = 86_400_000.0;
/// The serial number of 10000-01-01, which no spreadsheet shows as a date.
const END_OF_DATES: f64 = 2_958_466.0;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

/// The part of a sheet that has values.
#[derive(Default)]
struct Extent {
    first_column: u32,
    last_column: u32,
    rows: u64,
}

/// The sheet as CSV with a line for each row, and the options that read it so.
///
/// Neither the unpacked workbook nor the CSV may be larger than the request limit.
pub(super) fn to_csv(
    bytes: &[u8],
    options: &Options,
    limits: &Limits,
    warnings: &mut Vec<Warning>,
) -> Result<(Vec<u8>, Options), Error> {
    let (limit_bytes, max_fields) = (limits.request_bytes, limits.record.fields());
    check_unpacked_size(bytes, limit_bytes)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
    let sheet = choose_sheet(&mut workbook, options.sheet.as_deref(), warnings)?;
    let extent = extent(&mut workbook, &sheet)?;
    let last_column = extent.last_column - extent.first_column;
    if last_column as usize >= max_fields {
        return Err(Error::too_many_fields(max_fields));
    }
    // A sparse sheet is small on disk and vast as a table.
    if extent.rows * u64::from(last_column) > limit_bytes as u64 {
        return Err(Error::request_too_large(limit_bytes));
    }

    let mut csv = Vec::new();
    let pad = |csv: &mut Vec<u8>, byte, count: u32| csv.resize(csv.len() + count as usize, byte);
    let mut last: Option<(u32, u32)> = None;
    let uncomputed = each_cell(&mut workbook, &sheet, |(row, column), text, is_text| {
        let column = column - extent.first_column;
        match last.replace((row, column)) {
            Some(last) if last >= (row, column) => {
                return Err(unreadable("its cells are out of order"));
            }
            Some((last_row, last)) if last_row == row => pad(&mut csv, b',', column - last),
            last => {
                pad(&mut csv, b',', last.map_or(0, |(_, last)| last_column - last));
                pad(&mut csv, b'\n', row - last.map_or(0, |(last_row, _)| last_row));
                pad(&mut csv, b',', column);
            }
        }
        // The quotes around a number tell the table's reader that the sheet holds it as text.
        if text.contains([',', '"', '\r', '\n']) || (is_text && cell::is_typable(text.as_bytes())) {
            csv.extend(format!("\"{}\"", text.replace('"', "\"\"")).bytes());
        } else {
            csv.extend(text.bytes());
        }
        if csv.len() > limit_bytes { Err(Error::request_too_large(limit_bytes)) } else { Ok(()) }
    })?;
    pad(&mut csv, b',', last.map_or(0, |(_, last)| last_column - last));
    csv.push(b'\n');
    warnings.extend(uncomputed.map(|(row, column)| {
        let message = format!(
            "formulas with no stored result were read as empty, the first in row {}, column {}; open the workbook in a spreadsheet and save it",
            u64::from(row) + 1,
            u64::from(column) + 1
        );
        Warning::new("formula_without_result", message)
    }));

    let mut options = options.clone();
    (options.format, options.delimiter, options.sheet) = (Some(Format::Csv), Some(','), None);
    options.part.from_sheet = true;
    Ok((csv, options))
}

fn unreadable(cause: impl Display) -> Error {
    let cause: String = cause.to_string().chars().take(200).collect();
    Error::malformed(format!("the input is not a readable xlsx workbook: {cause}"))
}

/// Unpacks every member to nowhere, because the sizes that an archive states may be false.
fn check_unpacked_size(bytes: &[u8], limit_bytes: usize) -> Result<(), Error> {
    if bytes.len() > limit_bytes {
        return Err(Error::request_too_large(limit_bytes));
    }
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut left = limit_bytes as u64;
    for index in 0..archive.len() {
        let mut member = archive.by_index(index).map_err(unreadable)?.take(left.saturating_add(1));
        let size = io::copy(&mut member, &mut io::sink()).map_err(unreadable)?;
        left = left.checked_sub(size).ok_or_else(|| Error::request_too_large(limit_bytes))?;
    }
    if archive.index_for_name("[Content_Types].xml").is_none() {
        let cause = "the input is a zip archive but no xlsx workbook; unpack it, or use gzip";
        return Err(Error::new(ErrorKind::UnsupportedFormat, cause));
    }
    Ok(())
}

fn choose_sheet(
    workbook: &mut Workbook,
    wanted: Option<&str>,
    warnings: &mut Vec<Warning>,
) -> Result<String, Error> {
    /// Each is read to see whether it has a table, and all may be names for one large sheet.
    const MAX_SHEETS_TRIED: usize = 16;

    let mut sheets = workbook.sheets_metadata().to_vec();
    sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    let all = listed(sheets.iter().map(|sheet| sheet.name.as_str()));
    if let Some(wanted) = wanted {
        let named = sheets.iter().find(|sheet| sheet.name.to_lowercase() == wanted.to_lowercase());
        let numbered = || sheets.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
        return named.or_else(numbered).map(|sheet| sheet.name.clone()).ok_or_else(|| {
            let cause = format!("there is no sheet {}; the sheets are {all}", quoted(wanted));
            Error::invalid_option("sheet", cause)
        });
    }
    if let [only] = &sheets[..] {
        return Ok(only.name.clone());
    }
    let ambiguous =
        || Error::ambiguous("sheet", format!("the workbook has the sheets {all}; set `sheet`"));
    if sheets.len() > MAX_SHEETS_TRIED {
        return Err(ambiguous());
    }
    let (mut filled, mut tables) = (Vec::new(), Vec::new());
    for sheet in &sheets {
        let extent = extent(workbook, &sheet.name)?;
        let is_table = extent.rows > 1 && extent.last_column > extent.first_column;
        filled.extend((extent.rows > 0).then_some(sheet.name.as_str()));
        tables.extend((is_table && sheet.visible == SheetVisible::Visible).then_some(&*sheet.name));
    }
    match (&filled[..], &tables[..]) {
        (&[only], _) => Ok(only.to_owned()),
        (_, &[table]) => {
            let others = listed(filled.into_iter().filter(|&name| name != table));
            let message = format!(
                "the sheet {} was read, and not {others}; `sheet` picks another",
                quoted(table)
            );
            warnings.push(Warning::new("sheets_skipped", message));
            Ok(table.to_owned())
        }
        _ => Err(ambiguous()),
    }
}

/// Found from the cells, since the dimensions that a sheet states include cells that only have a style.
fn extent(workbook: &mut Workbook, sheet: &str) -> Result<Extent, Error> {
    let (mut extent, mut last_row) = (Extent::default(), None);
    each_cell(workbook, sheet, |(row, column), _, _| {
        let first_column = last_row.map_or(column, |_| extent.first_column.min(column));
        extent = Extent {
            first_column,
            last_column: extent.last_column.max(column),
            rows: extent.rows + u64::from(last_row.replace(row) != Some(row)),
        };
        Ok(())
    })?;
    Ok(extent)
}

/// Visits the cells that have a value, and says of each whether it is text, without holding the sheet in
/// memory. Gives the place of the first formula that has no result.
fn each_cell(
    workbook: &mut Workbook,
    sheet: &str,
    mut visit: impl FnMut((u32, u32), &str, bool) -> Result<(), Error>,
) -> Result<Option<(u32, u32)>, Error> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(unreadable)?;
    let mut uncomputed = None;
    while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(unreadable)? {
        let text: Cow<str> = match &cell.value {
            DataRef::Empty => {
                uncomputed = uncomputed.or(cell.formula.map(|_| cell.pos));
                continue;
            }
            DataRef::Int(number) => number.to_string().into(),
            DataRef::Float(number) => number_text(*number).into(),
            DataRef::Bool(value) => value.to_string().into(),
            DataRef::SharedString(text) => (*text).into(),
            DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
                text.into()
            }
            DataRef::DateTime(time) => time_text(time).into(),
            DataRef::Error(error) => error.to_string().into(),
        };
        if !text.is_empty() {
            let is_text = matches!(cell.value, DataRef::String(_) | DataRef::SharedString(_));
            visit(cell.pos, &text, is_text)?;
        }
    }
    Ok(uncomputed)
}

fn number_text(number: f64) -> String {
    if number == 0.0 || (1e-7..1e21).contains(&number.abs()) {
        return number.to_string();
    }
    // With a sign, the exponent cannot be taken for part of a code.
    format!("{number:e}").replace('e', if number.abs() > 1.0 { "e+" } else { "e" })
}

/// ISO 8601 with no zone, since a sheet has none.
fn time_text(time: &ExcelDateTime) -> String {
    let days = time.as_f64();
    if !(0.0..END_OF_DATES).contains(&days) {
        return number_text(days);
    }
    let clock = |hours: u64, minutes: u64, seconds: u64, millis: u64| match millis {
        0 => format!("{hours:02}:{minutes:02}:{seconds:02}"),
        _ => format!("{hours:02}:{minutes:02}:{seconds:02}.{millis:03}"),
    };
    if time.is_duration() || days < 1.0 {
        let millis = (days * MILLIS_PER_DAY).round() as u64;
        return clock(millis / 3_600_000, millis / 60_000 % 60, millis / 1000 % 60, millis % 1000);
    }
    let (year, month, day, hours, minutes, seconds, millis) = time.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    if days.fract() == 0.0 {
        return date;
    }
    format!("{date}T{}", clock(hours.into(), minutes.into(), seconds.into(), millis.into()))
}
