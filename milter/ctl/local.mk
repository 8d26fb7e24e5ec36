milter_libdaemon_a_SOURCES +=
milter_libdaemon_a_SOURCES += milter/ctl/client.c milter/ctl/client.h
