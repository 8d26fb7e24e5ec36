/* Archives and compressed files, and the zip packages of Office and OpenDocument. */
#include "document/private.h"

#include <archive.h>
#include <archive_entry.h>
#include <locale.h>
#include <string.h>
#define ZLIB_CONST
#include <zlib.h>

#include "charset/charset.h"
#include "util/limit.h"
#include "util/text.h"

#define ARCHIVE(function) LAZY(lazy_archive, archive_##function)

enum {
    CHUNK_SIZE = 64 * 1024,
    CODEPAGE_DOS = 437 /* of the names in a zip file that are not UTF-8 */
};

typedef struct archive Unpacker;

static void unpacker_free(Unpacker *unpacker)
{
    ARCHIVE(read_free)(unpacker);
}
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Unpacker, unpacker_free)

/* libarchive gives names in the locale's character set, and none where they do not fit it. */
static locale_t utf8_locale(void)
{
    static locale_t locale;

    if (g_once_init_enter(&locale)) {
        locale_t made = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);

        g_once_init_leave(&locale, made != NULL ? made : LC_GLOBAL_LOCALE);
    }
    return locale;
}

void document_preload_archives(void)
{
    lazy_load(&lazy_archive);
    utf8_locale();
}

static bool open_file(Unpacker *unpacker, GBytes *file)
{
    return ARCHIVE(read_open_memory)(unpacker, g_bytes_get_data(file, NULL),
                                     g_bytes_get_size(file)) == ARCHIVE_OK;
}

/* Not all filters, since some start programs; nor all formats, since mtree opens files. */
static Unpacker *unpacker_new(void)
{
    int (*const supports[])(Unpacker *) = {
        ARCHIVE(read_support_filter_gzip), ARCHIVE(read_support_filter_bzip2),
        ARCHIVE(read_support_filter_xz),   ARCHIVE(read_support_filter_lzip),
        ARCHIVE(read_support_filter_zstd), ARCHIVE(read_support_filter_compress),
        ARCHIVE(read_support_filter_lz4),  ARCHIVE(read_support_format_zip),
        ARCHIVE(read_support_format_7zip), ARCHIVE(read_support_format_rar),
        ARCHIVE(read_support_format_rar5), ARCHIVE(read_support_format_tar),
        ARCHIVE(read_support_format_cab),  ARCHIVE(read_support_format_cpio),
        ARCHIVE(read_support_format_lha),  ARCHIVE(read_support_format_iso9660),
        ARCHIVE(read_support_format_raw),
    };
    Unpacker *unpacker = ARCHIVE(read_new)();

    for (size_t i = 0; i < G_N_ELEMENTS(supports); i++)
        supports[i](unpacker);
    /* Or else libarchive reads a member whole that macOS may have written, whatever its size. */
    ARCHIVE(read_set_options)(unpacker, "zip:!mac-ext");
    return unpacker;
}

static DocumentGap cause_of_failure(Unpacker *unpacker)
{
    const char *message = ARCHIVE(error_string)(unpacker);

    /* Asking about entries before the format is known crashes libarchive. */
    if ((ARCHIVE(format)(unpacker) != 0 && ARCHIVE(read_has_encrypted_entries)(unpacker) > 0) ||
        (message != NULL && strcasestr(message, "encrypt") != NULL))
        return DOCUMENT_ENCRYPTED;
    return message != NULL && strcasestr(message, "unsupported") != NULL ? DOCUMENT_UNKNOWN
                                                                         : DOCUMENT_DAMAGED;
}

/*
 * As much of the current member as can be had, or NULL past a limit. The caller owns the result.
 */
static GBytes *unpack_member(const Document *document, Unpacker *unpacker)
{
    g_autoptr(GByteArray) data = g_byte_array_new();
    g_autofree uint8_t *chunk = g_malloc(CHUNK_SIZE);
    la_ssize_t size;

    while ((size = ARCHIVE(read_data)(unpacker, chunk, CHUNK_SIZE)) > 0) {
        if (!document_may_unpack(document, (size_t)size, data->len + (size_t)size))
            return NULL;
        g_byte_array_append(data, chunk, (guint)size);
    }
    if (size < 0)
        document_gap(document, cause_of_failure(unpacker));
    return g_byte_array_free_to_bytes(g_steal_pointer(&data));
}

typedef enum {
    KIND_ARCHIVE,
    KIND_PACKAGE,
    KIND_ENCRYPTED_PACKAGE, /* OpenDocument encrypts the members itself */
    KIND_CUT_ZIP,           /* its directory is lost, but its members can be read in turn */
} Kind;

