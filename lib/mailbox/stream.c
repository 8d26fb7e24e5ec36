/* See stream.h. */
#include "mailbox/stream.h"

#include <archive.h>
#include <errno.h>
#include <mailscribe.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#define ZLIB_CONST
#include <zlib.h>

#include "mailbox/mbox.h"
#include "util/file.h"
#include "util/lazy.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

#define LIBARCHIVE(function) LAZY(lazy_archive, function)

enum {
    PROBE_SIZE = 1024,
    /* Damage may leave a control character or two in mail. A binary file has dozens. */
    MIN_CONTROLS = 4,
    MIN_HEADER_NAME = 2,
    FIRST_READ_SIZE = 8 << 10,
    READ_SIZE = 128 << 10,
    /* A batch should stay in the cache, and yet have entries for every thread. */
    MIN_BATCH_SIZE = 1 << 20,
    MAX_BATCH_SIZE = 16 << 20,
    BATCH_ENTRIES = 64,
    MAX_COPIED_SIZE = 64 << 20,
    GZIP_WINDOW_BITS = MAX_WBITS + 16 /* zlib's way to ask for the gzip format */
};

/* Gives up to `size` bytes of the content; 0 at its end, and after setting the stream's error. */
typedef size_t (*Decoder)(MailboxStream *stream, char *out, size_t size);

struct MailboxStream {
    /* The file as it is stored. */
    int fd;               /* -1 if it is in memory */
    uint64_t file_size;   /* 0 unless it is a regular file that is read from its start */
    uint64_t file_offset; /* how much has been read */
    GByteArray *blocks;   /* the latest that was read; while `is_probing`, all so far */
    bool is_probing;
    const uint8_t *pending; /* what the decoder has not taken yet */
    size_t pending_size;

    const char *compression; /* its name, or NULL */
    Decoder decode;
    z_stream gzip;
    bool gzip_member_ended;
    struct archive *archive;
    int64_t fed; /* to that */

    /* The content that has been decoded, and not given away yet. */
    char *data;
    size_t size;
    size_t capacity;
    size_t batch_size;
    bool at_end;
    bool is_mended; /* see restart_as_saved_mbox */
    GError *error;
};

static size_t read_file(MailboxStream *stream, void *out, size_t size)
{
    if (stream->fd < 0 || stream->error != NULL)
        return 0;
    const ssize_t count = TEMP_FAILURE_RETRY(read(stream->fd, out, size));

    if (count < 0) {
        report_error(&stream->error, MAILSCRIBE_ERROR_IO, "cannot read: %s", g_strerror(errno));
        return 0;
    }
    if (count == 0 && stream->file_offset < stream->file_size)
        report_error(&stream->error, MAILSCRIBE_ERROR_IO, "it shrank while it was being read");
    stream->file_offset += (size_t)count;
    return (size_t)count;
}

/* Adds a block to what is pending. False at the end of the file. */
static bool read_block(MailboxStream *stream)
{
    if (stream->fd < 0)
        return false;
    const guint kept = stream->is_probing ? stream->blocks->len : 0;
    const guint wanted = stream->is_probing ? FIRST_READ_SIZE : READ_SIZE;

    g_byte_array_set_size(stream->blocks, kept + wanted);
    const size_t count = read_file(stream, stream->blocks->data + kept, wanted);

    g_byte_array_set_size(stream->blocks, kept + (guint)count);
    stream->pending = stream->blocks->data + kept - stream->pending_size;
    stream->pending_size += count;
    return count > 0;
}

static bool has_pending(MailboxStream *stream)
{
    return stream->pending_size > 0 || read_block(stream);
}

static void take_pending(MailboxStream *stream, size_t count)
{
    stream->pending += count;
    stream->pending_size -= count;
}

static size_t decode_plain(MailboxStream *stream, char *out, size_t size)
{
    if (stream->pending_size == 0)
        return read_file(stream, out, size);
    const size_t count = MIN(size, stream->pending_size);

    memcpy(out, stream->pending, count);
    take_pending(stream, count);
    return count;
}

static size_t fail_to_decode(MailboxStream *stream, const char *cause)
{
    if (stream->error == NULL)
        report_error(&stream->error, MAILSCRIBE_ERROR_DAMAGED, "its %s data is damaged: %s",
                     stream->compression, cause != NULL ? cause : "it is cut short");
    return 0;
}

