/* See statement.h. */
#include "evidence/statement.h"

#include <inttypes.h>
#include <string.h>

#include "evidence/canonical.h"
#include "util/cursor.h"
#include "util/guard.h"
#include "util/report.h"
#include "util/text.h"
#include "util/utc.h"

#define MAGIC "mailscribe-note "
#define VERSION_1 MAGIC "1"
#define VERSION_2 MAGIC "2"
#define SIGNATURE_MARK "\xE2\x80\x94 " /* an em dash */

enum {
    KEY_ID_SIZE = 4,
    MAX_SIGNATURES = 100
};

static const char *const kind_names[] = {[STATEMENT_MANIFEST] = "manifest",
                                         [STATEMENT_EXPIRY] = "expiry",
                                         [STATEMENT_ERASURE] = "erasure"};

static const char *const link_names[] = {[LINK_CLOSED] = "closed", [LINK_CONTINUES] = "continues"};

/* Cuts what precedes `separator` off `*rest`, and returns it. Empty if there is no separator. */
static char *cut(char **rest, char separator)
{
    char *start = *rest;
    char *end = strchrnul(start, separator);

    if (*end == '\0')
        return end;
    *end = '\0';
    *rest = end + 1;
    return start;
}

/* The value of the next line if it has that name; otherwise empty. */
static const char *take_value(char **rest, const char *name)
{
    char *line = cut(rest, '\n');

    return strcmp(cut(&line, ' '), name) == 0 ? line : "";
}

static bool read_number(const char *text, uint64_t min, uint64_t *number)
{
    guint64 value = 0;
    const bool read = g_ascii_string_to_unsigned(text, 10, min, INT64_MAX - 1, &value, NULL);

    *number = value;
    return read;
}

static bool read_digest(const char *text, uint8_t digest[SHA256_SIZE])
{
    return canonical_read_base64(text, strlen(text), digest, SHA256_SIZE);
}

/* These cut up what follows a line's name, and add what it says to `statement`. */

static bool read_record(Statement *statement, char *rest)
{
    ListedRecord record;

    if (!canonical_read_time(cut(&rest, ' '), &record.time) ||
        !read_digest(cut(&rest, ' '), record.fingerprint) || !canonical_is_word(rest))
        return false;
    record.message_id = rest;
    g_array_append_val(statement->records, record);
    return true;
}

static bool read_link(Statement *statement, LinkKind kind, char *rest)
{
    ChainLink link = {.kind = kind, .destination = cut(&rest, ' ')};

    if (!canonical_is_word(link.destination) || !read_number(rest, 0, &link.number))
        return false;
    g_array_append_val(statement->links, link);
    return true;
}

static bool read_restored(Statement *statement, char *rest)
{
    statement->restored = true;
    return read_number(cut(&rest, ' '), 0, &statement->restored_at) &&
           read_number(rest, 0, &statement->follows);
}

static bool read_retention(Statement *statement, char *rest)
{
    const char *from = cut(&rest, ' ');
    const bool from_year_end = strcmp(from, "year_end") == 0;

    statement->retention.from = from_year_end ? RETAIN_FROM_YEAR_END : RETAIN_FROM_RECEIPT;
    return (from_year_end || strcmp(from, "receipt") == 0) &&
           retention_parse(rest, &statement->retention, NULL);
}

static bool read_line(Statement *statement, char *line)
{
    const char *name = cut(&line, ' ');

    if (strcmp(name, "record") == 0)
        return read_record(statement, line);
    if (strcmp(name, link_names[LINK_CLOSED]) == 0)
        return read_link(statement, LINK_CLOSED, line);
    statement->needs_version_2 = true;
    if (strcmp(name, link_names[LINK_CONTINUES]) == 0)
        return read_link(statement, LINK_CONTINUES, line);
    if (strcmp(name, "restored") == 0)
        return read_restored(statement, line);
    return strcmp(name, "retain") == 0 && read_retention(statement, line);
}

