//! Modules, structs, enums, typedefs and constants.

use super::annotations::Annotations;
use super::is_keyword;
use super::parser::{Named, Parse, Parser, Struct, Symbol};
use super::token::{self, Kind};
use crate::definition::form::{parse_document, texts};
use crate::definition::validate::checked_default;
use crate::{Field, Imported, Record, Schema, SchemaError, Type, Value};

pub(in crate::interchange) fn import(idl: &str) -> Parse<Vec<Imported>> {
    let mut parser = Parser::new(token::split(idl)?);
    while *parser.peek() != Kind::End {
        parser.definition()?;
    }
    if parser.structs.is_empty() {
        let fault =
            if idl.trim().is_empty() { "the text is empty" } else { "the IDL defines no struct" };
        return Err(SchemaError::new(fault));
    }
    let finish = |found: Struct| {
        let builder = Schema::builder().append_all(found.fields.iter().cloned());
        let schema = builder.other_fields(found.other_fields).key(found.key).build();
        Ok(Imported {
            name: Some(found.name),
            schema: schema.map_err(|error| error.at_line(found.line))?,
            is_topic: found.is_topic.unwrap_or(!found.is_part),
            warnings: found.warnings.0,
        })
    };
    parser.structs.into_iter().map(finish).collect()
}

fn flag(hints: &Record, name: &str) -> Option<bool> {
    hints.get(name)?.as_bool()
}

fn text<'a>(hints: &'a Record, name: &str) -> Option<&'a str> {
    hints.get(name)?.as_str()
}

/// IDL has no constant for a list, so ROS 2 writes its default as a string: `"(1, 2)"`.
fn tuple(ty: &Type, default: &Value) -> Option<Value> {
    let items = default.as_str()?.strip_prefix('(')?.strip_suffix(')')?;
    let is_list = matches!(ty.non_null().unbounded(), Type::Sequence(_) | Type::Array(..));
    let json = format!("[{}]", items.trim_end().trim_end_matches(','));
    parse_document(&json).ok().filter(|_| is_list)
}

