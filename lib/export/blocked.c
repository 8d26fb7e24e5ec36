/* See blocked.h. */
#include "export/blocked.h"

#include <string.h>

#include "export/private.h"
#include "import/locate.h"
#include "mime/filetype.h"
#include "mime/header.h"
#include "msg/msg.h"
#include "util/cursor.h"
#include "util/limit.h"
#include "util/report.h"
#include "util/text.h"

enum {
    MAX_ITEM_LENGTH = 100,
    MAX_TYPES_NAMED = 5
};

struct Blocklist {
    GPtrArray *types; /* extensions without their dot, and MIME types */
    GPtrArray *found; /* borrowed from `types`, or static */
    ContentJob job;   /* counts what is read of attached files against the limits */
};

/* What Outlook blocks, on the desktop or on the web. */
static const char outlook_extensions[] =
    "ade adp apk app appcontent-ms application appref-ms appx asp aspx asx bas bat bgi cab cdxml "
    "cer chm cmd cnt com cpl crt csh der diagcab exe fxp gadget grp hlp hpj hta htc img inf ins "
    "iso isp its jar jnlp js jse ksh library-ms lnk mad maf mag mam maq mar mas mat mau mav maw "
    "mcf mda mdb mde mdt mdw mdz mht mhtml msc msh msh1 msh1xml msh2 msh2xml mshxml msi msp mst "
    "msu ops osd pcd pif pl plg prf prg printerexport ps1 ps1xml ps2 ps2xml psc1 psc2 psd1 psdm1 "
    "psm1 pssc pst py pyc pyo pyw pyz pyzw reg scf scr sct search-ms settingcontent-ms shb shs "
    "theme tmp udl url vb vbe vbp vbs vhd vhdx vsmacros vsw webpnp website ws wsb wsc wsf wsh "
    "xbap xll xnk";

/* A client may open or save a file by its type, whatever its name. */
static const struct {
    const char *type;
    const char *extension;
} program_types[] = {
    {"application/hta", "hta"},
    {"application/java-archive", "jar"},
    {"application/javascript", "js"},
    {"application/msaccess", "mdb"},
    {"application/prg", "prg"},
    {"application/vnd.android.package-archive", "apk"},
    {"application/vnd.microsoft.portable-executable", "exe"},
    {"application/vnd.ms-htmlhelp", "chm"},
    {"application/x-bat", "bat"},
    {"application/x-dosexec", "exe"},
    {"application/x-iso9660-image", "iso"},
    {"application/x-java-jnlp-file", "jnlp"},
    {"application/x-javascript", "js"},
    {"application/x-ms-dos-executable", "exe"},
    {"application/x-ms-installer", "msi"},
    {"application/x-ms-shortcut", "lnk"},
    {"application/x-msdos-program", "exe"},
    {"application/x-msdownload", "exe"},
    {"application/x-msi", "msi"},
    {"application/x-mswinurl", "url"},
    {"text/javascript", "js"},
    {"text/scriptlet", "sct"},
    {"text/vbscript", "vbs"},
};

static void add_outlook_extensions(Blocklist *list)
{
    g_auto(GStrv) extensions = g_strsplit(outlook_extensions, " ", -1);

    for (char **extension = extensions; *extension != NULL; extension++)
        g_ptr_array_add(list->types, g_strdup(*extension));
}

static bool apply_item(Blocklist *list, const char *item, GError **error)
{
    const bool removes = item[0] == '-';
    g_autofree char *type = g_ascii_strdown(item + strspn(item, "-*."), -1);
    const size_t length = strspn(type, "abcdefghijklmnopqrstuvwxyz0123456789-_+./");
    guint index;

    if (length == 0 || length > MAX_ITEM_LENGTH || type[length] != '\0')
        return report_error(error, MAILSCRIBE_ERROR_ARGUMENT,
                            "\"%s\" is not an extension, a MIME type, default or none", item);
    if (text_equal(item, "default")) {
        add_outlook_extensions(list);
    } else if (text_equal(item, "none")) {
        g_ptr_array_set_size(list->types, 0);
    } else if (removes) {
        while (g_ptr_array_find_with_equal_func(list->types, type, g_str_equal, &index))
            g_ptr_array_remove_index(list->types, index);
    } else {
        g_ptr_array_add(list->types, g_steal_pointer(&type));
    }
    return true;
}

