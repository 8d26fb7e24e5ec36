lib_libcore_a_SOURCES += \
	lib/mapi/key.c \
	lib/mapi/key.h \
	lib/mapi/message.c \
	lib/mapi/message.h \
	lib/mapi/party.c \
	lib/mapi/party.h \
	lib/mapi/properties.def \
	lib/mapi/props.c \
	lib/mapi/props.h
