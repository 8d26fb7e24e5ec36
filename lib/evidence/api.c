/* See <mailscribe/evidence.h>. */
#include <mailscribe/evidence.h>
#include <string.h>

#include "evidence/audit.h"
#include "evidence/note-mail.h"
#include "util/guard.h"

MailscribeKey *mailscribe_key_new(const char *node, const uint8_t seed[MAILSCRIBE_SEED_SIZE],
                                  GError **error)
{
    return GUARD(node != NULL && seed != NULL, error) ? key_new(node, seed, error) : NULL;
}

void mailscribe_key_free(MailscribeKey *key)
{
    key_free(key);
}

char *mailscribe_key_text(const MailscribeKey *key, MailscribeKeyForm form)
{
    g_return_val_if_fail(key != NULL && form <= MAILSCRIBE_KEY_DNS_SELECTOR, NULL);
    if (form == MAILSCRIBE_KEY_VERIFIER)
        return key_verifier(&key->public);
    return (form == MAILSCRIBE_KEY_DNS_RECORD ? key_dns_record : dkim_selector)(&key->public);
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
    return note_record_entry(&signed_mail);
}

char *mailscribe_closing_entry(const char *destination, uint64_t number)
{
    g_return_val_if_fail(destination != NULL, NULL);
    return note_link_entry(LINK_CLOSED, destination, number);
}

GBytes *mailscribe_manifest(const MailscribeKey *key, const char *destination, GBytes *previous,
                            int64_t since, int64_t time, const char *entries, GPtrArray *warnings,
                            GError **error)
{
    if (!GUARD(key != NULL && entries != NULL, error) ||
        !GUARD(destination != NULL && *destination != '\0', error))
        return NULL;
    const ManifestDraft draft = {.destination = destination,
                                 .previous = previous,
                                 .since = since,
                                 .time = time,
                                 .entries = entries};

    return note_write_manifest(key, &draft, warnings, error);
}

GBytes *mailscribe_notice(const MailscribeKey *key, bool expired, const char *reason, int64_t time,
                          const char *entries, GPtrArray *warnings)
{
    g_return_val_if_fail(key != NULL && reason != NULL && entries != NULL, NULL);
    return note_write_notice(key, expired ? NOTE_EXPIRY : NOTE_ERASURE, reason, time, entries,
                             warnings);
}

bool mailscribe_is_note(GBytes *message)
{
    g_return_val_if_fail(message != NULL, false);
    return note_is_note(message) || note_mail_is_marked(message);
}

int64_t mailscribe_note_time(GBytes *note)
{
    g_return_val_if_fail(note != NULL, 0);
    g_autoptr(Note) parsed = note_parse(note, NULL);

    return parsed != NULL ? parsed->time : 0;
}

MailscribeOutput *mailscribe_note_mail(GBytes *note, GBytes *stamp, const char *to,
                                       const char *token, GError **error)
{
    g_autoptr(Note) parsed = GUARD(note != NULL, error) ? note_parse(note, error) : NULL;

    return parsed != NULL ? note_mail_write(parsed, stamp, to, token) : NULL;
}

MailscribeAudit *mailscribe_audit_new(GBytes *keys, GError **error)
{
    return GUARD(keys != NULL, error) ? audit_new(keys, error) : NULL;
}

void mailscribe_audit_free(MailscribeAudit *audit)
{
    audit_free(audit);
}

void mailscribe_audit_add(MailscribeAudit *audit, GBytes *message, const char *location)
{
    g_return_if_fail(audit != NULL && message != NULL && location != NULL);
    audit_add(audit, message, &(AuditFile){.location = location});
}

char *mailscribe_audit_entry(const MailscribeAudit *audit, GBytes *record, int64_t *time,
                             GError **error)
{
    return GUARD(audit != NULL && record != NULL && time != NULL, error)
               ? audit_entry(audit, record, time, error)
               : NULL;
}

MailscribeAuditOptions *mailscribe_audit_options(MailscribeAudit *audit)
{
    g_return_val_if_fail(audit != NULL, NULL);
    return &audit->options;
}

const GPtrArray *mailscribe_audit_finish(MailscribeAudit *audit, MailscribeVerdictFunc report,
                                         void *context)
{
    g_return_val_if_fail(audit != NULL && report != NULL && audit->report == NULL, NULL);
    return audit_finish(audit, report, context);
}
