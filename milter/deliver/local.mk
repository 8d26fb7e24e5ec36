milter_libdaemon_a_SOURCES += \
	milter/deliver/attempt.c \
	milter/deliver/attempt.h \
	milter/deliver/deliver-private.h \
	milter/deliver/deliver.c \
	milter/deliver/deliver.h \
	milter/deliver/dispatch.c \
	milter/deliver/lane.c \
	milter/deliver/lane.h \
	milter/deliver/link.c \
	milter/deliver/link.h \
	milter/deliver/maildir.c \
	milter/deliver/render.c \
	milter/deliver/render.h \
	milter/deliver/route.c \
	milter/deliver/route.h \
	milter/deliver/scan.c \
	milter/deliver/smtp.c \
	milter/deliver/stuff.c \
	milter/deliver/stuff.h \
	milter/deliver/transport.h
