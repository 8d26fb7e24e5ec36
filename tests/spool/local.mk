c_tests += \
	tests/spool/test-entry \
	tests/spool/test-queue \
	tests/spool/test-spool \
	tests/spool/test-dot-stuffing \
	tests/spool/test-window
fuzz_targets += tests/spool/fuzz-answers tests/spool/fuzz-spool

tests_support_libsupport_a_SOURCES += tests/spool/scratch.c tests/spool/scratch.h
EXTRA_DIST += tests/spool/version-1.entry tests/spool/version-2.entry
