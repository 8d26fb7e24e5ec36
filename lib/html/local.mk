lib_libcore_a_SOURCES += \
	lib/html/cited.c \
	lib/html/entity.c \
	lib/html/html.h \
	lib/html/meta.c \
	lib/html/plain.c \
	lib/html/symbols.c \
	lib/html/token.c \
	lib/html/token.h
