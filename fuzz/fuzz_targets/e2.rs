#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| esgw::fuzz::e2(input));
