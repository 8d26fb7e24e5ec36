/* The daemon's side of the spool: its lock, its caps, and how drafts and entries come and go. */
#include "spool/spool.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "spool/slots.h"
#include "util/cursor.h"
#include "util/state.h"

struct Spool {
    Store *store;
    Slots *slots;
    int large_drafts; /* atomic; those in memory beyond SMALL_DRAFT_SIZE */

    GMutex lock; /* for all below */
    uint64_t max_size;
    uint64_t min_free;
    uint64_t max_message_size;
    const char *helo_name; /* interned */
    uint64_t size;         /* of the queue */
    uint64_t churn;        /* all that was ever added to or taken from `size` */
    SpoolListener listener;
    void *listener_context;
};

static uint64_t file_size_in_queue(const Spool *spool, const EntryId *id)
{
    struct stat status;

    if (fstatat(spool->store->dirs[STORE_QUEUE], id->text, &status, AT_SYMLINK_NOFOLLOW) != 0)
        return 0;
    return (uint64_t)status.st_size;
}

typedef struct {
    const Spool *spool;
    uint64_t size;
} Measure;

static bool measure_entry(const EntryId *id, void *context)
{
    Measure *measure = context;

    measure->size += store_blocks(file_size_in_queue(measure->spool, id));
    return true;
}

bool spool_measure(Spool *spool, GError **error)
{
    Measure measure = {.spool = spool};

    g_mutex_lock(&spool->lock);
    const uint64_t churn_before = spool->churn;
    g_mutex_unlock(&spool->lock);

    if (!store_walk(spool->store, STORE_QUEUE, measure_entry, &measure, error))
        return false;
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);
    /* Entries that were added or removed during the walk may or may not have been counted. */
    const uint64_t doubt = spool->churn - churn_before;

    spool->size = CLAMP(spool->size, measure.size - MIN(doubt, measure.size), measure.size + doubt);
    return true;
}

static bool remove_draft(const EntryId *id, void *context)
{
    const Store *store = context;

    unlinkat(store->dirs[STORE_DRAFTS], id->text, 0);
    return true;
}

/* A borrower also locks the drafts, and so is told from a daemon, which lets go of them at once. */
bool spool_borrow(const Store *store)
{
    if (flock(store->dirs[STORE_DRAFTS], LOCK_EX) != 0)
        return false;
    if (flock(store->root, LOCK_EX | LOCK_NB) == 0)
        return true;
    const int cause = errno;

    flock(store->dirs[STORE_DRAFTS], LOCK_UN);
    errno = cause;
    return false;
}

void spool_give_back(const Store *store)
{
    flock(store->root, LOCK_UN);
    flock(store->dirs[STORE_DRAFTS], LOCK_UN);
}

static bool lock_store(const Store *store, GError **error)
{
    if (spool_borrow(store)) {
        flock(store->dirs[STORE_DRAFTS], LOCK_UN);
        return true;
    }
    if (errno != EWOULDBLOCK)
        return report_errno(error, errno, "cannot lock %s", store->path);
    g_set_error(error, STATE_ERROR, STATE_ERROR_LOCKED, "another daemon is using %s", store->path);
    return false;
}

static bool move_to_queue(const Entry *entry, void *context, GError **error);

Spool *spool_open(Config *config, GError **error)
{
    g_autoptr(Store) store = store_open(config->state_dir, true, error);

    if (store == NULL || !lock_store(store, error) ||
        !store_walk(store, STORE_DRAFTS, remove_draft, store, error))
        return NULL;
    Spool *spool = g_new0(Spool, 1);

    spool->store = g_steal_pointer(&store);
    g_mutex_init(&spool->lock);
    spool_reconfigure(spool, config);
    spool->slots = slots_open(spool->store, move_to_queue, spool, error);
    if (spool->slots != NULL && spool_measure(spool, error))
        return spool;
    spool_close(spool);
    return NULL;
}

void spool_reconfigure(Spool *spool, Config *config)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    spool->max_size = config->spool_max_size;
    spool->min_free = config->spool_min_free;
    spool->max_message_size = config->max_message_size;
    spool->helo_name = g_intern_string(config->helo_name);
}

