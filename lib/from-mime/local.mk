lib_libcore_a_SOURCES += \
	lib/from-mime/attach.c \
	lib/from-mime/body.c \
	lib/from-mime/compare.c \
	lib/from-mime/compare.h \
	lib/from-mime/draft.h \
	lib/from-mime/file-set.c \
	lib/from-mime/file-set.h \
	lib/from-mime/flowed.c \
	lib/from-mime/headers.c \
	lib/from-mime/import.h \
	lib/from-mime/invitation.c \
	lib/from-mime/letters.c \
	lib/from-mime/letters.h \
	lib/from-mime/load.c \
	lib/from-mime/load.h \
	lib/from-mime/merge.c \
	lib/from-mime/merge.h \
	lib/from-mime/message.c \
	lib/from-mime/people.c \
	lib/from-mime/people.h \
	lib/from-mime/report.c \
	lib/from-mime/smime.c \
	lib/from-mime/tnef-body.c \
	lib/from-mime/tnef-merge.c \
	lib/from-mime/tnef.c \
	lib/from-mime/walk.c
