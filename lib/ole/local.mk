lib_libcore_a_SOURCES += \
	lib/ole/bitmap.c \
	lib/ole/bitmap.h \
	lib/ole/file.c \
	lib/ole/file.h \
	lib/ole/macbinary.c \
	lib/ole/metafile.c \
	lib/ole/ole.h \
	lib/ole/unwrap.c