bool spool_tidy(Spool *spool, GError **error)
{
    return slots_tidy(spool->slots, error);
}

bool spool_settle(Spool *spool, GError **error)
{
    return slots_clear(spool->slots, error);
}

void spool_close(Spool *spool)
{
    if (spool == NULL)
        return;
    slots_free(spool->slots);
    store_free(spool->store);
    g_mutex_clear(&spool->lock);
    g_free(spool);
}

void spool_listen(Spool *spool, SpoolListener listener, void *context)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    spool->listener = listener;
    spool->listener_context = context;
}

const Store *spool_store(const Spool *spool)
{
    return spool->store;
}

uint64_t spool_size(Spool *spool)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    return spool->size + slots_size(spool->slots);
}

static bool check_cap(Spool *spool, GError **error)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);
    const uint64_t size = spool->size + slots_size(spool->slots);

    if (spool->max_size == 0 || size < spool->max_size)
        return true;
    g_set_error(error, STATE_ERROR, STATE_ERROR_FULL,
                "the spool is full: it holds %" PRIu64 " bytes, and max_size is %" PRIu64, size,
                spool->max_size);
    return false;
}

/* Fails if writing `size` more bytes would take the disk below min_free. */
static bool check_floor(Spool *spool, uint64_t size, GError **error)
{
    struct statvfs disk;

    if (fstatvfs(spool->store->root, &disk) != 0)
        return report_errno(error, errno, "cannot measure the disk of %s", spool->store->path);
    const uint64_t available = (uint64_t)disk.f_bavail * disk.f_frsize;
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    /* Some file systems, such as a tmpfs without a limit, give no size at all. */
    if (disk.f_blocks == 0 || (available >= size && available - size >= spool->min_free))
        return true;
    g_set_error(error, STATE_ERROR, STATE_ERROR_FULL,
                "the spool's disk is full: %" PRIu64 " bytes are free, and min_free is %" PRIu64,
                available, spool->min_free);
    return false;
}

/* Moves the complete file `fd` from the drafts into the queue, durably. */
static bool admit(Spool *spool, const EntryId *id, int fd, uint64_t file_size, GError **error)
{
    const int *dirs = spool->store->dirs;

    if (fdatasync(fd) != 0)
        return report_errno(error, errno, "cannot sync a draft in %s", spool->store->path);
    if (renameat(dirs[STORE_DRAFTS], id->text, dirs[STORE_QUEUE], id->text) != 0)
        return report_errno(error, errno, "cannot add to %s", spool->store->path);
    if (fsync(dirs[STORE_QUEUE]) != 0) {
        report_errno(error, errno, "cannot sync %s", spool->store->path);
        unlinkat(dirs[STORE_QUEUE], id->text, 0);
        return false;
    }
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    spool->size += store_blocks(file_size);
    spool->churn += store_blocks(file_size);
    return true;
}

static int create_draft_file(const Spool *spool, const EntryId *id)
{
    return openat(spool->store->dirs[STORE_DRAFTS], id->text, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC,
                  PRIVATE_FILE_MODE);
}

/* The mail has been accepted, so min_free does not hold it back. */
static bool move_to_queue(const Entry *entry, void *context, GError **error)
{
    Spool *spool = context;
    g_auto(AutoFd) fd = create_draft_file(spool, &entry->id);
    bool written =
        fd >= 0 && file_write_at(fd, g_bytes_get_data(entry->image, NULL), entry->file_size, 0);

    if (!written)
        report_errno(error, errno, "cannot write to %s", spool->store->path);
    for (uint32_t i = 0; written && i < entry->count; i++)
        written = entry_write_status(entry, i, fd, error);
    if (written && admit(spool, &entry->id, fd, entry->file_size, error))
        return true;
    remove_draft(&entry->id, spool->store);
    return false;
}

static void announce(Spool *spool, const EntryId *id, int64_t received, const GPtrArray *rules)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    if (spool->listener != NULL)
        spool->listener(id, received, rules, spool->listener_context);
}

static void release(Spool *spool, uint64_t file_size)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&spool->lock);

    spool->size -= MIN(store_blocks(file_size), spool->size);
    spool->churn += store_blocks(file_size);
}

