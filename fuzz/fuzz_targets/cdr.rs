//! See [`waystation_fuzz::cdr`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    waystation_fuzz::cdr::run(input);
});