static bool read_heading(Statement *statement, char **rest)
{
    const char *kind = take_value(rest, "kind");

    while (statement->kind < STATEMENT_ERASURE && strcmp(kind, kind_names[statement->kind]) != 0)
        statement->kind++;
    statement->node = take_value(rest, "node");
    if (strcmp(kind, kind_names[statement->kind]) != 0 || !canonical_is_word(statement->node) ||
        !canonical_read_time(take_value(rest, "time"), &statement->time))
        return false;
    if (statement->kind != STATEMENT_MANIFEST) {
        statement->reason = take_value(rest, "reason");
        return *statement->reason != '\0';
    }
    statement->destination = take_value(rest, "destination");
    return canonical_is_word(statement->destination) &&
           canonical_read_time(take_value(rest, "since"), &statement->since) &&
           read_number(take_value(rest, "number"), 1, &statement->number) &&
           (statement->number == 1 ||
            read_digest(take_value(rest, "previous"), statement->previous));
}

/* The size of the text, which the last empty line ends; 0 if the file is no signed note. */
static size_t find_text(const char *file, size_t size)
{
    size_t text_size = 0;

    if (!g_utf8_validate_len(file, size, NULL) || file[size - 1] != '\n')
        return 0;
    for (size_t i = 1; i < size; i++) {
        if (file[i] == '\n' && file[i - 1] == '\n')
            text_size = i;
        else if (file[i] != '\n' && g_ascii_iscntrl(file[i]))
            return 0;
    }
    return text_size;
}

bool statement_is_bare(GBytes *file)
{
    Cursor in = cursor_over(file);

    return cursor_match(&in, MAGIC, strlen(MAGIC));
}

static bool read_statement(Statement *statement, GError **error)
{
    size_t size = 0;
    const char *file = g_bytes_get_data(statement->source, &size);

    statement->text_size = statement_is_bare(statement->source) ? find_text(file, size) : 0;
    if (statement->text_size == 0)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "it is not a signed note");
    checksum_sha256(file, statement->text_size, statement->hash);
    char *rest = statement->strings = g_strndup(file, statement->text_size);
    const char *version = cut(&rest, '\n');

    if (strcmp(version, VERSION_1) != 0 && strcmp(version, VERSION_2) != 0)
        return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED,
                            "its format is that of a later mailscribe");
    bool sound = read_heading(statement, &rest);

    statement->follows = statement->number > 0 ? statement->number - 1 : 0;
    while (sound && *rest != '\0')
        sound = read_line(statement, cut(&rest, '\n'));
    if (!sound)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "it has a malformed line");
    return true;
}

/* The caller owns the result. */
static Statement *statement_new(void)
{
    Statement *statement = g_new0(Statement, 1);

    statement->records = g_array_new(FALSE, FALSE, sizeof(ListedRecord));
    statement->links = g_array_new(FALSE, FALSE, sizeof(ChainLink));
    return statement;
}

Statement *statement_parse(GBytes *file, GError **error)
{
    g_autoptr(Statement) statement = statement_new();

    statement->source = g_bytes_ref(file);
    return read_statement(statement, error) ? g_steal_pointer(&statement) : NULL;
}

void statement_free(Statement *statement)
{
    if (statement == NULL)
        return;
    g_array_unref(statement->records);
    g_array_unref(statement->links);
    g_bytes_unref(statement->source);
    g_free(statement->strings);
    g_free(statement);
}

