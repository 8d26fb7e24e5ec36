/*
 * A record's outer headers: Exchange's, then ours. Their size is bounded whatever the mail has,
 * since Sendmail refuses more than 32 KB of headers.
 */
#include "journal/write.h"

#include <string.h>

#include "address/address.h"
#include "journal/format.h"
#include "mime/compose.h"
#include "util/text.h"
#include "util/utc.h"

enum {
    MAX_VALUE_BYTES = 900,
    MAX_ADDRESS_LIST_BYTES = 3000,
    ADDRESS_OVERHEAD = 16,
    MAX_NAMES_BYTES = 6000,
    MAX_ID = 200
};

typedef void (*Compose)(GPtrArray *fields, const char *name, const char *value);

static void add_bounded(GPtrArray *fields, Compose compose, const char *name, const char *value)
{
    if (value == NULL)
        return;
    g_autofree char *line = text_one_line(value);

    if (strlen(line) > MAX_VALUE_BYTES)
        *g_utf8_find_prev_char(line, line + MAX_VALUE_BYTES + 1) = '\0';
    compose(fields, name, line);
}

/* Copies as many addresses as fit, and returns whether there were any. */
static bool copy_addresses(GPtrArray *fields, const char *name, const GPtrArray *addresses)
{
    g_autoptr(GPtrArray) fitting = g_ptr_array_new();
    size_t size = 0;

    for (guint i = 0; i < addresses->len; i++) {
        const MimeAddress *address = addresses->pdata[i];

        size += (address->name != NULL ? strlen(address->name) : 0) + strlen(address->address) +
                ADDRESS_OVERHEAD;
        if (size > MAX_ADDRESS_LIST_BYTES)
            break;
        g_ptr_array_add(fitting, (gpointer)address);
    }
    compose_addresses(fields, name, fitting);
    return compose_find(fields, name) != NULL;
}

/* Adds nothing, and returns false, unless 7-bit mail can carry `address` as a mailbox. */
static bool add_mailbox(GPtrArray *fields, const char *name, const char *display_name,
                        const char *address)
{
    g_autofree char *mailbox = compose_mailbox(address);
    const bool name_fits = display_name != NULL && strlen(display_name) <= MAX_VALUE_BYTES;

    if (mailbox != NULL)
        compose_address(fields, name, name_fits ? display_name : NULL, address);
    return mailbox != NULL;
}

/* An address, or a name and an address in angle brackets. Returns whether it was usable. */
static bool add_setting(GPtrArray *fields, const char *name, const char *setting)
{
    if (setting == NULL)
        return false;
    g_autofree char *text = text_one_line(setting);
    char *bracket = g_str_has_suffix(text, ">") ? strrchr(text, '<') : NULL;

    if (bracket == NULL)
        return add_mailbox(fields, name, NULL, text);
    text[strlen(text) - 1] = '\0';
    *bracket = '\0';
    return add_mailbox(fields, name, g_strstrip(g_strdelimit(text, "\"", ' ')), bracket + 1);
}

/* From is always exactly one mailbox, since DKIM verifiers and DMARC filters refuse all else. */
static void add_people(GPtrArray *fields, const JournalSummary *summary,
                       const MailscribeEnvelope *envelope, const MailscribeRecordOptions *options)
{
    const MimeAddress *author = journal_author(summary);
    g_autofree char *own = g_strconcat("mailscribe@", journal_domain(envelope), NULL);

    if (!add_setting(fields, "From", options->from)) {
        const bool copied =
            (author != NULL && add_mailbox(fields, "From", author->name, author->address)) ||
            add_mailbox(fields, "From", NULL, envelope->sender);

        compose_address(fields, copied ? "Sender" : "From", NULL, own);
    }
    if (!copy_addresses(fields, "To", summary->to))
        add_setting(fields, "To", options->to);
    copy_addresses(fields, "Cc", summary->cc);
}

/* The caller frees the result. */
static char *record_id(const JournalSummary *summary, const MailscribeEnvelope *envelope,
                       const MailscribeRecordOptions *options, const char *lines)
{
    const char *id = options->id != NULL ? options->id : "";
    const size_t plain = strspn(id, G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "-_+=.");

    if (plain > 0 && plain <= MAX_ID && id[plain] == '\0')
        return g_strdup_printf("<%s@%s>", id, journal_domain(envelope));
    g_autofree char *salt = g_strdup_printf("%d\n%s\n%s\n%s", options->format, id,
                                            options->to != NULL ? options->to : "", lines);
    g_autofree char *derived = journal_derive_id(summary, envelope, salt);

    return g_strdup_printf("<%s@%s>", derived, journal_domain(envelope));
}

