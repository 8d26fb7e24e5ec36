/* See wire.h. */
#include "worker/wire.h"

#include <sys/mman.h>

#include "util/file.h"
#include "util/text.h"

/* What the daemon and a worker say to each other. */

enum {
    MAX_WARNINGS = 100,
    MAX_WARNING_SIZE = 1000,
    MAX_EDITS = 64,
    MAX_COPIED_SIZE = 3 << 20
};

void wire_put_warnings(GByteArray *out, const GPtrArray *warnings)
{
    const guint count = MIN(warnings->len, MAX_WARNINGS);

    pack_u32(out, count);
    for (guint i = 0; i < count; i++) {
        g_autofree char *start = g_strndup(warnings->pdata[i], MAX_WARNING_SIZE);

        encoding_put_text(out, start);
    }
}

void wire_get_warnings(Cursor *in, GPtrArray *warnings)
{
    const uint32_t count = cursor_u32(in);

    in->failed |= count > MAX_WARNINGS;
    for (uint32_t i = 0; i < count && !in->failed; i++) {
        g_autofree char *text = encoding_get_text(in);

        if (text == NULL || strlen(text) > MAX_WARNING_SIZE)
            in->failed = true;
        else if (warnings != NULL)
            g_ptr_array_add(warnings, mailscribe_printable(text));
    }
}

void wire_put_convert_options(GByteArray *out, const MailscribeConvertOptions *options)
{
    pack_u8(out, options->keep_tnef);
    pack_u8(out, options->skip_dkim_signed);
    pack_u64(out, options->max_size);
    encoding_put_texts(out, (GStrv)options->blocked_types);
}

MailscribeConvertOptions *wire_get_convert_options(Cursor *in, GStrv *blocked_types)
{
    MailscribeConvertOptions *options = mailscribe_convert_options_new();

    options->keep_tnef = cursor_u8(in) != 0;
    options->skip_dkim_signed = cursor_u8(in) != 0;
    options->max_size = cursor_u64(in);
    *blocked_types = encoding_get_texts(in);
    options->blocked_types = (const char *const *)*blocked_types;
    return options;
}

void wire_put_record_options(GByteArray *out, const MailscribeRecordOptions *options)
{
    pack_u8(out, (uint8_t)options->format);
    encoding_put_text(out, options->id);
    encoding_put_text(out, options->from);
    encoding_put_text(out, options->to);
    encoding_put_text(out, options->label);
    encoding_put_text(out, options->token);
    encoding_put_text(out, options->fallback);
    encoding_put_texts(out, options->withheld);
}

MailscribeRecordOptions *wire_get_record_options(Cursor *in)
{
    MailscribeRecordOptions *options = mailscribe_record_options_new();

    options->format = cursor_u8(in);
    options->id = encoding_get_text(in);
    options->from = encoding_get_text(in);
    options->to = encoding_get_text(in);
    options->label = encoding_get_text(in);
    options->token = encoding_get_text(in);
    options->fallback = encoding_get_text(in);
    options->withheld = encoding_get_texts(in);
    return options;
}

bool wire_outcome_changes_mail(MailscribeOutcome outcome)
{
    return outcome == MAILSCRIBE_OUTCOME_CONVERTED || outcome == MAILSCRIBE_OUTCOME_SALVAGED ||
           outcome == MAILSCRIBE_OUTCOME_BLOCKED;
}

void wire_put_rewrite(GByteArray *out, const MailscribeRewrite *rewrite)
{
    pack_u8(out, (uint8_t)rewrite->outcome);
    pack_u32(out, rewrite->attachments);
    pack_u32(out, rewrite->header_edits->len);
    for (guint i = 0; i < rewrite->header_edits->len; i++) {
        const MailscribeHeaderEdit *edit = rewrite->header_edits->pdata[i];

        encoding_put_text(out, edit->name);
        encoding_put_text(out, edit->value);
    }
}

static void free_edit(void *data)
{
    MailscribeHeaderEdit *edit = data;

    g_free(edit->name);
    g_free(edit->value);
    g_free(edit);
}

void worker_rewrite_free(WorkerRewrite *rewrite)
{
    if (rewrite == NULL)
        return;
    g_bytes_unref(rewrite->body);
    g_ptr_array_unref(rewrite->header_edits);
    preview_clear(&rewrite->preview);
    g_free(rewrite);
}

