/*
 * See compose.h.
 *
 * GMime's encoders are not used. They pass on text that looks like an encoded word, so that readers
 * show something else; they can leave a word far longer than 75 characters; and they split a
 * character between the segments of a parameter. Loading GMime would also add two fifths to the
 * time that `mailscribe convert` takes on a small winmail.dat.
 */

#include "mime/compose.h"

#include <string.h>

#include "util/base64.h"
#include "util/text.h"

enum {
    LINE_LENGTH = 76,
    /* What cannot be folded may pass LINE_LENGTH, but stays well within SMTP's 998. */
    MAX_UNBROKEN = 900,
    MAX_MAILBOX = 320,
    MIN_WORD_BYTES = 12
};

#define WORD_PREFIX "=?utf-8?b?"
#define WORD_SUFFIX "?="
#define ATOM_MARKS "!#$%&'*+-/=?^_`{|}~"
#define FIRST_DATE INT64_C(-2208988800) /* 1900-01-01 */

/* A value being written, and how far its last line has got. */
typedef struct {
    GString *value;
    size_t column;
} FoldedValue;

static void field_free(gpointer data)
{
    MimeField *field = data;

    g_free(field->name);
    g_free(field->value);
    g_free(field);
}

GPtrArray *compose_fields_new(void)
{
    return g_ptr_array_new_with_free_func(field_free);
}

const MimeField *compose_find(const GPtrArray *fields, const char *name)
{
    for (guint i = 0; i < fields->len; i++) {
        const MimeField *field = fields->pdata[i];

        if (text_equal(field->name, name))
            return field;
    }
    return NULL;
}

void compose_verbatim(GPtrArray *fields, const char *name, const char *value)
{
    MimeField *field = g_new(MimeField, 1);

    *field = (MimeField){g_strdup(name), g_strdup(value)};
    g_ptr_array_add(fields, field);
}

bool compose_is_name(const char *name)
{
    size_t length = 0;

    while (g_ascii_isgraph(name[length]) && name[length] != ':')
        length++;
    return g_ascii_isalnum(name[0]) && name[length] == '\0' && length < LINE_LENGTH;
}

static FoldedValue value_start(const char *name)
{
    return (FoldedValue){g_string_new(NULL), strlen(name) + strlen(": ")};
}

/* Appends a space, or a fold if the line is full, and then the token. */
static void put(FoldedValue *out, const char *token, size_t length)
{
    if (out->value->len > 0) {
        if (out->column + 1 + length > LINE_LENGTH) {
            g_string_append_c(out->value, '\n');
            out->column = 0;
        }
        g_string_append_c(out->value, ' ');
        out->column++;
    }
    g_string_append_len(out->value, token, (gssize)length);
    out->column += length;
}

static void put_special(FoldedValue *out, char mark)
{
    g_string_append_c(out->value, mark);
    out->column++;
}

static void value_finish(FoldedValue *out, GPtrArray *fields, const char *name, bool even_if_empty)
{
    if (even_if_empty || out->value->len > 0)
        compose_verbatim(fields, name, out->value->str);
    g_string_free(out->value, TRUE);
}

/* A word with the spaces before it, so that no folded line is blank. */
static size_t word_length(const char *text)
{
    const size_t spaces = strspn(text, " ");

    return spaces + strcspn(text + spaces, " ");
}

static void put_words(FoldedValue *out, const char *text)
{
    while (*text != '\0') {
        const size_t length = word_length(text);

        for (size_t done = 0; done < length; done += MAX_UNBROKEN) {
            const size_t count = MIN(length - done, (size_t)MAX_UNBROKEN);

            if (text[done + count - 1] != ' ')
                put(out, text + done, count);
        }
        text += length + (text[length] == ' ');
    }
}

static size_t bytes_in_word(size_t column)
{
    const size_t used = column + strlen(" " WORD_PREFIX WORD_SUFFIX);

    return used < LINE_LENGTH ? (LINE_LENGTH - used) / 4 * 3 : 0;
}

/* Some readers put a space between the words of a name, so each is as long as a line allows. */
static void put_encoded(FoldedValue *out, const char *text)
{
    for (size_t left = strlen(text); left > 0;) {
        const size_t room = bytes_in_word(out->value->len == 0 ? out->column : 0);
        size_t count = MIN(left, MAX(room, (size_t)MIN_WORD_BYTES));
        char word[LINE_LENGTH + 1] = WORD_PREFIX;

        while (((uint8_t)text[count] & 0xC0) == 0x80)
            count--;
        base64_encode(word + strlen(WORD_PREFIX), (const uint8_t *)text, count);
        put(out, word, g_strlcat(word, WORD_SUFFIX, sizeof word));
        text += count;
        left -= count;
    }
}

static bool needs_encoding(const char *line)
{
    if (!text_is_ascii(line, strlen(line)) || strstr(line, "=?") != NULL)
        return true;
    for (; *line != '\0'; line += word_length(line)) {
        if (word_length(line) >= LINE_LENGTH)
            return true;
    }
    return false;
}

