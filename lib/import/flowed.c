/* format=flowed (RFC 3676). See draft.h. */
#include <string.h>

#include "import/draft.h"

typedef struct {
    size_t quotes;
    const char *text;
    size_t length;
    bool signature;
    bool flowed;
} Line;

/* Returns the start of the next line. */
static const char *read_line(const char *at, Line *line)
{
    const char *end = strchrnul(at, '\n');

    line->quotes = strspn(at, ">");
    line->text = at + line->quotes + (at[line->quotes] == ' ');
    line->length = (size_t)(end - line->text);
    if (line->length > 0 && end[-1] == '\r')
        line->length--;
    line->signature = line->length == 3 && memcmp(line->text, "-- ", 3) == 0;
    line->flowed = !line->signature && line->length > 0 && line->text[line->length - 1] == ' ';
    return *end != '\0' ? end + 1 : end;
}

static void start_paragraph(GString *out, const Line *line)
{
    for (size_t i = 0; i < line->quotes; i++)
        g_string_append_c(out, '>');
    if (line->quotes > 0 && line->length > 0)
        g_string_append_c(out, ' ');
}

char *import_unflow(const char *text, bool delete_space)
{
    GString *out = g_string_sized_new(strlen(text));
    Line previous = {0};
    Line line;

    for (const char *at = text; *at != '\0'; previous = line) {
        at = read_line(at, &line);
        const bool continues = previous.flowed && previous.quotes == line.quotes && !line.signature;

        if (previous.flowed && !continues)
            g_string_append_c(out, '\n');
        if (!continues)
            start_paragraph(out, &line);
        g_string_append_len(out, line.text, (gssize)line.length - (line.flowed && delete_space));
        if (!line.flowed && at[-1] == '\n')
            g_string_append_c(out, '\n');
    }
    return g_string_free(out, FALSE);
}
