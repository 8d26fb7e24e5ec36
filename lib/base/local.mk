lib_libcore_la_SOURCES += \
	lib/base/base64.c \
	lib/base/base64.h \
	lib/base/charset.c \
	lib/base/charset.h \
	lib/base/checksum.c \
	lib/base/checksum.h \
	lib/base/codepage.c \
	lib/base/codepage.h \
	lib/base/cursor.c \
	lib/base/cursor.h \
	lib/base/io.c \
	lib/base/limit.c \
	lib/base/limit.h \
	lib/base/pack.c \
	lib/base/pack.h \
	lib/base/report.c \
	lib/base/report.h \
	lib/base/rope.c \
	lib/base/rope.h \
	lib/base/text.c \
	lib/base/text.h \
	lib/base/vector.c \
	lib/base/vector.h
