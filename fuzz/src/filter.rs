//! The filter parser, and matching.

use waystation_schema::Filter;

use crate::codec::{records, schema};

/// A refusal points into the text, and no record matches both a filter and its negation.
pub fn run(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    let filter = match text.parse::<Filter>() {
        Ok(filter) => filter,
        Err(error) => {
            assert!((1..=text.chars().count() + 1).contains(&error.position()), "{error}");
            return false;
        }
    };
    // The negation may be past the limit of depth or length.
    if let Ok(negation) = format!("NOT ({text})").parse::<Filter>() {
        assert!(!records().iter().any(|record| filter.matches(record) && negation.matches(record)));
    }
    filter.check_fields([schema()]).is_ok()
}

/// Every operator and kind of literal.
pub fn seeds() -> Vec<Vec<u8>> {
    let texts = [
        "id >= 4 AND name LIKE '%o_l'",
        r#"NOT ("a b" = TRUE OR ratio < -1.5e3)"#,
        "price BETWEEN 0.10 AND 99 AND name <> 'it''s'",
        "at > '2026-01-05T09:00:00Z' AND note IS NOT NULL",
        "state IN ('on', 'off') OR place.x != id",
        "list[1] <= 18446744073709551615 AND name NOT LIKE '서%'",
    ];
    texts.map(Vec::from).into()
}
