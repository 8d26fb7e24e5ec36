lib_libcore_la_SOURCES += lib/convert/locate.c
lib_libcore_la_SOURCES += lib/convert/locate.h
lib_libcore_la_SOURCES += lib/convert/sniff.c
lib_libcore_la_SOURCES += lib/convert/sniff.h
