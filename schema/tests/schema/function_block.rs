use proptest::prelude::*;
use waystation_schema::{FunctionBlock, Record, SchemaError, is_function_block};

use crate::support::*;

const PAPER: &str = "FUNCTION_BLOCK my_SIFB EVENT_INPUT EventA : EVENT WITH Input1, Input2; \
    EventB : EVENT WITH Input3; END_EVENT VAR_INPUT Input1 : INT; Input2 : INT; Input3 : BYTE; END_VAR";

const TEXT: &str = r#"(* Doses (* in °C *); not an EVENT_INPUT *)
function_block Doser {attribute 'x'}
Event_Input
    INIT : INIT_EVENT with label, QI; // in this order
    HALT;
End_Event
EVENT_OUTPUT CNF WITH Levels, Total; END_EVENT
VAR_INPUT
    QI : BOOL R_EDGE;
    Label : STRING[8] := 'it$'s; (*';
END_VAR;
VAR_OUTPUT RETAIN Levels : ARRAY [-1..1, 1..2] OF REAL := [2(0.5), 4(1.0)]; END_VAR
VAR_IN_OUT Total : TIME := T#1s; END_VAR
SOCKETS Feed : Supply; END_SOCKETS
VAR QI2 : INT; END_VAR
EC_STATES START; RUN : Dose -> CNF; END_STATES
EC_TRANSITIONS START TO RUN := INIT; END_TRANSITIONS
ALGORITHM Dose IN Java : if (x) { y = '"'; } # don't
END_ALGORITHM
METHOD Scale VAR_INPUT QI : LREAL; END_VAR END_METHOD
END_FUNCTION_BLOCK
"#;

const XML: &str = r#"<?xml version="1.0" encoding="UTF-8" standalone="no"?>
<!DOCTYPE FBType SYSTEM "LibraryElement.dtd" [<!ENTITY firm "a > b">]>
<FBType Comment="Doses in °C, by &firm;" Name="Doser">
  <InterfaceList>
    <EventInputs>
      <Event Name="INIT" Type="EInit"><With Var="Label"/><With Var="QI"/><With Var="QI"/></Event>
      <!-- <Event Name="OLD"/> -->
      <Event Name="HALT" Type="Event"/>
    </EventInputs>
    <EventOutputs><Event Name="CNF"><With Var="Levels"/><With Var="Total"/></Event></EventOutputs>
    <InputVars>
      <VarDeclaration ArraySize="" Name="QI" Type="BOOL"/>
      <VarDeclaration InitialValue="'a'" Name="Label" Type="STRING[8]"><Attribute Name="x"/></VarDeclaration>
    </InputVars>
    <OutputVars><VarDeclaration ArraySize="-1..1, 1..2" Name="Levels" Type="REAL"/></OutputVars>
    <InOutVars><VarDeclaration Name="Total" Type="TIME"/></InOutVars>
    <Sockets><AdapterDeclaration Name="Feed" Type="Supply"/></Sockets>
  </InterfaceList>
  <BasicFB>
    <InternalVars><VarDeclaration Name="QI" Type="INT"/></InternalVars>
    <ECC><ECState Name="RUN"><ECAction Algorithm="Dose" Output="CNF"/></ECState></ECC>
    <Algorithm Name="Dose"><ST><![CDATA[IF a <Event THEN]]></ST></Algorithm>
  </BasicFB>
  <FBNetwork><SubApp><InterfaceList><EventInputs><Event Name="IN"/></EventInputs></InterfaceList></SubApp></FBNetwork>
  <Service><ServiceSequence Name="s"><InputPrimitive Event="INIT"/></ServiceSequence></Service>
</FBType>
"#;

fn outline(block: &FunctionBlock) -> Vec<String> {
    let lines = block.events.iter().map(|event| {
        let fields = event.schema.fields().iter().map(|f| format!(" {}:{}", f.name(), f.ty()));
        format!("{:?} {}{}", event.direction, event.name, String::from_iter(fields))
    });
    lines.collect()
}

/// A block with one variable of this type, on line 2, after these derived types.
fn with_type(derived: &str, ty: &str) -> Result<FunctionBlock, SchemaError> {
    FunctionBlock::parse(format!(
        "TYPE {derived} END_TYPE FUNCTION_BLOCK B EVENT_INPUT E WITH v; END_EVENT\nVAR_INPUT v : {ty}; END_VAR"
    ))
}

#[test]
fn the_papers_block_gives_its_two_topics_with_or_without_the_key() {
    let block = FunctionBlock::parse(PAPER).unwrap();
    assert_eq!(
        outline(&block),
        ["Input EventA Input1:int16 Input2:int16", "Input EventB Input3:uint8"]
    );
    assert!(block.events[0].schema.key_fields().is_empty());
    let keyed = block.with_tid().unwrap();
    assert_eq!(outline(&keyed)[1], "Input EventB tID:int32 Input3:uint8");
    assert_eq!(keyed.event("eventa").unwrap().schema.key_fields(), ["tID"]);
    assert_eq!(keyed.clone().with_tid(), Ok(keyed));
}

#[test]
fn both_notations_give_the_interface_alone_however_they_were_saved() {
    let expected = [
        "Input INIT Label:string<8> QI:bool",
        "Input HALT",
        "Output CNF Levels:array<array<float32,2>,3> Total:int64",
    ];
    for text in [TEXT, XML] {
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for bytes in [
            text.into(),
            text.replace('\n', "\r").into(),
            text.chars().map(|latin1| latin1 as u8).collect(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.into_bytes(),
        ] {
            assert!(is_function_block(&bytes));
            let block = FunctionBlock::parse(bytes).unwrap();
            assert_eq!(outline(&block), expected);
            assert_eq!((&*block.name, block.warnings), ("Doser", Vec::new()));
        }
    }
}

#[test]
fn idl_and_json_are_not_taken_for_a_block() {
    for text in
        ["// FUNCTION_BLOCK\nstruct function_block {};", r#"{"title": "{a} type"}"#, "{}", ""]
    {
        assert!(!is_function_block(text.as_bytes()), "{text}");
    }
}

#[test]
fn an_event_without_data_is_an_empty_record() {
    let halt = FunctionBlock::parse(TEXT).unwrap().events.remove(1).schema;
    assert_eq!(halt.decode(&encode(&halt, &Record::new())), Ok(Record::new()));
}

#[test]
fn every_type_is_mapped() {
    for (spellings, expected) in [
        ("BOOL|bool", "bool"),
        ("SINT", "int8"),
        ("INT", "int16"),
        ("DINT", "int32"),
        ("LINT|TIME|LTIME", "int64"),
        ("USINT|BYTE", "uint8"),
        ("UINT|WORD", "uint16"),
        ("UDINT|DWORD", "uint32"),
        ("ULINT|LWORD|TOD|LTOD|TIME_OF_DAY|LTIME_OF_DAY", "uint64"),
        ("REAL", "float32"),
        ("LREAL", "float64"),
        ("DATE|LDATE|DT|LDT|DATE_AND_TIME|LDATE_AND_TIME", "timestamp"),
        ("STRING|WSTRING", "string"),
        ("CHAR|STRING(1)", "string<1>"),
        ("WCHAR|WSTRING[1]|STRING [4]", "string<4>"),
        ("ANY|ANY_NUM|any_elementary", "any"),
        (
            "ARRAY[0..15] OF INT|ARRAY[INT#-1..16#E] OF INT|INT[1_6]|ARRAY[16] OF INT",
            "array<int16,16>",
        ),
        ("ARRAY[*, 5..6] OF BOOL|ARRAY[*] OF ARRAY[1..2] OF BOOL", "sequence<array<bool,2>>"),
    ] {
        for ty in spellings.split('|') {
            let block = with_type("", ty).unwrap();
            assert_eq!(
                (outline(&block), block.warnings),
                (vec![format!("Input E v:{expected}")], vec![]),
                "{ty}"
            );
        }
    }
}

#[test]
fn an_array_size_is_read_in_each_spelling() {
    for (size, ty) in [
        ("0", "float32"),
        ("4", "array<float32,4>"),
        (" 0 .. 3 ", "array<float32,4>"),
        ("[1..4]", "array<float32,4>"),
        ("2,3", "array<array<float32,3>,2>"),
        ("*", "sequence<float32>"),
    ] {
        let block = FunctionBlock::parse(XML.replace("-1..1, 1..2", size)).unwrap();
        assert_eq!(block.events[2].schema.fields()[0].ty().to_string(), ty);
    }
}

#[test]
fn derived_types_of_the_same_text_are_resolved() {
    let derived = "Step : STRUCT mode : MODE := Off; at, until : Tick; END_STRUCT \
                   Mode : (Off, On := 4) := On; Tick : UDINT := 1;";
    let expected = r#"{"struct": [{"name": "mode", "type": {"enum": ["Off", "On"]}},
        {"name": "at", "type": "uint32"}, {"name": "until", "type": "uint32"}]}"#;
    assert_eq!(with_type(derived, "plant::Step").unwrap().events[0].schema, schema_of(expected));
}

#[test]
fn what_is_not_carried_over_is_reported() {
    for (ty, taken, says) in [
        ("Recipe", "any", "`Recipe` is not defined"),
        ("INT (0..100)", "int16", "range"),
        ("ARRAY[0..N-1] OF INT", "sequence<int16>", "`0..N-1`"),
        ("STRING[2*4]", "string", "`2*4`"),
        ("INT; spare : INT", "int16", "no event is WITH `spare`"),
    ] {
        let block = with_type("", ty).unwrap();
        assert_eq!(outline(&block), [format!("Input E v:{taken}")]);
        assert_says(block.warnings.join("\n"), &["line 2: ", says]);
    }
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (source, from, to, says) in [
        (TEXT, "label, QI", "label, Q", "line 4: the event `INIT` is WITH `Q`, which is no input"),
        (
            TEXT,
            "WITH Levels",
            "WITH QI",
            "line 7: the event `CNF` is WITH `QI`, which is no output",
        ),
        (TEXT, "HALT;", "init;", "line 5: `init` is declared twice"),
        (TEXT, "HALT;", "HALT", "line 6: expected `;`"),
        (TEXT, "Event_Input", "Event_Inputs", "line 6: this `END_EVENT` ends no section"),
        (TEXT, "R_EDGE;", "R_EDGE", "line 10: expected `;`"),
        (TEXT, "Total : TIME", "qi : TIME", "line 13: `qi` is declared twice"),
        (TEXT, "-1..1", "1..-1", "line 12: field `Levels`: the size `1..-1`"),
        (TEXT, "°C *)", "", "line 1: this comment is never closed"),
        (TEXT, "END_FUNCTION_BLOCK", "FUNCTION_BLOCK Next", "line 21: a second block"),
        (PAPER, " END_VAR", "", "line 1: expected a name or `END_VAR`"),
        (XML, r#"Name="HALT""#, r#"Name="&firm;""#, "entities are not expanded"),
        (XML, r#"Name="HALT""#, r#"Name="a/b""#, r#"line 8: "a/b" is not a name"#),
        (XML, r#" Type="TIME""#, "", "line 16: this `VarDeclaration` has no `Type`"),
        (XML, "</FBType>", "", "it ends inside `FBType`"),
        (XML, "</InputVars>", "</Vars>", "line 14: the XML cannot be read"),
        (XML, "<FBType", "<DataType", "line 3: expected a function block's `FBType`"),
        (XML, "InterfaceList", "Other", "has no events"),
    ] {
        assert_says(FunctionBlock::parse(source.replace(from, to)).unwrap_err(), &[says]);
    }
    assert_says(with_type("A : ARRAY[2] OF B; B : A;", "A").unwrap_err(), &["`A` holds itself"]);
}

#[test]
fn a_short_file_cannot_expand_or_nest_without_end() {
    let tenfold =
        (0..20).map(|n| format!("S{n} : STRUCT a,b,c,d,e,f,g,h,i,j : S{}; END_STRUCT;", n + 1));
    let chain = (0..1000).map(|n| format!("S{n} : S{};", n + 1));
    let events = String::from_iter((0..2000).map(|n| format!("E{n};")));
    for result in [
        with_type(&String::from_iter(tenfold).replace("S20", "INT"), "S0"),
        with_type(&String::from_iter(chain), "S0"),
        with_type("", &"ARRAY[1] OF ".repeat(10_000)),
        with_type("", &format!("INT[{}1]", "1,".repeat(10_000))),
        FunctionBlock::parse(format!("FUNCTION_BLOCK B EVENT_INPUT {events} END_EVENT")),
        FunctionBlock::parse(format!("<FBType Name='B'>{}", "<a>".repeat(10_000))),
    ] {
        assert_says(result.unwrap_err(), &["limit"]);
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_block_is_read_or_refused_within_its_lines(
        source in prop::sample::select(vec![TEXT, XML]), at: prop::sample::Index,
        text in "[ -~é\n]{0,2}", cut in 0..9usize,
    ) {
        let (source, at) = (source.as_bytes(), at.index(source.len()));
        let damaged = [&source[..at], text.as_bytes(), source.get(at + cut..).unwrap_or_default()].concat();
        match FunctionBlock::parse(&damaged) {
            Ok(block) => prop_assert!((1..=4).contains(&block.events.len())),
            Err(error) => prop_assert!(error.line() <= Some(damaged.split(|b| *b == b'\n').count())),
        }
    }
}
