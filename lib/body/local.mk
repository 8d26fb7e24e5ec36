lib_libcore_a_SOURCES += \
	lib/body/body.c \
	lib/body/body.h \
	lib/body/insert.c \
	lib/body/insert.h
