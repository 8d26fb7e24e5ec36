/* See postmap.h. */
#include "postfix/postmap.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "postfix/postconf.h"
#include "util/file.h"
#include "util/report.h"
#include "util/text.h"
#include "util/textfile.h"

/*
 * One long-lived "postmap -q -" process, which answers for one table. postmap buffers its output
 * and prints nothing for a miss. So it gets a second table, whose only key is a random marker with
 * a value that is longer than the buffer. Asking for the marker after each key pushes the answer
 * out, and shows where it ends.
 */

#define PROXY_PREFIX "proxy:"
#define SOCKET_PREFIX ":unix:"

enum {
    PADDING_BYTES = 4200,
    READ_BYTES = 16384,
    /* As with Postfix's own processes, a limited life picks up changes that no file shows. */
    MAX_AGE_SECONDS = 60,
};

struct Postmap {
    pid_t pid;
    int dialogue;   /* its standard input and output */
    int complaints; /* its standard error, or -1 after the end of that */
    char *marker;
    char *last_complaint;
    bool owes_padding; /* the end of the last marker's line is still in its buffer */
    FileStamps *files;
    int64_t started;
};

/* Every path in a table's name, with the suffixes that its indexed file may have. */
static FileStamps *stamp_files(const char *table)
{
    static const char *const suffixes[] = {"", ".db", ".lmdb", ".cdb"};
    FileStamps *stamps = file_stamps_new();

    for (const char *p = table; (p = strstr(p, ":/")) != NULL;) {
        const size_t length = strcspn(++p, ",} \t");

        for (size_t i = 0; i < G_N_ELEMENTS(suffixes); i++) {
            g_autofree char *path = g_strdup_printf("%.*s%s", (int)length, p, suffixes[i]);

            if (i == 0 || access(path, F_OK) == 0)
                file_stamps_add(stamps, path);
        }
    }
    return stamps;
}

char *postmap_without_proxy(const char *table)
{
    GString *name = g_string_new(table);

    for (char *p = name->str; (p = strstr(p, PROXY_PREFIX)) != NULL;) {
        if (p == name->str || strchr("{, \t", p[-1]) != NULL)
            g_string_erase(name, p - name->str, (gssize)strlen(PROXY_PREFIX));
        else
            p++;
    }
    return g_string_free(name, FALSE);
}

/* A chrooted daemon finds unix:/path below the queue directory. The caller frees the result. */
static char *outside_chroot(const char *table, const char *queue)
{
    GString *name = g_string_new(table);

    for (size_t at = 0; at < name->len; at++) {
        if (!g_str_has_prefix(name->str + at, SOCKET_PREFIX "/"))
            continue;
        at += strlen(SOCKET_PREFIX);

        g_autofree char *path = g_strndup(name->str + at, strcspn(name->str + at, ":,} \t"));
        g_autofree char *inside = g_build_filename(queue, path, NULL);

        if (access(path, F_OK) != 0 && access(inside, F_OK) == 0)
            g_string_insert_c(name, (gssize)at, '.');
    }
    return g_string_free(name, FALSE);
}

static Postmap *postmap_new(const char *table)
{
    Postmap *postmap = g_new(Postmap, 1);

    *postmap = (Postmap){.dialogue = -1,
                         .complaints = -1,
                         .marker = g_uuid_string_random(),
                         .files = stamp_files(table),
                         .started = g_get_monotonic_time()};
    return postmap;
}

/* The keys come from the file `keys`, or through the dialogue if that is -1. */
static bool spawn(Postmap *postmap, const PostmapCommand *command, const char *option,
                  const char *tables, int keys, GError **error)
{
    /* A container may share Postfix's configuration with us, but not its queue. */
    const char *directory = access(command->queue, X_OK) == 0 ? command->queue : NULL;
    g_autofree char *direct = postmap_without_proxy(tables);
    g_autofree char *reachable = outside_chroot(direct, command->queue);
    g_auto(GStrv) names = postconf_split(reachable);
    g_autoptr(GStrvBuilder) builder = g_strv_builder_new();
    int ends[2];

    g_strv_builder_add_many(builder, command->program, "-c", command->folder, option, "-", NULL);
    g_strv_builder_addv(builder, (const char **)names);
    g_auto(GStrv) argv = g_strv_builder_end(builder);

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return report_errno(error, errno, "cannot connect postmap");
    g_auto(AutoFd) theirs = ends[1];

    postmap->dialogue = ends[0];
    return g_spawn_async_with_pipes_and_fds(
        directory, (const char *const *)argv, NULL,
        G_SPAWN_DO_NOT_REAP_CHILD | G_SPAWN_CLOEXEC_PIPES, NULL, NULL, keys >= 0 ? keys : theirs,
        theirs, -1, NULL, NULL, 0, &postmap->pid, NULL, NULL, &postmap->complaints, error);
}

