# systemd looks below both /usr and /usr/local.
systemdunitdir = $(prefix)/lib/systemd/system
sysusersdir = $(prefix)/lib/sysusers.d
tmpfilesdir = $(prefix)/lib/tmpfiles.d

nodist_systemdunit_DATA = systemd/mailscribe.service systemd/mailscribe-audit@.service \
	systemd/mailscribe-index@.service systemd/mailscribe-prune@.service
dist_systemdunit_DATA = systemd/mailscribe.socket systemd/mailscribe-audit@.timer \
	systemd/mailscribe-index@.timer systemd/mailscribe-prune@.timer
dist_sysusers_DATA = systemd/sysusers/mailscribe.conf
dist_tmpfiles_DATA = systemd/tmpfiles/mailscribe.conf
EXTRA_DIST += systemd/mailscribe.service.in systemd/mailscribe-audit@.service.in \
	systemd/mailscribe-index@.service.in systemd/mailscribe-prune@.service.in
CLEANFILES += $(nodist_systemdunit_DATA)

systemd/mailscribe.service: systemd/mailscribe.service.in
systemd/mailscribe-audit@.service: systemd/mailscribe-audit@.service.in
systemd/mailscribe-index@.service: systemd/mailscribe-index@.service.in
systemd/mailscribe-prune@.service: systemd/mailscribe-prune@.service.in
$(nodist_systemdunit_DATA): Makefile
	$(AM_V_GEN)$(MKDIR_P) systemd && sed 's|@sbindir[@]|$(sbindir)|; s|@bindir[@]|$(bindir)|' \
		$(srcdir)/$@.in >$@

systemdunit_DATA = systemd/mailscribe@.service
EXTRA_DIST += systemd/mailscribe.service.sed
CLEANFILES += $(systemdunit_DATA)
systemd/mailscribe@.service: systemd/mailscribe.service systemd/mailscribe.service.sed
	$(AM_V_GEN)sed -f $(srcdir)/systemd/mailscribe.service.sed systemd/mailscribe.service | \
	    sed 's|@sysconfdir[@]|$(sysconfdir)|' >$@
