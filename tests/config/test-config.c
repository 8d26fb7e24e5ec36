/* The configuration, as people type it and as they mistype it. */
#include "address/network.h"
#include "policy/scratch.h"
#include "util/quantity.h"

#include <string.h>

#define RULE "[journal a]\ndeliver = maildir:/m\n"
#define SMTP_RULE "[journal a]\ndeliver = smtp://archive.example.com\naddress = j@example.com\n"

static const ConfigRule *rule_of(const Config *config, guint index)
{
    g_assert_cmpuint(config->rules->len, >, index);
    return config->rules->pdata[index];
}

static bool has(const AddressSet *set, const char *key)
{
    g_autoptr(AddressView) view = address_set_view(set);

    return address_view_has(view, key, "+");
}

static void test_defaults(void)
{
    g_autoptr(Config) config = scratch_config("");

    g_assert_cmpuint(config->rules->len, ==, 0);
    g_assert_cmpint(config->tnef_mode, ==, TNEF_MODE_REPLACE);
    g_assert_cmpuint(config->max_converted_size, ==, 10240000 - 102400);
    g_assert_cmpuint(config->socket_mode, ==, 0660);
    g_assert_cmpuint(config->workers, ==, CLAMP(g_get_num_processors(), 2, 16));
    g_assert_cmpstr(config->token_key_file, ==, "/var/lib/mailscribe/token.key");
    g_assert_true(g_str_has_suffix(config->socket, "/mailscribe/milter.sock"));
    g_assert_true(network_list_has(config->internal_clients, "IPv6:::1"));
    g_assert_false(network_list_has(config->internal_clients, "192.0.2.1"));
}

static const char untidy[] = "; a comment\n"
                             "  [ MILTER ]  # another\n"
                             "    Socket: INET:localhost:8890 ; a third\n"
                             "\tlog-subjects=On\n"
                             "\t\tState Dir = '/var/my state'\n"
                             "local_domains = \"example.com, B\303\274cher.example\"\n"
                             "local_domains =\302\240example.org,\n"
                             "   # between the lines of a list\n"
                             "   example.net\n"
                             "user =\n"
                             "[spool]\n"
                             "[Journal \"Legal hold\"]\n"
                             "deliver = SMTPS://Archive.Example.COM/\n"
                             "address = <journal@example.com>\n"
                             "label = \342\200\234Case #7 ; M\303\274ller\342\200\235 # not this\n"
                             "format = Both";

static void check_untidy(const char *encoding, const char *mark, const char *line_end)
{
    g_autoptr(GString) text = g_string_new(mark);
    g_autoptr(GError) error = NULL;
    gsize size;

    g_string_append(text, untidy);
    g_string_replace(text, "\n", line_end, 0);

    char *encoded = g_convert(text->str, -1, encoding, "UTF-8", NULL, &size, NULL);
    g_autoptr(GBytes) content = g_bytes_new_take(encoded, size);
    g_autoptr(Config) config = config_parse("test.conf", content, &error);

    g_assert_no_error(error);
    g_assert_cmpstr(config->socket, ==, "inet:8890@localhost");
    g_assert_true(config->log_subjects);
    g_assert_cmpstr(config->state_dir, ==, "/var/my state");
    g_assert_null(config->user);
    g_assert_cmpstr(config->origin, ==, "example.com");
    g_assert_true(has(config->local_domains, "a@xn--bcher-kva.example"));
    g_assert_true(has(config->local_domains, "a@example.org"));
    g_assert_true(has(config->local_domains, "a@example.net"));
    g_assert_cmpstr(rule_of(config, 0)->name, ==, "Legal hold");
    g_assert_cmpstr(rule_of(config, 0)->destination.url, ==, "smtps://archive.example.com:465");
    g_assert_cmpstr(rule_of(config, 0)->destination.address, ==, "journal@example.com");
    g_assert_cmpstr(rule_of(config, 0)->label, ==, "Case #7 ; M\303\274ller");
    g_assert_cmpint(rule_of(config, 0)->format, ==, MAILSCRIBE_RECORD_BOTH);
}

