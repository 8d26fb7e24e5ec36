/* See segment.h. */
#include "index/segment.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <zlib.h>

#include "util/cursor.h"
#include "util/file.h"
#include "util/sqlite.h"

#define VFS_NAME "mailscribe"

enum {
    PAGE_BYTES = 4096,
    CHECKSUM_BYTES = sizeof(uint32_t),
    CONTENT_BYTES = PAGE_BYTES - CHECKSUM_BYTES,
    /* Where the database's header says how much of each page SQLite leaves alone. */
    RESERVED_BYTES_OFFSET = 20
};

/* FTS5 keeps neither the text nor positions, and writes its terms once, at the commit. */
static const char schema[] =
    "PRAGMA page_size = 4096; PRAGMA journal_mode = OFF;"
    "CREATE TABLE segment(maker TEXT, entries BLOB);"
    "CREATE VIRTUAL TABLE words USING fts5(tokens, content='', detail=none, columnsize=0,"
    " tokenize='ascii');"
    "INSERT INTO words(words, rank) VALUES ('hashsize', 67108864);"
    "BEGIN";

struct Segment {
    sqlite3 *database;
    GArray *entries;
    char *error; /* the first, of a new segment */
    sqlite3_stmt *insert;

    /* Of a file. */
    int fd;
    uint64_t size;
    char *name;
    char *maker;
    bool is_damaged;
};

typedef struct {
    sqlite3_file base;
    Segment *segment;
} SegmentFile;

/* sqlite3_open_v2 has no argument that reaches the VFS. */
static _Thread_local Segment *opening;

static uint32_t page_checksum(const uint8_t *page, uint64_t offset, const char *name)
{
    const uLong salt =
        crc32((uint32_t)(offset / PAGE_BYTES), (const Bytef *)name, (uInt)strlen(name));

    return GUINT32_TO_LE((uint32_t)crc32(salt, page, CONTENT_BYTES));
}

static bool read_page(Segment *segment, uint8_t page[PAGE_BYTES], uint64_t offset)
{
    const bool is_read = file_read_at(segment->fd, page, PAGE_BYTES, offset);
    const uint32_t expected = is_read ? page_checksum(page, offset, segment->name) : 0;

    if (!is_read || memcmp(page + CONTENT_BYTES, &expected, CHECKSUM_BYTES) != 0)
        segment->is_damaged = true;
    return !segment->is_damaged;
}

/* A VFS that only reads, and only pages whose checksum is right. */
static int vfs_read(sqlite3_file *file, void *out, int size, sqlite3_int64 offset)
{
    const size_t within = (size_t)(offset % PAGE_BYTES);
    uint8_t page[PAGE_BYTES];

    if (within + (size_t)size > PAGE_BYTES ||
        !read_page(((SegmentFile *)file)->segment, page, (uint64_t)offset - within))
        return SQLITE_IOERR_READ;
    memcpy(out, page + within, (size_t)size);
    return SQLITE_OK;
}

static int vfs_size(sqlite3_file *file, sqlite3_int64 *size)
{
    *size = (sqlite3_int64)((SegmentFile *)file)->segment->size;
    return SQLITE_OK;
}

static int vfs_close(G_GNUC_UNUSED sqlite3_file *file)
{
    return SQLITE_OK;
}

static int vfs_control(G_GNUC_UNUSED sqlite3_file *file, G_GNUC_UNUSED int operation,
                       G_GNUC_UNUSED void *argument)
{
    return SQLITE_NOTFOUND;
}

/* SQLite then takes no lock, and looks for no journal. */
static int vfs_characteristics(G_GNUC_UNUSED sqlite3_file *file)
{
    return SQLITE_IOCAP_IMMUTABLE;
}

static int vfs_open(G_GNUC_UNUSED sqlite3_vfs *vfs, G_GNUC_UNUSED const char *name,
                    sqlite3_file *file, int flags, int *granted)
{
    static const sqlite3_io_methods methods = {.iVersion = 1,
                                               .xClose = vfs_close,
                                               .xRead = vfs_read,
                                               .xFileSize = vfs_size,
                                               .xFileControl = vfs_control,
                                               .xDeviceCharacteristics = vfs_characteristics};

    *(SegmentFile *)file = (SegmentFile){{opening != NULL ? &methods : NULL}, opening};
    if (granted != NULL)
        *granted = flags;
    return opening != NULL ? SQLITE_OK : SQLITE_CANTOPEN;
}

