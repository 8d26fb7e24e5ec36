/* See slots.h. A slot's own lock is taken before that of the table. */
#include "spool/slots.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/log.h"

/* The file: a header, an entry, and whatever longer entries have left behind it. */

#define FOLDER "slots"
#define MAGIC "MSCSLOT\n"

enum {
    SLOT_VERSION = 1,
    MAGIC_SIZE = sizeof MAGIC - 1,
    /* The magic, the version, the id and the size of the entry. Their checksum follows. */
    FIELDS_SIZE = MAGIC_SIZE + 4 + ENTRY_ID_LENGTH + 4,
    MARK_SIZE = 4,
    MARKS_OFFSET = SLOT_HEADER_SIZE - SLOT_MAX_RECORDS * MARK_SIZE
};

typedef struct {
    EntryId id;
    GBytes *image; /* NULL if the slot is free */
    uint32_t mark;
    uint32_t waiting; /* records */
    bool delivered[SLOT_MAX_RECORDS];
} Content;

/* What marks a record as delivered depends on the entry, so that no earlier mark can count. */
static uint32_t mark_for(uint32_t checksum)
{
    return checksum | 1;
}

static int open_file(const Store *store, unsigned number, int flags)
{
    char name[sizeof FOLDER "/4294967295"];

    g_snprintf(name, sizeof name, FOLDER "/%u", number);
    return openat(store->root, name, flags | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC,
                  PRIVATE_FILE_MODE);
}

/* The checksum covers entry and header, so a power cut may store their blocks in any order. */
static bool write_content(int fd, Content *content, uint32_t checksum)
{
    g_autoptr(GByteArray) header = g_byte_array_sized_new(SLOT_HEADER_SIZE);
    static const uint8_t zeros[SLOT_HEADER_SIZE];
    size_t size = 0;
    const void *image = g_bytes_get_data(content->image, &size);

    pack_data(header, MAGIC, MAGIC_SIZE);
    pack_u32(header, SLOT_VERSION);
    pack_data(header, content->id.text, ENTRY_ID_LENGTH);
    pack_u32(header, (uint32_t)size);
    checksum = entry_checksum(checksum, header->data, FIELDS_SIZE);
    pack_u32(header, checksum);
    pack_data(header, zeros, SLOT_HEADER_SIZE - header->len);
    content->mark = mark_for(checksum);
    return file_write_at(fd, image, size, SLOT_HEADER_SIZE) &&
           file_write_at(fd, header->data, header->len, 0) && fdatasync(fd) == 0;
}

/* The caller owns the result. */
static Entry *entry_of(const Content *content, GError **error)
{
    Entry *entry = entry_parse(content->image, &content->id, error);

    for (uint32_t i = 0; entry != NULL && i < MIN(entry->count, SLOT_MAX_RECORDS); i++) {
        if (content->delivered[i])
            entry->records[i].status.state = ENTRY_DELIVERED;
    }
    return entry;
}

/*
 * Takes the entry `image` with the marks in `header`, unless it is torn. A CRC cannot tell apart
 * two runs that each end in their own CRC, as footers do, so the entry's own are checked too.
 */
static bool take_content(Content *content, GBytes *image, Cursor *header, GError **error)
{
    g_autoptr(GError) trouble = NULL;
    g_autoptr(Entry) entry = entry_parse(image, &content->id, &trouble);

    if (g_error_matches(trouble, STATE_ERROR, STATE_ERROR_NEWER)) {
        g_propagate_error(error, g_steal_pointer(&trouble));
        return false;
    }
    if (entry == NULL ||
        entry_checksum(0, g_bytes_get_data(image, NULL), entry->mail_size) != entry->mail_checksum)
        return true;
    cursor_skip(header, MARKS_OFFSET - header->offset);
    for (uint32_t i = 0; i < MIN(entry->count, SLOT_MAX_RECORDS); i++) {
        content->delivered[i] = cursor_u32(header) == content->mark;
        content->waiting += !content->delivered[i];
    }
    if (content->waiting > 0)
        content->image = g_bytes_ref(image);
    return true;
}

