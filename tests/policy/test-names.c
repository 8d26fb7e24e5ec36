/* Whoever makes a rule match is named in its record, and nobody can put a colleague's name there.
 */
#include "policy/people.h"
#include "policy/policy.h"
#include "policy/scratch.h"
#include "search/match.h"
#include "util/rope.h"

#include <string.h>

#define SITE                                                                                       \
    "[milter]\nstate_dir = state\nhostname = mta.example.com\nlocal_domains = example.com\n"       \
    "[expansion]\naliases = aliases\nvirtual = virtual\nrecipient_delimiter = +-\n"                \
    "[journal a]\ndeliver = maildir:/a\n"
#define MAIL "From: someone@example.invalid\r\nTo: nobody@example.invalid\r\n\r\nText\r\n"
#define LISTED "127.0.0.1"
#define STRANGER "192.0.2.1"
#define PICK(random, items) ((items)[g_rand_int_range(random, 0, G_N_ELEMENTS(items))])

enum {
    SITES = 150,
    MAILS = 20,
    MANY_MEMBERS = 3000,
    SENDMAIL_HEADER_LIMIT = 32768
};

typedef struct {
    const char *client;
    const char *login;
    const char *sender;
    const char *recipients; /* between "|" */
    const char *headers;    /* "Name:value", between "|" */
} Mail;

static PolicyDecision *decide(const Config *config, Mail mail)
{
    g_auto(GStrv) arguments = g_strsplit(mail.recipients, "|", -1);
    g_auto(GStrv) lines = g_strsplit(mail.headers != NULL ? mail.headers : "", "|", -1);
    g_autoptr(GPtrArray) recipients = g_ptr_array_new();
    PolicyHeaders headers = {0};

    for (char **argument = arguments; *argument != NULL; argument++)
        g_ptr_array_add(recipients, *argument);
    for (char **line = lines; *line != NULL; line++) {
        g_auto(GStrv) field = g_strsplit(*line, ":", 2);

        policy_headers_scan(&headers, config, field[0], field[1]);
    }
    const PolicyInput input = {.sender = mail.sender,
                               .login = mail.login,
                               .client_address = mail.client,
                               .recipients = recipients,
                               .headers = &headers};
    PolicyDecision *decision = policy_decide(config, NULL, &input, NULL);

    policy_headers_clear(&headers);
    return decision;
}

static GBytes *record_of(const PolicyDecision *decision)
{
    const ConfigRule *rule = decision->rules->pdata[0];
    const MailscribeRecordOptions options = {.format = MAILSCRIBE_RECORD_RFC822,
                                             .withheld = rule->withheld};
    g_autoptr(GBytes) mail = g_bytes_new_static(MAIL, strlen(MAIL));
    g_autoptr(Rope) record = mailscribe_journal(mail, decision->envelope, &options, NULL, NULL);

    return rope_flatten(record);
}

static MailscribeMatch *search(GBytes *record, const char *person)
{
    g_autoptr(MailscribeQuery) query = mailscribe_query_new();
    MailscribeMatch *match = NULL;

    g_assert_true(mailscribe_query_add(query, MAILSCRIBE_FILTER_PERSON, person, NULL));
    g_assert_true(mailscribe_query_match(query, record, &match, NULL));
    return match;
}

static bool finds(GBytes *record, const char *person)
{
    g_autoptr(MailscribeMatch) match = search(record, person);

    return match != NULL;
}

static bool holds(const Config *config, const MailscribeMatch *match)
{
    const ConfigRule *rule = config->rules->pdata[0];
    g_autoptr(Site) site = site_new(config);
    g_autoptr(People) held = people_new(site, rule->legal_hold, DOUBT_INCLUDES);
    g_autoptr(GPtrArray) names = match_names(match);

    for (guint i = 0; i < names->len; i++) {
        if (people_has_name(held, names->pdata[i]))
            return true;
    }
    return false;
}

static const char *const users[] = {"ann", "ann.lee", "bob", "cy", "team", "all", "zoë"};

static char *random_address(GRand *random)
{
    static const char *const extensions[] = {"", "", "", "+x", "-y", "-y+x"};
    static const char *const domains[] = {"example.com",   "example.com",     "EXAMPLE.com",
                                          "localhost",     "mta.example.com", "a.example.org",
                                          "bücher.example"};
    const char *user = PICK(random, users);
    const char *extension = PICK(random, extensions);

    return g_strconcat(user, extension, "@", PICK(random, domains), NULL);
}

