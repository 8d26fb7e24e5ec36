milter_libdaemon_a_SOURCES += \
	milter/util/disk.c \
	milter/util/disk.h \
	milter/util/encoding.c \
	milter/util/encoding.h \
	milter/util/failure.c \
	milter/util/failure.h \
	milter/util/file-stamp.c \
	milter/util/file-stamp.h \
	milter/util/log.c \
	milter/util/log.h \
	milter/util/metrics.c \
	milter/util/metrics.h \
	milter/util/quantity.c \
	milter/util/quantity.h \
	milter/util/textfile.c \
	milter/util/textfile.h \
	milter/util/utc.c \
	milter/util/utc.h \
	milter/util/watched.c \
	milter/util/watched.h
