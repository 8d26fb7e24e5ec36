/* See milter-entry.h. */
#include "setup/milter-entry.h"

#include "address/network.h"
#include "postfix/postconf.h"

#include <string.h>
#include <sys/stat.h>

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
