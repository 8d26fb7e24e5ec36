milter_libdaemon_a_SOURCES += \
	milter/daemon/control.c milter/daemon/control.h \
	milter/daemon/failure.c milter/daemon/failure.h \
	milter/daemon/log.c milter/daemon/log.h \
	milter/daemon/metrics.c milter/daemon/metrics.h
