AC_PREREQ([2.69])
AC_INIT([mailscribe], [0.3.1])
AC_CONFIG_SRCDIR([lib/include/mailscribe.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIR([build-aux/m4])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
# Automake's default has a flag at which today's ar warns.
: ${AR_FLAGS=cr}
AC_SUBST([ARFLAGS], [$AR_FLAGS])
LT_INIT([disable-static])
PKG_INSTALLDIR

PKG_CHECK_MODULES([LIB], [glib-2.0 >= 2.68 gmime-3.0 libgsf-1 libical libpng nettle hogweed jansson zlib
    libarchive sqlite3 expat])
AC_SEARCH_LIBS([pthread_create], [pthread])
AC_SEARCH_LIBS([dlopen], [dl])

# MAILSCRIBE_SONAME(MACRO, LIBRARY, FUNCTION) finds the name by which lib/util/lazy.c loads LIBRARY.
AC_DEFUN([MAILSCRIBE_SONAME], [
    AC_MSG_CHECKING([for the soname of $2])
    saved_LIBS=$LIBS
    LIBS="$LIB_LIBS $LIBS"
    AC_LINK_IFELSE([AC_LANG_CALL([], [$3])],
        [soname=`$OBJDUMP -p conftest$EXEEXT | sed -n 's/ *NEEDED *\($2\.so\)/\1/p'`], [soname=])
    LIBS=$saved_LIBS
    AS_IF([test -z "$soname"], [AC_MSG_ERROR([$2 is not there as a shared library])])
    AC_MSG_RESULT([$soname])
    AC_DEFINE_UNQUOTED([$1], ["$soname"], [The soname of $2])])
MAILSCRIBE_SONAME([GMIME_SONAME], [libgmime-3.0], [g_mime_init])
MAILSCRIBE_SONAME([GSF_SONAME], [libgsf-1], [gsf_init])
MAILSCRIBE_SONAME([ICAL_SONAME], [libical], [icaltimezone_get_utc_timezone])
MAILSCRIBE_SONAME([ARCHIVE_SONAME], [libarchive], [archive_read_new])
MAILSCRIBE_SONAME([EXPAT_SONAME], [libexpat], [XML_ParserCreate])
MAILSCRIBE_SONAME([SQLITE_SONAME], [libsqlite3], [sqlite3_open_v2])

PKG_CHECK_MODULES([SECCOMP], [libseccomp])
PKG_CHECK_MODULES([DAEMON], [libcurl libdeflate libseccomp libsystemd libzstd])
AC_CHECK_LIB([resolv], [ns_initparse], [DAEMON_LIBS="$DAEMON_LIBS -lresolv"])
AC_CHECK_HEADER([libmilter/mfapi.h], [], [AC_MSG_ERROR([libmilter's headers are missing])])
AC_CHECK_LIB([milter], [smfi_main], [DAEMON_LIBS="$DAEMON_LIBS -lmilter -pthread"],
    [AC_MSG_ERROR([libmilter is missing])], [-pthread])

# Our warnings are not for other people's headers.
DEPENDENCY_CFLAGS=`echo " $LIB_CFLAGS $DAEMON_CFLAGS" | sed 's/ -I/ -isystem /g'`
AC_SUBST([DEPENDENCY_CFLAGS])

WARNING_CFLAGS="-Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes"
WARNING_CFLAGS="$WARNING_CFLAGS -Wformat=2 -Wvla -Wwrite-strings -Wpointer-arith -Wundef"
AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [treat warnings as errors])])
AS_IF([test "x$enable_werror" = xyes], [WARNING_CFLAGS="$WARNING_CFLAGS -Werror"])
AC_SUBST([WARNING_CFLAGS])

AC_ARG_ENABLE([sanitizers],
    [AS_HELP_STRING([--enable-sanitizers], [build with ASan and UBSan, for testing])])
AC_ARG_ENABLE([fuzzing],
    [AS_HELP_STRING([--enable-fuzzing], [also build the fuzz targets; needs CC=clang])])
AS_IF([test "x$enable_sanitizers" = xyes || test "x$enable_fuzzing" = xyes], [
    SANITIZER_CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer"
    AC_DEFINE([MAILSCRIBE_SANITIZED], [1], [Built with ASan and UBSan])])
AS_IF([test "x$enable_fuzzing" = xyes],
    [SANITIZER_CFLAGS="$SANITIZER_CFLAGS -fsanitize=fuzzer-no-link"])
AC_SUBST([SANITIZER_CFLAGS])
AM_CONDITIONAL([FUZZING], [test "x$enable_fuzzing" = xyes])
AM_CONDITIONAL([SANITIZED], [test -n "$SANITIZER_CFLAGS"])

# The tests import modules from the distribution's packages, which a private Python lacks.
AC_PATH_PROG([PYTHON], [python3], [python3], [/usr/bin:$PATH])

AC_CONFIG_HEADERS([build-config.h])
AC_CONFIG_FILES([Makefile lib/mailscribe.pc])
AC_OUTPUT
