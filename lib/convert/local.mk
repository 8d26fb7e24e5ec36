lib_libcore_a_SOURCES += lib/convert/load.c
lib_libcore_a_SOURCES += lib/convert/load.h
lib_libcore_a_SOURCES += lib/convert/locate.c
lib_libcore_a_SOURCES += lib/convert/locate.h
lib_libcore_a_SOURCES += lib/convert/sniff.c
lib_libcore_a_SOURCES += lib/convert/sniff.h
lib_libcore_a_SOURCES += lib/convert/content-body.c
lib_libcore_a_SOURCES += lib/convert/content-cite.c
lib_libcore_a_SOURCES += lib/convert/content-files.c
lib_libcore_a_SOURCES += lib/convert/content-private.h
lib_libcore_a_SOURCES += lib/convert/content-smime.c
lib_libcore_a_SOURCES += lib/convert/content.c
lib_libcore_a_SOURCES += lib/convert/content.h
lib_libcore_a_SOURCES += lib/convert/convert.c
lib_libcore_a_SOURCES += lib/convert/extract.c
lib_libcore_a_SOURCES += lib/convert/headers.c
lib_libcore_a_SOURCES += lib/convert/headers.h
lib_libcore_a_SOURCES += lib/convert/merge.c
lib_libcore_a_SOURCES += lib/convert/merge.h
lib_libcore_a_SOURCES += lib/convert/render.c
lib_libcore_a_SOURCES += lib/convert/render.h
lib_libcore_a_SOURCES += lib/convert/rewrite.c
lib_libcore_a_SOURCES += lib/convert/rewrite.h
lib_libcore_a_SOURCES += lib/convert/shown.c
lib_libcore_a_SOURCES += lib/convert/shown.h
lib_libcore_a_SOURCES += lib/convert/splice.c
lib_libcore_a_SOURCES += lib/convert/splice.h
lib_libcore_a_SOURCES += lib/convert/uuencoded.c
lib_libcore_a_SOURCES += lib/convert/uuencoded.h

lib_libcore_a_SOURCES += \
	lib/convert/inspect.h \
	lib/convert/inspect.c \
	lib/convert/inspect-message.c \
	lib/convert/inspect-text.c
lib_libcore_a_SOURCES += lib/convert/content-item.c
