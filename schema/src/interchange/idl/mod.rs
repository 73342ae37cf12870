//! OMG IDL 4: the part that describes data.
//!
//! `token` splits the text, `parser` holds the cursor and the scopes, and `declarations`, `types`,
//! `annotations` and `constants` each read one part of the grammar.
//!
//! What IDL cannot say is exported in a trailing comment, `// waystation: {...}`. Other compilers
//! pass over it, and the importer reads it back.

mod annotations;
mod constants;
mod declarations;
mod export;
mod parser;
mod token;
mod types;

pub(super) use declarations::import;

const HINT: &str = "waystation:";

/// The keywords of IDL 4.2, in lower case. A name that equals one is written with a leading `_`.
const KEYWORDS: &str = "abstract any alias attribute bitfield bitmask bitset boolean case char \
    component connector const consumes context custom default double exception emits enum \
    eventtype factory false finder fixed float getraises getter home import in inout interface \
    local long manages map mirrorport module multiple native object octet oneway out primarykey \
    private port porttype provides public publishes raises readonly setraises setter sequence \
    short string struct supports switch true truncatable typedef typeid typename typeprefix \
    unsigned union uses valuebase valuetype void wchar wstring int8 uint8 int16 int32 int64 \
    uint16 uint32 uint64";

fn is_keyword(word: &str) -> bool {
    KEYWORDS.split(' ').any(|keyword| keyword.eq_ignore_ascii_case(word))
}