/* A file that is free or torn leaves `content` without an image. A torn one was never accepted. */
static bool read_content(int fd, Content *content, GError **error)
{
    uint8_t header[SLOT_HEADER_SIZE];
    const ssize_t header_size = pread(fd, header, sizeof header, 0);
    Cursor in = cursor_over_memory(header, sizeof header);
    char id[ENTRY_ID_LENGTH + 1] = "";

    if (header_size < 0)
        return report_errno(error, errno, "cannot read it");
    if (header_size < SLOT_HEADER_SIZE || !cursor_match(&in, MAGIC, MAGIC_SIZE))
        return true;
    const uint32_t version = cursor_u32(&in);

    if (version > SLOT_VERSION) {
        g_set_error(error, STATE_ERROR, STATE_ERROR_NEWER,
                    "its format is version %" PRIu32 ", and this release reads up to version %d",
                    version, SLOT_VERSION);
        return false;
    }
    memcpy(id, cursor_take(&in, ENTRY_ID_LENGTH), ENTRY_ID_LENGTH);
    const uint32_t size = cursor_u32(&in);
    const uint32_t checksum = cursor_u32(&in);

    if (size == 0 || size > SLOT_MAX_ENTRY_SIZE || !entry_id_parse(id, &content->id))
        return true;
    uint8_t *data = g_malloc(size);
    g_autoptr(GBytes) image = g_bytes_new_take(data, size);
    const ssize_t image_size = pread(fd, data, size, SLOT_HEADER_SIZE);

    if (image_size < 0)
        return report_errno(error, errno, "cannot read it");
    if (image_size != (ssize_t)size ||
        entry_checksum(entry_checksum(0, data, size), header, FIELDS_SIZE) != checksum)
        return true;
    content->mark = mark_for(checksum);
    return take_content(content, image, &in, error);
}

/* A file that does not exist is free. */
static bool read_file(const Store *store, unsigned number, Content *content, GError **error)
{
    g_auto(AutoFd) fd = open_file(store, number, O_RDONLY);
    const bool is_read = fd >= 0 ? read_content(fd, content, error)
                                 : errno == ENOENT || report_errno(error, errno, "cannot open it");

    if (!is_read)
        g_prefix_error(error, "%s/" FOLDER "/%u: ", store->path, number);
    return is_read;
}

Entry *slots_read_one(const Store *store, unsigned number)
{
    Content content = {0};

    read_file(store, number, &content, NULL);
    g_autoptr(GBytes) image = content.image;

    return image != NULL ? entry_of(&content, NULL) : NULL;
}

GPtrArray *slots_read(const Store *store)
{
    GPtrArray *entries = g_ptr_array_new_with_free_func((GDestroyNotify)entry_free);

    for (unsigned number = 0; number < SLOT_COUNT; number++) {
        Entry *entry = slots_read_one(store, number);

        if (entry != NULL)
            g_ptr_array_add(entries, entry);
    }
    return entries;
}

/* The daemon's table of slots. */

enum {
    MAX_HELD_SIZE = 32 * 1024 * 1024,
    MAX_WAIT = 1 * G_USEC_PER_SEC,
    /* After an entry has had to wait, new ones go straight to the queue for this long. */
    BYPASS_TIME = 5 * G_USEC_PER_SEC,
    /* Even a busy file is emptied this often, for what a long entry has left at its end. */
    MAX_USE_TIME = 10 * G_USEC_PER_SEC
};

/* Times are monotonic. */
typedef struct {
    GMutex lock;
    unsigned number;
    int fd; /* -1 while it is not in use */
    Content content;
    int64_t changed;
    int64_t first_used; /* since the file was empty; 0 while it is */
} Slot;

struct Slots {
    const Store *store;
    int folder;
    SlotMover move;
    void *context;
    Slot all[SLOT_COUNT];

    GMutex lock;       /* for all below */
    GPtrArray *unused; /* of Slot, the last freed at the end */
    GHashTable *by_id;
    uint64_t size;
    int64_t bypass_until;
};

static void enter(Slots *slots, Slot *slot)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&slots->lock);

    slot->changed = g_get_monotonic_time();
    g_hash_table_insert(slots->by_id, slot->content.id.text, slot);
}

/* With the slot's lock held. */
static bool empty_file(Slot *slot)
{
    if (slot->first_used != 0 && ftruncate(slot->fd, 0) != 0)
        return false;
    slot->first_used = 0;
    return true;
}

/* With the slot's lock held. If the file cannot be changed, a crash repeats a delivery. */
static void release(Slots *slots, Slot *slot)
{
    static const uint8_t no_magic[MAGIC_SIZE];

    slot->changed = g_get_monotonic_time();
    if (slot->changed - slot->first_used >= MAX_USE_TIME)
        empty_file(slot);
    else
        file_write_at(slot->fd, no_magic, sizeof no_magic, 0);
    g_mutex_lock(&slots->lock);
    if (g_hash_table_lookup(slots->by_id, slot->content.id.text) == slot)
        g_hash_table_remove(slots->by_id, slot->content.id.text);
    slots->size -= store_blocks(g_bytes_get_size(slot->content.image));
    g_ptr_array_add(slots->unused, slot);
    g_mutex_unlock(&slots->lock);
    g_clear_pointer(&slot->content.image, g_bytes_unref);
}

