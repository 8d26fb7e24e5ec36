lib_libcore_a_SOURCES += lib/mime/compose.c
lib_libcore_a_SOURCES += lib/mime/compose.h
lib_libcore_a_SOURCES += \
	lib/mime/address.c \
	lib/mime/header.c \
	lib/mime/header.h \
	lib/mime/parameter.c \
	lib/mime/part.c \
	lib/mime/part.h \
	lib/mime/scan.c \
	lib/mime/syntax.h \
	lib/mime/words.c
lib_libcore_a_SOURCES += lib/mime/entity.c
lib_libcore_a_SOURCES += lib/mime/entity.h
lib_libcore_a_SOURCES += lib/mime/filetype.c
lib_libcore_a_SOURCES += lib/mime/filetype.h
lib_libcore_a_SOURCES += lib/mime/saved.c lib/mime/saved.h
lib_libcore_a_SOURCES += lib/mime/uuencode.c lib/mime/uuencode.h
