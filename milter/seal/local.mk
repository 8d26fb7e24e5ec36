milter_libdaemon_a_SOURCES += \
	milter/seal/chain.c \
	milter/seal/chain.h \
	milter/seal/ledger.c \
	milter/seal/ledger.h \
	milter/seal/node-key.c \
	milter/seal/node-key.h \
	milter/seal/schedule.c \
	milter/seal/sealer-private.h \
	milter/seal/sealer.c \
	milter/seal/sealer.h \
	milter/seal/stamp.c \
	milter/seal/stamp.h \
	milter/seal/state-file.c \
	milter/seal/state-file.h
