lib_libcore_a_SOURCES += \
	lib/pim/clock.c \
	lib/pim/clock.h \
	lib/pim/details.c \
	lib/pim/event.c \
	lib/pim/event.h \
	lib/pim/identity.c \
	lib/pim/item.c \
	lib/pim/item.h \
	lib/pim/notice.c \
	lib/pim/observance.c \
	lib/pim/pattern.c \
	lib/pim/pattern.h \
	lib/pim/people.c \
	lib/pim/pim.c \
	lib/pim/pim.h \
	lib/pim/rule.c \
	lib/pim/series.c \
	lib/pim/task.c \
	lib/pim/vcard.c \
	lib/pim/zone.c \
	lib/pim/zone.h