Postmap *postmap_start(const PostmapCommand *command, const char *table, GError **error)
{
    Postmap *postmap = postmap_new(table);
    g_autofree char *padding = g_strnfill(PADDING_BYTES, 'x');
    g_autofree char *tables = g_strdup_printf("inline:{%s=%s} %s", postmap->marker, padding, table);

    if (!spawn(postmap, command, "-q", tables, -1, error))
        g_clear_pointer(&postmap, postmap_free);
    return postmap;
}

void postmap_free(Postmap *postmap)
{
    if (postmap->pid > 0) {
        kill(postmap->pid, SIGKILL);
        while (waitpid(postmap->pid, NULL, 0) < 0 && errno == EINTR)
            continue;
    }
    file_close(postmap->dialogue);
    file_close(postmap->complaints);
    g_free(postmap->marker);
    g_free(postmap->last_complaint);
    g_array_unref(postmap->files);
    g_free(postmap);
}

bool postmap_is_current(const Postmap *postmap)
{
    return g_get_monotonic_time() - postmap->started < (int64_t)MAX_AGE_SECONDS * G_USEC_PER_SEC &&
           file_stamps_are_current(postmap->files);
}

/* Warnings must be read too, or enough of them would block the process. */
static void read_complaints(Postmap *postmap)
{
    char text[READ_BYTES];
    const ssize_t size = read(postmap->complaints, text, sizeof text - 1);

    if (size <= 0) {
        file_close(postmap->complaints);
        postmap->complaints = -1;
        return;
    }
    text[size] = '\0';

    g_autofree char *earlier = postmap->last_complaint;
    g_autofree char *line = text_one_line(text);

    /* The cause is often in a warning, and the last line says only that the query failed. */
    postmap->last_complaint =
        earlier != NULL ? g_strdup_printf("%.1000s; %s", earlier, line) : g_steal_pointer(&line);
}

static bool report_end(Postmap *postmap, GError **error)
{
    while (postmap->complaints >= 0)
        read_complaints(postmap);
    g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_FAILED, "%s",
                postmap->last_complaint != NULL ? postmap->last_complaint : "postmap has ended");
    return false;
}

static bool read_more(Postmap *postmap, GString *output, int64_t deadline, GError **error)
{
    struct pollfd watched[] = {{.fd = postmap->dialogue, .events = POLLIN},
                               {.fd = postmap->complaints, .events = POLLIN}};
    const int64_t left_ms = (deadline - g_get_monotonic_time()) / 1000;
    char data[READ_BYTES];

    if (left_ms <= 0 || poll(watched, G_N_ELEMENTS(watched), (int)left_ms) == 0) {
        g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_AGAIN, "no answer within %d seconds",
                    POSTMAP_TIMEOUT_SECONDS);
        return false;
    }
    if (watched[1].revents != 0)
        read_complaints(postmap);
    if (watched[0].revents == 0)
        return true;

    const ssize_t size = read(postmap->dialogue, data, sizeof data);

    if (size <= 0)
        return report_end(postmap, error);
    g_string_append_len(output, data, size);
    if (output->len > POSTMAP_MAX_ANSWER)
        return report_errno(error, EMSGSIZE, "its answer");
    return true;
}

/* Reads up to the marker's line, and leaves in `output` what came before it. */
static bool read_answer(Postmap *postmap, GString *output, GError **error)
{
    const int64_t deadline =
        g_get_monotonic_time() + (int64_t)POSTMAP_TIMEOUT_SECONDS * G_USEC_PER_SEC;
    const size_t length = strlen(postmap->marker);
    const char *marker = NULL;

    while (marker == NULL) {
        const size_t searched = output->len - MIN(output->len, length);

        if (!read_more(postmap, output, deadline, error))
            return false;
        marker = memmem(output->str + searched, output->len - searched, postmap->marker, length);
    }
    const bool has_whole_line = strchr(marker, '\n') != NULL;

    g_string_truncate(output, (size_t)(marker - output->str));
    if (postmap->owes_padding)
        g_string_erase(output, 0, (gssize)MIN(strcspn(output->str, "\n") + 1, output->len));
    postmap->owes_padding = !has_whole_line;
    return true;
}