impl Parser<'_> {
    fn definition(&mut self) -> Parse<()> {
        let annotations = self.annotations()?;
        let line = self.line();
        let read = match *self.peek() {
            Kind::Keylist(words) => self.keylist(words),
            Kind::Word("module") => self.nested(Self::module),
            Kind::Word("struct") => self.structure(annotations),
            Kind::Word("enum") => self.enumeration(annotations),
            Kind::Word("typedef") => self.typedef(annotations),
            Kind::Word("const") => self.named_constant(),
            Kind::Word(word) if is_keyword(word) => Err(self.unsupported(word)),
            _ => Err(self.unexpected("a module, struct, enum, typedef or const")),
        };
        read.map_err(|error| error.at_line(line))
    }

    fn module(&mut self) -> Parse<()> {
        self.advance();
        let name = self.identifier()?;
        self.expect("{")?;
        self.scope.push(name);
        while !self.eat("}") {
            self.definition()?;
        }
        self.scope.pop();
        self.expect(";")
    }

    fn named_constant(&mut self) -> Parse<()> {
        self.advance();
        self.type_spec()?;
        let name = self.identifier()?;
        self.expect("=")?;
        let value = self.constant()?;
        self.expect(";")?;
        self.define(name, Symbol::Constant(value))
    }

    fn declarators(&mut self, base: &Type) -> Parse<(Vec<(String, Type)>, Record)> {
        let mut declared = Vec::new();
        while declared.is_empty() || self.eat(",") {
            let (name, ty) = self.declarator(base)?;
            declared.push((name.to_owned(), ty));
        }
        self.expect(";")?;
        Ok((declared, self.hints()))
    }

    fn typedef(&mut self, annotations: Annotations) -> Parse<()> {
        let line = self.line();
        self.advance();
        let mut base = self.type_spec()?;
        base.warnings.extend(&annotations.warnings);
        if annotations.key || annotations.optional || annotations.default.is_some() {
            base.warnings.add(format!("line {line}: an annotation has no effect on a typedef"));
        }
        let (declared, hints) = self.declarators(&base.ty)?;
        for (name, ty) in declared {
            let ty = text(&hints, "type").map_or(Ok(ty), str::parse)?;
            let ty = if flag(&hints, "nullable") == Some(true) { Type::optional(ty) } else { ty };
            self.expansion.add(base.warnings.0.iter().map(String::len).sum())?;
            self.define(&name, Symbol::Type(Named { ty, ..base.clone() }))?;
        }
        Ok(())
    }

    fn enumeration(&mut self, Annotations { mut warnings, .. }: Annotations) -> Parse<()> {
        self.advance();
        let name = self.identifier()?;
        self.expect("{")?;
        let (mut symbols, mut more) = (Vec::new(), true);
        while more {
            warnings.extend(&self.annotations()?.warnings);
            let written = self.identifier()?;
            if self.eat("=") {
                warnings
                    .add(format!("line {}: an enum keeps its names, not its numbers", self.line()));
                self.constant()?;
            }
            more = self.eat(",");
            let symbol = text(&self.hints(), "name").unwrap_or(written).to_owned();
            let constant = Symbol::Constant(symbol.as_str().into());
            self.define(&format!("{name}::{written}"), constant.clone())?;
            // Some compilers let two enums of one module share a name. The first keeps the short form.
            self.define(written, constant).ok();
            symbols.push(symbol);
        }
        self.expect("}")?;
        self.expect(";")?;
        self.define(
            name,
            Symbol::Type(Named { ty: Type::enumeration(symbols), origin: None, warnings }),
        )
    }

    fn structure(&mut self, annotations: Annotations) -> Parse<()> {
        let line = self.line();
        self.advance();
        let name = self.identifier()?;
        self.define(name, Symbol::Incomplete)?;
        if self.eat(";") {
            return Ok(());
        }
        let mut found = Struct {
            name: self.qualified(name),
            line,
            is_topic: annotations.is_topic,
            warnings: annotations.warnings,
            ..Struct::default()
        };
        let mut fields = Vec::new();
        if self.eat(":") {
            let base = self.named_type()?;
            let (Type::Struct(inherited), Some(origin)) = (&base.ty, base.origin) else {
                return Err(self.error("a struct can only extend a struct"));
            };
            fields.extend(inherited.iter().cloned());
            for path in self.structs[origin].key.clone() {
                self.add_key(&mut found.key, path)?;
            }
            found.warnings.extend(&base.warnings);
        }
        self.expect("{")?;
        while !self.eat("}") {
            let line = self.line();
            self.member(&mut found, &mut fields).map_err(|error| error.at_line(line))?;
        }
        self.expect(";")?;
        let hints = self.hints();
        found.is_topic = flag(&hints, "@top-level").or(found.is_topic);
        if let Some(key) = hints.get("key") {
            found.key = texts(key, "`key`")?;
        }
        if let Some(Symbol::Type(named)) =
            text(&hints, "other_fields").map(|n| self.resolve(n)).transpose()?
        {
            found.other_fields = Some(named.ty);
        }
        found.fields = fields.into_iter().collect();
        let (ty, origin) = (Type::Struct(found.fields.clone()), Some(self.structs.len()));
        self.define(name, Symbol::Type(Named { ty, origin, warnings: found.warnings.clone() }))?;
        self.structs.push(found);
        Ok(())
    }

    fn member(&mut self, owner: &mut Struct, fields: &mut Vec<Field>) -> Parse<()> {
        let annotations = self.annotations()?;
        let base = self.type_spec()?;
        let (declared, hints) = self.declarators(&base.ty)?;
        owner.warnings.extend(&annotations.warnings);
        owner.warnings.extend(&base.warnings);
        if let Some(origin) = base.origin {
            self.structs[origin].is_part = true;
        }
        let optional = flag(&hints, "@optional").unwrap_or(annotations.optional);
        for (name, ty) in declared {
            let name = text(&hints, "name").unwrap_or(&name);
            let ty =
                if flag(&hints, "nullable").unwrap_or(optional) { Type::optional(ty) } else { ty };
            let mut field =
                Field::new(name, ty).required(flag(&hints, "required").unwrap_or(!optional));
            let listed = annotations.default.as_ref().and_then(|text| tuple(&field.ty, text));
            let default = hints.get("default").or(listed.as_ref()).or(annotations.default.as_ref());
            let default = default.map(|default| checked_default(&field.ty, default));
            field.default = default.transpose().map_err(|error| error.in_field(name))?;
            field.aliases =
                hints.get("aliases").map_or(Ok(Vec::new()), |a| texts(a, "`aliases`"))?;
            self.expansion.add_attributes(&field)?;
            if flag(&hints, "@key").unwrap_or(annotations.key) {
                self.key_member(&mut owner.key, &field, base.origin)?;
            }
            fields.push(field);
        }
        Ok(())
    }

    /// As in DDS, a struct in a key stands for its own key, or for all its members if it has none.
    fn key_member(
        &mut self,
        key: &mut Vec<String>,
        field: &Field,
        origin: Option<usize>,
    ) -> Parse<()> {
        let inner = match (field.ty.non_null(), origin.map(|at| &self.structs[at].key)) {
            (Type::Struct(_), Some(own)) if !own.is_empty() => own.clone(),
            (Type::Struct(fields), _) => fields.names().map(str::to_owned).collect(),
            _ => return self.add_key(key, field.name().to_owned()),
        };
        inner.iter().try_for_each(|path| self.add_key(key, format!("{}.{path}", field.name())))
    }

    fn add_key(&mut self, key: &mut Vec<String>, path: String) -> Parse<()> {
        self.expansion.add(path.len())?;
        key.push(path);
        Ok(())
    }

    fn keylist(&mut self, words: &str) -> Parse<()> {
        let mut words = words.split([' ', '\t', ',']).filter(|word| !word.is_empty());
        let name = words.next().unwrap_or_default();
        let Symbol::Type(Named { ty: Type::Struct(_), origin: Some(at), .. }) =
            self.resolve(name)?
        else {
            return Err(self.error("`#pragma keylist` must name a struct that is already defined"));
        };
        let line = self.line();
        let found = &mut self.structs[at];
        found.key = words.map(|path| path.strip_prefix('_').unwrap_or(path).to_owned()).collect();
        found.is_topic = Some(true);
        let keyed = Schema::builder().append_all(found.fields.iter().cloned()).key(&found.key);
        keyed.build().map_err(|error| error.at_line(line))?;
        self.advance();
        Ok(())
    }
}
