/* The command's side of dispatch.h: batches, and the threads that share an mbox. */
#include "dispatch.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <unistd.h>

#include "util/limit.h"
#include "util/report.h"

enum {
    /* The way to a worker costs as much as reading a small record, so several go together. */
    BATCH_ITEMS = CHANNEL_MAX_FILES,
    BATCH_BYTES = 1 << 20,
    /* Batches grow by one for so many messages, since a few are better spread over the workers. */
    BATCH_GROWTH = 8,
    /* Of the descriptors that a process may have, batches take one in so many. */
    DESCRIPTOR_SHARE = 4,
    /* After so many, the threads for an mbox are counted anew. */
    CHUNKS_PER_THREAD = 16
};

struct Dispatch {
    DispatchClient client;
    Confined *workers;
    GAsyncQueue *splitters; /* of Confined, each used by one mbox at a time and so one process */
    GAsyncQueue *batches;   /* of Batch: those that are not full yet */
    size_t most_items;      /* in a batch */
    atomic_size_t files;
    atomic_size_t answered;
    atomic_uint busy; /* threads */
    atomic_bool is_stopped;
    _Atomic(GError *) error;
};

typedef struct {
    MailboxFile *file;
    int fd;
    struct stat status;
    GArray *only; /* or NULL */
} OpenFile;

typedef struct {
    OpenFile *source; /* owned if the spot is the whole file */
    MailboxSpot spot;
    GBytes *entry; /* if the worker cannot read it from the file */
} Item;

typedef struct {
    Item items[BATCH_ITEMS];
    size_t count;
    uint64_t bytes;
} Batch;

/* An mbox or a pipe that is being read. */
typedef struct {
    Dispatch *dispatch;
    OpenFile *source;
    Confined *splitter; /* NULL if `only` says where its messages are */

    GMutex lock;    /* for all that follows */
    guint taken;    /* of `only` */
    uint32_t count; /* of messages so far */
    uint64_t offset;
    bool is_begun;
    bool has_ended;
    GError *error;
} Mbox;

static Confined *workers_new(void)
{
    return confined_new(limit_value(LIMIT_SEARCH_MEMORY),
                        (uint32_t)limit_value(LIMIT_SEARCH_SECONDS));
}

static void open_file_free(OpenFile *source)
{
    close(source->fd);
    g_free(source->file);
    g_clear_pointer(&source->only, g_array_unref);
    g_free(source);
}

static void batch_free(gpointer data)
{
    Batch *batch = data;

    for (Item *item = batch->items; item < batch->items + batch->count; item++) {
        if (item->spot.is_whole_file)
            open_file_free(item->source);
        g_bytes_unref(item->entry);
    }
    g_free(batch);
}

Dispatch *dispatch_new(const DispatchClient *client)
{
    const size_t descriptors = (size_t)sysconf(_SC_OPEN_MAX) / DESCRIPTOR_SHARE;
    Dispatch *dispatch = g_new(Dispatch, 1);

    *dispatch = (Dispatch){.client = *client,
                           .workers = workers_new(),
                           .splitters = g_async_queue_new_full((GDestroyNotify)confined_free),
                           .batches = g_async_queue_new_full(batch_free),
                           .most_items = CLAMP(descriptors / parallel_jobs(&client->parallel), 1,
                                               (size_t)BATCH_ITEMS)};
    return dispatch;
}

void dispatch_free(Dispatch *dispatch)
{
    confined_free(dispatch->workers);
    g_async_queue_unref(dispatch->splitters);
    g_async_queue_unref(dispatch->batches);
    if (dispatch->error != NULL)
        g_error_free(dispatch->error);
    g_free(dispatch);
}

void dispatch_stop(Dispatch *dispatch)
{
    dispatch->is_stopped = true;
}

bool dispatch_has_stopped(const Dispatch *dispatch)
{
    return dispatch->is_stopped;
}

static Place place_of(const OpenFile *source, MailboxSpot spot, const char *location)
{
    return (Place){source->file, &source->status, spot, location};
}

