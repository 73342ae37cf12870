//! Writing the type objects of a type that was made from a schema.

use super::learn::{ENCODING, code};
use super::{Aggregate, Enumeration, Extensibility, Kind, TypeId, TypeObjects};
use crate::cdr::output::Output;

impl Aggregate {
    /// The type objects of a struct with this name. `None` if it has a part that no schema gives, or a
    /// map, which few stacks can take: it is then matched by its name.
    pub fn announce(&self, name: &str) -> Option<TypeObjects> {
        let [mut minimal, mut complete] = [code::MINIMAL, code::COMPLETE]
            .map(|equivalence| Catalogue { equivalence, objects: Vec::new() });
        minimal.structure(self, name, 0)?;
        complete.structure(self, name, 0)?;

        let mut information = Output::new(&[], ENCODING);
        information.delimited(|out| {
            out.parameter(code::MINIMAL_INFORMATION, false, |out| minimal.write_ids(out));
            out.parameter(code::COMPLETE_INFORMATION, false, |out| complete.write_ids(out));
        });
        let mut mapping = Output::new(&[], ENCODING);
        for catalogue in [&minimal, &complete] {
            list(&mut mapping, &catalogue.distinct(), |out, (id, object)| {
                catalogue.write_id(out, id);
                out.align(4);
                out.bytes.extend(object);
            });
        }
        let pairs: Vec<_> = complete.objects.iter().zip(&minimal.objects).collect();
        list(&mut mapping, &pairs, |out, (whole, least)| {
            complete.write_id(out, &whole.0);
            minimal.write_id(out, &least.0);
        });
        Some(TypeObjects { information: information.bytes, mapping: mapping.bytes })
    }
}

fn list<T>(out: &mut Output, items: &[T], mut write: impl FnMut(&mut Output, &T)) {
    out.delimited(|out| {
        out.count(items.len());
        items.iter().for_each(|item| write(out, item));
    });
}

/// The minimal or the complete objects of a type; the type's own comes last.
struct Catalogue {
    equivalence: u8,
    objects: Vec<(TypeId, Vec<u8>)>,
}

impl Catalogue {
    /// The type's own first. Two parts that differ only in their names have one minimal object.
    fn distinct(&self) -> Vec<&(TypeId, Vec<u8>)> {
        let mut seen = std::collections::HashSet::new();
        self.objects.iter().rev().filter(|(id, _)| seen.insert(id)).collect()
    }

    fn write_id(&self, out: &mut Output, id: &TypeId) {
        out.u8(self.equivalence);
        out.bytes.extend(id);
    }

    fn write_ids(&self, out: &mut Output) {
        let with_size = |out: &mut Output, (id, object): &&(TypeId, Vec<u8>)| {
            out.delimited(|out| {
                self.write_id(out, id);
                out.count(object.len());
            });
        };
        if let [own, parts @ ..] = &self.distinct()[..] {
            out.delimited(|out| {
                with_size(out, own);
                out.count(parts.len());
                list(out, parts, with_size);
            });
        }
    }

    fn add(
        &mut self,
        tag: u8,
        flags: u16,
        body: impl FnOnce(&mut Self, &mut Output) -> Option<()>,
    ) -> Option<TypeId> {
        let mut out = Output::new(&[], ENCODING);
        out.delimited(|out| {
            out.u8(self.equivalence);
            out.u8(tag);
            out.u16(flags);
            body(self, out)
        })?;
        let digest = md5::compute(&out.bytes).0;
        let id = std::array::from_fn(|at| digest[at]);
        self.objects.push((id, out.bytes));
        Some(id)
    }

    /// The two zeros say that there are no annotations.
    fn type_name(&self, out: &mut Output, name: &str) {
        if self.equivalence == code::COMPLETE {
            out.bytes.extend([0, 0]);
            out.string(name);
        }
    }

    fn member_name(&self, out: &mut Output, name: &str) {
        if self.equivalence == code::COMPLETE {
            out.string(name);
            out.bytes.extend([0, 0]);
        } else {
            out.bytes.extend(&md5::compute(name).0[..4]);
        }
    }