static void append_name(GString *list, const char *name)
{
    if (list->len > 0)
        g_string_append(list, ", ");
    g_string_append_uri_escaped(list, name, "@+=\\/!$&'*", FALSE);
}

/* Adds those of `names` that are not `withheld`, and returns their size. Either may be NULL. */
static size_t add_names(GPtrArray *fields, const char *header, char *const *names,
                        char *const *withheld)
{
    g_autoptr(GHashTable) hidden = g_hash_table_new(g_str_hash, g_str_equal);
    g_autoptr(GString) list = g_string_new(NULL);

    for (; withheld != NULL && *withheld != NULL; withheld++)
        g_hash_table_add(hidden, *withheld);
    for (; names != NULL && *names != NULL; names++) {
        if (!g_hash_table_contains(hidden, *names))
            append_name(list, *names);
    }
    compose_ascii(fields, header, list->len > 0 ? list->str : NULL);
    return list->len;
}

/* Adds the version, and the names that the Envelope-Part has no line for. */
static void add_version_and_names(GPtrArray *fields, GPtrArray *epilogue,
                                  const MailscribeEnvelope *envelope,
                                  const MailscribeRecordOptions *options)
{
    g_autoptr(GPtrArray) names = compose_fields_new();
    char *const login[] = {address_is_mailbox(envelope->login) ? NULL : envelope->login, NULL};
    size_t size = add_names(names, JOURNAL_LOGIN_HEADER, login, NULL);

    size += add_names(names, JOURNAL_SENDER_NAMES_HEADER, envelope->sender_names, NULL);
    size += add_names(names, JOURNAL_RECIPIENT_NAMES_HEADER, envelope->recipient_names,
                      options->withheld);
    if (options->imported != 0) {
        compose_ascii(fields, JOURNAL_VERSION_HEADER, JOURNAL_VERSION_IMPORTED);
        compose_ascii(fields, JOURNAL_IMPORTED_HEADER, utc_text(options->imported).text);
        add_bounded(fields, compose_ascii, JOURNAL_SOURCE_HEADER,
                    options->envelope_source != NULL ? options->envelope_source
                                                     : JOURNAL_SOURCE_INFERRED);
    } else {
        compose_ascii(fields, JOURNAL_VERSION_HEADER,
                      size > 0 ? JOURNAL_VERSION_WITH_NAMES : JOURNAL_VERSION);
    }
    g_ptr_array_extend_and_steal(size <= MAX_NAMES_BYTES ? fields : epilogue,
                                 g_steal_pointer(&names));
}

GPtrArray *journal_outer_headers(const JournalSummary *summary, const MailscribeEnvelope *envelope,
                                 const MailscribeRecordOptions *options, const char *lines,
                                 const char *fallback, GPtrArray *epilogue)
{
    GPtrArray *fields = compose_fields_new();
    g_autofree char *id = record_id(summary, envelope, options, lines);
    g_autofree char *digest = checksum_hex(summary->digest, SHA256_SIZE);

    /* The loop token comes first, because the daemon searches only the start of the headers. */
    add_bounded(fields, compose_ascii, MAILSCRIBE_TOKEN_HEADER, options->token);
    add_people(fields, summary, envelope, options);
    add_bounded(fields, summary->parsed ? compose_text : compose_ascii, "Subject",
                summary->subject);
    compose_ascii(fields, "Message-ID", id);
    compose_date(fields, "Date", envelope->received);
    if (compose_find(fields, "Date") == NULL)
        compose_date(fields, "Date", 0);
    /* The piler archiver needs the marker after To and Cc. */
    compose_ascii(fields, JOURNAL_MARKER_HEADER, "");
    add_bounded(fields, compose_ascii, "X-MS-Exchange-Parent-Message-Id", summary->message_id);
    compose_ascii(fields, "Auto-Submitted", "auto-generated");
    add_version_and_names(fields, epilogue, envelope, options);
    add_bounded(fields, compose_ascii, JOURNAL_QUEUE_ID_HEADER, envelope->queue_id);
    add_bounded(fields, compose_ascii, JOURNAL_CLIENT_HEADER, envelope->client_address);
    add_bounded(fields, compose_ascii, JOURNAL_HOST_HEADER, envelope->host);
    compose_ascii(fields, JOURNAL_DIGEST_HEADER, digest);
    add_bounded(fields, compose_ascii, MAILSCRIBE_FALLBACK_HEADER, fallback);
    return fields;
}
