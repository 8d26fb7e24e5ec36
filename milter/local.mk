# Everything but the main functions, shared by the daemon, its control tool and the tests.
noinst_LIBRARIES += milter/libdaemon.a
daemon_link = milter/libdaemon.a $(core_link) $(DAEMON_LIBS)

sbin_PROGRAMS += milter/mailscribe-milter milter/mailscribe-ctl
milter_mailscribe_milter_SOURCES = milter/daemon/main.c milter/daemon/loop.c
milter_mailscribe_milter_LDADD = $(daemon_link)
milter_mailscribe_ctl_SOURCES = milter/ctl/main.c
milter_mailscribe_ctl_LDADD = $(daemon_link)
dist_man_MANS += man/mailscribe-milter.8 man/mailscribe-ctl.8

milter_libdaemon_a_SOURCES = \
	milter/address/address-set.c milter/address/address-set.h \
	milter/address/network.c milter/address/network.h \
	milter/config/config.c milter/config/config.h \
	milter/config/destination.c milter/config/destination.h \
	milter/config/keys.c milter/config/keys.h \
	milter/config/syntax.c milter/config/syntax.h \
	milter/config/tables.c milter/config/tables.h \
	milter/ctl/audit.c \
	milter/ctl/commands.h \
	milter/ctl/entries.c milter/ctl/entries.h \
	milter/ctl/explain.c \
	milter/ctl/fetch.c \
	milter/ctl/import.c \
	milter/ctl/queue.c \
	milter/ctl/removal.c \
	milter/ctl/seal.c \
	milter/ctl/status.c \
	milter/daemon/callbacks.c \
	milter/daemon/control.c milter/daemon/control.h \
	milter/daemon/finish.c \
	milter/daemon/health.c milter/daemon/health.h \
	milter/daemon/listener.c milter/daemon/listener.h \
	milter/daemon/private.h \
	milter/daemon/restore.c \
	milter/daemon/service.c milter/daemon/service.h \
	milter/daemon/status.c \
	milter/daemon/transaction.c milter/daemon/transaction.h \
	milter/deliver/attempt.c milter/deliver/attempt.h \
	milter/deliver/deliver.c milter/deliver/deliver.h \
	milter/deliver/deliver-private.h \
	milter/deliver/queue.c milter/deliver/queue.h \
	milter/deliver/render.c milter/deliver/render.h \
	milter/deliver/route.c milter/deliver/route.h \
	milter/deliver/scan.c \
	milter/filter/filter.c milter/filter/filter.h \
	milter/filter/header-checks.c milter/filter/header-checks.h \
	milter/filter/originals.c milter/filter/originals.h \
	milter/ingest/copy.c milter/ingest/copy.h \
	milter/ingest/copy-worker.c \
	milter/ingest/envelope.c milter/ingest/envelope.h \
	milter/ingest/feed.c milter/ingest/feed.h \
	milter/ingest/ingest.c milter/ingest/ingest.h \
	milter/ingest/register.c milter/ingest/register.h \
	milter/policy/expand.c milter/policy/expand.h \
	milter/policy/input.c milter/policy/input.h \
	milter/policy/maps.c milter/policy/maps.h \
	milter/policy/parties.c milter/policy/parties.h \
	milter/policy/people.c milter/policy/people.h \
	milter/policy/policy.c milter/policy/policy.h \
	milter/policy/site.c milter/policy/site.h \
	milter/policy/token.c milter/policy/token.h \
	milter/postfix/instance.c milter/postfix/instance.h \
	milter/postfix/postconf.c milter/postfix/postconf.h \
	milter/postfix/postmap.c milter/postfix/postmap.h \
	milter/retention/custody.c milter/retention/custody.h \
	milter/retention/examine.c milter/retention/examine.h \
	milter/retention/notice.c milter/retention/notice.h \
	milter/retention/scan.c milter/retention/scan.h \
	milter/seal/chain.c milter/seal/chain.h \
	milter/seal/ledger.c milter/seal/ledger.h \
	milter/seal/node-key.c milter/seal/node-key.h \
	milter/seal/reconcile.c \
	milter/seal/schedule.c \
	milter/seal/sealer.c milter/seal/sealer.h \
	milter/seal/sealer-private.h \
	milter/seal/state-file.c milter/seal/state-file.h \
	milter/setup/access.c milter/setup/access.h \
	milter/setup/doctor.c milter/setup/doctor.h \
	milter/setup/doctor-agreement.c \
	milter/setup/doctor-daemon.c \
	milter/setup/doctor-milters.c \
	milter/setup/doctor-sendmail.c \
	milter/setup/edit.c milter/setup/edit.h \
	milter/setup/milters.c milter/setup/milters.h \
	milter/setup/plan.c milter/setup/plan.h \
	milter/setup/setup.c milter/setup/setup.h \
	milter/setup/survey.c milter/setup/survey.h \
	milter/setup/undo.c \
	milter/spool/entry.c milter/spool/entry.h \
	milter/spool/slots.c milter/spool/slots.h \
	milter/spool/spool.c milter/spool/spool.h \
	milter/spool/store.c milter/spool/store.h \
	milter/transport/maildir.c milter/transport/maildir.h \
	milter/transport/mx.c milter/transport/mx.h \
	milter/transport/s3.c milter/transport/s3.h \
	milter/transport/s3-request.c milter/transport/s3-request.h \
	milter/transport/smtp.c milter/transport/smtp.h \
	milter/transport/smtp-session.c milter/transport/smtp-session.h \
	milter/transport/transfer.c milter/transport/transfer.h \
	milter/transport/transport.c milter/transport/transport.h \
	milter/util/log.c milter/util/log.h \
	milter/util/metrics.c milter/util/metrics.h \
	milter/util/quantity.c milter/util/quantity.h \
	milter/util/state.c milter/util/state.h \
	milter/util/textfile.c milter/util/textfile.h \
	milter/util/watched.c milter/util/watched.h \
	milter/worker/channel.c milter/worker/channel.h \
	milter/worker/confined.c milter/worker/confined.h \
	milter/worker/converter.c milter/worker/converter.h \
	milter/worker/pool.c milter/worker/pool.h \
	milter/worker/preview.c milter/worker/preview.h \
	milter/worker/process.c milter/worker/process.h \
	milter/worker/sandbox.c milter/worker/sandbox.h \
	milter/worker/serve.c milter/worker/serve.h \
	milter/worker/wire.c milter/worker/wire.h