    fn structure(&mut self, ty: &Aggregate, name: &str, flags: u16) -> Option<TypeId> {
        let extensibility = match ty.extensibility {
            _ if ty.is_union => return None,
            Extensibility::Final => code::FINAL,
            Extensibility::Appendable => code::APPENDABLE,
            Extensibility::Mutable => code::MUTABLE,
        };
        self.add(code::STRUCT, flags | extensibility, |own, out| {
            out.delimited(|out| {
                out.u8(code::NONE);
                own.type_name(out, name);
            });
            out.delimited(|out| {
                out.count(ty.members.len());
                ty.members.iter().try_for_each(|member| {
                    let key = if member.is_key { code::KEY | code::MUST_UNDERSTAND } else { 0 };
                    let optional = if member.is_optional { code::OPTIONAL } else { 0 };
                    out.delimited(|out| {
                        out.u32(member.id);
                        out.u16(code::DISCARD | key | optional);
                        own.identifier(out, &member.kind, &member.identifier, &member.typedefs)?;
                        own.member_name(out, &member.identifier);
                        Some(())
                    })
                })
            })
        })
    }

    fn enumeration(&mut self, ty: &Enumeration, name: &str) -> Option<TypeId> {
        self.add(code::ENUM, code::FINAL, |own, out| {
            out.delimited(|out| {
                out.u16(8 * u16::from(ty.size));
                own.type_name(out, name);
            });
            list(out, &ty.literals, |out, literal| {
                out.delimited(|out| {
                    out.delimited(|out| {
                        out.u32(literal.value as u32);
                        out.u16(0);
                    });
                    own.member_name(out, &literal.identifier);
                });
            });
            Some(())
        })
    }

    fn typedef(&mut self, kind: &Kind, member: &str, inner: &[u8]) -> Option<TypeId> {
        self.add(code::ALIAS, 0, |own, out| {
            out.delimited(|out| own.type_name(out, &format!("{member}_t")));
            out.delimited(|out| {
                out.u16(0);
                own.identifier(out, kind, member, inner)?;
                if own.equivalence == code::COMPLETE {
                    out.bytes.extend([0, 0]);
                }
                Some(())
            })
        })
    }

    /// Writes a `TypeIdentifier`. A type with an object is named after the member that holds it.
    fn identifier(
        &mut self,
        out: &mut Output,
        kind: &Kind,
        member: &str,
        typedefs: &[u8],
    ) -> Option<()> {
        let (&around, inside) = typedefs.split_first().unwrap_or((&0, &[]));
        let id = match kind {
            _ if around > 0 => self.typedef(kind, member, &[&[around - 1], inside].concat())?,
            Kind::Aggregate(ty) => self.structure(ty, &format!("{member}_t"), code::NESTED)?,
            Kind::Enum(ty) => self.enumeration(ty, &format!("{member}_t"))?,
            _ => return self.plain(out, kind, member, inside),
        };
        self.write_id(out, &id);
        Some(())
    }

    fn plain(&mut self, out: &mut Output, kind: &Kind, member: &str, inside: &[u8]) -> Option<()> {
        let (mut element, mut bounds) = (kind, Vec::new());
        let tag = match kind {
            Kind::String(bound) => {
                bounds.push(bound.unwrap_or(0));
                code::STRING
            }
            Kind::Sequence(inner, bound) => {
                (element, bounds) = (inner, vec![bound.unwrap_or(0)]);
                code::PLAIN_SEQUENCE
            }
            Kind::Array(..) => {
                while let Kind::Array(inner, length) = element {
                    element = inner;
                    bounds.push(*length);
                }
                code::PLAIN_ARRAY
            }
            _ => {
                let (tag, _) = code::PRIMITIVES.into_iter().find(|(_, known)| known == kind)?;
                out.u8(tag);
                return Some(());
            }
        };
        let is_large = bounds.iter().any(|&bound| bound > 255);
        out.u8(tag | u8::from(is_large));
        if tag != code::STRING {
            let is_named = matches!(kind.innermost(), Kind::Aggregate(_) | Kind::Enum(_))
                || inside.iter().any(|&count| count > 0);
            out.u8(if is_named { self.equivalence } else { code::BOTH });
            out.u16(code::DISCARD);
        }
        if tag == code::PLAIN_ARRAY {
            out.count(bounds.len());
        }
        bounds.into_iter().for_each(|bound| out.number(if is_large { 4 } else { 1 }, bound.into()));
        if tag == code::STRING { Some(()) } else { self.identifier(out, element, member, inside) }
    }
}
