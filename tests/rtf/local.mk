c_tests += tests/rtf/test-compress tests/rtf/test-ole tests/rtf/test-render
fuzz_targets += tests/rtf/fuzz-ole tests/rtf/fuzz-rtf
tests_support_libsupport_a_SOURCES += tests/rtf/samples.c tests/rtf/samples.h
