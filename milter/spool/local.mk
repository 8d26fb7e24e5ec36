milter_libdaemon_a_SOURCES += \
	milter/spool/draft.c \
	milter/spool/entry.c \
	milter/spool/entry.h \
	milter/spool/rule.c \
	milter/spool/rule.h \
	milter/spool/spool-private.h \
	milter/spool/spool.c \
	milter/spool/spool.h \
	milter/spool/store.c \
	milter/spool/store.h
