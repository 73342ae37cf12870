//! A parsed filter, and what it means.

use std::cmp::Ordering;

use crate::{Record, Timestamp, Value};

// Unicode reserves these for a program's own use, which leaves `%` and `_` free to be escaped.
pub(super) const ANY_RUN: char = '\u{fdd0}';
pub(super) const ANY_CHAR: char = '\u{fdd1}';

pub(super) type Pattern = wildmatch::WildMatchPattern<ANY_RUN, ANY_CHAR>;

pub(super) enum Condition {
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Not(Box<Condition>),
    Compare(Operand, fn(Ordering) -> bool, Operand),
    Between(Operand, Operand, Operand),
    In(Operand, Vec<Operand>),
    Like(Operand, Pattern),
    IsNull(Operand),
}

pub(super) enum Operand {
    Field(String, Vec<Step>),
    /// Text that spells a time carries that too, for comparing with timestamp fields.
    Literal(Value, Option<Timestamp>),
}

pub(super) enum Step {
    Index(usize),
    Path(String),
}

impl Condition {
    /// `None` is SQL's unknown.
    pub(super) fn test(&self, record: &Record) -> Option<bool> {
        match self {
            Self::All(parts) => settle(false, parts.iter().map(|part| part.test(record))),
            Self::Any(parts) => settle(true, parts.iter().map(|part| part.test(record))),
            Self::Not(inner) => inner.test(record).map(|holds| !holds),
            Self::Compare(left, holds, right) => left.compare(right, record).map(holds),
            Self::Between(subject, low, high) => {
                let above = subject.compare(low, record).map(Ordering::is_ge);
                settle(false, [above, subject.compare(high, record).map(Ordering::is_le)])
            }
            Self::In(subject, options) => settle(
                true,
                options.iter().map(|o| subject.compare(o, record).map(Ordering::is_eq)),
            ),
            Self::Like(subject, pattern) => Some(pattern.matches(subject.value(record)?.as_str()?)),
            Self::IsNull(subject) => Some(subject.value(record).is_none_or(Value::is_null)),
        }
    }
}

/// One `decisive` part settles the whole. Failing that, one unknown part leaves it unknown.
fn settle(decisive: bool, parts: impl IntoIterator<Item = Option<bool>>) -> Option<bool> {
    let mut whole = Some(!decisive);
    for part in parts {
        if part == Some(decisive) {
            return part;
        }
        whole = whole.and(part);
    }
    whole
}

/// One odd cell makes text of the numbers in its column, and those must not drop out of a comparison.
/// Codes such as `007` and `0E8` are no numbers.
fn spelled_number(text: &str) -> Option<Value> {
    Value::parse_number(Some(text).filter(|text| !text.contains(['e', 'E']))?).ok()
}

impl Operand {
    fn value<'a>(&'a self, record: &'a Record) -> Option<&'a Value> {
        match self {
            Self::Literal(value, _) => Some(value),
            Self::Field(path, steps) => {
                steps.iter().try_fold(record.get_path(path)?, |value, step| match step {
                    Step::Index(at) => value.as_sequence()?.get(*at),
                    Step::Path(path) => value.as_record()?.get_path(path),
                })
            }
        }
    }

    fn instant(&self, value: &Value) -> Option<Timestamp> {
        if let Self::Literal(_, instant) = self { *instant } else { value.as_timestamp() }
    }

    fn compare(&self, other: &Self, record: &Record) -> Option<Ordering> {
        match (self.value(record)?, other.value(record)?) {
            (Value::String(a), Value::String(b)) => Some(a.cmp(b)),
            (Value::Bool(a), Value::Bool(b)) => Some(a.cmp(b)),
            (Value::Bytes(a), Value::Bytes(b)) => Some(a.cmp(b)),
            (Value::String(a), b) if b.is_number() => spelled_number(a)?.compare_numbers(b),
            (a, Value::String(b)) if a.is_number() => a.compare_numbers(&spelled_number(b)?),
            (a, b) if a.is_number() => a.compare_numbers(b),
            (a, b) => Some(self.instant(a)?.cmp(&other.instant(b)?)),
        }
    }
}
