c_tests +=

tests_support_libsupport_a_SOURCES += \
	tests/support/model-equal.c \
	tests/support/model-equal.h \
	tests/support/random-message.c \
	tests/support/random-message.h

check_PROGRAMS += tests/support/make-sample
tests_support_make_sample_LDADD = tests/support/libsupport.a $(core_link)
