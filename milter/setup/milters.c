/* See milters.h. */
#include "setup/milters.h"

#include <stdint.h>
#include <string.h>
#include <sys/stat.h>

#include "address/network.h"
#include "postfix/postconf.h"
#include "util/textfile.h"

/* A milter as Postfix's lists name it. */

#define UNIX_PREFIX "unix:"

GStrv milter_entry_words(const char *milter)
{
    g_autofree char *inner = g_strdelimit(g_strdup(milter), "{}=", ' ');

    return postconf_split(milter[0] == '{' ? inner : milter);
}

char *milter_entry_compact(const char *milter)
{
    g_auto(GStrv) words = milter_entry_words(milter);

    if (milter[0] != '{' || words[0] == NULL)
        return g_strdup(milter);

    GString *entry = g_string_new("{");

    for (guint i = 0; words[i] != NULL; i++)
        g_string_append_printf(entry, "%s%s", i == 0 ? "" : i % 2 == 1 ? "," : "=", words[i]);
    return g_string_free(g_string_append_c(entry, '}'), FALSE);
}

char *milter_entry_socket(const char *milter)
{
    g_auto(GStrv) words = milter_entry_words(milter);
    char *spec = words[0] != NULL ? network_socket_spec(words[0]) : NULL;

    return spec != NULL ? spec : g_strdup("");
}

const char *milter_entry_unix_path(const char *socket)
{
    return strncmp(socket, UNIX_PREFIX, strlen(UNIX_PREFIX)) == 0 ? socket + strlen(UNIX_PREFIX)
                                                                  : NULL;
}

/* Compares the folders themselves, which may be linked or mounted in a second place. */
static bool is_same_path(const char *a, const char *b)
{
    g_autofree char *first = g_canonicalize_filename(a, "/");
    g_autofree char *second = g_canonicalize_filename(b, "/");
    g_autofree char *first_folder = g_path_get_dirname(first);
    g_autofree char *second_folder = g_path_get_dirname(second);
    struct stat one;
    struct stat other;

    if (stat(first_folder, &one) != 0 || stat(second_folder, &other) != 0)
        return g_str_equal(first, second);
    return one.st_dev == other.st_dev && one.st_ino == other.st_ino &&
           g_str_equal(strrchr(first, '/'), strrchr(second, '/'));
}

bool milter_entry_leads_to_us(const OurSocket *us, const char *path, bool chrooted)
{
    g_autofree char *real =
        chrooted || path[0] != '/' ? g_build_filename(us->queue, path, NULL) : g_strdup(path);

    return is_same_path(real, milter_entry_unix_path(us->socket));
}

static bool is_loopback(const char *host)
{
    return g_str_equal(host, "@localhost") || g_str_has_prefix(host, "@127.") ||
           g_str_equal(host, "@[::1]");
}

static bool is_same_inet(const char *ours, const char *theirs)
{
    const char *our_host = strchr(ours, '@');
    const char *their_host = strchr(theirs, '@');

    if (!g_str_has_prefix(theirs, "inet") || their_host == NULL ||
        g_ascii_strtoull(strchr(ours, ':') + 1, NULL, 10) !=
            g_ascii_strtoull(strchr(theirs, ':') + 1, NULL, 10))
        return false;
    return our_host == NULL || g_str_equal(our_host, their_host) ||
           g_str_equal(our_host, "@0.0.0.0") || g_str_equal(our_host, "@[::]") ||
           (is_loopback(our_host) && is_loopback(their_host));
}

bool milter_entry_means_us(const OurSocket *us, const char *milter)
{
    g_autofree char *socket = milter_entry_socket(milter);
    const char *path = milter_entry_unix_path(socket);

    if (milter_entry_unix_path(us->socket) == NULL)
        return is_same_inet(us->socket, socket);
    return path != NULL &&
           (milter_entry_leads_to_us(us, path, false) || milter_entry_leads_to_us(us, path, true) ||
            g_str_has_suffix(path, "mailscribe/milter.sock"));
}

bool milter_entry_reaches_us(const OurSocket *us, const char *milter, bool chrooted)
{
    g_autofree char *socket = milter_entry_socket(milter);
    const char *path = milter_entry_unix_path(socket);

    /* inet:port@host is libmilter's spelling, which Postfix does not read. */
    return path != NULL ? milter_entry_leads_to_us(us, path, chrooted)
                        : strchr(milter, '@') == NULL;
}

char *milter_entry_for_us(const OurSocket *us)
{
    const char *path = milter_entry_unix_path(us->socket);
    g_autofree char *inside = g_strconcat(us->queue, "/", NULL);

    if (path != NULL)
        return g_strconcat(UNIX_PREFIX,
                           g_str_has_prefix(path, inside) ? path + strlen(inside) : path, NULL);

    const char *port = strchr(us->socket, ':') + 1;
    const char *host = strchr(port, '@');

    return g_strdup_printf("inet:%s:%.*s", host != NULL ? host + 1 : "127.0.0.1",
                           (int)strcspn(port, "@"), port);
}

/* Our place among an MTA's other milters. */

#define STATE_LISTEN "0A"