static void test_untidy(void)
{
    static const char *const encodings[] = {"UTF-8", "UTF-16LE", "UTF-16BE"};
    static const char *const line_ends[] = {"\n", "\r\n", "\r", " \r\r\n"};

    for (size_t i = 0; i < G_N_ELEMENTS(line_ends); i++) {
        check_untidy("WINDOWS-1252", "", line_ends[i]);
        for (size_t j = 0; j < G_N_ELEMENTS(encodings); j++) {
            check_untidy(encodings[j], "", line_ends[i]);
            check_untidy(encodings[j], "\357\273\277", line_ends[i]);
        }
    }
}

static void test_values_are_not_rewritten(void)
{
    g_autoptr(Config) config =
        scratch_config("[journal a]\n"
                       "deliver\u00a0= maildir:/srv/Ann\u2019s\u00a0mail\u200b\n"
                       "label = \"the \u201cA\u201d case\"\n");

    g_assert_cmpstr(rule_of(config, 0)->destination.path, ==, "/srv/Ann\u2019s\u00a0mail");
    g_assert_cmpstr(rule_of(config, 0)->label, ==, "the \u201cA\u201d case");
}

static void test_long_line(void)
{
    g_autoptr(GString) text = g_string_new(RULE "people = ");

    for (int i = 0; i < 2000; i++)
        g_string_append_printf(text, "user%d@example.com, ", i);
    g_string_append(text, "\nlabel = after\n");

    g_autoptr(Config) config = scratch_config(text->str);

    g_assert_true(has(rule_of(config, 0)->people, "user1999@example.com"));
    g_assert_cmpstr(rule_of(config, 0)->label, ==, "after");
}

static void test_quantities(void)
{
    static const struct {
        Quantity quantity;
        const char *text;
        int64_t amount;
    } cases[] = {
        {QUANTITY_BYTES, "25M", 25 << 20},
        {QUANTITY_BYTES, "25 mb", 25 << 20},
        {QUANTITY_BYTES, "1.5GiB", 3 << 29},
        {QUANTITY_BYTES, "10240000", 10240000},
        {QUANTITY_BYTES, "1.000", -1},
        {QUANTITY_BYTES, "1,5G", -1},
        {QUANTITY_BYTES, "10 240", -1},
        {QUANTITY_BYTES, "-1", -1},
        {QUANTITY_BYTES, "99999999999999999999", -1},
        {QUANTITY_BYTES, "99999999999T", -1},
        {QUANTITY_SECONDS, "90", 90},
        {QUANTITY_SECONDS, "5 Minutes", 300},
        {QUANTITY_SECONDS, "1h 30m", 5400},
        {QUANTITY_SECONDS, "0.5h", 1800},
        {QUANTITY_SECONDS, "1h30", -1},
        {QUANTITY_SECONDS, "500ms", -1},
        {QUANTITY_COUNT, "2.5", -1},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        uint64_t amount;
        bool valid = quantity_parse(cases[i].quantity, cases[i].text, &amount);

        g_assert_cmpint(valid ? (int64_t)amount : -1, ==, cases[i].amount);
    }
}

static void test_sockets(void)
{
    static const char *const cases[][2] = {
        {"local:/run/m.sock", "unix:/run/m.sock"},
        {"/run/m.sock", "unix:/run/m.sock"},
        {"inet:8890", "inet:8890"},
        {"inet:8890@127.0.0.1", "inet:8890@127.0.0.1"},
        {"inet:127.0.0.1:8890", "inet:8890@127.0.0.1"},
        {"inet:[127.0.0.1]:8890", "inet:8890@127.0.0.1"},
        {"inet:[::1]:8890", "inet6:8890@[::1]"},
        {"inet6:8890@::1", "inet6:8890@[::1]"},
        {"inet:localhost", NULL},
        {"inet:localhost:70000", NULL},
        {"8890", NULL},
    };

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autofree char *spec = network_socket_spec(cases[i][0]);

        g_assert_cmpstr(spec, ==, cases[i][1]);
    }
}

