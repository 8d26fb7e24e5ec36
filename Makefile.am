# One non-recursive build: each top folder adds to these lists in its local.mk.
ACLOCAL_AMFLAGS = -I build-aux/m4

AM_CPPFLAGS = -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -include build-config.h \
	-DSYSCONFDIR='"$(sysconfdir)"' -I$(srcdir)/lib/include -I$(srcdir)/lib -I$(srcdir)/milter \
	-I$(srcdir)/tests $(DEPENDENCY_CFLAGS)
AM_CFLAGS = -std=c11 -fPIC -fno-semantic-interposition $(WARNING_CFLAGS) $(SANITIZER_CFLAGS)
AM_LDFLAGS = -Wl,--as-needed

bin_PROGRAMS =
sbin_PROGRAMS =
noinst_PROGRAMS =
noinst_LIBRARIES =
check_PROGRAMS =
EXTRA_PROGRAMS =
CLEANFILES =
dist_man_MANS =
EXTRA_DIST = LICENSE debian scripts .clang-format .clang-tidy

# The manual keeps its layout, so that its links work where it is installed.
nobase_dist_doc_DATA = CONTRIBUTING.md NEWS README.md SECURITY.md \
	docs/architecture.md docs/archive.md docs/compatibility.md docs/conversion.md docs/formats.md \
	docs/installing.md docs/journaling.md docs/legal-request.md docs/mail-servers.md \
	docs/operating.md docs/performance.md docs/security.md docs/export-page.png

include lib/local.mk
include cli/local.mk
include milter/local.mk
include conf/local.mk
include systemd/local.mk
include examples/local.mk
include tests/local.mk

# bash looks for a completion under each program's name.
completiondir = $(datadir)/bash-completion/completions
dist_completion_DATA = completion/mailscribe
completion_links = $(DESTDIR)$(completiondir)/mailscribe-ctl $(DESTDIR)$(completiondir)/mailscribe-milter
install-data-hook:
	for link in $(completion_links); do ln -sf mailscribe $$link; done
uninstall-hook:
	rm -f $(completion_links)

# For scripts/lint.
print-cppflags:
	@printf '%s\n' $(DEFAULT_INCLUDES) $(AM_CPPFLAGS)
.PHONY: print-cppflags
