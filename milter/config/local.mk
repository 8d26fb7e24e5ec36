milter_libdaemon_a_SOURCES += \
	milter/config/config.c \
	milter/config/config.h \
	milter/config/destination-url.c \
	milter/config/destination-url.h \
	milter/config/destination.c \
	milter/config/destination.h \
	milter/config/keys.c \
	milter/config/keys.h \
	milter/config/syntax.c \
	milter/config/syntax.h \
	milter/config/tables.c \
	milter/config/tables.h \
	milter/config/value.c \
	milter/config/value.h
