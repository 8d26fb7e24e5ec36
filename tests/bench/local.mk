EXTRA_PROGRAMS += tests/bench/idle-milter
tests_bench_idle_milter_LDADD = $(DAEMON_LIBS)
CLEANFILES += tests/bench/idle-milter

# make bench BENCH="small latency" runs only those.
bench: all tests/support/make-sample tests/bench/idle-milter
	MAILSCRIBE_BUILD=$(abs_builddir) PYTHONPATH=$(srcdir)/tests/support:$(srcdir)/tests/calendar:$(srcdir)/tests/daemon \
		$(PYTHON) -B $(srcdir)/tests/bench/bench.py $(BENCH)
.PHONY: bench