static void write_random_table(GRand *random, const char *name, const char *after_user)
{
    g_autoptr(GString) table = g_string_new(NULL);

    for (size_t i = 0; i < G_N_ELEMENTS(users); i++) {
        g_autofree char *first = random_address(random);
        g_autofree char *second = random_address(random);

        if (g_rand_int_range(random, 0, 3) == 0)
            g_string_append_printf(table, "%s%s %s, %s\n", users[i], after_user, first, second);
    }
    scratch_write(name, table->str);
}

/* Returns whether the mail was journaled for the entry. */
static bool check_random_mail(GRand *random, const Config *config, const char *entry)
{
    static const char *const logins[] = {
        NULL, NULL, NULL, NULL, "ann.lee", "CORP\\Ann", "bob@example.com", "CORP\\cy@example.com",
        "zoë"};
    static const char *const headers[] = {"", "", "Delivered-To:bob@example.com",
                                          "X-Sieve-Redirected-From: ann-y@localhost"};
    static const char *const odd_senders[] = {"<>", "SRS0=h=t=a.example.org=bob@example.com",
                                              "ann%a.example.org@example.com", "bob@example.com."};
    g_autofree char *sender = random_address(random);
    g_autofree char *first = random_address(random);
    g_autofree char *second = random_address(random);
    g_autofree char *recipients = g_strconcat(first, "|", second, NULL);
    Mail mail = {.client = LISTED, .sender = sender, .recipients = recipients};

    mail.login = PICK(random, logins);
    mail.headers = PICK(random, headers);
    if (g_rand_int_range(random, 0, 4) == 0)
        mail.sender = PICK(random, odd_senders);
    g_autoptr(PolicyDecision) decision = decide(config, mail);

    /* In doubt every rule matches, and for nobody in particular. */
    if (decision->rules->len == 0 || !decision->certain)
        return false;
    g_autoptr(GBytes) record = record_of(decision);
    g_autoptr(MailscribeMatch) match = search(record, entry);

    if (match == NULL || !holds(config, match))
        g_error("%s is not named in\n%.*s", entry, (int)g_bytes_get_size(record),
                (const char *)g_bytes_get_data(record, NULL));
    return true;
}

static void test_what_is_journaled_is_found_and_held(void)
{
    static const char *const entries[] = {"ann@example.com",
                                          "Bob@Example.COM",
                                          "ann",
                                          "ann.lee",
                                          "CORP\\ann",
                                          "cy@example.com",
                                          "cy+x@example.com",
                                          "team@example.com",
                                          "ZOË@example.com",
                                          "example.com",
                                          "*@a.example.org",
                                          ".example.org",
                                          "*.example.org",
                                          "xn--bcher-kva.example",
                                          "SMTP:bob@example.com",
                                          "ann@localhost"};
    static const char *const shown[] = {"all", "covered"};
    guint journaled = 0;

    for (guint32 seed = 1; seed <= SITES; seed++) {
        g_autoptr(GRand) random = g_rand_new_with_seed(seed);
        const char *entry = PICK(random, entries);
        g_autofree char *text =
            g_strdup_printf(SITE "retain = 1y\npeople = %s\nlegal_hold = %s\nbcc = %s\n", entry,
                            entry, PICK(random, shown));

        write_random_table(random, "aliases", ":");
        write_random_table(random, "virtual", "@example.com");
        g_autoptr(Config) config = scratch_config(text);

        g_test_message("seed %u", seed);
        for (int i = 0; i < MAILS; i++)
            journaled += check_random_mail(random, config, entry);
    }
    g_test_message("%u mails were journaled", journaled);
    g_assert_cmpuint(journaled, >, SITES * MAILS / 4);
}

static void test_covered_names_no_other_member(void)
{
    scratch_write("aliases", "team: bob, cy\nbob: bob@home.example\ncy: cy@away.example\n");
    scratch_write("virtual", "");
    g_autoptr(Config) config = scratch_config(SITE "people = bob@example.com\nbcc = covered\n");
    g_autoptr(PolicyDecision) decision =
        decide(config, (Mail){STRANGER, NULL, "x@example.net", "team@example.com", NULL});
    g_autoptr(GBytes) record = record_of(decision);

    g_assert_true(finds(record, "bob@example.com"));
    g_assert_true(finds(record, "bob@home.example"));
    g_assert_null(memmem(g_bytes_get_data(record, NULL), g_bytes_get_size(record), "cy@", 3));
}

