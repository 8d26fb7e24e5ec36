/* See filetype.h. */
#include "mime/filetype.h"

#include <stdint.h>
#include <string.h>

#include "util/text.h"

#define UNKNOWN_TYPE "application/octet-stream"
#define OFFICE "application/vnd.openxmlformats-officedocument."
#define OPEN_DOCUMENT "application/vnd.oasis.opendocument."

enum {
    BMP_HEADER_SIZE = 14,
    MAX_NAME_BYTES = 255,
    MAX_EXTENSION_BYTES = 16,
    MAX_TYPE_LENGTH = 127
};

/* The first row of a type has its usual extension. */
static const struct {
    const char *extension;
    const char *type;
} extensions[] = {
    {"pdf", "application/pdf"},
    {"doc", "application/msword"},
    {"dot", "application/msword"},
    {"docx", OFFICE "wordprocessingml.document"},
    {"dotx", OFFICE "wordprocessingml.template"},
    {"docm", "application/vnd.ms-word.document.macroenabled.12"},
    {"xls", "application/vnd.ms-excel"},
    {"xlt", "application/vnd.ms-excel"},
    {"xlsx", OFFICE "spreadsheetml.sheet"},
    {"xltx", OFFICE "spreadsheetml.template"},
    {"xlsm", "application/vnd.ms-excel.sheet.macroenabled.12"},
    {"xlsb", "application/vnd.ms-excel.sheet.binary.macroenabled.12"},
    {"ppt", "application/vnd.ms-powerpoint"},
    {"pps", "application/vnd.ms-powerpoint"},
    {"pptx", OFFICE "presentationml.presentation"},
    {"ppsx", OFFICE "presentationml.slideshow"},
    {"pptm", "application/vnd.ms-powerpoint.presentation.macroenabled.12"},
    {"vsd", "application/vnd.visio"},
    {"vsdx", "application/vnd.ms-visio.drawing"},
    {"mpp", "application/vnd.ms-project"},
    {"one", "application/onenote"},
    {"msg", "application/vnd.ms-outlook"},
    {"xps", "application/vnd.ms-xpsdocument"},
    {"odt", OPEN_DOCUMENT "text"},
    {"ods", OPEN_DOCUMENT "spreadsheet"},
    {"odp", OPEN_DOCUMENT "presentation"},
    {"odg", OPEN_DOCUMENT "graphics"},
    {"rtf", "application/rtf"},
    {"ps", "application/postscript"},
    {"eps", "application/postscript"},
    {"epub", "application/epub+zip"},
    {"json", "application/json"},
    {"xml", "application/xml"},
    {"zip", "application/zip"},
    {"gz", "application/gzip"},
    {"tgz", "application/gzip"},
    {"bz2", "application/x-bzip2"},
    {"xz", "application/x-xz"},
    {"7z", "application/x-7z-compressed"},
    {"rar", "application/vnd.rar"},
    {"tar", "application/x-tar"},
    {"p7s", "application/pkcs7-signature"},
    {"p7m", "application/pkcs7-mime"},
    {"cer", "application/pkix-cert"},
    {"txt", "text/plain"},
    {"log", "text/plain"},
    {"text", "text/plain"},
    {"html", "text/html"},
    {"htm", "text/html"},
    {"css", "text/css"},
    {"csv", "text/csv"},
    {"md", "text/markdown"},
    {"ics", "text/calendar"},
    {"vcf", "text/vcard"},
    {"png", "image/png"},
    {"jpg", "image/jpeg"},
    {"jpeg", "image/jpeg"},
    {"jpe", "image/jpeg"},
    {"jfif", "image/jpeg"},
    {"gif", "image/gif"},
    {"bmp", "image/bmp"},
    {"tif", "image/tiff"},
    {"tiff", "image/tiff"},
    {"webp", "image/webp"},
    {"heic", "image/heic"},
    {"avif", "image/avif"},
    {"svg", "image/svg+xml"},
    {"ico", "image/vnd.microsoft.icon"},
    {"wmf", "image/wmf"},
    {"emf", "image/emf"},
    {"dwg", "image/vnd.dwg"},
    {"mp3", "audio/mpeg"},
    {"m4a", "audio/mp4"},
    {"wav", "audio/wav"},
    {"wma", "audio/x-ms-wma"},
    {"ogg", "audio/ogg"},
    {"flac", "audio/flac"},
    {"mp4", "video/mp4"},
    {"mpg", "video/mpeg"},
    {"mpeg", "video/mpeg"},
    {"mov", "video/quicktime"},
    {"avi", "video/x-msvideo"},
    {"wmv", "video/x-ms-wmv"},
    {"webm", "video/webm"},
};