WorkerRewrite *wire_get_rewrite(Cursor *in)
{
    g_autoptr(WorkerRewrite) rewrite = g_new0(WorkerRewrite, 1);
    const uint8_t outcome = cursor_u8(in);

    rewrite->header_edits = g_ptr_array_new_with_free_func(free_edit);
    rewrite->outcome = outcome;
    rewrite->attachments = cursor_u32(in);
    const uint32_t count = cursor_u32(in);

    in->failed |= outcome > MAILSCRIBE_OUTCOME_BLOCKED ||
                  count > (wire_outcome_changes_mail(outcome) ? MAX_EDITS : 0);
    for (uint32_t i = 0; i < count && !in->failed; i++) {
        MailscribeHeaderEdit *edit = g_new(MailscribeHeaderEdit, 1);

        g_ptr_array_add(rewrite->header_edits, edit);
        edit->name = encoding_get_text(in);
        edit->value = encoding_get_text(in);
        in->failed |= !wire_check_header_edit(edit);
    }
    return in->failed ? NULL : g_steal_pointer(&rewrite);
}

bool wire_buffer_map(WireBuffer *buffer)
{
    void *mapped = mmap(NULL, WIRE_MAPPED_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, buffer->fd, 0);

    buffer->mapped = mapped != MAP_FAILED ? mapped : NULL;
    return buffer->mapped != NULL;
}

bool wire_buffer_append(const uint8_t *data, size_t size, void *buffer)
{
    WireBuffer *to = buffer;
    const size_t offset = MIN(to->used, WIRE_MAPPED_SIZE);
    const size_t fitting = MIN(size, WIRE_MAPPED_SIZE - offset);

    if (fitting > 0)
        memcpy(to->mapped + offset, data, fitting);
    to->used += size;
    return fitting == size || file_write(to->fd, data + fitting, size - fitting);
}

GBytes *wire_load(int fd, uint64_t size)
{
    return file_load(fd, size, MAX_COPIED_SIZE);
}

/* What must hold of a worker's output before it goes to an MTA or an archive. */

enum {
    MAX_NAME = 76,
    MAX_LINE = 998,
    /* Sendmail refuses mail whose headers together are larger. */
    MAX_VALUE = 32 * 1024
};

static bool is_protected(const char *name)
{
    static const char *const patterns[] = {
        "from",
        "sender",
        "reply-to",
        "to",
        "cc",
        "bcc",
        "resent-*",
        "received*",
        "return-path",
        "delivered-to",
        "dkim-*",
        "arc-*",
        "authentication-results",
        "x-mailscribe-token",
    };
    g_autofree char *lower = g_ascii_strdown(name, -1);

    for (size_t i = 0; i < G_N_ELEMENTS(patterns); i++) {
        if (g_pattern_match_simple(patterns[i], lower))
            return true;
    }
    return false;
}

static bool is_name(const char *name)
{
    size_t size = 0;

    while (g_ascii_isalnum(name[size]) || name[size] == '-')
        size++;
    return name[size] == '\0' && size > 0 && size <= MAX_NAME;
}

/* Every fold leads on to more text: a blank line would end the header block for some readers. */
static bool is_value(const char *value, size_t column)
{
    for (const char *next = value; *next != '\0'; next++) {
        if (*next == '\n') {
            const size_t indent = strspn(next + 1, " \t");

            if (indent == 0 || !g_ascii_isgraph(next[1 + indent]))
                return false;
            column = 0;
        } else if (!(g_ascii_isprint(*next) || *next == '\t') || ++column > MAX_LINE) {
            return false;
        }
    }
    return strlen(value) <= MAX_VALUE;
}

bool wire_check_header_edit(const MailscribeHeaderEdit *edit)
{
    return edit->name != NULL && is_name(edit->name) && !is_protected(edit->name) &&
           (edit->value == NULL || is_value(edit->value, strlen(edit->name) + strlen(": ")));
}

bool wire_check_record(GBytes *record)
{
    size_t size = 0;
    const uint8_t *data = g_bytes_get_data(record, &size);

    if (size == 0 || data[0] == '\n' || data[size - 1] != '\n')
        return false;
    for (size_t at = 0;; at++) {
        at += text_find_bare_eol_or_dot(data + at, size - at);
        if (at == size - 1)
            return true;
        if (data[at] != '\n' || data[at + 1] != '.')
            return false;
    }
}