/* The queue has the later copy of an entry whose move was interrupted. */
static bool is_elsewhere(const Slots *slots, const EntryId *id)
{
    return faccessat(slots->store->dirs[STORE_QUEUE], id->text, F_OK, 0) == 0 ||
           g_hash_table_contains(slots->by_id, id->text);
}

/* A file that cannot be read may hold mail, so it is neither used nor emptied. */
static void recover(Slots *slots, Slot *slot)
{
    g_autoptr(GError) error = NULL;

    if (read_file(slots->store, slot->number, &slot->content, &error)) {
        slot->fd = open_file(slots->store, slot->number, O_WRONLY);
        if (slot->fd < 0 && errno != ENOENT)
            report_errno(&error, errno, "cannot write to %s/" FOLDER "/%u", slots->store->path,
                         slot->number);
    }
    if (error != NULL) {
        log_error("%s; the file is left alone", error->message);
        g_clear_pointer(&slot->content.image, g_bytes_unref);
        return;
    }
    slot->first_used = slot->fd >= 0 ? g_get_monotonic_time() : 0;
    if (slot->content.image == NULL || is_elsewhere(slots, &slot->content.id)) {
        g_clear_pointer(&slot->content.image, g_bytes_unref);
        empty_file(slot);
        g_ptr_array_add(slots->unused, slot);
        return;
    }
    slots->size += store_blocks(g_bytes_get_size(slot->content.image));
    enter(slots, slot);
}

Slots *slots_open(const Store *store, SlotMover move, void *context, GError **error)
{
    g_autofree char *path = g_build_filename(store->path, FOLDER, NULL);

    if (!file_make_dirs(path, error))
        return NULL;
    const int folder = openat(store->root, FOLDER, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);

    /* The last daemon may have died between making a file and syncing its name. */
    if (folder < 0 || fsync(folder) != 0) {
        report_errno(error, errno, "cannot open %s", path);
        file_close(folder);
        return NULL;
    }
    Slots *slots = g_new0(Slots, 1);

    slots->store = store;
    slots->folder = folder;
    slots->move = move;
    slots->context = context;
    slots->unused = g_ptr_array_new();
    slots->by_id = g_hash_table_new(g_str_hash, g_str_equal);
    g_mutex_init(&slots->lock);
    for (unsigned number = SLOT_COUNT; number-- > 0;) {
        Slot *slot = &slots->all[number];

        g_mutex_init(&slot->lock);
        slot->number = number;
        slot->fd = -1;
        recover(slots, slot);
    }
    return slots;
}

void slots_free(Slots *slots)
{
    if (slots == NULL)
        return;
    for (Slot *slot = slots->all; slot < slots->all + SLOT_COUNT; slot++) {
        file_close(slot->fd);
        g_bytes_unref(slot->content.image);
        g_mutex_clear(&slot->lock);
    }
    file_close(slots->folder);
    g_ptr_array_unref(slots->unused);
    g_hash_table_unref(slots->by_id);
    g_mutex_clear(&slots->lock);
    g_free(slots);
}

static Slot *take_unused(Slots *slots, size_t size)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&slots->lock);

    if (slots->unused->len == 0 || slots->size + size > MAX_HELD_SIZE ||
        g_get_monotonic_time() < slots->bypass_until)
        return NULL;
    slots->size += store_blocks(size);
    return g_ptr_array_steal_index(slots->unused, slots->unused->len - 1);
}

static bool create_file(const Slots *slots, Slot *slot)
{
    const int fd = open_file(slots->store, slot->number, O_WRONLY | O_CREAT);

    if (fd >= 0 && fsync(slots->folder) == 0)
        slot->fd = fd;
    else
        file_close(fd);
    return slot->fd >= 0;
}

SlotsResult slots_put(Slots *slots, const EntryId *id, GBytes *image, uint32_t checksum,
                      uint32_t count, GError **error)
{
    const size_t size = g_bytes_get_size(image);
    const bool fits = size <= SLOT_MAX_ENTRY_SIZE && count <= SLOT_MAX_RECORDS;
    Slot *slot = fits ? take_unused(slots, size) : NULL;

    if (slot == NULL)
        return SLOTS_NO_ROOM;
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&slot->lock);
    const bool is_open = slot->fd >= 0 || create_file(slots, slot);

    slot->content = (Content){.id = *id, .image = g_bytes_ref(image), .waiting = count};
    if (is_open && slot->first_used == 0)
        slot->first_used = g_get_monotonic_time();
    if (is_open && write_content(slot->fd, &slot->content, checksum)) {
        enter(slots, slot);
        return SLOTS_STORED;
    }
    report_errno(error, errno, "cannot write to %s", slots->store->path);
    empty_file(slot);
    release(slots, slot);
    return SLOTS_FAILED;
}

