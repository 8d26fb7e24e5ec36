milter_libdaemon_a_SOURCES += \
	milter/worker/channel.c \
	milter/worker/channel.h \
	milter/worker/check.c \
	milter/worker/check.h \
	milter/worker/job.c \
	milter/worker/job.h \
	milter/worker/pool.c \
	milter/worker/pool.h \
	milter/worker/process.c \
	milter/worker/process.h \
	milter/worker/sandbox.c \
	milter/worker/sandbox.h \
	milter/worker/serve.c \
	milter/worker/serve.h \
	milter/worker/wire.c \
	milter/worker/wire.h
