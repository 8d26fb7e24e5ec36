/* See note.h. */
#include "evidence/note.h"

#include <inttypes.h>
#include <string.h>

#include "evidence/spelling.h"
#include "util/cursor.h"
#include "util/report.h"
#include "util/text.h"

#define MAGIC "mailscribe-note "
#define VERSION_1 MAGIC "1"
#define VERSION_2 MAGIC "2"
#define SIGNATURE_MARK "\xE2\x80\x94 " /* an em dash */

enum {
    KEY_ID_SIZE = 4,
    MAX_SIGNATURES = 100
};

static const char *const kind_names[] = {
    [NOTE_MANIFEST] = "manifest", [NOTE_EXPIRY] = "expiry", [NOTE_ERASURE] = "erasure"};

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
    return spelling_read_base64(text, strlen(text), digest, SHA256_SIZE);
}

/* These cut up what follows a line's name, and add what it says to `note`. */

static bool read_record(Note *note, char *rest)
{
    NoteRecord record;

    if (!spelling_read_time(cut(&rest, ' '), &record.time) ||
        !read_digest(cut(&rest, ' '), record.fingerprint) || !spelling_is_word(rest))
        return false;
    record.message_id = rest;
    g_array_append_val(note->records, record);
    return true;
}

static bool read_link(Note *note, LinkKind kind, char *rest)
{
    ChainLink link = {.kind = kind, .destination = cut(&rest, ' ')};

    if (!spelling_is_word(link.destination) || !read_number(rest, 0, &link.number))
        return false;
    g_array_append_val(note->links, link);
    return true;
}

static bool read_restored(Note *note, char *rest)
{
    note->restored = true;
    return read_number(cut(&rest, ' '), 0, &note->restored_at) &&
           read_number(rest, 0, &note->follows);
}

static bool read_retention(Note *note, char *rest)
{
    const char *from = cut(&rest, ' ');
    const bool from_year_end = strcmp(from, "year_end") == 0;

    note->retention.from = from_year_end ? RETAIN_FROM_YEAR_END : RETAIN_FROM_RECEIPT;
    return (from_year_end || strcmp(from, "receipt") == 0) &&
           retention_parse(rest, &note->retention, NULL);
}

static bool read_entry(Note *note, char *line)
{
    const char *name = cut(&line, ' ');

    if (strcmp(name, "record") == 0)
        return read_record(note, line);
    if (strcmp(name, link_names[LINK_CLOSED]) == 0)
        return read_link(note, LINK_CLOSED, line);
    note->needs_version_2 = true;
    if (strcmp(name, link_names[LINK_CONTINUES]) == 0)
        return read_link(note, LINK_CONTINUES, line);
    if (strcmp(name, "restored") == 0)
        return read_restored(note, line);
    return strcmp(name, "retain") == 0 && read_retention(note, line);
}

static bool read_heading(Note *note, char **rest)
{
    const char *kind = take_value(rest, "kind");

    while (note->kind < NOTE_ERASURE && strcmp(kind, kind_names[note->kind]) != 0)
        note->kind++;
    note->node = take_value(rest, "node");
    if (strcmp(kind, kind_names[note->kind]) != 0 || !spelling_is_word(note->node) ||
        !spelling_read_time(take_value(rest, "time"), &note->time))
        return false;
    if (note->kind != NOTE_MANIFEST) {
        note->reason = take_value(rest, "reason");
        return *note->reason != '\0';
    }
    note->destination = take_value(rest, "destination");
    return spelling_is_word(note->destination) &&
           spelling_read_time(take_value(rest, "since"), &note->since) &&
           read_number(take_value(rest, "number"), 1, &note->number) &&
           (note->number == 1 || read_digest(take_value(rest, "previous"), note->previous));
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

bool note_is_note(GBytes *file)
{
    Cursor in = cursor_over(file);

    return cursor_match(&in, MAGIC, strlen(MAGIC));
}

static bool read_note(Note *note, GError **error)
{
    size_t size = 0;
    const char *file = g_bytes_get_data(note->source, &size);

    note->text_size = note_is_note(note->source) ? find_text(file, size) : 0;
    if (note->text_size == 0)
        return report_error(error, MAILSCRIBE_ERROR_DAMAGED, "it is not a signed note");
    checksum_sha256(file, note->text_size, note->hash);
    char *rest = note->strings = g_strndup(file, note->text_size);
    const char *version = cut(&rest, '\n');

    if (strcmp(version, VERSION_1) != 0 && strcmp(version, VERSION_2) != 0)
        return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED,
                            "its format is that of a later mailscribe");
    bool sound = read_heading(note, &rest);

    note->follows = note->number > 0 ? note->number - 1 : 0;
    while (sound && *rest != '\0')
        sound = read_entry(note, cut(&rest, '\n'));
    return sound || report_error(error, MAILSCRIBE_ERROR_DAMAGED, "it has a malformed line");
}

/* The caller owns the result. */
static Note *note_new(void)
{
    Note *note = g_new0(Note, 1);

    note->records = g_array_new(FALSE, FALSE, sizeof(NoteRecord));
    note->links = g_array_new(FALSE, FALSE, sizeof(ChainLink));
    return note;
}

Note *note_parse(GBytes *file, GError **error)
{
    g_autoptr(Note) note = note_new();

    note->source = g_bytes_ref(file);
    return read_note(note, error) ? g_steal_pointer(&note) : NULL;
}

void note_free(Note *note)
{
    if (note == NULL)
        return;
    g_array_unref(note->records);
    g_array_unref(note->links);
    g_bytes_unref(note->source);
    g_free(note->strings);
    g_free(note);
}

