//! Typing a column of text cells from all of them together.

use std::borrow::Cow;

use waystation_schema::{DateOrder, Field, Type, Value};

use super::cell::{self, *};
use super::error::{Error, Warning, quoted};
use super::target::Target;
use super::{DecimalMark, Options};

/// What a column's cells look like.
#[derive(Debug, Clone, Default)]
pub(super) struct Survey {
    /// Includes what the column shows in other parts of a split input.
    pub looks: Looks,
    seen_here: Looks,
    seen_negative: Looks,
    /// The start of the first cell of each look, with its line.
    examples: Vec<(Looks, u64, String)>,
    /// How many more cells are numbers than are text.
    number_lead: i64,
    /// The spellings of `NA` and its like, up to one more than [`MAX_MARKERS`].
    markers: Vec<String>,
    fewest_decimals: Option<usize>,
    /// The longest fraction that ends in a zero: its number of decimals, its line and its cell.
    padded: Option<(usize, u64, String)>,
}

const MAX_MARKERS: usize = 16;

/// What the topic expects of a column.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Expected {
    Anything,
    Text,
    Number,
    Bool,
}

/// What is known of a column apart from its cells.
pub(super) struct Setting<'a> {
    pub name: &'a str,
    /// The topic's field for it.
    pub field: Option<Field>,
    pub is_declared: bool,
    pub is_key: bool,
    /// Semicolons between cells are the sign of a country that writes decimal commas.
    pub has_semicolons: bool,
    /// The looks of all the columns that hold no text.
    pub neighbours: Looks,
    pub options: &'a Options,
}

/// How a column's cells become values.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Rule {
    /// Text, even when empty.
    Verbatim,
    Text,
    Number(DecimalMark),
    Bool,
    Declared(Declared),
}

/// How cells are read as a declared type.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Declared {
    ty: Type,
    /// Set if the type is a number.
    mark: Option<DecimalMark>,
    dates: DateOrder,
    /// An empty cell is left out of its record, because the field may be absent but not null.
    omits_empty: bool,
}

impl<'a> Setting<'a> {
    /// The setting of the column that `names` lead to, and that options call `name`.
    pub fn new(
        names: &[&str],
        name: &'a str,
        neighbours: Looks,
        target: &Target,
        options: &'a Options,
    ) -> Self {
        let (field, is_declared, is_key) =
            (target.field(names), target.is_declared, target.is_key(name));
        Self { name, field, is_declared, is_key, has_semicolons: false, neighbours, options }
    }

    /// Whether cells that look alike are sure to need the same type. They are not if a schema may refuse
    /// one of them, or has a type as narrow as `int8`.
    pub fn goes_by_looks(&self) -> bool {
        use Type::*;
        let is_wide = |ty: &Type| {
            matches!(ty, Bool | Int64 | UInt64 | Float64 | Decimal | String | Any | Unknown)
        };
        !self.is_declared && self.field.as_ref().is_none_or(|field| is_wide(field.ty().non_null()))
    }

    fn is_kept(&self) -> bool {
        self.options.text.iter().any(|text| text == self.name)
    }

    fn expected(&self) -> Expected {
        use Type::*;
        match self.field.as_ref().map(|field| field.ty().non_null().unbounded()) {
            Some(ty) if !self.is_declared && !markers_of(ty).is_empty() => Expected::Anything,
            Some(String | Enum(_)) => Expected::Text,
            Some(Bool) => Expected::Bool,
            Some(Int8 | Int16 | Int32 | Int64 | UInt8 | UInt16 | UInt32 | UInt64)
            | Some(Float32 | Float64 | Decimal) => Expected::Number,
            _ => Expected::Anything,
        }
    }
}

/// The symbols of a field that has held nothing but `NA` and its like.
fn markers_of(ty: &Type) -> Vec<String> {
    match ty.non_null() {
        Type::Enum(symbols) if symbols.iter().all(|s| cell::look(s.as_bytes()) == MISSING) => {
            symbols.iter().map(|symbol| symbol.to_string()).collect()
        }
        _ => Vec::new(),
    }
}