static gpointer register_vfs(G_GNUC_UNUSED gpointer nothing)
{
    static sqlite3_vfs vfs;

    vfs = *sqlite3_vfs_find(NULL);
    vfs.zName = VFS_NAME;
    vfs.szOsFile = sizeof(SegmentFile);
    vfs.xOpen = vfs_open;
    sqlite3_vfs_register(&vfs, false);
    return NULL;
}

static Segment *allocate(void)
{
    Segment *segment = g_new(Segment, 1);

    *segment = (Segment){.entries = g_array_new(FALSE, FALSE, sizeof(IndexEntry)), .fd = -1};
    return segment;
}

void segment_free(Segment *segment)
{
    sqlite3_finalize(segment->insert);
    sqlite3_close(segment->database);
    if (segment->fd >= 0)
        file_close(segment->fd);
    g_array_unref(segment->entries);
    g_free(segment->error);
    g_free(segment->name);
    g_free(segment->maker);
    g_free(segment);
}

/* NULL on failure, which SQLite's other functions take. The caller finalizes the result. */
static sqlite3_stmt *prepare(const Segment *segment, const char *sql)
{
    sqlite3_stmt *statement = NULL;

    sqlite3_prepare_v2(segment->database, sql, -1, &statement, NULL);
    return statement;
}

static void expect(Segment *segment, bool succeeded)
{
    if (!succeeded && segment->error == NULL)
        segment->error = g_strdup(sqlite3_errmsg(segment->database));
}

static bool has_failed(const Segment *segment, GError **error)
{
    if (segment->error != NULL)
        report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED, "SQLite: %s", segment->error);
    return segment->error != NULL;
}

Segment *segment_new(GError **error)
{
    g_autoptr(Segment) segment = allocate();
    int reserved = CHECKSUM_BYTES;

    expect(segment, sqlite3_open_v2(":memory:", &segment->database, SQLITE_OPEN_READWRITE, NULL) ==
                        SQLITE_OK);
    if (has_failed(segment, error))
        return NULL;
    sqlite3_file_control(segment->database, NULL, SQLITE_FCNTL_RESERVE_BYTES, &reserved);
    expect(segment, sqlite3_exec(segment->database, schema, NULL, NULL, NULL) == SQLITE_OK);
    segment->insert = prepare(segment, "INSERT INTO words(rowid, tokens) VALUES (?, ?)");
    expect(segment, segment->insert != NULL);
    return has_failed(segment, error) ? NULL : g_steal_pointer(&segment);
}

void segment_add(Segment *segment, const IndexEntry *entry, const char *tokens)
{
    sqlite3_bind_int64(segment->insert, 1, segment->entries->len);
    sqlite3_bind_text(segment->insert, 2, tokens, -1, SQLITE_STATIC);
    expect(segment, sqlite3_step(segment->insert) == SQLITE_DONE);
    sqlite3_reset(segment->insert);
    g_array_append_vals(segment->entries, entry, 1);
}

/* As one value, which is read many times faster than a row for each. */
static void store_entries(Segment *segment, const char *maker)
{
    g_autoptr(GByteArray) packed = g_byte_array_new();
    sqlite3_stmt *statement = prepare(segment, "INSERT INTO segment VALUES (?, ?)");

    for (guint i = 0; i < segment->entries->len; i++) {
        const IndexEntry *entry = &g_array_index(segment->entries, IndexEntry, i);

        pack_u64(packed, entry->stamp);
        pack_u64(packed, (uint64_t)entry->received);
        pack_u8(packed, (uint8_t)entry->kind);
        pack_u8(packed, (uint8_t)entry->causes);
        pack_u32(packed, entry->spot.number);
        pack_u8(packed, entry->spot.is_whole_file);
        if (!entry->spot.is_whole_file) {
            pack_u64(packed, entry->spot.offset);
            pack_u32(packed, entry->spot.size);
        }
    }
    sqlite3_bind_text(statement, 1, maker, -1, SQLITE_STATIC);
    sqlite3_bind_blob(statement, 2, packed->data, (int)packed->len, SQLITE_STATIC);
    expect(segment, sqlite3_step(statement) == SQLITE_DONE);
    sqlite3_finalize(statement);
}

