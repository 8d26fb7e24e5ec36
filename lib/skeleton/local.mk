lib_libcore_a_SOURCES += \
	lib/skeleton/coder.c \
	lib/skeleton/coder.h \
	lib/skeleton/format.c \
	lib/skeleton/format.h \
	lib/skeleton/layout-filter.c \
	lib/skeleton/layout-find.c \
	lib/skeleton/layout.h \
	lib/skeleton/run.c \
	lib/skeleton/seal.c \
	lib/skeleton/skeleton.h \
	lib/skeleton/source.c \
	lib/skeleton/source.h \
	lib/skeleton/write.c