static StatementTrust check_signature(const Statement *statement, const GPtrArray *keyring,
                                      char *line)
{
    uint8_t value[KEY_ID_SIZE + SIGNATURE_SIZE];

    if (!g_str_has_prefix(line, SIGNATURE_MARK))
        return STATEMENT_FORGED;
    line += strlen(SIGNATURE_MARK);
    if (strcmp(cut(&line, ' '), statement->node) != 0 ||
        !canonical_read_base64(line, strlen(line), value, sizeof value))
        return STATEMENT_UNKNOWN_KEY;
    Cursor in = cursor_over_memory(value, sizeof value);
    const PublicKey *key = keyring_find(keyring, cursor_u32_be(&in));

    if (key == NULL || strcmp(key->name, statement->node) != 0)
        return STATEMENT_UNKNOWN_KEY;
    return key_verify(key, g_bytes_get_data(statement->source, NULL), statement->text_size,
                      value + KEY_ID_SIZE)
               ? STATEMENT_TRUSTED
               : STATEMENT_FORGED;
}

StatementTrust statement_check(const Statement *statement, const GPtrArray *keyring)
{
    size_t size = 0;
    const char *file = g_bytes_get_data(statement->source, &size);
    g_autofree char *lines =
        g_strndup(file + statement->text_size + 1, size - statement->text_size - 1);
    StatementTrust trust = STATEMENT_UNKNOWN_KEY;
    char *rest = lines;

    for (unsigned i = 0; i < MAX_SIGNATURES && *rest != '\0' && trust == STATEMENT_UNKNOWN_KEY; i++)
        trust = check_signature(statement, keyring, cut(&rest, '\n'));
    return trust;
}

char *statement_record_line(const SignedMail *record)
{
    const UtcText time = utc_text(record->time);
    g_autofree char *fingerprint = g_base64_encode(record->fingerprint, SHA256_SIZE);

    return g_strconcat("record ", time.text, " ", fingerprint, " ", record->message_id, "\n", NULL);
}

char *statement_link_line(LinkKind kind, const char *destination, uint64_t number)
{
    g_autofree char *word = canonical_word(destination, strlen(destination));

    return g_strdup_printf("%s %s %" PRIu64 "\n", link_names[kind], word, number);
}

char *statement_restored_line(uint64_t restored_at, uint64_t follows)
{
    return g_strdup_printf("restored %" PRIu64 " %" PRIu64 "\n", restored_at, follows);
}

char *statement_retention_line(const Retention *retention)
{
    GString *line = g_string_new("retain ");

    g_string_append(line, retention->from == RETAIN_FROM_YEAR_END ? "year_end" : "receipt");
    if (retention->months > 0)
        g_string_append_printf(line, " %" PRIu32 "mo", retention->months);
    if (retention->days > 0)
        g_string_append_printf(line, " %" PRIu32 "d", retention->days);
    return g_string_free(g_string_append_c(line, '\n'), FALSE);
}

/* The caller owns the result. */
static GString *begin_statement(const MailscribeKey *key, StatementKind kind, int64_t time)
{
    const UtcText when = utc_text(time);
    GString *text = g_string_new(NULL);

    g_string_printf(text, VERSION_1 "\nkind %s\nnode %s\ntime %s\n", kind_names[kind],
                    key->public.name, when.text);
    return text;
}

/* One bad line would make the whole statement unreadable, so it is left out. */
static void append_lines(GString *text, const char *lines, GPtrArray *warnings)
{
    g_autoptr(Statement) trial = statement_new();

    for (const char *end; *lines != '\0'; lines = end + (*end == '\n')) {
        end = strchrnul(lines, '\n');
        const int length = (int)MIN(end - lines, G_MAXINT);
        g_autofree char *line = g_strndup(lines, (gsize)length);

        if (read_line(trial, line))
            g_string_append_c(g_string_append_len(text, lines, length), '\n');
        else
            report_warning(warnings, "a malformed line is left out: %.*s", length, lines);
    }
    /* Version 1 serves wherever it can, since auditors may have an older program. */
    if (trial->needs_version_2)
        g_string_overwrite(text, 0, VERSION_2);
}

