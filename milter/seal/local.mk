milter_libdaemon_a_SOURCES +=
