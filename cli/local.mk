# The file tool. It links neither libcurl nor libmilter.
bin_PROGRAMS += cli/mailscribe
cli_mailscribe_LDADD = milter/libdaemon.a $(core_link) $(SECCOMP_LIBS)
cli_mailscribe_SOURCES = \
	cli/cli.h \
	cli/convert.c cli/convert.h \
	cli/convert-mailbox.c \
	cli/dispatch.c cli/dispatch.h \
	cli/dispatch-worker.c \
	cli/examine.c cli/examine.h \
	cli/export.c \
	cli/export-form.c cli/export-form.h \
	cli/export-report.c cli/export-report.h \
	cli/extract.c \
	cli/finder.c cli/finder.h \
	cli/index.c \
	cli/input.c cli/input.h \
	cli/inspect.c \
	cli/journal.c \
	cli/main.c \
	cli/output.c cli/output.h \
	cli/search.c \
	cli/verify.c

dist_man_MANS += man/mailscribe.1
