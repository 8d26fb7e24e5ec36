milter_libdaemon_a_SOURCES += milter/ctl/client.c milter/ctl/client.h

sbin_PROGRAMS += milter/mailscribe-ctl
milter_mailscribe_ctl_LDADD = $(daemon_link)
milter_mailscribe_ctl_SOURCES = \
	milter/ctl/access.c \
	milter/ctl/access.h \
	milter/ctl/backup.c \
	milter/ctl/backup.h \
	milter/ctl/commands.h \
	milter/ctl/config-edit.c \
	milter/ctl/config-edit.h \
	milter/ctl/custody.c \
	milter/ctl/custody.h \
	milter/ctl/doctor-agreement.c \
	milter/ctl/doctor-archive.c \
	milter/ctl/doctor-daemon.c \
	milter/ctl/doctor-holes.c \
	milter/ctl/doctor-milters.c \
	milter/ctl/doctor-order.c \
	milter/ctl/doctor-sendmail.c \
	milter/ctl/doctor.c \
	milter/ctl/doctor.h \
	milter/ctl/entries.c \
	milter/ctl/entries.h \
	milter/ctl/erase.c \
	milter/ctl/explain.c \
	milter/ctl/fetch.c \
	milter/ctl/key.c \
	milter/ctl/main.c \
	milter/ctl/milter-entry.c \
	milter/ctl/milter-entry.h \
	milter/ctl/milter-list.c \
	milter/ctl/milter-list.h \
	milter/ctl/milter-order.c \
	milter/ctl/milter-order.h \
	milter/ctl/mirror.c \
	milter/ctl/mirror.h \
	milter/ctl/plan.c \
	milter/ctl/plan.h \
	milter/ctl/port-owner.c \
	milter/ctl/port-owner.h \
	milter/ctl/postfix-edit.c \
	milter/ctl/postfix-edit.h \
	milter/ctl/prune.c \
	milter/ctl/queue.c \
	milter/ctl/relay.c \
	milter/ctl/removal.c \
	milter/ctl/removal.h \
	milter/ctl/requeue.c \
	milter/ctl/seal.c \
	milter/ctl/setup.c \
	milter/ctl/show.c \
	milter/ctl/status.c \
	milter/ctl/survey.c \
	milter/ctl/survey.h \
	milter/ctl/table-source.c \
	milter/ctl/table-source.h
dist_man_MANS += man/mailscribe-ctl.8
