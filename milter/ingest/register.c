/* See register.h. */
#include "ingest/register.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "journal/format.h"
#include "seal/chain.h"
#include "util/sqlite.h"
#include "util/state.h"
#include "util/utc.h"

enum {
    REGISTER_VERSION = 1,
    /*
     * A record's id is the prefix, half of the mail's identity, "-" and a digest of its recipients.
     * The whole identity is their key, so that they cannot be guessed once the mail is erased.
     */
    SHOWN_IDENTITY_SIZE = SHA256_SIZE / 2,
    RECIPIENTS_DIGEST_SIZE = 6,
    STEM_LENGTH = sizeof JOURNAL_IMPORT_ID_PREFIX - 1 + 2 * (size_t)SHOWN_IDENTITY_SIZE
};

/* A commit outlives a kill. One that a power cut undoes has its record sent again. */
static const char kept_settings[] = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;"
                                    "PRAGMA synchronous = NORMAL; PRAGMA cache_size = 128;"
                                    "BEGIN EXCLUSIVE; COMMIT";
static const char kept_tables[] =
    "BEGIN;"
    "CREATE TABLE record (id TEXT PRIMARY KEY, received INTEGER, imported INTEGER, stored INTEGER)"
    " WITHOUT ROWID;"
    "CREATE TABLE recipient (digest BLOB PRIMARY KEY) WITHOUT ROWID;"
    "CREATE TABLE unlisted (number INTEGER PRIMARY KEY AUTOINCREMENT, line TEXT);"
    "PRAGMA user_version = 1; COMMIT";
/* Its one transaction is never committed. */
static const char scratch_tables[] =
    "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = 128; BEGIN;"
    "CREATE TABLE named (id TEXT PRIMARY KEY) WITHOUT ROWID;"
    "CREATE TABLE copy (identity BLOB, weight INTEGER, digest BLOB, location TEXT, packed BLOB);"
    "CREATE INDEX by_mail ON copy (identity, weight DESC, digest);"
    "CREATE INDEX by_digest ON copy (digest)";

typedef enum {
    SQL_VERSION,
    SQL_BEGIN,
    SQL_COMMIT,
    SQL_FIND_RECORD,
    SQL_ADD_RECORD,
    SQL_MARK_STORED,
    SQL_FIND_RECIPIENT,
    SQL_ADD_RECIPIENT,
    SQL_ADD_LINE,
    SQL_LINES,
    SQL_DROP_LINES,
    SQL_ADD_NAMED, /* this and all that follow are for the scratch file */
    SQL_FIND_NAMED,
    SQL_ADD_COPY,
    SQL_FIND_COPY,
    SQL_COPIES,
    SQL_DROP_COPIES,
    SQL_ANY_COPY,
    SQL_COUNT
} Sql;

static const char *const texts[SQL_COUNT] = {
    [SQL_VERSION] = "PRAGMA user_version",
    [SQL_BEGIN] = "BEGIN",
    [SQL_COMMIT] = "COMMIT",
    [SQL_FIND_RECORD] = ("SELECT id, received, imported, stored FROM record"
                         " WHERE id > ?1 AND id < ?1 || '~' ORDER BY stored"),
    [SQL_ADD_RECORD] = "INSERT OR REPLACE INTO record VALUES (?, ?, ?, 0)",
    [SQL_MARK_STORED] = "UPDATE record SET stored = 1 WHERE id = ?",
    [SQL_FIND_RECIPIENT] = "SELECT 1 FROM recipient WHERE digest = ?",
    [SQL_ADD_RECIPIENT] = "INSERT OR IGNORE INTO recipient VALUES (?)",
    [SQL_ADD_LINE] = "INSERT INTO unlisted (line) VALUES (?)",
    [SQL_LINES] = "SELECT number, line FROM unlisted ORDER BY number",
    [SQL_DROP_LINES] = "DELETE FROM unlisted WHERE number <= ?",
    [SQL_ADD_NAMED] = "INSERT OR IGNORE INTO named VALUES (?)",
    [SQL_FIND_NAMED] = "SELECT 1 FROM named WHERE id = ?",
    [SQL_ADD_COPY] = "INSERT INTO copy VALUES (?, ?, ?, ?, ?)",
    [SQL_FIND_COPY] = ("SELECT identity FROM copy AS this WHERE digest = ?1 AND ?1 = (SELECT digest"
                       " FROM copy WHERE identity = this.identity ORDER BY weight DESC, digest)"),
    [SQL_COPIES] = "SELECT packed FROM copy WHERE identity = ? ORDER BY weight DESC, digest",
    [SQL_DROP_COPIES] = "DELETE FROM copy WHERE identity = ?",
    [SQL_ANY_COPY] = "SELECT identity, location FROM copy ORDER BY identity, weight DESC, digest",
};

