lib_libcore_a_SOURCES += \
	lib/rewrite/merge.c \
	lib/rewrite/merge.h \
	lib/rewrite/rewrite.c \
	lib/rewrite/rewrite.h \
	lib/rewrite/shown.c \
	lib/rewrite/shown.h
