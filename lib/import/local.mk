lib_libcore_a_SOURCES += \
	lib/import/attach.c \
	lib/import/body.c \
	lib/import/draft.h \
	lib/import/flowed.c \
	lib/import/headers.c \
	lib/import/import.h \
	lib/import/message.c \
	lib/import/people.c \
	lib/import/report.c \
	lib/import/smime.c \
	lib/import/tnef.c \
	lib/import/walk.c
