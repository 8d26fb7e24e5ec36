/*
 * Address lists. GMime recurses on nested groups, so the list is cut into mailboxes here and GMime
 * reads one short mailbox at a time.
 */
#include "mime/header.h"

#include <string.h>

#include "address/address.h"
#include "mime/gmime.h"
#include "util/text.h"

enum {
    MAX_PARSED_MAILBOX = 2000
};

/* One item of the list, up to a comma or a group's colon or semicolon. */
typedef struct {
    const char *start;
    const char *end;
    bool has_at;
    bool has_brackets;
    bool has_name; /* it has brackets, or words before its first "@" */
    bool unclosed; /* it ran to the end inside quotes, brackets or a comment */
} ListItem;

static void address_free(gpointer data)
{
    MimeAddress *address = data;

    g_free(address->name);
    g_free(address->address);
    g_free(address);
}

static void add_address(GPtrArray *addresses, const char *name, const char *mailbox)
{
    g_autofree char *decoded = g_strstrip(mime_decode_words(name));

    if (text_is_blank(mailbox))
        return;
    MimeAddress *address = g_new(MimeAddress, 1);

    address->name = text_is_blank(decoded) ? NULL : g_steal_pointer(&decoded);
    address->address = g_strstrip(g_strdup(mailbox));
    g_ptr_array_add(addresses, address);
}

/* Hides encoded words, which we decode ourselves, and xn-- labels, which must stay as written. */
static char *mask(const char *text)
{
    GString *masked = g_string_new(NULL);

    for (; *text != '\0'; text++) {
        g_string_append_c(masked, *text);
        if (*text == '=' || *text == '-')
            g_string_append_c(masked, '_');
    }
    return g_string_free(masked, FALSE);
}

static char *unmask(const char *masked)
{
    GString *text = g_string_new(NULL);

    for (; masked != NULL && *masked != '\0'; masked++) {
        g_string_append_c(text, *masked);
        if ((*masked == '=' || *masked == '-') && masked[1] == '_')
            masked++;
    }
    return g_string_free(text, FALSE);
}

static bool add_parsed(GPtrArray *addresses, const char *text)
{
    g_autofree char *masked = mask(text);
    InternetAddressList *list = internet_address_list_parse(NULL, masked);

    if (list == NULL)
        return false;
    const guint before = addresses->len;

    for (int i = 0; i < internet_address_list_length(list); i++) {
        InternetAddress *item = internet_address_list_get_address(list, i);

        if (!INTERNET_ADDRESS_IS_MAILBOX(item))
            continue;
        g_autofree char *name = unmask(internet_address_get_name(item));
        g_autofree char *mailbox =
            unmask(internet_address_mailbox_get_addr((InternetAddressMailbox *)item));

        /* Of "Ann (ann@example.com)", GMime takes the name for a local user. */
        if (g_utf8_validate(name, -1, NULL) && g_utf8_validate(mailbox, -1, NULL) &&
            (strchr(text, '@') == NULL ||
             (address_is_mailbox(mailbox) && !g_str_has_suffix(mailbox, "\""))))
            add_address(addresses, name, mailbox);
    }
    g_object_unref(list);
    return addresses->len > before;
}

/* The length of the word at `text`. White space within quotes does not end it. */
static size_t word_length(const char *text)
{
    bool quoted = false;
    size_t length = 0;

    for (; text[length] != '\0' && (quoted || !g_ascii_isspace(text[length])); length++)
        quoted ^= text[length] == '"';
    return length;
}

/* The mailbox in a word such as [mailto:ann@example.com], or NULL. The caller frees it. */
static char *mailbox_in_word(const char *word, size_t length)
{
    const char *end = word + length;

    while (word < end && strchr("[('", *word) != NULL)
        word++;
    while (word < end && strchr("])'>.", end[-1]) != NULL)
        end--;
    g_autofree char *text = g_strndup(word, (size_t)(end - word));
    const char *mailbox = text + (text_has_prefix(text, "mailto:") ? strlen("mailto:") : 0);

    return address_is_mailbox(mailbox) && end[-1] != '"' ? g_strdup(mailbox) : NULL;
}

/*
 * Reads "Ann Example ann@example.com" and its like, which lack angle brackets: the words that are
 * no mailbox are the name of the first that is. Returns whether there was a mailbox.
 */
static bool add_unbracketed(GPtrArray *addresses, const char *text)
{
    g_autoptr(GPtrArray) mailboxes = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GString) name = g_string_new(NULL);

    for (size_t length; *text != '\0'; text += length + (text[length] != '\0')) {
        length = word_length(text);
        char *mailbox = mailbox_in_word(text, length);
        const bool quoted = length >= 2 && text[0] == '"' && text[length - 1] == '"';

        if (mailbox != NULL)
            g_ptr_array_add(mailboxes, mailbox);
        else if (length > 0)
            g_string_append_c(g_string_append_len(name, text + quoted, (gssize)length - 2 * quoted),
                              ' ');
    }
    for (guint i = 0; i < mailboxes->len; i++)
        add_address(addresses, i == 0 ? name->str : "", mailboxes->pdata[i]);
    return mailboxes->len > 0;
}

