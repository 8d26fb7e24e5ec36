# "make check" runs the C tests (GLib's test framework), then the Python tests (pytest).

check_LIBRARIES = tests/support/libsupport.a
LDADD = tests/support/libsupport.a $(daemon_link)

# A C test is one file, and so is a fuzz target; see tests/support/fuzz.h.
c_tests = \
	tests/cfb/test-compound \
	tests/charset/test-charset \
	tests/config/test-config \
	tests/deliver/test-queue \
	tests/deliver/test-window \
	tests/document/test-document \
	tests/export/test-rewrite \
	tests/html/test-html \
	tests/import/test-body \
	tests/import/test-headers \
	tests/import/test-parts \
	tests/include/test-api \
	tests/journal/test-record \
	tests/journal/test-smtp-safe \
	tests/mailbox/test-mailbox \
	tests/mapi/test-model \
	tests/mime/test-compose \
	tests/mime/test-scan \
	tests/msg/test-msg-read \
	tests/msg/test-msg-write \
	tests/ole/test-ole \
	tests/original/test-stored \
	tests/policy/test-names \
	tests/policy/test-policy \
	tests/rtf/test-compress \
	tests/rtf/test-render \
	tests/spool/test-entry \
	tests/spool/test-slots \
	tests/spool/test-spool \
	tests/tnef/test-attributes \
	tests/tnef/test-damage \
	tests/tnef/test-properties \
	tests/tnef/test-write \
	tests/transport/test-dot-stuffing \
	tests/util/test-file \
	tests/util/test-retention \
	tests/util/test-util \
	tests/util/test-vector \
	tests/worker/test-replies \
	tests/worker/test-sandbox

fuzz_targets = \
	tests/calendar/fuzz-calendar \
	tests/calendar/fuzz-invitation \
	tests/config/fuzz-config \
	tests/document/fuzz-document \
	tests/evidence/fuzz-statement \
	tests/export/fuzz-splice \
	tests/html/fuzz-sanitize \
	tests/import/fuzz-load \
	tests/journal/fuzz-record \
	tests/msg/fuzz-msg \
	tests/ole/fuzz-ole \
	tests/original/fuzz-stored \
	tests/policy/fuzz-aliases \
	tests/rtf/fuzz-rtf \
	tests/spool/fuzz-spool \
	tests/tnef/fuzz-tnef \
	tests/transport/fuzz-answers \
	tests/worker/fuzz-reply

tests_support_libsupport_a_SOURCES = \
	tests/export/mails.c tests/export/mails.h \
	tests/original/random-mail.c tests/original/random-mail.h \
	tests/original/round-trip.c tests/original/round-trip.h \
	tests/policy/scratch.c tests/policy/scratch.h \
	tests/rtf/samples.c tests/rtf/samples.h \
	tests/spool/scratch.c tests/spool/scratch.h \
	tests/support/fuzz.c tests/support/fuzz.h \
	tests/support/keep-msg.c \
	tests/support/model-equal.c tests/support/model-equal.h \
	tests/support/random-message.c tests/support/random-message.h \
	tests/support/record-check.c tests/support/record-check.h \
	tests/tnef/stream.c tests/tnef/stream.h

test_data = \
	tests/bench/defang-filter.pl \
	tests/clients/thunderbird.js \
	tests/daemon/alerts-test.yml \
	tests/daemon/version-1.original \
	tests/evidence/version-1 \
	tests/evidence/version-2 \
	tests/ingest/record-v3.eml \
	tests/ingest/register-1.sql \
	tests/journal/record-7bit.eml \
	tests/journal/record-v1.eml \
	tests/journal/record-v2.eml \
	tests/msg/ReadMsg.java \
	tests/msg/read-msg.pl \
	tests/original/version-1.msg \
	tests/original/version-2.msg \
	tests/package/container \
	tests/seal/version-1.result \
	tests/spool/version-1.entry tests/spool/version-1.slot \
	tests/spool/version-2.entry \
	tests/spool/version-3.entry

check_PROGRAMS += tests/support/make-sample
tests_support_make_sample_LDADD = tests/support/libsupport.a $(core_link)

# -u draws the harness out of its archive, and libFuzzer brings the main function.
$(fuzz_targets): private AM_LDFLAGS += -fsanitize=fuzzer -Wl,-u,LLVMFuzzerTestOneInput

check_PROGRAMS += $(c_tests)
TESTS = $(c_tests)
if FUZZING
check_PROGRAMS += $(fuzz_targets)
endif

# See tests/support/keep-msg.c.
msg_folder = $(abs_builddir)/tests/written
$(c_tests): private AM_LDFLAGS += -Wl,--wrap=msg_write -Wl,-u,__wrap_msg_write

# These need nothing of libtool, which takes longer than the linker.
$(c_tests) $(fuzz_targets): private LINK = \
	$(CCLD) $(AM_CFLAGS) $(CFLAGS) $(AM_LDFLAGS) $(LDFLAGS) -o $@

EXTRA_DIST += $(test_data) tests/conftest.py $(srcdir)/tests/*/*.py

# G_SLICE lets ASan see each of GLib's small blocks. ASan guesses the size of the thread-local storage
# of a library that is loaded late, and its leak check crashes when the guess is wrong.
AM_TESTS_ENVIRONMENT = export G_SLICE=always-malloc G_DEBUG=fatal-warnings \
	ASAN_OPTIONS="intercept_tls_get_addr=0:$$ASAN_OPTIONS";

LOG_COMPILER = env MAILSCRIBE_MSG_FOLDER=$(msg_folder)

# Most of these tests wait for servers, so more of them run at once than there are cores.
PYTESTFLAGS = --numprocesses=4 --dist=loadfile --durations=12
pytest = $(AM_TESTS_ENVIRONMENT) MAILSCRIBE_BUILD=$(abs_builddir) PYTHONDONTWRITEBYTECODE=1 \
	$(PYTHON) -m pytest -q -rsfE -p no:cacheprovider $(PYTESTFLAGS) $(srcdir)/tests

clean-local:
	rm -rf $(msg_folder)

check-local: check-TESTS
	$(PYTHON) -B $(srcdir)/tests/support/msgfile.py $(msg_folder) && rm -r $(msg_folder)
if FUZZING
	$(srcdir)/scripts/fuzz -runs=500 $(fuzz_targets)
endif
	$(pytest) -m 'not peer'

# The tests with a mail client, a spam filter, a database or another heavy peer.
check-peers: all $(check_PROGRAMS)
	$(pytest) -m peer
.PHONY: check-peers


# make bench BENCH="small latency" runs only those.
bench: all tests/support/make-sample
	MAILSCRIBE_BUILD=$(abs_builddir) PYTHONPATH=$(srcdir)/tests/support \
		$(PYTHON) -B $(srcdir)/tests/bench/bench.py $(BENCH)
.PHONY: bench
