lib_libcore_a_SOURCES += \
	lib/to-mime/content-body.c \
	lib/to-mime/content-cite.c \
	lib/to-mime/content-files.c \
	lib/to-mime/content-item.c \
	lib/to-mime/content-private.h \
	lib/to-mime/content-smime.c \
	lib/to-mime/content.c \
	lib/to-mime/content.h \
	lib/to-mime/headers.c \
	lib/to-mime/headers.h \
	lib/to-mime/render.c \
	lib/to-mime/render.h \
	lib/to-mime/uuencoded.c \
	lib/to-mime/uuencoded.h
