/* See notice.h. */
#include "retention/notice.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "seal/chain.h"
#include "transport/transport.h"
#include "util/file.h"
#include "util/log.h"
#include "util/report.h"
#include "util/utc.h"

enum {
    STAT_BLOCK_SIZE = 512,
    /* No more lines are tried in the place of a record. */
    MAX_LINES_IN_PLACE = 256
};

/* A notice as signed mail. */
typedef struct {
    int64_t time;
    char *id;
    Rope *content; /* NULL after a failure */
} Letter;

static void letter_clear(Letter *letter)
{
    g_free(letter->id);
    g_clear_pointer(&letter->content, rope_free);
}
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Letter, letter_clear)

static Letter compose(const Notice *notice, Record *const *records, size_t count, GError **error)
{
    g_autoptr(GString) lines = g_string_new(NULL);
    const int64_t now = utc_now();

    for (size_t i = 0; i < count; i++)
        g_string_append(lines, records[i]->notice_line);
    g_autoptr(GBytes) statement = mailscribe_notice(notice->key->key, notice->is_expiry,
                                                    notice->reason, now, lines->str, NULL);
    const StatementMail mail = {.statement = statement, .to = notice->maildir->address};

    return (Letter){now, statement_mail_id("notice", statement),
                    node_key_mail_statement(notice->key, notice->config, &mail, error)};
}

static bool deliver(const Notice *notice, const Letter *letter, GString *detail)
{
    const Outgoing outgoing = {.destination = notice->maildir,
                               .hostname = notice->config->hostname,
                               .id = letter->id,
                               .time = letter->time,
                               .is_manifest = true,
                               .content = letter->content};
    const int abandon = 0;

    return transport_send_once(&outgoing, &abandon, detail) == SEND_DELIVERED;
}

/* In the state directory, from where the daemon gives it to a Maildir that lacks it. */
static bool keep_copy(const Notice *notice, const Letter *letter)
{
    g_autoptr(GBytes) mail = rope_flatten(letter->content);
    g_autoptr(GPtrArray) chains = chain_list(notice->config);
    g_autoptr(GError) error = NULL;

    if (!g_ptr_array_find_with_equal_func(chains, notice->maildir->url, g_str_equal, NULL))
        return false;
    if (!chain_keep_notice(notice->config, notice->maildir->url, letter->id, mail, &error))
        log_warning("the state gets no copy of the notice: %s", error->message);
    return error == NULL;
}

/*
 * One write turns the record into the notice. Empty lines cover the rest of the record, since a
 * signature disregards them. The notice counts wherever it lies, so the move may fail.
 */
static bool overwrite(const Notice *notice, const char *path, size_t size, const Letter *letter,
                      GError **error)
{
    g_autoptr(GBytes) mail = rope_flatten(letter->content);
    const size_t length = g_bytes_get_size(mail);
    g_autofree char *padded = g_strnfill(MAX(size, length), '\n');
    g_autofree char *filed = g_strdup_printf("%s/.Manifests/new/%" PRId64 ".%s.mailscribe",
                                             notice->maildir->path, letter->time, letter->id);
    g_auto(AutoFd) fd = open(path, O_WRONLY | O_NOFOLLOW | O_CLOEXEC);

    memcpy(padded, g_bytes_get_data(mail, NULL), length);
    if (fd < 0 || !file_write_at(fd, padded, MAX(size, length), 0) || fdatasync(fd) != 0 ||
        ftruncate(fd, (off_t)length) != 0)
        return report_errno(error, errno, "the disk is full, and %s cannot make room", path);
    (void)rename(path, filed);
    return true;
}

/*
 * A copy-on-write file system cannot overwrite when it is full. So the notice goes into the state
 * directory first, then the record is unlinked, and then the notice is delivered.
 */
static bool exchange(const Notice *notice, const char *path, const Letter *letter)
{
    g_auto(AutoFd) folder = open(notice->maildir->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    g_autoptr(GString) detail = g_string_new(NULL);

    if (folder < 0 || !keep_copy(notice, letter) || unlink(path) != 0)
        return false;
    /* Only then are the record's blocks free. */
    (void)syncfs(folder);
    if (!deliver(notice, letter, detail))
        log_warning("a notice waits in the state until 'mailscribe-ctl seal': %s", detail->str);
    return true;
}

/* As notice_store, in the place of the largest of the records that it names. */
static size_t store_in_place(const Notice *notice, Record *const *records, size_t count,
                             const Record **replaced, GError **error)
{
    for (count = MIN(count, MAX_LINES_IN_PLACE); count > 0; count /= 2) {
        g_auto(Letter) letter = compose(notice, records, count, error);
        const Record *host = NULL;
        struct stat largest = {0};
        struct stat status;

        if (letter.content == NULL)
            return 0;
        for (size_t i = 0; i < count; i++) {
            /* A second link may be a backup's, whose copy must not change. */
            if (lstat(records[i]->path, &status) == 0 && status.st_nlink == 1 &&
                status.st_blocks > largest.st_blocks) {
                largest = status;
                host = records[i];
            }
        }
        if (host == NULL ||
            rope_size(letter.content) > (uint64_t)largest.st_blocks * STAT_BLOCK_SIZE)
            continue;
        if (!overwrite(notice, host->path, (size_t)largest.st_size, &letter, error) &&
            !exchange(notice, host->path, &letter))
            return 0;
        g_clear_error(error);
        *replaced = host;
        return count;
    }
    report_error(error, MAILSCRIBE_ERROR_IO, "the disk is full, and no record can make room");
    return 0;
}

size_t notice_store(const Notice *notice, Record *const *records, size_t count,
                    const Record **replaced, GError **error)
{
    g_auto(Letter) letter = compose(notice, records, count, error);
    g_autoptr(GString) detail = g_string_new(NULL);

    *replaced = NULL;
    if (letter.content == NULL)
        return 0;
    if (deliver(notice, &letter, detail)) {
        if (!notice->is_expiry)
            keep_copy(notice, &letter);
        return count;
    }
    if (g_str_has_suffix(detail->str, g_strerror(ENOSPC)) ||
        g_str_has_suffix(detail->str, g_strerror(EDQUOT)))
        return store_in_place(notice, records, count, replaced, error);
    report_error(error, MAILSCRIBE_ERROR_IO, "%s", detail->str);
    return 0;
}
