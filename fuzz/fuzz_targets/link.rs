//! See [`waystation_fuzz::link`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    waystation_fuzz::link::run(input);
});