bool postmap_query(Postmap *postmap, const char *key, char **value, GError **error)
{
    g_autofree char *request = g_strdup_printf("%s\n%s\n", key, postmap->marker);
    g_autoptr(GString) output = g_string_new(NULL);
    const size_t size = strlen(request);

    *value = NULL;
    g_clear_pointer(&postmap->last_complaint, g_free);
    if (send(postmap->dialogue, request, size, MSG_NOSIGNAL | MSG_DONTWAIT) != (ssize_t)size) {
        kill(postmap->pid, SIGKILL);
        return report_end(postmap, error);
    }
    if (!read_answer(postmap, output, error))
        return false;

    /* The answer is the key, a tab and the value, which a database may give in several lines. */
    const char *tab = strchr(output->str, '\t');

    if (tab != NULL)
        *value = g_strstrip(g_strdelimit(g_strdup(tab), "\r\n", ' '));
    return true;
}

/* A miss and a failure have the same exit status: only the marker proves that all were looked up.
 */
char *postmap_match_headers(const PostmapCommand *command, const char *tables, const char *headers,
                            GError **error)
{
    g_auto(AutoFd) keys = memfd_create("headers", MFD_CLOEXEC);
    Postmap *postmap = postmap_new("");
    g_autofree char *all = g_strdup_printf("inline:{%s:=DUNNO} %s", postmap->marker, tables);
    g_autofree char *input = g_strdup_printf("%s%s:\n\n", headers, postmap->marker);
    GString *output = g_string_new(NULL);
    bool answered = false;

    if (keys < 0 || !file_write_at(keys, input, strlen(input), 0))
        report_errno(error, errno, "no room for the headers");
    else if (spawn(postmap, command, "-hq", all, keys, error))
        answered = read_answer(postmap, output, error);
    postmap_free(postmap);
    return g_string_free(output, !answered);
}

/*
 * One of Postfix's look-up tables, of any type, asked through postmap. A look-up borrows an idle
 * postmap process or starts another, so a key that is slow, or that kills its process, costs only
 * the message that brought it. Each process may hold a connection to a database, so their number is
 * limited, and look-ups take turns.
 */

enum {
    /* With this many processes at work, a look-up waits a moment before it starts one more. */
    USUAL_PROCESSES = 2,
    WAIT_MICROSECONDS = 250 * 1000,
    MAX_PROCESSES = 8,
    /* With proxy: the site has asked for few connections. */
    MAX_PROXIED_PROCESSES = 4,
};

struct PostfixTable {
    const PostmapCommand *command;
    char *name;
    guint max_processes;
    GMutex lock;
    GQueue waiting;  /* the GCond of each look-up, first come first */
    GPtrArray *idle; /* of Postmap, the most recently used last */
    guint busy;
};

static const char *const pattern_types[] = {"regexp",  "pcre",      "cidr", "tcp",
                                            "randmap", "socketmap", NULL};
static const char *const fixed_types[] = {
    "btree",    "cdb",     "dbm",      "environ", "hash", "inline",  "ldap",  "lmdb",
    "memcache", "mongodb", "mysql",    "netinfo", "nis",  "nisplus", "pgsql", "sdbm",
    "sqlite",   "static",  "texthash", "unix",    "fail", NULL};
static const char *const wrapping_types[] = {"proxy", "pipemap", "unionmap", NULL};

static bool has_type(const char *name, const char *const *types)
{
    g_autofree char *type = g_strndup(name, strcspn(name, ":"));

    return name[strlen(type)] == ':' && g_strv_contains(types, type);
}

bool postfix_table_is_name(const char *text)
{
    return has_type(text, pattern_types) || has_type(text, fixed_types) ||
           has_type(text, wrapping_types);
}

