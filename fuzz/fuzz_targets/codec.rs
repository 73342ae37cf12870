//! See [`waystation_fuzz::codec`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    waystation_fuzz::codec::run(input);
});
