c_tests += \
	tests/tnef/test-attributes \
	tests/tnef/test-damage \
	tests/tnef/test-properties \
	tests/tnef/test-write
fuzz_targets += tests/tnef/fuzz-tnef
tests_support_libsupport_a_SOURCES += tests/tnef/stream.c tests/tnef/stream.h