#define MAGIC(offset, bytes, type)                                                                 \
    {                                                                                              \
        offset, bytes, sizeof(bytes) - 1, type                                                     \
    }

/* Each extension is one of the table above. */
static const struct {
    size_t offset;
    const char *bytes;
    size_t size;
    const char *extension;
} magics[] = {
    MAGIC(0, "\x89PNG\r\n", "png"), MAGIC(0, "\xFF\xD8\xFF", "jpg"),
    MAGIC(0, "GIF87a", "gif"),      MAGIC(0, "GIF89a", "gif"),
    MAGIC(0, "II*\0", "tif"),       MAGIC(0, "MM\0*", "tif"),
    MAGIC(8, "WEBPVP8", "webp"),    MAGIC(0, "\xD7\xCD\xC6\x9A", "wmf"),
    MAGIC(0, "\1\0\t\0", "wmf"),    MAGIC(0, "\2\0\t\0", "wmf"),
    MAGIC(8, "WAVEfmt", "wav"),     MAGIC(8, "AVI LIST", "avi"),
    MAGIC(0, "%PDF-", "pdf"),       MAGIC(0, "{\\rtf", "rtf"),
    MAGIC(0, "PK\3\4", "zip"),      MAGIC(0, "\x1F\x8B\x08", "gz"),
    MAGIC(0, "BEGIN:VCARD", "vcf"), MAGIC(0, "BEGIN:VCALENDAR", "ics"),
    MAGIC(40, " EMF\0\0", "emf"),
};

static const char *last_component(const char *name)
{
    const bool is_path = name[0] == '/' || name[0] == '\\' || text_has_prefix(name, "..") ||
                         (g_ascii_isalpha(name[0]) && text_has_prefix(name + 1, ":\\"));
    const char *start = name;

    /* Elsewhere a slash is more likely part of a title, as in "Q1/Q2.pdf". */
    for (const char *at = name; is_path && *at != '\0'; at++) {
        if (*at == '/' || *at == '\\')
            start = at + 1;
    }
    return start;
}

/* Direction overrides can show "fdp.exe" as "exe.pdf". The joiners belong to some scripts. */
static bool is_hidden(gunichar c)
{
    return g_unichar_type(c) == G_UNICODE_FORMAT && c != 0x200C && c != 0x200D;
}

static bool is_windows_device(const char *name)
{
    const size_t stem = strcspn(name, ".");

    if (stem == 4)
        return (text_has_prefix(name, "com") || text_has_prefix(name, "lpt")) &&
               g_ascii_isdigit(name[3]);
    return stem == 3 && (text_has_prefix(name, "con") || text_has_prefix(name, "prn") ||
                         text_has_prefix(name, "aux") || text_has_prefix(name, "nul"));
}

/* Cuts before the extension, between characters. */
static void shorten(GString *name)
{
    const char *dot = strrchr(name->str, '.');
    const size_t tail = dot != NULL && strlen(dot) <= MAX_EXTENSION_BYTES ? strlen(dot) : 0;
    size_t head = MAX_NAME_BYTES - tail;

    while (((uint8_t)name->str[head] & 0xC0) == 0x80)
        head--;
    g_string_erase(name, (gssize)head, (gssize)(name->len - tail - head));
}

