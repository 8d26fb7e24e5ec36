/* See milter-order.h. */
#include "setup/milter-order.h"

#include "setup/port-owner.h"

#include <string.h>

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
static bool shares_the_work(const GArray *others, const OtherMilter *milter)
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

    if (shares_the_work(others, milter))
        return milter->before_us;
    if (direction == DIRECTION_INCOMING)
        return true;
    /* What follows the first signer stays there, so that the others keep their own order. */
    for (guint i = 0; i <= index; i++) {
        const OtherMilter *earlier = &g_array_index(others, OtherMilter, i);

        if (earlier->kind != MILTER_OTHER &&
            !(earlier->before_us && shares_the_work(others, earlier)))
            return false;
    }
    return true;
}
