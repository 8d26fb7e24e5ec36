lib_libcore_a_SOURCES += \
	lib/extract/extract.c \
	lib/extract/extract.h
