c_tests += tests/daemon/test-replies tests/daemon/test-sandbox
fuzz_targets += tests/daemon/fuzz-reply
EXTRA_DIST += tests/daemon/alerts-test.yml
