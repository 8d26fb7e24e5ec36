/* The configuration file, and a decision under whatever configuration it gives. */
#include <string.h>

#include "config/keys.h"
#include "policy/people.h"
#include "policy/policy.h"
#include "support/fuzz.h"
#include "util/textfile.h"

void fuzz_seeds(GPtrArray *seeds)
{
    static const char *const values[] = {
        [VALUE_BOOLEAN] = "yes",
        [VALUE_COUNT] = "4",
        [VALUE_DURATION] = "1m 30s",
        [VALUE_MODE] = "0660",
        [VALUE_SIZE] = "1.5 MB",
        [VALUE_TEXT] = "\"a # b\" ; c",
        [VALUE_PATH] = "file",
        [VALUE_HOST] = "b\303\274cher.example",
        [VALUE_ADDRESS] = "<\"a b\"@example.com>",
        [VALUE_MAILBOX] = "Name (comment) <a@example.com>",
        [VALUE_DELIMITERS] = "+-",
        [VALUE_SOCKET] = "inet:[::1]:8890",
        [VALUE_URL] = "maildir:journal",
        [VALUE_HTTP_URL] = "http:",
        [VALUE_PEOPLE] = "a@example.com, *.example.org\n  @example.net",
        [VALUE_DOMAINS] = "example.com .example.org",
        [VALUE_NETWORKS] = "192.0.2.0/24, [2001:db8::]/32",
        [VALUE_ALIAS_FILES] = "hash:aliases",
        [VALUE_VIRTUAL_FILES] = "virtual",
    };

    for (const Key *key = config_keys; key->name != NULL; key++) {
        bool of_rule = g_str_equal(key->section, JOURNAL_SECTION);
        char *text = g_strdup_printf(
            "[%s%s]\n%s = %s\n%s", key->section, of_rule ? " a" : "", key->name,
            key->choices != NULL ? key->choices[1] : values[key->type],
            of_rule ? "deliver = smtp://example.com:25\naddress = j@example.com\n" : "");
        gsize size;
        char *wide = g_convert(text, -1, "UTF-16", "UTF-8", NULL, &size, NULL);

        g_ptr_array_add(seeds, g_bytes_new_take(text, strlen(text)));
        g_ptr_array_add(seeds, g_bytes_new_take(wide, size));
    }
}

/* A configuration names files to read. The machine's own are not for the fuzzer. */
static bool may_leave_folder(GBytes *input)
{
    g_auto(GStrv) lines = textfile_lines("", input, NULL);

    for (char **line = lines; lines != NULL && *line != NULL; line++) {
        if (strstr(*line, "..") != NULL)
            return true;
        for (const char *slash = *line; (slash = strchr(slash, '/')) != NULL; slash++) {
            bool in_word = slash > *line && (g_ascii_isalnum(slash[-1]) || slash[-1] == ']');
            bool in_url = slash - *line >= 5 && g_str_has_prefix(slash - 5, "smtp://");

            if (!in_word && !in_url)
                return true;
            slash += in_url;
        }
    }
    return false;
}

/* A table could name a server. */
static bool asks_postfix(const Config *config)
{
    g_autoptr(GPtrArray) sets = people_all_sets(config);

    for (guint i = 0; i < sets->len; i++)
        if (((const AddressSet *)sets->pdata[i])->groups->len > 0)
            return true;
    return config->postfix_folder != NULL;
}

void fuzz_one(GBytes *input)
{
    if (may_leave_folder(input))
        return;

    g_autoptr(GError) error = NULL;
    g_autoptr(Config) config = config_parse("/nonexistent/fuzz.conf", input, &error);

    if (config == NULL) {
        g_assert(g_str_has_prefix(error->message, "/nonexistent/fuzz.conf:"));
        g_assert(g_utf8_validate(error->message, -1, NULL) && !strpbrk(error->message, "\r\n\033"));
        return;
    }

    if (asks_postfix(config))
        return;

    g_autoptr(GPtrArray) recipients = g_ptr_array_new();

    g_ptr_array_add(recipients, (gpointer) "a+b");

    PolicyInput mail = {
        .sender = "a@example.com", .client_address = "::1", .recipients = recipients};
    g_autoptr(PolicyDecision) decision = policy_decide(config, NULL, &mail, NULL);

    g_assert(decision->verdicts->len == config->rules->len);
}