/* The columns of /proc/net/tcp. */
enum {
    COLUMN_LOCAL_ADDRESS = 1,
    COLUMN_STATE = 3,
    COLUMN_INODE = 9,
};

enum {
    OPENDKIM_PORT = 8891,
    RSPAMD_PORT = 11332,
};

const char *const submission_ports[] = {"submission", "submissions", "smtps", "587", "465", NULL};

static void other_milter_clear(gpointer data)
{
    g_free(((OtherMilter *)data)->name);
}

GArray *milter_order_new(void)
{
    GArray *others = g_array_new(FALSE, FALSE, sizeof(OtherMilter));

    g_array_set_clear_func(others, other_milter_clear);
    return others;
}

/* The listener in `table` as a link in /proc/PID/fd names it, or NULL. The caller frees it. */
static char *find_socket(const char *table, uint16_t port)
{
    g_autofree char *text = NULL;
    g_autofree char *suffix = g_strdup_printf(":%04X", port);

    if (!g_file_get_contents(table, &text, NULL, NULL))
        return NULL;

    g_auto(GStrv) lines = g_strsplit(text, "\n", -1);

    for (char **line = lines; *line != NULL; line++) {
        g_auto(GStrv) columns = textfile_split(*line, " ");

        if (g_strv_length(columns) > COLUMN_INODE &&
            g_str_has_suffix(columns[COLUMN_LOCAL_ADDRESS], suffix) &&
            g_str_equal(columns[COLUMN_STATE], STATE_LISTEN))
            return g_strdup_printf("socket:[%s]", columns[COLUMN_INODE]);
    }
    return NULL;
}

static bool has_open(const char *process, const char *socket)
{
    g_autofree char *folder = g_build_filename("/proc", process, "fd", NULL);
    g_autoptr(GDir) descriptors = g_dir_open(folder, 0, NULL);

    for (const char *name; descriptors != NULL && (name = g_dir_read_name(descriptors)) != NULL;) {
        g_autofree char *path = g_build_filename(folder, name, NULL);
        g_autofree char *target = g_file_read_link(path, NULL);

        if (g_strcmp0(target, socket) == 0)
            return true;
    }
    return false;
}

/* The program that listens on a TCP port, if /proc shows it. The caller frees the result. */
static char *port_owner(uint16_t port)
{
    g_autofree char *socket = find_socket("/proc/net/tcp", port);

    if (socket == NULL)
        socket = find_socket("/proc/net/tcp6", port);

    g_autoptr(GDir) processes = socket != NULL ? g_dir_open("/proc", 0, NULL) : NULL;

    for (const char *name; processes != NULL && (name = g_dir_read_name(processes)) != NULL;) {
        g_autofree char *path = g_build_filename("/proc", name, "comm", NULL);
        char *program = NULL;

        if (g_ascii_isdigit(name[0]) && has_open(name, socket) &&
            g_file_get_contents(path, &program, NULL, NULL))
            return g_strchomp(program);
    }
    return NULL;
}

static MilterKind find_kind(const char *name, const char *socket)
{
    guint64 port =
        g_str_has_prefix(socket, "inet") ? g_ascii_strtoull(strchr(socket, ':') + 1, NULL, 10) : 0;
    g_autofree char *owner = port != 0 ? port_owner((uint16_t)port) : NULL;
    g_autofree char *all = g_strjoin(" ", name, socket, owner, NULL);
    g_autofree char *names = g_ascii_strdown(all, -1);

    if (strstr(names, "rspamd") != NULL || port == RSPAMD_PORT)
        return MILTER_RSPAMD;
    if (strstr(names, "dkim") != NULL || strstr(names, "openarc") != NULL || port == OPENDKIM_PORT)
        return MILTER_DKIM;
    return MILTER_OTHER;
}

void milter_order_add(GArray *others, const char *name, const char *socket, bool before_us)
{
    OtherMilter other = {g_strdup(name), find_kind(name, socket), before_us};

    g_array_append_val(others, other);
}

/* Two different milters on either side of us are taken to be a verifier and a signer. */
static bool is_verifier_signer_pair(const GArray *others, const OtherMilter *milter)
{
    for (guint i = 0; i < others->len; i++) {
        const OtherMilter *partner = &g_array_index(others, OtherMilter, i);
        const OtherMilter *verifier = milter->before_us ? milter : partner;
        const OtherMilter *signer = milter->before_us ? partner : milter;

        if (verifier->before_us && verifier->kind != MILTER_OTHER && !signer->before_us &&
            signer->kind == MILTER_DKIM && !g_str_equal(verifier->name, signer->name))
            return true;
    }
    return false;
}

bool milter_belongs_before_us(const GArray *others, guint index, Direction direction)
{
    const OtherMilter *milter = &g_array_index(others, OtherMilter, index);

    if (is_verifier_signer_pair(others, milter))
        return milter->before_us;
    if (direction == DIRECTION_INCOMING)
        return true;
    /* What follows the first signer stays there, so that the others keep their own order. */
    for (guint i = 0; i <= index; i++) {
        const OtherMilter *earlier = &g_array_index(others, OtherMilter, i);

        if (earlier->kind != MILTER_OTHER &&
            !(earlier->before_us && is_verifier_signer_pair(others, earlier)))
            return false;
    }
    return true;
}