impl Survey {
    /// Takes in a cell, and says whether it may need a wider type than the cells before it.
    #[inline]
    pub fn add(&mut self, cell: &[u8], line: u64) -> bool {
        let look = cell::look(cell);
        let mut is_telling = self.seen_here & look == 0;
        if is_telling {
            self.seen_here |= look;
            self.looks |= look;
            let start = String::from_utf8_lossy(&cell[..cell.len().min(256)]);
            self.examples.push((look, line, start.into_owned()));
        }
        if look & NUMBERS == 0 {
            self.number_lead -= i64::from(look == TEXT);
            if look == MISSING
                && self.markers.len() <= MAX_MARKERS
                && self.markers.iter().all(|marker| marker.as_bytes() != cell)
            {
                self.markers.push(String::from_utf8_lossy(cell).into_owned());
            }
            return is_telling;
        }
        self.number_lead += 1;
        if look & (POINT | POINT_OR_GROUP) != 0 {
            self.add_fraction(cell, line);
        }
        if !cell[0].is_ascii_digit() {
            is_telling |= self.seen_negative & look == 0 || cell[0] != b'-';
            self.seen_negative |= if cell[0] == b'-' { look } else { 0 };
        }
        // A float64 holds any number of up to fifteen digits that has no exponent.
        let is_unusual =
            look != INTEGER && (look == RESPELLED || cell.iter().any(u8::is_ascii_alphabetic));
        is_telling || is_unusual || cell.len() > 15
    }

    /// Takes in a short integer like others before it, which is most cells. False for anything else.
    #[inline]
    pub fn add_familiar(&mut self, integer: impl FnOnce() -> Option<i64>) -> bool {
        let has_sign_of = |number: i64| (number >= 0) | (self.seen_negative & INTEGER != 0);
        let is_familiar = self.seen_here & INTEGER != 0 && integer().is_some_and(has_sign_of);
        self.number_lead += i64::from(is_familiar);
        is_familiar
    }

    fn add_fraction(&mut self, cell: &[u8], line: u64) {
        let decimals = cell.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
        if !cell[..cell.len() - decimals].ends_with(b".") {
            return;
        }
        self.fewest_decimals = Some(self.fewest_decimals.unwrap_or(decimals).min(decimals));
        if cell.ends_with(b"0") && self.padded.as_ref().is_none_or(|(most, ..)| decimals > *most) {
            self.padded = Some((decimals, line, quoted(&String::from_utf8_lossy(cell))));
        }
    }

    /// Whether nothing shows yet if the column's `NA` is text or a missing number.
    fn is_undecided(&self, setting: &Setting) -> bool {
        let is_open = |ty: &Type| *ty.non_null() == Type::Unknown || !markers_of(ty).is_empty();
        self.has(MISSING)
            && !self.has(!(MISSING | EMPTY))
            && setting.field.as_ref().is_none_or(|field| is_open(field.ty()))
            && setting.options.infer
            && !(setting.is_declared || setting.is_key || setting.is_kept())
    }

    /// The type that holds an undecided column's text without making its later numbers text too.
    pub fn undecided_type(&self, setting: &Setting) -> Option<Type> {
        if !self.is_undecided(setting) {
            return None;
        }
        let mut symbols = setting.field.as_ref().map_or(Vec::new(), |field| markers_of(field.ty()));
        for marker in &self.markers {
            if !symbols.contains(marker) {
                symbols.push(marker.clone());
            }
        }
        (1..=MAX_MARKERS).contains(&symbols.len()).then(|| Type::enumeration(symbols))
    }

