lib_libcore_a_SOURCES += \
	lib/rewrite/existing.c \
	lib/rewrite/existing.h \
	lib/rewrite/place.c \
	lib/rewrite/place.h \
	lib/rewrite/rewrite.c \
	lib/rewrite/rewrite.h
