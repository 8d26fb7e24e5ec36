lib_libcore_a_SOURCES += \
	lib/convert/convert.c \
	lib/convert/convert.h
