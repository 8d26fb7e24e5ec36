milter_libdaemon_a_SOURCES += \
	milter/policy/expand.c \
	milter/policy/expand.h \
	milter/policy/policy.c \
	milter/policy/policy.h \
	milter/policy/recipients.c \
	milter/policy/recipients.h \
	milter/policy/site.c \
	milter/policy/site.h \
	milter/policy/token.c \
	milter/policy/token.h
