//! Constant expressions.

use super::parser::{Parse, Parser, Symbol};
use super::token::Kind;
use crate::Value;

/// From the loosest binding to the tightest.
const OPERATORS: [&[&str]; 6] =
    [&["|"], &["^"], &["&"], &["<<", ">>"], &["+", "-"], &["*", "/", "%"]];

impl Parser<'_> {
    pub(super) fn constant(&mut self) -> Parse<Value> {
        self.binary(0, false)
    }

    /// A positive size. Between `<` and `>`, a `>>` closes two brackets and is no shift.
    pub(super) fn size(&mut self, in_brackets: bool) -> Parse<u32> {
        let value = self.binary(0, in_brackets)?;
        let size = value.as_u64().and_then(|size| size.try_into().ok()).filter(|size| *size > 0);
        size.ok_or_else(|| self.error(format!("a size must be 1 to {}", u32::MAX)))
    }

    fn binary(&mut self, level: usize, in_brackets: bool) -> Parse<Value> {
        let Some(operators) = OPERATORS.get(level) else { return self.unary() };
        let mut left = self.binary(level + 1, in_brackets)?;
        while let Some(operator) =
            operators.iter().find(|op| !(in_brackets && **op == ">>") && self.eat_operator(op))
        {
            let right = self.binary(level + 1, in_brackets)?;
            left = self.apply(&left, operator, &right)?;
        }
        Ok(left)
    }

    fn eat_operator(&mut self, operator: &str) -> bool {
        let mut places = 0..operator.len();
        let found = places.clone().all(|at| *self.peek_at(at) == Kind::Symbol(&operator[at..=at]));
        found && places.all(|at| self.eat(&operator[at..=at]))
    }

    fn unary(&mut self) -> Parse<Value> {
        for (operator, left, applied) in [("-", 0, "-"), ("+", 0, "+"), ("~", -1, "^")] {
            if self.eat(operator) {
                let operand = self.nested(Self::unary)?;
                return self.apply(&left.into(), applied, &operand);
            }
        }
        if self.eat("(") {
            let inner = self.nested(Self::constant)?;
            return self.expect(")").map(|()| inner);
        }
        let mut value = match self.peek() {
            Kind::Literal(value) => value.clone(),
            Kind::Word("TRUE" | "true") => true.into(),
            Kind::Word("FALSE" | "false") => false.into(),
            Kind::Word(_) | Kind::Symbol("::") => {
                let name = self.scoped_name()?;
                return match self.resolve(&name)? {
                    Symbol::Constant(value) => Ok(value),
                    _ => Err(self.error(format!("`{name}` is not a constant"))),
                };
            }
            _ => return Err(self.unexpected("a constant")),
        };
        self.advance();
        while let (Value::String(text), Kind::Literal(Value::String(more))) =
            (&mut value, self.peek())
        {
            text.push_str(more);
            self.advance();
        }
        Ok(value)
    }

    fn apply(&self, left: &Value, operator: &str, right: &Value) -> Parse<Value> {
        let integer = |value: &Value| value.as_i128().filter(|_| value.kind() == "integer");
        let result = match (integer(left), integer(right), right) {
            (Some(a), Some(b), _) => integers(a, operator, b).map(Value::from),
            // A sign on a long literal must not round it.
            (Some(0), _, Value::Decimal(number)) if operator == "-" => {
                Value::parse_number(&format!("-{number}")).ok()
            }
            _ => floats(left, operator, right).map(Value::from),
        };
        result.ok_or_else(|| self.error(format!("`{operator}` has no result for these operands")))
    }
}

fn integers(a: i128, operator: &str, b: i128) -> Option<i128> {
    let shift = || u32::try_from(b).ok().filter(|bits| *bits < 64);
    let result = match operator {
        "|" => a | b,
        "^" => a ^ b,
        "&" => a & b,
        "<<" => a.checked_mul(1 << shift()?)?,
        ">>" => a >> shift()?,
        "+" => a + b,
        "-" => a - b,
        "*" => a.checked_mul(b)?,
        "/" => a.checked_div(b)?,
        _ => a.checked_rem(b)?,
    };
    (i64::MIN.into()..=u64::MAX.into()).contains(&result).then_some(result)
}

fn floats(left: &Value, operator: &str, right: &Value) -> Option<f64> {
    // IDL computes in floating point, so a long literal is rounded here as its compilers do.
    let float = |value: &Value| value.canonical_number()?.parse::<f64>().ok();
    let (a, b) = (float(left)?, float(right)?);
    let result = match operator {
        "+" => a + b,
        "-" => a - b,
        "*" => a * b,
        "/" => a / b,
        _ => return None,
    };
    result.is_finite().then_some(result)
}
