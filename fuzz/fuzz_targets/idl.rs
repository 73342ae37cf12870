//! See [`waystation_fuzz::idl`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    waystation_fuzz::idl::run(input);
});
