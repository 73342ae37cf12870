//! The keywords of one subschema, and the scalar types that they describe.

use crate::{Record, Type, Value};

/// Keywords that constrain values. One that the chosen type does not account for is reported.
const CONSTRAINTS: [&str; 35] = [
    "additionalItems",
    "additionalProperties",
    "allOf",
    "anyOf",
    "const",
    "contains",
    "contentEncoding",
    "dependencies",
    "dependentRequired",
    "dependentSchemas",
    "enum",
    "exclusiveMaximum",
    "exclusiveMinimum",
    "format",
    "if",
    "items",
    "maxItems",
    "maxLength",
    "maxProperties",
    "maximum",
    "minItems",
    "minLength",
    "minProperties",
    "minimum",
    "multipleOf",
    "not",
    "oneOf",
    "pattern",
    "patternProperties",
    "prefixItems",
    "properties",
    "propertyNames",
    "required",
    "uniqueItems",
    super::MAX_BYTES,
];

const INTEGERS: [Type; 8] = [
    Type::Int64,
    Type::UInt64,
    Type::Int32,
    Type::UInt32,
    Type::Int16,
    Type::UInt16,
    Type::Int8,
    Type::UInt8,
];

/// The keywords of a subschema that have not been accounted for yet.
pub(super) struct Keywords<'a>(Vec<(&'a str, &'a Value)>);

impl<'a> Keywords<'a> {
    pub(super) fn of(node: &'a Record) -> Self {
        Self(node.iter().map(|(name, value)| (&**name, value)).collect())
    }

    pub(super) fn get(&self, keyword: &str) -> Option<&'a Value> {
        self.0.iter().find(|(name, _)| *name == keyword).map(|(_, value)| *value)
    }

    pub(super) fn take(&mut self, keyword: &str) -> Option<&'a Value> {
        self.take_if(keyword, |_| true)
    }

    pub(super) fn take_if(
        &mut self,
        keyword: &str,
        wanted: impl Fn(&Value) -> bool,
    ) -> Option<&'a Value> {
        let at = self.0.iter().position(|(name, value)| *name == keyword && wanted(value))?;
        Some(self.0.remove(at).1)
    }

    pub(super) fn unenforced(&self) -> impl Iterator<Item = &'a str> {
        self.0.iter().map(|(name, _)| *name).filter(|name| CONSTRAINTS.contains(name))
    }

    fn take_text(&mut self, keyword: &str, text: &str) -> bool {
        self.take_if(keyword, |value| value.as_str() == Some(text)).is_some()
    }

    /// Takes a keyword whose value can be a bound.
    pub(super) fn take_bound(&mut self, keyword: &str) -> Option<u32> {
        let bound = u32::try_from(self.get(keyword)?.as_u64()?).ok();
        bound.filter(|bound| (1..u32::MAX).contains(bound)).inspect(|_| _ = self.take(keyword))
    }

    pub(super) fn string(&mut self) -> Type {
        if self.take_text("format", "date-time") {
            Type::Timestamp
        } else if self.take_text("contentEncoding", "base64") || self.take_text("format", "byte") {
            Type::Bytes
        } else {
            Type::String
        }
    }

    pub(super) fn number(&mut self) -> Type {
        [("float", Type::Float32), ("double", Type::Float64), ("decimal", Type::Decimal)]
            .into_iter()
            .find(|(format, _)| self.take_text("format", format))
            .map_or(Type::Float64, |(_, ty)| ty)
    }

    pub(super) fn integer(&mut self) -> Type {
        let named = INTEGERS.into_iter().find(|ty| self.take_text("format", &ty.to_string()));
        let [low, high] =
            ["minimum", "maximum"].map(|bound| self.get(bound).and_then(Value::as_i128));
        let exact = |ty: &Type| ty.integer_range() == low.zip(high).map(|(low, high)| low..=high);
        let unsigned = low == Some(0) || (low > Some(0) && high > Some(i64::MAX.into()));
        let widest = if unsigned { Type::UInt64 } else { Type::Int64 };
        let ty = named.or_else(|| INTEGERS.into_iter().find(exact)).unwrap_or(widest);
        if let Some(range) = ty.integer_range() {
            self.take_if("minimum", |_| low.is_some_and(|low| low <= *range.start()));
            self.take_if("maximum", |_| high.is_some_and(|high| high >= *range.end()));
        }
        ty
    }

    /// An enum, if `enum` or `const` lists only strings and perhaps null.
    pub(super) fn symbols(&mut self) -> Option<Type> {
        let (keyword, values) = match self.get("const") {
            Some(only) => ("const", std::slice::from_ref(only)),
            None => ("enum", self.get("enum")?.as_sequence()?),
        };
        let symbols = values.iter().filter(|value| !value.is_null()).map(Value::as_str);
        let symbols: Vec<_> = symbols.collect::<Option<_>>()?;
        self.take(keyword);
        let nullable = symbols.len() < values.len();
        let ty = if symbols.is_empty() { Type::Unknown } else { Type::enumeration(symbols) };
        Some(if nullable { Type::optional(ty) } else { ty })
    }
}