Blocklist *export_blocklist_new(const char *const *items, GError **error)
{
    g_autoptr(Blocklist) list = g_new0(Blocklist, 1);

    list->types = g_ptr_array_new_with_free_func(g_free);
    list->found = g_ptr_array_new();
    if (items == NULL)
        return g_steal_pointer(&list);
    /* "-py" alone must not turn off all the rest. */
    if (items[0] == NULL || items[0][0] == '-')
        add_outlook_extensions(list);
    /* Exceptions hold wherever they stand. */
    for (const char *const *item = items; *item != NULL; item++) {
        if (**item != '-' && !apply_item(list, *item, error))
            return NULL;
    }
    for (const char *const *item = items; *item != NULL; item++) {
        if (**item == '-' && !apply_item(list, *item, error))
            return NULL;
    }
    return g_steal_pointer(&list);
}

void export_blocklist_free(Blocklist *list)
{
    g_ptr_array_unref(list->types);
    g_ptr_array_unref(list->found);
    g_free(list);
}

static void note_found(Blocklist *list, const char *type)
{
    if (list->found->len < MAX_TYPES_NAMED &&
        !g_ptr_array_find_with_equal_func(list->found, type, g_str_equal, NULL))
        g_ptr_array_add(list->found, (gpointer)type);
}

char *export_blocklist_found(const Blocklist *list)
{
    GString *types = g_string_new(NULL);

    for (guint i = 0; i < list->found->len; i++)
        g_string_append_printf(types, "%s%s", i > 0 ? ", " : "", (char *)list->found->pdata[i]);
    return g_string_free(types, types->len == 0);
}

/* This and the tests that are built on it note the type that they find. */
static bool is_listed(Blocklist *list, const char *type)
{
    guint index;

    if (!g_ptr_array_find_with_equal_func(list->types, type, g_str_equal, &index))
        return false;
    note_found(list, list->types->pdata[index]);
    return true;
}

static bool has_type(Blocklist *list, const char *type)
{
    for (size_t i = 0; i < G_N_ELEMENTS(program_types); i++) {
        if (text_equal(type, program_types[i].type) && is_listed(list, program_types[i].extension))
            return true;
    }
    return is_listed(list, type);
}

/* In lower case, with look-alikes such as full-width letters folded, and invisible ones gone. */
static GString *undisguised(const char *name)
{
    g_autofree char *valid = g_utf8_make_valid(name, -1);
    g_autofree char *folded = g_utf8_normalize(valid, -1, G_NORMALIZE_NFKD);
    GString *plain = g_string_new(NULL);

    for (const char *at = folded; *at != '\0'; at = g_utf8_next_char(at)) {
        const gunichar c = g_utf8_get_char(at);

        if (!g_unichar_iscntrl(c) && !g_unichar_iszerowidth(c))
            g_string_append_unichar(plain, g_unichar_isspace(c) ? ' ' : g_unichar_tolower(c));
    }
    /* Windows opens "a.exe::$DATA" and "a.exe. ." as a.exe. */
    if (g_str_has_suffix(plain->str, "::$data"))
        g_string_truncate(plain, plain->len - strlen("::$data"));
    while (plain->len > 0 && strchr(". ", plain->str[plain->len - 1]) != NULL)
        g_string_truncate(plain, plain->len - 1);
    return plain;
}

