lib_libcore_a_SOURCES += \
	lib/inspect/inspect-message.c \
	lib/inspect/inspect-text.c \
	lib/inspect/inspect.c \
	lib/inspect/inspect.h
