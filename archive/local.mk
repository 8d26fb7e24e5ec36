# Reading archives, which the file tool and the control tool share.
noinst_LIBRARIES += archive/libreader.a
archive_libreader_a_SOURCES = \
	archive/archive.c \
	archive/archive.h \
	archive/filter.h \
	archive/gzip.c \
	archive/gzip.h \
	archive/list.c \
	archive/list.h \
	archive/mbox.c \
	archive/mbox.h \
	archive/parallel.c \
	archive/parallel.h
archive_link = archive/libreader.a $(core_link)
