milter_libdaemon_a_SOURCES += \
	milter/policy/canonical.c \
	milter/policy/canonical.h \
	milter/policy/coverage.c \
	milter/policy/coverage.h \
	milter/policy/expand.c \
	milter/policy/expand.h \
	milter/policy/input.h \
	milter/policy/lists.c \
	milter/policy/lists.h \
	milter/policy/maps.c \
	milter/policy/maps.h \
	milter/policy/parties.c \
	milter/policy/parties.h \
	milter/policy/people.c \
	milter/policy/people.h \
	milter/policy/policy.c \
	milter/policy/policy.h \
	milter/policy/reading.c \
	milter/policy/reading.h \
	milter/policy/recipients.c \
	milter/policy/recipients.h \
	milter/policy/site.c \
	milter/policy/site.h \
	milter/policy/token.c \
	milter/policy/token.h