static void fail(Dispatch *dispatch, const OpenFile *source, MailboxSpot spot, const GError *error)
{
    g_autofree char *location = mailbox_location(source->file->path, spot.number);
    const Place place = place_of(source, spot, location);

    if (!g_error_matches(error, WORKER_ERROR, WORKER_ERROR_UNAVAILABLE)) {
        dispatch->client.fail(&place, error, dispatch->client.context);
        return;
    }
    GError *earlier = atomic_exchange(&dispatch->error, g_error_copy(error));

    g_clear_error(&earlier);
    dispatch_stop(dispatch);
}

/* Sets `error` for an Outcome that the caller has no other use for. */
static void get_failure(Cursor *reply, Outcome outcome, GError **error)
{
    const bool has_text = outcome == OUTCOME_UNREADABLE || outcome == OUTCOME_DAMAGED;
    g_autofree char *text = has_text ? encoding_get_text(reply) : NULL;

    if (text == NULL)
        g_set_error(error, WORKER_ERROR, WORKER_ERROR_FAULT, "the worker's reply is malformed");
    else
        report_error(error,
                     outcome == OUTCOME_DAMAGED ? MAILSCRIBE_ERROR_DAMAGED : MAILSCRIBE_ERROR_IO,
                     "%s", text);
}

/* For a worker, which starts at its beginning even if another one has tried. */
static void put_file(GByteArray *request, JobFiles *files, const OpenFile *source)
{
    const bool is_regular = S_ISREG(source->status.st_mode);

    if (is_regular)
        lseek(source->fd, 0, SEEK_SET);
    files->fds[files->count++] = source->fd;
    pack_u64(request, is_regular ? (uint64_t)source->status.st_size : 0);
    pack_u8(request, source->file->in_maildir);
}

static void put_item(GByteArray *request, JobFiles *files, const Item *item)
{
    if (item->entry != NULL) {
        pack_u8(request, ITEM_ENTRY);
        pack_counted(request, item->entry);
    } else if (item->spot.is_whole_file) {
        pack_u8(request, ITEM_FILE);
        put_file(request, files, item->source);
    } else {
        pack_u8(request, ITEM_SPAN);
        files->fds[files->count++] = item->source->fd;
        pack_u64(request, item->spot.offset);
        pack_u32(request, item->spot.size);
    }
}

/* False if the answer is malformed. */
static bool take_answer(Dispatch *dispatch, const Item *item, Cursor *reply)
{
    const bool is_numbered = cursor_u8(reply) != 0;
    g_autoptr(GBytes) content = cursor_counted(reply);
    MailboxSpot spot = item->spot;

    if (content == NULL)
        return false;
    if (spot.is_whole_file)
        spot.number = is_numbered;
    g_autofree char *location = mailbox_location(item->source->file->path, spot.number);
    const Place place = place_of(item->source, spot, location);
    Cursor answer = cursor_over(content);

    dispatch->client.answer(&place, &answer, dispatch->client.context);
    return !answer.failed;
}

static void read_mbox(Dispatch *dispatch, OpenFile *source);

static void take_outcome(Dispatch *dispatch, const Item *item, Cursor *reply)
{
    const Outcome outcome = cursor_u8(reply);
    g_autoptr(GError) error = NULL;

    if (outcome == OUTCOME_MBOX && item->spot.is_whole_file) {
        read_mbox(dispatch, item->source);
    } else if (outcome != OUTCOME_ANSWER || !take_answer(dispatch, item, reply)) {
        get_failure(reply, outcome, &error);
        fail(dispatch, item->source, item->spot, error);
    }
}

/* If several fail together, each is tried alone, so that a crash costs one. */
static void run_items(Dispatch *dispatch, const Item *items, size_t count)
{
    const GByteArray *question = dispatch->client.question;
    g_autoptr(GByteArray) request = confined_request_new(dispatch->workers);
    g_autoptr(GError) error = NULL;
    JobFiles files = {0};

    if (dispatch->is_stopped)
        return;
    pack_data(request, question->data, question->len);
    for (size_t i = 0; i < count; i++)
        put_item(request, &files, &items[i]);
    g_autoptr(GBytes) reply = confined_run_with(dispatch->workers, request, &files, &error);

    if (reply != NULL) {
        Cursor outcomes = cursor_over(reply);

        dispatch->answered += count;
        for (size_t i = 0; i < count && !dispatch->is_stopped; i++)
            take_outcome(dispatch, &items[i], &outcomes);
    } else if (count == 1 || error->code == WORKER_ERROR_UNAVAILABLE) {
        fail(dispatch, items->source, items->spot, error);
    } else {
        for (size_t i = 0; i < count; i++)
            run_items(dispatch, &items[i], 1);
    }
}

