lib_libcore_a_SOURCES += \
	lib/cfb/compound-private.h \
	lib/cfb/compound-read.c \
	lib/cfb/compound-write.c \
	lib/cfb/compound.c \
	lib/cfb/compound.h \
	lib/cfb/gsf.h
