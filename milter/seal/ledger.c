/* See ledger.h. */
#include "seal/ledger.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "seal/state-file.h"
#include "util/file.h"
#include "util/report.h"
#include "util/textfile.h"

#define MAGIC "mailscribe-ledger "
#define VERSION_1 MAGIC "1 "
#define HEADING_FORMAT VERSION_1 "%020" PRIu64 "\n"

enum {
    HEADING_SIZE = sizeof VERSION_1 - 1 + 20 + 1,
    /* A line takes about 150 bytes. */
    WANTED_ROOM = 64 * 1024,
    LEAST_ROOM = 16 * 1024
};

static uint64_t end_of(const Ledger *ledger)
{
    return HEADING_SIZE + ledger->lines->len;
}

static bool write_zeros(const Ledger *ledger, uint64_t from, uint64_t to)
{
    g_autofree char *zeros = g_malloc0(to - from);

    return file_write_at(ledger->fd, zeros, to - from, from);
}

/* Old lines are erased before the heading changes, or a crash would have them listed twice. */
static bool bring_up_to_date(Ledger *ledger, GError **error)
{
    if (!ledger->outdated)
        return true;
    g_autofree char *heading = g_strdup_printf(HEADING_FORMAT, ledger->number);

    ledger->outdated =
        !write_zeros(ledger, end_of(ledger), ledger->size) || fdatasync(ledger->fd) != 0 ||
        !file_write_at(ledger->fd, heading, HEADING_SIZE, 0) || fdatasync(ledger->fd) != 0;
    if (ledger->outdated)
        return report_errno(error, errno, "cannot write %s", ledger->path);
    return true;
}

static bool read_lines(Ledger *ledger, GError **error)
{
    g_autoptr(GBytes) content = textfile_read(ledger->path, error);

    if (content == NULL)
        return false;
    ledger->size = g_bytes_get_size(content);
    g_autofree char *text = g_strndup(g_bytes_get_data(content, NULL), ledger->size);

    if (ledger->size < HEADING_SIZE || !g_str_has_prefix(text, MAGIC))
        return state_file_damaged(ledger->path, error);
    if (!g_str_has_prefix(text, VERSION_1))
        return state_file_newer(ledger->path, error);
    const uint64_t number = g_ascii_strtoull(text + strlen(VERSION_1), NULL, 10);
    const char *first = text + HEADING_SIZE;
    const char *last = strrchr(first, '\n');

    /* What follows the last whole line was never synced, so its record is still in the spool. */
    if (number >= ledger->number && last != NULL)
        g_string_append_len(ledger->lines, first, last + 1 - first);
    return true;
}

static bool open_file(Ledger *ledger, GError **error)
{
    g_autofree char *heading = g_strdup_printf(HEADING_FORMAT, ledger->number);

    if (access(ledger->path, F_OK) != 0 &&
        !state_file_write(ledger->path, heading, HEADING_SIZE, error))
        return false;
    ledger->fd = open(ledger->path, O_WRONLY | O_CLOEXEC);
    if (ledger->fd < 0)
        return report_errno(error, errno, "cannot open %s", ledger->path);
    return true;
}

Ledger *ledger_open(const char *path, uint64_t number, GError **error)
{
    Ledger *ledger = g_new(Ledger, 1);

    *ledger = (Ledger){.path = g_strdup(path),
                       .fd = -1,
                       .number = number,
                       .lines = g_string_new(NULL),
                       .outdated = true};
    if (open_file(ledger, error) && read_lines(ledger, error))
        return ledger;
    ledger_free(ledger);
    return NULL;
}

void ledger_free(Ledger *ledger)
{
    if (ledger == NULL)
        return;
    file_close(ledger->fd);
    g_string_free(ledger->lines, TRUE);
    g_free(ledger->path);
    g_free(ledger);
}

bool ledger_reserve(Ledger *ledger, GError **error)
{
    if (!bring_up_to_date(ledger, error))
        return false;
    if (ledger->size < end_of(ledger) + WANTED_ROOM &&
        write_zeros(ledger, ledger->size, ledger->size + WANTED_ROOM))
        ledger->size += WANTED_ROOM;
    if (ledger->size < end_of(ledger) + LEAST_ROOM)
        return report_errno(error, errno, "cannot extend %s", ledger->path);
    return true;
}

bool ledger_append(Ledger *ledger, const char *line, GError **error)
{
    if (!bring_up_to_date(ledger, error))
        return false;
    if (!file_write_at(ledger->fd, line, strlen(line), end_of(ledger)))
        return report_errno(error, errno, "cannot write %s", ledger->path);
    g_string_append(ledger->lines, line);
    ledger->size = MAX(ledger->size, end_of(ledger));
    return true;
}

bool ledger_sync(const Ledger *ledger, GError **error)
{
    if (fdatasync(ledger->fd) != 0)
        return report_errno(error, errno, "cannot sync %s", ledger->path);
    return true;
}

bool ledger_renumber(Ledger *ledger, uint64_t number, GError **error)
{
    ledger->number = number;
    ledger->outdated = true;
    return bring_up_to_date(ledger, error);
}

void ledger_advance(Ledger *ledger, uint64_t number)
{
    ledger->number = number;
    g_string_truncate(ledger->lines, 0);
    ledger->outdated = true;
}
