lib_libcore_a_SOURCES += \
	lib/original/coder.c \
	lib/original/coder.h \
	lib/original/format.c \
	lib/original/format.h \
	lib/original/layout-filter.c \
	lib/original/layout-find.c \
	lib/original/layout.h \
	lib/original/log.c \
	lib/original/log.h \
	lib/original/run.c \
	lib/original/properties-digest.c \
	lib/original/original.h \
	lib/original/source.c \
	lib/original/source.h \
	lib/original/texts.c \
	lib/original/texts.h \
	lib/original/write.c
