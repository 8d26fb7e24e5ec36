fuzz_targets += tests/calendar/fuzz-calendar
fuzz_targets += tests/calendar/fuzz-invitation