    /// The looks of the columns that hold no text.
    pub fn neighbours<'a>(surveys: impl Iterator<Item = &'a Self>) -> Looks {
        surveys.filter(|survey| !survey.has(TEXT)).fold(0, |all, survey| all | survey.looks)
    }

    fn has(&self, looks: Looks) -> bool {
        self.looks & looks != 0
    }

    fn example(&self, looks: Looks) -> Option<(u64, String)> {
        let (_, line, text) = self.examples.iter().find(|(look, ..)| look & looks != 0)?;
        Some((*line, quoted(text)))
    }

    pub fn rule(&self, setting: &Setting, warnings: &mut Vec<Warning>) -> Result<Rule, Error> {
        let (options, expected, is_kept) = (setting.options, setting.expected(), setting.is_kept());
        let declared = setting.field.as_ref().filter(|_| setting.is_declared && !is_kept);
        match declared.filter(|field| *field.ty() != Type::Any) {
            Some(field) if options.infer || *field.ty().non_null().unbounded() != Type::String => {
                return self.declared_rule(field, setting, warnings);
            }
            _ if !options.infer => return Ok(Rule::Verbatim),
            _ => {}
        }
        // A key is a number only if that prints back as typed, so `1.0` and `1.00` stay apart.
        let is_text_key = setting.is_key && self.has(!(INTEGER | EMPTY | SHEET_TEXT | SHEET_VALUE));
        let is_sheet_text =
            self.has(SHEET_TEXT) && !self.has(SHEET_VALUE) && expected == Expected::Anything;
        if is_text_key || is_sheet_text || expected == Expected::Text || is_kept {
            return Ok(Rule::Text);
        }
        let rule = match (self.has(NUMBERS), self.has(BOOL), expected) {
            (true, ..) => self.number_rule(setting, warnings)?,
            _ if self.has(TEXT) => self.misfit(TEXT, setting, warnings),
            (_, true, _) | (.., Expected::Bool) => Rule::Bool,
            (.., Expected::Number) => Rule::Number(DecimalMark::Point),
            _ => {
                self.warn_of_lone_markers(setting, warnings);
                Rule::Text
            }
        };
        if rule != Rule::Text {
            self.warn_of_missing(setting, warnings);
        }
        if rule == Rule::Number(DecimalMark::Point) {
            self.warn_of_padding(setting, warnings);
        }
        Ok(rule)
    }

    fn warn_of_lone_markers(&self, setting: &Setting, warnings: &mut Vec<Warning>) {
        if let Some((_, marker)) = self.example(MISSING) {
            let message = format!(
                "{marker} in {} was kept as text, since no number stands beside it; if it marks a missing number, declare the field's type",
                quoted(setting.name)
            );
            warnings.push(Warning::new("kept_as_text", message));
        }
    }

    /// Zeros that fill every cell to one width are only a format. In `1.10` beside `1.9` they may be more.
    fn warn_of_padding(&self, setting: &Setting, warnings: &mut Vec<Warning>) {
        if let Some((decimals, line, cell)) = &self.padded
            && self.fewest_decimals < Some(*decimals)
        {
            let message = format!(
                "{cell} in {} on line {line} was read as a number, which keeps no trailing zero; to keep it, name the column in `text`",
                quoted(setting.name)
            );
            warnings.push(Warning::new("zeros_dropped", message));
        }
    }

    fn declared_rule(
        &self,
        field: &Field,
        setting: &Setting,
        warnings: &mut Vec<Warning>,
    ) -> Result<Rule, Error> {
        let (ty, dates) = (field.ty().clone(), setting.options.date_order);
        let mark = match setting.expected() {
            Expected::Number => self.decimal_mark(setting)?,
            _ => None,
        };
        if ty.is_nullable() && setting.expected() != Expected::Text {
            self.warn_of_missing(setting, warnings);
        }
        let omits_empty = !ty.is_nullable() && (!field.is_required() || field.default().is_some());
        Ok(Rule::Declared(Declared { ty, mark, dates, omits_empty }))
    }

    fn warn_of_missing(&self, setting: &Setting, warnings: &mut Vec<Warning>) {
        if let Some((_, marker)) = self.example(MISSING) {
            let name = quoted(setting.name);
            let mut message =
                format!("{marker} in {name} marks a missing value and was read as null");
            if !setting.is_declared {
                message.push_str("; to keep it, name the column in `text`");
            }
            warnings.push(Warning::new("missing_values", message));
        }
    }

    /// Values that need the same type as the column does over the whole of a split input.
    pub fn stand_ins(&self, rule: &Rule) -> [Value; 2] {
        let (value, nulls): (Value, Looks) = match rule {
            Rule::Number(mark) => {
                let is_point = *mark == DecimalMark::Point;
                let fractions =
                    POINT | COMMA | if is_point { POINT_OR_GROUP } else { COMMA_OR_GROUP };
                (if self.has(fractions) { 0.5.into() } else { 0.into() }, EMPTY | MISSING)
            }
            Rule::Bool => (true.into(), EMPTY | MISSING),
            Rule::Text if !self.has(!(EMPTY | MISSING)) => {
                (self.markers.first().map(String::as_str).into(), EMPTY)
            }
            Rule::Text => ("".into(), EMPTY),
            Rule::Verbatim | Rule::Declared(_) => ("".into(), 0),
        };
        [if self.has(nulls) { Value::Null } else { value.clone() }, value]
    }

    fn number_rule(&self, setting: &Setting, warnings: &mut Vec<Warning>) -> Result<Rule, Error> {
        if self.has(TEXT | BOOL) {
            return Ok(self.misfit(TEXT | BOOL, setting, warnings));
        }
        let Some(mark) = self.decimal_mark(setting)? else {
            if let Some((line, cell)) = self.example(COMMA | COMMA_OR_GROUP) {
                let message = format!(
                    "{} was kept as text because of the comma in {cell} on line {line}; if it holds numbers, set `decimal` to point or comma",
                    quoted(setting.name)
                );
                warnings.push(Warning::new("kept_as_text", message));
            }
            return Ok(Rule::Text);
        };
        // Some looks count as numbers only in the company of others that leave no doubt.
        let mut doubtful = NUMBERS & !cell::numbers_under(mark);
        if !self.has(POINT | COMMA | POINT_OR_GROUP | COMMA_OR_GROUP) {
            doubtful |= POINT_GROUPS | COMMA_GROUPS;
            if setting.expected() != Expected::Number {
                doubtful |= BARE_EXPONENT;
            }
        }
        Ok(if self.has(doubtful) {
            self.misfit(doubtful, setting, warnings)
        } else {
            Rule::Number(mark)
        })
    }

    /// `None` if the commas may as well part the items of a list.
    fn decimal_mark(&self, setting: &Setting) -> Result<Option<DecimalMark>, Error> {
        use DecimalMark::{Comma, Point};
        if setting.options.decimal.is_some() {
            return Ok(setting.options.decimal);
        }
        let are_numbers = setting.has_semicolons || setting.expected() == Expected::Number;
        if self.has(POINT) {
            return Ok(Some(Point));
        } else if self.has(COMMA) {
            return Ok(are_numbers.then_some(Comma));
        }
        let either = self.looks & (POINT_OR_GROUP | COMMA_OR_GROUP);
        match (either, setting.has_semicolons, setting.neighbours & (POINT | COMMA)) {
            (0, ..) | (POINT_OR_GROUP, false, _) | (POINT_OR_GROUP, true, POINT) => Ok(Some(Point)),
            (COMMA_OR_GROUP, true, COMMA) => Ok(Some(Comma)),
            _ if !are_numbers => Ok(None),
            _ => {
                let example = self.example(either);
                let cause = format!(
                    "{} could have three decimals or be in the thousands; set `decimal` to point or comma",
                    example.as_ref().map_or("a number", |(_, cell)| cell)
                );
                let error = Error::ambiguous("decimal", cause).in_field(setting.name);
                Err(match example {
                    Some((line, _)) => error.on_line(line),
                    None => error,
                })
            }
        }
    }

    /// Keeps the column as text, and says so if its sender is likely to expect numbers.
    fn misfit(&self, looks: Looks, setting: &Setting, warnings: &mut Vec<Warning>) -> Rule {
        let is_surprise = self.number_lead >= 0 && self.has(NUMBERS)
            || matches!(setting.expected(), Expected::Number | Expected::Bool);
        if let Some((line, cell)) = self.example(looks).filter(|_| is_surprise) {
            let name = quoted(setting.name);
            let message = format!("{name} was kept as text because of {cell} on line {line}");
            warnings.push(Warning::new("kept_as_text", message));
        }
        Rule::Text
    }
}