/* Not by libarchive, which ignores gzip's checksum and so would pass damaged mail as sound. */
static size_t decode_gzip(MailboxStream *stream, char *out, size_t size)
{
    z_stream *gzip = &stream->gzip;

    if (gzip->state == NULL && inflateInit2(gzip, GZIP_WINDOW_BITS) != Z_OK)
        return fail_to_decode(stream, "there is no memory to unpack it");
    gzip->next_out = (Bytef *)out;
    gzip->avail_out = (uInt)size;
    while (gzip->avail_out == size) {
        if (!has_pending(stream))
            return stream->gzip_member_ended ? 0 : fail_to_decode(stream, NULL);
        /* A file may be several members, one after the other. */
        if (stream->gzip_member_ended)
            inflateReset(gzip);
        gzip->next_in = stream->pending;
        gzip->avail_in = (uInt)MIN(stream->pending_size, (size_t)READ_SIZE);
        const int result = inflate(gzip, Z_NO_FLUSH);

        take_pending(stream, (size_t)(gzip->next_in - stream->pending));
        stream->gzip_member_ended = result == Z_STREAM_END;
        if (result != Z_OK && result != Z_STREAM_END)
            return fail_to_decode(stream, gzip->msg);
    }
    return size - gzip->avail_out;
}

static la_ssize_t feed_libarchive(G_GNUC_UNUSED struct archive *archive, void *context,
                                  const void **block)
{
    MailboxStream *stream = context;
    const size_t size = has_pending(stream) ? stream->pending_size : 0;

    *block = stream->pending;
    stream->fed += (int64_t)size;
    take_pending(stream, size);
    return (la_ssize_t)size;
}

static bool open_libarchive(MailboxStream *stream)
{
    struct archive *archive = LIBARCHIVE(archive_read_new)();
    struct archive_entry *entry;

    stream->archive = archive;
    LIBARCHIVE(archive_read_support_filter_bzip2)(archive);
    LIBARCHIVE(archive_read_support_filter_xz)(archive);
    LIBARCHIVE(archive_read_support_filter_zstd)(archive);
    LIBARCHIVE(archive_read_support_format_raw)(archive);
    if (LIBARCHIVE(archive_read_open)(archive, stream, NULL, feed_libarchive, NULL) != ARCHIVE_OK)
        return false;
    /* Without a filter, the raw format would give the compressed bytes. */
    return LIBARCHIVE(archive_filter_code)(archive, 0) != ARCHIVE_FILTER_NONE &&
           LIBARCHIVE(archive_read_next_header)(archive, &entry) == ARCHIVE_OK;
}

static size_t decode_libarchive(MailboxStream *stream, char *out, size_t size)
{
    la_ssize_t count = -1;

    if (stream->archive != NULL || open_libarchive(stream))
        count = LIBARCHIVE(archive_read_data)(stream->archive, out, size);
    if (count < 0)
        return fail_to_decode(stream, LIBARCHIVE(archive_error_string)(stream->archive));
    /* Its reader of bzip2 ends in silence before whatever else follows, such as appended mail. */
    if (count == 0 && (has_pending(stream) ||
                       LIBARCHIVE(archive_filter_bytes)(stream->archive, -1) < stream->fed))
        return fail_to_decode(stream, "something else follows it");
    return (size_t)count;
}

/* libarchive takes longer to load than a mail to convert, so only these signatures load it. */
static void choose_decoder(MailboxStream *stream)
{
    static const struct {
        const char *signature;
        const char *name;
        Decoder decode;
    } formats[] = {{"\x1F\x8B", "gzip", decode_gzip},
                   {"BZh", "bzip2", decode_libarchive},
                   {"\xFD\x37zXZ", "xz", decode_libarchive},
                   {"\x28\xB5\x2F\xFD", "zstd", decode_libarchive},
                   {"P*M\x18", "zstd", decode_libarchive}}; /* as pzstd starts */

    stream->decode = decode_plain;
    for (size_t i = 0; i < G_N_ELEMENTS(formats); i++) {
        const size_t length = strlen(formats[i].signature);

        if (stream->pending_size >= length &&
            memcmp(stream->pending, formats[i].signature, length) == 0) {
            stream->compression = formats[i].name;
            stream->decode = formats[i].decode;
        }
    }
}

static bool can_fill(const MailboxStream *stream)
{
    return !stream->at_end && stream->error == NULL;
}

static void reserve(MailboxStream *stream, size_t capacity)
{
    char *data = g_try_realloc(stream->data, capacity);

    if (data == NULL) {
        report_error(&stream->error, MAILSCRIBE_ERROR_IO, "there is no memory to read it");
        return;
    }
    stream->data = data;
    stream->capacity = capacity;
}

/* Decodes until there are `wanted` bytes, the end or an error. */
static void fill(MailboxStream *stream, size_t wanted)
{
    const size_t over_limit = limit_value(LIMIT_MESSAGE_SIZE) + 1;

    while (stream->size < wanted && can_fill(stream)) {
        if (!limit_check(LIMIT_MESSAGE_SIZE, stream->size, &stream->error))
            return;
        if (stream->size == stream->capacity)
            reserve(stream, MIN(MIN(2 * stream->size + READ_SIZE / 2, wanted), over_limit));
        if (stream->error != NULL)
            return;
        const size_t room = MIN(stream->capacity, wanted) - stream->size;
        const size_t count = stream->decode(stream, stream->data + stream->size, room);

        stream->size += count;
        stream->at_end = count == 0 && stream->error == NULL;
    }
}

