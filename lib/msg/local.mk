lib_libcore_a_SOURCES += \
	lib/msg/continuation.c \
	lib/msg/continuation.h \
	lib/msg/format.c \
	lib/msg/format.h \
	lib/msg/msg.h \
	lib/msg/names.c \
	lib/msg/names.h \
	lib/msg/read-values.c \
	lib/msg/read.c \
	lib/msg/values.h \
	lib/msg/write-values.c \
	lib/msg/write.c
