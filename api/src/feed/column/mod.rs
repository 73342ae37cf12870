//! Typing a column of text cells from all of them together. A [`Survey`] notes what they look like,
//! and `choice` makes a [`Rule`] of that.

mod choice;
mod rule;

use waystation_schema::{Field, Type, Value};

use super::cell::{self, *};
use super::error::quoted;
use super::target::Target;
use super::{DecimalMark, Options};
pub(super) use rule::Rule;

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
}
