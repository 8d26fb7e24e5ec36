# The programs and the tests link the code itself, from a plain archive, which builds in half the
# time that libtool takes. The installed library is that archive, less all but its public symbols.
noinst_LIBRARIES += lib/libcore.a
lib_libcore_a_SOURCES =
core_link = lib/libcore.a $(LIB_LIBS) -lm

lib_LTLIBRARIES = lib/libmailscribe.la
lib_libmailscribe_la_SOURCES =
# libtool would put a LIBADD before the archive, where the linker drops it as not needed.
lib_libmailscribe_la_LDFLAGS = $(AM_LDFLAGS) -version-info 1:0:1 \
	-Wl,--whole-archive,lib/libcore.a,--no-whole-archive \
	$(patsubst %,-Xlinker %,$(filter -L% -l%,$(LIB_LIBS) -lm)) \
	-Wl,--version-script=$(srcdir)/lib/mailscribe.map
EXTRA_lib_libmailscribe_la_DEPENDENCIES = lib/libcore.a lib/mailscribe.map
EXTRA_DIST += lib/mailscribe.map

include_HEADERS = lib/include/mailscribe.h
pkginclude_HEADERS = \
	lib/include/mailscribe/convert.h \
	lib/include/mailscribe/core.h \
	lib/include/mailscribe/journal.h \
	lib/include/mailscribe/search.h
pkgconfig_DATA = lib/mailscribe.pc

include lib/base/local.mk
include lib/cfb/local.mk
include lib/mapi/local.mk
include lib/mime/local.mk
include lib/html/local.mk
include lib/rtf/local.mk
include lib/tnef/local.mk
include lib/msg/local.mk
include lib/ole/local.mk
include lib/calendar/local.mk
include lib/body/local.mk
include lib/original/local.mk
include lib/find-tnef/local.mk
include lib/from-mime/local.mk
include lib/to-mime/local.mk
include lib/rewrite/local.mk
include lib/journal/local.mk
include lib/convert/local.mk
include lib/extract/local.mk
include lib/inspect/local.mk
include lib/evidence/local.mk
include lib/search/local.mk
include lib/api/local.mk
