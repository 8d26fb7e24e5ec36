lib_libcore_a_SOURCES += \
	lib/tnef/attribute.c \
	lib/tnef/attribute.h \
	lib/tnef/frame.c \
	lib/tnef/frame.h \
	lib/tnef/local-time.c \
	lib/tnef/read-attribute.c \
	lib/tnef/read-props.c \
	lib/tnef/read.c \
	lib/tnef/reader.h \
	lib/tnef/tnef.h \
	lib/tnef/write-attribute.c \
	lib/tnef/write-props.c \
	lib/tnef/write.c \
	lib/tnef/writer.h
