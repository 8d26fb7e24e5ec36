/*
 * Reads a compound file. libgsf's reader is not used: it logs warnings on damaged files, recurses
 * along sibling chains and takes quadratic time on them, and lets streams share sectors.
 * Checking a file for all that first would be as much work as reading it.
 *
 * Each sector and each directory entry may be claimed once, which bounds time and memory by the
 * file's size and finds every cycle.
 */
#include <string.h>

#include "cfb/private.h"
#include "charset/charset.h"
#include "util/cursor.h"
#include "util/limit.h"
#include "util/report.h"

#define LAST_REAL_SECTOR UINT32_C(0xFFFFFFFA)
#define WHOLE_CHAIN UINT64_MAX

enum {
    SECTOR_SHIFT_AT = 30,
    HEADER_DIFAT_SIZE = 109,
    SMALL_SECTOR_SHIFT = 9,
    LARGE_SECTOR_SHIFT = 12,
    MINI_SECTOR_SHIFT = 6,
    USUAL_HEIGHT = 8 /* of a tree of siblings */
};

/* The file's sectors, or the mini stream's. */
typedef struct {
    GBytes *data;
    GBytes *table; /* the successor of each sector */
    size_t size;   /* of a sector */
    size_t count;  /* the last may be cut short */
    bool *claimed;
} Sectors;

typedef struct {
    Sectors regular;
    Sectors mini;
    uint32_t mini_cutoff;
    GBytes *directory;
    bool *visited;
    GString *name; /* of the latest entry */
    GError **error;
} Reader;

typedef struct {
    const uint8_t *name;
    size_t name_size;
    uint8_t type;
    uint32_t left;
    uint32_t right;
    uint32_t child;
    const uint8_t *clsid;
    uint32_t start;
    uint64_t size;
} Entry;

static bool damaged(const Reader *reader, const char *cause)
{
    report_error(reader->error, MAILSCRIBE_ERROR_DAMAGED, "damaged compound file: %s", cause);
    return false;
}

/* Takes over `data`. */
static void sectors_init(Sectors *sectors, GBytes *data, size_t size)
{
    sectors->data = data;
    sectors->size = size;
    sectors->count = (g_bytes_get_size(data) + size - 1) / size;
    sectors->claimed = g_new0(bool, sectors->count + 1);
}

static void sectors_clear(Sectors *sectors)
{
    g_bytes_unref(sectors->data);
    g_bytes_unref(sectors->table);
    g_free(sectors->claimed);
}

static bool claim(const Reader *reader, Sectors *sectors, uint32_t sector)
{
    if (sector > LAST_REAL_SECTOR)
        return damaged(reader, "a chain of sectors ends too early");
    if (sector >= sectors->count)
        return damaged(reader, "it is cut short, or names a sector that it does not have");
    if (sectors->claimed[sector])
        return damaged(reader, "a sector is used twice");
    sectors->claimed[sector] = true;
    return true;
}

/* The caller owns the result. */
static GBytes *slice_run(const Reader *reader, const Sectors *sectors, uint32_t first, size_t size)
{
    Cursor data = cursor_over(sectors->data);

    cursor_seek(&data, first * sectors->size);
    GBytes *run = cursor_bytes(&data, size);

    if (run == NULL)
        damaged(reader, "it is cut short");
    return run;
}

/* Consecutive sectors become one slice. The caller owns the result. */
static GBytes *read_chain(const Reader *reader, Sectors *sectors, uint32_t sector, uint64_t size)
{
    const Cursor table = cursor_over(sectors->table);
    g_autoptr(Rope) runs = NULL; /* most streams are one run */
    uint32_t first = sector;
    size_t run_size = 0;

    for (uint64_t left = size; left > 0 && (size != WHOLE_CHAIN || sector <= LAST_REAL_SECTOR);) {
        const size_t taken = MIN(left, sectors->size);
        Cursor link = table;

        if (!claim(reader, sectors, sector))
            return NULL;
        run_size += taken;
        left -= taken;
        cursor_seek(&link, sector * sizeof sector);
        const uint32_t next = cursor_u32(&link);

        if (link.failed && left > 0) {
            damaged(reader, "a sector is missing from the allocation table");
            return NULL;
        }
        if (left == 0 || next != sector + 1) {
            g_autoptr(GBytes) run = slice_run(reader, sectors, first, run_size);

            if (run == NULL || (left == 0 && runs == NULL))
                return g_steal_pointer(&run);
            runs = runs != NULL ? runs : rope_new();
            rope_append_bytes(runs, run);
            first = next;
            run_size = 0;
        }
        sector = next;
    }
    return runs != NULL ? rope_flatten(runs) : g_bytes_new(NULL, 0);
}

