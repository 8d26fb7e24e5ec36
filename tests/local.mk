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
include tests/pim/local.mk
include tests/mime/local.mk
include tests/convert/local.mk
include tests/original/local.mk
include tests/journal/local.mk
include tests/cli/local.mk
include tests/policy/local.mk
include tests/spool/local.mk
include tests/daemon/local.mk
include tests/support/local.mk
include tests/fuzz/local.mk

check_PROGRAMS += $(c_tests)
TESTS = $(c_tests)
if FUZZING
check_PROGRAMS += $(fuzz_targets)
endif