static NoteTrust check_signature(const Note *note, const GPtrArray *keyring, char *line)
{
    uint8_t value[KEY_ID_SIZE + SIGNATURE_SIZE];

    if (!g_str_has_prefix(line, SIGNATURE_MARK))
        return NOTE_FORGED;
    line += strlen(SIGNATURE_MARK);
    if (strcmp(cut(&line, ' '), note->node) != 0 ||
        !spelling_read_base64(line, strlen(line), value, sizeof value))
        return NOTE_UNKNOWN_KEY;
    Cursor in = cursor_over_memory(value, sizeof value);
    const PublicKey *key = keyring_find(keyring, cursor_u32_be(&in));

    if (key == NULL || strcmp(key->name, note->node) != 0)
        return NOTE_UNKNOWN_KEY;
    return key_verify(key, g_bytes_get_data(note->source, NULL), note->text_size,
                      value + KEY_ID_SIZE)
               ? NOTE_TRUSTED
               : NOTE_FORGED;
}

NoteTrust note_check(const Note *note, const GPtrArray *keyring)
{
    size_t size = 0;
    const char *file = g_bytes_get_data(note->source, &size);
    g_autofree char *lines = g_strndup(file + note->text_size + 1, size - note->text_size - 1);
    NoteTrust trust = NOTE_UNKNOWN_KEY;
    char *rest = lines;

    for (unsigned i = 0; i < MAX_SIGNATURES && *rest != '\0' && trust == NOTE_UNKNOWN_KEY; i++)
        trust = check_signature(note, keyring, cut(&rest, '\n'));
    return trust;
}

char *note_record_entry(const SignedMail *record)
{
    const TimeText time = spelling_time(record->time);
    g_autofree char *fingerprint = g_base64_encode(record->fingerprint, SHA256_SIZE);

    return g_strconcat("record ", time.text, " ", fingerprint, " ", record->message_id, "\n", NULL);
}

char *note_link_entry(LinkKind kind, const char *destination, uint64_t number)
{
    g_autofree char *word = spelling_word(destination, strlen(destination));

    return g_strdup_printf("%s %s %" PRIu64 "\n", link_names[kind], word, number);
}

char *note_restored_entry(uint64_t restored_at, uint64_t follows)
{
    return g_strdup_printf("restored %" PRIu64 " %" PRIu64 "\n", restored_at, follows);
}

char *note_retention_entry(const Retention *retention)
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
static GString *begin_note(const MailscribeKey *key, NoteKind kind, int64_t time)
{
    const TimeText when = spelling_time(time);
    GString *text = g_string_new(NULL);

    g_string_printf(text, VERSION_1 "\nkind %s\nnode %s\ntime %s\n", kind_names[kind],
                    key->public.name, when.text);
    return text;
}

/* One bad entry would make the whole note unreadable, so it is left out. */
static void append_entries(GString *text, const char *entries, GPtrArray *warnings)
{
    g_autoptr(Note) trial = note_new();

    for (const char *end; *entries != '\0'; entries = end + (*end == '\n')) {
        end = strchrnul(entries, '\n');
        const int length = (int)MIN(end - entries, G_MAXINT);
        g_autofree char *line = g_strndup(entries, (gsize)length);

        if (read_entry(trial, line))
            g_string_append_c(g_string_append_len(text, entries, length), '\n');
        else
            report_warning(warnings, "a malformed entry is left out: %.*s", length, entries);
    }
    /* Version 1 serves wherever it can, since auditors may have an older program. */
    if (trial->needs_version_2)
        g_string_overwrite(text, 0, VERSION_2);
}

/* Takes over `text`. The caller owns the result. */
static GBytes *end_note(const MailscribeKey *key, GString *text, const char *entries,
                        GPtrArray *warnings)
{
    const uint32_t id = GUINT32_TO_BE(key->public.id);
    uint8_t value[KEY_ID_SIZE + SIGNATURE_SIZE];

    append_entries(text, entries, warnings);
    memcpy(value, &id, KEY_ID_SIZE);
    key_sign(key, text->str, text->len, value + KEY_ID_SIZE);
    g_string_append_printf(text, "\n" SIGNATURE_MARK "%s ", key->public.name);
    spelling_append_base64(text, value, sizeof value);
    return g_string_free_to_bytes(g_string_append_c(text, '\n'));
}

GBytes *note_write_manifest(const MailscribeKey *key, const ManifestDraft *draft,
                            GPtrArray *warnings, GError **error)
{
    g_autoptr(Note) last = draft->previous != NULL ? note_parse(draft->previous, error) : NULL;

    if (draft->previous != NULL && last == NULL) {
        g_prefix_error(error, "cannot read the previous manifest: ");
        return NULL;
    }
    g_autofree char *word = spelling_word(draft->destination, strlen(draft->destination));
    const TimeText start = spelling_time(draft->since);
    const uint64_t next = last != NULL ? last->number + 1 : 1;
    GString *text = begin_note(key, NOTE_MANIFEST, draft->time);

    g_string_append_printf(text, "destination %s\nsince %s\nnumber %" PRIu64 "\n", word, start.text,
                           MAX(draft->number, next));
    if (last != NULL) {
        g_string_append(text, "previous ");
        spelling_append_base64(text, last->hash, SHA256_SIZE);
        g_string_append_c(text, '\n');
    }
    return end_note(key, text, draft->entries, warnings);
}

GBytes *note_write_notice(const MailscribeKey *key, NoteKind kind, const char *reason, int64_t time,
                          const char *entries, GPtrArray *warnings)
{
    g_autofree char *line = text_one_line(reason);
    GString *text = begin_note(key, kind, time);

    g_string_append_printf(text, "reason %s\n", *line != '\0' ? line : "none was given");
    return end_note(key, text, entries, warnings);
}