/* The caller owns the result, which is valid until the next fill. */
static GBytes *view(const MailboxStream *stream)
{
    return g_bytes_new_static(stream->data, stream->size);
}

MailboxStream *mailbox_stream_new(int fd)
{
    struct stat status;
    const bool is_whole_file =
        fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && lseek(fd, 0, SEEK_CUR) == 0;

    return mailbox_stream_new_sized(fd, is_whole_file ? (uint64_t)status.st_size : 0);
}

MailboxStream *mailbox_stream_new_sized(int fd, uint64_t size)
{
    MailboxStream *stream = g_new0(MailboxStream, 1);

    stream->fd = fd;
    stream->file_size = size;
    stream->blocks = g_byte_array_new();
    stream->is_probing = true;
    while (stream->pending_size < PROBE_SIZE && read_block(stream))
        continue;
    choose_decoder(stream);
    fill(stream, PROBE_SIZE);
    stream->is_probing = false;
    return stream;
}

MailboxStream *mailbox_stream_new_for_bytes(GBytes *file)
{
    MailboxStream *stream = g_new0(MailboxStream, 1);

    stream->fd = -1;
    stream->pending = g_bytes_get_data(file, &stream->pending_size);
    choose_decoder(stream);
    fill(stream, PROBE_SIZE);
    return stream;
}

void mailbox_stream_free(MailboxStream *stream)
{
    if (stream->gzip.state != NULL)
        inflateEnd(&stream->gzip);
    if (stream->archive != NULL)
        LIBARCHIVE(archive_read_free)(stream->archive);
    g_clear_pointer(&stream->blocks, g_byte_array_unref);
    g_clear_error(&stream->error);
    g_free(stream->data);
    g_free(stream);
}

bool mailbox_stream_is_compressed(const MailboxStream *stream)
{
    return stream->compression != NULL;
}

bool mailbox_stream_is_verbatim(const MailboxStream *stream)
{
    return stream->file_size > 0 && stream->compression == NULL && !stream->is_mended;
}

void mailbox_stream_keep_binary(MailboxStream *stream)
{
    g_autoptr(GBytes) start = view(stream);

    if (stream->compression == NULL || stream->blocks == NULL || !mailbox_is_binary(start))
        return;
    stream->compression = NULL;
    stream->decode = decode_plain;
    stream->pending = stream->blocks->data;
    stream->pending_size = stream->blocks->len;
    stream->size = 0;
    stream->at_end = false;
    fill(stream, PROBE_SIZE);
}

/* The size of the entry at `start`; 0 if what has been decoded does not tell yet. */
static size_t entry_size(const MailboxStream *stream, size_t start)
{
    return mbox_entry_size(stream->data + start, stream->size - start, stream->at_end);
}

static size_t first_entry_size(MailboxStream *stream)
{
    size_t size = entry_size(stream, 0);

    while (size == 0 && can_fill(stream)) {
        fill(stream, 2 * stream->size + READ_SIZE);
        size = entry_size(stream, 0);
    }
    return size;
}

static bool holds_several(MailboxStream *stream, bool one_is_expected)
{
    if (!mbox_has_signature(stream->data, stream->size))
        return false;
    const size_t first = first_entry_size(stream);

    if (first == 0 || first == stream->size)
        return false;
    if (!one_is_expected || !mbox_is_open_multipart(stream->data, first))
        return true;
    fill(stream, MBOX_MAX_LOOKAHEAD);
    return !stream->at_end || !mbox_is_one_multipart(stream->data, stream->size);
}

/* All of the content, or NULL after setting the stream's error. The caller owns the result. */
static GBytes *read_whole(MailboxStream *stream)
{
    /* The size is known, which saves growing the buffer. */
    if (stream->compression == NULL && stream->file_size > READ_SIZE && can_fill(stream)) {
        GBytes *whole = file_load(stream->fd, stream->file_size, MAX_COPIED_SIZE);

        if (whole == NULL)
            report_error(&stream->error, MAILSCRIBE_ERROR_IO, "cannot read: %s", g_strerror(errno));
        return whole;
    }
    fill(stream, SIZE_MAX);
    if (stream->error != NULL)
        return NULL;
    stream->capacity = 0;
    return g_bytes_new_take(g_steal_pointer(&stream->data), stream->size);
}