struct Register {
    char *path;
    GMutex lock;
    sqlite3 *kept;
    sqlite3 *scratch;
    sqlite3_stmt *statements[SQL_COUNT];
    sqlite3_stmt *row; /* the statement that ran last */
    int failure;       /* SQLite's code, or 0 */
};

#define LOCK(book) G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&(book)->lock)

static bool succeeds(Register *book, int code)
{
    if (book->failure == 0 && code != SQLITE_OK && code != SQLITE_ROW && code != SQLITE_DONE)
        book->failure = code;
    return book->failure == 0;
}

static bool next_row(Register *book)
{
    const int code = book->failure == 0 ? sqlite3_step(book->row) : book->failure;

    return succeeds(book, code) && code == SQLITE_ROW;
}

/*
 * Runs a statement, and returns whether it has a first row. `types` has a letter for each value:
 * t for text, i for int64_t, d for SHA256_SIZE bytes and b for GBytes.
 */
static bool run(Register *book, Sql sql, const char *types, ...)
{
    sqlite3_stmt **statement = &book->statements[sql];
    sqlite3 *file = sql >= SQL_ADD_NAMED ? book->scratch : book->kept;
    va_list values;

    if (book->failure == 0 && *statement == NULL)
        succeeds(book, sqlite3_prepare_v2(file, texts[sql], -1, statement, NULL));
    if (book->failure != 0)
        return false;
    sqlite3_reset(book->row);
    book->row = *statement;
    va_start(values, types);
    for (int i = 1; *types != '\0'; i++, types++) {
        if (*types == 't') {
            sqlite3_bind_text(book->row, i, va_arg(values, const char *), -1, SQLITE_STATIC);
        } else if (*types == 'i') {
            sqlite3_bind_int64(book->row, i, va_arg(values, int64_t));
        } else if (*types == 'd') {
            sqlite3_bind_blob(book->row, i, va_arg(values, const uint8_t *), SHA256_SIZE,
                              SQLITE_STATIC);
        } else {
            GBytes *bytes = va_arg(values, GBytes *);

            sqlite3_bind_blob(book->row, i, g_bytes_get_data(bytes, NULL),
                              (int)g_bytes_get_size(bytes), SQLITE_STATIC);
        }
    }
    va_end(values);
    return next_row(book);
}

/* Borrowed until the next statement. */
static const char *column_text(const Register *book, int column)
{
    const unsigned char *text = sqlite3_column_text(book->row, column);

    return text != NULL ? (const char *)text : "";
}

bool register_check(Register *book, GError **error)
{
    LOCK(book);

    if (book->failure == SQLITE_BUSY)
        g_set_error(error, STATE_ERROR, STATE_ERROR_LOCKED,
                    "another import into this archive is running");
    else if (book->failure != 0)
        report_error(error, MAILSCRIBE_ERROR_IO, "%s: %s", book->path,
                     sqlite3_errstr(book->failure));
    return book->failure == 0;
}

/* Rules that share an archive share its register. The caller frees the result. */
static char *path_for(const Config *config, const ConfigDestination *destination)
{
    g_autofree char *name = chain_name_of(destination, true);
    g_autofree char *digest = g_compute_checksum_for_string(G_CHECKSUM_SHA256, name, -1);

    return g_strdup_printf("%s/import/%.16s.sqlite", config->state_dir, digest);
}

