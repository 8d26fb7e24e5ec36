c_tests += tests/convert/test-compose tests/convert/test-rewrite
fuzz_targets += tests/convert/fuzz-splice

tests_support_libsupport_a_SOURCES += tests/convert/mails.c tests/convert/mails.h
