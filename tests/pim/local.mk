fuzz_targets += tests/pim/fuzz-calendar
