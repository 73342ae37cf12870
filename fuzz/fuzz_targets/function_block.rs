//! See [`waystation_fuzz::function_block`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    waystation_fuzz::function_block::run(input);
});
