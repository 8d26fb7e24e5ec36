/* SQLite, which is loaded at its first use. See lazy.h. */
#ifndef UTIL_SQLITE_H
#define UTIL_SQLITE_H

#include <sqlite3.h>

#include "util/lazy.h"

#define sqlite3_bind_blob LAZY(lazy_sqlite, sqlite3_bind_blob)
#define sqlite3_bind_int64 LAZY(lazy_sqlite, sqlite3_bind_int64)
#define sqlite3_bind_text LAZY(lazy_sqlite, sqlite3_bind_text)
#define sqlite3_close LAZY(lazy_sqlite, sqlite3_close)
#define sqlite3_column_blob LAZY(lazy_sqlite, sqlite3_column_blob)
#define sqlite3_column_bytes LAZY(lazy_sqlite, sqlite3_column_bytes)
#define sqlite3_column_int64 LAZY(lazy_sqlite, sqlite3_column_int64)
#define sqlite3_column_text LAZY(lazy_sqlite, sqlite3_column_text)
#define sqlite3_errmsg LAZY(lazy_sqlite, sqlite3_errmsg)
#define sqlite3_errstr LAZY(lazy_sqlite, sqlite3_errstr)
#define sqlite3_exec LAZY(lazy_sqlite, sqlite3_exec)
#define sqlite3_file_control LAZY(lazy_sqlite, sqlite3_file_control)
#define sqlite3_finalize LAZY(lazy_sqlite, sqlite3_finalize)
#define sqlite3_free LAZY(lazy_sqlite, sqlite3_free)
#define sqlite3_open_v2 LAZY(lazy_sqlite, sqlite3_open_v2)
#define sqlite3_prepare_v2 LAZY(lazy_sqlite, sqlite3_prepare_v2)
#define sqlite3_reset LAZY(lazy_sqlite, sqlite3_reset)
#define sqlite3_serialize LAZY(lazy_sqlite, sqlite3_serialize)
#define sqlite3_step LAZY(lazy_sqlite, sqlite3_step)
#define sqlite3_vfs_find LAZY(lazy_sqlite, sqlite3_vfs_find)
#define sqlite3_vfs_register LAZY(lazy_sqlite, sqlite3_vfs_register)

#endif
