milter_libdaemon_a_SOURCES += \
	milter/deliver/attempt.c \
	milter/deliver/attempt.h \
	milter/deliver/deliver-private.h \
	milter/deliver/deliver.c \
	milter/deliver/deliver.h \
	milter/deliver/dispatch.c \
	milter/deliver/dot-stuffing.c \
	milter/deliver/dot-stuffing.h \
	milter/deliver/link.h \
	milter/deliver/maildir.c \
	milter/deliver/maildir.h \
	milter/deliver/queue.c \
	milter/deliver/queue.h \
	milter/deliver/render.c \
	milter/deliver/render.h \
	milter/deliver/route.c \
	milter/deliver/route.h \
	milter/deliver/scan.c \
	milter/deliver/smtp-session.c \
	milter/deliver/smtp-session.h \
	milter/deliver/smtp.c \
	milter/deliver/smtp.h \
	milter/deliver/transport.c \
	milter/deliver/transport.h
