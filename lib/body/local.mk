lib_libcore_a_SOURCES += \
	lib/body/body.c \
	lib/body/body.h \
	lib/body/html-property.c \
	lib/body/html-property.h
