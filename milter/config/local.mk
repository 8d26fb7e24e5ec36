milter_libdaemon_a_SOURCES += \
	milter/config/address-set.c \
	milter/config/address-set.h \
	milter/config/address.c \
	milter/config/address.h \
	milter/config/config.c \
	milter/config/config.h \
	milter/config/destination.c \
	milter/config/destination.h \
	milter/config/keys.c \
	milter/config/keys.h \
	milter/config/network.c \
	milter/config/network.h \
	milter/config/quantity.c \
	milter/config/quantity.h \
	milter/config/syntax.c \
	milter/config/syntax.h \
	milter/config/tables.c \
	milter/config/tables.h \
	milter/config/textfile.c \
	milter/config/textfile.h \
	milter/config/value.c \
	milter/config/value.h \
	milter/config/watched.c \
	milter/config/watched.h
