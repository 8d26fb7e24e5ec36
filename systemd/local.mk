# systemd looks below both /usr and /usr/local.
systemdunitdir = $(prefix)/lib/systemd/system
sysusersdir = $(prefix)/lib/sysusers.d
tmpfilesdir = $(prefix)/lib/tmpfiles.d

nodist_systemdunit_DATA = systemd/mailscribe.service
dist_systemdunit_DATA = systemd/mailscribe.socket
dist_sysusers_DATA = systemd/sysusers/mailscribe.conf
dist_tmpfiles_DATA = systemd/tmpfiles/mailscribe.conf
EXTRA_DIST += systemd/mailscribe.service.in
CLEANFILES += systemd/mailscribe.service

systemd/mailscribe.service: systemd/mailscribe.service.in Makefile
	$(AM_V_GEN)$(MKDIR_P) systemd && \
		sed 's|@sbindir[@]|$(sbindir)|' $(srcdir)/systemd/mailscribe.service.in >$@
