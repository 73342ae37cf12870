//! See [`waystation_fuzz::block`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    waystation_fuzz::block::run(input);
});
