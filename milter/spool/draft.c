/*
 * A message on its way into the spool. It stays in memory while it is small: most mail is written
 * with its envelope in one call, and mail that is not committed never reaches the disk.
 */
#include <fcntl.h>
#include <unistd.h>

#include "spool/spool-private.h"
#include "util/pack.h"

enum {
    FIRST_BUFFER_SIZE = 16 * 1024,
    MAX_BUFFER_SIZE = 60 * 1024
};

struct SpoolDraft {
    Spool *spool;
    EntryId id;
    int fd;             /* -1 until the first write */
    uint64_t written;   /* bytes in the file */
    uint32_t checksum;  /* of those */
    GByteArray *buffer; /* what follows them */
    GError *failure;    /* of a write; the draft is then incomplete, and every later call fails */
    bool committed;
    int64_t received;       /* once it is committed */
    const GPtrArray *rules; /* likewise */
};

static int drafts_folder(const SpoolDraft *draft)
{
    return spool_store(draft->spool)->folders[STORE_DRAFTS];
}

SpoolDraft *spool_draft_new(Spool *spool, GError **error)
{
    if (!spool_check_cap(spool, error) || !spool_check_floor(spool, 0, error))
        return NULL;
    SpoolDraft *draft = g_new0(SpoolDraft, 1);

    draft->spool = spool;
    draft->id = entry_id_new();
    draft->fd = -1;
    draft->buffer = g_byte_array_sized_new(FIRST_BUFFER_SIZE);
    return draft;
}

static bool is_sound(const SpoolDraft *draft, GError **error)
{
    if (draft->failure != NULL)
        g_propagate_error(error, g_error_copy(draft->failure));
    return draft->failure == NULL;
}

static bool write_out(SpoolDraft *draft, const void *data, size_t size, GError **error)
{
    if (!spool_check_floor(draft->spool, size, error))
        return false;
    if (draft->fd < 0)
        draft->fd = openat(drafts_folder(draft), draft->id.text,
                           O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, DISK_FILE_MODE);
    if (draft->fd < 0 || !disk_write(draft->fd, data, size, draft->written))
        return disk_fail(error, "cannot write to %s", spool_store(draft->spool)->path);
    draft->written += size;
    return true;
}

static void write_mail(SpoolDraft *draft, const void *data, size_t size)
{
    if (draft->failure == NULL && (size > 0 || draft->fd < 0) &&
        write_out(draft, data, size, &draft->failure))
        draft->checksum = entry_checksum(draft->checksum, data, size);
}

static void flush(SpoolDraft *draft)
{
    write_mail(draft, draft->buffer->data, draft->buffer->len);
    g_byte_array_set_size(draft->buffer, 0);
}

bool spool_draft_append(SpoolDraft *draft, const void *data, size_t size, GError **error)
{
    g_assert(!draft->committed);
    if (draft->buffer->len + size > MAX_BUFFER_SIZE)
        flush(draft);
    if (size > MAX_BUFFER_SIZE)
        write_mail(draft, data, size);
    else
        pack_data(draft->buffer, data, size);
    return is_sound(draft, error);
}

GBytes *spool_draft_bytes(SpoolDraft *draft, GError **error)
{
    g_assert(!draft->committed);
    if (draft->fd < 0 && draft->failure == NULL)
        return g_bytes_new(draft->buffer->data, draft->buffer->len);
    flush(draft);
    return is_sound(draft, error) ? disk_load(draft->fd, draft->written, error) : NULL;
}

int spool_draft_open(SpoolDraft *draft, GError **error)
{
    g_assert(!draft->committed);
    flush(draft);
    if (!is_sound(draft, error))
        return -1;
    const int fd = openat(drafts_folder(draft), draft->id.text, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        disk_fail(error, "cannot reopen a draft in %s", spool_store(draft->spool)->path);
    return fd;
}

static bool commit(SpoolDraft *draft, const MailscribeEnvelope *envelope, const GPtrArray *rules,
                   GError **error)
{
    GByteArray *rest = draft->buffer;
    const uint64_t mail_size = draft->written + rest->len;
    const uint32_t checksum = entry_checksum(draft->checksum, rest->data, rest->len);
    /* The fallback is decided on receipt, so that a new limit does not change the record. */
    const Unparsed unparsed =
        spool_is_too_large_to_parse(draft->spool, mail_size) ? UNPARSED_TOO_LARGE : UNPARSED_NO;

    if (!entry_pack(rest, mail_size, checksum, envelope, rules, unparsed, error) ||
        !write_out(draft, rest->data, rest->len, error))
        return false;
    if (fdatasync(draft->fd) != 0)
        return disk_fail(error, "cannot sync a draft in %s", spool_store(draft->spool)->path);
    return spool_admit(draft->spool, &draft->id, draft->written, error);
}

bool spool_draft_commit(SpoolDraft *draft, const MailscribeEnvelope *envelope,
                        const GPtrArray *rules, GError **error)
{
    g_assert(!draft->committed);
    draft->received = envelope->received;
    draft->rules = rules;
    draft->committed = draft->failure == NULL && commit(draft, envelope, rules, &draft->failure);
    return is_sound(draft, error);
}

const char *spool_draft_id(const SpoolDraft *draft)
{
    return draft->id.text;
}

void spool_draft_free(SpoolDraft *draft)
{
    if (draft == NULL)
        return;
    if (draft->committed)
        spool_announce(draft->spool, &draft->id, draft->received, draft->rules);
    else if (draft->fd >= 0)
        unlinkat(drafts_folder(draft), draft->id.text, 0);
    disk_close(draft->fd);
    g_byte_array_unref(draft->buffer);
    g_clear_error(&draft->failure);
    g_free(draft);
}