/* By its directory. NULL if that is lost. */
static Unpacker *open_zip(GBytes *file)
{
    g_autoptr(Unpacker) unpacker = ARCHIVE(read_new)();

    ARCHIVE(read_support_format_zip_seekable)(unpacker);
    ARCHIVE(read_set_options)(unpacker, "zip:!mac-ext");
    return open_file(unpacker, file) ? g_steal_pointer(&unpacker) : NULL;
}

/* The styles may lie behind the sheets. NULL for another package. The caller owns the result. */
static Workbook *read_workbook(const Document *document, GBytes *file)
{
    g_autoptr(Unpacker) unpacker =
        bytes_contain(file, SIZE_MAX, "xl/styles.xml") ? open_zip(file) : NULL;
    Workbook *workbook = unpacker != NULL ? workbook_new() : NULL;
    struct archive_entry *entry;

    while (unpacker != NULL && ARCHIVE(read_next_header)(unpacker, &entry) == ARCHIVE_OK) {
        const char *name = ARCHIVE(entry_pathname)(entry);

        if (!text_equal(name, "xl/styles.xml") && !text_equal(name, "xl/workbook.xml"))
            continue;
        g_autoptr(GBytes) part =
            document_may_open(document) ? unpack_member(document, unpacker) : NULL;

        if (part == NULL)
            break;
        document_read_settings(document, part, workbook);
    }
    return workbook;
}

static Kind kind_of_zip(const Document *document, GBytes *file)
{
    g_autoptr(Unpacker) unpacker = open_zip(file);
    struct archive_entry *entry;

    if (unpacker == NULL)
        return KIND_CUT_ZIP;
    while (ARCHIVE(read_next_header)(unpacker, &entry) == ARCHIVE_OK) {
        const char *name = ARCHIVE(entry_pathname)(entry);

        if (text_equal(name, "[Content_Types].xml"))
            return KIND_PACKAGE;
        if (text_equal(name, "META-INF/manifest.xml")) {
            g_autoptr(GBytes) manifest = unpack_member(document, unpacker);

            return manifest != NULL && bytes_contain(manifest, SIZE_MAX, ":encryption-data")
                       ? KIND_ENCRYPTED_PACKAGE
                       : KIND_PACKAGE;
        }
    }
    return KIND_ARCHIVE;
}

/* The parts of a package that hold nothing that its author wrote, or only a copy of it. */
static bool is_furniture(const char *name)
{
    static const char *const patterns[] = {
        "mimetype",         "[Content_Types].xml",    "META-INF/manifest.xml",
        "manifest.rdf",     "layout-cache",           "Configurations2/*",
        "Thumbnails/*",     "docProps/thumbnail.*",   "Fonts/*",
        "*/fonts/*",        "*/printerSettings/*",    "*/theme/*",
        "word/styles*",     "xl/styles.xml",          "ObjectReplacements/*",
        "xl/calcChain.xml", "Pictures/TablePreview*",
    };

    for (size_t i = 0; i < G_N_ELEMENTS(patterns); i++) {
        if (g_pattern_match_simple(patterns[i], name))
            return true;
    }
    return false;
}

/* The Finder's notes on each file, which macOS adds to an archive. */
static bool is_apple_double(GBytes *data)
{
    return BYTES_HAVE_AT(data, 0, "\0\5\x16\7");
}

static bool is_xml_part(const char *name)
{
    return g_str_has_suffix(name, ".xml") || g_str_has_suffix(name, ".rels") ||
           g_str_has_suffix(name, ".fpage");
}

static void read_member(const Document *document, Kind kind, const char *name, GBytes *data)
{
    if (kind == KIND_PACKAGE && is_furniture(name))
        return;
    if (kind == KIND_PACKAGE && is_xml_part(name))
        document_read_xml(document, data);
    else if (!is_apple_double(data))
        document_read_inner(document, name, data);
}

/* NULL for the content of a compressed file. The caller frees the result. */
static char *member_name(Unpacker *unpacker, struct archive_entry *entry)
{
    const char *name = ARCHIVE(entry_pathname)(entry);

    if (ARCHIVE(format)(unpacker) == ARCHIVE_FORMAT_RAW)
        return NULL;
    return name != NULL ? charset_decode_lenient(CODEPAGE_DOS, name, strlen(name)) : g_strdup("?");
}

