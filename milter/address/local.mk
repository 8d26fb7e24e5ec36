milter_libdaemon_a_SOURCES += \
	milter/address/address-set.c \
	milter/address/address-set.h \
	milter/address/address.c \
	milter/address/address.h \
	milter/address/csv.c \
	milter/address/csv.h \
	milter/address/list.c \
	milter/address/list.h \
	milter/address/network.c \
	milter/address/network.h