/* A cursor over one of the file's own sectors, which it claims; failed if it cannot. */
static Cursor claim_sector(Reader *reader, uint32_t sector)
{
    Cursor data = cursor_over(reader->regular.data);

    if (claim(reader, &reader->regular, sector))
        cursor_seek(&data, sector * reader->regular.size);
    else
        data.failed = true;
    return cursor_sub(&data, MIN(reader->regular.size, cursor_left(&data)));
}

/* `difat` names the table's first sectors, and the chain from `next_difat` the others. */
static bool read_fat(Reader *reader, uint32_t count, Cursor difat, uint32_t next_difat)
{
    const size_t size = reader->regular.size;
    g_autoptr(GByteArray) table = g_byte_array_new();

    /* What the table says of sectors past the end of the file is of no use. */
    for (uint32_t i = 0; i < count && table->len / sizeof count < reader->regular.count; i++) {
        if (cursor_left(&difat) == 0) {
            Cursor sector = claim_sector(reader, next_difat);

            if (sector.failed)
                return false;
            difat = cursor_sub(&sector, size - sizeof next_difat);
            next_difat = cursor_u32(&sector);
            if (sector.failed)
                return damaged(reader, "it is cut short");
        }
        const Cursor sector = claim_sector(reader, cursor_u32(&difat));

        if (sector.failed)
            return false;
        pack_data(table, sector.data, sector.size);
    }
    reader->regular.table = g_byte_array_free_to_bytes(g_steal_pointer(&table));
    return true;
}

static bool read_entry(Reader *reader, uint32_t index, Entry *entry)
{
    Cursor cursor = cursor_over(reader->directory);

    if (index >= cursor.size / CFB_ENTRY_SIZE)
        return damaged(reader, "the directory names an entry that it does not have");
    if (reader->visited[index])
        return damaged(reader, "a directory entry is linked twice");
    reader->visited[index] = true;
    cursor_seek(&cursor, (size_t)index * CFB_ENTRY_SIZE);
    entry->name = cursor_take(&cursor, CFB_NAME_FIELD_SIZE);
    entry->name_size = cursor_u16(&cursor);
    entry->type = cursor_u8(&cursor);
    cursor_skip(&cursor, 1); /* colour */
    entry->left = cursor_u32(&cursor);
    entry->right = cursor_u32(&cursor);
    entry->child = cursor_u32(&cursor);
    entry->clsid = cursor_take(&cursor, CFB_CLSID_SIZE);
    cursor_skip(&cursor, sizeof(uint32_t) + 2 * sizeof(uint64_t)); /* state and times */
    entry->start = cursor_u32(&cursor);
    /* Old writers leave the upper half unset, and no file within our limits needs it. */
    entry->size = cursor_u32(&cursor);
    return true;
}

/* Borrowed until the next call. */
static const char *entry_name(const Reader *reader, const Entry *entry)
{
    const size_t room = MIN(entry->name_size, CFB_MAX_NAME * sizeof(uint16_t));
    size_t size = 0;

    while (size + 1 < room && (entry->name[size] | entry->name[size + 1]) != 0)
        size += sizeof(uint16_t);
    charset_decode_append(g_string_truncate(reader->name, 0), CODEPAGE_UTF16LE, entry->name, size);
    return reader->name->str;
}

static bool read_storage(Reader *reader, const Entry *entry, CfbNode *storage, size_t depth);

static bool read_child(Reader *reader, const Entry *entry, CfbNode *parent, size_t depth)
{
    const char *name = entry_name(reader, entry);

    if (entry->type == CFB_TYPE_STORAGE)
        return read_storage(reader, entry, cfb_add_storage(parent, name), depth + 1);
    if (entry->type != CFB_TYPE_STREAM)
        return damaged(reader, "a directory entry is neither a storage nor a stream");
    Sectors *sectors = entry->size < reader->mini_cutoff ? &reader->mini : &reader->regular;
    g_autoptr(GBytes) data = read_chain(reader, sectors, entry->start, entry->size);

    if (data != NULL)
        cfb_add_stream(parent, name, data);
    return data != NULL;
}

