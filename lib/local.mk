# The programs and the tests link the code itself. The installed library wraps the same objects
# and exports only the public interface.
noinst_LTLIBRARIES = lib/libcore.la
lib_libcore_la_SOURCES = lib/init.c
lib_libcore_la_LIBADD = $(LIB_LIBS) -lm

lib_LTLIBRARIES = lib/libmailscribe.la
lib_libmailscribe_la_SOURCES =
lib_libmailscribe_la_LIBADD = lib/libcore.la
lib_libmailscribe_la_LDFLAGS = $(AM_LDFLAGS) -version-info 0:0:0 \
	-export-symbols-regex '^mailscribe_'

include_HEADERS = lib/include/mailscribe.h
pkginclude_HEADERS = \
	lib/include/mailscribe/convert.h \
	lib/include/mailscribe/core.h \
	lib/include/mailscribe/journal.h
pkgconfig_DATA = lib/mailscribe.pc

include lib/base/local.mk
include lib/mapi/local.mk
include lib/html/local.mk
include lib/rtf/local.mk
include lib/tnef/local.mk
include lib/msg/local.mk
include lib/ole/local.mk
include lib/pim/local.mk
include lib/mime/local.mk
include lib/skeleton/local.mk
include lib/import/local.mk
include lib/convert/local.mk
include lib/journal/local.mk
