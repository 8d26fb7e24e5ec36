pkginclude_HEADERS += lib/include/mailscribe/evidence.h
lib_libcore_a_SOURCES += \
	lib/api/evidence.c \
	lib/evidence/audit.c \
	lib/evidence/audit.h \
	lib/evidence/canonical.c \
	lib/evidence/canonical.h \
	lib/evidence/dkim.c \
	lib/evidence/dkim.h \
	lib/evidence/judge-chains.c \
	lib/evidence/judge-records.c \
	lib/evidence/key.c \
	lib/evidence/key.h \
	lib/evidence/note-mail.c \
	lib/evidence/note-mail.h \
	lib/evidence/note.c \
	lib/evidence/note.h \
	lib/evidence/spelling.c \
	lib/evidence/spelling.h
