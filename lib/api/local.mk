lib_libcore_a_SOURCES += \
	lib/api/convert.c \
	lib/api/core.c \
	lib/api/guard.h \
	lib/api/init.c \
	lib/api/journal.c \
	lib/api/search.c
