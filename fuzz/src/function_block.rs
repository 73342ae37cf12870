//! The importer of IEC 61499 function blocks, in both notations.

use waystation_schema::{FunctionBlock, Schema, is_function_block};

/// A refusal names no line past the end, and each event's schema takes a key and survives the JSON form.
pub fn run(input: &[u8]) -> bool {
    is_function_block(input);
    let block = match FunctionBlock::parse(input) {
        Ok(block) => block,
        Err(error) => {
            assert!(error.line().is_none_or(|line| line <= input.len() + 1), "{error}");
            return false;
        }
    };
    for event in block.with_tid().unwrap().events {
        let json = serde_json::to_string(&event.schema).unwrap();
        assert_eq!(json.parse::<Schema>().unwrap(), event.schema);
    }
    true
}

/// A text for each part of the grammar, XML, and UTF-16.
pub fn seeds() -> Vec<Vec<u8>> {
    let texts = [
        "FUNCTION_BLOCK B EVENT_INPUT E : EVENT WITH a, b; F; END_EVENT VAR_INPUT a, b : INT := 1; END_VAR",
        "(* a (* b *) *) TYPE M : (X, Y := 2); S : STRUCT m : M; t : WSTRING[4] := \"$\"\"; END_STRUCT END_TYPE\n\
         FUNCTION_BLOCK B {p} EVENT_OUTPUT E WITH a, r; END_EVENT // c\n\
         VAR_OUTPUT a : ARRAY[-1..16#2, *] OF S; END_VAR VAR_IN_OUT r : INT(0..9)[2]; END_VAR\n\
         VAR n : BOOL; END_VAR ALGORITHM A IN ST : n := 1; END_ALGORITHM END_FUNCTION_BLOCK",
        r#"<?xml version="1.0"?><!DOCTYPE FBType [<!ENTITY e "x">]><FBType Name="B"><InterfaceList>
         <EventInputs><Event Name="E"><With Var="a"/></Event></EventInputs><InputVars>
         <VarDeclaration Name="a" Type="STRING[&#52;]" ArraySize="0..2,3"/></InputVars></InterfaceList></FBType>"#,
    ];
    let utf16 = texts[0].encode_utf16().flat_map(u16::to_le_bytes).collect();
    texts.into_iter().map(Vec::from).chain([utf16]).collect()
}