/* A table of tables takes the keys that its first one takes. */
bool postfix_table_takes_parts(const char *name)
{
    while (has_type(name, wrapping_types)) {
        name = strchr(name, ':');
        name += strspn(name, ":{ \t");
    }
    return !has_type(name, pattern_types);
}

bool postfix_table_stamp(const char *name, FileStamps *stamps)
{
    static const char *const in_files[] = {"btree", "cdb",    "hash",     "lmdb",
                                           "pcre",  "regexp", "texthash", NULL};
    static const char *const in_name[] = {"inline", "static", NULL};
    g_autofree char *table = postmap_without_proxy(name);
    g_autoptr(FileStamps) files = stamp_files(table);

    file_stamps_extend(stamps, files);
    return has_type(table, in_name) || (has_type(table, in_files) && files->len > 0);
}

PostfixTable *postfix_table_new(const PostmapCommand *command, const char *name)
{
    PostfixTable *table = g_new0(PostfixTable, 1);

    table->command = command;
    table->name = g_strdup(name);
    table->max_processes = strstr(name, "proxy:") != NULL ? MAX_PROXIED_PROCESSES : MAX_PROCESSES;
    table->idle = g_ptr_array_new_with_free_func((GDestroyNotify)postmap_free);
    g_mutex_init(&table->lock);
    return table;
}

void postfix_table_free(PostfixTable *table)
{
    g_ptr_array_unref(table->idle);
    g_mutex_clear(&table->lock);
    g_free(table->name);
    g_free(table);
}

static void wake_next(PostfixTable *table)
{
    if (table->waiting.head != NULL)
        g_cond_signal(table->waiting.head->data);
}

/* Waits, with the lock held, until `turn` is first and may have a process. False at the time-out.
 */
static bool wait_for_turn(PostfixTable *table, GCond *turn)
{
    const int64_t start = g_get_monotonic_time();
    const int64_t grow_at = start + WAIT_MICROSECONDS;
    const int64_t give_up_at = start + (int64_t)POSTMAP_TIMEOUT_SECONDS * G_USEC_PER_SEC;

    for (int64_t now = start; now < give_up_at; now = g_get_monotonic_time()) {
        const guint allowed = now < grow_at ? USUAL_PROCESSES : table->max_processes;

        if (table->waiting.head->data == turn && (table->idle->len > 0 || table->busy < allowed))
            return true;
        g_cond_wait_until(turn, &table->lock, now < grow_at ? grow_at : give_up_at);
    }
    return false;
}

/* Sets an idle process, or NULL if the caller is to start one. give_back follows either. */
static bool borrow(PostfixTable *table, Postmap **postmap)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&table->lock);
    GCond turn;

    g_cond_init(&turn);
    g_queue_push_tail(&table->waiting, &turn);

    const bool granted = wait_for_turn(table, &turn);

    g_queue_remove(&table->waiting, &turn);
    g_cond_clear(&turn);
    wake_next(table);
    if (!granted)
        return false;
    table->busy++;
    *postmap =
        table->idle->len > 0 ? g_ptr_array_steal_index(table->idle, table->idle->len - 1) : NULL;
    return true;
}

static void give_back(PostfixTable *table, Postmap *postmap)
{
    G_GNUC_UNUSED g_autoptr(GMutexLocker) locker = g_mutex_locker_new(&table->lock);

    if (postmap != NULL)
        g_ptr_array_add(table->idle, postmap);
    /* This ends the processes that a burst has left behind. */
    if (table->idle->len > 1 && !postmap_is_current(table->idle->pdata[0]))
        g_ptr_array_remove_index(table->idle, 0);
    table->busy--;
    wake_next(table);
}

static bool can_be_sent(const char *key)
{
    for (const char *p = key; *p != '\0'; p++)
        if (g_ascii_iscntrl(*p))
            return false;
    return key[0] != '\0' && strlen(key) <= TABLE_MAX_KEY;
}

/* Frees the process if it fails. */
static bool ask(Postmap **postmap, const char *key, char **value, GError **error)
{
    if (*postmap != NULL && !postmap_query(*postmap, key, value, error))
        g_clear_pointer(postmap, postmap_free);
    return *postmap != NULL;
}