/* What GMime cannot read is kept as written, so that no recipient drops out. */
static void add_unparsed(GPtrArray *addresses, char *text)
{
    g_autofree char *words = g_strdelimit(g_strdup(text), "<>", ' ');
    char *bracket = strrchr(text, '<');

    if (bracket != NULL) {
        *bracket = '\0';
        const char *inside = g_strstrip(g_strdelimit(bracket + 1, ">", ' '));
        const bool is_one_word = *inside != '\0' && strchr(inside, ' ') == NULL;

        if (is_one_word || !add_unbracketed(addresses, words))
            add_address(addresses, g_strdelimit(text, "\"", ' '), inside);
        return;
    }
    /* Try the words as they are, then without quotes. A lone comment names nobody. */
    if (add_unbracketed(addresses, words))
        return;
    if (add_unbracketed(addresses, g_strdelimit(words, "\"", ' ')))
        return;
    if (text[0] != '(')
        add_address(addresses, "", text);
}

/* Of "ann@example.com Ann Example", GMime would drop the name. */
static bool name_follows_mailbox(const char *text)
{
    const size_t length = word_length(text);
    const char *rest = text + length + strspn(text + length, " \t");

    return *rest != '\0' && *rest != '.' && memchr(text, '@', length) != NULL &&
           strpbrk(text, "<(") == NULL;
}

static void add_mailbox(GPtrArray *addresses, const char *start, const char *end)
{
    g_autofree char *text = g_strstrip(g_strndup(start, (size_t)(end - start)));

    if (name_follows_mailbox(text) && add_unbracketed(addresses, text))
        return;
    if (*text == '\0')
        return;
    const bool parsed = strlen(text) <= MAX_PARSED_MAILBOX && add_parsed(addresses, text);

    if (!parsed)
        add_unparsed(addresses, text);
}

static ListItem scan_item(const char *at, bool quoting)
{
    ListItem item = {.start = at};
    char closer = '\0';
    size_t comments = 0;
    size_t words = 0;

    for (; *at != '\0'; at++) {
        if (*at == '\\' && at[1] != '\0') {
            at++;
        } else if (closer != '\0') {
            closer = *at == closer ? '\0' : closer;
        } else if ((quoting && *at == '(') || comments > 0) {
            comments = comments + (*at == '(') - (*at == ')');
        } else if (*at == ',' || *at == ';' || *at == ':') {
            break;
        } else {
            /* A quote within a word is a mistyped apostrophe. */
            if (quoting && !(*at == '"' && at > item.start && g_ascii_isalnum(at[-1])))
                closer = *at == '"' ? '"' : *at == '<' ? '>' : *at == '[' ? ']' : '\0';
            item.has_name |= *at == '<' || (*at == '@' && !item.has_at && words > 1);
            words += !g_ascii_isspace(*at) && (at == item.start || g_ascii_isspace(at[-1]));
            item.has_at |= *at == '@';
            item.has_brackets |= *at == '<';
        }
    }
    item.end = at;
    item.unclosed = closer != '\0' || comments > 0;
    return item;
}

/* A stray quote must not swallow the people after it, so from there on nothing quotes. */
static ListItem read_item(const char *at, bool *quoting)
{
    const ListItem item = scan_item(at, *quoting);

    if (!item.unclosed)
        return item;
    *quoting = false;
    return scan_item(at, false);
}

static void add_list(GPtrArray *addresses, const char *list)
{
    bool quoting = true;

    for (const char *at = list; *at != '\0';) {
        ListItem item = read_item(at, &quoting);

        /* "Doe, Jane <jane@example.com>" lacks its quotes, but is one person. */
        if (*item.end == ',' && !item.has_at && !item.has_brackets) {
            const ListItem next = read_item(item.end + 1, &quoting);

            if (next.has_name && item.start + strspn(item.start, " \t") < item.end)
                item.end = next.end;
        }
        if (*item.end != ':' || item.has_at || item.has_brackets)
            add_mailbox(addresses, item.start, item.end);
        at = *item.end != '\0' ? item.end + 1 : item.end;
    }
}

GPtrArray *mime_header_addresses(const MimePart *part, const char *name)
{
    GPtrArray *addresses = g_ptr_array_new_with_free_func(address_free);

    for (guint i = 0; i < part->headers->len; i++) {
        const MimeHeader *header = &g_array_index(part->headers, MimeHeader, i);

        if (mime_header_is(part, header, name)) {
            g_autofree char *list = mime_header_rejoin(part, header);

            add_list(addresses, list);
        }
    }
    return addresses;
}
