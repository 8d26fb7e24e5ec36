c_tests += \
	tests/original/test-body \
	tests/original/test-headers \
	tests/original/test-parts \
	tests/original/test-stored
fuzz_targets += tests/original/fuzz-load tests/original/fuzz-stored

tests_support_libsupport_a_SOURCES += \
	tests/original/random-mail.c \
	tests/original/random-mail.h \
	tests/original/round-trip.c \
	tests/original/round-trip.h

EXTRA_DIST += tests/original/version-1.msg tests/original/version-2.msg
