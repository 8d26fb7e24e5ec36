c_tests += tests/policy/test-config tests/policy/test-policy
fuzz_targets += tests/policy/fuzz-aliases tests/policy/fuzz-config
tests_support_libsupport_a_SOURCES += tests/policy/scratch.c tests/policy/scratch.h
