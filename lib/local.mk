# The programs and the tests link the code itself, from a plain archive, which builds in half the
# time that libtool takes. The installed library is that archive, less all but its public symbols.
noinst_LIBRARIES += lib/libcore.a
core_link = lib/libcore.a $(LIB_LIBS) -lm

lib_LTLIBRARIES = lib/libmailscribe.la
lib_libmailscribe_la_SOURCES =
# libtool would put a LIBADD before the archive, where the linker drops it as not needed.
lib_libmailscribe_la_LDFLAGS = $(AM_LDFLAGS) -version-info 1:1:1 \
	-Wl,--whole-archive,lib/libcore.a,--no-whole-archive \
	$(patsubst %,-Xlinker %,$(filter -L% -l%,$(LIB_LIBS) -lm)) \
	-Wl,--version-script=$(srcdir)/lib/mailscribe.map
EXTRA_lib_libmailscribe_la_DEPENDENCIES = lib/libcore.a lib/mailscribe.map
EXTRA_DIST += lib/mailscribe.map

include_HEADERS = lib/include/mailscribe.h
pkginclude_HEADERS = \
	lib/include/mailscribe/convert.h \
	lib/include/mailscribe/core.h \
	lib/include/mailscribe/evidence.h \
	lib/include/mailscribe/journal.h \
	lib/include/mailscribe/search.h
pkgconfig_DATA = lib/mailscribe.pc

