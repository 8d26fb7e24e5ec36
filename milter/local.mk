# Everything but the main functions, shared by the daemon, its control tool and the tests.
noinst_LIBRARIES += milter/libdaemon.a
milter_libdaemon_a_SOURCES =
daemon_link = milter/libdaemon.a $(archive_link) $(DAEMON_LIBS)

include milter/util/local.mk
include milter/address/local.mk
include milter/postfix/local.mk
include milter/config/local.mk
include milter/policy/local.mk
include milter/spool/local.mk
include milter/worker/local.mk
include milter/seal/local.mk
include milter/deliver/local.mk
include milter/daemon/local.mk
include milter/ctl/local.mk