/* Takes over `text`. The caller owns the result. */
static GBytes *end_statement(const MailscribeKey *key, GString *text, const char *lines,
                             GPtrArray *warnings)
{
    const uint32_t id = GUINT32_TO_BE(key->public.id);
    uint8_t value[KEY_ID_SIZE + SIGNATURE_SIZE];

    append_lines(text, lines, warnings);
    memcpy(value, &id, KEY_ID_SIZE);
    key_sign(key, text->str, text->len, value + KEY_ID_SIZE);
    g_string_append_printf(text, "\n" SIGNATURE_MARK "%s ", key->public.name);
    canonical_append_base64(text, value, sizeof value);
    return g_string_free_to_bytes(g_string_append_c(text, '\n'));
}

GBytes *statement_write_manifest(const MailscribeKey *key, const ManifestDraft *draft,
                                 GPtrArray *warnings, GError **error)
{
    g_autoptr(Statement) last =
        draft->previous != NULL ? statement_parse(draft->previous, error) : NULL;

    if (draft->previous != NULL && last == NULL) {
        g_prefix_error(error, "cannot read the previous manifest: ");
        return NULL;
    }
    g_autofree char *word = canonical_word(draft->destination, strlen(draft->destination));
    const UtcText start = utc_text(draft->since);
    const uint64_t next = last != NULL ? last->number + 1 : 1;
    GString *text = begin_statement(key, STATEMENT_MANIFEST, draft->time);

    g_string_append_printf(text, "destination %s\nsince %s\nnumber %" PRIu64 "\n", word, start.text,
                           MAX(draft->number, next));
    if (last != NULL) {
        g_string_append(text, "previous ");
        canonical_append_base64(text, last->hash, SHA256_SIZE);
        g_string_append_c(text, '\n');
    }
    return end_statement(key, text, draft->lines, warnings);
}

GBytes *mailscribe_notice(const MailscribeKey *key, bool expired, const char *reason, int64_t time,
                          const char *lines, GPtrArray *warnings)
{
    g_return_val_if_fail(key != NULL && reason != NULL && lines != NULL, NULL);
    g_autofree char *line = text_one_line(reason);
    GString *text = begin_statement(key, expired ? STATEMENT_EXPIRY : STATEMENT_ERASURE, time);

    g_string_append_printf(text, "reason %s\n", *line != '\0' ? line : "none was given");
    return end_statement(key, text, lines, warnings);
}

static bool is_domain(const char *text)
{
    return text != NULL && *text != '\0' &&
           text[strspn(text, G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "-_.")] == '\0';
}

char *mailscribe_sign(const MailscribeKey *key, const char *domain, MailscribeOutput **mail,
                      GError **error)
{
    g_auto(SignedMail) signed_mail = {0};

    if (!GUARD(key != NULL && mail != NULL && *mail != NULL, error) ||
        !GUARD(is_domain(domain), error))
        return NULL;
    g_autofree char *header = dkim_sign(key, domain, *mail, &signed_mail, error);

    if (header == NULL)
        return NULL;
    Rope *whole = rope_new();

    rope_append_text(whole, header);
    rope_append_rope(whole, *mail);
    *mail = whole;
    return statement_record_line(&signed_mail);
}

char *mailscribe_closing_entry(const char *destination, uint64_t number)
{
    g_return_val_if_fail(destination != NULL, NULL);
    return statement_link_line(LINK_CLOSED, destination, number);
}

GBytes *mailscribe_manifest(const MailscribeKey *key, const char *destination, GBytes *previous,
                            int64_t since, int64_t time, const char *lines, GPtrArray *warnings,
                            GError **error)
{
    if (!GUARD(key != NULL && lines != NULL, error) ||
        !GUARD(destination != NULL && *destination != '\0', error))
        return NULL;
    const ManifestDraft draft = {.destination = destination,
                                 .previous = previous,
                                 .since = since,
                                 .time = time,
                                 .lines = lines};

    return statement_write_manifest(key, &draft, warnings, error);
}

int64_t mailscribe_note_time(GBytes *text)
{
    g_return_val_if_fail(text != NULL, 0);
    g_autoptr(Statement) parsed = statement_parse(text, NULL);

    return parsed != NULL ? parsed->time : 0;
}