static bool has_name(Blocklist *list, const char *name)
{
    if (name == NULL)
        return false;
    g_autoptr(GString) plain = undisguised(name);
    const char *end = plain->str + plain->len - MIN(plain->len, MAX_ITEM_LENGTH + 1);

    /* An item may have a dot of its own, as tar.gz has. */
    for (const char *dot = strchr(end, '.'); dot != NULL; dot = strchr(dot + 1, '.')) {
        if (is_listed(list, dot + 1))
            return true;
    }
    return false;
}

/* The 8.3 name of "notes.info" ends in .INF, which disguises nothing. */
static bool abbreviates(const char *other, const char *name)
{
    const char *short_extension = strrchr(other, '.');

    return short_extension != NULL && strlen(short_extension) == strlen(".ext") &&
           text_has_prefix(strrchr(name, '.'), short_extension);
}

static bool holds_blocked(Blocklist *list, const char *name, const char *type, GBytes *data);

/* Mail clients show a uuencoded block as an attachment. Returns the text without those, or NULL. */
static char *without_blocked(Blocklist *list, GBytes *text)
{
    g_autoptr(GPtrArray) blocks = import_find_uuencoded(text);
    g_autoptr(GString) rest = g_string_new(NULL);
    size_t size;
    const char *data = g_bytes_get_data(text, &size);
    size_t copied = 0;

    for (guint i = 0; i < blocks->len; i++) {
        const UuBlock *block = blocks->pdata[i];

        if (!export_blocklist_has_file(list, block->name, block->data))
            continue;
        g_string_append_len(rest, data + copied, (gssize)(block->start - copied));
        /* Or the lines around it could join to form another block. */
        g_string_append(rest, "[A blocked file is left in winmail.dat.]\n");
        copied = block->end;
    }
    if (copied == 0)
        return NULL;
    g_string_append_len(rest, data + copied, (gssize)(size - copied));
    return g_string_free(g_steal_pointer(&rest), FALSE);
}

static bool part_has_blocked(Blocklist *list, const MimePart *part)
{
    g_autofree char *name = mime_header_filename(part);
    g_autofree char *other = mime_header_parameter(part, "Content-Type", "name");

    for (guint i = 0; i < part->children->len; i++) {
        if (part_has_blocked(list, part->children->pdata[i]))
            return true;
    }
    if (part->kind != MIME_PART_LEAF)
        return false;
    if (has_name(list, name) || has_name(list, other) || has_type(list, part->type))
        return true;
    g_autoptr(GBytes) data = mime_part_decode(part);
    g_autofree char *rest = import_is_body_text(part) ? without_blocked(list, data) : NULL;

    return rest != NULL || holds_blocked(list, name, part->type, data);
}

/* What is past a limit cannot be searched, and so stays where it is. */
static bool mail_has_blocked(Blocklist *list, GBytes *data)
{
    g_autoptr(MimePart) mail = mime_scan(data, NULL);

    if (mail != NULL)
        return part_has_blocked(list, mail);
    note_found(list, "eml");
    return true;
}

static bool msg_has_blocked(Blocklist *list, GBytes *data)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(MapiMessage) message = msg_read(data, NULL, &error);
    g_autoptr(Content) content =
        message != NULL ? content_of_message(&list->job, message, NULL, false, &error) : NULL;

    if (content != NULL)
        return export_blocklist_withhold(list, content);
    if (!limit_is_error(error))
        return false;
    note_found(list, "msg");
    return true;
}

/*
 * The mail in opaque S/MIME is the first run of octet strings (RFC 5652 5.1). It is read here
 * because Outlook writes indefinite lengths, which DER parsers refuse.
 */
