tests_support_libsupport_a_SOURCES += tests/fuzz/fuzz.h tests/fuzz/harness.c

# -u draws the harness out of its archive, and libFuzzer brings the main function.
$(fuzz_targets): private AM_LDFLAGS += -fsanitize=fuzzer -Wl,-u,LLVMFuzzerTestOneInput