/* Frees the batch. */
static void run_batch(Dispatch *dispatch, Batch *batch)
{
    run_items(dispatch, batch->items, batch->count);
    batch_free(batch);
}

/* Returns whether the batch is full. */
static bool add_item(const Dispatch *dispatch, Batch *batch, Item item, uint64_t size)
{
    batch->items[batch->count++] = item;
    batch->bytes += size;
    return batch->bytes >= BATCH_BYTES ||
           batch->count >= MIN(dispatch->most_items, 1 + dispatch->answered / BATCH_GROWTH);
}

/* Whether `only` lets the message be read. Each is asked about once, in order. */
static bool is_wanted(Mbox *mbox, uint32_t number)
{
    const GArray *only = mbox->source->only;

    if (only == NULL)
        return true;
    if (mbox->taken == only->len || g_array_index(only, MailboxSpot, mbox->taken).number != number)
        return false;
    mbox->taken++;
    return true;
}

static void get_entries(Mbox *mbox, Cursor *reply, GArray *items)
{
    const bool is_numbered = cursor_u8(reply) != 0;
    const bool is_verbatim = cursor_u8(reply) != 0;

    while (cursor_left(reply) > 0) {
        g_autoptr(GBytes) entry = is_verbatim ? NULL : cursor_counted(reply);
        const MailboxSpot spot = {.offset = mbox->offset,
                                  .size = is_verbatim ? cursor_u32(reply) : 0,
                                  .number = is_numbered ? ++mbox->count : 0};

        mbox->offset += spot.size;
        if (!reply->failed && is_wanted(mbox, spot.number))
            g_array_append_vals(items, &(Item){mbox->source, spot, g_steal_pointer(&entry)}, 1);
    }
}

static void split_on(Mbox *mbox, GArray *items)
{
    const OpenFile *source = mbox->source;
    const ParallelProgress progress = mbox->dispatch->client.parallel.progress;
    g_autoptr(GByteArray) request = confined_second_request_new(mbox->splitter);
    JobFiles files = {0};

    if (!mbox->is_begun)
        put_file(request, &files, source);
    mbox->is_begun = true;
    g_autoptr(GBytes) reply = confined_run_with(mbox->splitter, request, &files, &mbox->error);
    Cursor in = reply != NULL ? cursor_over(reply) : cursor_over_memory(NULL, 0);
    const Outcome outcome = cursor_u8(&in);

    if (outcome == OUTCOME_ENTRIES)
        get_entries(mbox, &in, items);
    mbox->has_ended = outcome != OUTCOME_ENTRIES || in.failed;
    if (mbox->has_ended && outcome != OUTCOME_END && mbox->error == NULL)
        get_failure(&in, outcome, &mbox->error);
    if (progress != NULL && mbox->dispatch->files == 1 && source->status.st_size > 0)
        progress((size_t)lseek(source->fd, 0, SEEK_CUR), (size_t)source->status.st_size);
}

static void take_known(Mbox *mbox, GArray *items)
{
    const GArray *only = mbox->source->only;

    while (items->len < BATCH_ITEMS && mbox->taken < only->len) {
        const Item item = {mbox->source, g_array_index(only, MailboxSpot, mbox->taken++), NULL};

        g_array_append_val(items, item);
    }
    mbox->has_ended = mbox->taken == only->len;
}

/* Returns 1 once there is no more. */
static int read_chunk(G_GNUC_UNUSED size_t index, void *context)
{
    Mbox *mbox = context;
    Dispatch *dispatch = mbox->dispatch;
    g_autoptr(GArray) items = g_array_new(FALSE, FALSE, sizeof(Item));

    g_mutex_lock(&mbox->lock);
    mbox->has_ended |= dispatch->is_stopped;
    if (!mbox->has_ended)
        (mbox->splitter != NULL ? split_on : take_known)(mbox, items);
    const bool has_ended = mbox->has_ended;

    g_mutex_unlock(&mbox->lock);
    for (guint next = 0; next < items->len;) {
        Batch *batch = g_new0(Batch, 1);

        while (!add_item(dispatch, batch, g_array_index(items, Item, next++), 0) &&
               next < items->len)
            continue;
        run_batch(dispatch, batch);
    }
    return has_ended;
}

