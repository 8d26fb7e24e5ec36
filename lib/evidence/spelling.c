/* See spelling.h. */
#include "evidence/spelling.h"

#include <string.h>
#include <time.h>

#include "util/base64.h"

#define TIME_FORMAT "%Y-%m-%dT%H:%M:%SZ"
#define LAST_TIME INT64_C(253402300799)

enum {
    MAX_BASE64_LENGTH = 128
};

TimeText spelling_time(int64_t unix_time)
{
    const time_t seconds = (time_t)CLAMP(unix_time, 0, LAST_TIME);
    TimeText time = {""};
    struct tm fields;

    if (gmtime_r(&seconds, &fields) != NULL)
        strftime(time.text, sizeof time.text, TIME_FORMAT, &fields);
    return time;
}

bool spelling_read_time(const char *text, int64_t *unix_time)
{
    struct tm fields = {0};

    if (strptime(text, TIME_FORMAT, &fields) == NULL)
        return false;
    *unix_time = timegm(&fields);
    const TimeText proper = spelling_time(*unix_time);

    return strcmp(proper.text, text) == 0;
}

void spelling_append_base64(GString *out, const uint8_t *data, size_t size)
{
    const size_t start = out->len;

    g_string_set_size(out, start + base64_encoded_size(size));
    base64_encode(out->str + start, data, size);
}

bool spelling_read_base64(const char *text, size_t length, uint8_t *data, size_t size)
{
    uint8_t decoded[MAX_BASE64_LENGTH];
    char proper[MAX_BASE64_LENGTH];
    int state = 0;
    guint saved = 0;

    if (length > MAX_BASE64_LENGTH || length != base64_encoded_size(size) ||
        g_base64_decode_step(text, length, decoded, &state, &saved) != size)
        return false;
    memcpy(data, decoded, size);
    base64_encode(proper, data, size);
    return memcmp(proper, text, length) == 0;
}

char *spelling_word(const char *text, size_t length)
{
    GString *word = g_string_sized_new(length);

    for (size_t i = 0; i < length; i++) {
        if (g_ascii_isgraph(text[i]) && text[i] != '%')
            g_string_append_c(word, text[i]);
        else
            g_string_append_printf(word, "%%%02X", (uint8_t)text[i]);
    }
    return g_string_free(word, FALSE);
}

bool spelling_is_word(const char *text)
{
    const char *end = text;

    while (g_ascii_isgraph(*end))
        end++;
    return end > text && *end == '\0';
}
