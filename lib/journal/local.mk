lib_libcore_a_SOURCES += \
	lib/journal/format.h \
	lib/journal/lines.c \
	lib/journal/lines.h \
	lib/journal/original.c \
	lib/journal/original.h \
	lib/journal/outer.c \
	lib/journal/outer.h \
	lib/journal/read.c \
	lib/journal/read.h \
	lib/journal/smtp-safe.c \
	lib/journal/smtp-safe.h \
	lib/journal/summary.c \
	lib/journal/summary.h \
	lib/journal/write.c \
	lib/journal/write.h