bool postfix_table_get(PostfixTable *table, const char *key, char **value, GError **error)
{
    *value = NULL;
    if (!can_be_sent(key))
        return true;

    Postmap *postmap;
    g_autoptr(GError) trouble = NULL;

    if (!borrow(table, &postmap)) {
        g_set_error(error, G_FILE_ERROR, G_FILE_ERROR_AGAIN,
                    "cannot look in %.200s: it has been busy for %d seconds", table->name,
                    POSTMAP_TIMEOUT_SECONDS);
        return false;
    }
    if (postmap != NULL && !postmap_is_current(postmap))
        g_clear_pointer(&postmap, postmap_free);
    /* A process that has been idle may have lost its server, so a new one has the last word. */
    if (!ask(&postmap, key, value, &trouble) &&
        !g_error_matches(trouble, G_FILE_ERROR, G_FILE_ERROR_AGAIN)) {
        g_clear_error(&trouble);
        postmap = postmap_start(table->command, table->name, &trouble);
        ask(&postmap, key, value, &trouble);
    }
    give_back(table, postmap);
    if (trouble == NULL)
        return true;
    g_propagate_prefixed_error(error, g_steal_pointer(&trouble),
                               "cannot look in %.200s: ", table->name);
    return false;
}

/* The results in one of Postfix's tables, read from its source. */

#define SPACES " \t"

/* The entries of a file, in which an indented line continues the one before. */
static GStrv read_entries(const char *path)
{
    g_auto(GStrv) lines = textfile_read_lines(path, NULL);
    g_autoptr(GString) text = g_string_new(NULL);

    if (lines == NULL)
        return NULL;
    for (char **line = lines; *line != NULL; line++)
        if ((*line)[strspn(*line, SPACES)] != '#' && (*line)[0] != '\0')
            g_string_append_printf(text, "%s%s", g_ascii_isspace(**line) ? "" : "\n", *line);
    return g_strsplit(text->str, "\n", -1);
}

/* `text` trimmed, and without the braces around it. The caller frees the result. */
static char *unwrap(const char *text)
{
    bool wrapped = text[0] == '{' && g_str_has_suffix(text, "}");

    return g_strstrip(wrapped ? g_strndup(text + 1, strlen(text) - 2) : g_strdup(text));
}

/* What follows the key or pattern of an entry, borrowed from it. */
static const char *skip_key(const char *type, const char *entry)
{
    const char *p = entry + (entry[0] == '!');

    if (g_str_equal(type, "inline"))
        return p + strcspn(p, "=") + (strchr(p, '=') != NULL);
    if ((g_str_equal(type, "regexp") || g_str_equal(type, "pcre")) && *p != '\0')
        for (char delimiter = *p++; *p != '\0' && *p != delimiter;)
            p += p[0] == '\\' && p[1] != '\0' ? 2 : 1;
    return p + strcspn(p, SPACES);
}

GStrv table_source_results(const char *table)
{
    static const char *const text_types[] = {"hash", "btree",  "lmdb", "cdb",    "dbm",      "cidr",
                                             "pcre", "regexp", "sdbm", "inline", "texthash", NULL};
    g_autofree char *type = g_strndup(table, strcspn(table, ":"));
    const char *source = table + strlen(type) + (strchr(table, ':') != NULL);
    g_autofree char *inner = unwrap(source);
    g_autoptr(GStrvBuilder) results = g_strv_builder_new();

    if (g_str_equal(type, "static")) {
        g_strv_builder_add(results, inner);
        return g_strv_builder_end(results);
    }
    if (!g_strv_contains(text_types, type))
        return NULL;

    g_auto(GStrv) entries = source[0] == '{' ? postconf_split(inner) : read_entries(source);

    for (guint i = 0; entries != NULL && entries[i] != NULL; i++) {
        g_autofree char *entry = unwrap(entries[i]);
        g_autofree char *result = g_strstrip(g_strdup(skip_key(type, entry)));

        if (result[0] != '\0' && !g_str_has_prefix(entry, "if ") && !g_str_equal(entry, "endif"))
            g_strv_builder_add(results, result);
    }
    return entries != NULL ? g_strv_builder_end(results) : NULL;
}

bool table_source_has_action(GStrv results, const char *action)
{
    for (; results != NULL && *results != NULL; results++)
        if (text_has_prefix(*results, action) && !g_ascii_isgraph((*results)[strlen(action)]))
            return true;
    return false;
}
