lib_libcore_la_SOURCES += lib/mime/compose.c
lib_libcore_la_SOURCES += lib/mime/compose.h