/* False if nothing more should be read. */
static bool read_entry(const Document *document, Kind kind, Unpacker *unpacker,
                       struct archive_entry *entry)
{
    g_autofree char *name = member_name(unpacker, entry);

    if (!document_may_open(document))
        return false;
    if (name != NULL && kind != KIND_PACKAGE)
        document->sink->name(document->path, name, document->sink->context);
    if (ARCHIVE(entry_filetype)(entry) == AE_IFDIR)
        return true;
    /* A zip file's directory leads past a member. In other archives that means unpacking it. */
    const bool can_skip = kind != KIND_CUT_ZIP && ARCHIVE(filter_count)(unpacker) == 1 &&
                          ARCHIVE(format)(unpacker) == ARCHIVE_FORMAT_ZIP;

    if (ARCHIVE(entry_is_data_encrypted)(entry)) {
        document_gap(document, DOCUMENT_ENCRYPTED);
        return true;
    }
    if (ARCHIVE(entry_size)(entry) > (int64_t)limit_value(LIMIT_DOCUMENT_SIZE)) {
        document_gap(document, DOCUMENT_LIMIT);
        return can_skip;
    }
    g_autoptr(GBytes) data = unpack_member(document, unpacker);

    if (data == NULL)
        return can_skip;
    read_member(document, name != NULL ? kind : KIND_ARCHIVE, name, data);
    return true;
}

static bool read_entries(const Document *document, GBytes *file)
{
    const Kind kind = BYTES_HAVE_AT(file, 0, "PK\3\4") ? kind_of_zip(document, file) : KIND_ARCHIVE;
    g_autoptr(Unpacker) unpacker = unpacker_new();
    struct archive_entry *entry;

    if (kind == KIND_ENCRYPTED_PACKAGE) {
        document_gap(document, DOCUMENT_ENCRYPTED);
        return true;
    }
    if (kind == KIND_CUT_ZIP)
        document_gap(document, DOCUMENT_DAMAGED);
    g_autoptr(Workbook) workbook = kind == KIND_PACKAGE ? read_workbook(document, file) : NULL;
    const Document package = {document->sink, document->path, document->satisfied, workbook};
    int status = open_file(unpacker, file) ? ARCHIVE_OK : ARCHIVE_FATAL;

    while (status == ARCHIVE_OK || status == ARCHIVE_WARN) {
        status = ARCHIVE(read_next_header)(unpacker, &entry);
        /* The raw format takes any file. Only with a filter before it was that file compressed. */
        if (ARCHIVE(format)(unpacker) == ARCHIVE_FORMAT_RAW && ARCHIVE(filter_count)(unpacker) == 1)
            return false;
        /* To libarchive, any file that starts with zeros is an empty tar file. */
        if (status == ARCHIVE_EOF && ARCHIVE(file_count)(unpacker) == 0 &&
            ARCHIVE(format)(unpacker) != ARCHIVE_FORMAT_ZIP)
            return false;
        if ((status == ARCHIVE_OK || status == ARCHIVE_WARN) &&
            !read_entry(&package, kind, unpacker, entry))
            return true;
    }
    if (status != ARCHIVE_EOF)
        document_gap(document, cause_of_failure(unpacker));
    return true;
}

bool document_read_archive(const Document *document, GBytes *file)
{
    locale_t before = uselocale(utf8_locale());
    const bool is_archive = read_entries(document, file);

    uselocale(before);
    return is_archive;
}

GBytes *document_inflate(const Document *document, GBytes *stream)
{
    GByteArray *data = g_byte_array_new();
    g_autofree uint8_t *chunk = g_malloc(CHUNK_SIZE);
    z_stream zlib = {.next_in = g_bytes_get_data(stream, NULL),
                     .avail_in = (uInt)g_bytes_get_size(stream)};
    int status = inflateInit(&zlib);

    while (status == Z_OK) {
        zlib.next_out = chunk;
        zlib.avail_out = CHUNK_SIZE;
        status = inflate(&zlib, Z_NO_FLUSH);
        if (!document_may_unpack(document, CHUNK_SIZE - zlib.avail_out, zlib.total_out))
            break;
        g_byte_array_append(data, chunk, CHUNK_SIZE - zlib.avail_out);
    }
    inflateEnd(&zlib);
    if (status != Z_OK && status != Z_STREAM_END)
        document_gap(document, DOCUMENT_DAMAGED);
    return g_byte_array_free_to_bytes(data);
}
