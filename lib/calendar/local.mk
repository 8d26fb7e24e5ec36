lib_libcore_a_SOURCES += \
	lib/calendar/calendar.h \
	lib/calendar/clock.c \
	lib/calendar/clock.h \
	lib/calendar/ical.h \
	lib/calendar/details.c \
	lib/calendar/event.c \
	lib/calendar/event.h \
	lib/calendar/identity.c \
	lib/calendar/item.c \
	lib/calendar/item.h \
	lib/calendar/notice.c \
	lib/calendar/observance.c \
	lib/calendar/pattern.c \
	lib/calendar/pattern.h \
	lib/calendar/people.c \
	lib/calendar/render.c \
	lib/calendar/rule.c \
	lib/calendar/series.c \
	lib/calendar/task.c \
	lib/calendar/vcard.c \
	lib/calendar/zone-name.c \
	lib/calendar/zone.c \
	lib/calendar/zone.h \
	lib/calendar/zones.def
