//! See [`waystation_fuzz::bundle`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    waystation_fuzz::bundle::run(input);
});
