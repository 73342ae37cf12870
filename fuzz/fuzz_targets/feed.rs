//! See [`waystation_fuzz::feed`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    waystation_fuzz::feed::run(input);
});
