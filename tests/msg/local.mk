c_tests += \
	tests/msg/test-compound \
	tests/msg/test-msg-read \
	tests/msg/test-msg-write
fuzz_targets += tests/msg/fuzz-msg
EXTRA_DIST += tests/msg/ReadMsg.java tests/msg/read-msg.pl