static GBytes *signed_content(GBytes *cms)
{
    enum {
        OCTET_STRING = 0x04,
        CONSTRUCTED = 0x20,
        LONG_FORM = 0x80
    };
    GByteArray *content = g_byte_array_new();

    for (Cursor in = cursor_over(cms); !in.failed;) {
        const uint8_t tag = cursor_u8(&in);
        const uint8_t first = cursor_u8(&in);
        uint32_t size = first < LONG_FORM ? first : 0;

        for (int i = LONG_FORM; i < first; i++)
            size = size << 8 | cursor_u8(&in);
        if ((tag & CONSTRUCTED) != 0)
            continue;
        const uint8_t *value = cursor_take(&in, size);

        if (tag == OCTET_STRING && !in.failed)
            g_byte_array_append(content, value, size);
        else if (content->len > 0)
            break;
    }
    return g_byte_array_free_to_bytes(content);
}

/* Searches the files that a mail client opens as mail. */
static bool holds_blocked(Blocklist *list, const char *name, const char *type, GBytes *data)
{
    const char *extension = name != NULL ? strrchr(name, '.') : NULL;
    bool found = false;

    list->job.depth++;
    if (!limit_check(LIMIT_EMBEDDING_DEPTH, list->job.depth, NULL)) {
        note_found(list, "eml");
        found = true;
    } else if (import_is_named_msg(name, type) && msg_has_signature(data)) {
        found = msg_has_blocked(list, data);
    } else if (text_equal(extension, ".eml") || text_has_prefix(type, "message/")) {
        found = mail_has_blocked(list, data);
    } else if (text_equal(extension, ".p7m") ||
               (type != NULL && strstr(type, "pkcs7-mime") != NULL)) {
        g_autoptr(GBytes) content = signed_content(data);

        found = mail_has_blocked(list, content);
    }
    list->job.depth--;
    return found;
}

bool export_blocklist_has_file(Blocklist *list, const char *name, GBytes *data)
{
    if (list->types->len == 0)
        return false;
    g_autofree char *safe = filetype_safe_name(name);
    g_autofree char *type = filetype_choose(NULL, safe, data);

    return has_name(list, name) || has_name(list, safe) || has_type(list, type) ||
           holds_blocked(list, safe, type, data);
}

static bool is_blocked(Blocklist *list, const ContentFile *file)
{
    if (has_name(list, file->name) || has_type(list, file->type))
        return true;
    for (guint i = 0; file->other_names != NULL && i < file->other_names->len; i++) {
        const char *other = file->other_names->pdata[i];

        if (!abbreviates(other, file->name) && has_name(list, other))
            return true;
    }
    return file->data != NULL && holds_blocked(list, file->name, file->type, file->data);
}

static bool withhold_files(Blocklist *list, Content *content)
{
    bool found = false;

    for (guint i = 0; i < content->files->len;) {
        const ContentFile *file = content->files->pdata[i];

        if (is_blocked(list, file)) {
            content_drop_file(content, i);
            found = true;
        } else {
            found |= file->message != NULL && export_blocklist_withhold(list, file->message);
            i++;
        }
    }
    return found;
}

static bool withhold_uuencoded(Blocklist *list, Body *body)
{
    if (body->text == NULL || strstr(body->text, "begin ") == NULL)
        return false;
    g_autoptr(GBytes) text = g_bytes_new(body->text, strlen(body->text));
    char *rest = without_blocked(list, text);

    if (rest == NULL)
        return false;
    g_free(body->text);
    body->text = rest;
    return true;
}

bool export_blocklist_withhold(Blocklist *list, Content *content)
{
    if (list->types->len == 0)
        return false;
    bool found = withhold_files(list, content);

    found |= withhold_uuencoded(list, &content->body);
    for (guint i = 0; i < content->nested->len; i++)
        found |= export_blocklist_withhold(list, content->nested->pdata[i]);
    if (content->signed_mail != NULL && part_has_blocked(list, content->signed_mail)) {
        g_clear_pointer(&content->signed_mail, mime_part_free);
        found = true;
    }
    if (content->smime_object != NULL && is_blocked(list, content->smime_object)) {
        g_clear_pointer(&content->smime_object, content_file_free);
        found = true;
    }
    return found;
}
