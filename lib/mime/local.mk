lib_libcore_a_SOURCES += \
	lib/mime/address.c \
	lib/mime/address.h \
	lib/mime/compose.c \
	lib/mime/compose.h \
	lib/mime/entity.c \
	lib/mime/entity.h \
	lib/mime/filetype.c \
	lib/mime/filetype.h \
	lib/mime/gmime.h \
	lib/mime/header.c \
	lib/mime/header.h \
	lib/mime/parameter.c \
	lib/mime/part.c \
	lib/mime/part.h \
	lib/mime/scan.c \
	lib/mime/splice.c \
	lib/mime/splice.h \
	lib/mime/syntax.h \
	lib/mime/uuencode.c \
	lib/mime/uuencode.h \
	lib/mime/wire-form.c \
	lib/mime/wire-form.h \
	lib/mime/words.c