static void test_many_names_leave_the_headers_small(void)
{
    g_autoptr(GString) aliases = g_string_new("all: m0");

    for (int i = 1; i < MANY_MEMBERS; i++)
        g_string_append_printf(aliases, ", m%d", i);
    for (int i = 0; i < MANY_MEMBERS; i++)
        g_string_append_printf(aliases, "\nm%d: p%d@home.example", i, i);
    scratch_write("aliases", aliases->str);
    scratch_write("virtual", "");
    g_autoptr(Config) config = scratch_config(SITE);
    g_autoptr(PolicyDecision) decision =
        decide(config, (Mail){STRANGER, "CORP\\ann", "x@example.net", "all", NULL});
    g_autoptr(GBytes) record = record_of(decision);
    g_autoptr(MailscribeMatch) match = search(record, "m999@example.com");

    g_assert_nonnull(
        memmem(g_bytes_get_data(record, NULL), SENDMAIL_HEADER_LIMIT / 4, "\r\n\r\n", 4));
    g_assert_cmpuint(g_strv_length(match->recipient_names), ==, MANY_MEMBERS);
    g_assert_cmpstr(match->login, ==, "CORP\\ann");
}

#define SIEVE "X-Sieve-Redirected-From: bob@example.com"
#define FROM(client) "Received: from host (" client ") by mta.example.com "

static void test_who_may_name_a_forwarder(void)
{
    static const struct {
        const char *client;
        const char *login;
        const char *headers;
        bool believed;
    } cases[] = {
        {LISTED, NULL, SIEVE, true},
        {LISTED, NULL, "Delivered-To: bob@example.com|X-Sieve-Redirected-From: cy@example.com",
         true},
        {LISTED, NULL, "Received: (from vmail@localhost) by mta.example.com|" SIEVE, true},
        {LISTED, NULL, FROM("localhost [127.0.0.1]") "with ESMTP|" SIEVE, true},
        {STRANGER, NULL, SIEVE, false},
        {LISTED, "cy", SIEVE, false},
        {LISTED, NULL, "X-Sieve-Redirected-From: bob@example.net|" SIEVE, false},
        {LISTED, NULL, "Delivered-To: far@example.net", false},
        /* A gateway or a content filter has handed on what somebody else wrote. */
        {LISTED, NULL, FROM("unknown [192.0.2.1]") "with ESMTP|" SIEVE, false},
        {LISTED, NULL, FROM("localhost [127.0.0.1]") "with ESMTPSA|" SIEVE, false},
        {LISTED, NULL, "Received: from x([127.0.0.1]) (unknown [192.0.2.1]) by gateway|" SIEVE,
         false},
    };
    g_autoptr(Config) config = scratch_config(SITE "people = bob@example.com\n");

    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        g_autoptr(PolicyDecision) decision =
            decide(config, (Mail){cases[i].client, cases[i].login, "<ann@example.com>",
                                  "far@example.net", cases[i].headers});

        g_test_message("%s", cases[i].headers);
        g_assert_cmpstr(decision->envelope->forwarder, ==,
                        cases[i].believed ? "bob@example.com" : NULL);
        g_assert_cmpuint(decision->rules->len, ==, cases[i].believed);
    }
}

static void test_a_forwarder_removes_no_match(void)
{
    g_autoptr(Config) config = scratch_config(SITE "exclude = bob@example.com\n");
    g_autoptr(PolicyDecision) decision =
        decide(config, (Mail){LISTED, NULL, "ann@example.com", "far@example.net", SIEVE});

    g_assert_cmpuint(decision->rules->len, ==, 1);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    mailscribe_init();
    scratch_write("aliases", "");
    scratch_write("virtual", "");
    g_test_add_func("/names/who-may-name-a-forwarder", test_who_may_name_a_forwarder);
    g_test_add_func("/names/a-forwarder-removes-no-match", test_a_forwarder_removes_no_match);
    g_test_add_func("/names/found-and-held", test_what_is_journaled_is_found_and_held);
    g_test_add_func("/names/covered", test_covered_names_no_other_member);
    g_test_add_func("/names/many", test_many_names_leave_the_headers_small);
    return g_test_run();
}