static bool load_entries(Segment *segment)
{
    sqlite3_stmt *statement = prepare(segment, "SELECT maker, entries FROM segment");
    const bool found = sqlite3_step(statement) == SQLITE_ROW;
    const void *packed = found ? sqlite3_column_blob(statement, 1) : NULL;
    Cursor in =
        cursor_over_memory(packed, packed != NULL ? (size_t)sqlite3_column_bytes(statement, 1) : 0);

    while (cursor_left(&in) > 0) {
        IndexEntry entry = {.stamp = cursor_u64(&in)};

        entry.received = (int64_t)cursor_u64(&in);
        entry.kind = cursor_u8(&in);
        entry.causes = cursor_u8(&in);
        entry.spot.number = cursor_u32(&in);
        entry.spot.is_whole_file = cursor_u8(&in) != 0;
        if (!entry.spot.is_whole_file) {
            entry.spot.offset = cursor_u64(&in);
            entry.spot.size = cursor_u32(&in);
        }
        g_array_append_val(segment->entries, entry);
    }
    segment->maker = found ? g_strdup((const char *)sqlite3_column_text(statement, 0)) : NULL;
    sqlite3_finalize(statement);
    return packed != NULL && !in.failed && !segment->is_damaged;
}

GBytes *segment_finish(Segment *segment, const char *name, const char *maker, GError **error)
{
    sqlite3_int64 size = 0;

    store_entries(segment, maker);
    expect(segment, sqlite3_exec(segment->database, "COMMIT", NULL, NULL, NULL) == SQLITE_OK);
    uint8_t *pages = sqlite3_serialize(segment->database, "main", &size, 0);
    g_autoptr(GBytes) content =
        g_bytes_new_with_free_func(pages, pages != NULL ? (size_t)size : 0, sqlite3_free, pages);

    expect(segment, pages != NULL && pages[RESERVED_BYTES_OFFSET] == CHECKSUM_BYTES);
    if (has_failed(segment, error) || pages == NULL)
        return NULL;
    for (size_t offset = 0; offset < (size_t)size; offset += PAGE_BYTES) {
        const uint32_t checksum = page_checksum(pages + offset, offset, name);

        memcpy(pages + offset + CONTENT_BYTES, &checksum, CHECKSUM_BYTES);
    }
    return g_steal_pointer(&content);
}

Segment *segment_open(int folder, const char *name)
{
    static GOnce registered = G_ONCE_INIT;
    g_autoptr(Segment) segment = allocate();
    struct stat status;

    segment->name = g_strdup(name);
    segment->fd = openat(folder, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (segment->fd < 0 || fstat(segment->fd, &status) != 0 || !S_ISREG(status.st_mode))
        return NULL;
    segment->size = (uint64_t)status.st_size;
    g_once(&registered, register_vfs, NULL);
    opening = segment;
    const int result =
        sqlite3_open_v2("/segment", &segment->database, SQLITE_OPEN_READONLY, VFS_NAME);

    opening = NULL;
    return result == SQLITE_OK && load_entries(segment) ? g_steal_pointer(&segment) : NULL;
}

const GArray *segment_entries(const Segment *segment)
{
    return segment->entries;
}

bool segment_is_made_by(const Segment *segment, const char *maker)
{
    return g_strcmp0(segment->maker, maker) == 0;
}

bool segment_select(Segment *segment, const char *expression, bool *passes)
{
    for (guint i = 0; i < segment->entries->len; i++)
        passes[i] = expression == NULL;
    if (expression == NULL)
        return true;
    sqlite3_stmt *statement = prepare(segment, "SELECT rowid FROM words WHERE words MATCH ?");
    int result;

    sqlite3_bind_text(statement, 1, expression, -1, SQLITE_STATIC);
    while ((result = sqlite3_step(statement)) == SQLITE_ROW) {
        const uint64_t row = (uint64_t)sqlite3_column_int64(statement, 0);

        if (row < segment->entries->len)
            passes[row] = true;
    }
    sqlite3_finalize(statement);
    return result == SQLITE_DONE && !segment->is_damaged;
}

bool segment_is_sound(Segment *segment)
{
    uint8_t page[PAGE_BYTES];

    for (uint64_t offset = 0; offset < segment->size && read_page(segment, page, offset);)
        offset += PAGE_BYTES;
    return !segment->is_damaged;
}