/* The slot that has the entry, locked, or NULL. */
static Slot *lock_slot_of(Slots *slots, const EntryId *id)
{
    g_mutex_lock(&slots->lock);
    Slot *slot = g_hash_table_lookup(slots->by_id, id->text);

    g_mutex_unlock(&slots->lock);
    if (slot == NULL)
        return NULL;
    g_mutex_lock(&slot->lock);
    if (slot->content.image != NULL && strcmp(slot->content.id.text, id->text) == 0)
        return slot;
    g_mutex_unlock(&slot->lock);
    return NULL;
}

Entry *slots_load(Slots *slots, const EntryId *id)
{
    Slot *slot = lock_slot_of(slots, id);

    if (slot == NULL)
        return NULL;
    Entry *entry = entry_of(&slot->content, NULL);

    g_mutex_unlock(&slot->lock);
    return entry;
}

bool slots_mark_delivered(Slots *slots, const EntryId *id, uint32_t index)
{
    Slot *slot = lock_slot_of(slots, id);

    if (slot == NULL)
        return false;
    Content *content = &slot->content;
    const uint32_t mark = GUINT32_TO_LE(content->mark);

    content->waiting -= !content->delivered[index];
    content->delivered[index] = true;
    if (content->waiting == 0)
        release(slots, slot);
    else
        file_write_at(slot->fd, &mark, sizeof mark, MARKS_OFFSET + (uint64_t)index * MARK_SIZE);
    g_mutex_unlock(&slot->lock);
    return true;
}

/* With the slot's lock held. */
static bool move_out(Slots *slots, Slot *slot, GError **error)
{
    g_autoptr(Entry) entry = entry_of(&slot->content, error);

    if (entry == NULL || !slots->move(entry, slots->context, error))
        return false;
    release(slots, slot);
    return true;
}

bool slots_move(Slots *slots, const EntryId *id, GError **error)
{
    Slot *slot = lock_slot_of(slots, id);

    if (slot == NULL)
        return true;
    const bool moved = move_out(slots, slot, error);

    g_mutex_unlock(&slot->lock);
    return moved;
}

static void append_id(void *text, G_GNUC_UNUSED void *slot, void *ids)
{
    g_array_append_vals(ids, text, 1);
}

GArray *slots_list(Slots *slots)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&slots->lock);
    GArray *ids = g_array_new(FALSE, FALSE, sizeof(EntryId));

    g_hash_table_foreach(slots->by_id, append_id, ids);
    return ids;
}

uint64_t slots_size(Slots *slots)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&slots->lock);

    return slots->size;
}

static void bypass(Slots *slots)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&slots->lock);

    slots->bypass_until = g_get_monotonic_time() + BYPASS_TIME;
}

/* With the slot's lock held. A file that is closed is known to be empty on stable storage. */
static bool retire_file(Slot *slot)
{
    if (!empty_file(slot) || fdatasync(slot->fd) != 0)
        return false;
    close(slot->fd);
    slot->fd = -1;
    return true;
}

/* One failure does not spare the other files, and the first is reported. */
static bool clear_unchanged_since(Slots *slots, int64_t time, GError **error)
{
    bool cleared = true;

    for (Slot *slot = slots->all; slot < slots->all + SLOT_COUNT; slot++) {
        G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&slot->lock);
        GError **first_error = cleared ? error : NULL;

        if (slot->fd < 0 || slot->changed > time)
            continue;
        if (slot->content.image != NULL)
            bypass(slots);
        if (slot->content.image != NULL && !move_out(slots, slot, first_error))
            cleared = false;
        else if (!retire_file(slot))
            cleared = report_errno(first_error, errno, "cannot empty %s/" FOLDER "/%u",
                                   slots->store->path, slot->number);
    }
    return cleared;
}

bool slots_tidy(Slots *slots, GError **error)
{
    return clear_unchanged_since(slots, g_get_monotonic_time() - MAX_WAIT, error);
}

bool slots_clear(Slots *slots, GError **error)
{
    return clear_unchanged_since(slots, G_MAXINT64, error);
}
