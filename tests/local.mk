# "make check" runs the C tests (GLib's test framework), then the Python tests (pytest).
# A C test is one file: add tests/AREA/test-NAME to c_tests. A fuzz target likewise goes into
# fuzz_targets; see tests/fuzz/fuzz.h.
c_tests =
fuzz_targets =

check_LIBRARIES = tests/support/libsupport.a
tests_support_libsupport_a_SOURCES =
LDADD = tests/support/libsupport.a $(daemon_link)

include tests/base/local.mk
include tests/mapi/local.mk
include tests/rtf/local.mk
include tests/tnef/local.mk
include tests/msg/local.mk
include tests/calendar/local.mk
include tests/mime/local.mk
include tests/convert/local.mk
include tests/original/local.mk
include tests/journal/local.mk
include tests/evidence/local.mk
include tests/api/local.mk
include tests/cli/local.mk
include tests/clients/local.mk
include tests/policy/local.mk
include tests/spool/local.mk
include tests/daemon/local.mk
include tests/package/local.mk
include tests/bench/local.mk
include tests/support/local.mk
include tests/fuzz/local.mk

check_PROGRAMS += $(c_tests)
TESTS = $(c_tests)
if FUZZING
check_PROGRAMS += $(fuzz_targets)
endif

# These need nothing of libtool, which takes longer than the linker.
$(c_tests) $(fuzz_targets): private LINK = \
	$(CCLD) $(AM_CFLAGS) $(CFLAGS) $(AM_LDFLAGS) $(LDFLAGS) -o $@

EXTRA_DIST += tests/conftest.py $(srcdir)/tests/*/*.py

# G_SLICE lets ASan see each of GLib's small blocks. ASan guesses the size of the thread-local storage
# of a library that is loaded late, and its leak check crashes when the guess is wrong.
AM_TESTS_ENVIRONMENT = export G_SLICE=always-malloc G_DEBUG=fatal-warnings \
	ASAN_OPTIONS="intercept_tls_get_addr=0:$$ASAN_OPTIONS";

# Most of these tests wait for servers, so more of them run at once than there are cores.
PYTESTFLAGS = --numprocesses=4 --dist=loadfile --durations=12
pytest = $(AM_TESTS_ENVIRONMENT) MAILSCRIBE_BUILD=$(abs_builddir) PYTHONDONTWRITEBYTECODE=1 \
	$(PYTHON) -m pytest -q -rsfE -p no:cacheprovider $(PYTESTFLAGS) $(srcdir)/tests

check-local: check-TESTS
if FUZZING
	$(srcdir)/scripts/fuzz -runs=500 $(fuzz_targets)
endif
	$(pytest) -m 'not peer'

# The tests with a mail client, a spam filter, a database or another heavy peer.
check-peers: all $(check_PROGRAMS)
	$(pytest) -m peer
.PHONY: check-peers
