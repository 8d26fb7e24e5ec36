/* See note.h. */
#include "evidence/note.h"

#include <inttypes.h>
#include <string.h>

#include "evidence/spelling.h"
#include "util/cursor.h"
#include "util/report.h"
#include "util/text.h"

#define MAGIC "mailscribe-note "
#define VERSION_1 "1"
#define SIGNATURE_MARK "\xE2\x80\x94 " /* an em dash */

enum {
    KEY_ID_SIZE = 4,
    MAX_SIGNATURES = 100
};

static const char *const kind_names[] = {
    [NOTE_MANIFEST] = "manifest", [NOTE_EXPIRY] = "expiry", [NOTE_ERASURE] = "erasure"};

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

/* Cuts up `line`, and adds what it says to `note` unless that is NULL. */
static bool read_entry(Note *note, char *line)
{
    const char *name = cut(&line, ' ');
    const char *first = cut(&line, ' ');
    NoteClosure closure = {.destination = first};
    NoteRecord record;

    if (strcmp(name, "closed") == 0) {
        if (!spelling_is_word(first) || !read_number(line, 0, &closure.number))
            return false;
        if (note != NULL)
            g_array_append_val(note->closures, closure);
        return true;
    }
    if (strcmp(name, "record") != 0 || !spelling_read_time(first, &record.time) ||
        !read_digest(cut(&line, ' '), record.fingerprint) || !spelling_is_word(line))
        return false;
    record.message_id = line;
    if (note != NULL)
        g_array_append_val(note->records, record);
    return true;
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

    if (strcmp(cut(&rest, '\n'), MAGIC VERSION_1) != 0)
        return report_error(error, MAILSCRIBE_ERROR_UNSUPPORTED,
                            "its format is that of a later mailscribe");
    bool sound = read_heading(note, &rest);

    while (sound && *rest != '\0')
        sound = read_entry(note, cut(&rest, '\n'));
    return sound || report_error(error, MAILSCRIBE_ERROR_DAMAGED, "it has a malformed line");
}

Note *note_parse(GBytes *file, GError **error)
{
    g_autoptr(Note) note = g_new0(Note, 1);

    note->source = g_bytes_ref(file);
    note->records = g_array_new(FALSE, FALSE, sizeof(NoteRecord));
    note->closures = g_array_new(FALSE, FALSE, sizeof(NoteClosure));
    return read_note(note, error) ? g_steal_pointer(&note) : NULL;
}

void note_free(Note *note)
{
    if (note == NULL)
        return;
    g_array_unref(note->records);
    g_array_unref(note->closures);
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

char *note_closure_entry(const char *destination, uint64_t number)
{
    g_autofree char *word = spelling_word(destination, strlen(destination));

    return g_strdup_printf("closed %s %" PRIu64 "\n", word, number);
}

/* The caller owns the result. */
static GString *begin_note(const MailscribeKey *key, NoteKind kind, int64_t time)
{
    const TimeText when = spelling_time(time);
    GString *text = g_string_new(NULL);

    g_string_printf(text, MAGIC VERSION_1 "\nkind %s\nnode %s\ntime %s\n", kind_names[kind],
                    key->public.name, when.text);
    return text;
}

/* One bad entry would make the whole note unreadable, so it is left out. */
static void append_entries(GString *text, const char *entries, GPtrArray *warnings)
{
    for (const char *end; *entries != '\0'; entries = end + (*end == '\n')) {
        end = strchrnul(entries, '\n');
        const int length = (int)MIN(end - entries, G_MAXINT);
        g_autofree char *line = g_strndup(entries, (gsize)length);

        if (read_entry(NULL, line))
            g_string_append_c(g_string_append_len(text, entries, length), '\n');
        else
            report_warning(warnings, "a malformed entry is left out: %.*s", length, entries);
    }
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

GBytes *note_write_manifest(const MailscribeKey *key, const char *destination, GBytes *previous,
                            int64_t since, int64_t time, const char *entries, GPtrArray *warnings,
                            GError **error)
{
    g_autoptr(Note) last = previous != NULL ? note_parse(previous, error) : NULL;

    if (previous != NULL && last == NULL) {
        g_prefix_error(error, "cannot read the previous manifest: ");
        return NULL;
    }
    g_autofree char *word = spelling_word(destination, strlen(destination));
    const TimeText start = spelling_time(since);
    GString *text = begin_note(key, NOTE_MANIFEST, time);

    g_string_append_printf(text, "destination %s\nsince %s\nnumber %" PRIu64 "\n", word, start.text,
                           last != NULL ? last->number + 1 : 1);
    if (last != NULL) {
        g_string_append(text, "previous ");
        spelling_append_base64(text, last->hash, SHA256_SIZE);
        g_string_append_c(text, '\n');
    }
    return end_note(key, text, entries, warnings);
}

GBytes *note_write_notice(const MailscribeKey *key, NoteKind kind, const char *reason, int64_t time,
                          const char *entries, GPtrArray *warnings)
{
    g_autofree char *line = text_one_line(reason);
    GString *text = begin_note(key, kind, time);

    g_string_append_printf(text, "reason %s\n", *line != '\0' ? line : "none was given");
    return end_note(key, text, entries, warnings);
}