static bool knows_spans(const GArray *only)
{
    return only != NULL && (only->len == 0 || g_array_index(only, MailboxSpot, 0).size > 0);
}

/* With the help of a thread for each one that has run out of files. */
static void read_mbox(Dispatch *dispatch, OpenFile *source)
{
    const unsigned jobs = parallel_jobs(&dispatch->client.parallel);
    Mbox mbox = {.dispatch = dispatch, .source = source};

    if (!knows_spans(source->only)) {
        mbox.splitter = g_async_queue_try_pop(dispatch->splitters);
        mbox.splitter = mbox.splitter != NULL ? mbox.splitter : workers_new();
    }
    g_mutex_init(&mbox.lock);
    while (!mbox.has_ended) {
        const unsigned busy = dispatch->busy;
        const unsigned helpers = jobs - MIN(busy, jobs);

        dispatch->busy += helpers;
        parallel_run(&(ParallelOptions){.jobs = 1 + helpers},
                     (size_t)CHUNKS_PER_THREAD * (1 + helpers), read_chunk, &mbox);
        dispatch->busy -= helpers;
    }
    g_mutex_clear(&mbox.lock);
    /* After an error it may still be at this file. */
    if (mbox.error != NULL)
        g_clear_pointer(&mbox.splitter, confined_free);
    if (mbox.splitter != NULL)
        g_async_queue_push(dispatch->splitters, mbox.splitter);
    const Place end = place_of(source, (MailboxSpot){.number = mbox.count, .is_whole_file = true},
                               source->file->path);

    if (mbox.error != NULL)
        fail(dispatch, source, (MailboxSpot){.is_whole_file = true}, mbox.error);
    else if (dispatch->client.end_mbox != NULL && !dispatch->is_stopped)
        dispatch->client.end_mbox(&end, dispatch->client.context);
    g_clear_error(&mbox.error);
}

/* Takes over `source`. */
static void add_file(Dispatch *dispatch, OpenFile *source)
{
    const Item item = {source, {.is_whole_file = true}, NULL};
    Batch *batch = g_async_queue_try_pop(dispatch->batches);

    /* The disk gets a whole batch to work on, where a worker would ask for one file at a time. */
    posix_fadvise(source->fd, 0, BATCH_BYTES, POSIX_FADV_WILLNEED);
    batch = batch != NULL ? batch : g_new0(Batch, 1);
    if (add_item(dispatch, batch, item, (uint64_t)source->status.st_size))
        run_batch(dispatch, batch);
    else
        g_async_queue_push(dispatch->batches, batch);
}

bool dispatch_file(Dispatch *dispatch, const MailboxFile *file, int fd, const struct stat *status,
                   GArray *only)
{
    OpenFile *source = g_new(OpenFile, 1);

    *source = (OpenFile){g_memdup2(file, mailbox_file_size(file)), fd, *status, only};
    dispatch->files++;
    dispatch->busy++;
    /* A pipe can be read only once, so it is not first tried as one message. */
    if (only == NULL && S_ISREG(status->st_mode)) {
        add_file(dispatch, source);
    } else {
        read_mbox(dispatch, source);
        open_file_free(source);
    }
    dispatch->busy--;
    return !dispatch->is_stopped;
}

static int run_waiting(G_GNUC_UNUSED size_t index, void *context)
{
    Dispatch *dispatch = context;

    dispatch->busy++;
    run_batch(dispatch, g_async_queue_pop(dispatch->batches));
    dispatch->busy--;
    return 0;
}

bool dispatch_flush(Dispatch *dispatch, GError **error)
{
    parallel_run(&(ParallelOptions){.jobs = dispatch->client.parallel.jobs},
                 (size_t)g_async_queue_length(dispatch->batches), run_waiting, dispatch);
    if (dispatch->error != NULL)
        g_propagate_error(error, g_error_copy(dispatch->error));
    return dispatch->error == NULL;
}