static void test_networks(void)
{
    g_autoptr(Config) config =
        scratch_config("[milter]\ninternal_clients = 192.0.2.64/27\n  [2001:db8::]/32\n");
    g_autoptr(Config) none = scratch_config("[milter]\ninternal_clients = none\n");

    g_assert_true(network_list_has(config->internal_clients, "192.0.2.95"));
    g_assert_true(network_list_has(config->internal_clients, "::ffff:192.0.2.64"));
    g_assert_true(network_list_has(config->internal_clients, "2001:db8:1::1"));
    g_assert_false(network_list_has(config->internal_clients, "192.0.2.96"));
    g_assert_false(network_list_has(config->internal_clients, "127.0.0.1"));
    g_assert_false(network_list_has(config->internal_clients, "unknown"));
    g_assert_false(network_list_has(none->internal_clients, "127.0.0.1"));
}

static void test_password_stays_with_its_server(void)
{
    scratch_write("password", "\357\273\277 pass # \"word\"\r\n");

    g_autoptr(Config) config = scratch_config(
        SMTP_RULE "username = u\npassword_file = password\nalternate = smtp://b.example.com\n"
                  "[journal b]\ndeliver = smtp://[::1]:26\naddress = j@example.com\n"
                  "username = u\npassword_file = password\nalternate_address = k@example.com\n");
    const ConfigDestination *first = &rule_of(config, 0)->destination;
    const ConfigDestination *second = &rule_of(config, 1)->destination;

    g_assert_cmpstr(first->password, ==, " pass # \"word\"");
    g_assert_cmpstr(first->alternate->address, ==, "j@example.com");
    g_assert_null(first->alternate->password);
    g_assert_cmpstr(second->alternate->host, ==, "::1");
    g_assert_cmpuint(second->alternate->port, ==, 26);
    g_assert_cmpstr(second->alternate->password, ==, first->password);
}

