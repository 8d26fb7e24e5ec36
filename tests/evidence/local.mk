fuzz_targets += tests/evidence/fuzz-note

EXTRA_DIST += tests/evidence/version-1