/* Windows drops these, which would turn "a.exe." into a program. */
static void trim_end(GString *name)
{
    while (name->len > 0 && strchr(". ", name->str[name->len - 1]) != NULL)
        g_string_truncate(name, name->len - 1);
}

char *filetype_safe_name(const char *name)
{
    g_autofree char *line = text_one_line(name != NULL ? name : "");
    GString *safe = g_string_new(NULL);

    for (const char *at = last_component(line); *at != '\0'; at = g_utf8_next_char(at)) {
        const gunichar c = g_utf8_get_char(at);

        if (strchr("/\\:*?\"<>|", *at) != NULL)
            g_string_append_c(safe, '_');
        else if (!is_hidden(c) && (c != ' ' || safe->len > 0))
            g_string_append_unichar(safe, c);
    }
    trim_end(safe);
    /* A sender must not be able to plant a .forward or a .profile. */
    if (safe->str[0] == '.' || is_windows_device(safe->str))
        g_string_prepend_c(safe, '_');
    if (safe->len > MAX_NAME_BYTES)
        shorten(safe);
    trim_end(safe);
    return g_string_free(safe, safe->len == 0);
}

/* Containers are no use: MIME forbids base64 for them, and the file's bytes must stay exact. */
static bool is_usable_type(const char *type)
{
    static const char token[] = "abcdefghijklmnopqrstuvwxyz0123456789.+-_";
    const size_t slash = strspn(type, token);

    if (slash == 0 || type[slash] != '/' || type[slash + 1] == '\0' ||
        type[slash + 1 + strspn(type + slash + 1, token)] != '\0')
        return false;
    return strlen(type) <= MAX_TYPE_LENGTH && !text_has_prefix(type, "multipart/") &&
           !text_has_prefix(type, "message/") && strstr(type, "octet") == NULL &&
           strstr(type, "unknown") == NULL && strstr(type, "tnef") == NULL &&
           strstr(type, "macbinary") == NULL && strstr(type, "applefile") == NULL;
}

/* `extension` may be NULL. */
static const char *type_of_extension(const char *extension)
{
    for (size_t i = 0; i < G_N_ELEMENTS(extensions); i++) {
        if (text_equal(extension, extensions[i].extension))
            return extensions[i].type;
    }
    return NULL;
}

const char *filetype_sniff(GBytes *data)
{
    size_t size;
    const char *bytes = g_bytes_get_data(data, &size);

    for (size_t i = 0; i < G_N_ELEMENTS(magics); i++) {
        if (size >= magics[i].offset + magics[i].size &&
            memcmp(bytes + magics[i].offset, magics[i].bytes, magics[i].size) == 0)
            return magics[i].extension;
    }
    /* "BM" alone could start any text. The zeros in the size of the header after it could not. */
    if (size >= BMP_HEADER_SIZE + sizeof(uint32_t) && memcmp(bytes, "BM", 2) == 0 &&
        memcmp(bytes + BMP_HEADER_SIZE + 1, "\0\0\0", 3) == 0)
        return "bmp";
    return NULL;
}

char *filetype_choose(const char *declared, const char *name, GBytes *data)
{
    if (declared != NULL) {
        g_autofree char *type =
            g_strstrip(g_ascii_strdown(declared, (gssize)strcspn(declared, ";")));

        if (is_usable_type(type))
            return g_steal_pointer(&type);
        if (text_equal(type, "message/delivery-status") ||
            text_equal(type, "message/disposition-notification"))
            return g_strdup("text/plain");
    }
    const char *dot = name != NULL ? strrchr(name, '.') : NULL;
    const char *type = dot != NULL ? type_of_extension(dot + 1) : NULL;

    if (type == NULL)
        type = type_of_extension(filetype_sniff(data));
    return g_strdup(type != NULL ? type : UNKNOWN_TYPE);
}

const char *filetype_extension(const char *type)
{
    for (size_t i = 0; i < G_N_ELEMENTS(extensions); i++) {
        if (text_equal(type, extensions[i].type))
            return extensions[i].extension;
    }
    return text_has_prefix(type, "text/") ? "txt" : "bin";
}
