/* Reads from a mail what its record says of it. See write.h. */
#include "journal/write.h"

#include <inttypes.h>
#include <string.h>

#include "address/address.h"
#include "mime/part.h"
#include "util/text.h"

enum {
    MAX_DOMAIN = 253,
    DERIVED_ID_SIZE = 16,
    MAX_SEARCHED_VALUE = 900
};

const MimeAddress *journal_author(const JournalSummary *summary)
{
    for (guint i = 0; i < summary->from->len; i++) {
        const MimeAddress *from = summary->from->pdata[i];

        if (address_is_mailbox(from->address))
            return from;
    }
    return NULL;
}

const char *journal_domain(const MailscribeEnvelope *envelope)
{
    const char *host = envelope->host != NULL ? envelope->host : "";
    const size_t length = strspn(host, G_CSET_A_2_Z G_CSET_a_2_z G_CSET_DIGITS "-_.");
    const bool usable = length > 0 && length <= MAX_DOMAIN && host[length] == '\0' &&
                        host[0] != '.' && host[length - 1] != '.' && strstr(host, "..") == NULL;

    return usable ? host : "mailscribe.invalid";
}

char *journal_derive_id(const JournalSummary *summary, const MailscribeEnvelope *envelope,
                        const char *salt)
{
    g_autoptr(Rope) input = rope_new();
    uint8_t digest[SHA256_SIZE];

    rope_append(input, summary->digest, SHA256_SIZE);
    rope_printf(input, "%" PRId64 " %s ", envelope->received,
                envelope->queue_id != NULL ? envelope->queue_id : "");
    rope_append_text(input, salt);
    checksum_sha256_rope(input, digest);
    return checksum_hex(digest, DERIVED_ID_SIZE);
}

/* Takes over `text`, which may be NULL. The caller frees the result. */
static char *take_line(char *text)
{
    g_autofree char *owned = text;

    return text_one_line(owned != NULL ? owned : "");
}

/* The caller owns the result, which may be NULL. */
static MimePart *scan(GBytes *mail)
{
    g_autoptr(MimePart) headers = mime_scan_headers(mail, NULL);

    if (headers == NULL || headers->headers_end == 0 ||
        g_utf8_validate_len(g_bytes_get_data(mail, NULL), headers->headers_end, NULL))
        return g_steal_pointer(&headers);
    /* Headers that are not UTF-8 are read in the body's charset, so the body is scanned too. */
    MimePart *whole = mime_scan(mail, NULL);

    return whole != NULL ? whole : g_steal_pointer(&headers);
}

/* RFC 5322 asks for Resent-From, but some programs write only the recipients. */
static bool is_resent(const MimePart *mail)
{
    return mime_header_find(mail, "Resent-From") != NULL ||
           mime_header_find(mail, "Resent-To") != NULL ||
           mime_header_find(mail, "Resent-Cc") != NULL;
}

static void read_headers(JournalSummary *summary, const MimePart *mail)
{
    summary->parsed = true;
    summary->subject = take_line(mime_header_text(mail, "Subject"));
    summary->message_id = take_line(mime_header_value(mail, "Message-ID"));
    summary->is_resent = is_resent(mail);
    summary->has_date = mime_header_date(mail, "Date", &summary->date);
    summary->from = mime_header_addresses(mail, "From");
    summary->to = mime_header_addresses(mail, "To");
    summary->cc = mime_header_addresses(mail, "Cc");
}

static void search_headers(JournalSummary *summary, GBytes *mail)
{
    size_t size;
    const char *text = g_bytes_get_data(mail, &size);

    summary->subject = take_line(mime_header_search(text, size, "Subject", MAX_SEARCHED_VALUE));
    summary->message_id =
        take_line(mime_header_search(text, size, "Message-ID", MAX_SEARCHED_VALUE));
    summary->from = g_ptr_array_new();
    summary->to = g_ptr_array_new();
    summary->cc = g_ptr_array_new();
}

static bool is_no_id(const char *id)
{
    return id[strspn(id, "<> ")] == '\0';
}

/* The caller frees the result. */
static char *supply_id(const JournalSummary *summary, const MailscribeEnvelope *envelope)
{
    g_autofree char *coming = take_line(g_strdup(envelope->message_id));

    if (!is_no_id(coming))
        return *coming == '<' ? g_steal_pointer(&coming) : g_strdup_printf("<%s>", coming);
    g_autofree char *derived = journal_derive_id(summary, envelope, "mail");

    return g_strdup_printf("<%s@%s>", derived, journal_domain(envelope));
}

JournalSummary *journal_summary_new(GBytes *saved, GBytes *mail, const MailscribeEnvelope *envelope,
                                    bool parse)
{
    JournalSummary *summary = g_new0(JournalSummary, 1);

    checksum_sha256_bytes(saved, summary->digest);
    g_autoptr(MimePart) headers = parse ? scan(mail) : NULL;

    if (headers != NULL)
        read_headers(summary, headers);
    else
        search_headers(summary, mail);
    if (is_no_id(summary->message_id)) {
        g_free(summary->message_id);
        summary->message_id = supply_id(summary, envelope);
    }
    return summary;
}

void journal_summary_free(JournalSummary *summary)
{
    if (summary == NULL)
        return;
    g_free(summary->subject);
    g_free(summary->message_id);
    g_ptr_array_unref(summary->from);
    g_ptr_array_unref(summary->to);
    g_ptr_array_unref(summary->cc);
    g_free(summary);
}
