//! See [`waystation_fuzz::ports`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    waystation_fuzz::ports::run(input);
});
