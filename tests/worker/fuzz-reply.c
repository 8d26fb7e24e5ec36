/* What the daemon reads from a worker that an attacker may control. */
#include "support/fuzz.h"
#include "worker/wire.h"

void fuzz_seeds(GPtrArray *seeds)
{
    MailscribeHeaderEdit edit = {(char *)"Content-Type", (char *)"multipart/mixed;\n boundary=b"};
    g_autoptr(GPtrArray) edits = g_ptr_array_new();
    g_autoptr(GPtrArray) warnings = g_ptr_array_new();
    const MailscribeRewrite rewrite = {.outcome = MAILSCRIBE_OUTCOME_CONVERTED,
                                       .header_edits = edits};
    GByteArray *reply = g_byte_array_new();

    g_ptr_array_add(edits, &edit);
    g_ptr_array_add(warnings, (char *)"a warning\r\n");
    wire_put_warnings(reply, warnings);
    wire_put_rewrite(reply, &rewrite);
    encoding_put_text(reply, "Subject: the head of a preview\r\n\r\n");
    pack_u8(reply, PLACE_PART);
    encoding_put_text(reply, "Content-Type: text/plain");
    pack_u8(reply, PLACE_COUNT);
    g_ptr_array_add(seeds, g_byte_array_free_to_bytes(reply));
}

void fuzz_one(GBytes *input)
{
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    Cursor in = cursor_over(input);

    wire_check_record(input);
    wire_get_warnings(&in, warnings);
    g_autoptr(WorkerRewrite) rewrite = wire_get_rewrite(&in);

    if (rewrite != NULL)
        preview_get(&in, &rewrite->preview);
    for (guint i = 0; rewrite != NULL && i < rewrite->header_edits->len; i++) {
        const MailscribeHeaderEdit *edit = rewrite->header_edits->pdata[i];

        g_assert(edit->value == NULL || !g_regex_match_simple("\r|\n(?![ \t])", edit->value, 0, 0));
    }
}