/* An mbox that was saved in UTF-16, or with CR line ends, shows its From lines only once mended. */
static bool restart_as_saved_mbox(MailboxStream *stream, GBytes *file, bool one_is_expected)
{
    g_autoptr(GBytes) mended = mailscribe_undo_saving(file, NULL);

    if (mended == file)
        return false;
    g_free(stream->data);
    stream->data = g_bytes_unref_to_data(g_steal_pointer(&mended), &stream->size);
    stream->capacity = stream->size;
    stream->at_end = true;
    stream->is_mended = true;
    return holds_several(stream, one_is_expected);
}

bool mailbox_stream_read_one(MailboxStream *stream, bool expected, GBytes **file, GError **error)
{
    *file = NULL;
    if (holds_several(stream, expected))
        return true;
    g_autoptr(GBytes) whole = read_whole(stream);

    if (whole == NULL) {
        g_propagate_error(error, g_error_copy(stream->error));
        return false;
    }
    if (!restart_as_saved_mbox(stream, whole, expected))
        *file = g_steal_pointer(&whole);
    return true;
}

GPtrArray *mailbox_stream_read_entries(MailboxStream *stream, GError **error)
{
    fill(stream, MAX(stream->batch_size, (size_t)MIN_BATCH_SIZE));
    size_t size = first_entry_size(stream);
    size_t start = 0;

    /* The whole entries before a fault have been given by now. */
    if (size == 0) {
        if (stream->error != NULL)
            g_propagate_error(error, g_error_copy(stream->error));
        return NULL;
    }
    GPtrArray *entries = g_ptr_array_new_with_free_func((GDestroyNotify)g_bytes_unref);
    g_autoptr(GBytes) batch = g_bytes_new_take(stream->data, stream->size);

    for (; size > 0; size = entry_size(stream, start)) {
        g_ptr_array_add(entries, g_bytes_new_from_bytes(batch, start, size));
        start += size;
    }
    /* The entries keep the buffer, and what follows them starts a new one. */
    const char *rest = stream->data + start;

    stream->size -= start;
    stream->batch_size =
        CLAMP(start / entries->len * BATCH_ENTRIES, (size_t)MIN_BATCH_SIZE, (size_t)MAX_BATCH_SIZE);
    stream->capacity = MAX(stream->size, stream->batch_size);
    stream->data = memcpy(g_malloc(stream->capacity), rest, stream->size);
    return entries;
}

void mailbox_stream_show_progress(const MailboxStream *stream,
                                  void (*progress)(size_t done, size_t total))
{
    if (progress != NULL && stream->file_size > 0)
        progress(MIN(stream->file_offset, stream->file_size), stream->file_size);
}

GBytes *mailbox_unpack(GBytes *file, GError **error)
{
    g_autoptr(MailboxStream) stream = mailbox_stream_new_for_bytes(file);
    GBytes *content = NULL;

    /* Most files are plain mail, which needs no copy. */
    if (stream->compression == NULL && !mbox_has_signature(stream->data, stream->size))
        return g_bytes_ref(file);
    if (mailbox_stream_read_one(stream, true, &content, error) && content == NULL)
        report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED, "it is an mbox of several messages");
    return content;
}

static bool has_any_prefix(const char *text, const char *const *prefixes)
{
    while (*prefixes != NULL && !text_has_prefix(text, *prefixes))
        prefixes++;
    return *prefixes != NULL;
}

static bool starts_with_header(const char *text)
{
    const size_t name = strspn(text, G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "-_");

    return name >= MIN_HEADER_NAME && text[name] == ':';
}

bool mailbox_is_binary(GBytes *content)
{
    /* Binary formats that can go on as text for a long time. */
    static const char *const signatures[] = {"%PDF-", "%!PS", NULL};
    static const char *const mail_lines[] = {
        "From ",        "From:",       "To:",           "Subject:",      "Date:", "Received:",
        "Return-Path:", "Message-ID:", "MIME-Version:", "Content-Type:", NULL};
    const size_t size = MIN(g_bytes_get_size(content), (size_t)PROBE_SIZE);
    char probe[PROBE_SIZE + 1] = "";
    size_t controls = 0;

    if (mailscribe_detect(content) != MAILSCRIBE_FORMAT_MIME)
        return false;
    if (size > 0)
        memcpy(probe, g_bytes_get_data(content, NULL), size);
    if (has_any_prefix(probe, signatures))
        return true;
    if (starts_with_header(probe))
        return false;
    for (size_t i = 0; i < size; i++) {
        if ((i == 0 || probe[i - 1] == '\n') && has_any_prefix(probe + i, mail_lines))
            return false;
        /* ISO-2022 text is full of escapes. */
        controls += g_ascii_iscntrl(probe[i]) && !g_ascii_isspace(probe[i]) && probe[i] != '\033';
    }
    return controls >= MIN_CONTROLS;
}