static const char *const mistakes[][2] = {
    {"[milter]\n\nsokcet = x", "3: sokcet: unknown key; did you mean \"socket\"?"},
    {"[milter]\ndomains = x", "2: domains: unknown key; did you mean \"local_domains\"?"},
    {"[milter]\nmode = add", "2: mode: unknown key here; did you mean \"mode\" under [tnef]?"},
    {"socket = /s", "1: socket: unknown key here; did you mean \"socket\" under [milter]?"},
    {"[tnef]\nzzz = 1", "2: zzz: unknown key in [tnef]; *"},
    {"[tnfe]", "1: unknown section [tnfe]; did you mean [tnef]?"},
    {"[jurnal a]", "1: unknown section [jurnal a]; did you mean [journal NAME]?"},
    {"[journal]", "1: expected [journal NAME]*"},
    {"[journal aaaaaaaaaabbbbbbbbbbccccccccccddddddddddeeeeeeeeee]",
     "1: expected [journal NAME], *"},
    {"[tnef\nmode = add", "1: expected a heading *"},
    {"[tnef] mode = add", "1: expected a heading *"},
    {"[tnef]\nmode add", "2: mode: expected \"key = value\""},
    {"[tnef]\nmode = both", "2: mode: expected replace, add or off, not \"both\""},
    {"[tnef]\nmode = add\n[tnef]\nmode = off", "4: mode: already set on line 2"},
    {"[tnef]\nmax_size = 25 megs", "2: max_size: expected a size like 500K or 25M, not *"},
    {"[workers]\ncount = 0", "2: count: expected 1 to 256, not \"0\""},
    {"[milter]\nlog_subjects = \033[2J", "2: log_subjects: expected yes or no, not \"\\*"},
    {"[milter]\nsocket = unix:mailscribe/milter.sock", "2: socket: expected unix:/absolute*"},
    {"[milter]\nsocket_mode = 0880", "2: socket_mode: expected an octal mode *"},
    {"[milter]\nlocal_domains = a@example.com", "2: local_domains: expected a domain *"},
    {"[milter]\ninternal_clients = 10.0.0.0/33", "2: internal_clients: expected an IP *"},
    {"[spool]\nretry_min = 1h\nretry_max = 1m", "3: retry_max: expected at least retry_min"},
    {"[expansion]\naliases = missing", "2: aliases: cannot read */missing: No such file*"},
    {"[expansion]\nvirtual = ldap:/etc/l.cf", "2: virtual: expected the path of a source file *"},
    {"[expansion]\npostfix = missing", "2: postfix: cannot read */missing/main.cf: No such*"},
    {"\n[journal empty]\n[tnef]", "2: [journal empty] deliver: missing; *"},
    {RULE RULE, "3: there is already a rule named \"a\""},
    {RULE "label = a\n  scope internal", "4: scope: expected \"key = value\""},
    {RULE "label = \"open", "3: label: expected a closing quote"},
    {RULE "people = a@example.com\n  scope internal", "4: people: expected an address*"},
    {RULE "people = a@example.comb@example.com", "3: people: expected an address*"},
    {RULE "people = traders.txt", "3: people: * write ./traders.txt"},
    {RULE "people = ./bad", "3: people: */bad:2: expected an address, * not \"Bob Roe\""},
    {RULE "scope = internal", "3: scope: needs local_domains *"},
    {RULE "address = a@example.com, b@example.com", "3: address: expected one address *"},
    {RULE "address = <a@example.com> <b@example.com>", "3: address: expected one address *"},
    {RULE "alternate = maildir:///m/", "3: [journal a] alternate: is the same destination *"},
    {"[journal a]\ndeliver = smtp://a\342\200\246b.example", "2: deliver: expected *"},
    {"[journal a]\ndeliver = smtp://h", "1: [journal a] address: missing; *"},
    {"[journal a]\ndeliver = smtp://u:secret@h", "2: deliver: expected * and password_file"},
    {SMTP_RULE "username = u", "1: [journal a] password_file: missing; *"},
    {SMTP_RULE "username = u\npassword_file = bad\nstarttls = no", "6: * in clear text"},
};

static void test_mistakes(void)
{
    g_autofree char *path = scratch_path("test.conf");

    scratch_write("bad", "alice@example.com\nBob Roe\n");
    for (size_t i = 0; i < G_N_ELEMENTS(mistakes); i++) {
        g_autoptr(GError) error = NULL;
        g_autofree char *pattern = g_strconcat(path, ":", mistakes[i][1], NULL);

        scratch_write("test.conf", mistakes[i][0]);

        g_autoptr(Config) config = config_load(path, &error);

        if (config != NULL || !g_pattern_match_simple(pattern, error->message))
            g_error("%s gave: %s", mistakes[i][1], error ? error->message : "no error");
    }
}

static void test_not_text(void)
{
    g_autoptr(GBytes) content = g_bytes_new_static("[tnef]\n\0\0\1mode = off\n", 21);
    g_autoptr(GError) error = NULL;

    g_assert_null(config_parse("test.conf", content, &error));
    g_assert_cmpstr(error->message, ==, "test.conf: not a text file in UTF-8 or UTF-16");
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    g_test_add_func("/config/defaults", test_defaults);
    g_test_add_func("/config/untidy", test_untidy);
    g_test_add_func("/config/values-are-not-rewritten", test_values_are_not_rewritten);
    g_test_add_func("/config/long-line", test_long_line);
    g_test_add_func("/config/quantities", test_quantities);
    g_test_add_func("/config/sockets", test_sockets);
    g_test_add_func("/config/networks", test_networks);
    g_test_add_func("/config/password", test_password_stays_with_its_server);
    g_test_add_func("/config/mistakes", test_mistakes);
    g_test_add_func("/config/not-text", test_not_text);
    return g_test_run();
}
