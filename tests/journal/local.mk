c_tests += \
	tests/journal/test-record \
	tests/journal/test-smtp-safe
fuzz_targets += tests/journal/fuzz-record

tests_support_libsupport_a_SOURCES += \
	tests/support/record-check.c \
	tests/support/record-check.h
EXTRA_DIST += tests/journal/record-v1.eml
