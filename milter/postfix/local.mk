milter_libdaemon_a_SOURCES += \
	milter/postfix/instance.c \
	milter/postfix/instance.h \
	milter/postfix/lookups.c \
	milter/postfix/lookups.h \
	milter/postfix/postconf.c \
	milter/postfix/postconf.h \
	milter/postfix/postmap.c \
	milter/postfix/postmap.h \
	milter/postfix/table.c \
	milter/postfix/table.h
