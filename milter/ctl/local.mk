milter_libdaemon_a_SOURCES +=
milter_libdaemon_a_SOURCES += milter/ctl/client.c milter/ctl/client.h

sbin_PROGRAMS += milter/mailscribe-ctl
milter_mailscribe_ctl_LDADD = $(daemon_link)
milter_mailscribe_ctl_SOURCES = milter/ctl/main.c milter/ctl/commands.h \
	milter/ctl/access.c milter/ctl/access.h \
	milter/ctl/doctor.c milter/ctl/doctor.h \
	milter/ctl/doctor-agreement.c milter/ctl/doctor-daemon.c milter/ctl/doctor-milters.c \
	milter/ctl/explain.c \
	milter/ctl/listing.c milter/ctl/listing.h \
	milter/ctl/postconf.c milter/ctl/postconf.h
milter_mailscribe_ctl_SOURCES += milter/ctl/relay.c milter/ctl/status.c
milter_mailscribe_ctl_SOURCES += milter/ctl/entries.c milter/ctl/entries.h milter/ctl/queue.c \
	milter/ctl/requeue.c milter/ctl/show.c
