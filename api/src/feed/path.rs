//! Following the `records` option down through a wrapper.

use super::error::{Error, Warning, listed, quoted};

/// How many names are remembered to suggest when the path is not found.
const MAX_NAMES: usize = 64;

/// How many bytes of the path the levels above have matched.
pub(super) type Matched = usize;

/// A dotted path, and what was met while looking for it. A name may itself hold dots.
#[derive(Debug, Clone, Default)]
pub(super) struct RecordsPath {
    text: String,
    finds: u64,
    finds_before_wrapper: u64,
    wrappers_without: u64,
    /// The names at the deepest level that the path reached.
    names: (Matched, Vec<String>),
}

impl RecordsPath {
    pub fn new(path: Option<&str>) -> Self {
        let path = path.unwrap_or_default();
        Self { text: path.strip_prefix("$.").unwrap_or(path).to_owned(), ..Self::default() }
    }

    pub fn is_end(&self, matched: Matched) -> bool {
        matched == self.text.len()
    }

    /// How far the path is matched inside the member `name`, if it leads there.
    pub fn step(&mut self, matched: Matched, name: &str) -> Option<Matched> {
        let step = match self.text[matched..].strip_prefix(name) {
            Some("") => Some(self.text.len()),
            Some(rest) if rest.starts_with(['.', '/']) => Some(matched + name.len() + 1),
            _ => None,
        };
        self.finds += u64::from(step.is_some_and(|step| self.is_end(step)));
        let (depth, names) = &mut self.names;
        if matched > *depth {
            (*depth, *names) = (matched, Vec::new());
        }
        if matched == *depth && names.len() < MAX_NAMES && names.iter().all(|seen| seen != name) {
            names.push(name.chars().take(100).collect());
        }
        step
    }

    /// Notes the end of a value at the top level.
    pub fn leave_wrapper(&mut self) {
        self.wrappers_without += u64::from(self.finds == self.finds_before_wrapper);
        self.finds_before_wrapper = self.finds;
    }

    pub fn finish(&self, warnings: &mut Vec<Warning>) -> Result<(), Error> {
        if self.text.is_empty() || self.wrappers_without == 0 {
            return Ok(());
        }
        let path = quoted(&self.text);
        if self.finds == 0 {
            let names = listed(self.names.1.iter().map(String::as_str));
            let cause = format!(
                "the `records` path {path} is not in the input; the names there are {names}"
            );
            return Err(Error::invalid_option("records", cause));
        }
        let count = self.wrappers_without;
        let message = format!("{count} of the input's values have no {path}, and were left out");
        warnings.push(Warning::new("records_missing", message));
        Ok(())
    }
}
