dist_pkgdata_DATA = conf/mailscribe.conf conf/prometheus-alerts.yml
postfixdir = $(pkgdatadir)/postfix
dist_postfix_DATA = conf/postfix/main.cf
rspamddir = $(pkgdatadir)/rspamd
dist_rspamd_DATA = conf/rspamd/main.cf
sendmaildir = $(pkgdatadir)/sendmail
dist_sendmail_DATA = conf/sendmail/mailscribe.m4
secondhopdir = $(pkgdatadir)/second-hop
dist_secondhop_DATA = \
	conf/second-hop/mailscribe.conf conf/second-hop/main.cf conf/second-hop/master.cf

dist_man_MANS += man/mailscribe.conf.5

# The administrator's file is never overwritten, and is removed only if it was never changed.
installed_config = $(DESTDIR)$(sysconfdir)/mailscribe/mailscribe.conf

install-data-local:
	$(MKDIR_P) '$(DESTDIR)$(sysconfdir)/mailscribe'
	test -e '$(installed_config)' || test -L '$(installed_config)' || \
		$(INSTALL_DATA) $(srcdir)/conf/mailscribe.conf '$(installed_config)'

uninstall-local:
	if cmp -s $(srcdir)/conf/mailscribe.conf '$(installed_config)'; then \
		rm -f '$(installed_config)'; \
	fi