static bool open_file(Register *book, const char *path, sqlite3 **file, const char *settings)
{
    const int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;

    return succeeds(book, sqlite3_open_v2(path, file, flags, NULL)) &&
           succeeds(book, sqlite3_exec(*file, settings, NULL, NULL, NULL));
}

Register *register_open(const Config *config, const ConfigDestination *destination, GError **error)
{
    g_autoptr(Register) book = g_new0(Register, 1);

    g_mutex_init(&book->lock);
    book->path = path_for(config, destination);
    g_autofree char *folder = g_path_get_dirname(book->path);
    g_autofree char *scratch = g_strconcat(book->path, ".run", NULL);

    if (!file_make_dirs(folder, error))
        return NULL;
    open_file(book, book->path, &book->kept, kept_settings);
    const int64_t version = run(book, SQL_VERSION, "") ? sqlite3_column_int64(book->row, 0) : 0;

    sqlite3_reset(book->row);
    if (version > REGISTER_VERSION) {
        g_set_error(error, STATE_ERROR, STATE_ERROR_NEWER, "%s is from a later release",
                    book->path);
        return NULL;
    }
    if (book->failure == 0 && version == 0)
        succeeds(book, sqlite3_exec(book->kept, kept_tables, NULL, NULL, NULL));
    /* It holds addresses, so it must not outlast the run, however that ends. */
    if (book->failure == 0) {
        unlink(scratch);
        open_file(book, scratch, &book->scratch, scratch_tables);
        unlink(scratch);
    }
    return register_check(book, error) ? g_steal_pointer(&book) : NULL;
}

void register_free(Register *book)
{
    for (size_t i = 0; i < SQL_COUNT; i++)
        sqlite3_finalize(book->statements[i]);
    sqlite3_close(book->scratch);
    sqlite3_close(book->kept);
    g_mutex_clear(&book->lock);
    g_free(book->path);
    g_free(book);
}

/* A notice stands for every record of its mail, so only the stem of its id is noted. */
void register_add_statement(Register *book, const Copy *statement)
{
    LOCK(book);

    for (char **id = statement->listed; id != NULL && *id != NULL; id++) {
        g_autofree char *name =
            statement->kind == COPY_NOTICE ? g_strndup(*id, STEM_LENGTH) : g_strdup(*id);

        run(book, SQL_ADD_NAMED, "t", name);
    }
}

void register_add_copy(Register *book, const Copy *copy, GBytes *packed,
                       const uint8_t digest[SHA256_SIZE], const char *location)
{
    LOCK(book);

    run(book, SQL_ADD_COPY, "didtb", copy->identity, (int64_t)copy->dating, digest, location,
        packed);
}

bool register_claim(Register *book, const uint8_t digest[SHA256_SIZE], Merged *merged,
                    uint8_t identity[SHA256_SIZE])
{
    LOCK(book);

    if (!run(book, SQL_FIND_COPY, "d", digest))
        return false;
    memcpy(identity, sqlite3_column_blob(book->row, 0), SHA256_SIZE);
    for (bool more = run(book, SQL_COPIES, "d", identity); more; more = next_row(book)) {
        const void *data = sqlite3_column_blob(book->row, 0);
        g_autoptr(GBytes) packed =
            g_bytes_new_static(data, (size_t)sqlite3_column_bytes(book->row, 0));
        g_autoptr(Copy) copy = copy_unpack(packed);

        if (succeeds(book, copy != NULL ? SQLITE_OK : SQLITE_CORRUPT))
            merged_add(merged, copy);
    }
    run(book, SQL_DROP_COPIES, "d", identity);
    return book->failure == 0;
}

char *register_next_unclaimed(Register *book)
{
    LOCK(book);
    uint8_t identity[SHA256_SIZE];

    if (!run(book, SQL_ANY_COPY, ""))
        return NULL;
    char *location = g_strdup(column_text(book, 1));

    memcpy(identity, sqlite3_column_blob(book->row, 0), SHA256_SIZE);
    run(book, SQL_DROP_COPIES, "d", identity);
    return location;
}