impl Rule {
    /// `None` if the field is to be left out.
    #[inline]
    pub fn value(&self, cell: Cow<str>) -> Result<Option<Value>, Error> {
        let typed = match self {
            Self::Declared(declared) => return declared.value(&cell),
            Self::Verbatim => return Ok(Some(cell.into_owned().into())),
            _ if cell.is_empty() => Some(Value::Null),
            Self::Text => return Ok(Some(cell.into_owned().into())),
            Self::Number(mark) => cell::number(&cell, *mark),
            Self::Bool => cell::boolean(cell.as_bytes()).map(Value::Bool),
        };
        Ok(Some(typed.unwrap_or_else(|| match cell::look(cell.as_bytes()) {
            MISSING => Value::Null,
            _ => cell.into_owned().into(),
        })))
    }
}

impl Declared {
    fn value(&self, cell: &str) -> Result<Option<Value>, Error> {
        let is_text = matches!(self.ty.non_null().unbounded(), Type::String | Type::Enum(_));
        let value = match self.mark.and_then(|mark| cell::number(cell, mark)) {
            Some(number) => self.ty.conform(number, self.dates)?,
            None if cell.is_empty() && self.omits_empty => return Ok(None),
            None if !is_text && self.ty.is_nullable() && cell::look(cell.as_bytes()) == MISSING => {
                Value::Null
            }
            None => self.ty.parse_text(cell, self.dates)?,
        };
        Ok(Some(value))
    }
}
