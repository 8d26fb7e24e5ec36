/* See conversion.h. */
#include "conversion.h"

#include "output.h"

MailscribeOutput *conversion_run(Conversion *conversion, const char *name, GBytes *message)
{
    if (mailscribe_detect(message) != MAILSCRIBE_FORMAT_MIME) {
        conversion->unchanged++;
        return NULL;
    }
    g_autoptr(GPtrArray) warnings = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GError) error = NULL;
    g_autoptr(MailscribeOutput) output =
        mailscribe_convert(message, MAILSCRIBE_FORMAT_MIME, conversion->options, warnings, &error);

    terminal_warn_of(name, warnings);
    conversion->warned += warnings->len > 0;
    if (output == NULL) {
        terminal_fail(EX_DATAERR, "%s: copied as it is: %s", name, error->message);
        conversion->failed++;
        return NULL;
    }
    if (output_equals(output, message)) {
        conversion->unchanged++;
        return NULL;
    }
    conversion->converted++;
    return g_steal_pointer(&output);
}

int conversion_summarize(const Conversion *conversion)
{
    const size_t converted = conversion->converted;
    const size_t unchanged = conversion->unchanged;
    const size_t failed = conversion->failed;
    const size_t unread = conversion->unread;
    const size_t total = converted + unchanged + failed;

    terminal_note(
        "%zu message%s: %zu converted, %zu unchanged, %zu failed and copied; %zu with warnings",
        total, total == 1 ? "" : "s", converted, unchanged, failed, (size_t)conversion->warned);
    if (unread > 0)
        return terminal_fail(EX_NOINPUT, "the copy lacks %zu of the source's files or folders",
                             unread);
    return EX_OK;
}
