milter_libdaemon_a_SOURCES += \
	milter/daemon/account.c milter/daemon/account.h \
	milter/daemon/callbacks.c milter/daemon/callbacks.h \
	milter/daemon/control.c milter/daemon/control.h \
	milter/daemon/finish.c milter/daemon/finish.h \
	milter/daemon/inflight.c milter/daemon/inflight.h \
	milter/daemon/listener.c milter/daemon/listener.h \
	milter/daemon/mta.c milter/daemon/mta.h \
	milter/daemon/service.c milter/daemon/service.h \
	milter/daemon/status.c milter/daemon/status.h \
	milter/daemon/summary.c milter/daemon/summary.h \
	milter/daemon/transaction.c milter/daemon/transaction.h

sbin_PROGRAMS += milter/mailscribe-milter
milter_mailscribe_milter_SOURCES = milter/daemon/main.c milter/daemon/loop.c milter/daemon/loop.h
milter_mailscribe_milter_LDADD = $(daemon_link)
dist_man_MANS += man/mailscribe-milter.8