bool spool_remove(Spool *spool, const Entry *entry, GError **error)
{
    if (unlinkat(spool->store->dirs[STORE_QUEUE], entry->id.text, 0) != 0)
        return errno == ENOENT || report_errno(error, errno, "cannot remove the entry");
    release(spool, entry->file_size);
    return true;
}

/* An entry is in the queue before it leaves its slot, so these look at the slots first. */

bool spool_walk(Spool *spool, StoreVisitor visit, void *context, GError **error)
{
    g_autoptr(GArray) ids = slots_list(spool->slots);

    for (guint i = 0; i < ids->len; i++) {
        if (!visit(&g_array_index(ids, EntryId, i), context))
            return true;
    }
    return store_walk(spool->store, STORE_QUEUE, visit, context, error);
}

Entry *spool_load(Spool *spool, const EntryId *id, GError **error)
{
    Entry *entry = slots_load(spool->slots, id);

    return entry != NULL ? entry : store_load(spool->store, STORE_QUEUE, id, error);
}

bool spool_save(Spool *spool, const Entry *entry, uint32_t index, bool durable, GError **error)
{
    const bool delivered = entry->records[index].status.state == ENTRY_DELIVERED;

    if (delivered && slots_mark_delivered(spool->slots, &entry->id, index))
        return true;
    if (entry_is_delivered(entry))
        return spool_remove(spool, entry, error);
    if (!slots_move(spool->slots, &entry->id, error) ||
        !store_save(spool->store, entry, index, durable, error))
        return false;
    if (!delivered)
        return true;
    /* The statuses are read after the write, so one of two concurrent deliveries sees both. */
    g_autoptr(Entry) stored = store_load(spool->store, STORE_QUEUE, &entry->id, NULL);

    return stored == NULL || !entry_is_delivered(stored) || spool_remove(spool, stored, error);
}

bool spool_set_aside(Spool *spool, const EntryId *id, GError **error)
{
    const int *dirs = spool->store->dirs;
    const uint64_t file_size = file_size_in_queue(spool, id);

    if (renameat(dirs[STORE_QUEUE], id->text, dirs[STORE_DAMAGED], id->text) != 0)
        return report_errno(error, errno, "cannot set the entry aside");
    release(spool, file_size);
    return true;
}

enum {
    FIRST_BUFFER_SIZE = 16 * 1024,
    SMALL_DRAFT_SIZE = 60 * 1024,
    LARGE_DRAFT_SIZE = 2000 * 1024,
    MAX_LARGE_DRAFTS = 16
};

/* A message on its way into the spool. It gets a file of its own only if it outgrows memory. */
struct SpoolDraft {
    Spool *spool;
    EntryId id;
    int fd;             /* -1 until the first write */
    uint64_t written;   /* bytes in the file */
    uint32_t checksum;  /* of those */
    GByteArray *buffer; /* what follows them */
    bool is_large;      /* it counts in Spool.large_drafts */
    GError *failure;    /* of a write; the draft is then incomplete, and every later call fails */
    bool committed;
    int64_t received;       /* once it is committed */
    const GPtrArray *rules; /* likewise */
};

static int drafts_dir(const SpoolDraft *draft)
{
    return spool_store(draft->spool)->dirs[STORE_DRAFTS];
}

SpoolDraft *spool_draft_new(Spool *spool, GError **error)
{
    if (!check_cap(spool, error) || !check_floor(spool, 0, error))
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
    if (!check_floor(draft->spool, size, error))
        return false;
    if (draft->fd < 0)
        draft->fd = create_draft_file(draft->spool, &draft->id);
    if (draft->fd < 0 || !file_write_at(draft->fd, data, size, draft->written))
        return report_errno(error, errno, "cannot write to %s", spool_store(draft->spool)->path);
    draft->written += size;
    return true;
}

static void write_mail(SpoolDraft *draft, const void *data, size_t size)
{
    const bool nothing_to_do = size == 0 && draft->fd >= 0;

    if (draft->failure != NULL || nothing_to_do)
        return;
    if (write_out(draft, data, size, &draft->failure))
        draft->checksum = entry_checksum(draft->checksum, data, size);
}

