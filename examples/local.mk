# winmail.eml is the output of tests/support/make-sample, with --attach for its two files.
examplesdir = $(pkgdatadir)/examples
dist_examples_DATA = examples/convert.c examples/winmail.eml

check_PROGRAMS += examples/convert
examples_convert_LDADD = lib/libmailscribe.la $(LIB_LIBS)
