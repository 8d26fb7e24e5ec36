/*
 * See feed.h. The pipe carries for each item the sizes of its description and its content, and then
 * those two. Sizes of 0 end a round.
 */
#include "ingest/feed.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <sysexits.h>
#include <time.h>
#include <unistd.h>

#include "mailbox/mailbox.h"
#include "retention/scan.h"
#include "util/limit.h"
#include "util/state.h"

#define FEED_OPTION "--feed"

enum {
    MAX_FROM_LINE = 400,
    PIPE_SIZE = 1 << 20,
    MAX_DESCRIPTION = 1 << 16
};

typedef struct {
    uint64_t description;
    uint64_t content;
} Sizes;

/* The process that reads. */

typedef struct {
    const char *archive; /* empty if there is none */
    char *folder;        /* of the last file */
    bool in_archive;
} Source;

static void send_data(const void *data, size_t size)
{
    if (!file_write(STDOUT_FILENO, data, size))
        _exit(EX_IOERR);
}

static void send_item(const FeedItem *item)
{
    g_autoptr(GByteArray) description = g_byte_array_new();

    encoding_put_text(description, item->location);
    pack_u8(description, (uint8_t)item->status);
    encoding_put_text(description, item->failure);
    pack_u64(description, (uint64_t)item->filed);
    pack_u8(description, item->in_archive);
    const Sizes sizes = {description->len,
                         item->content != NULL ? g_bytes_get_size(item->content) : 0};

    g_byte_array_prepend(description, (const uint8_t *)&sizes, sizeof sizes);
    send_data(description->data, description->len);
    if (item->content != NULL)
        send_data(g_bytes_get_data(item->content, NULL), sizes.content);
}

/* "From SENDER Mon Jan 15 10:30:00 2024". Some writers put a zone before or after the year. */
static int64_t time_filed(const MailboxMessage *message)
{
    static const char *const forms[] = {" %a %b %d %T %z %Y", " %a %b %d %T %Y %z",
                                        " %a %b %d %T %Y"};
    const size_t size = message->entry != NULL ? g_bytes_get_size(message->entry) : 0;
    g_autofree char *line =
        g_strndup(size > 0 ? g_bytes_get_data(message->entry, NULL) : "", MIN(size, MAX_FROM_LINE));
    const char *date = g_str_has_prefix(line, "From ") ? strchr(line + strlen("From "), ' ') : NULL;

    for (size_t i = 0; date != NULL && i < G_N_ELEMENTS(forms); i++) {
        struct tm fields = {0};
        const bool is_read = strptime(date, forms[i], &fields) != NULL;
        const long offset = fields.tm_gmtoff;

        if (is_read)
            return timegm(&fields) - offset;
    }
    return message->modified;
}

static bool send_message(const MailboxMessage *message, void *context)
{
    g_autoptr(GError) too_large = NULL;
    FeedItem item = {.location = (char *)message->location,
                     .filed = time_filed(message),
                     .in_archive = ((const Source *)context)->in_archive};

    if (message->error == NULL &&
        limit_check(LIMIT_MESSAGE_SIZE, g_bytes_get_size(message->readings[0]), &too_large)) {
        item.content = message->readings[0];
    } else {
        const GError *error = message->error != NULL ? message->error : too_large;

        item.status = error->code == MAILSCRIBE_ERROR_IO ? EX_IOERR : EX_DATAERR;
        item.failure = error->message;
    }
    send_item(&item);
    return true;
}

static void send_file(const MailboxFile *file, void *context)
{
    Source *source = context;
    const MailboxReader reader = {.visit = send_message, .context = source, .parallel.jobs = 1};
    g_autofree char *folder = g_path_get_dirname(file->path);

    if (g_strcmp0(folder, source->folder) != 0) {
        g_autofree char *real = realpath(folder, NULL);

        source->in_archive = real != NULL && scan_is_within(real, source->archive);
        g_free(source->folder);
        source->folder = g_steal_pointer(&folder);
    }
    if (!mailbox_read_file(file, &reader))
        send_item(&(FeedItem){.location = (char *)file->path,
                              .status = EX_TEMPFAIL,
                              .failure = (char *)"it was renamed meanwhile; run this again"});
}

static void send_round(Source *source, char *const *paths)
{
    for (; *paths != NULL; paths++)
        mailbox_walk(*paths, send_file, source);
    send_data(&(Sizes){0}, sizeof(Sizes));
}