static void flush(SpoolDraft *draft)
{
    write_mail(draft, draft->buffer->data, draft->buffer->len);
    g_byte_array_set_size(draft->buffer, 0);
}

static bool may_grow_large(SpoolDraft *draft)
{
    int *count = &draft->spool->large_drafts;

    if (draft->is_large)
        return true;
    draft->is_large = g_atomic_int_add(count, 1) < MAX_LARGE_DRAFTS;
    if (!draft->is_large)
        g_atomic_int_add(count, -1);
    return draft->is_large;
}

static bool has_room(SpoolDraft *draft, size_t size)
{
    const size_t total = draft->buffer->len + size;

    return total <= SMALL_DRAFT_SIZE ||
           (draft->fd < 0 && total <= LARGE_DRAFT_SIZE && may_grow_large(draft));
}

bool spool_draft_append(SpoolDraft *draft, const void *data, size_t size, GError **error)
{
    g_assert(!draft->committed);
    if (has_room(draft, size)) {
        pack_data(draft->buffer, data, size);
    } else {
        flush(draft);
        write_mail(draft, data, size);
    }
    return is_sound(draft, error);
}

GBytes *spool_draft_bytes(SpoolDraft *draft, GError **error)
{
    g_assert(!draft->committed);
    if (draft->fd < 0 && draft->failure == NULL)
        return g_bytes_new_static(draft->buffer->data, draft->buffer->len);
    flush(draft);
    return is_sound(draft, error) ? state_load(draft->fd, draft->written, error) : NULL;
}

int spool_draft_open(const SpoolDraft *draft)
{
    return draft->fd >= 0 ? openat(drafts_dir(draft), draft->id.text, O_RDONLY | O_CLOEXEC) : -1;
}

static bool commit(SpoolDraft *draft, const MailscribeEnvelope *envelope, const GPtrArray *rules,
                   GError **error)
{
    Spool *spool = draft->spool;
    GByteArray *buffer = draft->buffer;
    const size_t mail_end = buffer->len;
    const uint64_t mail_size = draft->written + mail_end;
    const uint32_t mail_checksum = entry_checksum(draft->checksum, buffer->data, mail_end);

    /* These are fixed on receipt, so that a new configuration does not change the record. */
    g_mutex_lock(&spool->lock);
    const Unparsed unparsed =
        mail_size > spool->max_message_size ? UNPARSED_TOO_LARGE : UNPARSED_NO;
    const char *helo_name = spool->helo_name;

    g_mutex_unlock(&spool->lock);
    if (!entry_pack(buffer, mail_size, mail_checksum, envelope, helo_name, rules, unparsed,
                    error) ||
        !check_floor(spool, buffer->len, error))
        return false;
    const uint32_t checksum =
        entry_checksum(mail_checksum, buffer->data + mail_end, buffer->len - mail_end);
    g_autoptr(GBytes) rest = g_byte_array_free_to_bytes(g_steal_pointer(&draft->buffer));
    const SlotsResult result =
        draft->fd < 0 ? slots_put(spool->slots, &draft->id, rest, checksum, rules->len, error)
                      : SLOTS_NO_ROOM;

    if (result != SLOTS_NO_ROOM)
        return result == SLOTS_STORED;
    return write_out(draft, g_bytes_get_data(rest, NULL), g_bytes_get_size(rest), error) &&
           admit(spool, &draft->id, draft->fd, draft->written, error);
}

bool spool_draft_commit(SpoolDraft *draft, const MailscribeEnvelope *envelope,
                        const GPtrArray *rules, GError **error)
{
    g_assert(!draft->committed);
    draft->received = envelope->received;
    draft->rules = rules;
    if (draft->failure == NULL)
        draft->committed = commit(draft, envelope, rules, &draft->failure);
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
        announce(draft->spool, &draft->id, draft->received, draft->rules);
    else if (draft->fd >= 0)
        unlinkat(drafts_dir(draft), draft->id.text, 0);
    file_close(draft->fd);
    g_clear_pointer(&draft->buffer, g_byte_array_unref);
    if (draft->is_large)
        g_atomic_int_add(&draft->spool->large_drafts, -1);
    g_clear_error(&draft->failure);
    g_free(draft);
}