void compose_text(GPtrArray *fields, const char *name, const char *text)
{
    if (text == NULL)
        return;
    g_autofree char *line = text_one_line(text);
    FoldedValue out = value_start(name);

    if (needs_encoding(line))
        put_encoded(&out, line);
    else
        put_words(&out, line);
    value_finish(&out, fields, name, true);
}

void compose_ascii(GPtrArray *fields, const char *name, const char *value)
{
    if (value == NULL)
        return;
    g_autofree char *line = text_one_line(value);
    FoldedValue out = value_start(name);

    for (char *at = line; *at != '\0'; at++) {
        if (!g_ascii_isprint(*at))
            *at = '?';
    }
    put_words(&out, line);
    value_finish(&out, fields, name, true);
}

static char *quote(const char *text)
{
    GString *quoted = g_string_new("\"");

    for (; *text != '\0'; text++) {
        if (*text == '"' || *text == '\\')
            g_string_append_c(quoted, '\\');
        g_string_append_c(quoted, *text);
    }
    return g_string_free(g_string_append_c(quoted, '"'), FALSE);
}

/* Appends whole characters, since some readers decode each segment by itself. Returns the rest. */
static const char *fill_segment(GString *segment, const char *text)
{
    for (; *text != '\0'; text = g_utf8_next_char(text)) {
        const size_t before = segment->len;

        for (const char *at = text; at < g_utf8_next_char(text); at++) {
            if (g_ascii_isalnum(*at) || strchr("-._", *at) != NULL)
                g_string_append_c(segment, *at);
            else
                g_string_append_printf(segment, "%%%02X", (uint8_t)*at);
        }
        if (segment->len + strlen(" ;") > LINE_LENGTH) {
            g_string_truncate(segment, before);
            break;
        }
    }
    return text;
}

static void put_extended(FoldedValue *out, const char *parameter, const char *text)
{
    g_autoptr(GString) segment = g_string_new(NULL);

    g_string_printf(segment, "%s*=utf-8''", parameter);
    if (*fill_segment(segment, text) == '\0') {
        put_special(out, ';');
        put(out, segment->str, segment->len);
        return;
    }
    for (unsigned i = 0; *text != '\0'; i++) {
        g_string_printf(segment, "%s*%u*=%s", parameter, i, i == 0 ? "utf-8''" : "");
        text = fill_segment(segment, text);
        put_special(out, ';');
        put(out, segment->str, segment->len);
    }
}

void compose_parameter(GPtrArray *fields, const char *parameter, const char *value)
{
    if (value == NULL)
        return;
    MimeField *field = fields->pdata[fields->len - 1];
    const char *last_fold = strrchr(field->value, '\n');
    g_autofree char *line = text_one_line(value);
    g_autofree char *quoted = quote(line);
    g_autofree char *plain = g_strconcat(parameter, "=", quoted, NULL);
    FoldedValue out = value_start(field->name);

    g_string_append(out.value, field->value);
    out.column = last_fold != NULL ? strlen(last_fold + 1) : out.column + out.value->len;
    if (needs_encoding(line) || strlen(plain) >= LINE_LENGTH) {
        put_extended(&out, parameter, line);
    } else {
        put_special(&out, ';');
        put(&out, plain, strlen(plain));
    }
    g_free(field->value);
    field->value = g_string_free(out.value, FALSE);
}

char *compose_date_text(int64_t unix_time)
{
    static const char days[][4] = {"Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"};
    static const char months[][4] = {"Jan", "Feb", "Mar", "Apr", "May", "Jun",
                                     "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"};
    g_autoptr(GDateTime) date =
        unix_time >= FIRST_DATE ? g_date_time_new_from_unix_utc(unix_time) : NULL;

    if (date == NULL)
        return NULL;
    return g_strdup_printf(
        "%s, %02d %s %d %02d:%02d:%02d +0000", days[g_date_time_get_day_of_week(date) - 1],
        g_date_time_get_day_of_month(date), months[g_date_time_get_month(date) - 1],
        g_date_time_get_year(date), g_date_time_get_hour(date), g_date_time_get_minute(date),
        g_date_time_get_second(date));
}

void compose_date(GPtrArray *fields, const char *name, int64_t unix_time)
{
    g_autofree char *text = compose_date_text(unix_time);

    compose_ascii(fields, name, text);
}