static void digest_recipient(const uint8_t identity[SHA256_SIZE], const char *key,
                             uint8_t digest[SHA256_SIZE])
{
    checksum_hmac_sha256(identity, SHA256_SIZE, key, strlen(key), digest);
}

static bool names_somebody_new(Register *book, const uint8_t identity[SHA256_SIZE],
                               const EarlierMail *mail)
{
    uint8_t digest[SHA256_SIZE];

    for (guint i = 0; i < mail->particular->len; i++) {
        digest_recipient(identity, mail->particular->pdata[i], digest);
        if (!run(book, SQL_FIND_RECIPIENT, "d", digest))
            return true;
    }
    return false;
}

/* The same for the same recipients in any order. The caller frees the result. */
static char *digest_recipients(const uint8_t identity[SHA256_SIZE], const GPtrArray *keys)
{
    uint8_t sum[RECIPIENTS_DIGEST_SIZE] = {0};
    uint8_t digest[SHA256_SIZE];

    for (guint i = 0; i < keys->len; i++) {
        digest_recipient(identity, keys->pdata[i], digest);
        for (size_t j = 0; j < sizeof sum; j++)
            sum[j] = (uint8_t)(sum[j] + digest[j]);
    }
    return checksum_hex(sum, sizeof sum);
}

Standing register_begin(Register *book, const uint8_t identity[SHA256_SIZE],
                        const EarlierMail *mail, Enrolment *enrolment)
{
    g_autofree char *digits = checksum_hex(identity, SHOWN_IDENTITY_SIZE);
    g_autofree char *stem = g_strconcat(JOURNAL_IMPORT_ID_PREFIX, digits, NULL);
    g_autofree char *recipients = digest_recipients(identity, mail->named);
    LOCK(book);

    if (run(book, SQL_FIND_NAMED, "t", stem))
        return STANDING_REMOVED;
    const bool has_record = run(book, SQL_FIND_RECORD, "t", stem);

    if (has_record && sqlite3_column_int64(book->row, 3) == 0) {
        g_strlcpy(enrolment->id, column_text(book, 0), sizeof enrolment->id);
        enrolment->received = sqlite3_column_int64(book->row, 1);
        enrolment->imported = sqlite3_column_int64(book->row, 2);
        return STANDING_BEGUN;
    }
    g_snprintf(enrolment->id, sizeof enrolment->id, "%s-%s", stem, recipients);
    /* The manifests still know a record after a move of the archive, or the loss of this file. */
    if (has_record ? !names_somebody_new(book, identity, mail)
                   : run(book, SQL_FIND_NAMED, "t", enrolment->id))
        return STANDING_STORED;
    enrolment->imported = utc_now();
    enrolment->received =
        mail->envelope->received != 0 ? mail->envelope->received : enrolment->imported;
    run(book, SQL_ADD_RECORD, "tii", enrolment->id, enrolment->received, enrolment->imported);
    return STANDING_NEW;
}

void register_finish(Register *book, const uint8_t identity[SHA256_SIZE], const EarlierMail *mail,
                     const Enrolment *enrolment, const char *line)
{
    LOCK(book);
    uint8_t digest[SHA256_SIZE];

    run(book, SQL_BEGIN, "");
    run(book, SQL_MARK_STORED, "t", enrolment->id);
    for (guint i = 0; i < mail->named->len; i++) {
        digest_recipient(identity, mail->named->pdata[i], digest);
        run(book, SQL_ADD_RECIPIENT, "d", digest);
    }
    if (line != NULL)
        run(book, SQL_ADD_LINE, "t", line);
    run(book, SQL_COMMIT, "");
}

int64_t register_read_lines(Register *book, GString *lines)
{
    LOCK(book);
    int64_t mark = 0;

    for (bool more = run(book, SQL_LINES, ""); more; more = next_row(book)) {
        mark = sqlite3_column_int64(book->row, 0);
        g_string_append(lines, column_text(book, 1));
    }
    return mark;
}

void register_drop_lines(Register *book, int64_t mark)
{
    LOCK(book);

    run(book, SQL_DROP_LINES, "i", mark);
}
