lib_libcore_a_SOURCES += \
	lib/rtf/compress.c \
	lib/rtf/document.c \
	lib/rtf/document.h \
	lib/rtf/encapsulate.c \
	lib/rtf/field.c \
	lib/rtf/flow.c \
	lib/rtf/flow.h \
	lib/rtf/font.c \
	lib/rtf/format.h \
	lib/rtf/keyword.c \
	lib/rtf/layout.c \
	lib/rtf/list.c \
	lib/rtf/object.c \
	lib/rtf/paragraph.c \
	lib/rtf/paragraph.h \
	lib/rtf/reader.h \
	lib/rtf/render.c \
	lib/rtf/rtf.h \
	lib/rtf/shape.c \
	lib/rtf/style.c \
	lib/rtf/style.h \
	lib/rtf/table.c \
	lib/rtf/table.h \
	lib/rtf/text.c \
	lib/rtf/token.c \
	lib/rtf/token.h
