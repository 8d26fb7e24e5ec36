/* Any bytes as a manifest, a notice, a signed mail, a file of keys and an authority's answer. */
#include <string.h>

#include "evidence/statement.h"
#include "support/fuzz.h"

enum {
    TIME = 1800000000
};

/* Borrowed. */
static const MailscribeKey *node_key(void)
{
    static MailscribeKey *key;

    if (key == NULL)
        key =
            mailscribe_key_new("mx.example.com/1", (const uint8_t[MAILSCRIBE_SEED_SIZE]){1}, NULL);
    return key;
}

/* The caller owns the result. */
static GBytes *file_of_keys(void)
{
    char *text = mailscribe_key_text(node_key(), MAILSCRIBE_KEY_VERIFIER);

    return g_bytes_new_take(text, strlen(text));
}

void fuzz_seeds(GPtrArray *seeds)
{
    GBytes *first = mailscribe_manifest(node_key(), "maildir:/j", NULL, TIME, TIME, "", NULL, NULL);
    g_autoptr(Rope) mail = mailscribe_note_mail(first, first, NULL, NULL, NULL);
    g_autofree char *record = mailscribe_sign(node_key(), "example.com", &mail, NULL);
    g_autofree char *end = mailscribe_closing_entry("maildir:/j", 2);
    g_autofree char *lines = g_strconcat(record, end, NULL);

    g_ptr_array_add(seeds, first);
    g_ptr_array_add(
        seeds, mailscribe_manifest(node_key(), "maildir:/j", first, TIME, TIME, lines, NULL, NULL));
    g_ptr_array_add(seeds, mailscribe_notice(node_key(), false, "case 1", TIME, record, NULL));
    g_ptr_array_add(seeds, rope_flatten(mail));
    g_ptr_array_add(seeds, file_of_keys());
}

static void check_verdict(const MailscribeVerdict *verdict, G_GNUC_UNUSED void *context)
{
    g_assert_true(verdict->name != NULL && (!verdict->is_finding || verdict->detail != NULL));
}

/* A fuzzer cannot sign, so the lines that it has made are also judged under a good signature. */
static void add_resigned(MailscribeAudit *audit, GBytes *input, bool is_manifest)
{
    g_autofree char *lines = g_strndup(g_bytes_get_data(input, NULL), g_bytes_get_size(input));
    g_autoptr(GBytes) next =
        mailscribe_manifest(node_key(), "maildir:/j", is_manifest ? input : NULL, TIME, TIME,
                            lines != NULL ? lines : "", NULL, NULL);

    g_assert_nonnull(next);
    mailscribe_audit_add(audit, next, "next");
}

void fuzz_one(GBytes *input)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Statement) statement = statement_parse(input, &error);
    g_autoptr(GBytes) keys = file_of_keys();
    g_autoptr(MailscribeAudit) audit = mailscribe_audit_new(keys, NULL);

    g_assert_true((statement == NULL) == (error != NULL));
    mailscribe_audit_add(audit, input, "input");
    add_resigned(audit, input, statement != NULL && statement->kind == STATEMENT_MANIFEST);
    mailscribe_audit_finish(audit, check_verdict, NULL);
    mailscribe_audit_free(mailscribe_audit_new(input, NULL));
    stamp_is_granted(input, keys);
}