lib_libcore_a_SOURCES = \
	lib/address/address.c lib/address/address.h \
	lib/calendar/calendar.h \
	lib/calendar/clock.c \
	lib/calendar/event.c \
	lib/calendar/invitation.c \
	lib/calendar/item.c lib/calendar/item.h \
	lib/calendar/meeting.c lib/calendar/meeting.h \
	lib/calendar/meeting-store.c \
	lib/calendar/notice.c \
	lib/calendar/parse.c lib/calendar/parse.h \
	lib/calendar/pattern.c \
	lib/calendar/private.h \
	lib/calendar/render.c \
	lib/calendar/task.c \
	lib/calendar/timeline.c \
	lib/calendar/vcard.c \
	lib/calendar/zone.c \
	lib/calendar/zones.def \
	lib/cfb/cfb.h \
	lib/cfb/private.h \
	lib/cfb/read.c \
	lib/cfb/tree.c \
	lib/cfb/write.c \
	lib/charset/charset.c lib/charset/charset.h \
	lib/charset/codepage.c lib/charset/codepage.h \
	lib/charset/guess.c \
	lib/document/archive.c \
	lib/document/cms.c \
	lib/document/compound.c \
	lib/document/document.c lib/document/document.h \
	lib/document/escape.c \
	lib/document/metafile.c \
	lib/document/number.c \
	lib/document/pdf.c \
	lib/document/picture.c \
	lib/document/private.h \
	lib/document/text.c \
	lib/document/xls.c \
	lib/document/xml.c \
	lib/evidence/audit.c lib/evidence/audit.h \
	lib/evidence/audit-chains.c \
	lib/evidence/audit-export.c \
	lib/evidence/audit-records.c \
	lib/evidence/canonical.c lib/evidence/canonical.h \
	lib/evidence/dkim.c lib/evidence/dkim.h \
	lib/evidence/key.c lib/evidence/key.h \
	lib/evidence/statement.c lib/evidence/statement.h \
	lib/evidence/statement-mail.c \
	lib/export/blocked.c lib/export/blocked.h \
	lib/export/content.c lib/export/content.h \
	lib/export/content-body.c \
	lib/export/content-files.c \
	lib/export/content-item.c \
	lib/export/convert.c \
	lib/export/extract.c \
	lib/export/headers.c \
	lib/export/page.c lib/export/page.h \
	lib/export/page-frame.c \
	lib/export/place.c \
	lib/export/private.h \
	lib/export/render.c \
	lib/export/uuencoded.c \
	lib/html/charset.c \
	lib/html/css.c \
	lib/html/html.h \
	lib/html/plain.c \
	lib/html/sanitize.c lib/html/sanitize.h \
	lib/html/token.c lib/html/token.h \
	lib/html/url.c \
	lib/import/attach.c \
	lib/import/body.c lib/import/body.h \
	lib/import/class.c \
	lib/import/compare.c lib/import/compare.h \
	lib/import/headers.c \
	lib/import/import.c lib/import/import.h \
	lib/import/init.c \
	lib/import/letters.c \
	lib/import/locate.c lib/import/locate.h \
	lib/import/merge.c lib/import/merge.h \
	lib/import/people.c \
	lib/import/private.h \
	lib/import/text.c \
	lib/import/tnef.c \
	lib/import/walk.c \
	lib/index/folder.c lib/index/folder.h \
	lib/index/index.h \
	lib/index/search.c \
	lib/index/segment.c lib/index/segment.h \
	lib/index/tokens.c lib/index/tokens.h \
	lib/index/update.c \
	lib/inspect/inspect.c lib/inspect/inspect.h \
	lib/inspect/text.c \
	lib/journal/envelope.c \
	lib/journal/format.h \
	lib/journal/lines.c \
	lib/journal/outer.c \
	lib/journal/read.c lib/journal/read.h \
	lib/journal/seven-bit.c \
	lib/journal/smtp-safe.c lib/journal/smtp-safe.h \
	lib/journal/summary.c \
	lib/journal/write.c lib/journal/write.h \
	lib/mailbox/list.c \
	lib/mailbox/mailbox.h \
	lib/mailbox/mbox.c lib/mailbox/mbox.h \
	lib/mailbox/parallel.c lib/mailbox/parallel.h \
	lib/mailbox/read.c \
	lib/mailbox/stream.c lib/mailbox/stream.h \
	lib/mapi/message.c lib/mapi/message.h \
	lib/mapi/properties.def \
	lib/mapi/props.c lib/mapi/props.h \
	lib/mime/address.c \
	lib/mime/compose.c lib/mime/compose.h \
	lib/mime/entity.c lib/mime/entity.h \
	lib/mime/filetype.c lib/mime/filetype.h \
	lib/mime/gmime.h \
	lib/mime/header.c lib/mime/header.h \
	lib/mime/part.c lib/mime/part.h \
	lib/mime/remark.c \
	lib/mime/scan.c \
	lib/mime/splice.c \
	lib/msg/format.c lib/msg/format.h \
	lib/msg/msg.h \
	lib/msg/read.c \
	lib/msg/write.c \
	lib/ole/bitmap.c \
	lib/ole/file.c \
	lib/ole/metafile.c \
	lib/ole/ole.h \
	lib/ole/private.h \
	lib/ole/unwrap.c \
	lib/original/encode.c \
	lib/original/layout.c \
	lib/original/original.h \
	lib/original/private.h \
	lib/original/program.c \
	lib/original/properties-digest.c \
	lib/original/source.c \
	lib/original/write.c \
	lib/rtf/compress.c \
	lib/rtf/document.c lib/rtf/document.h \
	lib/rtf/encapsulate.c \
	lib/rtf/field.c \
	lib/rtf/font.c \
	lib/rtf/layout.c \
	lib/rtf/list.c \
	lib/rtf/object.c \
	lib/rtf/paragraph.c \
	lib/rtf/reader.h \
	lib/rtf/render.c \
	lib/rtf/rtf.h \
	lib/rtf/text.c \
	lib/rtf/token.c lib/rtf/token.h \
	lib/search/expression.c \
	lib/search/filter.c lib/search/filter.h \
	lib/search/mail.c \
	lib/search/match.c lib/search/match.h \
	lib/search/parties.c \
	lib/search/query.c lib/search/query.h \
	lib/search/sieve.c lib/search/sieve.h \
	lib/search/words.c lib/search/words.h \
	lib/tnef/attribute.c \
	lib/tnef/private.h \
	lib/tnef/read.c \
	lib/tnef/read-values.c \
	lib/tnef/tnef.h \
	lib/tnef/write.c \
	lib/util/base64.c lib/util/base64.h \
	lib/util/checksum.c lib/util/checksum.h \
	lib/util/core.c \
	lib/util/cursor.c lib/util/cursor.h \
	lib/util/file.c lib/util/file.h \
	lib/util/guard.h \
	lib/util/lazy.c lib/util/lazy.h \
	lib/util/limit.c lib/util/limit.h \
	lib/util/memory.c lib/util/memory.h \
	lib/util/options.c lib/util/options.h \
	lib/util/report.c lib/util/report.h \
	lib/util/retention.c lib/util/retention.h \
	lib/util/rope.c lib/util/rope.h \
	lib/util/sqlite.h \
	lib/util/terminal.c lib/util/terminal.h \
	lib/util/text.c lib/util/text.h \
	lib/util/utc.c lib/util/utc.h \
	lib/util/vector.c lib/util/vector.h