/* From left to right, so that a sound file needs no sorting. */
static bool read_storage(Reader *reader, const Entry *entry, CfbNode *storage, size_t depth)
{
    g_autoptr(GArray) pending = g_array_sized_new(FALSE, FALSE, sizeof(Entry), USUAL_HEIGHT);

    if (!limit_check(LIMIT_STORAGE_DEPTH, depth, reader->error))
        return false;
    memcpy(storage->clsid, entry->clsid, CFB_CLSID_SIZE);
    for (uint32_t index = entry->child; index != CFB_NO_ENTRY || pending->len > 0;) {
        Entry child;

        for (; index != CFB_NO_ENTRY; index = child.left) {
            if (!read_entry(reader, index, &child))
                return false;
            g_array_append_val(pending, child);
        }
        child = g_array_index(pending, Entry, pending->len - 1);
        g_array_set_size(pending, pending->len - 1);
        if (!read_child(reader, &child, storage, depth))
            return false;
        index = child.right;
    }
    if (cfb_sort(storage->children) != NULL)
        return damaged(reader, "two entries of a storage have the same name");
    storage->sorted = true;
    return true;
}

/* Reads the header, both allocation tables and the directory. */
static bool read_tables(Reader *reader, GBytes *file)
{
    Cursor header = cursor_over(file);

    cursor_seek(&header, SECTOR_SHIFT_AT);
    const uint16_t shift = cursor_u16(&header);
    const uint16_t mini_shift = cursor_u16(&header);

    cursor_seek(&header, CFB_DIRECTORY_START_AT - sizeof(uint32_t));
    const uint32_t fat_count = cursor_u32(&header);
    const uint32_t directory = cursor_u32(&header);

    cursor_skip(&header, sizeof(uint32_t)); /* transaction number */
    reader->mini_cutoff = cursor_u32(&header);
    const uint32_t mini_fat = cursor_u32(&header);
    const uint32_t mini_fat_count = cursor_u32(&header);
    const uint32_t next_difat = cursor_u32(&header);

    cursor_skip(&header, sizeof(uint32_t)); /* the number of further DIFAT sectors */
    const Cursor difat = cursor_sub(&header, HEADER_DIFAT_SIZE * sizeof(uint32_t));

    if (header.failed)
        return damaged(reader, "it is cut short");
    if ((shift != SMALL_SECTOR_SHIFT && shift != LARGE_SECTOR_SHIFT) ||
        mini_shift != MINI_SECTOR_SHIFT)
        return damaged(reader, "its sector size is not one of the format's");
    cursor_seek(&header, (size_t)1 << shift);
    if (header.failed)
        return damaged(reader, "it is cut short");
    sectors_init(&reader->regular, cursor_bytes(&header, cursor_left(&header)), (size_t)1 << shift);
    if (!read_fat(reader, fat_count, difat, next_difat))
        return false;
    reader->directory = read_chain(reader, &reader->regular, directory, WHOLE_CHAIN);
    if (reader->directory == NULL)
        return false;
    reader->visited = g_new0(bool, g_bytes_get_size(reader->directory) / CFB_ENTRY_SIZE + 1);
    reader->mini.table =
        read_chain(reader, &reader->regular, mini_fat, mini_fat_count > 0 ? WHOLE_CHAIN : 0);
    return reader->mini.table != NULL;
}

static bool read_root(Reader *reader, CfbNode *root)
{
    Entry entry;

    if (!read_entry(reader, 0, &entry))
        return false;
    if (entry.type != CFB_TYPE_ROOT)
        return damaged(reader, "its directory does not start with the root");
    GBytes *mini_stream = read_chain(reader, &reader->regular, entry.start, entry.size);

    if (mini_stream == NULL)
        return false;
    sectors_init(&reader->mini, mini_stream, 1U << MINI_SECTOR_SHIFT);
    return read_storage(reader, &entry, root, 0);
}

CfbNode *cfb_read(GBytes *file, GError **error)
{
    if (!cfb_has_signature(file)) {
        report_error(error, MAILSCRIBE_ERROR_FORMAT, "not a compound file");
        return NULL;
    }
    g_autoptr(CfbNode) root = cfb_new();
    g_autoptr(GString) name = g_string_new(NULL);
    Reader reader = {.name = name, .error = error};
    const bool ok = read_tables(&reader, file) && read_root(&reader, root);

    sectors_clear(&reader.regular);
    sectors_clear(&reader.mini);
    g_bytes_unref(reader.directory);
    g_free(reader.visited);
    return ok ? g_steal_pointer(&root) : NULL;
}