void feed_serve_if_asked(int argc, char **argv)
{
    if (argc < 4 || !g_str_equal(argv[1], FEED_OPTION))
        return;
    Source source = {.archive = argv[2]};
    char *statements = g_build_filename(argv[2], ".Manifests", NULL);
    const bool has_statements = *argv[2] != '\0' && access(statements, F_OK) == 0;

    /* The command decides when to stop, and then closes the pipe. */
    signal(SIGINT, SIG_IGN);
    signal(SIGTERM, SIG_IGN);
    send_round(&source, (char *[]){has_statements ? statements : NULL, NULL});
    send_round(&source, argv + 3);
    send_round(&source, argv + 3);
    _exit(EX_OK);
}

/* The command's end of the pipe. */

struct Feed {
    GPid pid;
    FILE *pipe;
};

Feed *feed_start(const char *archive, char *const *paths, GError **error)
{
    g_autoptr(GStrvBuilder) builder = g_strv_builder_new();
    GPid pid = 0;
    int fd = -1;

    g_strv_builder_add(builder, "/proc/self/exe");
    g_strv_builder_add(builder, g_get_prgname());
    g_strv_builder_add(builder, FEED_OPTION);
    g_strv_builder_add(builder, archive != NULL ? archive : "");
    for (; *paths != NULL; paths++)
        g_strv_builder_add(builder, *paths);
    g_auto(GStrv) arguments = g_strv_builder_end(builder);
    const GSpawnFlags flags = G_SPAWN_FILE_AND_ARGV_ZERO | G_SPAWN_DO_NOT_REAP_CHILD |
                              G_SPAWN_CHILD_INHERITS_STDIN | G_SPAWN_CLOEXEC_PIPES;

    if (!g_spawn_async_with_pipes(NULL, arguments, NULL, flags, NULL, NULL, &pid, NULL, &fd, NULL,
                                  error))
        return NULL;
    /* A small pipe is only slower. */
    (void)fcntl(fd, F_SETPIPE_SZ, PIPE_SIZE);
    const Feed feed = {pid, fdopen(fd, "r")};

    return g_memdup2(&feed, sizeof feed);
}

void feed_free(Feed *feed)
{
    fclose(feed->pipe);
    waitpid(feed->pid, NULL, 0);
    g_free(feed);
}

/* NULL if there are fewer. The caller owns the result. */
static GBytes *receive(Feed *feed, uint64_t size, uint64_t most)
{
    g_autofree void *data = size <= most ? g_try_malloc(size + 1) : NULL;

    if (data == NULL || fread(data, 1, size, feed->pipe) != size)
        return NULL;
    return g_bytes_new_take(g_steal_pointer(&data), size);
}

/* The caller owns the result. */
static FeedItem *receive_item(Feed *feed, const Sizes *sizes)
{
    g_autoptr(GBytes) description = receive(feed, sizes->description, MAX_DESCRIPTION);

    if (description == NULL)
        return NULL;
    g_autoptr(FeedItem) item = g_new0(FeedItem, 1);
    Cursor in = cursor_over(description);

    item->location = encoding_get_text(&in);
    item->status = cursor_u8(&in);
    item->failure = encoding_get_text(&in);
    item->filed = (int64_t)cursor_u64(&in);
    item->in_archive = cursor_u8(&in) != 0;
    item->content = receive(feed, sizes->content, limit_value(LIMIT_MESSAGE_SIZE));
    if (in.failed || item->location == NULL || item->content == NULL ||
        (item->status == EX_OK) != (item->failure == NULL))
        return NULL;
    return g_steal_pointer(&item);
}

FeedItem *feed_next(Feed *feed, GError **error)
{
    Sizes sizes;
    const bool has_sizes = fread(&sizes, sizeof sizes, 1, feed->pipe) == 1;

    if (has_sizes && sizes.description == 0)
        return NULL;
    FeedItem *item = has_sizes ? receive_item(feed, &sizes) : NULL;

    if (item == NULL)
        report_error(error, MAILSCRIBE_ERROR_IO, "the process that reads the mailboxes has failed");
    return item;
}

void feed_item_free(FeedItem *item)
{
    g_free(item->location);
    g_free(item->failure);
    g_bytes_unref(item->content);
    g_free(item);
}
