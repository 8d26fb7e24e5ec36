/* See port-owner.h. */
#include "setup/port-owner.h"

#include "util/textfile.h"

#define STATE_LISTEN "0A"

/* The columns of /proc/net/tcp. */
enum {
    COLUMN_LOCAL_ADDRESS = 1,
    COLUMN_STATE = 3,
    COLUMN_INODE = 9,
};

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

char *port_owner(uint16_t port)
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
