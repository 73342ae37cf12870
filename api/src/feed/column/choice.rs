//! Choosing a column's rule from its survey, and warning of what that may get wrong.

use waystation_schema::{Field, Type};

use super::rule::{Declared, Rule};
use super::{Expected, Setting, Survey};
use crate::feed::DecimalMark;
use crate::feed::cell::{self, *};
use crate::feed::error::{Error, Warning, quoted};

impl Survey {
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
