lib_libcore_a_SOURCES += \
	lib/api/convert.c \
	lib/api/extract.c \
	lib/api/init.c
