//! The feed readers, left to find the format by themselves.

use waystation_api::feed::{self, Body, Limits, OnError, Options, TopicSchema};

/// An accepted body gives as many records as it says, and each fits the schema that was inferred.
pub fn run(input: &[u8]) -> bool {
    let mut options = Options::default();
    options.on_error = OnError::Skip;
    let Ok(batch) = feed::read(Body::new(input), TopicSchema::None, &options, &Limits::default())
    else {
        return false;
    };
    let Some(schema) = batch.schema() else { return false };
    let mut count = 0;
    for item in batch.records() {
        let mut bytes = Vec::new();
        schema.encode(&item.unwrap().1, &mut bytes).unwrap();
        schema.decode(&bytes).unwrap();
        count += 1;
    }
    assert_eq!(count, batch.len());
    true
}

/// A body in each format that is not compressed.
pub fn seeds() -> Vec<Vec<u8>> {
    let bodies: [&[u8]; 8] = [
        b"id,name,at\n1,\"a,\"\"b\",2026-01-05T09:00:00Z\n007,NA,\n",
        b"Readings\r\n\r\nort;grad\r\nK\xf6ln;3,5\r\nUlm;-1,25\r\n",
        b"a\tb\ntrue\t1e3\nfalse\t18446744073709551616\n",
        b"\xff\xfea\0,\0b\0\n\x001\0,\x002\0\n\0",
        br#"[{"a":1,"b":{"c":[1.5,null]}},{"a":"x\u00e9","d":0.12345678901234567890}]"#,
        b"{\"a\":[]}\n{\"a\":[{\"b\":true}]}\n",
        b"<?xml version=\"1.0\"?><r><i n=\"1\"><t u=\"C\">3.5</t></i><i><t><![CDATA[x]]>&amp;</t><t/></i></r>",
        b"\x92\x82\xa1a\xd0\x80\xa1b\xc4\x01\xff\x81\xa1t\xd6\xff\x00\x00\x00\x3c",
    ];
    bodies.map(Vec::from).into()
}
