//! Seeded types and values.

use fastrand::Rng;
use waystation_dds::types::Extensibility::{Appendable, Final, Mutable};
use waystation_dds::types::{Aggregate, DISCRIMINATOR, Enumeration, Kind, Literal, Member};
use waystation_schema::{Record, Value};

fn size(rng: &mut Rng) -> u8 {
    1 << rng.u8(0..4)
}

fn bound(rng: &mut Rng) -> Option<u32> {
    rng.bool().then(|| rng.u32(12..400))
}

fn enumeration(rng: &mut Rng) -> Kind {
    let literal = |n| Literal { name: format!("v{n}"), identifier: format!("v{n}"), value: n };
    Kind::Enum(Enumeration { size: 1 << rng.u8(0..3), literals: (0..6).map(literal).collect() })
}

fn kind(rng: &mut Rng, depth: u32) -> Kind {
    match rng.u8(0..if depth == 0 { 13 } else { 22 }) {
        0 => Kind::Bool,
        1 => Kind::Octet,
        2 => Kind::Signed(size(rng)),
        3 => Kind::Unsigned(size(rng)),
        4 => Kind::Bitmask(size(rng)),
        5 => Kind::Float32,
        6 => Kind::Float64,
        7 => Kind::Float128,
        8 => Kind::Char,
        9 => Kind::WideChar,
        10 => Kind::String(bound(rng)),
        11 => Kind::WideString(bound(rng)),
        12 => enumeration(rng),
        13 | 14 => Kind::Sequence(kind(rng, depth - 1).into(), bound(rng)),
        15 | 16 => Kind::Array(kind(rng, depth - 1).into(), rng.u32(1..4)),
        17 => Kind::Map(kind(rng, depth - 1).into()),
        18 | 19 => Kind::Aggregate(union(rng, depth - 1)),
        _ => Kind::Aggregate(structure(rng, depth - 1, false)),
    }
}

fn union(rng: &mut Rng, depth: u32) -> Aggregate {
    let discriminator = if rng.bool() { enumeration(rng) } else { Kind::Signed(size(rng)) };
    let mut members = vec![Member::new(DISCRIMINATOR, 0, discriminator)];
    for (id, labels) in [vec![0], vec![1, 2], vec![3]].into_iter().enumerate() {
        let case = Member::new(&format!("c{id}"), id as u32, kind(rng, depth));
        members.push(Member { labels, is_default: id == 2 && rng.bool(), ..case });
    }
    Aggregate {
        extensibility: [Final, Appendable, Mutable][rng.usize(0..3)],
        is_union: true,
        members,
    }
}

/// If it is keyed, its first member and perhaps others are the key.
pub fn structure(rng: &mut Rng, depth: u32, is_keyed: bool) -> Aggregate {
    let mut ids = [0, 1, 2, 7, 0x3f01, 0x0fff_ffff];
    rng.shuffle(&mut ids);
    let count = rng.usize(1..=ids.len());
    let member = |(at, &id)| {
        let is_key = is_keyed && (at == 0 || rng.u8(0..4) == 0);
        let is_optional = !is_key && rng.u8(0..4) == 0;
        Member { is_key, is_optional, ..Member::new(&format!("m{at}"), id, kind(rng, depth)) }
    };
    let members = ids[..count].iter().enumerate().map(member).collect();
    Aggregate {
        extensibility: [Final, Appendable, Mutable][rng.usize(0..3)],
        is_union: false,
        members,
    }
}

fn text(rng: &mut Rng) -> String {
    (0..rng.u8(0..4)).map(|_| ['a', '"', 'é', '한', '🌊'][rng.usize(0..5)]).collect()
}

fn value(rng: &mut Rng, kind: &Kind) -> Value {
    match kind {
        Kind::Bool => rng.bool().into(),
        Kind::Octet => rng.u8(..).into(),
        Kind::Signed(size) => (rng.i64(..) >> (64 - 8 * size)).into(),
        Kind::Unsigned(size) | Kind::Bitmask(size) => (rng.u64(..) >> (64 - 8 * size)).into(),
        Kind::Float32 => f32::from_bits(rng.u32(..)).into(),
        Kind::Float64 => f64::from_bits(rng.u64(..)).into(),
        Kind::Float128 => rng.u128(..).to_le_bytes().to_vec().into(),
        Kind::Char => rng.char('\0'..='ÿ').to_string().into(),
        Kind::WideChar => rng.char('\0'..='\u{d7ff}').to_string().into(),
        Kind::String(_) | Kind::WideString(_) => text(rng).into(),
        Kind::Enum(ty) => ty.literals[rng.usize(..ty.literals.len())].name.as_str().into(),
        Kind::Sequence(inner, _) if **inner == Kind::Octet => text(rng).into_bytes().into(),
        Kind::Sequence(inner, _) => (0..rng.u8(0..4)).map(|_| value(rng, inner)).collect(),
        Kind::Array(inner, length) => (0..*length).map(|_| value(rng, inner)).collect(),
        Kind::Map(inner) => {
            Record::from_iter((0..rng.u8(0..3)).map(|n| (format!("k{n}"), value(rng, inner))))
                .into()
        }
        Kind::Aggregate(ty) => record(rng, ty).into(),
    }
}

pub fn record(rng: &mut Rng, ty: &Aggregate) -> Record {
    let mut field = |member: &Member| {
        let is_absent = member.is_optional && rng.bool();
        (member.name.clone(), if is_absent { Value::Null } else { value(rng, &member.kind) })
    };
    if !ty.is_union {
        return ty.members.iter().map(field).collect();
    }
    let values: Vec<_> = ty.members.iter().map(&mut field).collect();
    let label = rng.i32(0..6);
    let discriminator: Value = match ty.members[0].kind {
        Kind::Enum(_) => format!("v{label}").into(),
        _ => label.into(),
    };
    let case = ty.members.iter().position(|case| case.labels.contains(&label) || case.is_default);
    let case = case.map(|at| values[at].clone());
    [(DISCRIMINATOR.into(), discriminator)].into_iter().chain(case).collect()
}
