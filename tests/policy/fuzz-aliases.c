/*
 * One input serves as an aliases, a virtual, an :include: and a people file, and its first line as
 * the envelope. No file may make a recipient vanish.
 */
#include "config/tables.h"
#include "policy/policy.h"
#include "support/fuzz.h"
#include "util/textfile.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

void fuzz_seeds(GPtrArray *seeds)
{
    static const char *const texts[] = {
        "a+x|<B@example.com>|c\na: b, \"Doe, J\" <j@example.net>\n\t\\a # copy\nb: a\nowner-b: c\n"
        "c: \"|cmd a,b\", /file, :include:list\n",
        "u+x@old.example|<@r:\"q\\\"\"@example.com>\n@old.example @example.com\n"
        "u@example.com v (comment), u\nv u\n",
        "Name;Mail;Manager\n\"Lee,\n\"\"A\"\"\";SMTP:a@example.com;b@example.com\nRoe, B <c@d.e>\n",
        "rfc822;a+2Bb|utf-8;\\x{f6}@b\303\274cher.example|a%b!c@localhost\n.example.org; a@[::1]\n",
    };

    for (size_t i = 0; i < G_N_ELEMENTS(texts); i++)
        g_ptr_array_add(seeds, g_bytes_new_static(texts[i], strlen(texts[i])));
}

/* Returns whether the file names another to include, which would be one of the machine's own. */
static bool parse_alone(WatchedParser parse, GBytes *input)
{
    g_auto(GStrv) lines = textfile_lines("fuzz", input, NULL);
    g_autoptr(GPtrArray) problems = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GHashTable) table = lines != NULL ? parse("fuzz", lines, problems) : NULL;
    g_autoptr(GList) entries =
        table != NULL && parse == tables_parse_aliases ? g_hash_table_get_values(table) : NULL;

    for (const GList *entry = entries; entry != NULL; entry = entry->next)
        for (char **target = entry->data; *target != NULL; target++)
            if (tables_included_path(*target) != NULL && strchr(*target, '/') != NULL)
                return true;
    return false;
}

static GHashTable *parse_people(const char *path, GStrv lines, GPtrArray *problems)
{
    return list_parse(LIST_OF_PEOPLE, path, lines, problems, problems);
}

static Config *configure(int fd)
{
    char *text = g_strdup_printf("[milter]\nlocal_domains = example.com\n[expansion]\n"
                                 "aliases = /proc/self/fd/%d\nvirtual = /proc/self/fd/%d\n"
                                 "trust_orcpt = yes\nrecipient_delimiter = +-\n[journal a]\n"
                                 "deliver = maildir:/m\nexclude = a@example.com\n",
                                 fd, fd);
    g_autoptr(GBytes) content = g_bytes_new_take(text, strlen(text));

    return config_parse("fuzz.conf", content, NULL);
}

static void decide(const Config *config, const char *line, const char *client)
{
    g_auto(GStrv) addresses = g_strsplit(line, "|", 8);
    g_autoptr(GPtrArray) recipients = g_ptr_array_new();

    for (char **address = addresses; *address != NULL; address++)
        g_ptr_array_add(recipients, *address);

    PolicyInput mail = {
        .sender = addresses[0],
        .client_address = client,
        .recipients = recipients,
        .orcpts = recipients,
        .mail_addr = line,
        .rcpt_addrs = recipients,
    };
    g_autoptr(PolicyDecision) decision = policy_decide(config, NULL, &mail, NULL);

    g_assert(recipients->len == 0 || decision->envelope->recipients->len > 0);
}

void fuzz_one(GBytes *input)
{
    size_t size;
    const char *data = g_bytes_get_data(input, &size);

    parse_alone(parse_people, input);
    parse_alone(tables_parse_include, input);
    if (size == 0 || parse_alone(tables_parse_aliases, input))
        return;

    int fd = memfd_create("aliases", MFD_CLOEXEC);

    if (write(fd, data, size) != (ssize_t)size)
        g_error("cannot write the input");

    g_autoptr(Config) config = configure(fd);
    g_autofree char *line = g_strndup(data, size);

    line[strcspn(line, "\n")] = '\0';
    if (config != NULL) {
        /* Taking the problems keeps them out of the log. */
        g_ptr_array_unref(watched_take_problems(config->aliases->pdata[0]));
        g_ptr_array_unref(watched_take_problems(config->virtuals->pdata[0]));
        decide(config, line, "127.0.0.1");
        decide(config, line, NULL);
    }
    close(fd);
}
