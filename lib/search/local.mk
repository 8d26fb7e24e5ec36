lib_libcore_a_SOURCES += \
	lib/search/full-text.c \
	lib/search/full-text.h \
	lib/search/match.c \
	lib/search/person.c \
	lib/search/person.h \
	lib/search/query.c \
	lib/search/query.h \
	lib/search/words.c \
	lib/search/words.h