void compose_ids(GPtrArray *fields, const char *name, const char *ids)
{
    if (ids == NULL)
        return;
    const bool bracketed = strchr(ids, '<') != NULL;
    g_autoptr(GString) id = g_string_new(NULL);
    FoldedValue out = value_start(name);

    while (*ids != '\0') {
        ids += bracketed ? strcspn(ids, "<") : 0;
        ids += *ids != '\0' && bracketed;
        const char *end = ids + strcspn(ids, bracketed ? "<>" : " \t\r\n>");

        for (g_string_assign(id, "<"); ids < end; ids++) {
            if (g_ascii_isgraph(*ids))
                g_string_append_c(id, *ids);
        }
        if (id->len > 1 && id->len < MAX_UNBROKEN) {
            g_string_append_c(id, '>');
            put(&out, id->str, id->len);
        }
        ids += *ids != '\0' && !bracketed;
    }
    value_finish(&out, fields, name, false);
}

/* Whether `text` is atoms with one `separator` between them. */
static bool is_atoms(const char *text, char separator)
{
    char previous = separator;

    for (; *text != '\0'; previous = *text++) {
        if (*text == separator ? previous == separator
                               : !g_ascii_isalnum(*text) && strchr(ATOM_MARKS, *text) == NULL)
            return false;
    }
    return previous != separator;
}

static char *ascii_domain(const char *domain)
{
    if (domain[0] == '[' &&
        strcmp(domain + 1 + strspn(domain + 1, "0123456789abcdefABCDEF.:IPv"), "]") == 0)
        return g_strdup(domain);
    g_autofree char *ascii =
        text_is_ascii(domain, strlen(domain)) ? g_strdup(domain) : g_hostname_to_ascii(domain);

    return ascii != NULL && is_atoms(ascii, '.') ? g_steal_pointer(&ascii) : NULL;
}

/* Takes the quotes and backslashes off a quoted string, in place. */
static void unquote(char *text)
{
    const size_t length = strlen(text);
    char *out = text;

    if (length < 2 || text[0] != '"' || text[length - 1] != '"')
        return;
    for (size_t i = 1; i < length - 1; i++)
        *out++ = text[text[i] == '\\' ? ++i : i];
    *out = '\0';
}

char *compose_mailbox(const char *address)
{
    if (address == NULL || strlen(address) > MAX_MAILBOX)
        return NULL;
    g_autofree char *local = text_one_line(address);
    char *at = strrchr(local, '@');

    if (at == NULL || at == local)
        return NULL;
    *at = '\0';
    g_autofree char *domain = ascii_domain(at + 1);

    if (domain == NULL || !text_is_ascii(local, strlen(local)))
        return NULL;
    unquote(local);
    g_autofree char *written = is_atoms(local, '.') ? g_strdup(local) : quote(local);

    return g_strconcat(written, "@", domain, NULL);
}

/* Returns whether it ended in an encoded word, which punctuation must not touch. */
static bool put_phrase(FoldedValue *out, const char *line)
{
    if (needs_encoding(line)) {
        put_encoded(out, line);
        return true;
    }
    g_autofree char *phrase = is_atoms(line, ' ') ? g_strdup(line) : quote(line);

    put_words(out, phrase);
    return false;
}

static void put_address(FoldedValue *out, const char *display_name, const char *address)
{
    g_autofree char *mailbox = compose_mailbox(address);
    g_autofree char *words =
        g_strjoin(" ", display_name != NULL ? display_name : "",
                  mailbox == NULL && !text_equal(display_name, address) ? address : NULL, NULL);
    g_autofree char *phrase = text_one_line(words);

    if (mailbox == NULL && *phrase == '\0')
        return;
    if (out->value->len > 0)
        put_special(out, ',');
    if (mailbox == NULL) {
        if (put_phrase(out, phrase))
            put(out, ":", 1);
        else
            put_special(out, ':');
        put_special(out, ';');
    } else if (*phrase == '\0' || text_equal(phrase, mailbox)) {
        put(out, mailbox, strlen(mailbox));
    } else {
        g_autofree char *bracketed = g_strconcat("<", mailbox, ">", NULL);

        put_phrase(out, phrase);
        put(out, bracketed, strlen(bracketed));
    }
}

void compose_addresses(GPtrArray *fields, const char *name, const GPtrArray *addresses)
{
    FoldedValue out = value_start(name);

    for (guint i = 0; addresses != NULL && i < addresses->len; i++) {
        const MimeAddress *address = addresses->pdata[i];

        put_address(&out, address->name, address->address);
    }
    value_finish(&out, fields, name, false);
}

void compose_address(GPtrArray *fields, const char *name, const char *display_name,
                     const char *address)
{
    FoldedValue out = value_start(name);

    put_address(&out, display_name, address);
    value_finish(&out, fields, name, false);
}

void compose_write(Rope *out, const GPtrArray *fields, const char *newline)
{
    for (guint i = 0; i < fields->len; i++) {
        const MimeField *field = fields->pdata[i];

        if (field->value == NULL)
            continue;
        g_autofree char *value = text_with_newlines(field->value, newline);

        rope_append_text(out, field->name);
        rope_append_text(out, *value != '\0' ? ": " : ":");
        rope_append_text(out, value);
        rope_append_text(out, newline);
    }
}
