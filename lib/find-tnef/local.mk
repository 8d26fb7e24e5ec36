lib_libcore_a_SOURCES += \
	lib/find-tnef/locate.c \
	lib/find-tnef/locate.h \
	lib/find-tnef/sniff.c \
	lib/find-tnef/sniff.h
