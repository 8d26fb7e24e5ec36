fuzz_targets += tests/calendar/fuzz-calendar
