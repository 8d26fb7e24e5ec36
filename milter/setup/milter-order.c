/* See milter-order.h. */
#include "setup/milter-order.h"

#include "util/textfile.h"

#include <stdint.h>
#include <string.h>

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
